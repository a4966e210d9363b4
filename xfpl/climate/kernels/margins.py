"""From daily values to normal scores and back, in any calendar.

A day's *normal score* is the standard normal quantile at the level that the day has in its own
place and time of the year. A *window* here is one of twelve parts of the year, each with its own
distribution. Arrays are on (place, day). `days` are the days of the year, from 1 to 365, that
`calendar.day_of_year` gives for the dates of any calendar.

Each window's quantiles are tabulated at evenly spaced normal scores, and so are quick to read in
both directions. On each day, the tables of the two nearest windows are blended linearly.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats, Integers
from xfpl.distribution.fast_math import power_and_box_cox

WINDOWS = 12
# The day of the year in the middle of each window, which is about the middle of a month.
WINDOW_CENTRES = (np.arange(WINDOWS) + 0.5) * DAYS_PER_YEAR / WINDOWS + 0.5
# The nearest window to each of the 365 days.
WINDOW_OF_DAY = np.arange(DAYS_PER_YEAR) * WINDOWS // DAYS_PER_YEAR

# A day is never rarer than about one in 30,000.
_LARGEST_SCORE = 4.0
_SCORES = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, 41)
_INTERVALS, _STRIDE = _SCORES.size - 1, 5
_SCORE_STEP = 2 * _LARGEST_SCORE / _INTERVALS
# The levels of the table, and then the quartiles, from which the FPL takes its median and scale.
_LEVELS = np.append(special.ndtr(_SCORES), [0.25, 0.5, 0.75])
_LOG_LEVELS = np.array([np.log(_LEVELS), np.log1p(-_LEVELS)])


class _Blend(NamedTuple):
    """Where some days lie between the windows. Days at one time of the year share a *slot*."""

    slot_of_day: Integers
    earlier: Integers  # for each slot, the window before it
    later: Integers
    weight: Floats  # for each slot, the share of the later window


class _DailyTables(NamedTuple):
    """All that is needed to read the quantiles of some places on some days."""

    tables: Floats
    centre: Floats  # on (place, slot)
    scale: Floats
    blend: _Blend


class Margin:
    """The distribution of one variable at some places on some days.

    A day is ``centre + scale * Y``. The centre and the logarithm of the scale are annual cycles on
    (place, term). Y follows the FPL on (place, window, parameter), and is never below `least`.
    """

    def __init__(
        self, centre: Floats, log_scale: Floats, fpl: Floats, days: Integers, least: float = -np.inf
    ) -> None:
        distinct, windows, blend = _blend_windows(days)
        tables = np.maximum(_tabulate(fpl[:, windows]), least)
        scale = evaluate_cycle(log_scale, distinct, np.exp)
        self._daily = _DailyTables(tables, evaluate_cycle(centre, distinct), scale, blend)

    def to_scores(self, values: Floats) -> Floats:
        """The normal score of each value, within ±4. A missing value stays missing."""
        return self._read(_read_scores, values)

    def from_scores(self, scores: Floats | float) -> Floats:
        """The value at each normal score. Those beyond ±4 count as ±4."""
        return self._read(_read_values, scores)

    def slope(self, scores: Floats | float, step: float) -> Floats:
        """The rise of the value for each unit of the normal score, within ±`step` of `scores`."""
        return (self.from_scores(scores + step) - self.from_scores(scores - step)) / (2 * step)

    def _read(self, kernel: Callable[..., None], given: Floats | float) -> Floats:
        out = np.empty((len(self._daily.centre), self._daily.blend.slot_of_day.size))
        # One layout for every call, so that the kernel is compiled only once.
        out[...] = given
        kernel(out, self._daily, out)
        return out


class Margins(NamedTuple):
    """The distributions of the midpoint and of the range, at the same places and days."""

    midpoint: Margin
    range: Margin

    def to_extremes(self, midpoint_scores: Any, range_scores: Any) -> Floats:
        """The minimum and the maximum in °C at these normal scores, on (2, place, day)."""
        midpoints = self.midpoint.from_scores(midpoint_scores)
        halves = self.range.from_scores(range_scores) / 2
        return np.array([midpoints - halves, midpoints + halves])


def between_windows(values: Floats, days: Integers) -> Floats:
    """Values on (..., window), joined by straight lines to give them on (..., day)."""
    _, windows, blend = _blend_windows(days)
    earlier, later = (values[..., windows[side]] for side in (blend.earlier, blend.later))
    return (earlier + blend.weight * (later - earlier)).take(blend.slot_of_day, axis=-1)


def between_knots(tables: Floats, knots: Floats, values: Floats) -> Floats:
    """`np.interp` for each place: of tables on (place, knot), at values on (place, day).

    The knots are evenly spaced. A missing value gets the first entry of its table.
    """
    positions = (values - knots[0]) / (knots[1] - knots[0])
    _read_knots(positions, np.array(tables, float, order="C"))
    return positions


@kernel
def sum_products(one: Floats, other: Floats, windows: Integers, widest: float) -> Floats:
    """The sums of xy, x², y² and 1 on (4, place, window), for scores held within ±`widest`."""
    sums = np.zeros((len(one), WINDOWS, 4))
    for place in range(len(one)):
        for day in range(one.shape[1]):
            if not math.isnan(one[place, day] + other[place, day]):
                x = min(max(one[place, day], -widest), widest)
                y = min(max(other[place, day], -widest), widest)
                for kind, term in enumerate((x * y, x * x, y * y, 1.0)):
                    sums[place, np.uint64(windows[day]), kind] += term
    return sums.transpose(2, 0, 1)


def _blend_windows(days: Integers) -> tuple[Integers, Integers, _Blend]:
    """The distinct days, the windows that they need, and where they lie between those windows."""
    is_used = np.bincount(days, minlength=DAYS_PER_YEAR + 1) > 0
    distinct, slot_of_day = np.flatnonzero(is_used), (np.cumsum(is_used) - 1).take(days)
    position = (distinct - WINDOW_CENTRES[0]) * WINDOWS / DAYS_PER_YEAR
    earlier = np.floor(position).astype(np.int64)
    windows, pairs = np.unique(np.array([earlier, earlier + 1]) % WINDOWS, return_inverse=True)
    return distinct, windows, _Blend(slot_of_day, pairs[0], pairs[1], position - earlier)


def _tabulate(parameters: Floats) -> Floats:
    """The quantiles at `_SCORES` of the FPL parameters that lie along the last axis."""
    rows = np.ascontiguousarray(parameters, dtype=float).reshape(-1, 5)
    tables = np.empty((len(rows), _SCORES.size))
    _fill_tables(rows, _LOG_LEVELS, tables)
    return tables.reshape(*parameters.shape[:-1], _SCORES.size)


@kernel
def _fill_tables(parameters: Floats, log_levels: Floats, tables: Floats) -> None:
    curve = np.empty(log_levels.shape[1])
    for row in range(len(parameters)):
        median, iqr, tail_weight = parameters[row, 0], parameters[row, 1], parameters[row, 2]
        left_shape, right_shape = parameters[row, 3], parameters[row, 4]
        for i in range(curve.size):
            left = power_and_box_cox(log_levels[0, i], left_shape)[1]
            right = power_and_box_cox(log_levels[1, i], right_shape)[1]
            curve[i] = (1 - tail_weight) * left - (1 + tail_weight) * right
        middle, stretch = curve[-2], iqr / (curve[-1] - curve[-3])
        for i in range(tables.shape[1]):
            tables[row, i] = median + stretch * (curve[i] - middle)


@kernel
def _read_knots(positions: Floats, tables: Floats) -> None:
    last = tables.shape[1] - 1
    for place in range(positions.shape[0]):
        for day in range(positions.shape[1]):
            position = min(positions[place, day], last) if positions[place, day] > 0 else 0.0
            entry = min(int(position), last - 1)
            below, above = tables[place, np.uint64(entry)], tables[place, np.uint64(entry + 1)]
            positions[place, day] = below + (position - entry) * (above - below)


@inlined
def _blended(tables: Floats, place: int, blend: _Blend, slot: np.uint64, entry: int) -> float:
    earlier = tables[place, np.uint64(blend.earlier[slot]), np.uint64(entry)]
    later = tables[place, np.uint64(blend.later[slot]), np.uint64(entry)]
    return earlier + blend.weight[slot] * (later - earlier)


@kernel
def _read_values(scores: Floats, daily: _DailyTables, out: Floats) -> None:
    """Fill `out` with the quantile at each normal score on (place, day)."""
    tables, centre, scale, blend = daily
    for place in range(scores.shape[0]):
        for day in range(scores.shape[1]):
            score, slot = scores[place, day], np.uint64(blend.slot_of_day[day])
            if math.isnan(score):
                out[place, day] = math.nan
                continue
            position = min(max((score + _LARGEST_SCORE) / _SCORE_STEP, 0.0), _INTERVALS)
            entry = min(int(position), _INTERVALS - 1)
            below = _blended(tables, place, blend, slot, entry)
            above = _blended(tables, place, blend, slot, entry + 1)
            standard = below + (position - entry) * (above - below)
            out[place, day] = centre[place, slot] + scale[place, slot] * standard


@kernel
def _read_scores(values: Floats, daily: _DailyTables, out: Floats) -> None:
    """Fill `out` with the normal score of each value on (place, day)."""
    tables, centre, scale, blend = daily
    own = np.empty((blend.weight.size, tables.shape[2]))
    for place in range(values.shape[0]):
        for slot in range(len(own)):
            # Read before the loop, which can then be vectorised.
            earlier, later = np.uint64(blend.earlier[slot]), np.uint64(blend.later[slot])
            weight, middle, spread = blend.weight[slot], centre[place, slot], scale[place, slot]
            for entry in range(own.shape[1]):
                first, second = tables[place, earlier, entry], tables[place, later, entry]
                own[slot, entry] = middle + spread * (first + weight * (second - first))
        for day in range(values.shape[1]):
            value, row = values[place, day], np.uint64(blend.slot_of_day[day])
            # Counting in strides and then in steps is quicker than bisection, whose steps wait.
            start = steps = 0
            for trial in range(_STRIDE, _INTERVALS, _STRIDE):
                start += _STRIDE * (own[row, trial] <= value)
            for trial in range(1, _STRIDE):
                steps += own[row, np.uint64(start + trial)] <= value
            entry = start + steps
            below, above = own[row, np.uint64(entry)], own[row, np.uint64(entry + 1)]
            share = (value - below) / (above - below + 1e-300)
            share = 0.0 if share < 0 else 1.0 if share > 1 else share  # NaN stays NaN
            out[place, day] = (entry + share) * _SCORE_STEP - _LARGEST_SCORE
