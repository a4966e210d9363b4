"""GeoTIFF, with one band for each variable and each of its seasons or days."""

import errno
import itertools
import math
import threading
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from xfpl.core import chunks, metadata
from xfpl.core.errors import InputError, listing
from xfpl.geography import georeference, grid, projection
from xfpl.geography.grid import Grid
from xfpl.writers import storable, streaming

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


def write_geotiff(data: xr.Dataset, path: Path) -> None:
    """Write a regular raster with a CRS, north up."""
    data, geometry, transform, count = as_bands(data)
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


def as_bands(data: xr.Dataset) -> tuple[xr.Dataset, Grid, Affine, int]:
    """The data north up, their grid and transform, and the number of bands; or else a refusal."""
    data = grid.join_at_seam(metadata.with_places_as_coordinates(storable.without_bounds(data)))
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
    if not storable.holds_dates(axis.variable):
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
