"""Steady shapes: average over the two shapes, where the exact fit would optimise them.

Quantiles hardly determine the shapes. A small weight on a very heavy tail fits about as well as a
large weight on a light one, so the optimum jumps between the two from one place to the next.

1. At each pair of shapes on a grid, least squares gives c, a and b in closed form (`shape_grid`).
2. Each pair is weighed by exp(−error / 2σ²) times a Gaussian prior, where σ² grows with the least
   mean squared error.
3. At the weighted mean of the shapes, least squares gives c, a and b once more.

The result is continuous in the quantiles. A shape moves from its mean only as far as it must for
the support to hold a sample, or for Q(0.9999) to stay under the prior's ceiling.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel, reduction
from xfpl.core.kernels.matrix import product
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, shape_grid
from xfpl.distribution.estimators.constraints import Fit, Limits, record
from xfpl.distribution.estimators.shape_grid import SIDE, THINNED, Points, ShapeTables
from xfpl.distribution.fast_math import power_and_box_cox
from xfpl.distribution.formulae import Curve

# Room above zero, in standard deviations, that survives storing the parameters as float32.
_ZERO_MARGIN = 1e-5
_BISECTIONS = 12
# The ceiling is at least this factor above the quantile at this level, so that it shortens the far
# tail and leaves the rest.
_LEAST_ROOM_ABOVE, _HIGH_LEVEL = 1.08, 0.99
# The default prior spans all networks, and one network's is narrower by this factor. The scatter of
# its own steady fits would make it too narrow.
_NARROWING = 0.75

# The lowest and highest shape on the grid, of the left tail and of the right.
_SHAPE_RANGES = (0.02, 1.4), (-0.4, 1.0)
# Quantiles are known to this share of their standard deviation at best.
_RELATIVE_ERROR = 0.005
# The errors of neighbouring quantiles are alike, so all of them count as about four observations.
_SHARE_OF_LEAST_ERROR = 0.25
# Quantiles that even the best pair misses by this share of their standard deviation are unlike any
# FPL, as where a linear model extrapolates. They count as less than one observation.
_POOR_FIT = 0.1
# Further digits of a mean shape are noise, which would only make files larger.
_RESOLUTION = 2.0**-16
_TILE = 256
# exp(−t) is taken as (1 − t/1024)^1024, which is ten squarings. Beyond the largest t it is as good
# as zero, and would become a slow subnormal number.
_SQUARINGS, _LARGEST_EXPONENT = 10, np.float32(50)
_STEP, _ONE = np.float32(0.5**_SQUARINGS), np.float32(1)
# For the same reason no pair is less likely than this beforehand, beside the likeliest.
_LEAST_PRIOR = 1e-12

Singles = NDArray[np.float32]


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
    rows = _prepare(values, levels, positive, max_shape, prior)
    high = values[:, abs(levels - _HIGH_LEVEL).argmin()]
    ceilings = np.maximum(prior.ceiling, _LEAST_ROOM_ABOVE * high)
    out = np.empty((len(values), 7))
    _fit_quantiles(rows, (ceilings - rows.means) / rows.spreads, float(max_shape), out)
    return out


def match_samples(
    ordered: Floats, counts: Integers, positive: bool, max_shape: float, prior: ShapePrior
) -> Floats:
    """Fit the first `counts` values of each sorted row, so that its support holds them all."""
    out, chosen = np.full((len(ordered), 7), np.nan), np.flatnonzero(counts)
    ranks = (2 * np.arange(THINNED) + 1) * counts[chosen, None] // (2 * THINNED)
    thinned = ordered[chosen[:, None], ranks]
    # Where nearly all values are equal, only the ends give a spread.
    is_flat = thinned[:, 0] == thinned[:, -1]
    thinned[is_flat, 0] = ordered[chosen[is_flat], :1].ravel()
    thinned[is_flat, -1] = ordered[chosen[is_flat], counts[chosen[is_flat]] - 1]
    rows = _prepare(thinned, shape_grid.THINNED_LEVELS, positive, max_shape, prior)
    room, fits = shape_grid.make_room(ordered.shape[1]), np.empty((chosen.size, 7))
    ordered = ordered if counts.all() else ordered[chosen]
    _fit_samples(rows, ordered, counts[chosen], float(max_shape), room, fits)
    out[chosen] = fits
    return out


def _prepare(
    values: Floats, levels: Floats, positive: bool, max_shape: float, prior: ShapePrior
) -> _Rows:
    y, (means, spreads) = np.empty(values.shape), np.empty((2, len(values)))
    _standardise(np.require(values, float, ["C", "W"]), y, means, spreads)
    zeros = -means / spreads if positive else np.full(len(y), -np.inf)
    grid = shape_grid.tabulate(tuple(levels.tolist()), _grid_shapes, float(max_shape))
    shapes = _average_shapes(y, zeros, grid, prior)
    return _Rows(y, means, spreads, zeros, shapes, grid.log_levels, np.empty((2, levels.size)))


def _grid_shapes(max_shape: float) -> Floats:
    ends = [(min(low, max_shape / 2), min(high, max_shape)) for low, high in _SHAPE_RANGES]
    return np.array([np.linspace(low, high, SIDE) for low, high in ends])


def _average_shapes(y: Floats, zeros: Floats, grid: ShapeTables, prior: ShapePrior) -> Floats:
    """Steps 1 and 2: the mean shapes on (row, side), for standardised quantiles on (row, level).

    The kernels take a tile of rows at once, along the last axis, so that all their loops vectorise.
    The weights need only single precision, which doubles their speed.
    """
    left, right = grid.shapes[0, :, None], grid.shapes[1]
    squares = ((left - prior.left_mean) / prior.left_sd) ** 2
    squares = squares + ((right - prior.right_mean) / prior.right_sd) ** 2
    density = np.maximum(np.exp((squares.min() - squares) / 2), _LEAST_PRIOR)
    factors = np.array([density, density * left, density * right], np.float32)
    basis, count = grid.basis.reshape(2 * SIDE, -1), y.shape[1]
    errors, sums = np.empty((SIDE, SIDE, _TILE), np.float32), np.empty((5, _TILE), np.float32)
    out = np.empty((len(y), 2))
    for start in range(0, len(y), _TILE):
        rows, size = slice(start, start + _TILE), min(_TILE, len(y) - start)
        _fill_errors(product(basis, y[rows].T), -zeros[rows], grid, count, errors)
        _sum_weights(errors, count, factors, size, sums)
        out[rows] = (sums[1:3, :size] / sums[0, :size]).T
    return np.rint(out / _RESOLUTION) * _RESOLUTION


@kernel
def _fill_errors(
    projections: Floats, headroom: Floats, grid: ShapeTables, count: int, out: Singles
) -> None:
    """The sum of squared errors on (left shape, right shape, row)."""
    for i in range(SIDE):
        for j in range(SIDE):
            rho, g, h = grid.correlations[i, j], grid.at_zero[0, i], grid.at_zero[1, j]
            for row in range(headroom.size):
                u, v = projections[i, row], projections[SIDE + j, row]
                explained = shape_grid.least_squares(u, v, rho, g, h, headroom[row], count)[3]
                out[i, j, row] = count - explained  # standardised squares add up to their count


@kernel
def _sum_weights(errors: Singles, count: int, factors: Singles, rows: int, sums: Singles) -> None:
    """Fill the first three rows of `sums` with the sums of the likelihood times each factor."""
    total, left, right, least, precision = sums[0], sums[1], sums[2], sums[3], sums[4]
    for row in range(rows):
        total[row] = left[row] = right[row] = 0
        least[row] = np.inf
    for i in range(SIDE):
        for j in range(SIDE):
            for row in range(rows):
                here, so_far = errors[i, j, row], least[row]
                least[row] = here if here < so_far else so_far
    for row in range(rows):
        error = abs(least[row]) / count
        variance = _RELATIVE_ERROR**2 + error * (_SHARE_OF_LEAST_ERROR + error / _POOR_FIT**2)
        precision[row] = 1 / (2 * count * variance)
    for i in range(SIDE):
        for j in range(SIDE):
            density, times_k, times_m = factors[0, i, j], factors[1, i, j], factors[2, i, j]
            for row in range(rows):
                t = (errors[i, j, row] - least[row]) * precision[row]
                weight = _ONE - _STEP * (t if t < _LARGEST_EXPONENT else _LARGEST_EXPONENT)
                for _ in range(_SQUARINGS):
                    weight *= weight
                total[row] += weight * density
                left[row] += weight * times_k
                right[row] += weight * times_m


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
def _curve_with_shapes(k: float, m: float, zero: float, points: Points) -> Curve:
    """Step 3: the least-squares curve with these shapes. It leaves its two terms in `points`."""
    sum_left = sum_right = left_left = right_right = left_right = left_y = right_y = 0.0
    shape_grid.fill_terms(points, k, m)
    y = points.y
    for i in range(y.size):
        left, right = points.left[i], points.right[i]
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
def _holds(curve: Curve, limits: Limits, ceiling: float, side: int) -> bool:
    """Whether Q(0.9999) is under a finite ceiling, or else a tail (0 left) holds the sample."""
    c, a, b, k, m = curve
    if ceiling < math.inf:
        left = power_and_box_cox(constraints.LOG_COMPLEMENT, k)[1]
        return not c + a * left - b * power_and_box_cox(constraints.LOG_LEVEL, m)[1] > ceiling
    return m * (limits.highest - c) <= b if side else k * (c - limits.lowest) <= a


@kernel
def _move_shape(
    curve: Curve, side: int, holding: float, limits: Limits, ceiling: float, points: Points
) -> Curve:
    """Move one shape toward `holding`, just far enough for `_holds`, and refit c, a and b."""
    if _holds(curve, limits, ceiling, side):
        return curve
    failing = curve.m if side else curve.k
    for step in range(_BISECTIONS + 1):
        shape = (holding + failing) / 2 if step < _BISECTIONS else holding
        k, m = (curve.k, shape) if side else (shape, curve.m)
        curve = _curve_with_shapes(k, m, limits.zero, points)
        holds = _holds(curve, limits, ceiling, side)
        holding, failing = (shape, failing) if holds else (holding, shape)
    return curve


@reduction
def _loss(curve: Curve, points: Points) -> float:
    """The mean absolute error, from the terms that are in `points`."""
    (c, a, b, _, _), total = curve, 0.0
    for i in range(points.y.size):
        total += abs(points.y[i] - (c + a * points.left[i] + b * points.right[i]))
    return total / points.y.size


@kernel
def _fit_quantiles(rows: _Rows, ceilings: Floats, max_shape: float, out: Floats) -> None:
    y, means, spreads, zeros, shapes, log_levels, terms = rows
    lightest = min(_SHAPE_RANGES[1][1], max_shape)
    for row in range(len(y)):
        points = Points(y[row], log_levels[0], log_levels[1], terms[0], terms[1])
        zero = zeros[row] + _ZERO_MARGIN
        curve = _curve_with_shapes(shapes[row, 0], shapes[row, 1], zero, points)
        if ceilings[row] < math.inf:
            limits = Limits(math.inf, -math.inf, zero, max_shape)
            curve = _move_shape(curve, 1, lightest, limits, ceilings[row], points)
        curve = constraints.repair(curve, constraints.limits_of_quantiles(zero, max_shape))
        record(Fit(curve, _loss(curve, points), True), means[row], spreads[row], out[row])


@kernel
def _fit_samples(
    rows: _Rows, ordered: Floats, counts: Integers, max_shape: float, room: Floats, out: Floats
) -> None:
    y, means, spreads, zeros, shapes, log_levels, terms = rows
    lowest_shape = constraints.SMALLEST_LEFT_SHAPE
    for row in range(len(y)):
        points = Points(y[row], log_levels[0], log_levels[1], terms[0], terms[1])
        mean, spread = means[row], spreads[row]
        sample = shape_grid.points_of_sample(ordered[row, : counts[row]], mean, spread, room)
        limits = constraints.limits_of_sample(sample.y[0], sample.y[-1], zeros[row], max_shape)
        curve = _curve_with_shapes(shapes[row, 0], shapes[row, 1], limits.zero, points)
        for side in (0, 1, 0, 1):  # twice, since a change in one tail moves the other a little
            curve = _move_shape(curve, side, lowest_shape, limits, math.inf, points)
        # A tail without weight gets the little that it needs; `repair` would shift the whole curve.
        c, a, b, k, m = curve
        curve = constraints.repair(Curve(c, max(a, k * (c - limits.lowest)), b, k, m), limits)
        shape_grid.fill_terms(sample, curve.k, curve.m)
        record(Fit(curve, _loss(curve, sample), True), mean, spread, out[row])
