"""The method of quantiles, for sorted samples and for given quantiles.

Each row is scaled to a spread of one and surveyed on a grid of shapes (`shape_grid`). The descent
(`gauss_newton`) then runs from the lowest valley, and from others only if they come close. A long
sample is thinned for all of that, and only the winner is finished on all the data. A row's result
depends on that row alone.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, gauss_newton, shape_grid, start_values
from xfpl.distribution.estimators.active_set import Programme
from xfpl.distribution.estimators.constraints import Limits
from xfpl.distribution.estimators.gauss_newton import Fit, Points
from xfpl.distribution.estimators.shape_grid import ShapeTables
from xfpl.distribution.formulae.quantile import Curve

_THINNED = 96
_MOST_STARTS = 4
# A valley is tried if its mean squared error on the grid is within this factor of the lowest.
_PROMISING_ERROR_RATIO = 3.0
# Relative gains per step below which a descent stops.
_ROUGH, _FINE, _FINEST = 3e-3, 1e-4, 3e-5


class Workspace(NamedTuple):
    """The tables and the scratch space that all rows share."""

    grid: ShapeTables
    survey: Points
    projections: Floats
    errors: Floats
    qp: Programme


@lru_cache(maxsize=8)
def _tables(levels: tuple[float, ...], max_shape: float) -> tuple[ShapeTables, Floats, Floats]:
    p = np.array(levels)
    return shape_grid.tabulate(p, start_values.starting_shapes(max_shape)), np.log(p), np.log1p(-p)


def _workspace(levels: Floats, max_shape: float) -> Workspace:
    grid, log_p, log_complement = _tables(tuple(levels), max_shape)
    survey = Points(np.empty(levels.size), log_p, log_complement)
    scratch = np.empty((2, shape_grid.SIDE)), np.empty((shape_grid.SIDE, shape_grid.SIDE))
    return Workspace(grid, survey, *scratch, gauss_newton.new_programme())


def match_samples(ordered: Floats, counts: Integers, positive: bool, max_shape: float) -> Floats:
    """Fit the first `counts` values of each sorted row, skipping rows with a count of zero.

    Returns rows of c, a, b, k, m, the mean absolute loss and the status.
    """
    work = _workspace((np.arange(_THINNED) + 0.5) / _THINNED, max_shape)
    log_ranks = np.log(np.arange(ordered.shape[1]) + 0.5)
    out = np.full((len(ordered), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    buffers = np.empty((3, ordered.shape[1]))
    _match_samples(ordered, counts, log_ranks, zero, float(max_shape), work, buffers, out)
    return out


def match_quantiles(values: Floats, levels: Floats, positive: bool, max_shape: float) -> Floats:
    """Fit each row of finite quantiles at increasing levels. Returns rows as `match_samples`."""
    out = np.full((len(values), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    _match_quantiles(values, zero, float(max_shape), _workspace(levels, max_shape), out)
    return out


@kernel
def _best_of_valleys(points: Points, limits: Limits, tolerance: float, work: Workspace) -> Fit:
    """Descend on `points` from each valley that the survey of `work.survey` finds promising."""
    mean = shape_grid.survey(work.survey.y, limits.zero, work.grid, work.projections, work.errors)
    best = Fit(Curve(0.0, 1.0, 1.0, 1.0, 1.0), math.inf, False)
    ceiling = lowest_error = math.inf
    contained = limits.lowest < math.inf
    for _ in range(_MOST_STARTS):
        i, j, error = start_values.next_start(work.errors, ceiling, contained)
        if i < 0:
            break
        lowest_error = min(lowest_error, error)
        start = start_values.curve_at(i, j, mean, limits.zero, work.grid, work.projections)
        fit = gauss_newton.descend(start, math.sqrt(error), points, limits, tolerance, work.qp)
        best = fit if fit.loss < best.loss else best
        # The survey ignores containment, so the loss reached can be far above its error.
        ceiling = _PROMISING_ERROR_RATIO * max(lowest_error, best.loss**2)
    for side in range(2 if contained else 0):
        start, error = start_values.one_tailed(side, work.survey.y, work.grid, work.projections)
        if error < ceiling:
            fit = gauss_newton.descend(start, math.sqrt(error), points, limits, tolerance, work.qp)
            best = fit if fit.loss < best.loss else best
    return best


@inlined
def _record(fit: Fit, centre: float, spread: float, out: Floats) -> None:
    c, a, b, k, m = fit.curve
    out[0], out[1], out[2], out[3], out[4] = centre + spread * c, spread * a, spread * b, k, m
    out[5] = spread * fit.loss
    out[6] = Status.GOOD.value if fit.converged else Status.NOT_CONVERGED.value


@kernel
def _match_samples(
    ordered: Floats,
    counts: Integers,
    log_ranks: Floats,
    zero: float,
    max_shape: float,
    work: Workspace,
    buffers: Floats,
    out: Floats,
) -> None:
    for row in range(len(ordered)):
        n, y = counts[row], ordered[row]
        if n == 0:
            continue
        centre, spread = y[n // 2], y[3 * n // 4] - y[n // 4]
        spread = spread if spread > 0 else y[n - 1] - y[0]
        points = Points(buffers[0, :n], buffers[1, :n], buffers[2, :n])
        log_n = math.log(n)
        for i in range(n):
            points.y[i] = (y[i] - centre) * (1 / spread)
            points.log_p[i] = log_ranks[i] - log_n
            points.log_complement[i] = log_ranks[np.uint64(n - 1 - i)] - log_n
        for i in range(_THINNED):
            work.survey.y[i] = points.y[(2 * i + 1) * n // (2 * _THINNED)]
        scaled_zero = (zero - centre) / spread
        limits = constraints.limits_of_sample(points.y[0], points.y[n - 1], scaled_zero, max_shape)
        if n <= 2 * _THINNED:
            fit = _best_of_valleys(points, limits, _FINEST, work)
        else:
            rough = _best_of_valleys(work.survey, limits, _ROUGH, work)
            fit = gauss_newton.descend(rough.curve, rough.loss, points, limits, _FINEST, work.qp)
        _record(fit, centre, spread, out[row])


@kernel
def _match_quantiles(
    values: Floats, zero: float, max_shape: float, work: Workspace, out: Floats
) -> None:
    n = values.shape[1]
    for row in range(len(values)):
        y = values[row]
        centre, spread = y[n // 2], 0.0
        for i in range(n):
            spread += 2 * abs(y[i] - centre) / n
        for i in range(n):
            work.survey.y[i] = (y[i] - centre) * (1 / spread)
        limits = constraints.limits_of_quantiles((zero - centre) / spread, max_shape)
        _record(_best_of_valleys(work.survey, limits, _FINE, work), centre, spread, out[row])
