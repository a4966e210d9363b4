"""Steady shapes: average over the two shapes, where the exact fit would optimise them.

Quantiles hardly determine the shapes. A small weight on a very heavy tail fits about as well as a
large weight on a light one, so the optimum jumps between the two from one place to the next.

1. At each pair of shapes on a grid, least squares gives c, a and b in closed form (`shape_grid`).
2. Each pair is weighed by exp(−error / 2σ²) times a Gaussian prior, where σ² grows with the least
   mean squared error (`shape_averaging`).
3. At the weighted mean of the shapes, least squares gives c, a and b once more.

The result is continuous in the quantiles. A shape moves from its mean only as far as it must for
the support to hold a sample, or for Q(0.9999) to stay under the prior's ceiling.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, shape_averaging, shape_grid
from xfpl.distribution.formulae.fast_math import power_and_box_cox
from xfpl.distribution.formulae.quantile import Curve

# Room above zero, in standard deviations, that survives storing the parameters as float32.
_ZERO_MARGIN = 1e-5
# A sample is represented by so many of its quantiles.
_THINNED = 96
_THINNED_LEVELS = (np.arange(_THINNED) + 0.5) / _THINNED
_BISECTIONS = 12
# The ceiling is at least this factor above the quantile at this level, so that it shortens the far
# tail and leaves the rest.
_LEAST_ROOM_ABOVE, _HIGH_LEVEL = 1.08, 0.99
# The default prior spans all networks, and one network's is narrower by this factor. The scatter of
# its own steady fits would make it too narrow.
_NARROWING = 0.75
_LIGHTEST_RIGHT_TAIL = shape_averaging.SHAPE_RANGES[1][1]


class ShapePrior(NamedTuple):
    """What is known of the tails before a fit. The defaults suit daily temperature ranges."""

    left_mean: float = 0.3
    left_sd: float = 0.2
    right_mean: float = 0.15
    right_sd: float = 0.17
    ceiling: float = math.inf  # the highest believable Q(0.9999) of a fit to quantiles

    @classmethod
    def from_fits(cls, left_shapes: Floats, right_shapes: Floats) -> Self:
        """The prior that is centred on the stations' own fits."""
        found = np.isfinite(left_shapes + right_shapes)
        if not found.any():
            return cls()
        left, right = (float(np.median(shapes[found])) for shapes in (left_shapes, right_shapes))
        return cls(left, _NARROWING * cls().left_sd, right, _NARROWING * cls().right_sd)


DEFAULT_PRIOR = ShapePrior()


class _Rows(NamedTuple):
    """Rows of quantiles after step 2."""

    y: Floats  # on (row, level), standardised
    means: Floats
    spreads: Floats
    zeros: Floats  # where zero lies among the standardised values
    shapes: Floats  # on (row, side)
    log_levels: Floats  # log p and log(1 − p)
    terms: Floats  # room for B(p; k) and −B(1 − p; m)


def match_quantiles(
    values: Floats, levels: Floats, positive: bool, max_shape: float, prior: ShapePrior
) -> Floats:
    """Fit each row of finite quantiles. Returns rows of c, a, b, k, m, the loss and the status."""
    rows = _average_shapes(values, levels, positive, max_shape, prior)
    high = values[:, abs(levels - _HIGH_LEVEL).argmin()]
    ceilings = np.maximum(prior.ceiling, _LEAST_ROOM_ABOVE * high)
    out = np.empty((len(values), 7))
    _fit_quantiles(*rows, (ceilings - rows.means) / rows.spreads, float(max_shape), out)
    return _in_original_units(out, rows)


def match_samples(
    ordered: Floats, counts: Integers, positive: bool, max_shape: float, prior: ShapePrior
) -> Floats:
    """Fit the first `counts` values of each sorted row, so that its support holds them all."""
    result, chosen = np.full((len(ordered), 7), np.nan), np.flatnonzero(counts)
    ranks = (2 * np.arange(_THINNED) + 1) * counts[chosen, None] // (2 * _THINNED)
    thinned = ordered[chosen[:, None], ranks]
    # Where nearly all values are equal, only the ends give a spread.
    is_flat = thinned[:, 0] == thinned[:, -1]
    thinned[is_flat, 0] = ordered[chosen[is_flat], np.zeros(is_flat.sum(), int)]
    thinned[is_flat, -1] = ordered[chosen[is_flat], counts[chosen[is_flat]] - 1]
    rows = _average_shapes(thinned, _THINNED_LEVELS, positive, max_shape, prior)
    log_ranks, out = np.log(np.arange(ordered.shape[1]) + 0.5), np.empty((chosen.size, 7))
    _fit_samples(*rows, ordered, counts, chosen, log_ranks, float(max_shape), out)
    result[chosen] = _in_original_units(out, rows)
    return result


