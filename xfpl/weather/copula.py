"""From daily values to normal scores and back, in any calendar.

A day's *normal score* is the standard normal quantile at the level that the day has in its own
place and time of the year. Arrays are on (place, day). `days` are the days of the year, from 1 to
365, that `calendar.day_of_year` gives for the dates of any calendar.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.types import Floats, Integers
from xfpl.weather.kernels import score_tables
from xfpl.weather.kernels.harmonics import evaluate_cycle
from xfpl.weather.kernels.score_tables import Blend, DailyTables

WINDOWS = 12
# The day of the year in the middle of each window, which is about the middle of a month.
WINDOW_CENTRES = (np.arange(WINDOWS) + 0.5) * DAYS_PER_YEAR / WINDOWS + 0.5
# The nearest window to each of the 365 days.
WINDOW_OF_DAY = np.arange(DAYS_PER_YEAR) * WINDOWS // DAYS_PER_YEAR
# The least range, as a share of the mean range. The FPL is only sure to be positive above 10⁻⁴.
_LEAST_SHARE = 1e-3


class Margin(NamedTuple):
    """The distribution of one variable through the year, at some places.

    A day is ``centre + scale * Y``. The centre and the logarithm of the scale are harmonic cycles
    on (place, term). Y follows the FPL, whose parameters are on (place, window, parameter).
    """

    centre: Floats
    log_scale: Floats
    fpl: Floats
    positive: bool

    def on_days(self, days: Integers) -> "DailyMargin":
        """Prepare for these days. Keep the result to convert several arrays on the same days."""
        distinct, windows, blend = blend_windows(days)
        tables = score_tables.tabulate(self.fpl[:, windows])
        if self.positive:
            np.maximum(tables, _LEAST_SHARE, out=tables)
        centre = evaluate_cycle(self.centre, distinct)
        scale = np.exp(evaluate_cycle(self.log_scale, distinct))
        return DailyMargin(DailyTables(tables, centre, scale, blend))

    def to_scores(self, values: Floats, days: Integers) -> Floats:
        """The normal score of each value, within ±4. A missing value stays missing."""
        return self.on_days(days).to_scores(values)

    def from_scores(self, scores: Floats, days: Integers) -> Floats:
        """The value at each normal score. Scores beyond ±4 count as ±4."""
        return self.on_days(days).from_scores(scores)


class DailyMargin(NamedTuple):
    """A `Margin` on given days. Its arguments broadcast to (place, day)."""

    tables: DailyTables

    @property
    def centre(self) -> Floats:
        """On (place, day): the mean midpoint, or zero for the range."""
        return self.tables.centre.take(self.tables.blend.slot_of_day, axis=1)

    @property
    def scale(self) -> Floats:
        """On (place, day): the standard deviation of the midpoint, or the mean range."""
        return self.tables.scale.take(self.tables.blend.slot_of_day, axis=1)

    def to_scores(self, values: Floats) -> Floats:
        """The normal score of each value, within ±4. A missing value stays missing."""
        return self._read(score_tables.read_scores, values)

    def from_scores(self, scores: Floats | float) -> Floats:
        """The value at each normal score. Scores beyond ±4 count as ±4."""
        return self._read(score_tables.read_values, scores)

    def _read(self, kernel: Callable[..., None], given: Floats | float) -> Floats:
        out = np.empty((len(self.tables.centre), self.tables.blend.slot_of_day.size))
        # One layout for every call, so that the kernel is compiled only once.
        out[...] = given
        kernel(out, self.tables, out)
        return out


def blend_windows(days: Integers) -> tuple[Integers, Integers, Blend]:
    """The distinct days, the windows that they need, and where they lie between those windows."""
    is_used = np.bincount(days, minlength=DAYS_PER_YEAR + 1) > 0
    distinct, slot_of_day = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[days]
    position = (distinct - WINDOW_CENTRES[0]) * WINDOWS / DAYS_PER_YEAR
    earlier = np.floor(position).astype(np.int64)
    windows, pairs = np.unique(np.array([earlier, earlier + 1]) % WINDOWS, return_inverse=True)
    return distinct, windows, Blend(slot_of_day, pairs[0], pairs[1], position - earlier)


def remove_correlation(midpoint_scores: Floats, range_scores: Floats, rho: Floats) -> Floats:
    """The part of the range's score that is independent of the midpoint's, as a normal score."""
    return (range_scores - rho * midpoint_scores) / np.sqrt(1 - rho * rho)


def add_correlation(midpoint_scores: Floats, independent: Floats, rho: Floats) -> Floats:
    """The range's score, with the correlation `rho`. It undoes `remove_correlation`."""
    return rho * midpoint_scores + np.sqrt(1 - rho * rho) * independent
