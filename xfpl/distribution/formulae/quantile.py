"""The quantile function in the form that all kernels use.

    Q(p) = c + a·B(p; k) − b·B(1 − p; m),    B(p; k) = (pᵏ − 1) / k,    a, b ≥ 0.

In the paper's symbols c = λ1, a = λ2(1 − λ3)/2, b = λ2(1 + λ3)/2, k = λ4 and m = λ5.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats

LOG_HALF = math.log(0.5)


class Curve(NamedTuple):
    """The five numbers of the quantile function above."""

    c: float
    a: float
    b: float
    k: float
    m: float


@inlined
def mirrored(curve: Curve) -> Curve:
    """The curve of −Y, whose lower tail is the upper tail of Y."""
    return Curve(-curve.c, curve.b, curve.a, curve.m, curve.k)


@kernel
def box_cox(log_p: float, shape: float) -> float:
    """B(p; shape), from the logarithm of p."""
    exponent = shape * log_p
    return log_p if shape == 0 or abs(exponent) < 1e-17 else math.expm1(exponent) / shape


@kernel
def lower_quantile(curve: Curve, log_p: float) -> float:
    """Q(p) for p ≤ ½."""
    c, a, b, k, m = curve
    right = -b * box_cox(math.log1p(-math.exp(log_p)), m)
    if k > 0 and k * log_p < LOG_HALF:
        # Measured from the end of the support, so that a tiny pᵏ is not lost against 1.
        return (c - a / k) + (a * math.exp(k * log_p) / k + right)
    return c + (a * box_cox(log_p, k) + right)


@kernel
def quantiles(
    p: Floats, c: Floats, a: Floats, b: Floats, k: Floats, m: Floats, out: Floats
) -> None:
    """Fill `out` with Q(p) of each curve, or with NaN where p is not a probability."""
    for i in range(p.size):
        curve = Curve(c[i], a[i], b[i], k[i], m[i])
        if 0 <= p[i] <= 0.5:
            out[i] = lower_quantile(curve, math.log(p[i]))
        elif 0.5 < p[i] <= 1:
            out[i] = -lower_quantile(mirrored(curve), math.log1p(-p[i]))
        else:
            out[i] = math.nan


def standard_median_and_iqr(l3: Floats, l4: Floats, l5: Floats) -> tuple[Floats, Floats]:
    """The median and interquartile range of the distribution with λ1 = 0 and λ2 = 1."""
    left, right = (1 - l3) / 2, (1 + l3) / 2
    median = left * special.boxcox(0.5, l4) - right * special.boxcox(0.5, l5)
    # B(¾; k) − B(¼; k), in a form that does not cancel for large k.
    left_width, right_width = (-(0.75**k) * special.boxcox(1 / 3, k) for k in (l4, l5))
    return median, left * left_width + right * right_width
