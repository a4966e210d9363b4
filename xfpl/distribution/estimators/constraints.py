"""The paper's constraints on a fit, for data scaled to a spread of about one.

    containment   k(c − lowest) ≤ a  and  m(highest − c) ≤ b
    positivity    Q(1e-4) ≥ zero
    bounds        a, b > 0,  0 < k ≤ max_shape,  −½ < m ≤ max_shape

Containment is written without division, so that it stays smooth at zero shapes.
"""

import math
from typing import NamedTuple

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution.fast_math import power_and_box_cox
from xfpl.distribution.formulae import Curve

POSITIVITY_LEVEL = 1e-4
LOG_LEVEL = math.log(POSITIVITY_LEVEL)
LOG_COMPLEMENT = math.log1p(-POSITIVITY_LEVEL)

# The open bounds, closed just inside.
SMALLEST_WEIGHT = 1e-6
SMALLEST_LEFT_SHAPE = 1e-4
SMALLEST_RIGHT_SHAPE = -0.5 + 1e-4

# Room that survives the rounding in a change of parametrisation.
_SUPPORT_MARGIN = 1e-6
_ZERO_MARGIN = 1e-9

COUNT = 3


class Limits(NamedTuple):
    """An infinite value switches its constraint off."""

    lowest: float
    highest: float
    zero: float
    max_shape: float


class Fit(NamedTuple):
    """Where a solver ended, and whether it had converged there."""

    curve: Curve
    loss: float
    converged: bool


@inlined
def record(fit: Fit, centre: float, spread: float, out: Floats) -> None:
    """Write a fit to scaled data as c, a, b, k, m, the loss and the status in their own units."""
    c, a, b, k, m = fit.curve
    out[0], out[1], out[2], out[3], out[4] = centre + spread * c, spread * a, spread * b, k, m
    out[5] = spread * fit.loss
    out[6] = Status.GOOD.value if fit.converged else Status.NOT_CONVERGED.value


@kernel
def limits_of_sample(lowest: float, highest: float, zero: float, max_shape: float) -> Limits:
    """The limits that keep a sample just inside the support."""
    room = (lowest - zero) / 2
    return Limits(
        lowest - min(_SUPPORT_MARGIN, room),
        highest + _SUPPORT_MARGIN * (1 + highest - lowest),
        zero + min(_ZERO_MARGIN, room),
        max_shape,
    )


@kernel
def limits_of_quantiles(zero: float, max_shape: float) -> Limits:
    """The limits for given quantiles, which the support need not hold."""
    return Limits(math.inf, -math.inf, zero + _ZERO_MARGIN, max_shape)


@kernel
def repair(curve: Curve, limits: Limits) -> Curve:
    """A nearby curve that meets every constraint exactly."""
    a, b = max(curve.a, SMALLEST_WEIGHT), max(curve.b, SMALLEST_WEIGHT)
    k = min(max(curve.k, SMALLEST_LEFT_SHAPE), limits.max_shape)
    m = min(max(curve.m, SMALLEST_RIGHT_SHAPE), limits.max_shape)
    offset = a * power_and_box_cox(LOG_LEVEL, k)[1] - b * power_and_box_cox(LOG_COMPLEMENT, m)[1]
    c = min(max(curve.c, limits.zero - offset), limits.lowest + a / k)
    if c < limits.highest:
        m = min(m, b / (limits.highest - c))  # a smaller m only raises Q(1e-4)
    return Curve(c, a, b, k, m)


@inlined
def _put(rows: Floats, row: int, values: tuple[float, float, float, float, float]) -> None:
    for column in range(len(values)):
        rows[row, column] = values[column]


@kernel
def linearise(curve: Curve, limits: Limits, rows: Floats, slacks: Floats) -> None:
    """Write containment and positivity as ``rows @ step ≤ slacks``, in the first `COUNT` rows."""
    c, a, b, k, m = curve
    if limits.lowest < math.inf:
        _put(rows, 0, (k, -1.0, 0.0, c - limits.lowest, 0.0))
        _put(rows, 1, (-m, 0.0, -1.0, 0.0, limits.highest - c))
        slacks[0], slacks[1] = a - k * (c - limits.lowest), b - m * (limits.highest - c)
    else:
        slacks[0] = slacks[1] = math.inf
    power, left = power_and_box_cox(LOG_LEVEL, k)
    _, right = power_and_box_cox(LOG_COMPLEMENT, m)
    left_slope, right_slope = (LOG_LEVEL * power - left) / k, LOG_COMPLEMENT**2 / 2
    _put(rows, 2, (-1.0, -left, right, -a * left_slope, b * right_slope))
    slacks[2] = c + a * left - b * right - limits.zero
