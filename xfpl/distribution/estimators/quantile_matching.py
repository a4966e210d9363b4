"""The method of quantiles, for sorted samples and for given quantiles.

Each row is scaled to a spread of one and surveyed on a grid of shapes (`shape_grid`). Each local
minimum of its errors marks a *valley* in which the best fit may lie. The descent (`gauss_newton`)
runs from the lowest valley, and from others only if they come close. A long sample is thinned for
all of that, and only the winner is finished on all the data. Rows do not affect each other.
"""

import math
from typing import NamedTuple

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, gauss_newton, shape_grid
from xfpl.distribution.estimators.constraints import Fit, Limits, record
from xfpl.distribution.estimators.gauss_newton import Programme
from xfpl.distribution.estimators.shape_grid import SIDE, THINNED, Points, ShapeTables
from xfpl.distribution.formulae import Curve

_MOST_STARTS = 4
# A valley is tried if its mean squared error on the grid is within this factor of the lowest.
_PROMISING_ERROR_RATIO = 3.0
# Relative gains per step below which a descent stops.
_ROUGH, _FINE, _FINEST = 3e-3, 1e-4, 3e-5

# Starts this few grid steps apart end in the same place.
_NEAR = 2
# A weight that leaves the fit as it is, yet stretches the support over ten spreads.
_NEGLIGIBLE_WEIGHT = 10 * constraints.SMALLEST_LEFT_SHAPE


class _Workspace(NamedTuple):
    """The tables and the scratch space that all rows share."""

    grid: ShapeTables
    survey: Points
    projections: Floats
    errors: Floats
    qp: Programme


def _workspace(levels: Floats, max_shape: float) -> _Workspace:
    grid = shape_grid.tabulate(tuple(levels), _starting_shapes, max_shape)
    y, left, right = np.empty((3, levels.size))
    survey = Points(y, grid.log_levels[0], grid.log_levels[1], left, right)
    scratch = np.empty((2, SIDE)), np.empty((SIDE, SIDE))
    return _Workspace(grid, survey, *scratch, gauss_newton.new_programme())


