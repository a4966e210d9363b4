"""NetCDF and Zarr, which xarray opens as they were, and other programs as they are meant."""

import errno
import re
from collections.abc import Hashable, Mapping
from contextlib import closing, suppress
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.errors import InvalidIndexError

from xfpl.core import calendar, chunks, metadata
from xfpl.core.errors import InputError
from xfpl.geography import georeference, grid
from xfpl.geography.grid import Grid
from xfpl.observations import time_axis
from xfpl.writers import streaming

# With chunks this small, a program that reads one day or season decompresses little else.
_CHUNK_VALUES = 2**18
# Other compressors are quicker, but not every program can read them. Higher levels gain little.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}

# Units of time that mean the same in every calendar and to every program.
_PLAIN_TIME_UNITS = re.compile(r"(day|hour|minute|second)s since (1[6-9]|2\d)\d\d-\d\d?-0?1\b.*")
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


def write_netcdf(data: xr.Dataset, path: Path, keep_order: bool = False) -> None:
    """Write compressed NetCDF-4. `keep_order` leaves longitudes that jump as they are."""
    data = _make_storable(data, keep_order)
    for name, variable in data.variables.items():
        is_large = name in data.data_vars or variable.ndim > 1
        if is_large and variable.ndim and variable.size and variable.dtype.kind in "fiub":
            block = _storage_chunks(variable)
            variable.encoding |= _COMPRESSION | {"chunksizes": block}
            if variable.chunks:
                variable.data = streaming.in_whole_blocks(variable.data, block)
    try:
        with streaming.in_this_process():
            store = xr.backends.NetCDF4DataStore.open(path, "w")
        _write_to_store(data, store)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        cause = f"{error}; the disk may be full, or an input file damaged"
        raise OSError(errno.EIO, cause) from error


def write_zarr(data: xr.Dataset, path: Path) -> None:
    """Write a Zarr store with consolidated metadata."""
    data = _make_storable(data)
    for variable in data.variables.values():
        if variable.chunks:  # Zarr wants chunks of one size
            variable.data = variable.data.rechunk(variable.data.chunksize, method="tasks")
    # Version 3 of the format has no settled form for text or consolidated metadata.
    store = xr.backends.ZarrStore.open_group(
        str(path), mode="w", zarr_format=2, consolidate_on_close=True
    )
    _write_to_store(data, store)


def _write_to_store(data: xr.Dataset, store: Any) -> None:
    with closing(store), streaming.BlockWriter() as writer:
        data.dump_to_store(store, writer=writer)


