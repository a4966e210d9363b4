"""Join arranged NetCDF and Zarr files into one Dataset, without reading them."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, units
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels.screening import MARKED
from xfpl.core.variables import EXTREMES
from xfpl.observations.daily_extremes import summarise_series
from xfpl.observations.time_axis import BOUNDS
from xfpl.readers import temperature_scales
from xfpl.readers.netcdf.combine import (
    check_same_dimensions,
    end_to_end,
    grid_differences,
    in_one_calendar,
    on_one_grid,
    side_by_side,
)
from xfpl.readers.options import ReadLog, ReadOptions
from xfpl.readers.temperature_scales import TEMPERATURES

_SAMPLE_DAYS, _SAMPLE_CELLS = 90, 16


def can_join(files: Mapping[str, xr.Dataset]) -> bool:
    """Whether station files all hold the same stations, each once."""
    first, *others = files.values()
    unique = "station" not in first.indexes or first.indexes["station"].is_unique
    return unique and not any(grid_differences(first, other) for other in others)


def join_files(files: Mapping[str, xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """The files as one Dataset of daily values."""
    series = _series_by_name(files)
    attrs = next(data.attrs for name in series for data in files.values() if name in data)
    sub_daily = {name: values for name, values in series.items() if is_sub_daily(values)}
    daily = {
        name: _one_per_day(x, options.log) for name, x in series.items() if name not in sub_daily
    }
    if sub_daily:
        daily = _to_daily(sub_daily, options) | daily
    # As in memory, a range outranks the extremes. It cannot where it lacks some of their days.
    has_both = {"dtr", *EXTREMES} <= daily.keys()
    if has_both and not _is_on_days_of(daily["tasmin"], daily["dtr"]).all():
        del daily["dtr"]
        options.log.warn("left out, since the extremes have more days", ["dtr"])
    if set(EXTREMES) <= daily.keys() and not _is_on_days_of(daily["tasmin"], daily["tasmax"]).any():
        raise InputError("the minima and the maxima share no day; pass the same years of both")
    parts = [_described(values, name).to_dataset(name=name) for name, values in daily.items()]
    return _storable(side_by_side(parts).assign_attrs(attrs))


def _series_by_name(files: Mapping[str, xr.Dataset]) -> dict[Hashable, xr.DataArray]:
    """Each variable from all the files that have it, with the temperatures first."""
    files = on_one_grid(files)
    names = dict.fromkeys([*TEMPERATURES, *(name for data in files.values() for name in data)])
    series = {}
    for name in names:
        if having := {source: data[[name]] for source, data in files.items() if name in data}:
            series[name] = _end_to_end(having, name)
    check_same_dimensions([[values for values in series.values() if "time" in values.dims]])
    aligned = in_one_calendar([values.to_dataset(name=name) for name, values in series.items()])
    return {name: data[name] for name, data in zip(series, aligned, strict=True)}


def is_sub_daily(values: xr.DataArray) -> bool:
    """Whether a joined variable has several values a day, or covers only part of each day."""
    if "time" not in values.dims:
        return False
    return BOUNDS[0] in values.coords or calendar.is_sub_daily(values.indexes["time"])


def window(file: xr.Dataset) -> xr.Dataset:
    """The first days at the middle of a file: a sample that is quick to read."""

    def part(dim: Any, size: int) -> slice:
        if calendar.is_dated(file, dim):
            return slice(_SAMPLE_DAYS)
        start = max(size - _SAMPLE_CELLS, 0) // 2
        return slice(start, start + _SAMPLE_CELLS)

    return file.isel({dim: part(dim, size) for dim, size in file.sizes.items()})


def sample_of(windows: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Windows of different temperatures, side by side. Readings stand in for absent extremes."""
    parts = []
    for data in on_one_grid(windows).values():
        stamps = data.indexes["time"]
        stamps = stamps if calendar.is_sub_daily(stamps) else stamps.floor("D")
        data = data.drop_vars(BOUNDS, errors="ignore").assign_coords(time=stamps)
        parts.append(data if stamps.is_unique else data.drop_duplicates("time"))
    sample = side_by_side(parts).drop_vars("time")
    if "tas" in sample and "dtr" not in sample and not set(EXTREMES) <= sample.keys():
        return sample.assign(dict.fromkeys(EXTREMES, sample["tas"]))
    return sample


