"""GeoTIFF, with one band for each variable and season."""

import errno
import itertools
import threading
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from xfpl.core import metadata
from xfpl.core.errors import InputError, listing
from xfpl.geography import georeference, grid, projection
from xfpl.geography.grid import Grid
from xfpl.writers import streaming

_MOST_BANDS = 65_535
_TILE = 256
_LAYOUT = {"tiled": True, "compress": "deflate", "predictor": 3, "interleave": "band"}


def write(data: xr.Dataset, path: Path) -> None:
    data, geometry, transform = _north_up(data)
    bands = [band for name in data for band in _bands(data[name])]
    if len(bands) > _MOST_BANDS:
        raise InputError(
            f"that makes {len(bands):,} bands, and GeoTIFF holds {_MOST_BANDS:,}; use .nc"
        )
    dtype = np.result_type(np.float32, *data.dtypes.values())
    height, width = geometry.shape
    profile = {"crs": geometry.wkt, "transform": transform, "dtype": dtype, "nodata": np.nan}
    try:
        with (
            rasterio.open(
                path,
                "w",
                "GTiff",
                width,
                height,
                len(bands),
                bigtiff="if_safer",
                **profile,
                **_LAYOUT,
            ) as file,
            streaming.locally(_in_whole_tiles(data, geometry)) as local,
        ):
            file.update_tags(**data.attrs)
            for number, (name, _, description) in enumerate(bands, start=1):
                file.set_band_description(number, description)
                file.set_band_unit(number, str(data[name].attrs.get("units", "")))
                file.update_tags(
                    number, **{k: v for k, v in data[name].attrs.items() if k != "grid_mapping"}
                )
            sources = [da.asarray(local[name].variable[index].data) for name, index, _ in bands]
            targets = [_Band(file, number + 1) for number in range(len(bands))]
            da.store(sources, targets, lock=threading.Lock())  # type: ignore[arg-type]
        _check_complete(path)
    except RasterioIOError as error:
        raise OSError(errno.EIO, f"{error.__cause__ or error}; the disk may be full") from error


class _Band:
    """Takes the blocks of one band from dask."""

    def __init__(self, file: Any, number: int) -> None:
        self.file, self.number = file, number

    def __setitem__(self, where: tuple[slice, slice], block: NDArray[Any]) -> None:
        self.file.write(block.astype(self.file.dtypes[0]), self.number, Window.from_slices(*where))

    def __dask_tokenize__(self) -> int:
        return id(self)


def _north_up(data: xr.Dataset) -> tuple[xr.Dataset, Grid, Affine]:
    data = grid.join_at_seam(metadata.with_places_as_coordinates(data))
    if grid.dimensions(data) is None:
        raise InputError(
            f"GeoTIFF holds rasters, and this is on ({listing(data.dims)}); use .nc or .csv"
        )
    geometry = Grid.from_dataset(data)
    if others := [name for name in data if not set(geometry.dims) <= set(data[name].dims)]:
        raise InputError(
            f"GeoTIFF cannot hold {listing(others)}, being no raster; drop it, or use .nc"
        )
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
    return data.transpose(..., y, x), geometry, transform


def _bands(values: xr.DataArray) -> list[tuple[Hashable, tuple[int, ...], str]]:
    """Each band's variable, its position along the other dimensions, and its description."""
    labels = [values[dim].to_numpy().astype(str) for dim in values.dims[:-2]]
    return [
        (values.name, index, " ".join([str(values.name), *text]))
        for index, text in zip(
            np.ndindex(values.shape[:-2]), itertools.product(*labels), strict=True
        )
    ]


def _in_whole_tiles(data: xr.Dataset, geometry: Grid) -> xr.Dataset:
    """A tile that is written in parts is compressed and stored again for each."""
    sizes = next((values.chunksizes for values in data.values() if values.chunks), None)
    if sizes is None:
        return data
    return data.chunk(
        {dim: _TILE * max(round(max(sizes[dim]) / _TILE), 1) for dim in geometry.dims}
    )


def _check_complete(path: Path) -> None:
    """GDAL only logs what goes wrong as it closes a file."""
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
