"""Users' own rasters as covariates on the grid of a DEM, lazily and tile by tile.

Each cell of the DEM takes the raster's mean over a box around its centre, with each of the raster's
cells weighted by the area that the box covers. The box is as large as the DEM's cell, but at least
one cell of the raster, which makes the mean bilinear interpolation. So one formula serves rasters
that are coarser than the DEM, finer, or one of each by axis.
"""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xfpl.core import declared, metadata, variables
from xfpl.core.errors import InputError, warn
from xfpl.core.paths import blaming
from xfpl.core.seasons import Seasons, check_same_months
from xfpl.core.types import Floats, Raster
from xfpl.covariates import coast, dem, provenance
from xfpl.covariates.coast import Mask
from xfpl.geography import cells, grid, regridding
from xfpl.geography.grid import Grid, Indices

# A name must suit NetCDF, and must not be one that results use for something else.
_NAME = re.compile(r"\w([\w .+-]{0,100}\w)?")
_RESERVED = ("season", "station", "time", "quantile", "intercept", provenance.CELL_ALTITUDE)
_KEPT_ATTRIBUTES = ("long_name", "units", "units_metadata")
_NODATA_MARKS = (*coast.NODATA_MARKS, -32768.0)
# No measured quantity is this large, but marks such as 1e20 and 3.4e38 are.
_HUGE = 1e19
_CHUNK = 2048

# A tile has at most so many of the DEM's cells a side, and reads about so many of the raster's.
_TILE, _SOURCE_CELLS_PER_TILE = 512, 4_000_000
_PROBES_PER_AXIS = 17
# Where the raster's cells are this much larger by area, its coast is too rough for the DEM's.
_COARSER = 1.2

# A box needs values over this share of it. Less may be a sliver that only rounding put there.
_LEAST_COVER = 0.02


def check_names(names: Iterable[object], taken: Iterable[Hashable]) -> None:
    """Refuse names that a layer cannot have. `taken` are the DEM's coordinates and dimensions."""
    reserved = {*_RESERVED, *taken}
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"a layer is called {name!r}; use a short name of letters, digits and underscores"
            )
        is_place = variables.role_by_name(name) in ("lon", "lat")
        if is_place or name in reserved or provenance.is_built_in(name):
            raise InputError(
                f"a layer is called {name!r}, which xfpl uses for a covariate or a coordinate of "
                f"its own; choose another name, such as 'my_{name}'"
            )


def layer_covariate(
    name: str, given: Raster, surface: dem.Surface, seasons: Seasons
) -> tuple[xr.Variable, float]:
    """A lazy layer on (y, x) or (season, y, x), and the share of the land that lies outside it."""
    target, altitude = surface.grid, surface.altitude
    with blaming(f"layer {name!r}"):
        data = grid.join_at_seam(metadata.with_places_as_coordinates(given))
        source = target if _shares_axes(data, surface) else Grid.from_dataset(data)
        values = dem.choose_variable(data, source.dims, name, "it")
        _check_quantity(values)
        values = _select_seasons(values, seasons, source.dims)
        outside = _share_outside(source, target, surface.land)
    if not values.chunks:
        values = values.chunk(dict.fromkeys(source.dims, _CHUNK))
    stack = declared.decode(dem.with_marks(values, _NODATA_MARKS)).data
    stack = stack.map_blocks(_blank_huge, dtype=np.float32).reshape(-1, *source.shape)
    resampling = _Resampling(source, target)
    on_grid = resampling.resample(stack, surface.land).rechunk((-1, *altitude.chunks))
    on_land = da.where(da.isnan(altitude), np.float32(np.nan), on_grid)
    method = "averaged" if resampling.sides.prod() > 1 else "interpolated"
    attrs = {"long_name": name, provenance.LAYER: "copied" if resampling.is_aligned else method}
    attrs |= {
        key: text for key in _KEPT_ATTRIBUTES if isinstance(text := values.attrs.get(key), str)
    }
    if "season" in values.dims:
        return xr.Variable(("season", *target.dims), on_land, attrs), outside
    return xr.Variable(target.dims, on_land[0], attrs), outside


