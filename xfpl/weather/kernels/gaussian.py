"""Condition and draw normal vectors, one for each day.

With P the inverse of the second moments, m the missing entries of a vector x and o the others,

    x[m] given x[o]  is normal with mean −P[m,m]⁻¹ P[m,o] x[o] and covariance P[m,m]⁻¹.

The work grows with the number of missing entries alone, and consecutive days with the same gaps
share one inverse.
"""

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel, reduction
from xfpl.core.types import Floats, Integers


@reduction
def _dot(one: Floats, other: Floats, start: int, stop: int) -> float:
    total = 0.0
    for position in range(start, stop):
        total += one[position] * other[position]
    return total


@kernel
def _invert(precision: Floats, missing: Integers, size: int, work: Floats, out: Floats) -> None:
    """Write the inverse of P[m,m] to `out`, by way of its Cholesky factor L."""
    for row in range(size):
        for column in range(row + 1):
            rest = precision[missing[row], missing[column]] - _dot(out[row], out[column], 0, column)
            # The diagonal holds reciprocals.
            out[row, column] = 1 / np.sqrt(rest) if column == row else rest * out[column, column]
    for column in range(size):  # each row of `work` becomes a column of L⁻¹
        work[column, column] = out[column, column]
        for row in range(column + 1, size):
            work[column, row] = -_dot(out[row], work[column], column, row) * out[row, row]
    for row in range(size):
        for column in range(row + 1):
            out[row, column] = _dot(work[row], work[column], row, size)
            out[column, row] = out[row, column]


@kernel
def complete(days: Floats, precision: Floats, leading: Floats, summed: Floats) -> None:
    """Replace each NaN in `days`, on (day, term), by its conditional mean.

    `leading`, on (day, 2, 2), gets the conditional covariance of the first two missing terms.
    The whole conditional covariance of each day is added to `summed`, on (term, term).
    """
    terms = days.shape[1]
    missing, size = np.zeros(terms, np.int64), 0
    work, covariance, pull = np.zeros((terms, terms)), np.zeros((terms, terms)), np.zeros(terms)
    for day in range(len(days)):
        values, found, is_same = days[day], 0, True
        for term in range(terms):
            if np.isnan(values[term]):
                is_same &= missing[found] == term
                missing[found] = term
                values[term] = 0.0
                found += 1
        if not is_same or found != size:
            size = found
            _invert(precision, missing, size, work, covariance)
        for row in range(size):
            pull[row] = _dot(precision[missing[row]], values, 0, terms)
        for row in range(size):
            values[missing[row]] = -_dot(covariance[row], pull, 0, size)
            for column in range(size):
                summed[missing[row], missing[column]] += covariance[row, column]
        for row in range(2):
            for column in range(2):
                leading[day, row, column] = covariance[row, column]


@kernel
def correlate(
    noise: NDArray[np.float32], order: Integers, parents: Integers, weights: NDArray[np.float32]
) -> None:
    """Turn independent rows into correlated ones, in place.

    Each row in `order` becomes a weighted sum of its parents, which come before it, and of its own
    noise, whose weight is the last.
    """
    for row in order:
        own, own_weight = noise[row], weights[row, -1]
        for day in range(own.size):
            own[day] *= own_weight
        for rank in range(parents.shape[1]):
            if parents[row, rank] >= 0:
                parent, weight = noise[parents[row, rank]], weights[row, rank]
                for day in range(own.size):
                    own[day] += weight * parent[day]
