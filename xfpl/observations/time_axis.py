"""What a time axis says beyond its stamps: its bounds and its time zone."""

import datetime
import re
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import calendar
from xfpl.core.calendar import DAY
from xfpl.core.errors import InputError, warn
from xfpl.core.types import Data, Integers

# Coordinates that carry time bounds through joins: the seconds from each stamp to the start of
# its interval, and to the end.
BOUNDS = ("xfpl_interval_start", "xfpl_interval_end")

Bounds = tuple[Integers, Integers]

# A day that is observed an hour or two late is still a day.
_LONGEST_DAY = 30 * calendar.HOUR
# Resampling keeps the bounds of one of the original steps, which are at most this long.
_LONGEST_LEFTOVER = 3 * calendar.HOUR

_ZONE = re.compile(r"since.*[ T]\d+:[\d:.]+\s*(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?\s*$")


def zone_offset(time: xr.DataArray) -> int:
    """The seconds by which the data's own clock is ahead of the stamps that xarray shows.

    xarray turns "hours since 2000-01-01 00:00 +10:00" into UTC, and so moves midnight to the day
    before. Summer time is left out, as at weather stations.
    """
    if getattr(time.dtype, "tz", None) is not None:
        first = time.to_index().min()
        return int((first.utcoffset() - (first.dst() or datetime.timedelta())).total_seconds())
    match = _ZONE.search(str(time.encoding.get("units", "")))
    if match is None:
        return 0
    sign, hours, minutes = match.groups("0")
    return int(f"{sign}1") * (int(hours) * calendar.HOUR + int(minutes) * 60)


def shift(index: Any, seconds: Any) -> Any:
    """The stamps of a pandas or cftime index, later by a number of seconds or by one for each."""
    if not np.any(seconds):
        return index
    steps = pd.to_timedelta(np.broadcast_to(seconds, len(index)), "s")
    if isinstance(index, xr.CFTimeIndex):
        return xr.CFTimeIndex(np.asarray(index) + steps.to_pytimedelta(), name=index.name)
    return (index + steps).rename(index.name)


def as_index(stamps: Any) -> Any:
    """Dates of any calendar as an index."""
    stamps = np.atleast_1d(stamps)
    return pd.DatetimeIndex(stamps) if stamps.dtype.kind == "M" else xr.CFTimeIndex(stamps)


def bounds_of(data: xr.Dataset, time: xr.DataArray) -> Bounds | None:
    """The seconds from each stamp to the start and to the end of its interval, if declared."""
    name = bounds_name(time.variable)
    if name not in data.variables or not time.size:
        return None
    bounds = data.variables[name]
    is_usable = set(time.dims) < set(bounds.dims) and bounds.size == 2 * time.size
    if not is_usable or bounds.dtype.kind != time.dtype.kind:
        return None
    pairs = bounds.transpose(*time.dims, ...).values.reshape(-1, 2)
    stamps = time.values.ravel()
    is_known = pd.notna(stamps) & pd.notna(pairs).all(axis=1)
    offsets = np.zeros(pairs.shape, np.int64)
    for side in (0, 1):
        edge, stamp = (calendar.seconds(as_index(x[is_known])) for x in (pairs[:, side], stamps))
        offsets[is_known, side] = edge - stamp
    starts, ends = offsets.min(axis=1), offsets.max(axis=1)
    # Bounds that miss their own stamps by over a day were left behind when the stamps changed.
    is_stale = (starts > DAY).any() or (ends < -DAY).any()
    # A day from 18:00 keeps the date that xfpl gave it, though most of it lies in the next.
    is_own = is_known.all() and np.array_equal((starts, ends), stated_bounds(data, time))
    return None if is_stale or is_own or (starts == ends).all() else (starts, ends)


def stated_bounds(data: xr.Dataset, time: xr.DataArray) -> Any:
    """The `Bounds` of days that start at the attribute ``day_starts``, or None without it."""
    hour = 0 if str(data.attrs.get("day_starts")) == "solar" else data.attrs.get("day_starts")
    if not isinstance(hour, Real) or calendar.usual_step(times := _on_own_clock(time)) != DAY:
        return None
    starts = round(float(hour) * calendar.HOUR) - times % DAY
    return starts, starts + DAY