def share_without_value(layer: xr.DataArray, altitude: xr.DataArray) -> float:
    """The share of the land's cells, over all seasons, in which a computed layer is NaN."""
    return 1 - float(layer.count() / layer.size) / float(altitude.count() / altitude.size)


def report_gaps(shares: Mapping[str, float]) -> None:
    """Warn of each layer that misses a share of the land, and refuse one that misses all."""
    for name, share in shares.items():
        if share == 1:
            raise InputError(f"layer {name!r} has no values over the DEM's land; check its nodata")
        if share > 1e-12:
            amount = f"about {share:.1%}" if share >= 0.001 else "under 0.1%"
            warn(f"layer {name!r} misses {amount} of the DEM's land, which gets NaN")


def _shares_axes(data: Raster, surface: dem.Surface) -> bool:
    """Whether a raster says nothing of its place, except that it has the DEM's own axes."""
    has_place = metadata.grid_mapping(data) is not None or variables.find(data, "lon") is not None
    if has_place or not set(surface.grid.dims) <= set(data.dims):
        return False
    return all(np.array_equal(data[dim], surface.coords[dim]) for dim in surface.grid.dims)


def _check_quantity(values: xr.DataArray) -> None:
    if values.dtype.kind not in "fiub":
        raise InputError(f"it holds values of type {values.dtype}; pass numbers")
    classes = np.ravel(values.attrs.get("flag_values", []))
    if classes.dtype.kind in "fiu" and classes.size > 2:
        raise InputError(
            f"it holds codes of {classes.size} classes, whose mean has no meaning; pass one "
            f"layer for each class that matters, such as layer == {classes[-1]}"
        )


def _select_seasons(values: xr.DataArray, seasons: Seasons, dims: grid.Axes) -> xr.DataArray:
    """The layer on (y, x), or on (season, y, x) with the wanted seasons in their order."""
    values = dem.only_on(values, ("season", *dims), "it")
    if "season" in values.dims:
        if seasons.pooled:
            raise InputError("it varies by season, and seasons is None; select one, or the mean")
        check_same_months(seasons, Seasons.from_dataset(values), "values")
        values = values.sel(season=seasons.labels)
    return values


def _share_outside(source: Grid, target: Grid, land: coast.Mask) -> float:
    if source is target:
        return 0.0
    probes = regridding.probes(target)
    inside = regridding.check_overlap(source, *target.lonlat(*probes), "it")
    # A sliver of land may lie between the probes, so this never claims that all is outside.
    return float((~inside & land[probes]).sum() / (land[probes].sum() + 1))


def _blank_huge(values: NDArray[Any]) -> NDArray[np.float32]:
    return np.where(abs(values) < _HUGE, values, np.nan).astype(np.float32, copy=False)


