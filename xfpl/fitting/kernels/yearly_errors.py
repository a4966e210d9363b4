"""The uncertainty of a trend, from the errors of single years.

To first order, the error of a slope is Σ cₖ·eₖ over the years k. Here eₖ is the year's mean score
divided by the density, and cₖ its weight in a least-squares line. Days of one year may depend on
each other in any way, since only their mean enters. Between years the model is

    cov(eⱼ, eₖ) = σ² · ρ^|j − k| / √(nⱼ·nₖ),

where nₖ is the year's number of days. A few decades hardly determine ρ, and plugging in an estimate
gives intervals that are too narrow. So each ρ on a grid is weighed by its restricted likelihood,
and the log of the slope's variance is averaged over the grid.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import inlined, reduction
from xfpl.core.types import Floats, Integers
from xfpl.fitting.kernels.smoothed_regression import choose_window
from xfpl.fitting.kernels.sorted_samples import quantiles_of_sorted

# All are equally likely before the data are seen. Without the negative ones, the intervals of
# independent years would be too wide.
_PERSISTENCES = np.linspace(-0.5, 0.9, 8)
# The doubt about ρ lowers the degrees of freedom. A record with so few of them is wide already, and
# counts only half of it. This was set so that simulated intervals cover as often as they claim.
_FEW_DEGREES = 6
# Stands in for a sum of squares of zero, which a series that repeats itself each year has.
_TINY = 1e-300


@reduction
def sum_errors_by_year(
    residuals: NDArray[Any], ordered: NDArray[Any], counts: Integers, level: float, step: float
) -> Floats:
    """nₖ·eₖ, from the residuals in the order of their years, and in increasing order.

    Each value stands for the whole `step` to which it was rounded.
    """
    low, _, high = quantiles_of_sorted(ordered, choose_window(level, residuals.size))
    width, per_step = max(high - low, step), 1 / step
    sums, in_window, first = np.empty(counts.size), 0.0, 0
    for year, count in enumerate(counts):
        of_year, total = residuals[first : first + count], 0.0
        for day in range(count):
            in_window += _as_share(((width + step) / 2 - abs(of_year[day])) * per_step)
            total += level - _as_share(0.5 - of_year[day] * per_step)
        sums[year], first = total, first + count
    return sums * (width * residuals.size / max(in_window, 1.0))  # divided by the density


@inlined
def _as_share(x: float) -> float:
    return 0.0 if x < 0 else 1.0 if x > 1 else x


def standard_errors(totals: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The standard error of each slope per year, and its degrees of freedom.

    The arguments, nₖ·eₖ and nₖ, are on (year, slope), for consecutive years. A year without data
    has a count of zero.
    """
    years, roots = np.arange(len(counts), dtype=float)[:, None], np.sqrt(counts)
    # Whole numbers add up exactly, so the centre does not depend on the other slopes in the batch.
    years = years - (years * counts).sum(axis=0) / counts.sum(axis=0)
    columns = np.stack([roots, roots * years, totals / roots.clip(1)], axis=1)
    freedom = np.count_nonzero(counts, axis=0)[:, None] - 2

    log_determinant, squares = _regress_with_persistence(columns)
    log_likelihood = -(log_determinant + freedom * np.log(squares)) / 2
    weights = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    log_variance = np.log(squares / freedom * _variance_of_slope(roots * years))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * log_variance).sum(axis=1)
    doubt = (weights * (log_variance - mean[:, None]) ** 2).sum(axis=1)
    doubt *= freedom[:, 0] / (freedom[:, 0] + _FEW_DEGREES)
    # The log of a variance with ν degrees of freedom has a variance of about 2 / ν.
    return np.exp(mean / 2), 2 / (2 / freedom[:, 0] + doubt)


def _regress_with_persistence(columns: Floats) -> tuple[Floats, Floats]:
    """On (slope, ρ): the likelihood's log-determinants, and the sum of squares about a line.

    `columns` are the constant, the year and the error, on (year, column, slope). From each is taken
    what the last year with data foretells, which leaves independent errors.
    """
    shape = columns.shape[-1], _PERSISTENCES.size
    foretold, variance = np.zeros((3, *shape)), np.ones(shape)
    products, log_determinant = np.zeros((3, 3, *shape)), np.zeros(shape)
    for year in columns[..., None]:
        has_data, surprise = year[0] > 0, year - foretold
        products += has_data / variance * surprise * surprise[:, None]
        log_determinant += has_data * np.log(variance)
        foretold = _PERSISTENCES * np.where(has_data, year, foretold)
        variance = 1 - _PERSISTENCES**2 * np.where(has_data, 1, 1 - variance)
    for _ in ("constant", "year"):  # each step of the elimination regresses one of them out
        log_determinant += np.log(products[0, 0])
        products = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / products[0, 0]
    return log_determinant, np.maximum(products[0, 0], _TINY)


def _variance_of_slope(influences: Floats) -> Floats:
    """On (slope, ρ): the variance of Σ cₖ·eₖ if σ is one, given √nₖ times the centred year."""
    earlier = total = np.zeros((influences.shape[1], _PERSISTENCES.size))
    squares = np.zeros((influences.shape[1], 1))
    for influence in influences[..., None]:
        total = total + influence * (influence + 2 * earlier)
        earlier = _PERSISTENCES * (earlier + influence)
        squares += influence**2
    return total / squares**2
