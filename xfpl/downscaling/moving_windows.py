"""Windows of years that move along a run, so that its climate may change with no seam."""

import math
from typing import Any, NamedTuple

import numpy as np

from xfpl.core import calendar
from xfpl.core.types import Floats, Integers

WINDOW_YEARS = 30
# A shorter window would take the swings from year to year for climate change.
SHORTEST_WINDOW = 10

# A new window starts after at most this share of a window's length.
_STRIDE = 1 / 3
# Years without a day that separate two time slices, such as 1981–2010 and 2071–2100.
_LONGEST_GAP = 5


class YearWindow(NamedTuple):
    """The days that one climate is fitted to, and the days that it is used for."""

    fitted: Integers  # positions along time
    used: Integers  # some of those
    weights: Floats  # of the days that it is used for; a day's weights add up to one


def decimal_years(dates: Any) -> Floats:
    """Each date as its year plus the fraction of that year."""
    return np.asarray(dates.year) + calendar.fraction_of_year(dates)


def plan_windows(years: Floats, length: int) -> list[YearWindow]:
    """Windows of `length` years. A day between the centres of two windows blends them linearly."""
    whole = np.unique(np.floor(years))
    windows = []
    for stretch in np.split(whole, np.flatnonzero(np.diff(whole) > _LONGEST_GAP) + 1):
        days = np.flatnonzero((years >= stretch[0]) & (years < stretch[-1] + 1))
        times = years[days]
        # A few months more than the length are not worth a second window.
        spare = np.ptp(times) - length if np.ptp(times) > length + 0.5 else 0
        count = math.ceil(spare / (length * _STRIDE)) + 1
        centres = times.min() + length / 2 + np.linspace(0, spare, count)
        for centre, is_this in zip(centres, np.eye(count), strict=True):
            weights = np.interp(times, centres, is_this)
            is_used = weights > 0
            fitted = days[is_used | (abs(times - centre) <= length / 2)]
            windows.append(YearWindow(fitted, days[is_used], weights[is_used]))
    return [window for window in windows if window.used.size]


def restrict_windows(
    windows: list[YearWindow], wanted: Integers
) -> tuple[list[YearWindow], Integers]:
    """The windows that the wanted days need, and the days that must be read for them.

    Positions in the new windows count along the days that are read.
    """
    needed = [window for window in windows if np.isin(window.used, wanted).any()]
    read = np.unique(np.concatenate([window.fitted for window in needed]))
    moved = [
        YearWindow(np.searchsorted(read, fitted), np.searchsorted(read, used), weights)
        for fitted, used, weights in needed
    ]
    return moved, read
