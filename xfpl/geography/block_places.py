"""Where all the cells of a block lie, without running a map projection on each of them.

A projection is smooth but slow, so a polynomial in y and x stands in for it where one fits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from xfpl.core.types import Floats
from xfpl.geography import projection
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere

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