def _average_shapes(
    values: Floats, levels: Floats, positive: bool, max_shape: float, prior: ShapePrior
) -> _Rows:
    y, (means, spreads) = np.empty(values.shape), np.empty((2, len(values)))
    _standardise(np.require(values, float, ["C", "W"]), y, means, spreads)
    zeros = -means / spreads if positive else np.full(len(y), -np.inf)
    grid = shape_averaging.tabulate(tuple(levels.tolist()), float(max_shape))
    left = (grid.shapes[0] - prior.left_mean) / prior.left_sd
    right = (grid.shapes[1] - prior.right_mean) / prior.right_sd
    shapes = shape_averaging.average_shapes(y, zeros, grid, -(left[:, None] ** 2 + right**2) / 2)
    log_levels = np.array([np.log(levels), np.log1p(-levels)])
    return _Rows(y, means, spreads, zeros, shapes, log_levels, np.empty((2, levels.size)))


def _in_original_units(fits: Floats, rows: _Rows) -> Floats:
    fits[:, :3] *= rows.spreads[:, None]
    fits[:, 0] += rows.means
    fits[:, 5] *= rows.spreads
    fits[:, 6] = Status.GOOD
    return fits


@reduction
def _standardise(values: Floats, y: Floats, means: Floats, spreads: Floats) -> None:
    """Bring each row to a mean of zero and a variance of one."""
    count = values.shape[1]
    for row in range(len(values)):
        total = squares = 0.0
        for i in range(count):
            total += values[row, i]
        mean = total / count
        for i in range(count):
            y[row, i] = values[row, i] - mean
            squares += y[row, i] * y[row, i]
        spread = math.sqrt(squares / count)
        for i in range(count):
            y[row, i] *= 1 / spread
        means[row], spreads[row] = mean, spread


@reduction
def _curve_with_shapes(
    k: float, m: float, zero: float, y: Floats, log_levels: Floats, terms: Floats
) -> Curve:
    """Step 3: the least-squares curve with these shapes. It leaves its two terms in `terms`."""
    sum_left = sum_right = left_left = right_right = left_right = left_y = right_y = 0.0
    for i in range(y.size):
        terms[0, i] = power_and_box_cox(log_levels[0, i], k)[1]
    for i in range(y.size):
        terms[1, i] = -power_and_box_cox(log_levels[1, i], m)[1]
    for i in range(y.size):
        left, right = terms[0, i], terms[1, i]
        sum_left += left
        sum_right += right
        left_left += left * left
        right_right += right * right
        left_right += left * right
        left_y += left * y[i]
        right_y += right * y[i]
    left_mean, right_mean = sum_left / y.size, sum_right / y.size
    left_length = math.sqrt(left_left - sum_left * left_mean)
    right_length = math.sqrt(right_right - sum_right * right_mean)
    correlation = (left_right - sum_left * right_mean) / (left_length * right_length)
    left_at_zero = power_and_box_cox(constraints.LOG_LEVEL, k)[1]
    right_at_zero = -power_and_box_cox(constraints.LOG_COMPLEMENT, m)[1]
    shift, left_weight, right_weight, _ = shape_grid.least_squares(
        left_y / left_length,
        right_y / right_length,
        min(correlation, shape_grid.HIGHEST_CORRELATION),
        (left_at_zero - left_mean) / left_length,
        (right_at_zero - right_mean) / right_length,
        -zero,
        y.size,
    )
    a, b = left_weight / left_length, right_weight / right_length
    return Curve(shift - a * left_mean - b * right_mean, a, b, k, m)


@kernel
def _far_quantile(curve: Curve) -> float:
    """Q(0.9999)."""
    left = power_and_box_cox(constraints.LOG_COMPLEMENT, curve.k)[1]
    return curve.c + curve.a * left - curve.b * power_and_box_cox(constraints.LOG_LEVEL, curve.m)[1]


