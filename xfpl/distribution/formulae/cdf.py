"""The CDF, by solving Q(p) = y.

The unknown is the logarithm of the smaller tail probability, which keeps relative precision in
both tails. It is returned as one *signed log tail*: log F(y) below the median, and −log(1 − F(y))
above it. A fixed number of vectorised Halley steps settles nearly every value; a bracketed Newton
search finishes the others.
"""

import math

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats
from xfpl.distribution.formulae.fast_math import exp_and_expm1, log_complement, power_and_box_cox
from xfpl.distribution.formulae.quantile import LOG_HALF, Curve, lower_quantile, mirrored

# Starts the quartiles, half an interquartile range from the median, at about log ¼.
_START_SLOPE = 1.4
_HALLEY_STEPS = 4
# Halley's method cubes the error, so a last step this small leaves rounding error alone.
_SETTLED = 1e-5
# Deeper in the tail only the search's arithmetic keeps full precision.
_DEEPEST_HALLEY = -12.0
_DEEPEST = -1e300
_MOST_SEARCH_STEPS = 200


@inlined
def _halley_step(curve: Curve, y: float, log_p: float) -> float:
    c, a, b, k, m = curve
    p, _ = exp_and_expm1(log_p)
    odds = p / (1 - p)
    left_power, left = power_and_box_cox(log_p, k)
    right_power, right = power_and_box_cox(log_complement(p), m)
    excess = (c - y) + a * left - b * right
    left_slope, right_slope = a * left_power, b * right_power * odds
    slope = left_slope + right_slope
    bend = k * left_slope + (1 + odds * (1 - m)) * right_slope
    # At most four Newton steps long, and never in the opposite direction.
    correction = 1 - 0.5 * (excess / slope) * (bend / slope)
    return -excess / (slope * (correction if correction > 0.25 else 0.25))


@kernel
def _search(curve: Curve, y: float, log_p: float) -> float:
    """log F(y) below the median, by Newton steps that give way to bisection when they stall."""
    _, a, b, k, m = curve
    if y <= lower_quantile(curve, -math.inf):
        return -math.inf
    low, high, last_move = _DEEPEST, LOG_HALF, math.inf
    for _ in range(_MOST_SEARCH_STEPS):
        excess = lower_quantile(curve, log_p) - y
        low, high = (low, log_p) if excess > 0 else (log_p, high)
        p = math.exp(log_p)
        slope = a * math.exp(k * log_p) + b * p * (1 - p) ** (m - 1)
        move = -excess / slope
        if excess == 0 or (abs(move) < -1e-15 * log_p and slope < math.inf):
            break
        following = log_p + move
        if not (low < following < high and abs(move) < 0.9 * last_move):
            following = -math.sqrt(-low) * math.sqrt(-high) if low > _DEEPEST else 4 * high
        if high - low < -1e-15 * high:
            break
        log_p, last_move = following, abs(following - log_p)
    return log_p


@inlined
def _facing(curve: Curve, y: float, median: float) -> tuple[Curve, float]:
    """The same problem with y in the lower tail."""
    return (mirrored(curve), -y) if y > median else (curve, y)


@inlined
def _clamped(log_p: float) -> float:
    log_p = log_p if log_p > _DEEPEST_HALLEY else _DEEPEST_HALLEY
    return log_p if log_p < LOG_HALF else LOG_HALF


@kernel
def signed_log_tails(
    y: Floats,
    median: Floats,
    iqr: Floats,
    c: Floats,
    a: Floats,
    b: Floats,
    k: Floats,
    m: Floats,
    out: Floats,
) -> None:
    """Fill `out` with the signed log tail of each value under its own curve."""
    log_p = LOG_HALF - _START_SLOPE * np.abs(y - median) / iqr
    step = out
    for _ in range(_HALLEY_STEPS):
        for i in range(y.size):
            curve, value = _facing(Curve(c[i], a[i], b[i], k[i], m[i]), y[i], median[i])
            start = _clamped(log_p[i])
            step[i] = _halley_step(curve, value, start)
            log_p[i] = start + step[i]
    for i in range(y.size):
        if math.isnan(y[i] + c[i]):
            log_p[i] = math.nan
        elif not abs(step[i]) < _SETTLED:
            curve, value = _facing(Curve(c[i], a[i], b[i], k[i], m[i]), y[i], median[i])
            log_p[i] = _search(curve, value, _clamped(log_p[i]))
        out[i] = -log_p[i] if y[i] > median[i] else log_p[i]
