"""The quantile function, CDF, CRPS and moments, as compiled kernels. They all use the form

    Q(p) = c + a·B(p; k) − b·B(1 − p; m),    B(p; k) = (pᵏ − 1) / k,    a, b ≥ 0.

In the paper's symbols c = λ1, a = λ2(1 − λ3)/2, b = λ2(1 + λ3)/2, k = λ4 and m = λ5.

The CDF is given as a *signed log tail*: log F(y) below the median, and −log(1 − F(y)) above it.
That keeps relative precision in both tails.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats
from xfpl.distribution.fast_math import exp_and_expm1, log_complement, power_and_box_cox

LOG_HALF = math.log(0.5)

# Starts the quartiles, half an interquartile range from the median, at about log ¼.
_START_SLOPE = 1.4
_HALLEY_STEPS = 4
# Halley's method cubes the error, so a last step this small leaves rounding error alone.
_SETTLED = 1e-5
# Deeper in the tail only the search's arithmetic keeps full precision.
_DEEPEST_HALLEY = -12.0
_DEEPEST = -1e300
_MOST_SEARCH_STEPS = 200

_SMALLEST_LOG = -700.0
# Small enough that the tiles of all operands stay in the processor's cache.
_TILE = 8192

# A fixed tanh-sinh rule on (0, 1), which copes with the singularities of quantile functions.
_STEP = 1 / 20
# The outermost levels are about 1e-14 from 0 and 1, the nearest that a float can tell from 1.
_ABSCISSAE = np.arange(-60, 61) * _STEP
_LOGITS = np.pi * np.sinh(_ABSCISSAE)
_LOG_NODES = -np.logaddexp(0, -_LOGITS)
_LOG_COMPLEMENTS = _LOG_NODES[::-1].copy()
NODES = np.exp(_LOG_NODES)
NODE_WEIGHTS = _STEP * np.pi * np.cosh(_ABSCISSAE) * np.exp(_LOG_NODES + _LOG_COMPLEMENTS)


class Curve(NamedTuple):
    """The five numbers of the quantile function above."""

    c: float
    a: float
    b: float
    k: float
    m: float


def map_tiles(function: Callable[..., None], *arrays: ArrayLike) -> Floats:
    """Call ``function(*inputs, out)`` on contiguous float64 tiles, never broadcasting in memory."""
    # Older NumPy leaves the tiles of a single number unset if it has to convert that number.
    operands: list[Any] = [np.asarray(x, float if np.ndim(x) == 0 else None) for x in arrays]
    flags: list[Any] = [["readonly", "contig", "aligned"]] * len(arrays)
    tiles = np.nditer(
        [*operands, None],
        flags=["external_loop", "buffered", "zerosize_ok"],
        op_flags=[*flags, ["writeonly", "allocate", "contig"]],
        op_dtypes=[np.dtype(np.float64)] * (len(arrays) + 1),
        casting="same_kind",
        buffersize=_TILE,
    )
    with tiles:
        for tile in tiles:
            function(*tile)
        return tiles.operands[-1]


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


def log_probabilities(signed_log_tail: Floats) -> Floats:
    """log F(y) and log(1 − F(y)), stacked."""
    near = -abs(signed_log_tail)
    far = np.log1p(-np.exp(near))
    return np.where(signed_log_tail > 0, (far, near), (near, far))


def standard_median_and_iqr(l3: Floats, l4: Floats, l5: Floats) -> tuple[Floats, Floats]:
    """The median and interquartile range of the distribution with λ1 = 0 and λ2 = 1."""
    left, right = (1 - l3) / 2, (1 + l3) / 2
    median = left * special.boxcox(0.5, l4) - right * special.boxcox(0.5, l5)
    # B(¾; k) − B(¼; k), in a form that does not cancel for large k.
    left_width, right_width = (-(0.75**k) * special.boxcox(1 / 3, k) for k in (l4, l5))
    return median, left * left_width + right * right_width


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
    """Fill `out` with the signed log tail of each value under its own curve, by solving Q(p) = y.

    A fixed number of vectorised Halley steps settles nearly every value. A bracketed Newton search
    finishes the others.
    """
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


@inlined
def _tail_term(p: float, log_p: float, shape: float) -> float:
    """2J(p; shape) + 1/(shape + 2). J has two forms, which are singular at −1 and at 0."""
    heavy = shape < -0.5
    _, box_cox = power_and_box_cox(log_p, shape + 1 if heavy else shape)
    integral = -((1 - p) + (box_cox if heavy else p * box_cox)) / (shape if heavy else shape + 1)
    return math.inf if shape <= -2 else 2 * integral + 1 / (shape + 2)


@kernel
def crps_scores(
    y: Floats, log_tail: Floats, c: Floats, a: Floats, b: Floats, k: Floats, m: Floats, out: Floats
) -> None:
    """Fill `out` with the CRPS of each value, given its signed log tail.

    With F = F(y) and J(F; k) = ∫_F¹ B(p; k) dp, the quantile score of all levels adds up to

        CRPS = (y − c)(2F − 1) + a·[2J(F; k) + 1/(k + 2)] + b·[2J(1 − F; m) + 1/(m + 2)].

    It is finite when both shapes exceed −2.
    """
    for i in range(y.size):
        log_near = -abs(log_tail[i])
        log_near = _SMALLEST_LOG if log_near < _SMALLEST_LOG else log_near
        near, _ = exp_and_expm1(log_near)
        far, log_far = 1 - near, log_complement(near)
        upper = log_tail[i] > 0
        below, log_below = (far, log_far) if upper else (near, log_near)
        above, log_above = (near, log_near) if upper else (far, log_far)
        out[i] = (
            (y[i] - c[i]) * (below - above)
            + a[i] * _tail_term(below, log_below, k[i])
            + b[i] * _tail_term(above, log_above, m[i])
        )


@kernel
def squared_tails(
    y: Floats, log_tail: Floats, c: Floats, a: Floats, b: Floats, k: Floats, m: Floats, out: Floats
) -> None:
    """Fill `out` with ∫ (1 − F)² dx above each value, given its signed log tail.

    With F = F(y) it is ∫_F¹ (1 − p)² Q′(p) dp, and the distance from y up to the support:

        b·(1 − F)^(m + 2) / (m + 2) − a·[B(F; k) − 2B(F; k + 1) + B(F; k + 2)].
    """
    for i in range(y.size):
        log_f = math.log1p(-math.exp(-log_tail[i])) if log_tail[i] > 0 else log_tail[i]
        left = box_cox(log_f, k[i]) - 2 * box_cox(log_f, k[i] + 1) + box_cox(log_f, k[i] + 2)
        right = (-math.expm1(log_f)) ** (m[i] + 2) / (m[i] + 2)
        gap = max(c[i] - a[i] / k[i] - y[i], 0.0) if k[i] > 0 else 0.0
        out[i] = max(b[i] * right - a[i] * left, 0.0) + gap


@kernel
def _box_cox_moment(shape: float, order: int) -> float:
    """E[B(P; k)ⁿ] = (−1)ⁿ n! / ((1 + k)(1 + 2k)…(1 + nk))."""
    moment = 1.0
    for j in range(1, order + 1):
        moment *= -j / (1 + j * shape)
    return moment


@reduction
def _raw_moment(a: float, b: float, k: float, m: float, order: int) -> float:
    """E[(U − V)ⁿ] for n from 2 to 4, with U = a·B(P; k), V = b·B(1 − P; m) and P uniform.

    The mixed moments have a closed form in beta functions that cancels badly near zero shapes, so
    they are integrated. That is easy, as either factor vanishes where the other diverges.
    """
    mixed = 0.0
    for node in range(NODE_WEIGHTS.size):
        u = a * power_and_box_cox(_LOG_NODES[node], k)[1]
        w = -b * power_and_box_cox(_LOG_COMPLEMENTS[node], m)[1]
        # (u + w)ⁿ − uⁿ − wⁿ, divided by uw
        if order == 2:
            rest = 2.0
        elif order == 3:
            rest = 3 * (u + w)
        else:
            rest = 4 * (u + w) ** 2 - 2 * u * w
        mixed += NODE_WEIGHTS[node] * u * w * rest
    return a**order * _box_cox_moment(k, order) + (-b) ** order * _box_cox_moment(m, order) + mixed


@kernel
def central_moments(
    orders: Floats, a: Floats, b: Floats, k: Floats, m: Floats, out: Floats
) -> None:
    """Fill `out` with moments that are meaningful only where both shapes exceed −1/order."""
    for i in range(a.size):
        if math.isnan(a[i]):
            out[i] = math.nan
            continue
        order = int(orders[i])
        mean = b[i] / (1 + m[i]) - a[i] / (1 + k[i])
        out[i] = (1 - order) * (-mean) ** order
        binomial = float(order)
        for power in range(2, order + 1):
            binomial *= (order - power + 1) / power
            raw = _raw_moment(a[i], b[i], k[i], m[i], power)
            out[i] += binomial * raw * (-mean) ** (order - power)
