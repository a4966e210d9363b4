"""Covariates that describe the surroundings of a place, at scales given in kilometres.

Each is a mean under a Gaussian window, on a grid whose cells may differ in width from row to row.
"""

import math
import re
from collections.abc import Hashable, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtr

from xfpl.core.checks import check_positive
from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.geography.grid import Grid

DEFAULT_SCALES = (1.0, 3.0, 10.0)
LAND_FRACTION, RELATIVE_ALTITUDE = KINDS = ("land_fraction", "relative_altitude")

# The fewest rows that one task smooths.
_BAND = 256

# In standard deviations.
_TRUNCATION = 3.0
# A strip and its transforms stay within the processor's caches.
_CELLS_PER_STRIP = 50_000
_SMALLEST_CELL = 1e-9
# Rounding here removes the noise of the transform, so that a flat surface stays exactly flat.
_DECIMALS = 7

CellSizes = tuple[float, Floats]  # the height of the cells and each row's width, in km


class TerrainWindow(NamedTuple):
    """One of `KINDS`, under a Gaussian window whose standard deviation is `scale` km."""

    kind: str
    scale: float


def parse_scales(terrain: bool | Sequence[float]) -> list[float]:
    """The scales in km that the option `terrain` asks for, in rising order."""
    if isinstance(terrain, bool | np.bool_):
        return list(DEFAULT_SCALES) if terrain else []
    given = [terrain] if isinstance(terrain, Real) else terrain
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"terrain is {terrain!r}; use True, False or scales in km, as in [1, 5]")
    for scale in given:
        check_positive("a terrain scale", scale)
    return sorted({float(scale) for scale in given})


def parse(covariate: Hashable) -> TerrainWindow | None:
    """The kind and scale in a name, or None for other covariates."""
    match = re.fullmatch(rf"({'|'.join(KINDS)})_(\d+\.?\d*)km", str(covariate))
    return TerrainWindow(match[1], float(match[2])) if match else None