def _storage_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Dask's chunks, cut along the slowest dimensions where they are too large."""
    room, sizes = _CHUNK_VALUES, []
    for size in reversed(variable.data.chunksize if variable.chunks else variable.shape):
        sizes.append(chunks.even_parts(size, room)[0])
        room = max(room // sizes[-1], 1)
    return tuple(reversed(sizes))


def _make_storable(data: xr.Dataset, keep_order: bool = False) -> xr.Dataset:
    """Drop the encodings of the files that the data came from, and all that a file cannot hold.

    Unless `keep_order` is set, longitudes that jump at a seam are put in order.
    """
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = metadata.with_places_as_coordinates(data.reset_index(stacked) if stacked else data)
    data = _with_day_bounds(_with_kept_bounds(data))
    bounds = metadata.find_bounds(data)
    times = {name: _time_encoding(v) for name, v in data.coords.variables.items() if holds_dates(v)}
    if grid.dimensions(data):
        with suppress(InputError):  # a raster without a CRS is written as it is
            data = data if keep_order else _without_jump(data, bounds)
            data = georeference.add_georeference(data, Grid.from_dataset(data))
    data = data.drop_encoding()
    for name, variable in data.variables.items():
        variable.attrs = _plain(variable.attrs)
        if variable.attrs.get("grid_mapping") not in (None, *data.variables):
            del variable.attrs["grid_mapping"]
        variable.attrs.pop("bounds", None)
        variable.encoding = times.get(name, {})
        if name in data.indexes and (variable.dtype.kind == "f" or name in times):
            variable.encoding["_FillValue"] = None  # CF allows no gaps in an axis
        if name in data.indexes and data.indexes[name].inferred_type == "string":
            variable.encoding["dtype"] = "S1"  # An axis of strings makes cdo refuse the file.
    for name, values in data.data_vars.variables.items():
        if "grid_mapping" in values.attrs:
            values.encoding["coordinates"] = _auxiliary_coordinates(data[name])
    for name, ends in bounds.items():
        data.variables[name].attrs["bounds"] = ends
        plain = {"_FillValue": None, "coordinates": None}
        data.variables[ends].encoding = times.get(name, {}) | plain
    data.attrs = _plain(data.attrs)
    return data


def without_bounds(data: xr.Dataset) -> xr.Dataset:
    """Drop the bounds of the axes, for formats that have no place for them."""
    return data.drop_vars(set(metadata.find_bounds(data).values()))


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds dates, of NumPy or of any other calendar."""
    if variable.dtype.kind != "O" or variable.chunks or not variable.size:
        return variable.dtype.kind == "M"
    return hasattr(variable.to_numpy().flat[0], "calendar")


def _with_kept_bounds(data: xr.Dataset) -> xr.Dataset:
    """Restore the bounds of `metadata.keep_bounds`, where the cells are still the same."""
    for name in data.coords.keys() - metadata.find_bounds(data).keys():
        with suppress(KeyError, ValueError, InvalidIndexError, OSError):  # Their file may be gone.
            ends, kept = data[name].encoding[metadata.KEPT_BOUNDS]
            dims = [dim for dim in kept[name].dims if dim in kept.indexes]
            cells = {dim: kept.indexes[dim].get_indexer(data.indexes[dim]) for dim in dims}
            # The means of several cells or days may bear the label of one of them.
            if all(at.size > 1 and 1 in abs(np.diff(at)) for at in cells.values()):
                kept = kept.isel(cells)
            if kept[name].variable.equals(data[name].variable):
                data = _assign_bounds(data, name, ends, kept[ends].variable.compute())
    return data


def _with_day_bounds(data: xr.Dataset) -> xr.Dataset:
    """Name the time axis of a daily result, and say which hours its days cover."""
    if data.attrs.keys() & {"day_starts", "xfpl_content"}:
        for dim in calendar.dated_dimensions(data):
            data.variables[dim].attrs.setdefault("standard_name", "time")
            seconds = time_axis.stated_bounds(data, data[dim])
            if seconds and dim not in metadata.find_bounds(data):
                edges = np.stack([time_axis.shift(data.indexes[dim], x) for x in seconds], axis=1)
                data = _assign_bounds(data, dim, f"{dim}_bnds", xr.Variable((dim, "bnds"), edges))
    return data


def _assign_bounds(data: xr.Dataset, name: Hashable, ends: str, edges: xr.Variable) -> xr.Dataset:
    data = data.assign_coords({ends: edges})
    data.variables[name].attrs["bounds"] = ends
    return data


def _auxiliary_coordinates(values: xr.DataArray) -> str | None:
    """The attribute `coordinates` without the grid mapping, about which cdo would warn.

    cdo also has only one axis of levels, which a scalar such as `height` would take from `season`.
    xarray names what is left out in a global attribute, so that still opens as a coordinate.
    """
    has_levels = values.ndim - len(calendar.dated_dimensions(values)) > 2
    names = {name for name, labels in values.coords.items() if labels.ndim or not has_levels}
    names -= {*values.dims, values.attrs["grid_mapping"]}
    return " ".join(sorted(str(name) for name in names if " " not in str(name))) or None


def _time_encoding(time: xr.Variable) -> dict[str, Any]:
    """The source's units and calendar where they are plain, and numbers that any program reads."""
    encoding: dict[str, Any] = {"dtype": "float64"}
    if time.dtype.kind == "M" and time.encoding.get("calendar") in _GREGORIAN:
        encoding["calendar"] = time.encoding["calendar"]
    if time.chunks or not time.size or time.isnull().any():
        return {}
    dates = xr.DataArray(time.to_base_variable()).dt
    # Fractions of a day are exact in binary only for stamps on every third hour.
    is_exact_in_days = not ((dates.hour % 3) | dates.minute | dates.second).any()
    units = str(time.encoding.get("units"))
    if not (is_exact_in_days and _PLAIN_TIME_UNITS.fullmatch(units)):
        step = "days" if is_exact_in_days else "seconds"
        units = f"{step} since {int(dates.year.min()):04d}-01-01"
    return encoding | {"units": units}


def _without_jump(data: xr.Dataset, bounds: Mapping[Hashable, str]) -> xr.Dataset:
    """Turn longitudes such as 0 … 10, 350 … 359 into −10 … 10. Others stay as they are."""
    joined = grid.join_at_seam(data)
    geometry = Grid.from_dataset(joined)
    x = geometry.dims[1]
    if geometry.wkt is None:
        return data
    turns = np.rint((geometry.x - joined[x].to_numpy()) / 360)
    if not turns.any() or not (geometry.crs and geometry.crs.is_geographic):
        return data
    turns -= (geometry.x.min() + 180) // 360
    shift = xr.Variable(x, 360 * turns)
    result = joined.copy(deep=False)
    for name in (x, *([bounds[x]] if x in bounds else [])):
        old = joined.variables[name]
        dtype = old.dtype if old.dtype.kind == "f" else int
        result[name] = old.dims, (old + shift).to_numpy().astype(dtype), old.attrs
    return result


def _plain(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    def fits(value: object) -> bool:
        is_array = isinstance(value, Number | np.ndarray | list | tuple)
        return isinstance(value, str) or (is_array and np.asarray(value).dtype.kind in "fiuU")

    return {key: v if fits(v) else str(v) for key, v in attrs.items() if v is not None}
