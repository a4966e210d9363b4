"""Smooth annual cycles of series with gaps, on (place, day).

A cycle is a row of coefficients: a constant, then the cosine and sine of each harmonic. Each place
is computed on its own, so that its numbers do not depend on the places that share its batch.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR, YEAR_FRACTIONS, harmonic_basis
from xfpl.core.kernels import screening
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
    distinct, slot_of_day = distinct_days(days)
    basis = _basis(coefficients.shape[-1] // 2)[distinct - 1]
    return link(_multiply_rows(coefficients, basis.T)).take(slot_of_day, axis=1)


def distinct_days(days: Integers) -> tuple[Integers, Integers]:
    """The days of the year that occur, and the position of each day among those."""
    is_used = np.bincount(days, minlength=DAYS_PER_YEAR + 1) > 0
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[days]


def fit_cycle(values: Floats, days: Integers, harmonics: int) -> Floats:
    """The cycle of the mean, by least squares."""
    sums, counts = sum_by_bin(values, days - 1, DAYS_PER_YEAR)
    cycle = fit_cycle_to_sums(sums, counts, harmonics)
    if harmonics <= _SURE_HARMONICS:
        return cycle
    penalty = _penalty_on_noise(cycle, values - evaluate_cycle(cycle, days), counts)
    return _least_squares(sums, counts, penalty)


def fit_cycle_to_sums(sums: Floats, counts: Floats, harmonics: int) -> Floats:
    """Least squares from the sum and the number of the values on each of the 365 days."""
    return _least_squares(sums, counts, _penalty(harmonics))


def fit_log_cycle(values: Floats, days: Integers, harmonics: int) -> Floats:
    """The cycle of the logarithm of the mean of positive values, which keeps the mean positive."""
    sums, counts = sum_by_bin(values, days - 1, DAYS_PER_YEAR)
    cycle = _gamma_regression(sums, counts, _penalty(harmonics))
    if harmonics <= _SURE_HARMONICS:
        return cycle
    residuals = values / evaluate_cycle(cycle, days, np.exp) - 1
    return _gamma_regression(sums, counts, _penalty_on_noise(cycle, residuals, counts))


def _least_squares(sums: Floats, counts: Floats, penalty: Floats) -> Floats:
    basis = _basis(penalty.shape[-1] // 2)
    return _multiply_rows(_multiply_rows(sums, basis), _inverse_gram(counts, penalty))


def _gamma_regression(sums: Floats, counts: Floats, penalty: Floats) -> Floats:
    """With a log link, Fisher scoring uses the same matrix in every step."""
    basis, inverse = _basis(penalty.shape[-1] // 2), _inverse_gram(counts, penalty)
    cycle = np.zeros((len(sums), basis.shape[1]))
    cycle[:, 0] = np.log(sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1) + _TINY)
    for _ in range(_SCORING_STEPS):
        excess = sums * np.exp(-_multiply_rows(cycle, basis.T)) - counts
        step = _multiply_rows(_multiply_rows(excess, basis) - penalty * cycle, inverse)
        cycle += step / np.maximum(abs(step).sum(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return cycle


def _penalty_on_noise(cycle: Floats, residuals: Floats, counts: Floats) -> Floats:
    """On (place, term): a ridge that removes the higher harmonics that weather alone explains."""
    penalty = np.tile(_penalty(cycle.shape[1] // 2), (len(cycle), 1))
    weather = _long_run_variance(residuals)[:, None]
    noise = weather * np.diagonal(_inverse_gram(counts, penalty), axis1=1, axis2=2)
    first = 2 * _SURE_HARMONICS + 1
    excess = (cycle**2 - _LEAST_SIGNAL_TO_NOISE * noise)[:, first:]
    signal = np.repeat((excess[:, ::2] + excess[:, 1::2]) / 2, 2, axis=1)
    penalty[:, first:] += weather / np.maximum(signal, _TINY * weather + _TINY**2)
    return penalty


def _long_run_variance(residuals: Floats) -> Floats:
    """n times the variance of the mean of n days, if each day follows on from the one before."""
    squares = np.nan_to_num(screening.known_mean(residuals * residuals))
    lagged = np.nan_to_num(screening.known_mean(residuals[:, 1:] * residuals[:, :-1]))
    persistence = np.clip(lagged / (squares + _TINY), 0, _STRONGEST_PERSISTENCE)
    return squares * (1 + persistence) / (1 - persistence)


def sum_by_bin(values: Floats, bins: Integers, size: int) -> tuple[Floats, Floats]:
    """The sum and the number of the values that are not NaN, on (place, bin)."""
    sums, counts = np.zeros((2, len(values), size))
    _sum_by_bin(np.ascontiguousarray(values, float), np.array(bins, np.int64), sums, counts)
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


@cache
def _basis_products(harmonics: int) -> Floats:
    basis = _basis(harmonics)
    return (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _inverse_gram(counts: Floats, penalty: Floats) -> Floats:
    terms = penalty.shape[-1]
    gram = _multiply_rows(counts, _basis_products(terms // 2))
    gram[:, :: terms + 1] += penalty
    return np.linalg.inv(gram.reshape(-1, terms, terms)).astype(float, copy=False)