def match_samples(ordered: Floats, counts: Integers, positive: bool, max_shape: float) -> Floats:
    """Fit the first `counts` values of each sorted row, skipping rows with a count of zero.

    Returns rows of c, a, b, k, m, the mean absolute loss and the status.
    """
    work = _workspace(shape_grid.THINNED_LEVELS, max_shape)
    room, out = shape_grid.make_room(ordered.shape[1]), np.full((len(ordered), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    _match_samples(ordered, counts, zero, float(max_shape), work, room, out)
    return out


def match_quantiles(values: Floats, levels: Floats, positive: bool, max_shape: float) -> Floats:
    """Fit each row of finite quantiles at increasing levels. Returns rows as `match_samples`."""
    out = np.full((len(values), 7), np.nan)
    zero = 0.0 if positive else -np.inf
    _match_quantiles(values, zero, float(max_shape), _workspace(levels, max_shape), out)
    return out


@kernel
def _best_of_valleys(points: Points, limits: Limits, tolerance: float, work: _Workspace) -> Fit:
    """Descend on `points` from each valley that the survey of `work.survey` finds promising."""
    mean, squares = _survey(limits.zero, work)
    best = Fit(Curve(0.0, 1.0, 1.0, 1.0, 1.0), math.inf, False)
    ceiling = lowest_error = math.inf
    contained = limits.lowest < math.inf
    for _ in range(_MOST_STARTS):
        i, j, error = _next_start(work.errors, ceiling, contained)
        if i < 0:
            break
        lowest_error = min(lowest_error, error)
        start = _curve_at(i, j, mean, limits.zero, work)
        fit = gauss_newton.descend(start, math.sqrt(error), points, limits, tolerance, work.qp)
        best = fit if fit.loss < best.loss else best
        # The survey ignores containment, so the loss reached can be far above its error.
        ceiling = _PROMISING_ERROR_RATIO * max(lowest_error, best.loss**2)
    for side in range(2 if contained else 0):
        start, error = _one_tailed(side, mean, squares, work)
        if error < ceiling:
            fit = gauss_newton.descend(start, math.sqrt(error), points, limits, tolerance, work.qp)
            best = fit if fit.loss < best.loss else best
    return best


@kernel
def _match_samples(
    ordered: Floats,
    counts: Integers,
    zero: float,
    max_shape: float,
    work: _Workspace,
    room: Floats,
    out: Floats,
) -> None:
    for row in range(len(ordered)):
        n, y = counts[row], ordered[row]
        if n == 0:
            continue
        centre, spread = y[n // 2], y[3 * n // 4] - y[n // 4]
        spread = spread if spread > 0 else y[n - 1] - y[0]
        points = shape_grid.points_of_sample(y[:n], centre, spread, room)
        for i in range(THINNED):
            work.survey.y[i] = points.y[(2 * i + 1) * n // (2 * THINNED)]
        scaled_zero = (zero - centre) / spread
        limits = constraints.limits_of_sample(points.y[0], points.y[n - 1], scaled_zero, max_shape)
        if n <= 2 * THINNED:
            fit = _best_of_valleys(points, limits, _FINEST, work)
        else:
            rough = _best_of_valleys(work.survey, limits, _ROUGH, work)
            fit = gauss_newton.descend(rough.curve, rough.loss, points, limits, _FINEST, work.qp)
        record(fit, centre, spread, out[row])


@kernel
def _match_quantiles(
    values: Floats, zero: float, max_shape: float, work: _Workspace, out: Floats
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
        record(_best_of_valleys(work.survey, limits, _FINE, work), centre, spread, out[row])


def _starting_shapes(max_shape: float) -> Floats:
    """The shapes of the grid, on (side, shape)."""
    # Closer together at small shapes, where Q is the most sensitive to them.
    spacing = np.linspace(0, 1, SIDE) ** 1.3
    lowest = np.array([[constraints.SMALLEST_LEFT_SHAPE], [constraints.SMALLEST_RIGHT_SHAPE]])
    return lowest + (max_shape - lowest) * spacing


@reduction
def _project(y: Floats, basis: Floats, projections: Floats) -> tuple[float, float]:
    """Fill `projections`. Returns the mean of y, and the sum of its squared distances from it."""
    for side in range(2):
        for shape in range(SIDE):
            dot = 0.0
            for i in range(y.size):
                dot += basis[side, shape, i] * y[i]
            projections[side, shape] = dot
    total = squares = 0.0
    for i in range(y.size):
        total, squares = total + y[i], squares + y[i] * y[i]
    return total / y.size, squares - total * total / y.size


@kernel
def _survey(zero: float, work: _Workspace) -> tuple[float, float]:
    """Fill in the mean squared error at each pair of shapes. Returns what `_project` does."""
    y, grid, projections, errors = work.survey.y, work.grid, work.projections, work.errors
    mean, squares = _project(y, grid.basis, projections)
    for i in range(SIDE):
        u, g = projections[0, i], grid.at_zero[0, i]
        for j in range(errors.shape[1]):
            v, h, rho = projections[1, j], grid.at_zero[1, j], grid.correlations[i, j]
            explained = shape_grid.least_squares(u, v, rho, g, h, mean - zero, y.size)[3]
            errors[i, j] = abs(squares - explained) / y.size + 1e-30  # so that it has a sign
    return mean, squares


@kernel
def _curve_at(i: int, j: int, mean: float, zero: float, work: _Workspace) -> Curve:
    """The least-squares curve at one pair of shapes on the grid."""
    grid, projections = work.grid, work.projections
    u, v, g, h = projections[0, i], projections[1, j], grid.at_zero[0, i], grid.at_zero[1, j]
    rho, n = grid.correlations[i, j], grid.basis.shape[2]
    shift, left, right, _ = shape_grid.least_squares(u, v, rho, g, h, mean - zero, n)
    a, b = left / grid.lengths[0, i], right / grid.lengths[1, j]
    c = mean + shift - a * grid.means[0, i] - b * grid.means[1, j]
    return Curve(c, a, b, grid.shapes[0, i], grid.shapes[1, j])


@kernel
def _next_start(errors: Floats, ceiling: float, edges: bool) -> tuple[int, int, float]:
    """Take the lowest untried start below `ceiling`; its row is −1 if there is none.

    A start is a local minimum of the grid or, with `edges`, of one of its edges. Taking one marks
    it and its surroundings as tried, by a negative error.
    """
    best_i, best_j = -1, -1
    for i in range(SIDE):
        for j in range(SIDE):
            if 0 <= errors[i, j] < ceiling and _is_local_minimum(errors, i, j, edges):
                best_i, best_j, ceiling = i, j, errors[i, j]
    if best_i >= 0:
        for i in range(max(best_i - _NEAR, 0), min(best_i + _NEAR + 1, SIDE)):
            for j in range(max(best_j - _NEAR, 0), min(best_j + _NEAR + 1, SIDE)):
                errors[i, j] = -abs(errors[i, j])
    return best_i, best_j, ceiling


@inlined
def _is_local_minimum(errors: Floats, i: int, j: int, edges: bool) -> bool:
    reach_i = 0 if edges and i == 0 else 1
    reach_j = 0 if edges and j == 0 and i > 0 else 1
    for near_i in range(max(i - reach_i, 0), min(i + reach_i + 1, SIDE)):
        for near_j in range(max(j - reach_j, 0), min(j + reach_j + 1, SIDE)):
            if abs(errors[near_i, near_j]) < errors[i, j]:
                return False
    return True


@kernel
def _one_tailed(side: int, mean: float, squares: float, work: _Workspace) -> tuple[Curve, float]:
    """The best curve from one term alone (0 left, 1 right), and its mean squared error.

    The other tail is unbounded and almost weightless. It meets containment at next to no cost,
    which the survey cannot see.
    """
    grid, projections, best = work.grid, work.projections, 0
    for shape in range(SIDE):
        best = shape if projections[side, shape] > projections[side, best] else best
    weight, power = projections[side, best] / grid.lengths[side, best], grid.shapes[side, best]
    c = mean - weight * grid.means[side, best]
    curve = (
        Curve(c, _NEGLIGIBLE_WEIGHT, weight, 0.0, power)
        if side
        else Curve(c, weight, _NEGLIGIBLE_WEIGHT, power, 0.0)
    )
    return curve, abs(squares - projections[side, best] ** 2) / work.survey.y.size