@kernel
def _contain(
    curve: Curve, limits: constraints.Limits, y: Floats, log_levels: Floats, terms: Floats
) -> Curve:
    """Lower each shape just enough for the support to hold the sample, refitting c, a and b."""
    for side in (0, 1, 0, 1):  # twice, since a change in one tail moves the other a little
        if _holds(curve, limits, side):
            continue
        holding, failing = constraints.SMALLEST_LEFT_SHAPE, curve.m if side else curve.k
        for step in range(_BISECTIONS + 1):
            shape = (holding + failing) / 2 if step < _BISECTIONS else holding
            k, m = (curve.k, shape) if side else (shape, curve.m)
            curve = _curve_with_shapes(k, m, limits.zero, y, log_levels, terms)
            holding, failing = (shape, failing) if _holds(curve, limits, side) else (holding, shape)
    # A tail without weight gets the little that it needs; `repair` would shift the whole curve.
    c, a, b, k, m = curve
    return constraints.repair(Curve(c, max(a, k * (c - limits.lowest)), b, k, m), limits)


@inlined
def _holds(curve: Curve, limits: constraints.Limits, side: int) -> bool:
    """Whether the support reaches the sample's end on one side (0 left, 1 right)."""
    c, a, b, k, m = curve
    return m * (limits.highest - c) <= b if side else k * (c - limits.lowest) <= a


@reduction
def _loss_on_quantiles(curve: Curve, y: Floats, terms: Floats) -> float:
    total = 0.0
    for i in range(y.size):
        total += abs(y[i] - (curve.c + curve.a * terms[0, i] + curve.b * terms[1, i]))
    return total / y.size


@reduction
def _loss_on_sample(curve: Curve, y: Floats, log_ranks: Floats) -> float:
    total, log_n = 0.0, math.log(y.size)
    for i in range(y.size):
        left = power_and_box_cox(log_ranks[i] - log_n, curve.k)[1]
        right = power_and_box_cox(log_ranks[np.uint64(y.size - 1 - i)] - log_n, curve.m)[1]
        total += abs(y[i] - (curve.c + curve.a * left - curve.b * right))
    return total / y.size


@kernel
def _fit_quantiles(
    y: Floats,
    means: Floats,
    spreads: Floats,
    zeros: Floats,
    shapes: Floats,
    log_levels: Floats,
    terms: Floats,
    ceilings: Floats,
    max_shape: float,
    out: Floats,
) -> None:
    for row in range(len(y)):
        k, m, zero = shapes[row, 0], shapes[row, 1], zeros[row] + _ZERO_MARGIN
        curve = _curve_with_shapes(k, m, zero, y[row], log_levels, terms)
        if _far_quantile(curve) > ceilings[row]:
            failing, holding = m, min(_LIGHTEST_RIGHT_TAIL, max_shape)
            for step in range(_BISECTIONS + 1):
                m = (holding + failing) / 2 if step < _BISECTIONS else holding
                curve = _curve_with_shapes(k, m, zero, y[row], log_levels, terms)
                is_below = _far_quantile(curve) <= ceilings[row]
                holding, failing = (m, failing) if is_below else (holding, m)
        curve = constraints.repair(curve, constraints.limits_of_quantiles(zero, max_shape))
        out[row, 0], out[row, 1], out[row, 2], out[row, 3], out[row, 4] = curve
        out[row, 5] = _loss_on_quantiles(curve, y[row], terms)


@kernel
def _fit_samples(
    y: Floats,
    means: Floats,
    spreads: Floats,
    zeros: Floats,
    shapes: Floats,
    log_levels: Floats,
    terms: Floats,
    ordered: Floats,
    counts: Integers,
    chosen: Integers,
    log_ranks: Floats,
    max_shape: float,
    out: Floats,
) -> None:
    for row in range(len(y)):
        sample = ordered[chosen[row], : counts[chosen[row]]]
        mean, spread = means[row], spreads[row]
        lowest, highest = (sample[0] - mean) / spread, (sample[-1] - mean) / spread
        limits = constraints.limits_of_sample(lowest, highest, zeros[row], max_shape)
        k, m = shapes[row, 0], shapes[row, 1]
        curve = _curve_with_shapes(k, m, limits.zero, y[row], log_levels, terms)
        c, a, b, k, m = _contain(curve, limits, y[row], log_levels, terms)
        out[row, 0], out[row, 1], out[row, 2], out[row, 3], out[row, 4] = c, a, b, k, m
        unscaled = Curve(mean + spread * c, spread * a, spread * b, k, m)
        out[row, 5] = _loss_on_sample(unscaled, sample, log_ranks) / spread
