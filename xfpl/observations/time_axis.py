"""When values hold: by the bounds and the zone of a time axis, and in the output of weather models.

`simplify_time` brings forecasts, ERA5's versions and WRF onto one axis.
"""

import datetime
import re
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import calendar, variables
from xfpl.core.calendar import DAY
from xfpl.core.errors import InputError, listing, warn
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

_WRF_TIMES, _WRF_TERRAIN = ("Times", "XTIME"), "HGT"
_VALID_TIME = "valid_time"
# The dimensions of a forecast, as cfgrib and the Copernicus services name them.
_FORECAST_STARTS = ("time", "forecast_reference_time")
FORECAST_STEPS = ("step", "forecast_period")


def zone_offset(time: xr.DataArray) -> int:
    """The seconds by which the data's own clock is ahead of the stamps that xarray shows.

    xarray turns "hours since 2000-01-01 00:00 +10:00" into UTC, and so moves midnight to the day
    before. Summer time is left out, as at weather stations.
    """
    # An older xarray shows the zone only in the index.
    if any(getattr(x, "tz", None) is not None for x in (time.dtype, time.indexes.get(time.name))):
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


def simplify_time(data: xr.Dataset) -> xr.Dataset:
    """The data on one dimension of the times at which they hold. Others come back as they are."""
    return _along_valid_time(_merge_experiments(_with_fixed_positions(_with_wrf_times(data))))


def _with_wrf_times(data: xr.Dataset) -> xr.Dataset:
    """WRF writes its dates as text in `Times`, and as minutes in `XTIME`."""
    for name in _WRF_TIMES:
        time = data.variables.get(name)
        if time is None or time.ndim != 1 or name in data.dims:
            continue
        if time.dtype.kind in "SUO":
            written = pd.Index(time.values.astype(str)).str.strip().str.replace("_", " ")
            dates = pd.to_datetime(written, format="ISO8601", errors="coerce")
        elif time.dtype.kind == "M":
            dates = pd.DatetimeIndex(time.values).round("min")
        else:
            continue
        if dates.notna().any():
            return data.drop_vars(_WRF_TIMES, errors="ignore").assign_coords({time.dims[0]: dates})
    return data


def _with_fixed_positions(data: xr.Dataset) -> xr.Dataset:
    """Some models repeat the positions of their grid at every step."""
    for name, variable in dict(data.variables).items():
        dated = [dim for dim in variable.dims if calendar.is_dated(data, dim)]
        is_repeated = dated and variable.ndim == 3 and variable.size
        if is_repeated and (variables.role_by_name(name) in ("lon", "lat") or name == _WRF_TERRAIN):
            data = data.assign_coords({name: _fixed_position(name, variable, dated[0])})
    return data


def _fixed_position(name: Hashable, variable: xr.Variable, dim: Hashable) -> xr.Variable:
    first, last = variable.isel({dim: 0}), variable.isel({dim: -1})
    if not first.chunks and not first.equals(last):
        raise InputError(f"{name} changes with time, as in a moving nest; use a fixed grid")
    first.encoding = {}
    return first


def _merge_experiments(data: xr.Dataset) -> xr.Dataset:
    """Older ERA5 files hold final and provisional values side by side, with gaps in each."""
    if "expver" not in data.dims:
        return data
    final, *provisional = (data.isel(expver=n, drop=True) for n in data["expver"].argsort().values)
    for other in provisional:
        for name in (name for name in data if "expver" in data[name].dims):
            merged = final[name].variable.fillna(other[name].variable)
            final[name] = final[name].copy(data=merged.data)
    return final


def _along_valid_time(data: xr.Dataset) -> xr.Dataset:
    """A forecast is stored by its start and its step, and holds at their sum."""
    valid = _valid_times(data)
    if valid is None:
        return data
    dims = sorted(valid.dims, key=lambda dim: dim in FORECAST_STEPS)
    stamps = pd.DatetimeIndex(valid.transpose(*dims).values.ravel())
    if len(dims) > 1 and not stamps.dropna().is_unique:
        if not calendar.is_sub_daily(stamps):
            return data  # Daily forecasts make one series for each step.
        raise InputError(
            f"the forecasts along {listing(dims)} overlap, so one time has several values; "
            f"select the steps up to the start of the next forecast, with ds.isel({dims[1]}=...)"
        )
    bounds = bounds_name(data.variables.get(_VALID_TIME, valid))
    replaced = {"time", "step", _VALID_TIME, *dims}
    # With one time only, the coordinates that lack it cannot be told by their dimensions.
    candidates = data.variables.keys() if dims else {*data.data_vars, bounds}
    flat = {
        name: _flatten(variable.to_base_variable(), dims)
        for name, variable in data.variables.items()
        if name in candidates and name not in replaced and set(dims) <= set(variable.dims)
    }
    rest = data.drop_vars(replaced | flat.keys(), errors="ignore").drop_dims(dims, errors="ignore")
    time = xr.Variable("time", stamps, {"bounds": bounds} if bounds else {})
    return rest.assign_coords(time=time).assign(flat)


def _valid_times(data: xr.Dataset) -> xr.Variable | None:
    """The times at which a forecast holds, or None if the data are no forecast."""
    start = next((dim for dim in _FORECAST_STARTS if calendar.is_dated(data, dim)), None)
    step = next((dim for dim in FORECAST_STEPS if dim in data.indexes), None)
    if start and step and data[start].dtype.kind == "M":
        # The axes are in memory, where their stored sum may be lazy or absent.
        steps = data.variables[step].to_base_variable()
        unit = str(steps.attrs.get("units"))
        if steps.dtype.kind in "fiu" and unit in ("days", "hours", "minutes", "seconds"):
            steps = xr.Variable(step, pd.to_timedelta(steps.values, unit))
        if steps.dtype.kind == "m":
            return data.variables[start].to_base_variable() + steps.to_base_variable()
    valid = data.variables.get(_VALID_TIME)
    if valid is None or valid.dtype.kind != "M":
        return None
    is_on_axes = set(valid.dims) <= {*_FORECAST_STARTS, *FORECAST_STEPS}
    return (
        valid.to_base_variable() if is_on_axes and (valid.ndim or "time" not in data.dims) else None
    )


def _flatten(variable: xr.Variable, dims: list[Hashable]) -> xr.Variable:
    """The variable with one dimension `time` in place of `dims`."""
    if not dims:
        return variable.set_dims(("time", *variable.dims))
    flat = variable.stack({_VALID_TIME: dims}).transpose(_VALID_TIME, ...)
    return xr.Variable(("time", *flat.dims[1:]), flat.data, variable.attrs, variable.encoding)
