"""Quantile regression of one series on a few terms, at many levels.

It serves the annual cycle, the trend and the predictors alike.

1. Least squares gives a mean m = x·β and a spread s = x·γ. With z(p) the quantiles of (y − m) / s,
   the regression at level p starts from β + γ·z(p). That is the answer already if the distribution
   only shifts and stretches.
2. Each value is spread evenly over a narrow window, which makes the check loss smooth. The window
   holds a share of the values that falls as n^(−1/3). It is never narrower than the step to which
   the values were rounded, so whole degrees do not give quantiles that move in whole degrees.
3. A penalty may pull the coefficients toward their start. It steadies the tails of a short record,
   and hardly matters in a long one.
4. BFGS finds the minimum. The Hessian is close to the density of z times Σ x·xᵀ / s at every level,
   so a few steps are enough.

Days with equal terms, such as each 1 May, form a *group*. All that depends on the terms alone is
computed once for a group. No sum over days goes through BLAS, whose rounding may depend on the
number of threads.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats
from xfpl.fitting.kernels.sorted_samples import find_rounding_step, quantiles_of_sorted

# Step 3, in days. The pull is as strong as that of so many days with a density of one per spread.
_PULL = 50.0
# Least squares counts so many made-up days on which each term has no effect. Terms that the data
# cannot tell apart then get small coefficients.
_RIDGE_DAYS = 1.0
_CENTRAL_LEVELS = np.array([0.05, 0.5, 0.95])
# For the start, values are clipped at so many times the distance from the 5% to the 95% quantile.
_WILD = 3.0
_LEAST_SHARE_OF_MEAN_SPREAD = 0.2
# Half of the window, as a probability, is this times √(p(1 − p)) · n^(−1/3).
_WINDOW_FACTOR = 1.5
# No window or spread is narrower than this share of the values' own spread.
_NARROWEST = 1e-4
# The search ends within this share of a standard error of the minimum.
_TOLERANCE = 0.05
_MOST_STEPS, _MOST_TRIALS = 200, 40
# A step is accepted once the slope along it has shrunk to this share.
_FLAT_ENOUGH = 0.7
# So many groups of all terms fit in the processor's first cache.
_BLOCK = 768
# Only the sign of a residual this far out matters, and single precision can hold it.
_FARTHEST = 1e12

# The values have single precision, which halves the time.
_Singles = NDArray[np.float32]


class QuantileFit(NamedTuple):
    """The result of `regress_quantiles`."""

    coefficients: Floats  # on (level, term)
    converged: bool
    step: float  # the narrowest window, which is the step to which the values were rounded


class _Start(NamedTuple):
    """The result of step 1."""

    mean: Floats  # β
    spread: Floats  # γ
    counts: Floats  # of each group, like the next
    spreads: Floats
    mean_spread: float


class _Problem(NamedTuple):
    """The smoothed check loss at one level, with its pull toward `start`."""

    y: _Singles
    terms: _Singles
    slopes: _Singles  # one over the width of each group's window
    targets: _Singles  # how many of its days should lie below the fit
    start: Floats
    pull: float
    work: _Singles


def regress_quantiles(
    y: Floats,
    terms: Floats,
    levels: Floats,
    pull: float = _PULL,
    smoothing: float = 1.0,
    ordered: Floats | None = None,
) -> QuantileFit:
    """Regress values on `terms`, which are on (term, group).

    `y` is on (day in the group, group), or has one day in each group. Its values are NaN or finite,
    and not all equal. The first term is the constant 1, and the others have a spread of about one.
    Without a `pull`, no term may be a combination of the others. `smoothing` scales the windows.
    `ordered` holds the finite values in increasing order, if the caller has them.
    """
    terms, y = np.ascontiguousarray(terms, dtype=float), np.atleast_2d(y).astype(float, "C")
    ordered = np.sort(y[~np.isnan(y)]) if ordered is None else ordered
    low, centre, high = quantiles_of_sorted(ordered, _CENTRAL_LEVELS)
    unit = (high - low) or (ordered[-1] - ordered[0])
    narrowest = max(find_rounding_step(ordered, True) / unit, _NARROWEST)
    scaled, z = np.empty((2, *y.shape), np.float32)
    start = _fit_mean_and_spread(y, centre, unit, terms, scaled, z)
    z = np.sort(z, axis=None)[: ordered.size]  # NumPy sorts many times faster than a kernel can
    coefficients = np.empty((levels.size, len(terms)))
    options = levels, pull, smoothing, narrowest
    converged = _solve_levels(scaled, z, terms, start, options, coefficients)
    coefficients *= unit
    coefficients[:, 0] += centre
    return QuantileFit(coefficients, converged, narrowest * unit)


def regress_mean(values: Floats, terms: Floats) -> Floats:
    """Least-squares coefficients on (series, term), for centred values on (series, day)."""
    products = _cross_products(terms, np.ones(terms.shape[1]))
    return np.einsum("sd,td->st", values, terms) @ _invert(products, 1.0, _RIDGE_DAYS)


@kernel
def choose_window(level: float, count: int) -> Floats:
    """For a level and `count` values: the window's lower end, the level, and its upper end."""
    margin = _WINDOW_FACTOR * math.sqrt(level * (1 - level)) / count ** (1 / 3)
    margin = min(margin, level / 2, (1 - level) / 2)
    return np.array([level - margin, level, level + margin])


