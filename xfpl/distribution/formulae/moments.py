"""Central moments of Y − c = U − V, with U = a·B(P; k), V = b·B(1 − P; m) and P uniform.

The moments of each term are exact: E[B(P; k)ⁿ] = (−1)ⁿ n! / ((1 + k)(1 + 2k)…(1 + nk)). The mixed
ones have a closed form in beta functions that cancels badly near zero shapes, so they are
integrated instead. Their integrands are tame, as either factor vanishes where the other diverges.
"""

import math

import numpy as np

from xfpl.core.kernels.jit import kernel, reduction
from xfpl.core.types import Floats
from xfpl.distribution.formulae.fast_math import power_and_box_cox
from xfpl.distribution.formulae.tanh_sinh import LOG_COMPLEMENTS, LOG_LEVELS, WEIGHTS


@kernel
def _box_cox_moment(shape: float, order: int) -> float:
    moment = 1.0
    for j in range(1, order + 1):
        moment *= -j / (1 + j * shape)
    return moment


@reduction
def _raw_moment(a: float, b: float, k: float, m: float, order: int) -> float:
    """E[(U − V)^order] for an order from 2 to 4."""
    mixed = 0.0
    for node in range(WEIGHTS.size):
        u = a * power_and_box_cox(LOG_LEVELS[node], k)[1]
        w = -b * power_and_box_cox(LOG_COMPLEMENTS[node], m)[1]
        # (u + w)ⁿ − uⁿ − wⁿ, divided by uw
        rest = 2.0 if order == 2 else 3 * (u + w) if order == 3 else 4 * (u + w) ** 2 - 2 * u * w
        mixed += WEIGHTS[node] * u * w * rest
    return a**order * _box_cox_moment(k, order) + (-b) ** order * _box_cox_moment(m, order) + mixed


@kernel
def _central_moments(a: Floats, b: Floats, k: Floats, m: Floats, order: int, out: Floats) -> None:
    for i in range(a.size):
        if math.isnan(a[i]):
            out[i] = math.nan
            continue
        mean = b[i] / (1 + m[i]) - a[i] / (1 + k[i])
        out[i] = (1 - order) * (-mean) ** order
        binomial = float(order)
        for power in range(2, order + 1):
            binomial *= (order - power + 1) / power
            raw = _raw_moment(a[i], b[i], k[i], m[i], power)
            out[i] += binomial * raw * (-mean) ** (order - power)


def central_moment(a: Floats, b: Floats, k: Floats, m: Floats, order: int) -> Floats:
    """Meaningful only where both shapes exceed −1/order."""
    out = np.empty(a.shape)
    _central_moments(a.flatten(), b.flatten(), k.flatten(), m.flatten(), order, out.reshape(-1))
    return out