def find_day_starts(data: xr.Dataset, time: xr.DataArray, bounds: Bounds | None) -> dict[str, Any]:
    """The attribute ``day_starts`` of daily data, unless their days start at different hours."""
    if bounds is None or are_sub_daily(bounds):
        return {"day_starts": data.attrs["day_starts"]} if stated_bounds(data, time) else {}
    times = _on_own_clock(time)
    midnights = (times + seconds_to_covered_day(bounds)) // DAY * DAY
    first, *others = np.unique(times + bounds[0] - midnights) / calendar.HOUR
    return {} if others else {"day_starts": float(first)}


def _on_own_clock(time: xr.DataArray) -> Integers:
    return calendar.seconds(as_index(time.values.ravel())) + zone_offset(time)


def with_bounds(data: xr.Dataset, bounds: Bounds | None, dim: Hashable = "time") -> xr.Dataset:
    """The data with their bounds, if there are any, as the coordinates `BOUNDS`."""
    if bounds is None:
        return data
    return data.assign_coords({name: (dim, x) for name, x in zip(BOUNDS, bounds, strict=True)})


def are_sub_daily(bounds: Bounds | None) -> bool:
    """Whether the intervals are usually shorter than a day."""
    return bounds is not None and _usual_length(bounds) < calendar.LONGEST_SUB_DAILY_STEP


def seconds_to_covered_day(bounds: Bounds | None) -> Integers | int:
    """How far to move the stamps of daily values, to put each in the day that it mostly covers."""
    if bounds is None:
        return 0
    length, hours = _usual_length(bounds), f"{_usual_length(bounds) / calendar.HOUR:g} h"
    if length <= _LONGEST_LEFTOVER:
        warn(
            f"the time bounds say that each daily value covers only {hours}; they are taken to "
            "be left over from resampling, but if they are true, the daily range is understated"
        )
        return 0
    if are_sub_daily(bounds):
        raise InputError(
            f"the time bounds say that each value covers {hours}, which is not a whole day; use "
            "daily extremes, or those of all intervals of each day together with day_starts"
        )
    if length > _LONGEST_DAY:
        raise InputError(
            f"the time bounds say that each value covers {length / DAY:g} days, as weekly "
            "or monthly values do, which says nothing of single days; use daily temperatures"
        )
    starts, ends = bounds
    # From noon to noon, a day keeps the date on which it starts.
    return np.where(starts < ends, (starts + ends) // 2 - 1, 0)


def on_covered_days(data: Data, dim: Hashable) -> Data:
    """Daily data in memory, on the dates that their bounds and their time zone give them."""
    index = data.indexes.get(dim)
    if not calendar.is_dated(data, dim) or getattr(index, "tz", None) is not None:
        return data
    seconds: Integers | int = zone_offset(data[dim])
    name = bounds_name(data[dim].variable)
    if isinstance(data, xr.Dataset) and name in data.variables and pd.notna(index).all():
        times = calendar.seconds(index)
        # Daily stamps at noon are plain enough, so lazy bounds are not read for them.
        is_plain = (times % DAY == DAY // 2).all() and (calendar.usual_step(times) == DAY)
        if not calendar.is_sub_daily(index) and not (is_plain and data[name].chunks):
            bounds = bounds_of(data, data[dim])
            data = data.assign_attrs(find_day_starts(data, data[dim], bounds))
            seconds = seconds + seconds_to_covered_day(bounds)
    moved = shift(index, seconds)
    if moved is index or (calendar.day_numbers(moved) == calendar.day_numbers(index)).all():
        return data
    return data.assign_coords({dim: moved if calendar.is_sub_daily(index) else moved.floor("D")})


def without_bounds_and_zone(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """For data that are `on_covered_days`, so that their dates are never moved a second time."""
    time = data.variables[dim].copy(deep=False)
    time.attrs.pop("bounds", None)
    time.encoding.pop("bounds", None)
    if zone_offset(data[dim]):
        time.encoding.pop("units", None)
    return data.assign_coords({dim: time})


def _usual_length(bounds: Bounds) -> float:
    starts, ends = bounds
    return float(np.median((ends - starts)[starts < ends]))


def bounds_name(time: xr.Variable) -> str:
    """The name of the variable with a time's bounds; empty if it has none."""
    return str(time.attrs.get("bounds") or time.encoding.get("bounds") or "")
