"""Gaussian means over windows whose size is in kilometres, on grids whose cells vary by row."""

import math

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

from xfpl._numerics.jit import Floats

_TRUNCATION = 3.0


def reach(sigma: float, spacing: float, size: int) -> int:
    """How many cells the window extends to each side, along an axis of `size` cells."""
    return min(math.ceil(_TRUNCATION * sigma / max(spacing, 1e-9)), size - 1)


def _kernels(sigma: float, spacings: Floats, cells: int) -> Floats:
    """One row of weights per spacing: the Gaussian's mass in each cell, however coarse."""
    edges = (np.arange(-cells, cells + 2) - 0.5) * np.maximum(spacings[:, None], 1e-9) / sigma
    return np.diff(ndtr(np.clip(edges, -_TRUNCATION, _TRUNCATION)), axis=1)


def gaussian_mean(values: Floats, sigma: float, height: float, widths: Floats) -> Floats:
    """The mean around each cell, over the part of the window that lies on the grid.

    `height` is the cells' size along the first axis, and `widths` each row's along the second.
    """
    rows, columns = values.shape
    down = _kernels(sigma, np.array([height]), reach(sigma, height, rows)).T
    across = _kernels(sigma, widths, reach(sigma, widths.min(), columns))

    def blurred(field: Floats) -> Floats:
        return fftconvolve(fftconvolve(field, down, "same", axes=0), across, "same", axes=1)

    return blurred(values) / blurred(np.ones_like(values))
