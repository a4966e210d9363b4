"""Steady shapes: average over the two shapes, where the exact fit would optimise them.

Quantiles hardly determine the shapes. A small weight on a very heavy tail fits about as well as a
large weight on a light one, so the optimum jumps between the two from one place to the next.

1. At each pair of shapes on a grid, least squares gives c, a and b in closed form (`shape_grid`).
2. Each pair is weighed by exp(−error / 2σ²) times a Gaussian prior, where
   σ² = 0.005² · var(y) + 0.25 · the least mean squared error.
3. At the weighted mean of the shapes, least squares gives c, a and b once more.

There is no iteration, and the result is continuous in the quantiles.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, shape_grid
from xfpl.distribution.estimators.shape_grid import SIDE, ShapeTables
from xfpl.distribution.formulae.fast_math import exp_and_expm1, power_and_box_cox
from xfpl.distribution.formulae.quantile import Curve

# The lowest and highest shape on the grid, of the left tail and of the right.
_SHAPE_RANGES = (0.02, 1.4), (-0.4, 1.0)
# Quantiles are known to this share of their standard deviation at best.
_RELATIVE_ERROR = 0.005
# The errors of neighbouring quantiles are alike, so all of them count as about four observations.
_SHARE_OF_LEAST_ERROR = 0.25
# Room above zero, in standard deviations, that survives storing the parameters as float32.
_ZERO_MARGIN = 1e-5
# A sample is represented by so many of its quantiles.
_THINNED = 96
_BISECTIONS = 12


class ShapePrior(NamedTuple):
    """The mean and standard deviation of each shape. The defaults suit daily temperature ranges."""

    left_mean: float = 0.3
    left_sd: float = 0.2
    right_mean: float = 0.15
    right_sd: float = 0.17

    @classmethod
    def from_fits(cls, left_shapes: Floats, right_shapes: Floats) -> Self:
        """Centred on the stations' own fits, and never narrower than half of the default prior."""
        default, found = cls(), np.isfinite(left_shapes + right_shapes)
        if not found.any():
            return default
        left, right = left_shapes[found], right_shapes[found]
        return cls(
            float(np.median(left)),
            float(np.clip(left.std(), default.left_sd / 2, default.left_sd)),
            float(np.median(right)),
            float(np.clip(right.std(), default.right_sd / 2, default.right_sd)),
        )


DEFAULT_PRIOR = ShapePrior()


class _Workspace(NamedTuple):
    tables: ShapeTables
    log_prior: Floats  # on (left shape, right shape)
    log_levels: Floats  # log p and log(1 − p)
    terms: Floats  # B(p; k) and −B(1 − p; m) at the chosen shapes
    y: Floats  # the standardised quantiles
    projections: Floats
    errors: Floats


