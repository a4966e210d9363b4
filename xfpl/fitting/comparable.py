"""Make the years of a record comparable, so that only the climate can look like a change.

**Rounding.** Readings in whole degrees vary more than readings in tenths, and their quantiles stick
to whole numbers. So each value is moved within a window, which is as wide as the coarsest step of
the record. In a finer year it is wider still, by as much as gives all years the same noise. A
second move, alike in all years, smooths what is left of the steps.

**Gaps.** A station that first reported only in summer, or only early in each month, would show its
annual cycle as a change. Where gaps would do that, a year with large gaps is left out. One with
small gaps is shifted by as much as its dates foretell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.fitting.kernels import uneven_years
from xfpl.fitting.seasonal import group_positions
from xfpl.observations.settled import DailySeries, ScreeningRules

# Steps differ if one is so many times the other. A degree Celsius is 1.8 degrees Fahrenheit.
_OTHER_STEP = 1.7
# Their multiples fill a window more evenly than random numbers do.
_IRRATIONALS = np.array([(5**0.5 - 1) / 2, 2**0.5])
# A year is counted if it has this share of the days of the fullest year.
_LEAST_SHARE_OF_DAYS = 0.25
# Errors are judged year by year, so a level needs one value a year beyond it, within these limits.
_FEWEST_BEYOND, _ENOUGH_BEYOND = 10, 25


class SeasonSample(NamedTuple):
    """The days that can be used of one series in one season, in the order of their years."""

    positions: Integers
    values: Floats
    ordered: Floats  # the same values in increasing order
    counts: Integers  # of each year


@dataclass(frozen=True)
class DayIndex:
    """The days of one record, or of several laid end to end.

    Years are numbered through all records. Each record starts a year early, for its first winter.
    """

    days_of_seasons: list[Integers]  # each on (position, year and pentad; day)
    days_of_years: Integers  # on (year, day), padded with −1
    years: Integers  # of each day
    shifts: Floats  # two for each day, from −½ to ½
    record_of_year: Integers

    @classmethod
    def from_series(cls, records: Sequence[DailySeries], seasons: Seasons) -> Self:
        """The records must have dates."""
        keys, years, season_years, spans = [], [], [], [0]
        for series in records:
            keys.append(calendar.date_keys(calendar.dates(series.screened, series.dim)))
            own = keys[-1] // 10_000
            offset = sum(spans) + 1 - (own.min() if own.size else 0)
            numbers = seasons.years(series.screened, series.dim) + offset
            season_years.append(
                np.where(seasons.membership(series.screened, series.dim), numbers, -1)
            )
            years.append(own + offset)
            spans.append(int(np.ptp(own)) + 2 if own.size else 1)
        key, year = np.concatenate(keys), np.concatenate(years)
        month, day = key // 100 % 100 - 1, key % 100 - 1
        pentads, days_of_seasons = 6 * month + np.minimum(day // 5, 5), []
        for numbers in np.concatenate(season_years, axis=1):
            positions = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
            days_of_seasons.append(np.array([positions, numbers[positions], pentads[positions]]))
        padded = group_positions(year, sum(spans))
        shifts = _IRRATIONALS[:, None] * (372 * (key // 10_000) + 31 * month + day) % 1 - 0.5
        return cls(days_of_seasons, padded, year, shifts, np.repeat(range(len(records)), spans[1:]))

    def even_out_rounding(self, rows: NDArray[Any], rules: ScreeningRules, always: bool) -> Floats:
        """The usable values, moved within their windows: `always`, or where the step changes."""
        values = screening.blank_unusable(rows, rules.positive).astype(float, "C", copy=False)
        readings = 2 if rules.is_range else 1  # each adds its own rounding error
        for row in values:
            by_year = np.append(row, np.nan).astype(np.float32).take(self.days_of_years)
            steps = uneven_years.find_steps(np.sort(by_year).astype(float))
            known = np.sort(steps[~np.isnan(steps)])
            # One odd year, such as that of a stuck instrument, says nothing of the record.
            finest, coarsest = known[[1, -2]] if known.size > 2 else (0, 0)
            if coarsest > _OTHER_STEP * finest:
                own = np.fmin(steps, coarsest)
                widths = np.sqrt(coarsest**2 + readings * (coarsest**2 - own**2))
                row += widths[self.years] * self.shifts[0] + coarsest * self.shifts[1]
            elif always:
                row += finest * self.shifts[0]
        return values

    def sample(
        self, values: Floats, axis: Floats, noise: float
    ) -> tuple[NDArray[np.int8], list[tuple[tuple[int, int], SeasonSample]]]:
        """The status on (row, season), and the `SeasonSample` at each good one.

        The evened `values` are to be compared along `axis`, which has a number for each year.
        """
        status, samples = np.empty((len(values), len(self.days_of_seasons)), np.int8), []
        for season, (positions, years, pentads) in enumerate(self.days_of_seasons):
            of_season = values.take(positions, axis=1)
            ordered, sizes = estimator.sort_usable(of_season, positive=False)
            status[:, season] = estimator.triage(ordered, sizes, 1, noise)
            for row in np.flatnonzero(status[:, season] == Status.GOOD).tolist():
                days, y, in_order = positions, of_season[row], ordered[row, : sizes[row]]
                evened, counts = uneven_years.even_out_gaps(y, in_order, years, pentads, axis)
                if evened is not y or in_order.size < y.size:
                    used = ~np.isnan(evened)
                    in_order = in_order if evened is y else np.sort(evened[used])
                    days, y = days[used], evened[used]
                samples.append(((row, season), SeasonSample(days, y, in_order, counts)))
        return status, samples


def count_years(counts: Integers) -> int:
    """How many of the years with these counts of days are full enough to count."""
    return int(np.count_nonzero(counts >= max(_LEAST_SHARE_OF_DAYS * counts.max(), 1)))


def has_enough_beyond(levels: Floats, count: int, years: int) -> NDArray[np.bool_]:
    """Which levels have so many of the `count` values on their far side that an interval holds."""
    needed = min(max(years, _FEWEST_BEYOND), _ENOUGH_BEYOND)
    return count * np.minimum(levels, 1 - levels) >= needed