def terrain_covariates(
    altitude: da.Array, grid: Grid, kinds: Sequence[str], scales: Sequence[float]
) -> tuple[da.Array, dict[str, xr.Variable]]:
    """The same altitudes, taken from the bands, and each kind at each scale, lazily.

    Dask computes what it can as soon as it can. Other covariates that start from these altitudes
    are not made before their band's terrain, and so do not pile up in memory.
    """
    (height, widths), (count, columns) = grid.cell_sizes(), grid.shape
    # On a fine DEM a window is wider than any chunk, so bands of whole rows take their place. Each
    # has a border for the widest window.
    border = reach(max(scales), height, count)
    # Taller bands would take more memory, and lower ones would smooth more border.
    step = max(_BAND, border // 2)
    from_bands, smoothed, meta = [], [], np.empty((0, 0, 0), np.float32)
    for top in range(0, count, step):
        around = slice(max(top - border, 0), top + step + border)
        own = slice(top - around.start, min(top + step, count) - around.start)
        band, shape = altitude[around].rechunk(-1), (len(kinds), own.stop - own.start, columns)
        function = partial(_of_band, kinds=kinds, sizes=(height, widths[around]), rows=own)
        smooth = partial(band.map_blocks, function, new_axis=0, chunks=shape, meta=meta)
        smoothed.append([smooth(scale=scale) for scale in scales])
        from_bands.append(band[own])
    by_scale, found = zip(*smoothed, strict=True), {}
    stacks = [da.concatenate(bands, axis=1).rechunk((-1, *altitude.chunks)) for bands in by_scale]
    for position, kind in enumerate(kinds):
        for scale, stack in zip(scales, stacks, strict=True):
            name = f"{kind}_{np.format_float_positional(scale, trim='-')}km"
            found[name] = xr.Variable(grid.dims, stack[position], _attributes(kind, scale))
    return da.concatenate(from_bands).rechunk(altitude.chunks), found


def window_means(
    altitude: NDArray[Any], kinds: Sequence[str], scale: float, sizes: CellSizes, rows: slice
) -> NDArray[np.float32]:
    """By kind, the mean around each cell of `rows`: of the land mask, or of the altitude.

    The sea counts as 0 m.
    """
    height, widths = sizes
    border = reach(scale, height, len(altitude))
    needed = slice(max(rows.start - border, 0), rows.stop + border)
    rows = slice(rows.start - needed.start, rows.stop - needed.start)
    altitude = altitude[needed]
    land = ~np.isnan(altitude)
    fields = [land if kind == LAND_FRACTION else np.where(land, altitude, 0) for kind in kinds]
    return gaussian_means(fields, scale, height, widths[needed], rows)


def _attributes(kind: str, scale: float) -> dict[str, str]:
    window = f"under a Gaussian window of {scale:g} km"
    if kind == LAND_FRACTION:
        return {"long_name": f"share of land {window}", "units": "1"}
    return {"long_name": f"altitude above the mean {window}", "units": "m"}


def _of_band(
    altitude: NDArray[Any], kinds: Sequence[str], scale: float, sizes: CellSizes, rows: slice
) -> NDArray[np.float32]:
    result, own = window_means(altitude, kinds, scale, sizes, rows), altitude[rows]
    for kind, mean in zip(kinds, result, strict=True):
        mean[:] = own - mean if kind == RELATIVE_ALTITUDE else np.where(np.isnan(own), own, mean)
    return result


def reach(sigma: float, spacing: float, size: int) -> int:
    """How many cells the window extends to each side, along an axis of `size` cells."""
    return min(math.ceil(_TRUNCATION * sigma / max(spacing, _SMALLEST_CELL)), size - 1)


def gaussian_means(
    fields: list[NDArray[Any]], sigma: float, height: float, widths: Floats, rows: slice
) -> NDArray[np.float32]:
    """For each field, the mean around the cells of `rows`, on (field, row, column).

    It is the mean over the part of the window that lies on the field. `height` is the cells' size
    along the first axis, and `widths` is each row's along the second.
    """
    heights = np.full(fields[0].shape[1], height)
    down = _along_rows([field.T for field in fields], sigma, heights, rows)
    return _along_rows([field.T for field in down], sigma, widths[rows], slice(None))


def _along_rows(
    fields: list[NDArray[Any]], sigma: float, spacings: Floats, kept: slice
) -> NDArray[np.float32]:
    count, size = fields[0].shape
    cells = reach(sigma, spacings.min(), size)
    length = fft.next_fast_len(size + cells, real=True)
    start, stop, _ = kept.indices(size)
    result = np.empty((len(fields), count, stop - start), np.float32)

    def weighted_sums(values: NDArray[Any], window: NDArray[Any]) -> Floats:
        spectrum = fft.rfft(np.ascontiguousarray(values, dtype=float), length)
        return fft.irfft(spectrum * window, length)[:, start + cells : stop + cells]

    step = max(_CELLS_PER_STRIP // size, 1)
    is_uniform = (spacings == spacings[0]).all()
    for top in range(0, count, step):
        strip = slice(top, top + step)
        if top == 0 or not is_uniform:
            weights = _weights(sigma, spacings[:1] if is_uniform else spacings[strip], cells)
            window = fft.rfft(weights, length)
            on_grid = weighted_sums(np.ones((1, size)), window)
        for field, means in zip(fields, result, strict=True):
            means[strip] = np.round(weighted_sums(field[strip], window) / on_grid, _DECIMALS)
    return result


def _weights(sigma: float, spacings: Floats, cells: int) -> Floats:
    """One row of weights per spacing: the Gaussian's mass in each cell, however coarse."""
    edges = (np.arange(-cells, cells + 2) - 0.5) * np.maximum(spacings[:, None], _SMALLEST_CELL)
    return np.diff(ndtr(np.clip(edges / sigma, -_TRUNCATION, _TRUNCATION)), axis=1)