def _end_to_end(files: dict[str, xr.Dataset], name: Hashable) -> xr.DataArray:
    first = next(iter(files.values()))[name]
    if "time" not in first.dims:
        return first
    _check_one_kind_of_step(files, name)
    if not all(BOUNDS[0] in data.coords for data in files.values()):
        files = {source: data.drop_vars(BOUNDS, errors="ignore") for source, data in files.items()}
    attrs = dict(first.attrs)
    if name in TEMPERATURES:
        found = (units.temperature_unit(data[name]) for data in files.values())
        unit = temperature_scales.common_unit(found)
        files = {source: _in_unit(data, str(name), unit) for source, data in files.items()}
        attrs["units"] = unit.name
    values = end_to_end(files)[name]
    values.attrs, values.encoding = attrs, dict(first.encoding)
    return values


def _check_one_kind_of_step(files: dict[str, xr.Dataset], name: Hashable) -> None:
    if len(files) == 1:
        return
    kinds = {is_sub_daily(x[name]): source for source, x in files.items() if x.sizes["time"] > 2}
    if len(kinds) > 1:
        raise InputError(
            f"{name} is daily in {kinds[False]} and sub-daily in {kinds[True]}; open them apart"
        )


def _one_per_day(joined: xr.DataArray, log: ReadLog) -> xr.DataArray:
    """Daily values, stamped at the start of each day."""
    if "time" not in joined.dims:
        return joined
    values = calendar.one_per_day(joined, "time")
    if repeats := joined.sizes["time"] - values.sizes["time"]:
        what = f"duplicate days of {joined.name} merged, or dropped where they conflict"
        log.count(what, repeats)
        values = values.where(values != MARKED)
    values = values.assign_coords(time=values.indexes["time"].floor("D"))
    values.attrs, values.encoding = joined.attrs, joined.encoding
    return values


def _to_daily(
    series: dict[Hashable, xr.DataArray], options: ReadOptions
) -> dict[Hashable, xr.DataArray]:
    if options.day_starts is None:
        raise InputError(calendar.SUB_DAILY)
    if "dtr" in series or not series.keys() & set(TEMPERATURES):
        raise InputError(
            f"{listing(series)} is sub-daily, and only temperatures with the variables that go "
            "with them can be made daily; make it daily with xarray's resample"
        )
    daily = summarise_series(series, options.day_starts)
    first, hour = next(iter(series.values())), options.day_starts
    start = "local midnight" if hour == "solar" else f"hour {hour:g}"
    options.log.remark(f"made daily, with days that start at {start}", series)
    return {name: _with_encoding(values, first.encoding) for name, values in daily.items()}


def _with_encoding(values: xr.DataArray, encoding: Mapping[Any, Any]) -> xr.DataArray:
    values.attrs.pop("grid_mapping", None)
    values.encoding = dict(encoding)
    return values


def _is_on_days_of(values: xr.DataArray, other: xr.DataArray) -> NDArray[np.bool_]:
    days, other_days = (calendar.day_numbers(x.indexes["time"]) for x in (values, other))
    return np.isin(days, other_days)


def _described(values: xr.DataArray, name: Hashable) -> xr.DataArray:
    if name in TEMPERATURES:
        values.attrs = temperature_scales.attributes(str(name), units.temperature_unit(values))
    return values


def _in_unit(data: xr.Dataset, role: str, unit: units.TemperatureUnit) -> xr.Dataset:
    values = temperature_scales.convert(
        data[role].variable, units.temperature_unit(data[role]), unit, role
    )
    return data.assign({role: (values.dims, values.data, {"units": unit.name})})


def _storable(data: xr.Dataset) -> xr.Dataset:
    """Without what NetCDF cannot hold, and what described the storage of the input."""
    data = data.copy()
    items: list[Any] = [data, *data.variables.values()]
    for item in items:
        item.attrs = {key: value for key, value in item.attrs.items() if _is_plain(value)}
        item.encoding = {key: item.encoding[key] for key in {"grid_mapping"} & item.encoding.keys()}
    return data


def _is_plain(value: object) -> bool:
    if isinstance(value, list):
        return all(isinstance(item, int | float) and _is_plain(item) for item in value)
    return isinstance(value, str) or np.asarray(value).dtype.kind in "fiu"
