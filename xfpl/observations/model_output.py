"""Bring the output of weather models onto one time axis: forecasts, ERA5's versions and WRF."""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xfpl.core import calendar, variables
from xfpl.core.errors import InputError, listing
from xfpl.observations.time_axis import bounds_name

_WRF_TIMES, _WRF_TERRAIN = ("Times", "XTIME"), "HGT"
_VALID_TIME = "valid_time"
# The dimensions of a forecast, as cfgrib and the Copernicus services name them.
_FORECAST_STARTS = ("time", "forecast_reference_time")
FORECAST_STEPS = ("step", "forecast_period")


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
