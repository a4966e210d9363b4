"""The mean of a raster over boxes, with each cell weighted by the area that a box covers.

A box of one cell's size gives bilinear interpolation, and a larger one gives an average. So one
formula serves rasters that are coarser than the boxes' own grid, finer, or one of each by axis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from xfpl.core.types import Floats

# A box needs values over this share of it. Less may be a sliver that only rounding put there.
_LEAST_COVER = 0.02


def box_means(values: NDArray[Any], centres: Floats, sides: Floats) -> Floats:
    """Means on (layer, box) of `values` on (layer, row, column), leaving out NaN.

    `centres` and `sides` are on (2, box), for rows and then columns, and are counted in cells.
    """
    rows, row_weights = _overlaps(centres[0], sides[0], values.shape[1])
    columns, column_weights = _overlaps(centres[1], sides[1], values.shape[2])
    total, cover = np.zeros((2, len(values), centres.shape[1]))
    for row, row_weight in zip(rows, row_weights, strict=True):
        cells = row * values.shape[2] + columns
        weights = row_weight * column_weights
        for layer, found in enumerate(values.reshape(len(values), -1).take(cells, axis=1)):
            has_value = np.isfinite(found)
            total[layer] += np.einsum("ij,ij->j", weights, np.where(has_value, found, 0))
            cover[layer] += np.einsum("ij,ij->j", weights, has_value)
    is_covered = cover > _LEAST_COVER * sides[0] * sides[1]
    return np.divide(total, cover, out=np.full(total.shape, np.nan), where=is_covered)


def fill_from_nearest(values: NDArray[Any], cells: float) -> NDArray[Any]:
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
