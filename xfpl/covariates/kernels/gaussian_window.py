"""Gaussian means over windows whose size is in kilometres, on grids whose cells vary by row."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtr

from xfpl.core.types import Floats

# In standard deviations.
_TRUNCATION = 3.0
# A strip and its transforms stay within the processor's caches.
_CELLS_PER_STRIP = 50_000
_SMALLEST_CELL = 1e-9
# Rounding here removes the noise of the transform, so that a flat surface stays exactly flat.
_DECIMALS = 7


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
    columns = np.arange(size)[kept]
    centred = slice(columns[0] + cells, columns[-1] + cells + 1)
    result = np.empty((len(fields), count, columns.size), np.float32)
    step = max(_CELLS_PER_STRIP // size, 1)
    is_uniform = (spacings == spacings[0]).all()
    for top in range(0, count, step):
        strip = slice(top, top + step)
        if top == 0 or not is_uniform:
            weights = _weights(sigma, spacings[:1] if is_uniform else spacings[strip], cells)
            spectrum = fft.rfft(weights, length)
            on_grid = _weight_on_grid(weights, columns, size)
        for field, means in zip(fields, result, strict=True):
            values = np.ascontiguousarray(field[strip], dtype=float)
            total = fft.irfft(fft.rfft(values, length) * spectrum, length)[:, centred]
            means[strip] = np.round(total / on_grid, _DECIMALS)
    return result


def _weights(sigma: float, spacings: Floats, cells: int) -> Floats:
    """One row of weights per spacing: the Gaussian's mass in each cell, however coarse."""
    edges = (np.arange(-cells, cells + 2) - 0.5) * np.maximum(spacings[:, None], _SMALLEST_CELL)
    return np.diff(ndtr(np.clip(edges / sigma, -_TRUNCATION, _TRUNCATION)), axis=1)


def _weight_on_grid(weights: Floats, columns: NDArray[Any], size: int) -> Floats:
    """For a window around each of `columns`, the sum of the weights that fall on the grid."""
    cells = weights.shape[1] // 2
    before = np.pad(weights.cumsum(axis=1), ((0, 0), (1, 0)))
    first, end = np.maximum(cells - columns, 0), cells + np.minimum(size - columns, cells + 1)
    return before.take(end, axis=1) - before.take(first, axis=1)
