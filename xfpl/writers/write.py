"""`write`: results to NetCDF, Zarr, GeoTIFF or CSV, whole or not at all.

xarray opens NetCDF and Zarr as they were, and other programs as they are meant. A GeoTIFF has
one band for each variable and each of its seasons or days. A table has one row for each station or
cell, and each season or day.
"""

from __future__ import annotations

import errno
import itertools
import math
import re
import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import closing, suppress
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from pandas.errors import InvalidIndexError
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from xfpl.core import calendar, chunks, metadata
from xfpl.core.errors import InputError, listing, require
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.geography import grid, projection
from xfpl.geography.grid import Grid
from xfpl.observations import time_axis
from xfpl.readers.netcdf.files import library_lock
from xfpl.writers import atomic
from xfpl.writers.streaming import BlockWriter, in_this_process, in_whole_blocks

_MOST_BANDS = 65_535
# The side of a tile. The format wants a multiple of the smallest.
_TILE, _SMALLEST_TILE = 256, 16
_LAYOUT = {
    "tiled": True,
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 3,
    "interleave": "band",
    "bigtiff": "if_safer",
    "nodata": np.nan,
}
# GDAL would otherwise keep written tiles in up to 5% of the machine's memory.
_CACHE_BYTES = 32 * 2**20

_MOST_ROWS = 20_000_000
# A table takes many times the memory of its numbers, so it is made in parts.
_ROWS_PER_PART = 200_000
# A spreadsheet runs text that starts like this as a formula.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@]")

# With chunks this small, a program that reads one day or season decompresses little else.
_CHUNK_VALUES = 2**18
# Other compressors are quicker, but not every program can read them. Higher levels gain little.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}

# Units of time that mean the same in every calendar and to every program.
_PLAIN_TIME_UNITS = re.compile(r"(day|hour|minute|second)s since (1[6-9]|2\d)\d\d-\d\d?-0?1\b.*")
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


