"""Find the sea in an elevation model, and the shore of the open sea.

Open sea is what a disc of a given radius can sweep without touching land (a morphological
opening), which leaves out fjords and sounds. Distances are measured between points in space, so
they are true kilometres on any grid.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from xfpl.core.types import Floats
from xfpl.geography.cells import point_function
from xfpl.geography.grid import Grid

Mask = NDArray[np.bool_]
Cells = tuple[NDArray[Any], NDArray[Any]]

# Below the deepest trench and above the highest summit: nodata that was not declared.
LOWEST, HIGHEST = -11_100.0, 9_000.0
NODATA_MARKS = (-9999.0, -999.0)
# Where a cell lies with respect to sea level. One byte a cell is all that finding the sea needs.
HIGH, ABOVE, AT_ZERO, BELOW, NODATA = range(5)

_TILE = 512
# A cell at exactly the radius is within it, whatever the rounding.
_ROUNDING = 1.000001

# Comparing this many pairs of a cell and a point takes about as long as halving a part once more.
_PAIRS = 80_000


def blank_nodata(altitude: NDArray[Any]) -> NDArray[np.float32]:
    """Altitudes in metres, with NaN for those that can only be marks of missing values."""
    real = (altitude >= LOWEST) & (altitude <= HIGHEST) & ~np.isin(altitude, NODATA_MARKS)
    return np.where(real, altitude, np.nan).astype(np.float32, copy=False)


def classify(altitude: NDArray[Any], high: float) -> NDArray[np.int8]:
    """Each cell's level: HIGH, ABOVE, AT_ZERO, BELOW or NODATA."""
    levels = np.full(altitude.shape, NODATA, np.int8)
    levels[altitude > 0] = ABOVE
    levels[altitude > high] = HIGH
    levels[altitude == 0] = AT_ZERO
    levels[altitude < 0] = BELOW
    return levels


def land_and_sea(levels: NDArray[np.int8]) -> tuple[Mask, Mask]:
    """The land, and the sea that reaches the raster's edge.

    An enclosed patch is a hollow in the land if it dips below zero. One that is only zero or
    nodata is neither: a fjord whose mouth the grid has closed, a lake or a void.
    """
    patches, count = ndimage.label(levels > ABOVE, np.ones((3, 3)))
    at_edge, dips = np.zeros((2, count + 1), dtype=bool)
    at_edge[patches[[0, -1]]] = at_edge[patches[:, [0, -1]]] = True
    dips[patches[levels == BELOW]] = True
    at_edge[0], dips[0] = False, True  # patch 0 is all that lies above sea level
    return (dips & ~at_edge)[patches] & (levels != NODATA), at_edge[patches]


def open_sea(sea: Mask, grid: Grid, radius: float) -> Mask:
    """The cells that a disc of `radius` km can sweep without touching land."""
    offshore = sea & ~_within(radius, grid, of=~sea, among=sea)
    return offshore | _within(radius, grid, of=offshore, among=sea & ~offshore)


def nearest_land(land: Mask, cells: Cells, targets: Floats, grid: Grid) -> Cells:
    """The same cells, except that one at sea gives way to the land cell nearest its target."""
    rows, columns = (index.copy() for index in cells)
    at_sea = ~land[cells]
    if at_sea.any():
        shore = np.nonzero(border(land))
        points = grid.points(*shore)
        found = [np.nanargmin(np.vecdot(points - at, points - at)) for at in targets[at_sea]]
        rows[at_sea], columns[at_sea] = shore[0][found], shore[1][found]
    return rows, columns


def border(region: Mask) -> Mask:
    """The cells of a region that touch a cell outside it, by a side or a corner."""
    outside = np.pad(~region, 1)
    outside = outside[:-2] | outside[1:-1] | outside[2:]
    return region & (outside[:, :-2] | outside[:, 1:-1] | outside[:, 2:])


def border_places(region: Mask, grid: Grid) -> Floats:
    """The places on (3, n) of the cells of `border`."""
    places = grid.points(*np.nonzero(border(region)))
    return np.ascontiguousarray(places[np.isfinite(places[:, 0])].T)


def _within(radius: float, grid: Grid, *, of: Mask, among: Mask) -> Mask:
    """The cells of `among` that lie within `radius` km of a cell of `of`."""
    near = np.zeros(among.shape, dtype=bool)
    if not radius or not (points := border_places(of, grid)).size:
        return near
    limit, places = radius * _ROUNDING, point_function(grid)
    rows, columns = map(np.arange, grid.shape)
    for top, left in itertools.product(rows[::_TILE], columns[::_TILE]):
        tile = np.s_[top : top + _TILE, left : left + _TILE]
        if among[tile].any():
            cells = places(rows[tile[0]], columns[tile[1]])
            near[tile] = distance_to_nearest(cells, among[tile], points, limit) <= limit
    return near


def distance_to_nearest(
    cells: Floats, wanted: Mask, points: Floats, limit: float = np.inf
) -> Floats:
    """Straight distances from `cells` on (3, row, column) to the nearest of `points` on (3, n).

    The result is infinite for cells that are not `wanted`, and may be so beyond `limit`.

    Neighbouring cells have nearly the same nearest point. So the block is halved again and again,
    and each part keeps only the points that can still be the nearest to one of its cells. Once few
    are left, every cell is compared with all of them (Kanungo and others, 2002).
    """
    result = np.full(wanted.shape, np.inf)
    _search(cells, wanted & np.isfinite(cells[0]), points, limit, result)
    return result


def _search(cells: Floats, wanted: Mask, points: Floats, limit: float, result: Floats) -> None:
    count = np.count_nonzero(wanted)
    if not count:
        return
    low, high = np.fmin.reduce(cells, axis=(1, 2)), np.fmax.reduce(cells, axis=(1, 2))
    centre = (low + high)[:, None] / 2
    points = points.compress(_can_be_nearest(points - centre, (high - low) / 2, limit), axis=1)
    if not points.size:
        return
    if count * points.shape[1] <= _PAIRS or count == 1:
        result[wanted] = _compare_all(cells[:, wanted] - centre, points - centre)
        return
    axis = int(np.argmax(wanted.shape))
    middle = wanted.shape[axis] // 2
    for part in (np.s_[:middle], np.s_[middle:]):
        half = (slice(None), part) if axis else (part,)
        _search(cells[:, *half], wanted[half], points, limit, result[half])


def _can_be_nearest(offsets: Floats, half_sides: Floats, limit: float) -> Mask:
    """Take a box with its centre at the origin and half-sides h, and the point b nearest to that.

    A point p is nearer than b to some place in the box only if |p|² − |b|² ≤ 2 Σ hᵢ |pᵢ − bᵢ|.
    """
    squares = np.einsum("ij,ij->j", offsets, offsets)
    best = squares.argmin()
    slack = np.einsum("i,ij->j", 2 * half_sides, abs(offsets - offsets[:, best, None]))
    reach = limit + np.sqrt(half_sides @ half_sides)
    return (squares - squares[best] <= slack) & (squares <= reach**2)


def _compare_all(cells: Floats, points: Floats) -> Floats:
    # |c − p|² is least where c·p − |p|²/2 is greatest.
    closeness = cells.T @ points
    closeness -= np.einsum("ij,ij->j", points, points) / 2
    apart = cells - points.take(closeness.argmax(axis=1), axis=1)
    return np.sqrt(np.einsum("ij,ij->j", apart, apart))
