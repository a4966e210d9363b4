"""Smooth annual cycles of series with gaps, on (place, day).

A cycle is a row of coefficients: a constant, then the cosine and sine of each harmonic. Each place
is computed on its own, so that its numbers do not depend on the places that share its batch.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR, YEAR_FRACTIONS, harmonic_basis
from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats, Integers

YEAR = np.arange(1, DAYS_PER_YEAR + 1)

# The penalty on the curvature of a cycle, in days of data. It is too small to matter where the
# whole year has data, and bridges the months that have none with a smooth curve.
_STIFFNESS = 0.02
# So many harmonics describe most climates. Higher ones, such as those of a monsoon's sudden start,
# are kept only as far as their power is above this many times that of the weather's noise.
_SURE_HARMONICS, _LEAST_SIGNAL_TO_NOISE = 3, 8.0
_STRONGEST_PERSISTENCE = 0.95
_SCORING_STEPS = 8
# A step changes the logarithm of a cycle by at most this much, so that it cannot overshoot far.
_LONGEST_STEP = 1.5
_TINY = 1e-12


def evaluate_cycle(
    coefficients: Floats, days: Integers, link: Callable[[Floats], Floats] = np.asarray
) -> Floats:
    """On (place, day), for days of the year. A `link` such as `np.exp` undoes a logarithm."""
    basis = _basis(coefficients.shape[-1] // 2)
    if days.size <= DAYS_PER_YEAR:
        return link(_multiply_rows(coefficients, basis[days - 1].T))
    return link(_multiply_rows(coefficients, basis.T)).take(days - 1, axis=1)


def fit_cycle(values: Floats, days: Integers, harmonics: int, is_log: bool = False) -> Floats:
    """The cycle of the mean, by least squares.

    With `is_log` it is the logarithm of the mean of positive values, which keeps the mean positive.
    """
    sums, counts = sum_by_bin(values, days - 1, DAYS_PER_YEAR)
    solve, gram = _gamma_regression if is_log else _least_squares, _gram(counts, harmonics)
    inverse = _invert(gram, penalty := _penalty(harmonics))
    cycle = solve(sums, counts, penalty, inverse)
    if harmonics <= _SURE_HARMONICS:
        return cycle
    means = evaluate_cycle(cycle, YEAR, np.exp if is_log else np.asarray)
    factors = 1 / means if is_log else np.ones(means.shape)
    moments = _lagged_moments(np.ascontiguousarray(values, float), means, factors, days - 1)
    penalty = _penalty_on_noise(cycle, _long_run_variance(moments), inverse)
    return solve(sums, counts, penalty, _invert(gram, penalty))


def fit_cycle_to_sums(sums: Floats, counts: Floats, harmonics: int) -> Floats:
    """Least squares from the sum and the number of the values on each of the 365 days."""
    penalty = _penalty(harmonics)
    return _least_squares(sums, counts, penalty, _invert(_gram(counts, harmonics), penalty))


def _least_squares(sums: Floats, counts: Floats, penalty: Floats, inverse: Floats) -> Floats:
    return _multiply_rows(_multiply_rows(sums, _basis(penalty.shape[-1] // 2)), inverse)


def _gamma_regression(sums: Floats, counts: Floats, penalty: Floats, inverse: Floats) -> Floats:
    """With a log link, Fisher scoring uses the same matrix in every step."""
    basis = _basis(penalty.shape[-1] // 2)
    cycle = np.zeros((len(sums), basis.shape[1]))
    cycle[:, 0] = np.log(sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1) + _TINY)
    for _ in range(_SCORING_STEPS):
        excess = sums * np.exp(-_multiply_rows(cycle, basis.T)) - counts
        step = _multiply_rows(_multiply_rows(excess, basis) - penalty * cycle, inverse)
        cycle += step / np.maximum(abs(step).sum(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return cycle


def _penalty_on_noise(cycle: Floats, weather: Floats, inverse: Floats) -> Floats:
    """On (place, term): a ridge that removes the higher harmonics that weather alone explains."""
    penalty = np.tile(_penalty(cycle.shape[1] // 2), (len(cycle), 1))
    noise = weather * np.diagonal(inverse, axis1=1, axis2=2)
    first = 2 * _SURE_HARMONICS + 1
    excess = (cycle**2 - _LEAST_SIGNAL_TO_NOISE * noise)[:, first:]
    signal = np.repeat((excess[:, ::2] + excess[:, 1::2]) / 2, 2, axis=1)
    penalty[:, first:] += weather / np.maximum(signal, _TINY * weather + _TINY**2)
    return penalty


def _long_run_variance(moments: Floats) -> Floats:
    """n times the variance of the mean of n days, if each day follows on from the one before."""
    squares, lagged = np.hsplit(moments, 2)
    persistence = np.clip(lagged / (squares + _TINY), 0, _STRONGEST_PERSISTENCE)
    return squares * (1 + persistence) / (1 - persistence)


@kernel
def _lagged_moments(values: Floats, means: Floats, factors: Floats, slots: Integers) -> Floats:
    """On (place, 2): the residuals' mean square, and their mean product with the day before's."""
    moments = np.empty((len(values), 2))
    for place in range(len(values)):
        squares = products = days = pairs = 0.0
        before = math.nan
        for day in range(values.shape[1]):
            slot = np.uint64(slots[day])
            residual = (values[place, day] - means[place, slot]) * factors[place, slot]
            if not math.isnan(residual):
                squares, days = squares + residual * residual, days + 1
            if not math.isnan(residual * before):
                products, pairs = products + residual * before, pairs + 1
            before = residual
        moments[place] = squares / max(days, 1), products / max(pairs, 1)
    return moments


def sum_by_bin(values: Floats, bins: Integers, size: int) -> tuple[Floats, Floats]:
    """The sum and the number of the values that are not NaN, on (place, bin)."""
    sums, counts = np.zeros((2, len(values), size))
    _sum_by_bin(np.ascontiguousarray(values, float), np.array(bins, np.uint64), sums, counts)
    return sums, counts


@kernel
def _sum_by_bin(values: Floats, bins: Integers, sums: Floats, counts: Floats) -> None:
    for place in range(values.shape[0]):
        for day in range(values.shape[1]):
            if not math.isnan(values[place, day]):
                sums[place, bins[day]] += values[place, day]
                counts[place, bins[day]] += 1


def _multiply_rows(rows: Floats, matrix: Floats) -> Floats:
    """Row by row: one product of two matrices would round differently in each size of batch."""
    return (np.ascontiguousarray(rows, float)[:, None] @ np.ascontiguousarray(matrix))[:, 0]


@cache
def _basis(harmonics: int) -> Floats:
    return harmonic_basis(YEAR_FRACTIONS, harmonics)


def _penalty(harmonics: int) -> Floats:
    order = (np.arange(2 * harmonics + 1) + 1) // 2
    return _STIFFNESS * np.minimum(order, _SURE_HARMONICS + 1) ** 4 + _TINY


def _gram(counts: Floats, harmonics: int) -> Floats:
    """On (place, term, term). Places with the same days, as in a model, share one matrix."""
    basis, distinct = _basis(harmonics), counts[:1] if (counts == counts[:1]).all() else counts
    return (distinct[:, None] * basis.T) @ basis


def _invert(gram: Floats, penalty: Floats) -> Floats:
    ridge = penalty[..., None] * np.eye(gram.shape[1])
    return np.linalg.inv(gram + ridge).astype(float, copy=False)