class _Resampling:
    """How the cells of the grid `target` lie on the grid `source`."""

    def __init__(self, source: Grid, target: Grid) -> None:
        """Measure the target's cells where they lie on the source, or else wherever they can be."""
        self.source, self.target = source, target
        rows, columns = regridding.probes(target)
        centres = self._locate(rows, columns)
        sides = self._measure_sides(rows, columns, centres)
        inside = source.contains(centres[0], centres[1], regridding.MARGIN)
        measured = np.isfinite(sides).all(axis=0) & (inside | ~inside.any())
        # The usual height and width of a target cell, in source cells.
        self.sides = np.median(sides[:, measured], axis=1) if measured.any() else np.ones(2)
        misfits = (centres - np.rint(centres))[:, inside], self.sides - 1
        # Whether each target cell is a source cell, to within rounding.
        self.is_aligned = all((abs(misfit) <= grid.ROUNDING).all() for misfit in misfits)

    def resample(self, values: da.Array, land: Mask) -> da.Array:
        """From (layer, y, x) on the source to float32 on the target. Tiles of sea read nothing."""
        # The tiles do not follow any chunks, so that the numbers do not depend on those.
        side = math.sqrt(_SOURCE_CELLS_PER_TILE / np.maximum(self.sides, 1).prod())
        side = min(max(int(side), 1), _TILE)
        bands, strips = (np.split(np.arange(n), range(side, n, side)) for n in self.target.shape)
        shared, meta = cells.share_constant(self), values._meta

        def make_tile(rows: Indices, columns: Indices) -> da.Array:
            shape = len(values), rows.size, columns.size
            has_land = land[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].any()
            window = self._find_window(rows, columns) if has_land else None
            if window is None:
                return da.full(shape, np.nan, dtype=np.float32, chunks=-1)
            down, across = window
            part = _take_columns(values[:, down.start : down.stop], across).rechunk(-1)
            where = rows, columns, down.start, across.start
            return da.map_blocks(_Resampling._tile, shared, part, *where, chunks=shape, meta=meta)

        return da.block([[make_tile(rows, columns) for columns in strips] for rows in bands])

    def _find_window(self, rows: Indices, columns: Indices) -> tuple[range, range] | None:
        """The source's rows and columns that a tile needs. Columns may run round the globe."""
        spread = (np.linspace(a[0], a[-1], _PROBES_PER_AXIS).astype(int) for a in (rows, columns))
        centres = self._locate(*np.ix_(*spread))
        if not np.isfinite(centres).any():
            return None
        height, width = self.source.shape
        if self.source.is_periodic:
            centres[1] = _unwrap(centres[1], centres[1][np.isfinite(centres[1])][0], width)
        spans = []
        for positions, side in zip(centres, self.sides, strict=True):
            # Between two probes, no cell strays farther than those are apart.
            steps = (abs(np.diff(positions, axis=axis)) for axis in (0, 1))
            stray = max(np.fmax.reduce(step, None, initial=0) for step in steps)
            border = stray + 2 * side + regridding.GAP_CELLS + 2
            low, high = np.nanmin(positions) - border, np.nanmax(positions) + border
            spans.append((int(low), int(high) + 1))
        (top, bottom), (left, right) = spans
        down = range(max(top, 0), min(bottom, height))
        if self.source.is_periodic:
            across = range(left, min(right, left + 2 * width))
        else:
            across = range(max(left, 0), min(right, width))
        return (down, across) if down and across else None

    def _tile(self, values: Any, rows: Indices, columns: Indices, top: int, left: int) -> Any:
        """One tile, from a window of the source whose first row and column are `top` and `left`."""
        source, rows = self.source, rows[:, None]
        centres = self._locate(rows, columns)
        is_coarser = self.sides.prod() * _COARSER < 1
        sides = np.ones(centres.shape)
        if self.is_aligned:
            centres = np.rint(centres)
        elif self.sides.max() > 1 / 2:  # in a much coarser source, every box is one cell
            # Near a pole a cell spans any number of longitudes, so its box has a limit.
            largest = np.maximum(4 * self.sides, 1)[:, None, None]
            sides = np.fmin(np.fmax(self._measure_sides(rows, columns, centres), 1), largest)
        if is_coarser:
            values = _fill_from_nearest(values, regridding.GAP_CELLS)

        inside = source.contains(centres[0], centres[1], regridding.MARGIN if is_coarser else 0)
        down, across = centres[:, inside]
        down = down.clip(0, source.shape[0] - 1)
        if source.is_periodic:
            across = _unwrap(across, left + values.shape[2] / 2, source.shape[1])
        else:
            across = across.clip(0, source.shape[1] - 1)
        result = np.full((len(values), *inside.shape), np.nan, np.float32)
        in_window = np.array([down - top, across - left])
        result[:, inside] = _box_means(values, in_window, sides[:, inside])
        return result

    def _locate(self, rows: Indices, columns: Indices) -> Floats:
        """The fractional rows and columns on the source of some target cells, stacked."""
        source, target = self.source, self.target
        if source is target:
            return np.array(np.broadcast_arrays(rows, columns), dtype=float)
        if source.wkt is not None and source.wkt == target.wkt:
            positions = source.locate_in_crs(target.x[columns], target.y[rows])
            return np.array(np.broadcast_arrays(*positions))
        return np.array(source.locate(*target.lonlat(rows, columns)))

    def _measure_sides(self, rows: Indices, columns: Indices, centres: Floats) -> Floats:
        """The height and width, in source cells, of a box that spreads as each target cell does."""
        next_row, next_column = (
            np.where(index + 1 < size, index + 1, max(size - 2, 0))
            for index, size in zip((rows, columns), self.target.shape, strict=True)
        )
        steps = self._locate(next_row, columns) - centres, self._locate(rows, next_column) - centres
        for step in steps if self.source.is_periodic else []:
            step[1] = _unwrap(step[1], 0, self.source.shape[1])
        return np.hypot(*steps)


