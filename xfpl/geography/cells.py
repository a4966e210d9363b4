"""Lazy functions of where each cell of a grid lies."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.geography import stations
from xfpl.geography.grid import Grid, Indices, dimensions

Chunks = tuple[tuple[int, ...], ...]


def share_constant(constant: object) -> Any:
    """A constant that the graph holds once, however many tasks use it."""
    return dask.delayed(constant, traverse=False)


def map_cells(
    function: Callable[..., Any],
    grid: Grid,
    chunks: Chunks,
    *arguments: Any,
    layers: int | None = None,
    dtype: Any = np.float32,
) -> da.Array:
    """Call ``function(grid, rows, columns, *arguments)`` on each block.

    An argument is a dask array on the grid, or a constant. The result is on (y, x), or with
    `layers` on (layer, y, x).
    """
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks)
    indexed = [
        item
        for argument in arguments
        for item in (argument, "yx" if isinstance(argument, da.Array) else None)
    ]
    index = "yx" if layers is None else "lyx"
    return da.blockwise(
        function,
        index,
        *(share_constant(grid), None, rows, "y", columns, "x", *indexed),
        new_axes={} if layers is None else {"l": layers},
        meta=np.empty((0,) * len(index), dtype),
    )


def land_places(
    grid: Grid, rows: Indices, columns: Indices, altitude: NDArray[Any]
) -> tuple[NDArray[np.bool_], Floats, Floats]:
    """Which cells of a block are land, and the longitude and latitude of those."""
    land = ~np.isnan(altitude)
    down, across = np.nonzero(land)
    return land, *grid.lonlat(rows[down], columns[across])


def lonlat(data: xr.Dataset) -> Sequence[xr.DataArray]:
    """Longitude and latitude of every station or cell; of cells, chunked as the data are."""
    if dimensions(data) is None:
        return _of_stations(data)
    grid, sizes = Grid.from_dataset(data), next(iter(data.values())).chunksizes
    chunks = tuple(sizes.get(dim, (data.sizes[dim],)) for dim in grid.dims)
    both = map_cells(_lonlat_of_block, grid, chunks, layers=2, dtype=float)
    return [xr.DataArray(part, dims=grid.dims) for part in (both if sizes else both.compute())]


def _lonlat_of_block(grid: Grid, rows: Indices, columns: Indices) -> Floats:
    return np.array(grid.lonlat(*np.ix_(rows, columns)))


def flat_lonlat(data: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> Floats:
    """Longitude and latitude in memory, on (2, place), with the places in the order of `dims`."""
    sizes = {name: data.sizes[name] for name in dims}
    if dimensions(data) and math.prod(sizes.values()) > 1:
        grid = Grid.from_dataset(data)
        both = _lonlat_of_block(grid, *map(np.arange, grid.shape))
        located = [xr.Variable(grid.dims, values) for values in both]
    else:
        located = [values.variable for values in _of_stations(data)]
    return np.array([values.set_dims(sizes).to_numpy().ravel() for values in located], float)


def _of_stations(data: xr.Dataset | xr.DataArray) -> Sequence[xr.DataArray]:
    if (located := stations.station_lonlat(data)) and located[0].notnull().any():
        return located
    raise InputError(
        "the places are unknown; assign the coordinates lon and lat, or give a station table "
        "(stations=, --stations)"
    )