def match_quantiles(
    values: Floats, levels: Floats, positive: bool, max_shape: float, prior: ShapePrior
) -> Floats:
    """Fit each row of finite quantiles. Returns rows of c, a, b, k, m, the loss and the status."""
    out = np.full((len(values), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    _match_quantiles(values, zero, float(max_shape), _workspace(levels, max_shape, prior), out)
    return out


def match_samples(
    ordered: Floats, counts: Integers, positive: bool, max_shape: float, prior: ShapePrior
) -> Floats:
    """Fit the first `counts` values of each sorted row, so that its support holds them all."""
    work = _workspace((np.arange(_THINNED) + 0.5) / _THINNED, max_shape, prior)
    log_ranks = np.log(np.arange(ordered.shape[1]) + 0.5)
    out = np.full((len(ordered), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    _match_samples(ordered, counts, log_ranks, zero, float(max_shape), work, out)
    return out


@lru_cache(maxsize=8)
def _tables(levels: tuple[float, ...], max_shape: float) -> ShapeTables:
    shapes = [
        np.linspace(min(low, max_shape / 2), min(high, max_shape), SIDE)
        for low, high in _SHAPE_RANGES
    ]
    return shape_grid.tabulate(np.array(levels), np.array(shapes))


def _workspace(levels: Floats, max_shape: float, prior: ShapePrior) -> _Workspace:
    tables = _tables(tuple(levels), max_shape)
    left = (tables.shapes[0] - prior.left_mean) / prior.left_sd
    right = (tables.shapes[1] - prior.right_mean) / prior.right_sd
    return _Workspace(
        tables,
        log_prior=-(left[:, None] ** 2 + right**2) / 2,
        log_levels=np.array([np.log(levels), np.log1p(-levels)]),
        terms=np.empty((2, levels.size)),
        y=np.empty(levels.size),
        projections=np.empty((2, SIDE)),
        errors=np.empty((SIDE, SIDE)),
    )


@inlined
def _standardise(y: Floats) -> tuple[float, float]:
    """Bring y to a mean of zero and a variance of one. Returns the mean and spread that it had."""
    origin = y[0]  # subtracted first, so that a large mean does not swamp the variance
    for i in range(y.size):
        y[i] -= origin
    mean, squares = shape_grid.mean_and_squares(y)
    spread = math.sqrt(squares / y.size)
    for i in range(y.size):
        y[i] = (y[i] - mean) * (1 / spread)
    return origin + mean, spread


@reduction
def _mean_shapes(errors: Floats, log_prior: Floats, shapes: Floats) -> tuple[float, float]:
    """Step 2, for the errors of standardised quantiles."""
    least = math.inf
    for i in range(SIDE):
        for j in range(SIDE):
            least = errors[i, j] if errors[i, j] < least else least
    precision = 1 / (2 * (_RELATIVE_ERROR**2 + _SHARE_OF_LEAST_ERROR * least))
    total = left = right = 0.0
    for i in range(SIDE):
        for j in range(errors.shape[1]):
            weight, _ = exp_and_expm1(log_prior[i, j] - (errors[i, j] - least) * precision)
            total += weight
            left += weight * shapes[0, i]
            right += weight * shapes[1, j]
    return left / total, right / total


@reduction
def _curve_with_shapes(k: float, m: float, zero: float, work: _Workspace) -> Curve:
    """Step 3: the least-squares curve with these shapes. It leaves its two terms in `work`."""
    y, log_levels, terms = work.y, work.log_levels, work.terms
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


@inlined
def _steady_curve(zero: float, work: _Workspace) -> Curve:
    shape_grid.survey(work.y, zero, work.tables, work.projections, work.errors)
    k, m = _mean_shapes(work.errors, work.log_prior, work.tables.shapes)
    return _curve_with_shapes(k, m, zero, work)


@kernel
def _contain(curve: Curve, limits: constraints.Limits, work: _Workspace) -> Curve:
    """Lower each shape just enough for the support to hold the sample, refitting c, a and b."""
    for side in (0, 1, 0, 1):  # twice, since a change in one tail moves the other a little
        if _holds(curve, limits, side):
            continue
        holding, failing = constraints.SMALLEST_LEFT_SHAPE, curve.m if side else curve.k
        for step in range(_BISECTIONS + 1):
            shape = (holding + failing) / 2 if step < _BISECTIONS else holding
            k, m = (curve.k, shape) if side else (shape, curve.m)
            curve = _curve_with_shapes(k, m, limits.zero, work)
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


@inlined
def _in_original_units(curve: Curve, mean: float, spread: float) -> Curve:
    return Curve(mean + spread * curve.c, spread * curve.a, spread * curve.b, curve.k, curve.m)


@inlined
def _record(curve: Curve, loss: float, out: Floats) -> None:
    out[0], out[1], out[2], out[3], out[4] = curve
    out[5], out[6] = loss, Status.GOOD.value


@kernel
def _match_quantiles(
    values: Floats, zero: float, max_shape: float, work: _Workspace, out: Floats
) -> None:
    y = work.y
    for row in range(len(values)):
        for i in range(y.size):
            y[i] = values[row, i]
        mean, spread = _standardise(y)
        limits = constraints.limits_of_quantiles((zero - mean) / spread + _ZERO_MARGIN, max_shape)
        curve = constraints.repair(_steady_curve(limits.zero, work), limits)
        loss = spread * _loss_on_quantiles(curve, y, work.terms)
        _record(_in_original_units(curve, mean, spread), loss, out[row])


@kernel
def _match_samples(
    ordered: Floats,
    counts: Integers,
    log_ranks: Floats,
    zero: float,
    max_shape: float,
    work: _Workspace,
    out: Floats,
) -> None:
    for row in range(len(ordered)):
        n = counts[row]
        if n == 0:
            continue
        sample = ordered[row, :n]
        for i in range(_THINNED):
            work.y[i] = sample[(2 * i + 1) * n // (2 * _THINNED)]
        if work.y[0] == work.y[-1]:  # nearly all values are equal, so only the ends give a spread
            work.y[0], work.y[-1] = sample[0], sample[-1]
        mean, spread = _standardise(work.y)
        lowest, highest = (sample[0] - mean) / spread, (sample[-1] - mean) / spread
        limits = constraints.limits_of_sample(lowest, highest, (zero - mean) / spread, max_shape)
        curve = _contain(_steady_curve(limits.zero, work), limits, work)
        curve = _in_original_units(curve, mean, spread)
        _record(curve, _loss_on_sample(curve, sample, log_ranks), out[row])
