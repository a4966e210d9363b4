"""Join arranged NetCDF and Zarr files into one Dataset, without reading them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import calendar, units
from xfpl.core.errors import InputError
from xfpl.core.kernels.screening import MARKED
from xfpl.readers import temperature_scales
from xfpl.readers.netcdf.files import end_to_end, grid_differences, on_one_grid, side_by_side
from xfpl.readers.options import Log

_SAMPLE_DAYS, _SAMPLE_CELLS = 90, 16


def can_join(files: Mapping[str, xr.Dataset]) -> bool:
    """Whether station files all hold the same stations, each once."""
    first, *others = files.values()
    unique = "station" not in first.indexes or first.indexes["station"].is_unique
    return unique and not any(grid_differences(first, other) for other in others)


def join_files(files: Mapping[str, xr.Dataset], log: Log, *, whole: bool = True) -> xr.Dataset:
    """`whole` is false for samples, whose minima and maxima need not overlap."""
    files = on_one_grid(files)
    series = {}
    for role in temperature_scales.TEMPERATURES:
        if having := {name: data[[role]] for name, data in files.items() if role in data}:
            series[role] = _series(having, role, log)
    joined = side_by_side(list(series.values()))
    if whole and {"tasmin", "tasmax"} <= series.keys():
        low, high = (
            calendar.day_numbers(series[role].indexes["time"]) for role in ("tasmin", "tasmax")
        )
        if not np.isin(low, high).any():
            raise InputError("the minima and the maxima share no day; pass the same years of both")
    return _storable(joined)


def window(file: xr.Dataset) -> xr.Dataset:
    """The first days at the middle of a file: a sample that is quick to read."""

    def part(dim: Any, size: int) -> slice:
        if calendar.is_dated(file, dim):
            return slice(_SAMPLE_DAYS)
        start = max(size - _SAMPLE_CELLS, 0) // 2
        return slice(start, start + _SAMPLE_CELLS)

    return file.isel({dim: part(dim, size) for dim, size in file.sizes.items()})


def _series(files: dict[str, xr.Dataset], role: str, log: Log) -> xr.Dataset:
    """One temperature from all the files that have it, stamped at the start of each day."""
    first = next(iter(files.values()))[role]
    unit = temperature_scales.common_unit(
        units.temperature_unit(data[role]) for data in files.values()
    )
    joined = end_to_end({name: _in_unit(data, role, unit) for name, data in files.items()})
    values = calendar.one_per_day(joined[role], "time")
    if repeats := joined.sizes["time"] - values.sizes["time"]:
        log.count(f"duplicate days of {role} merged, or dropped where they conflict", repeats)
        values = values.where(values != MARKED)
    values = values.assign_coords(time=values.indexes["time"].floor("D"))
    values.attrs, values.encoding = temperature_scales.attributes(role, unit), dict(first.encoding)
    return values.to_dataset(name=role).assign_attrs(joined.attrs)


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
