"""Gaussian means over windows whose size is in kilometres, on grids whose cells vary by row."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from scipy.special import ndtr

from xfpl.core.types import Floats

_TRUNCATION = 3.0
_CELLS_PER_STRIP = 500_000
_SMALLEST_CELL = 1e-9
# Rounding here removes the noise of the transform, so that a flat surface stays exactly flat.
_DECIMALS = 7


def reach(sigma: float, spacing: float, size: int) -> int:
    """How many cells the window extends to each side, along an axis of `size` cells."""
    return min(math.ceil(_TRUNCATION * sigma / max(spacing, _SMALLEST_CELL)), size - 1)


def gaussian_mean(
    values: NDArray[Any], sigma: float, height: float, widths: Floats
) -> NDArray[np.float32]:
    """The mean around each cell, over the part of the window that lies on the grid.

    `height` is the cells' size along the first axis, and `widths` each row's along the second.
    """
    down = _along_rows(values.T, sigma, np.full(values.shape[1], height)).T
    return _along_rows(down, sigma, widths)


def _along_rows(values: NDArray[Any], sigma: float, spacings: Floats) -> NDArray[np.float32]:
    result = np.empty(values.shape, np.float32)
    size = values.shape[1]
    step = max(_CELLS_PER_STRIP // size, 1)
    for top in range(0, len(values), step):
        strip = slice(top, top + step)
        distinct, kernel_of_row = np.unique(spacings[strip], return_inverse=True)
        kernels = _kernels(sigma, distinct, reach(sigma, distinct[0], size))
        on_grid = fftconvolve(np.ones((len(kernels), size)), kernels, "same", axes=1)
        total = fftconvolve(values[strip].astype(float), kernels[kernel_of_row], "same", axes=1)
        result[strip] = np.round(total / on_grid[kernel_of_row], _DECIMALS)
    return result


def _kernels(sigma: float, spacings: Floats, cells: int) -> Floats:
    """One row of weights per spacing: the Gaussian's mass in each cell, however coarse."""
    edges = (np.arange(-cells, cells + 2) - 0.5) * np.maximum(spacings[:, None], _SMALLEST_CELL)
    return np.diff(ndtr(np.clip(edges / sigma, -_TRUNCATION, _TRUNCATION)), axis=1)