@kernel
def _fit_mean_and_spread(
    y: Floats, centre: float, unit: float, terms: Floats, scaled: _Singles, z: _Singles
) -> _Start:
    """Step 1. It fills `scaled` with the values in their new unit, and `z`."""
    groups = y.shape[1]
    counts, sums, distances = np.zeros(groups), np.zeros(groups), np.zeros(groups)
    for day in range(len(y)):
        for group in range(groups):
            value = _clipped((y[day, group] - centre) * (1 / unit), _FARTHEST)
            scaled[day, group] = value
            counts[group] += 0.0 if math.isnan(value) else 1.0
            sums[group] += 0.0 if math.isnan(value) else _clipped(value, _WILD)
    inverse = _invert(_cross_products(terms, counts), 1.0, _RIDGE_DAYS)
    mean, means = _least_squares(sums, terms, inverse)
    for day in range(len(y)):
        for group in range(groups):
            distance = abs(_clipped(scaled[day, group], _WILD) - means[group])
            distances[group] += 0.0 if math.isnan(distance) else max(distance, _NARROWEST)
    spread, spreads = _least_squares(distances, terms, inverse)
    count = _dot(counts, terms[0])  # the first term is 1, so these are sums
    least = _LEAST_SHARE_OF_MEAN_SPREAD * _dot(distances, terms[0]) / count
    for group in range(groups):
        spreads[group] = max(spreads[group], least)
    for day in range(len(y)):
        for group in range(groups):
            z[day, group] = (scaled[day, group] - means[group]) / spreads[group]
    return _Start(mean, spread, counts, spreads, _dot(spreads, counts) / count)


