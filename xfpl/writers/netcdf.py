"""NetCDF and Zarr, such that default options open them as they were."""

import errno
from collections.abc import Hashable, Mapping
from contextlib import suppress
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import chunks, metadata
from xfpl.core.errors import InputError
from xfpl.geography import georeference, grid
from xfpl.geography.grid import Grid
from xfpl.writers import streaming

_CHUNK_VALUES = 2**22


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    data = _storable(data)
    encoding = {
        name: {"zlib": True, "complevel": 1, "chunksizes": _storage_chunks(values)}
        for name, values in data.items()
        if values.ndim and values.size and values.dtype.kind in "fiub"
    }
    to_netcdf(data, path, encoding)


def to_netcdf(data: xr.Dataset, path: Path, encoding: Mapping[Hashable, Any]) -> None:
    try:
        with streaming.locally(data) as local:
            local.to_netcdf(path, engine="netcdf4", encoding=encoding)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        cause = f"{error}; the disk may be full, or an input file damaged"
        raise OSError(errno.EIO, cause) from error


def write_zarr(data: xr.Dataset, path: Path) -> None:
    data = _storable(data)
    for variable in data.variables.values():
        if variable.chunks:  # Zarr wants chunks of one size
            variable.data = variable.data.rechunk(variable.data.chunksize)
    with streaming.locally(data) as local:
        # Version 3 of the format has no settled form for text or consolidated metadata.
        local.to_zarr(path, mode="w", zarr_format=2, consolidated=True)


def _storable(data: xr.Dataset) -> xr.Dataset:
    """Without the encodings of the files that it came from, or anything that a file cannot hold."""
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = metadata.with_places_as_coordinates(data.reset_index(stacked) if stacked else data)
    if grid.dimensions(data):
        with suppress(InputError):  # a raster without a CRS is written as it is
            data = georeference.add_georeference(data, Grid.from_dataset(data))
    data = data.drop_encoding()
    for name, variable in data.variables.items():
        variable.attrs = _plain(variable.attrs)
        if variable.attrs.get("grid_mapping") not in (None, *data.variables):
            del variable.attrs["grid_mapping"]
        if name in data.indexes and variable.dtype.kind == "f":
            variable.encoding["_FillValue"] = None  # CF allows no gaps in an axis
    data.attrs = _plain(data.attrs)
    return data


def _plain(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    def fits(value: object) -> bool:
        is_array = isinstance(value, Number | np.ndarray | list | tuple)
        return isinstance(value, str) or (is_array and np.asarray(value).dtype.kind in "fiuU")

    return {key: v if fits(v) else str(v) for key, v in attrs.items() if v is not None}


def _storage_chunks(values: xr.DataArray) -> tuple[int, ...]:
    """Those of dask where they are not too large, so that each is compressed once."""
    room, sizes = _CHUNK_VALUES, []
    for size in reversed(values.data.chunksize if values.chunks else values.shape):
        sizes.append(chunks.even_parts(size, room)[0])
        room = max(room // sizes[-1], 1)
    return tuple(reversed(sizes))
