"""Find the sea in an elevation model, and the shore of the open sea.

Open sea is what a disc of a given radius can sweep without touching land (a morphological
opening), which leaves out fjords and sounds. Distances come from KD-trees of the cells on a
region's border, so they are true kilometres on any grid.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from xfpl.core.types import Floats
from xfpl.geography.kernels import sphere

Mask = NDArray[np.bool_]
Cells = tuple[NDArray[Any], NDArray[Any]]
Places = Callable[[NDArray[Any], NDArray[Any]], Floats]  # rows and columns to `sphere.points`

# Below the deepest trench and above the highest summit: nodata that was not declared.
LOWEST, HIGHEST = -11_100.0, 9_000.0
NODATA_MARKS = (-9999.0, -999.0)

_CELLS_PER_BAND = 500_000
_EIGHT_NEIGHBOURS = np.ones((3, 3), dtype=bool)


def blank_nodata(altitude: NDArray[Any]) -> NDArray[np.float32]:
    real = (altitude >= LOWEST) & (altitude <= HIGHEST) & ~np.isin(altitude, NODATA_MARKS)
    return np.where(real, altitude, np.nan).astype(np.float32)


def land_and_sea(altitude: NDArray[Any]) -> tuple[Mask, Mask]:
    """The land, and the sea that reaches the raster's edge.

    An enclosed patch is a hollow in the land if it dips below zero. One that is only zero or
    nodata is neither: a fjord whose mouth the grid has closed, a lake or a void.
    """
    patches, count = ndimage.label(~(altitude > 0), _EIGHT_NEIGHBOURS)
    at_edge, dips = np.zeros((2, count + 1), dtype=bool)
    at_edge[patches[[0, -1]]] = at_edge[patches[:, [0, -1]]] = True
    dips[patches[altitude < 0]] = True
    at_edge[0], dips[0] = False, True  # patch 0 is all that lies above sea level
    return (dips & ~at_edge)[patches] & ~np.isnan(altitude), at_edge[patches]


def open_shore(sea: Mask, places: Places, radius: float) -> Floats:
    """The places of the cells at the border of the open sea; none if there is no open sea."""
    offshore = sea & ~_within(radius, of=~sea, among=sea, places=places)
    open_sea = offshore | _within(radius, of=offshore, among=sea & ~offshore, places=places)
    return _border(open_sea, places)


def tree_of(places: Floats) -> KDTree:
    # With points along a line and queries far from it, uncompacted nodes are far quicker.
    return KDTree(places, leafsize=32, compact_nodes=False, balanced_tree=False)


def distance_to(shore: KDTree, places: Floats) -> Floats:
    return sphere.arc(shore.query(places)[0])


def nearest_land(land: Mask, cells: Cells, targets: Floats, places: Places) -> Cells:
    """The same cells, except that one at sea gives way to the land cell nearest its target."""
    rows, columns = (index.copy() for index in cells)
    at_sea = ~land[cells]
    if at_sea.any():
        shore = _border_cells(land)
        _, found = tree_of(places(*shore)).query(targets[at_sea])
        rows[at_sea], columns[at_sea] = shore[0][found], shore[1][found]
    return rows, columns


def _border_cells(region: Mask) -> tuple[NDArray[Any], ...]:
    return np.nonzero(region & ~ndimage.binary_erosion(region, _EIGHT_NEIGHBOURS, border_value=1))


def _border(region: Mask, places: Places) -> Floats:
    return places(*_border_cells(region))


def _within(radius: float, *, of: Mask, among: Mask, places: Places) -> Mask:
    """The cells of `among` that lie within `radius` km of a cell of `of`."""
    near = np.zeros(among.shape, dtype=bool)
    border = _border(of, places)
    if not len(border):
        return near
    tree, band = tree_of(border), max(1, _CELLS_PER_BAND // among.shape[1])
    for top in range(0, len(among), band):
        rows, columns = np.nonzero(among[top : top + band])
        chords, _ = tree.query(places(rows + top, columns), distance_upper_bound=radius * 1.000001)
        near[rows + top, columns] = np.isfinite(chords)
    return near