@inlined
def _clipped(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value


@kernel
def _least_squares(sums: Floats, terms: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """The coefficients and each group's fitted value, from the sum of its values."""
    moments, coefficients, fitted = np.zeros(len(terms)), np.zeros(len(terms)), np.zeros(sums.size)
    for term in range(len(terms)):
        moments[term] = _dot(terms[term], sums)
    for term in range(len(terms)):
        coefficients[term] = coefficient = _dot(inverse[term], moments)
        for group in range(sums.size):
            fitted[group] += coefficient * terms[term, group]
    return coefficients, fitted


@kernel
def _solve_levels(
    y: _Singles, z: _Singles, terms: Floats, start: _Start, options: Any, out: Floats
) -> bool:
    """Steps 2 to 4. Fills `out` with the coefficients, and says whether all levels converged."""
    levels, pull, smoothing, narrowest = options
    products = _cross_products(terms, start.counts / start.spreads)
    single_terms, room = terms.astype(np.float32), np.empty((4, y.shape[1]), np.float32)
    slopes, targets, first = room[0], room[1], np.zeros(len(terms))
    problem = _Problem(y, single_terms, slopes, targets, first, pull / start.mean_spread, room[2:])
    converged = True
    for index, level in enumerate(levels):
        window = choose_window(level, z.size)
        below, at, above = quantiles_of_sorted(z, window)
        density = (window[2] - window[0]) / max(above - below, narrowest / start.mean_spread)
        for group in range(slopes.size):
            width = smoothing * (above - below) * start.spreads[group]
            slopes[group] = np.float32(1) / np.float32(width if width > narrowest else narrowest)
            targets[group] = level * start.counts[group]
        for term in range(len(terms)):
            out[index, term] = first[term] = start.mean[term] + at * start.spread[term]
        # The loss is about half of this above its minimum at one standard error from it.
        loss_scale = level * (1 - level) * start.mean_spread / density
        inverse = _invert(products, density, problem.pull)
        converged &= _minimise(problem, inverse, _TOLERANCE**2 * loss_scale, out[index])
    return converged


@kernel
def _invert(products: Floats, factor: float, penalty: float) -> Floats:
    """Gauss–Jordan inverse of factor · products, with a penalty on each term but the first."""
    matrix, size = factor * products, len(products)
    for term in range(1, size):
        matrix[term, term] += penalty
    for term in range(size):
        pivot, matrix[term, term] = matrix[term, term], 1.0
        for column in range(size):
            matrix[term, column] /= pivot
        for row in range(size):
            if row != term:
                multiple, matrix[row, term] = matrix[row, term], 0.0
                for column in range(size):
                    matrix[row, column] -= multiple * matrix[term, column]
    return matrix


@reduction
def _cross_products(terms: Floats, weights: Floats) -> Floats:
    """The matrix Σ weight · x·xᵀ, for terms on (term, group)."""
    products = np.empty((len(terms), len(terms)))
    for i in range(len(terms)):
        for j in range(i + 1):
            total = 0.0
            for day in range(weights.size):
                total += weights[day] * terms[i, day] * terms[j, day]
            products[i, j] = products[j, i] = total
    return products


@reduction
def _dot(a: NDArray[Any], b: NDArray[Any]) -> Any:
    total = a.dtype.type(0)
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def _gradient(problem: _Problem, coefficients: Floats, out: Floats) -> None:
    """Σ x · (the share of the day's window below the fit − the level), plus the pull."""
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for term in range(out.size):
        out[term] = problem.pull * (coefficients[term] - problem.start[term]) if term else 0.0
    for first in range(0, problem.slopes.size, _BLOCK):
        groups = slice(first, first + _BLOCK)
        slopes, targets = problem.slopes[groups], problem.targets[groups]
        fit, excess = problem.work[0][: slopes.size], problem.work[1][: slopes.size]
        for group in range(fit.size):
            fit[group], excess[group] = coefficients[0], -targets[group]
        for term in range(1, out.size):
            x, coefficient = problem.terms[term][groups], np.float32(coefficients[term])
            for group in range(fit.size):
                fit[group] += coefficient * x[group]
        for day in range(len(problem.y)):
            y = problem.y[day][groups]
            for group in range(fit.size):
                share = half + (fit[group] - y[group]) * slopes[group]
                share = share if share > zero else zero  # also where the value is NaN
                excess[group] += share if share < one else one
        for term in range(out.size):
            out[term] += _dot(excess, problem.terms[term][groups])


@inlined
def _search_line(
    problem: _Problem, origin: Floats, direction: Floats, fall: float, point: Floats, slope: Floats
) -> None:
    """Move `point` along `direction` until the loss is nearly flat. `slope` gets its gradient."""
    short, long, length = 0.0, math.inf, 1.0
    for _ in range(_MOST_TRIALS):
        for term in range(point.size):
            point[term] = origin[term] + length * direction[term]
        _gradient(problem, point, slope)
        rise = _dot(slope, direction)
        if abs(rise) <= _FLAT_ENOUGH * fall:
            return
        short, long = (length, long) if rise < 0 else (short, length)
        length = 3 * length if long == math.inf else (short + long) / 2


@inlined
def _update_inverse(inverse: Floats, step: Floats, change: Floats, work: Floats) -> None:
    """The BFGS update of the inverse Hessian, for a step and the change of the gradient over it."""
    curvature = _dot(step, change)
    if not curvature > 0:
        return
    for i in range(step.size):
        work[i] = _dot(inverse[i], change)
    stretch = 1 + _dot(work, change) / curvature
    for i in range(step.size):
        for j in range(step.size):
            crossed = work[i] * step[j] + step[i] * work[j]
            inverse[i, j] += (stretch * step[i] * step[j] - crossed) / curvature


@kernel
def _minimise(problem: _Problem, inverse: Floats, tolerance: float, point: Floats) -> bool:
    """Step 4. Moves `point` to the minimum, and says whether it arrived."""
    scratch = np.empty((5, point.size))
    slope, direction, step, change = scratch[0], scratch[1], scratch[2], scratch[3]
    _gradient(problem, point, slope)
    for _ in range(_MOST_STEPS):
        for term in range(point.size):
            direction[term] = -_dot(inverse[term], slope)
            step[term], change[term] = point[term], slope[term]
        fall = -_dot(slope, direction)
        if fall <= tolerance:
            return True
        _search_line(problem, step, direction, fall, point, slope)
        for term in range(point.size):
            step[term], change[term] = point[term] - step[term], slope[term] - change[term]
        _update_inverse(inverse, step, change, scratch[4])
    return False
