"""The exact distance from each cell of a block to the nearest of many points.

Neighbouring cells have nearly the same nearest point, so the block is halved again and again, and
each part keeps only the points that can still be the nearest to one of its cells. Take the box
around a part, with its centre at the origin and half-sides h, and let b be the point nearest to
the centre. A point p is nearer than b to some place in the box only if

    |p|² − |b|² ≤ 2 Σ hᵢ |pᵢ − bᵢ|.

Once few points are left, every cell is compared with all of them. This is the filtering algorithm
of Kanungo and others (2002).
"""

import numpy as np
from numpy.typing import NDArray

from xfpl.core.types import Floats

# Comparing this many pairs of a cell and a point takes about as long as halving a part once more.
_PAIRS = 80_000


def distance_to_nearest(
    cells: Floats, wanted: NDArray[np.bool_], points: Floats, limit: float = np.inf
) -> Floats:
    """Straight distances from `cells` on (3, row, column) to the nearest of `points` on (3, n).

    The result is infinite for cells that are not `wanted`, and may be so beyond `limit`.
    """
    result = np.full(wanted.shape, np.inf)
    _search(cells, wanted & np.isfinite(cells[0]), points, limit, result)
    return result


def _search(
    cells: Floats, wanted: NDArray[np.bool_], points: Floats, limit: float, result: Floats
) -> None:
    count = np.count_nonzero(wanted)
    if not count:
        return
    low, high = np.fmin.reduce(cells, axis=(1, 2)), np.fmax.reduce(cells, axis=(1, 2))
    centre = (low + high)[:, None] / 2
    points = points.compress(_can_be_nearest(points - centre, (high - low) / 2, limit), axis=1)
    if not points.size:
        return
    if count * points.shape[1] <= _PAIRS or count == 1:
        result[wanted] = _compare_all(cells[:, wanted] - centre, points - centre)
        return
    for half in _halves(*wanted.shape):
        _search(cells[:, *half], wanted[half], points, limit, result[half])


def _can_be_nearest(offsets: Floats, half_sides: Floats, limit: float) -> NDArray[np.bool_]:
    squares = np.einsum("ij,ij->j", offsets, offsets)
    best = squares.argmin()
    slack = np.einsum("i,ij->j", 2 * half_sides, abs(offsets - offsets[:, best, None]))
    reach = limit + np.sqrt(half_sides @ half_sides)
    return (squares - squares[best] <= slack) & (squares <= reach**2)


def _compare_all(cells: Floats, points: Floats) -> Floats:
    # |c − p|² is least where c·p − |p|²/2 is greatest.
    closeness = cells.T @ points
    closeness -= np.einsum("ij,ij->j", points, points) / 2
    apart = cells - points.take(closeness.argmax(axis=1), axis=1)
    return np.sqrt(np.einsum("ij,ij->j", apart, apart))


def _halves(height: int, width: int) -> list[tuple[slice, slice]]:
    if height >= width:
        return [np.s_[: height // 2, :], np.s_[height // 2 :, :]]
    return [np.s_[:, : width // 2], np.s_[:, width // 2 :]]
