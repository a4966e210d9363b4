"""Lazy functions of where each cell of a grid lies.

A projection is smooth but slow, so over a block a polynomial in y and x stands in where one fits.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.geography import projection, stations
from xfpl.geography.grid import Grid, Indices, dimensions
from xfpl.geography.kernels import sphere

Chunks = tuple[tuple[int, ...], ...]

# From the rows and the columns of a block, to values on (component, row, column).
BlockFunction = Callable[[Indices, Indices], Floats]
_OfLonLat = Callable[[Floats, Floats], Floats]

# In km: a hundredth of a millimetre.
_TOLERANCE = 1e-8

# From an axis of y and one of x, to values on (component, y, x).
Surface = Callable[[Floats, Floats], Floats]

# The first suits a country, and the second a continent.
_DEGREES = (8, 18)
_CHECKS_PER_AXIS = 40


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


def point_function(grid: Grid) -> BlockFunction:
    """A function that gives the `sphere.points` of a block's cells, with the components first."""
    if grid.wkt is not None and projection.is_wgs84(grid.wkt):
        return partial(_on_axes, _points_of_lonlat_axes, grid)
    return _block_function(_points, grid)


def position_function(grid: Grid) -> BlockFunction:
    """A function that gives the easting and northing of a block's cells, in km in `grid.plane`."""
    if grid.plane == grid.wkt:
        return partial(_on_axes, partial(_scaled_axes, projection.kilometres(grid.plane)), grid)
    return _block_function(partial(_position, grid.plane), grid)


def _block_function(function: _OfLonLat, grid: Grid) -> BlockFunction:
    if grid.wkt is None:
        return partial(_on_cells, function, grid)
    exact = partial(_through_lonlat, function, grid.wkt)
    surface = _approximate(exact, grid.y, grid.x)
    return partial(_on_axes, surface, grid)


def _on_cells(function: _OfLonLat, grid: Grid, rows: Indices, columns: Indices) -> Floats:
    return function(*grid.lonlat(*np.ix_(rows, columns)))


def _on_axes(surface: Surface, grid: Grid, rows: Indices, columns: Indices) -> Floats:
    return surface(grid.y[rows], grid.x[columns])


def _through_lonlat(function: _OfLonLat, wkt: str, y: Floats, x: Floats) -> Floats:
    return function(*projection.to_lonlat(wkt, x, y[:, None]))


def _points(lon: Floats, lat: Floats) -> Floats:
    return sphere.points(lon, lat, axis=0)


def _points_of_lonlat_axes(lat: Floats, lon: Floats) -> Floats:
    return _points(lon, lat[:, None])


def _position(plane: str, lon: Floats, lat: Floats) -> Floats:
    return np.array(projection.kilometres_from_lonlat(plane, lon, lat))


def _scaled_axes(kilometres: float, y: Floats, x: Floats) -> Floats:
    return np.array(np.meshgrid(x * kilometres, y * kilometres))


def _approximate(exact: Surface, y: Floats, x: Floats) -> Surface:
    """A polynomial within `_TOLERANCE` of `exact` over these axes, or else `exact` itself."""
    if min(y.size, x.size) < 2:
        return exact
    ends = (y[0], y[-1]), (x[0], x[-1])
    checked_at = [np.linspace(*pair, _CHECKS_PER_AXIS) for pair in ends]
    expected = exact(*checked_at)
    for degree in _DEGREES:
        nodes = chebyshev.chebpts1(degree + 1)
        values = exact(*(np.interp(nodes, (-1, 1), pair) for pair in ends))
        solve = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        polynomial = _Polynomial(np.einsum("ia,jb,kab->ijk", solve, solve, values), ends)
        if (abs(polynomial(*checked_at) - expected) <= _TOLERANCE).all():
            return polynomial
    return exact


@dataclass(frozen=True)
class _Polynomial:
    coefficients: Floats  # of Chebyshev polynomials, on (degree in y, degree in x, component)
    ends: tuple[tuple[float, float], tuple[float, float]]

    def __call__(self, y: Floats, x: Floats) -> Floats:
        down, across = (
            2 * (axis - first) / (last - first) - 1
            for axis, (first, last) in zip((y, x), self.ends, strict=True)
        )
        # Unlike a matrix product, this gives a cell the same digits in any block.
        return np.asarray(chebyshev.chebgrid2d(down, across, self.coefficients), dtype=float)
