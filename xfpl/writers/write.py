"""`write`: results to NetCDF, Zarr, GeoTIFF or CSV, whole or not at all.

A GeoTIFF has one band for each variable and each of its seasons or days. A table has one row for
each station or cell, and each season or day.
"""

from __future__ import annotations

import errno
import itertools
import math
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from xfpl.core import chunks, metadata
from xfpl.core.errors import InputError, listing, require
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.geography import georeference, grid, projection
from xfpl.geography.grid import Grid
from xfpl.writers import atomic, netcdf, streaming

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
    if writer is netcdf.write_zarr:
        require("zarr", "writing Zarr")
    if writer is _write_csv and data is not None:
        _check_rows(data)
    if writer is _write_geotiff and data is not None:
        _as_bands(data)


def _write_geotiff(data: xr.Dataset, path: Path) -> None:
    """Write a regular raster with a CRS, north up."""
    data, geometry, transform, count = _as_bands(data)
    (height, width), tile = geometry.shape, _tile_shape(data)
    profile = {
        "crs": geometry.wkt,
        "transform": transform,
        "dtype": np.result_type(np.float32, *data.dtypes.values()),
        "blockysize": tile[0],
        "blockxsize": tile[1],
    }
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
            rasterio.open(path, "w", "GTiff", width, height, count, **profile, **_LAYOUT) as file,
            streaming.BlockWriter() as writer,
        ):
            _fill(file, data, tile, writer)
        _check_complete(path)
    except RasterioIOError as error:
        raise OSError(errno.EIO, f"{error.__cause__ or error}; the disk may be full") from error


def _fill(
    file: Any, data: xr.Dataset, tile: tuple[int, ...], writer: streaming.BlockWriter
) -> None:
    file.update_tags(**data.attrs)
    lock, first = threading.Lock(), 1
    for values in data.values():
        descriptions = _describe_bands(values)
        tags = {key: value for key, value in values.attrs.items() if key != "grid_mapping"}
        for number, description in enumerate(descriptions, start=first):
            file.set_band_description(number, description)
            file.set_band_unit(number, str(values.attrs.get("units", "")))
            file.update_tags(number, **tags)
        numbers = first + np.arange(len(descriptions)).reshape(values.shape[:-2])
        block = (*[1] * numbers.ndim, *tile)
        source = streaming.in_whole_blocks(values.data, block) if values.chunks else values.data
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
    data = grid.join_at_seam(metadata.with_places_as_coordinates(netcdf.without_bounds(data)))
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
    data = data.isel(
        {y: slice(None, None, 1 if dy < 0 else -1), x: slice(None, None, 1 if dx > 0 else -1)}
    )
    geometry = Grid.from_dataset(data)
    transform = georeference.transform(geometry)
    if transform is None or geometry.crs is None:
        raise InputError("this grid is irregular or has no CRS, so GeoTIFF cannot hold it; use .nc")
    if geometry.crs.is_geographic and not projection.is_lonlat(geometry.crs):
        raise InputError("GeoTIFF cannot hold a rotated pole; use .nc")
    if geometry.crs.is_geographic and not geometry.is_periodic:
        west = transform.c - 360 * ((geometry.x[0] + 180) // 360)
        transform = Affine(transform.a, 0, west, 0, transform.e, transform.f)
    data = data.transpose(..., y, x)
    count = sum(math.prod(values.shape[:-2]) for values in data.values())
    if not 0 < count <= _MOST_BANDS:
        raise InputError(
            f"that makes {count:,} bands, and GeoTIFF holds 1 to {_MOST_BANDS:,}; use .nc"
        )
    return data, geometry, transform, count


def _describe_bands(values: xr.DataArray) -> list[str]:
    """The name of each band of a variable, as in "location JJA" or "tasmax 2001-07-01"."""
    labels = [_labels(values[dim]) for dim in values.dims[:-2]]
    return [" ".join([str(values.name), *text]) for text in itertools.product(*labels)]


def _labels(axis: xr.DataArray) -> list[str]:
    if not netcdf.holds_dates(axis.variable):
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
    data = netcdf.without_bounds(data).drop_vars(metadata.grid_mappings(data)).compute()
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(_parts(data if data.dims else data.expand_dims("row"))):
            _as_table(part).to_csv(file, index=False, header=number == 0)


def _check_rows(data: xr.Dataset) -> None:
    """Refuse data that would make more rows than a CSV file should have."""
    if (rows := math.prod(netcdf.without_bounds(data).sizes.values())) > _MOST_ROWS:
        raise InputError(
            f"that makes {rows:,} rows, and the limit for CSV is {_MOST_ROWS:,}; use .nc"
        )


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


_FORMATS = {
    ".nc": netcdf.write_netcdf,
    ".nc4": netcdf.write_netcdf,
    ".zarr": netcdf.write_zarr,
    ".tif": _write_geotiff,
    ".tiff": _write_geotiff,
    ".csv": _write_csv,
}
