"""Where all the cells of a block lie, without running a map projection on each of them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xfpl.core.types import Floats
from xfpl.geography import projection
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import polynomial_surface, sphere

# From the rows and the columns of a block, to values on (component, row, column).
BlockFunction = Callable[[Indices, Indices], Floats]
_OfLonLat = Callable[[Floats, Floats], Floats]

# In km: a hundredth of a millimetre.
_TOLERANCE = 1e-8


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
    surface = polynomial_surface.approximate(exact, grid.y, grid.x, _TOLERANCE)
    return partial(_on_axes, surface, grid)


def _on_cells(function: _OfLonLat, grid: Grid, rows: Indices, columns: Indices) -> Floats:
    return function(*grid.lonlat(*np.ix_(rows, columns)))


def _on_axes(
    surface: polynomial_surface.Surface, grid: Grid, rows: Indices, columns: Indices
) -> Floats:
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
