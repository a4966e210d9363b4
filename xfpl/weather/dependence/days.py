"""Dates as the dependence models see them, and the layout of normal scores on those dates.

In this folder, *scores* are always normal scores, on (station, variable, day), with NaN where
nothing was observed. The two variables are the day's midpoint and its range.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.types import Floats, Integers

Scores = NDArray[np.float32]

MIDPOINT, RANGE = VARIABLES = 0, 1
# The dependence is constant within each quarter of the year. The first starts on 1 December.
QUARTERS = 4
# Noon on 1 June is right on the start of a quarter, and rounding must not decide its side.
_DECEMBER = 31 / calendar.DAYS_PER_YEAR + 1e-12


class Days(NamedTuple):
    """Distinct days in ascending order, which need not be consecutive."""

    numbers: Integers  # consecutive for consecutive days
    fractions: Floats  # of the year

    @classmethod
    def from_index(cls, index: Any) -> Self:
        """From a pandas or cftime index."""
        return cls(calendar.day_numbers(index), calendar.fraction_of_year(index))

    @property
    def size(self) -> int:
        return self.numbers.size

    @property
    def of_year(self) -> Integers:
        """From 1 to 365, in any calendar."""
        return (self.fractions * calendar.DAYS_PER_YEAR).astype(np.int64) + 1

    @property
    def within_quarter(self) -> Floats:
        """From −1 at the start of each day's quarter to 1 at its end."""
        return 2 * ((self.fractions + _DECEMBER) * QUARTERS % 1) - 1

    def by_quarter(self) -> Iterator[tuple[int, Integers]]:
        """Each quarter that has days, with the positions of those."""
        quarters = ((self.fractions + _DECEMBER) * QUARTERS).astype(int) % QUARTERS
        for quarter in np.unique(quarters):
            yield int(quarter), np.flatnonzero(quarters == quarter)

    def select(self, positions: slice | Integers) -> Self:
        return type(self)(self.numbers[positions], self.fractions[positions])

    def with_all_between(self, margin: int) -> Self:
        """Consecutive days that span these, and so many more at each end."""
        numbers = np.arange(self.numbers[0] - margin, self.numbers[-1] + margin + 1)
        # Years differ in length, so each day is counted from the nearest that is known.
        nearest = np.searchsorted((self.numbers[:-1] + self.numbers[1:]) / 2, numbers)
        since = (numbers - self.numbers[nearest]) / calendar.DAYS_PER_YEAR
        return type(self)(numbers, (self.fractions[nearest] + since) % 1)

    def shifted(self, lag: int) -> Integers:
        """The position of the day that is `lag` days after each, or −1 if that is absent."""
        found = np.searchsorted(self.numbers, self.numbers + lag).clip(max=self.size - 1)
        return np.where(self.numbers[found] == self.numbers + lag, found, -1)

    def widen(self, span: slice) -> slice:
        """A run of positions with the day before and the day after it, unless those are absent."""
        first, last = self.numbers[span][[0, -1]]
        return slice(*np.searchsorted(self.numbers, [first - 1, last + 2]).tolist())

    def blocks(self, length: int) -> list[slice]:
        """Cut the days into runs that span at most `length` days each."""
        starts = np.unique((self.numbers - self.numbers[0]) // length, return_index=True)[1]
        return [slice(a, b) for a, b in zip(starts, [*starts[1:], self.size], strict=True)]