def _unwrap(columns: Floats, near: float, width: int) -> Floats:
    """The same columns of a global grid, counted so that they lie within half a turn of `near`."""
    return columns - width * np.rint((columns - near) / width)


def _take_columns(values: da.Array, columns: range) -> da.Array:
    """Columns that may start before the first one or end after the last, on a global grid."""
    width = values.shape[2]
    starts = range(columns.start // width * width, columns.stop, width)
    parts = [values[:, :, max(columns.start - at, 0) : columns.stop - at] for at in starts]
    return da.concatenate(parts, axis=2)


def _box_means(values: NDArray[Any], centres: Floats, sides: Floats) -> Floats:
    """Means on (layer, box) of `values` on (layer, row, column), leaving out NaN.

    `centres` and `sides` are on (2, box), for rows and then columns, and are counted in cells.
    """
    rows, row_weights = _overlaps(centres[0], sides[0], values.shape[1])
    columns, column_weights = _overlaps(centres[1], sides[1], values.shape[2])
    total, cover = np.zeros((2, len(values), sides.shape[1]))
    for row, row_weight in zip(rows, row_weights, strict=True):
        cells = row * values.shape[2] + columns
        weights = row_weight * column_weights
        for layer, found in enumerate(values.reshape(len(values), -1).take(cells, axis=1)):
            has_value = np.isfinite(found)
            total[layer] += np.einsum("ij,ij->j", weights, np.where(has_value, found, 0))
            cover[layer] += np.einsum("ij,ij->j", weights, has_value)
    is_covered = cover > _LEAST_COVER * sides[0] * sides[1]
    return np.divide(total, cover, out=np.full(total.shape, np.nan), where=is_covered)


def _fill_from_nearest(values: NDArray[Any], cells: float) -> NDArray[Any]:
    """On (layer, row, column), give each gap the nearest value that is at most `cells` away."""
    filled = values.copy()
    for layer in filled:
        gaps = ~np.isfinite(layer)
        if gaps.any() and not gaps.all():
            distance, nearest = ndimage.distance_transform_edt(gaps, return_indices=True)
            layer[:] = np.where(distance <= cells, layer[*nearest], np.nan)
    return filled


def _overlaps(centres: Floats, sides: Floats, size: int) -> tuple[NDArray[np.intp], Floats]:
    """Along one axis, on (step, box): the cells that each box meets, and how much of each."""
    # Here cell i reaches from i to i + 1.
    start, end = (np.clip(centres + 0.5 + sign * sides / 2, 0, size) for sign in (-1, 1))
    first = np.floor(start).astype(np.intp)
    cells = first + np.arange(int((np.ceil(end) - first).max(initial=1)))[:, None]
    overlap = np.minimum(end, cells + 1) - np.maximum(start, cells)
    return np.minimum(cells, size - 1), np.maximum(overlap, 0)
