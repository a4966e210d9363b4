"""Bring a raster of any resolution to the land cells of a DEM, lazily and tile by tile.

Each cell of the DEM takes the raster's mean over a box around its centre. The box is as large as
the DEM's cell, but at least one cell of the raster, which makes the mean bilinear interpolation.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xfpl.core.types import Floats
from xfpl.covariates.kernels import box_mean
from xfpl.covariates.kernels.coast import Mask
from xfpl.geography import cells, regridding
from xfpl.geography.grid import Grid, Indices

COPIED, INTERPOLATED, AVERAGED = "copied", "interpolated", "averaged"

# A tile has at most so many of the DEM's cells a side, and reads about so many of the raster's.
_TILE, _SOURCE_CELLS_PER_TILE = 512, 4_000_000
_PROBES_PER_AXIS = 17
# Where the raster's cells are this much larger by area, its coast is too rough for the DEM's.
_COARSER = 1.2


@dataclass(frozen=True)
class Resampling:
    """How the cells of the grid `target` lie on the grid `source`."""

    source: Grid
    target: Grid
    sides: Floats  # the usual height and width of a target cell, in source cells
    is_aligned: bool  # whether each target cell is a source cell, to within rounding

    @classmethod
    def from_grids(cls, source: Grid, target: Grid) -> Self:
        """Measure the target's cells where they lie on the source, or else wherever they can be."""
        rows, columns = regridding.probes(target)
        centres = _locate(source, target, rows, columns)
        sides = _measure_sides(source, target, rows, columns, centres)
        inside = source.contains(centres[0], centres[1], regridding.MARGIN)
        measured = np.isfinite(sides).all(axis=0) & (inside | ~inside.any())
        usual = np.median(sides[:, measured], axis=1) if measured.any() else np.ones(2)
        misfits = (centres - np.rint(centres))[:, inside], usual - 1
        is_aligned = all((abs(misfit) <= regridding.ROUNDING).all() for misfit in misfits)
        return cls(source, target, usual, is_aligned)

    @property
    def method(self) -> str:
        """COPIED, INTERPOLATED or AVERAGED."""
        if self.is_aligned:
            return COPIED
        return AVERAGED if self.sides.prod() > 1 else INTERPOLATED

    def resample(self, values: da.Array, land: Mask) -> da.Array:
        """From (layer, y, x) on the source to float32 on the target. Tiles of sea read nothing."""
        # The tiles do not follow any chunks, so that the numbers do not depend on those.
        side = math.sqrt(_SOURCE_CELLS_PER_TILE / np.maximum(self.sides, 1).prod())
        side = min(max(int(side), 1), _TILE)
        bands, strips = (np.split(np.arange(n), range(side, n, side)) for n in self.target.shape)
        shared = cells.share_constant(self)

        def make_tile(rows: Indices, columns: Indices) -> da.Array:
            shape = len(values), rows.size, columns.size
            has_land = land[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].any()
            window = self._find_window(rows, columns) if has_land else None
            if window is None:
                return da.full(shape, np.nan, dtype=np.float32, chunks=-1)
            down, across = window
            part = _take_columns(values[:, down.start : down.stop], across).rechunk(-1)
            task = dask.delayed(_resample_tile)(
                shared,
                rows,
                columns,
                part.to_delayed(optimize_graph=False).item(),
                down.start,
                across.start,
            )
            return da.from_delayed(task, shape, np.float32)

        return da.block([[make_tile(rows, columns) for columns in strips] for rows in bands])

    def _find_window(self, rows: Indices, columns: Indices) -> tuple[range, range] | None:
        """The source's rows and columns that a tile needs. Columns may run round the globe."""
        spread = (np.linspace(a[0], a[-1], _PROBES_PER_AXIS).astype(int) for a in (rows, columns))
        centres = _locate(self.source, self.target, *np.ix_(*spread))
        if not np.isfinite(centres).any():
            return None
        height, width = self.source.shape
        if self.source.is_periodic:
            centres[1] = _unwrap(centres[1], centres[1][np.isfinite(centres[1])][0], width)
        spans = []
        for positions, side in zip(centres, self.sides, strict=True):
            # Between two probes, no cell strays farther than those are apart.
            stray = max(
                np.fmax.reduce(abs(np.diff(positions, axis=i)), None, initial=0) for i in (0, 1)
            )
            border = stray + 2 * side + regridding.GAP_CELLS + 2
            spans.append(
                (int(np.nanmin(positions) - border), int(np.nanmax(positions) + border) + 1)
            )
        (top, bottom), (left, right) = spans
        down = range(max(top, 0), min(bottom, height))
        if self.source.is_periodic:
            across = range(left, min(right, left + 2 * width))
        else:
            across = range(max(left, 0), min(right, width))
        return (down, across) if down and across else None


