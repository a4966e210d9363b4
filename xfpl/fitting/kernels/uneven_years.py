"""How the years of one series differ in their rounding and in their gaps."""

import numpy as np

from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats, Integers
from xfpl.fitting.kernels.sorted_samples import find_rounding_step, quantiles_of_sorted

# Fewer values do not show their rounding.
_FEWEST_VALUES = 25
# A step below this share of a year's spread counts as none.
_FINEST = 1e-3
# Each month has six runs of five days, of which the last takes what is left.
_PENTADS = 72
_QUARTILES = np.array([0.25, 0.5, 0.75])
# Gaps alone may move the share of days below a quartile by so much over the whole record. If they
# would move it more, the years are left out in which they move it by over the second figure.
_MOST_DRIFT_BY_GAPS, _MOST_SHIFT_BY_GAPS = 0.02, 0.04


@kernel
def find_steps(by_year: Floats) -> Floats:
    """The rounding step of each year, or NaN. A year's values are in order, with its NaNs last."""
    steps = np.full(len(by_year), np.nan)
    for year in range(len(by_year)):
        count = by_year.shape[1]
        while count and np.isnan(by_year[year, count - 1]):
            count -= 1
        if count >= _FEWEST_VALUES:
            step = find_rounding_step(by_year[year, :count], False)
            steps[year] = step * (step > _FINEST * (by_year[year, count - 1] - by_year[year, 0]))
    return steps


def even_out_gaps(
    y: Floats, ordered: Floats, years: Integers, pentads: Integers, axis: Floats
) -> tuple[Floats, Integers]:
    """The values to use, with NaN for others, and how many each year has.

    They are the given ones, unless gaps would feign a change along `axis`. `ordered` has the values
    without their gaps, in increasing order.
    """
    counts, expected = _foretell(y, ordered, years, pentads, axis.size)
    if not _drift(expected, counts, axis) > _MOST_DRIFT_BY_GAPS:
        return y, counts
    departures = expected - expected[counts.argmax()]
    is_even = (abs(departures[:, :3]) <= _MOST_SHIFT_BY_GAPS).all(axis=1)
    return y - np.where(is_even, departures[:, 3], np.nan)[years], counts * is_even


@kernel
def _foretell(
    y: Floats, ordered: Floats, years: Integers, pentads: Integers, span: int
) -> tuple[Integers, Floats]:
    """Each year's number of days, and what their dates alone foretell.

    The columns are the shares of the days below the three quartiles, and their mean.
    """
    quartiles = quantiles_of_sorted(ordered, _QUARTILES)
    days, sums = np.zeros((_PENTADS, span), np.int64), np.zeros((_PENTADS, 4))
    for day in range(y.size):
        if not np.isnan(y[day]):
            days[pentads[day], years[day]] += 1
            for index in range(4):
                sums[pentads[day], index] += y[day] <= quartiles[index] if index < 3 else y[day]
    counts, expected = np.zeros(span, np.int64), np.zeros((span, 4))
    for pentad in range(_PENTADS):
        total = days[pentad].sum()
        for year in range(span if total else 0):
            counts[year] += days[pentad, year]
            for index in range(4):
                expected[year, index] += sums[pentad, index] * (days[pentad, year] / total)
    for year in range(span):
        for index in range(4):
            expected[year, index] /= counts[year]
    return counts, expected


@kernel
def _drift(expected: Floats, counts: Integers, axis: Floats) -> float:
    """The most that a least-squares line through the `expected` shares moves over the record."""
    total = moment = squares = 0.0
    lowest, highest, rises = np.inf, -np.inf, np.zeros(3)
    for year in range(axis.size):
        total, moment = total + counts[year], moment + counts[year] * axis[year]
    for year in range(axis.size):
        if counts[year]:
            centred = axis[year] - moment / total
            lowest, highest = min(lowest, centred), max(highest, centred)
            squares += counts[year] * centred**2
            for index in range(3):
                rises[index] += counts[year] * centred * expected[year, index]
    return max(abs(rises[0]), abs(rises[1]), abs(rises[2])) * (highest - lowest) / squares
