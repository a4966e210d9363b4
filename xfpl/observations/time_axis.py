"""What a time axis says beyond its stamps: bounds, a time zone, forecast steps, WRF's text."""

import datetime
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import calendar, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Integers

# A coordinate of the seconds that each value covers. Its stamp is then the end of that interval.
INTERVAL = "xfpl_interval"

_ZONE = re.compile(r"since.*[ T]\d+:[\d:.]+\s*(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?\s*$")
_VALID_TIME = "valid_time"
# The dimensions of a forecast, as cfgrib and the Copernicus services name them.
_STARTS, _STEPS = ("time", "forecast_reference_time"), ("step", "forecast_period")


def simplify_time(data: xr.Dataset) -> xr.Dataset:
    """The data on one dimension of the times at which they hold. Others come back as they are."""
    return _along_valid_time(_merge_experiments(_with_wrf_times(data)))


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


def bounds_of(data: xr.Dataset, time: xr.DataArray) -> tuple[Integers, Integers] | None:
    """The seconds from each stamp to the start and to the end of its interval, if declared."""
    name = time.attrs.get("bounds") or time.encoding.get("bounds")
    if not isinstance(name, str) or name not in data.variables or not time.size:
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
    is_stale = (starts > calendar.DAY).any() or (ends < -calendar.DAY).any()
    return None if is_stale or (starts == ends).all() else (starts, ends)


def with_intervals(
    values: xr.DataArray, bounds: tuple[Integers, Integers] | None, dim: Hashable = "time"
) -> xr.DataArray:
    """Values that cover intervals, stamped at the end of each, with the coordinate `INTERVAL`."""
    if bounds is None or variables.is_instantaneous(values.attrs):
        return values
    starts, ends = bounds
    return values.assign_coords(
        {dim: shift(values.indexes[dim], ends), INTERVAL: (dim, ends - starts)}
    )


def _with_wrf_times(data: xr.Dataset) -> xr.Dataset:
    """WRF writes its dates as text, and repeats its positions at every step."""
    text = data.variables.get("Times")
    if text is not None and text.ndim == 1 and text.dtype.kind in "SUO":
        written = pd.Index(text.values.astype(str)).str.strip().str.replace("_", " ")
        dates = pd.to_datetime(written, format="ISO8601", errors="coerce")
        if dates.notna().any():
            data = data.drop_vars(["Times", "XTIME"], errors="ignore")
            data = data.assign_coords({text.dims[0]: dates})
    for name, variable in dict(data.variables).items():
        is_position = variables.role_by_name(name) in ("lon", "lat", "alt")
        dated = [dim for dim in variable.dims if calendar.is_dated(data, dim)]
        if is_position and dated and variable.ndim > len(dated) + 1 and variable.size:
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
    if _VALID_TIME not in data.variables or _VALID_TIME in data.dims:
        return data
    valid = data.variables[_VALID_TIME].to_base_variable().compute()
    if valid.dtype.kind != "M" or not set(valid.dims) <= {*_STARTS, *_STEPS}:
        return data
    dims = sorted(valid.dims, key=lambda dim: dim in _STEPS)
    stamps = pd.DatetimeIndex(valid.transpose(*dims).values.ravel())
    if len(dims) > 1 and not stamps.dropna().is_unique:
        raise InputError(
            f"the forecasts along {listing(dims)} overlap, so one time has several values; "
            f"select the steps up to the start of the next forecast, with ds.isel({dims[1]}=...)"
        )
    described = {"time", "step", _VALID_TIME, *dims}
    bounds = valid.attrs.get("bounds") or valid.encoding.get("bounds")

    def flatten(variable: xr.Variable) -> xr.Variable:
        if not dims:
            return variable.set_dims(("time", *variable.dims))
        flat = variable.stack({_VALID_TIME: dims}).transpose(_VALID_TIME, ...)
        return xr.Variable(("time", *flat.dims[1:]), flat.data, variable.attrs, variable.encoding)

    flat = {
        name: flatten(variable.to_base_variable())
        for name, variable in data.variables.items()
        if name not in described and set(dims) <= set(variable.dims)
        if dims or name in data.data_vars or name == bounds
    }
    rest = data.drop_vars(described | flat.keys(), errors="ignore")
    rest = rest.drop_dims(dims, errors="ignore")
    time = xr.Variable("time", stamps, {"bounds": bounds} if bounds else {})
    return rest.assign_coords(time=time).assign(flat)
