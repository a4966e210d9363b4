"""Lazy functions of where each cell of a grid lies.

A projection is smooth but slow, so over a block a polynomial in y and x stands in where one fits.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev

from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.geography import projection, stations
from xfpl.geography.grid import Grid, Indices, dimensions
from xfpl.geography.kernels import sphere

Chunks = tuple[tuple[int, ...], ...]

# From the rows and the columns of a block, to values on (component, row, column).
BlockFunction = Callable[[Indices, Indices], Floats]

# In km: a hundredth of a millimetre.
_TOLERANCE = 1e-8
# The first suits a country, and the second a continent.
_DEGREES = (8, 18)
_CHECKS_PER_AXIS = 40


def share_constant(constant: object) -> Any:
    """A constant that the graph holds once, however many tasks use it."""
    return dask.delayed(constant, traverse=False)


def map_cells(
    function: Callable[..., Any], chunks: Chunks, *arguments: Any, layers: int, dtype: Any
) -> da.Array:
    """Call ``function(rows, columns, *arguments)`` on each block, for a result on (layer, y, x).

    An argument is a dask array on the grid, or a constant.
    """
    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks)
    indexed = [rows, "y", columns, "x"]
    for one in arguments:
        indexed += [one, "yx"] if isinstance(one, da.Array) else [share_constant(one), None]
    meta = np.empty((0, 0, 0), dtype)
    return da.blockwise(function, "lyx", *indexed, new_axes={"l": layers}, meta=meta)


def lonlat(data: xr.Dataset) -> Sequence[xr.DataArray]:
    """Longitude and latitude of every station or cell; of cells, chunked as the data are."""
    if dimensions(data) is None:
        return _of_stations(data)
    grid, sizes = Grid.from_dataset(data), next(iter(data.values())).chunksizes
    chunks = tuple(sizes.get(dim, (data.sizes[dim],)) for dim in grid.dims)
    both = map_cells(_lonlat_of_block, chunks, grid, layers=2, dtype=float)
    return [xr.DataArray(part, dims=grid.dims) for part in (both if sizes else both.compute())]


def _lonlat_of_block(rows: Indices, columns: Indices, grid: Grid) -> Floats:
    return np.array(grid.lonlat(*np.ix_(rows, columns)))


def flat_lonlat(data: xr.Dataset | xr.DataArray, dims: Sequence[Hashable]) -> Floats:
    """Longitude and latitude in memory, on (2, place), with the places in the order of `dims`."""
    sizes = {name: data.sizes[name] for name in dims}
    if dimensions(data) and math.prod(sizes.values()) > 1:
        grid = Grid.from_dataset(data)
        both = grid.lonlat(*np.ix_(*map(np.arange, grid.shape)))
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


def point_function(grid: Grid) -> BlockFunction:
    """A function that gives the `sphere.points` of a block's cells, with the components first."""
    if grid.wkt is not None and projection.is_wgs84(grid.wkt):
        return partial(_points_of_lonlat_axes, grid)
    return _SmoothFunction(partial(sphere.points, axis=0), grid)


def position_function(grid: Grid) -> BlockFunction:
    """A function that gives the easting and northing of a block's cells, in km in `grid.plane`."""
    if grid.plane == grid.wkt:
        return partial(_axes_in_kilometres, grid)
    return _SmoothFunction(partial(projection.kilometres_from_lonlat, grid.plane), grid)


def _points_of_lonlat_axes(grid: Grid, rows: Indices, columns: Indices) -> Floats:
    return sphere.points(grid.x[columns], grid.y[rows, None], axis=0)


def _axes_in_kilometres(grid: Grid, rows: Indices, columns: Indices) -> Floats:
    kilometres = projection.kilometres(grid.plane)
    return np.array(np.meshgrid(grid.x[columns] * kilometres, grid.y[rows] * kilometres))


class _SmoothFunction:
    """A function of longitude and latitude, as a `BlockFunction`."""

    def __init__(self, exact: Callable[[Floats, Floats], Any], grid: Grid) -> None:
        self._exact, self._grid = exact, grid
        self._coefficients = self._fit(grid.wkt) if grid.wkt and min(grid.shape) > 1 else None

    def __call__(self, rows: Indices, columns: Indices) -> Floats:
        grid = self._grid
        if self._coefficients is None:
            return np.asarray(self._exact(*grid.lonlat(*np.ix_(rows, columns))))
        down, across = (2 * (at - at[0]) / (at[-1] - at[0]) - 1 for at in (grid.y, grid.x))
        # Unlike a matrix product, this gives a cell the same digits in any block.
        return np.asarray(chebyshev.chebgrid2d(down[rows], across[columns], self._coefficients))

    def _fit(self, wkt: str) -> Floats | None:
        """Coefficients on (degree in y, degree in x, component), if any meet `_TOLERANCE`."""

        def exact_at(nodes: Floats) -> Any:  # From −1 to 1 along both axes.
            y, x = (np.interp(nodes, (-1, 1), at[[0, -1]]) for at in (self._grid.y, self._grid.x))
            return np.asarray(self._exact(*projection.to_lonlat(wkt, x, y[:, None])))

        checks = np.linspace(-1, 1, _CHECKS_PER_AXIS)
        for degree in _DEGREES:
            nodes = chebyshev.chebpts1(degree + 1)
            solve = np.linalg.inv(chebyshev.chebvander(nodes, degree))
            found = np.einsum("ia,jb,kab->ijk", solve, solve, exact_at(nodes))
            misfit = chebyshev.chebgrid2d(checks, checks, found) - exact_at(checks)
            if (abs(misfit) <= _TOLERANCE).all():
                return found
        return None
