"""Summarise the readings of each day, and measure how well they cover it.

Times are whole seconds. A day is treated as a circle: the gap after its last reading continues
before its first. So a day's verdict needs no other day, and any block of days gives the same one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core.types import Floats, Integers

DAY = 86_400
# `gap` is the longest time, in seconds, that no reading and no interval covers.
FIELDS = ("lowest", "highest", "mean", "count", "gap")


class Clock(NamedTuple):
    """When each reading was taken, in order, and how many seconds before then it covers."""

    times: Integers
    lengths: Integers


def summarise_days(
    values: NDArray[Any], clock: Clock, starts: Floats, days: Integers
) -> NDArray[Any]:
    """The `FIELDS` on (field, day, ...) of `values` on (time, ...).

    At each place, day `d` begins ``d * DAY + starts`` seconds after the origin of the clock.
    """
    columns = values.reshape(len(values), starts.size)
    result = np.full((len(FIELDS), len(days), starts.size), np.nan, values.dtype)
    result[FIELDS.index("count")] = 0
    if len(values):
        rounded = _first_reading_after(starts.ravel(), clock.times)
        for start in np.unique(rounded[~np.isnan(rounded)]):
            chosen = rounded == start
            places = slice(None) if chosen.all() else chosen
            result[..., places] = _summarise(columns[:, places], clock, days * DAY + int(start))
    return result.reshape(*result.shape[:2], *values.shape[1:])


def _first_reading_after(starts: Floats, times: Integers) -> Floats:
    """Places whose days begin between the same two readings get one start, and share the work."""
    phases = np.unique(times % DAY)
    phases = np.append(phases, phases[0] + DAY)
    whole_days, rest = np.divmod(starts, DAY)
    return whole_days * DAY + phases[np.searchsorted(phases, np.nan_to_num(rest))]


def _summarise(values: NDArray[Any], clock: Clock, beginnings: Integers) -> NDArray[Any]:
    first, stop = np.searchsorted(clock.times, [beginnings, beginnings + DAY])
    slots = first + np.arange(max((stop - first).max(), 1))[:, None]
    is_in_day = slots < stop
    slots = np.minimum(slots, len(values) - 1)
    readings = values[slots]  # on (slot, day, place)
    readings[~is_in_day] = np.nan
    is_missing = np.isnan(readings)
    lowest, highest = np.fmin.reduce(readings), np.fmax.reduce(readings)
    total = np.zeros(lowest.shape)
    for row, absent in zip(readings, is_missing, strict=True):
        np.add(total, row, out=total, where=~absent)

    # Most places have every reading or none, so one pattern of gaps serves them all.
    times, lengths = (clock.times[slots] - beginnings)[..., None], clock.lengths[slots][..., None]
    count, gap = (np.empty(lowest.shape) for _ in range(2))
    count[:], gap[:] = _coverage(is_in_day[..., None], times, lengths)
    is_empty = np.isnan(lowest)
    is_gappy = ((is_missing & is_in_day[..., None]).any(axis=0) & ~is_empty).any(axis=0)
    if is_gappy.any():
        count[:, is_gappy], gap[:, is_gappy] = _coverage(~is_missing[..., is_gappy], times, lengths)
    count[is_empty], gap[is_empty] = 0, DAY
    mean = np.where(is_empty, np.nan, total / np.maximum(count, 1))
    return np.stack([lowest, highest, mean, count, gap], dtype=values.dtype)


def _coverage(
    is_present: NDArray[np.bool_], times: Integers, lengths: Integers
) -> tuple[Integers, Integers]:
    """The number of readings and the longest gap. The first axis counts a day's readings."""
    previous = np.zeros(is_present.shape[1:], np.int64)
    for present, time in zip(is_present, times, strict=True):
        np.copyto(previous, time - DAY, where=present)
    gap = np.zeros_like(previous)
    for present, time, length in zip(is_present, times, lengths, strict=True):
        np.maximum(gap, time - length - previous, out=gap, where=present)
        np.copyto(previous, time, where=present)
    return is_present.sum(axis=0), gap
