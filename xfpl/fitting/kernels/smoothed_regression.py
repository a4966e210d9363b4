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

No sum over days goes through BLAS, whose rounding may depend on the number of threads.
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
# So many days of all terms fit in the processor's first cache.
_BLOCK = 512
# Only the sign of a residual this far out matters, and single precision can hold it.
_FARTHEST = 1e12

# The daily arrays of step 4 have single precision, which halves its time.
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
    daily_spread: Floats
    mean_spread: float
    z: Floats


class _Problem(NamedTuple):
    """The smoothed check loss at one level, with its pull toward `start`."""

    y: _Singles
    terms: _Singles
    slopes: _Singles  # one over the width of each day's window
    level: float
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
    """Regress finite values, not all equal, on `terms`, which are on (term, day).

    The first term is the constant 1, and the others have a spread of about one. Without a
    `pull`, no term may be a combination of the others. `smoothing` scales the windows. `ordered`
    holds the values in increasing order, if the caller has them.
    """
    terms = np.ascontiguousarray(terms, dtype=float)
    ordered = np.sort(y).astype(float) if ordered is None else ordered
    low, centre, high = quantiles_of_sorted(ordered, _CENTRAL_LEVELS)
    unit = (high - low) or (ordered[-1] - ordered[0])
    y = (y.astype(float, copy=False) - centre) / unit
    narrowest = max(find_rounding_step(ordered, True) / unit, _NARROWEST)
    start = _fit_mean_and_spread(y, terms)
    start.z.sort()  # NumPy sorts many times faster than a kernel can
    coefficients = np.empty((levels.size, len(terms)))
    converged = _solve_levels(y, terms, start, levels, pull, smoothing, narrowest, coefficients)
    coefficients *= unit
    coefficients[:, 0] += centre
    return QuantileFit(coefficients, converged, narrowest * unit)


def regress_mean(values: Floats, terms: Floats) -> Floats:
    """Least-squares coefficients on (series, term), for centred values on (series, day)."""
    products = cross_products(terms, np.ones(terms.shape[1]))
    return np.einsum("sd,td->st", values, terms) @ _invert(products, 1.0, _RIDGE_DAYS)


@kernel
def choose_window(level: float, count: int) -> Floats:
    """For a level and `count` values: the window's lower end, the level, and its upper end."""
    margin = _WINDOW_FACTOR * math.sqrt(level * (1 - level)) / count ** (1 / 3)
    margin = min(margin, level / 2, (1 - level) / 2)
    return np.array([level - margin, level, level + margin])


@kernel
def _fit_mean_and_spread(y: Floats, terms: Floats) -> _Start:
    """Step 1. The standardised values are not yet sorted."""
    ones = np.ones(y.size)
    inverse = _invert(cross_products(terms, ones), 1.0, _RIDGE_DAYS)
    tamed = np.minimum(np.maximum(y, -_WILD), _WILD)
    mean, daily_mean = _least_squares(tamed, terms, inverse)
    distances = np.maximum(np.abs(tamed - daily_mean), _NARROWEST)
    spread, daily_spread = _least_squares(distances, terms, inverse)
    least = _LEAST_SHARE_OF_MEAN_SPREAD * _dot(distances, ones) / y.size
    daily_spread = np.maximum(daily_spread, least)
    mean_spread = _dot(daily_spread, ones) / y.size
    return _Start(mean, spread, daily_spread, mean_spread, (y - daily_mean) / daily_spread)


@kernel
def _least_squares(values: Floats, terms: Floats, inverse: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and the fitted value of each day."""
    sums, coefficients, fitted = np.empty(len(terms)), np.empty(len(terms)), np.zeros(values.size)
    for term in range(len(terms)):
        sums[term] = _dot(terms[term], values)
    for term in range(len(terms)):
        coefficients[term] = coefficient = _dot(inverse[term], sums)
        for day in range(values.size):
            fitted[day] += coefficient * terms[term, day]
    return coefficients, fitted


@kernel
def _solve_levels(
    y: Floats,
    terms: Floats,
    start: _Start,
    levels: Floats,
    pull: float,
    smoothing: float,
    narrowest: float,
    out: Floats,
) -> bool:
    """Steps 2 to 4. Fills `out` with the coefficients, and says whether all levels converged."""
    singles = np.minimum(np.maximum(y, -_FARTHEST), _FARTHEST).astype(np.float32)
    single_terms, products = terms.astype(np.float32), cross_products(terms, 1 / start.daily_spread)
    slopes, work = np.empty(y.size, np.float32), np.empty(_BLOCK, np.float32)
    stiffness, converged = pull / start.mean_spread, True
    for index, level in enumerate(levels):
        window = choose_window(level, y.size)
        below, at, above = quantiles_of_sorted(start.z, window)
        density = (window[2] - window[0]) / max(above - below, narrowest / start.mean_spread)
        for day in range(y.size):
            width = smoothing * (above - below) * start.daily_spread[day]
            slopes[day] = np.float32(1) / np.float32(width if width > narrowest else narrowest)
        for term in range(len(terms)):
            out[index, term] = start.mean[term] + at * start.spread[term]
        problem = _Problem(singles, single_terms, slopes, level, out[index].copy(), stiffness, work)
        # The loss is about half of this above its minimum at one standard error from it.
        loss_scale = level * (1 - level) * start.mean_spread / density
        inverse = _invert(products, density, stiffness)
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
def cross_products(terms: Floats, weights: Floats) -> Floats:
    """The matrix Σ weight · x·xᵀ, for terms on (term, day)."""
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
    zero, half, one, level = np.float32(0), np.float32(0.5), np.float32(1), problem.level
    for term in range(out.size):
        out[term] = problem.pull * (coefficients[term] - problem.start[term]) if term else 0.0
    for first in range(0, problem.y.size, _BLOCK):
        days = slice(first, first + _BLOCK)
        y, slopes = problem.y[days], problem.slopes[days]
        work = problem.work[: y.size]
        for day in range(y.size):
            work[day] = np.float32(coefficients[0]) - y[day]
        for term in range(1, out.size):
            x, coefficient = problem.terms[term][days], np.float32(coefficients[term])
            for day in range(y.size):
                work[day] += coefficient * x[day]
        for day in range(y.size):
            share = half + work[day] * slopes[day]
            share = share if share > zero else zero
            work[day] = (share if share < one else one) - np.float32(level)
        for term in range(out.size):
            out[term] += _dot(work, problem.terms[term][days])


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
