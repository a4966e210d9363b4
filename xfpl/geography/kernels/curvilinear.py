"""Find places on a grid that is known only by the longitude and latitude of each cell."""

import numpy as np

from xfpl.core.types import Floats


class CellFinder:
    """A search tree of cells, made from their `sphere.points` on (row, column, 3)."""

    def __init__(self, cells: Floats) -> None:
        from scipy.spatial import KDTree  # slow to import, and most grids need none

        self._cells, self._tree = cells, KDTree(cells.reshape(-1, 3))

    def locate(self, places: Floats) -> tuple[Floats, Floats]:
        """Fractional rows and columns: the nearest cell, plus the offset towards its neighbours."""
        cells = self._cells
        height, width, _ = cells.shape
        row, column = np.unravel_index(self._tree.query(np.nan_to_num(places))[1], (height, width))
        here = cells[row, column]
        down, across = np.where(row > 0, -1, 1), np.where(column > 0, -1, 1)
        # The offset is written as rows·u + columns·v, by least squares.
        u = (cells[(row + down) % height, column] - here) * down[..., None]
        v = (cells[row, (column + across) % width] - here) * across[..., None]
        offset = places - here
        uu, uv, vv, uo, vo = (
            np.vecdot(*pair) for pair in ((u, u), (u, v), (v, v), (u, offset), (v, offset))
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            rows, columns = np.array([vv * uo - uv * vo, uu * vo - uv * uo]) / (uu * vv - uv**2)
        # A place on the far side of the earth lies straight below some cell.
        along = np.linalg.norm(rows[..., None] * u + columns[..., None] * v, axis=-1)
        is_near = np.linalg.norm(offset, axis=-1) < 2 * along + np.sqrt(uu)
        return np.where(is_near, row + rows, np.nan), np.where(is_near, column + columns, np.nan)