@public
def write(ds: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write a result, in the format that the suffix names.

    The file appears only once it is complete, so an interruption or a full disk leaves an earlier
    one intact. Lazy data are computed chunk by chunk. On a cluster the chunks come back to this
    process to be written, so the workers need no access to `path`.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        What to write.
    path : path
        Ends in ``.nc``, ``.zarr``, ``.tif`` or ``.csv``. An existing file is replaced. GeoTIFF
        takes a regular raster with a CRS, and gets one band for each variable and season or day.

    Notes
    -----
    Longitudes that jump, as in 0 … 10, 350 … 359, are written in order, as −10 … 10, since a GIS
    would misplace them.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(xr.Dataset({"crps": ("station", [1.5, 2.0])}), f"{folder}/scores.csv")
    ...     print(Path(folder, "scores.csv").read_text(), end="")
    station,crps
    0,1.5
    1,2.0
    """
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise InputError(f"got a {type(ds).__name__} to write; pass a Dataset or a DataArray")
    data = ds if isinstance(ds, xr.Dataset) else ds.to_dataset(name=ds.name or "values")
    target = Path(path).expanduser()
    check_format(target, data)
    with atomic.replacing(target) as partial:
        _FORMATS[target.suffix.lower()](data, partial)


def check_format(path: Path, data: xr.Dataset | None = None) -> None:
    """Refuse a suffix that names no format, or one that cannot hold the data. Nothing is read."""
    writer = _FORMATS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"{path.name} names no format; end it in one of {listing(_FORMATS)}")
    if writer is _write_zarr:
        require("zarr", "writing Zarr")
    if writer is _write_csv and data is not None:
        rows = math.prod(_without_bounds(data).sizes.values())
        if rows > _MOST_ROWS:
            limit = f"the limit for CSV is {_MOST_ROWS:,}"
            raise InputError(f"that makes {rows:,} rows, and {limit}; use .nc")
    if writer is _write_geotiff and data is not None:
        _as_bands(data)


def _write_geotiff(data: xr.Dataset, path: Path) -> None:
    """Write a regular raster with a CRS, north up."""
    data, geometry, transform, count = _as_bands(data)
    (height, width), tile = geometry.shape, _tile_shape(data)
    dtype = np.result_type(np.float32, *data.dtypes.values())
    profile = width, height, count, geometry.wkt, transform, dtype
    layout = _LAYOUT | {"blockysize": tile[0], "blockxsize": tile[1]}
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
            rasterio.open(path, "w", "GTiff", *profile, **layout) as file,
            BlockWriter() as writer,
        ):
            _fill(file, data, tile, writer)
        _check_complete(path)
    except RasterioIOError as error:
        raise OSError(errno.EIO, f"{error.__cause__ or error}; the disk may be full") from error


def _fill(file: Any, data: xr.Dataset, tile: tuple[int, ...], writer: BlockWriter) -> None:
    file.update_tags(**data.attrs)
    lock, first = threading.Lock(), 1
    for values in data.values():
        # As in "location JJA" or "tasmax 2001-07-01".
        labels = itertools.product(*(_labels(values[dim]) for dim in values.dims[:-2]))
        descriptions = [" ".join([str(values.name), *text]) for text in labels]
        tags = {key: value for key, value in values.attrs.items() if key != "grid_mapping"}
        for number, description in enumerate(descriptions, start=first):
            file.set_band_description(number, description)
            file.set_band_unit(number, str(values.attrs.get("units", "")))
            file.update_tags(number, **tags)
        numbers = first + np.arange(len(descriptions)).reshape(values.shape[:-2])
        block = (*[1] * numbers.ndim, *tile)
        source = in_whole_blocks(values.data, block) if values.chunks else values.data
        writer.add(source, _BandsOfVariable(file, np.asarray(numbers), lock))
        first += len(descriptions)


class _BandsOfVariable:
    """Takes the blocks of one variable, whose bands have these `numbers`."""

    def __init__(self, file: Any, numbers: NDArray[Any], lock: threading.Lock) -> None:
        self._file, self._numbers, self._lock = file, numbers, lock

    def __setitem__(self, where: tuple[slice, ...], block: NDArray[Any]) -> None:
        file = self._file
        window = Window.from_slices(*where[-2:], height=file.height, width=file.width)
        bands = block.reshape(-1, *block.shape[-2:]).astype(file.dtypes[0], copy=False)
        with self._lock:
            file.write(bands, np.ravel(self._numbers[where[:-2]]).tolist(), window)


def _as_bands(data: xr.Dataset) -> tuple[xr.Dataset, Grid, Affine, int]:
    """The data north up, their grid and transform, and the number of bands; or else a refusal."""
    data = grid.join_at_seam(metadata.with_places_as_coordinates(_without_bounds(data)))
    if grid.dimensions(data) is None:
        raise InputError(
            f"GeoTIFF holds rasters, and this is on ({listing(data.dims)}); use .nc or .csv"
        )
    geometry = Grid.from_dataset(data)
    if others := [name for name in data if not set(geometry.dims) <= set(data[name].dims)]:
        raise InputError(
            f"GeoTIFF cannot hold {listing(others)}, which is not a raster; drop it, or use .nc"
        )
    if others := [name for name in data if data[name].dtype.kind not in "fiub"]:
        raise InputError(f"GeoTIFF holds numbers, and {listing(others)} does not; use .nc")
    (y, x), (dy, dx) = geometry.dims, geometry.steps
    data = data.isel({y: np.s_[:: 1 if dy < 0 else -1], x: np.s_[:: 1 if dx > 0 else -1]})
    geometry = Grid.from_dataset(data)
    transform = geometry.transform
    if transform is None or geometry.crs is None:
        raise InputError("this grid is irregular or has no CRS, so GeoTIFF cannot hold it; use .nc")
    if geometry.is_geographic and not projection.is_lonlat(geometry.crs):
        raise InputError("GeoTIFF cannot hold a rotated pole; use .nc")
    if geometry.is_geographic and not geometry.is_periodic:
        west = transform.c - 360 * ((geometry.x[0] + 180) // 360)
        transform = Affine(transform.a, 0, west, 0, transform.e, transform.f)
    data = data.transpose(..., y, x)
    count = sum(math.prod(values.shape[:-2]) for values in data.values())
    if not 0 < count <= _MOST_BANDS:
        raise InputError(
            f"that makes {count:,} bands, and GeoTIFF holds 1 to {_MOST_BANDS:,}; use .nc"
        )
    return data, geometry, transform, count


def _labels(axis: xr.DataArray) -> list[str]:
    if not _holds_dates(axis.variable):
        return list(axis.to_numpy().astype(str))
    days = list(axis.dt.strftime("%Y-%m-%d").to_numpy())
    return days if len(set(days)) == len(days) else list(axis.dt.strftime("%Y-%m-%dT%H:%M").values)


def _tile_shape(data: xr.Dataset) -> tuple[int, ...]:
    """The usual tile, unless chunks of that size would be too large, as with long series."""
    for values in data.values():
        *others, height, width = values.data.chunksize if values.chunks else (1, 1)
        if math.prod(others) * _TILE**2 * values.dtype.itemsize > chunks.CHUNK_BYTES:
            steps = (max(min(size, _TILE) // _SMALLEST_TILE, 1) for size in (height, width))
            return tuple(_SMALLEST_TILE * count for count in steps)
    return _TILE, _TILE


def _check_complete(path: Path) -> None:
    """Read the list of tiles back, since GDAL only logs what goes wrong as it closes a file."""
    size = path.stat().st_size
    # GDAL puts a CRS that the format has no keys for into a second file, which is not kept.
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.open(path) as file:
        if file.crs is None:
            raise InputError("GeoTIFF cannot hold this raster's CRS; use .nc")
        for band, ((row, column), _) in itertools.product(file.indexes, file.block_windows(1)):
            start, length = (
                int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                for item in ("OFFSET", "SIZE")
            )
            if not length or start + length > size:
                raise RasterioIOError("the GeoTIFF is incomplete")


def _write_csv(data: xr.Dataset, path: Path) -> None:
    """Write a table with a column for each coordinate and variable."""
    data = _without_bounds(data).drop_vars(metadata.grid_mappings(data)).compute()
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(_parts(data if data.dims else data.expand_dims("row"))):
            _as_table(part).to_csv(file, index=False, header=number == 0)


def _parts(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """Cut the data into runs of consecutive rows."""
    rows = math.prod(data.sizes.values())
    if rows <= _ROWS_PER_PART:
        yield data
        return
    dim, size = next((dim, size) for dim, size in data.sizes.items() if size > 1)
    data = data if dim in data.coords else data.assign_coords({dim: range(size)})
    step = max(_ROWS_PER_PART * size // rows, 1)
    for start in range(0, size, step):
        yield from _parts(data.isel({dim: slice(start, start + step)}))


def _as_table(data: xr.Dataset) -> pd.DataFrame:
    places = [name for name in data.coords if name not in data.dims]
    table = data.to_dataframe()
    table = table[[name for name in (*places, *data) if name in table]].reset_index()
    for name, values in data.items():
        if meanings := metadata.flag_meanings(values):
            position = table.columns.get_loc(name) + 1
            table.insert(position, f"{name}_meaning", table[name].map(meanings))
    for name in table:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_as_text)
    return table.rename(columns=_as_text)


def _as_text(value: object) -> object:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_netcdf(data: xr.Dataset, path: Path, keep_order: bool = False) -> None:
    """Write compressed NetCDF-4. `keep_order` leaves longitudes that jump as they are."""
    data = _make_storable(data, keep_order)
    for name, variable in data.variables.items():
        is_large = name in data.data_vars or variable.ndim > 1
        if is_large and variable.ndim and variable.size and variable.dtype.kind in "fiub":
            block = _storage_chunks(variable)
            variable.encoding |= _COMPRESSION | {"chunksizes": block}
            if variable.chunks:
                variable.data = in_whole_blocks(variable.data, block)
    try:
        # An older xarray's own lock for writing takes the readers' two in any order, and can hang.
        with in_this_process():
            store = xr.backends.NetCDF4DataStore.open(path, "w", lock=library_lock())
        _write_to_store(data, store)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        cause = f"{error}; the disk may be full, or an input file damaged"
        raise OSError(errno.EIO, cause) from error


def _write_zarr(data: xr.Dataset, path: Path) -> None:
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
    with closing(store), BlockWriter() as writer:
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
    times = {
        name: _time_encoding(v) for name, v in data.coords.variables.items() if _holds_dates(v)
    }
    if grid.dimensions(data):
        with suppress(InputError):  # a raster without a CRS is written as it is
            data = data if keep_order else _without_jump(data, bounds)
            data = grid.add_georeference(data, Grid.from_dataset(data))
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


def _without_bounds(data: xr.Dataset) -> xr.Dataset:
    """Drop the bounds of the axes, for formats that have no place for them."""
    return data.drop_vars(set(metadata.find_bounds(data).values()))


def _holds_dates(variable: xr.Variable) -> bool:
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
    if not geometry.is_geographic:
        return data
    turns = np.rint((geometry.x - joined[x].to_numpy()) / 360)
    if not turns.any():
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


_FORMATS = {
    ".nc": write_netcdf,
    ".nc4": write_netcdf,
    ".zarr": _write_zarr,
    ".tif": _write_geotiff,
    ".tiff": _write_geotiff,
    ".csv": _write_csv,
}
