"""Smooth annual cycles of series with gaps, on (place, day).

A cycle is a row of coefficients: a constant, then the cosine and sine of each harmonic. Each place
is computed on its own, so that its numbers do not depend on the places that share its batch.
"""

import math
from functools import cache

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats, Integers
from xfpl.fitting.time_basis import YEAR_FRACTIONS, harmonic_basis

# The penalty on the curvature of a cycle, in days of data. It is too small to matter where the
# whole year has data, and bridges the months that have none with a smooth curve.
_STIFFNESS = 0.02
_SCORING_STEPS = 10
# A step changes the logarithm of a cycle by at most this much, so that it cannot overshoot far.
_LONGEST_STEP = 1.5
_TINY = 1e-12


def evaluate_cycle(coefficients: Floats, days: Integers) -> Floats:
    """On (place, day), for days of the year from 1 to 365."""
    return _multiply_rows(coefficients, _basis(coefficients.shape[-1] // 2)[days - 1].T)


def fit_cycle(values: Floats, days: Integers, harmonics: int) -> Floats:
    """The cycle of the mean, by least squares."""
    return fit_cycle_to_sums(*sum_by_bin(values, days - 1, DAYS_PER_YEAR), harmonics)


def fit_cycle_to_sums(sums: Floats, counts: Floats, harmonics: int) -> Floats:
    """As `fit_cycle`, from the sum and the number of the values on each of the 365 days."""
    inverse = np.linalg.inv(_penalised_gram(counts, harmonics))
    return _multiply_rows(_multiply_rows(sums, _basis(harmonics)), inverse)


def fit_log_cycle(values: Floats, days: Integers, harmonics: int) -> Floats:
    """The cycle of the logarithm of the mean of positive values, which keeps the mean positive.

    It is a gamma regression with a log link. Its Fisher scoring needs only one matrix.
    """
    sums, counts = sum_by_bin(values, days - 1, DAYS_PER_YEAR)
    basis, penalty = _basis(harmonics), _penalty(harmonics)
    inverse = np.linalg.inv(_penalised_gram(counts, harmonics))
    cycle = np.zeros((len(values), basis.shape[1]))
    cycle[:, 0] = np.log(sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1) + _TINY)
    for _ in range(_SCORING_STEPS):
        excess = sums * np.exp(-_multiply_rows(cycle, basis.T)) - counts
        step = _multiply_rows(_multiply_rows(excess, basis) - penalty * cycle, inverse)
        cycle += step / np.maximum(abs(step).sum(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return cycle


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
    return _STIFFNESS * order**4 + _TINY


def _penalised_gram(counts: Floats, harmonics: int) -> Floats:
    basis = _basis(harmonics)
    terms = basis.shape[1]
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return _multiply_rows(counts, products).reshape(-1, terms, terms) + np.diag(_penalty(harmonics))
