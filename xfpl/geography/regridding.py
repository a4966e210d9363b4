"""Move values from one grid, usually a coarse one, to other places."""

import itertools
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.core.types import Data, Floats
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere

# A value reaches this many cells beyond the edge of its grid.
MARGIN = 1.0
# A gap takes the nearest value within this many cells or this many kilometres. That spans the
# coast and its islands, and stops short of filling a neighbouring country.
GAP_CELLS, _GAP_KILOMETRES = 3, 50.0
_PROBES = 200
CORNERS = 4


class CellWeights(NamedTuple):
    """The cells that some places are made of, and their weights, both on (place, corner).

    Cells are numbered row by row. A place's nearest cell comes first, and a corner without weight
    repeats a cell that has some. All weights are zero outside the grid.
    """

    cells: Indices
    weights: NDArray[np.floating[Any]]

    @classmethod
    def bilinear(cls, grid: Grid, lon: Floats, lat: Floats, margin: float = MARGIN) -> Self:
        """For places in the grid, or within `margin` cells of it."""
        (height, width), (rows, columns) = grid.shape, grid.locate(lon, lat)
        inside = grid.contains(rows, columns, margin)
        rows, columns = np.where(inside, rows, 0).clip(0, height - 1), np.where(inside, columns, 0)
        columns = columns if grid.is_periodic else columns.clip(0, width - 1)
        corners = list(itertools.product(_two_nearest(rows), _two_nearest(columns)))
        cells = [row * width + column % width for (row, _), (column, _) in corners]
        weights = [down * across * inside for (_, down), (_, across) in corners]
        return cls(np.stack(cells, axis=-1), np.stack(weights, axis=-1))

    def apply(self, values: NDArray[Any]) -> NDArray[Any]:
        """From values on (cell, ...) to those on (place, ...), which are NaN outside the grid."""
        from scipy import sparse  # slow to import

        starts, shape = np.arange(0, self.cells.size + 1, CORNERS), (len(self.cells), len(values))
        matrix = sparse.csr_array((self.weights.ravel(), self.cells.ravel(), starts), shape)
        result = matrix @ values.reshape(len(values), -1)
        result[~self.weights.any(axis=1)] = np.nan
        return result.reshape(len(result), *values.shape[1:])


def probes(grid: Grid) -> tuple[Indices, ...]:
    """Rows and columns spread over a grid, its edges among them."""
    spread = (np.linspace(0, size - 1, min(size, _PROBES)).astype(int) for size in grid.shape)
    return np.ix_(*spread)


def check_overlap(source: Grid, lon: Floats, lat: Floats, what: str) -> NDArray[np.bool_]:
    """Which places a grid reaches. If it reaches none, the error calls the grid `what`."""
    inside = source.contains(*source.locate(lon, lat), MARGIN)
    if not inside.any():
        raise InputError(
            f"{what} lies wholly outside the region around longitude {np.nanmedian(lon):.1f}, "
            f"latitude {np.nanmedian(lat):.1f}; check both CRSs, or use a grid that covers it"
        )
    return inside


def crop_around(data: Data, lon: Floats, lat: Floats, what: str) -> Data:
    """The part of a raster that surrounds some places, so that the rest is never read."""
    source = Grid.from_dataset(data)
    inside = check_overlap(source, lon, lat, what)
    rows, columns = source.locate(lon, lat)
    height, widths = source.cell_sizes()
    border = 2 + int(longest_gap(source) / min(height, np.median(widths)))
    down, across = (np.unique(np.rint(at[inside]).astype(int)) for at in (rows, columns))
    spans = [slice(max(at[0] - border, 0), at[-1] + border + 1) for at in (down, across)]
    if not source.is_periodic:
        return data.isel(dict(zip(source.dims, spans, strict=True)))
    # The region starts after the widest stretch of longitudes that it does not touch.
    size = source.shape[1]
    across = np.roll(across, -1 - np.diff(across, append=across[0] + size).argmax())
    count = (across[-1] - across[0]) % size + 2 * border + 1
    around = (across[0] - border + np.arange(count)) % size if count < size else slice(None)
    return data.isel({source.dims[0]: spans[0], source.dims[1]: around})


def nearest_with_value(has_value: NDArray[np.bool_], grid: Grid) -> Indices:
    """For each cell, the flat index of the nearest one with a value; its own if none is near."""
    own = np.arange(has_value.size).reshape(has_value.shape)
    if has_value.all() or not has_value.any():
        return own
    from scipy import ndimage, spatial  # slow to import, and seldom needed

    shore = has_value & ~ndimage.binary_erosion(has_value, np.ones((3, 3)))
    tree = spatial.KDTree(grid.points(*np.nonzero(shore)))
    chords, found = tree.query(grid.points(*np.nonzero(~has_value)))
    is_near = sphere.arc(chords) <= longest_gap(grid)
    own[~has_value] = np.where(is_near, own[shore][found], own[~has_value])
    return own


def longest_gap(grid: Grid) -> float:
    """The distance in km over which a gap in a grid is filled."""
    height, widths = grid.cell_sizes()
    return max(GAP_CELLS * height, GAP_CELLS * widths.max(), _GAP_KILOMETRES)


def _two_nearest(positions: Floats) -> list[tuple[Indices, Floats]]:
    """Along one axis: the two nearest cells to each position, with their weights."""
    nearest = np.rint(positions).astype(np.intp)
    offsets = positions - nearest
    return [(nearest, 1 - abs(offsets)), (nearest + np.sign(offsets).astype(np.intp), abs(offsets))]
