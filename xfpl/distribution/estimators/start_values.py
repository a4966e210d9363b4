"""Starting points for quantile matching.

The local minima of the errors on a grid of shapes (`shape_grid`) show each valley in which the best
fit may lie.
"""

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints
from xfpl.distribution.estimators.shape_grid import (
    SIDE,
    ShapeTables,
    least_squares,
    mean_and_squares,
)
from xfpl.distribution.formulae.quantile import Curve

# Starts this few grid steps apart end in the same place.
_NEAR = 2
# A weight that leaves the fit as it is, yet stretches the support over ten spreads.
_NEGLIGIBLE_WEIGHT = 10 * constraints.SMALLEST_LEFT_SHAPE


def starting_shapes(max_shape: float) -> Floats:
    """The shapes of the grid, on (side, shape)."""
    # Closer together at small shapes, where Q is the most sensitive to them.
    spacing = np.linspace(0, 1, SIDE) ** 1.3
    lowest = np.array([[constraints.SMALLEST_LEFT_SHAPE], [constraints.SMALLEST_RIGHT_SHAPE]])
    return lowest + (max_shape - lowest) * spacing


@kernel
def curve_at(
    i: int, j: int, mean: float, zero: float, grid: ShapeTables, projections: Floats
) -> Curve:
    """The least-squares curve at one pair of shapes on the grid."""
    u, v, g, h = projections[0, i], projections[1, j], grid.at_zero[0, i], grid.at_zero[1, j]
    n = grid.basis.shape[2]
    shift, left, right, _ = least_squares(u, v, grid.correlations[i, j], g, h, mean - zero, n)
    a, b = left / grid.lengths[0, i], right / grid.lengths[1, j]
    c = mean + shift - a * grid.means[0, i] - b * grid.means[1, j]
    return Curve(c, a, b, grid.shapes[0, i], grid.shapes[1, j])


@kernel
def next_start(errors: Floats, ceiling: float, edges: bool) -> tuple[int, int, float]:
    """Take the lowest untried start below `ceiling`; its row is −1 if there is none.

    A start is a local minimum of the grid or, with `edges`, of one of its edges. Taking one marks
    it and its surroundings as tried, by a negative error.
    """
    best_i, best_j = -1, -1
    for i in range(SIDE):
        for j in range(SIDE):
            if 0 <= errors[i, j] < ceiling and _is_local_minimum(errors, i, j, edges):
                best_i, best_j, ceiling = i, j, errors[i, j]
    if best_i >= 0:
        for i in range(max(best_i - _NEAR, 0), min(best_i + _NEAR + 1, SIDE)):
            for j in range(max(best_j - _NEAR, 0), min(best_j + _NEAR + 1, SIDE)):
                errors[i, j] = -abs(errors[i, j])
    return best_i, best_j, ceiling


@inlined
def _is_local_minimum(errors: Floats, i: int, j: int, edges: bool) -> bool:
    reach_i = 0 if edges and i == 0 else 1
    reach_j = 0 if edges and j == 0 and i > 0 else 1
    for near_i in range(max(i - reach_i, 0), min(i + reach_i + 1, SIDE)):
        for near_j in range(max(j - reach_j, 0), min(j + reach_j + 1, SIDE)):
            if abs(errors[near_i, near_j]) < errors[i, j]:
                return False
    return True


@kernel
def one_tailed(side: int, y: Floats, grid: ShapeTables, projections: Floats) -> tuple[Curve, float]:
    """The best curve from one term alone (0 left, 1 right), and its mean squared error.

    The other tail is unbounded and almost weightless. It meets containment at next to no cost,
    which the survey cannot see.
    """
    best = 0
    for shape in range(SIDE):
        best = shape if projections[side, shape] > projections[side, best] else best
    mean, squares = mean_and_squares(y)
    weight, power = projections[side, best] / grid.lengths[side, best], grid.shapes[side, best]
    c = mean - weight * grid.means[side, best]
    curve = (
        Curve(c, _NEGLIGIBLE_WEIGHT, weight, 0.0, power)
        if side
        else Curve(c, weight, _NEGLIGIBLE_WEIGHT, power, 0.0)
    )
    return curve, abs(squares - projections[side, best] ** 2) / y.size