def _resample_tile(
    how: Resampling, rows: Indices, columns: Indices, values: NDArray[Any], top: int, left: int
) -> NDArray[np.float32]:
    """One tile, from a window of the source whose first row and column are `top` and `left`."""
    source, target, rows = how.source, how.target, rows[:, None]
    centres = _locate(source, target, rows, columns)
    is_coarser = how.sides.prod() * _COARSER < 1
    sides = np.ones(centres.shape)
    if how.is_aligned:
        centres = np.rint(centres)
    elif how.sides.max() > 1 / 2:  # in a much coarser source, every box is one cell
        # Near a pole a cell spans any number of longitudes, so its box has a limit.
        largest = np.maximum(4 * how.sides, 1)[:, None, None]
        measured = _measure_sides(source, target, rows, columns, centres)
        sides = np.fmin(np.fmax(measured, 1), largest)
    if is_coarser:
        values = box_mean.fill_from_nearest(values, regridding.GAP_CELLS)

    inside = source.contains(centres[0], centres[1], regridding.MARGIN if is_coarser else 0)
    down, across = centres[:, inside]
    down = down.clip(0, source.shape[0] - 1)
    if source.is_periodic:
        across = _unwrap(across, left + values.shape[2] / 2, source.shape[1])
    else:
        across = across.clip(0, source.shape[1] - 1)
    result = np.full((len(values), *inside.shape), np.nan, np.float32)
    result[:, inside] = box_mean.box_means(
        values, np.array([down - top, across - left]), sides[:, inside]
    )
    return result


def _locate(source: Grid, target: Grid, rows: Indices, columns: Indices) -> Floats:
    """The fractional rows and columns on the source of some target cells, stacked."""
    if source is target:
        return np.array(np.broadcast_arrays(rows, columns), dtype=float)
    if source.wkt is not None and source.wkt == target.wkt:
        positions = source.locate_in_crs(target.x[columns], target.y[rows])
        return np.array(np.broadcast_arrays(*positions))
    return np.array(source.locate(*target.lonlat(rows, columns)))


def _measure_sides(
    source: Grid, target: Grid, rows: Indices, columns: Indices, centres: Floats
) -> Floats:
    """The height and width, in source cells, of a box that spreads as each target cell does."""
    next_row, next_column = (
        np.where(index + 1 < size, index + 1, max(size - 2, 0))
        for index, size in zip((rows, columns), target.shape, strict=True)
    )
    steps = [
        _locate(source, target, *neighbour) - centres
        for neighbour in ((next_row, columns), (rows, next_column))
    ]
    for step in steps if source.is_periodic else []:
        step[1] = _unwrap(step[1], 0, source.shape[1])
    return np.hypot(*steps)


def _unwrap(columns: Floats, near: float, width: int) -> Floats:
    """The same columns of a global grid, counted so that they lie within half a turn of `near`."""
    return columns - width * np.rint((columns - near) / width)


def _take_columns(values: da.Array, columns: range) -> da.Array:
    """Columns that may start before the first one or end after the last, on a global grid."""
    width = values.shape[2]
    turns = range(columns.start // width, (columns.stop - 1) // width + 1)
    parts = [
        values[:, :, max(columns.start - turn * width, 0) : columns.stop - turn * width]
        for turn in turns
    ]
    return da.concatenate(parts, axis=2)
