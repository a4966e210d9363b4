"""Starting points for quantile matching, from least squares on a grid of shapes.

For fixed shapes Q is linear in c, a and b, so least squares has a closed form, with positivity
too. All that depends on the levels alone is tabulated once. A series then costs one dot product
per shape and a few operations per pair of shapes, and the local minima of the grid show each
valley in which the best fit may lie.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints
from xfpl.distribution.formulae.quantile import Curve

SIDE = 16
# Starts this few grid steps apart end in the same place.
_NEAR = 2
# A weight that leaves the fit as it is, yet stretches the support over ten spreads.
_NEGLIGIBLE_WEIGHT = 10 * constraints.SMALLEST_LEFT_SHAPE


class ShapeTables(NamedTuple):
    """Tables for one set of levels. The first axis of the first four is (left, right)."""

    shapes: Floats
    basis: Floats  # B(p; k) and −B(1 − p; m), centred and of unit length
    means: Floats
    lengths: Floats
    at_zero: Floats  # the basis at the positivity level
    correlations: Floats


def tabulate(levels: Floats, max_shape: float) -> ShapeTables:
    # Closer together at small shapes, where Q is the most sensitive to them.
    spacing = np.linspace(0, 1, SIDE) ** 1.3
    lowest = np.array([[constraints.SMALLEST_LEFT_SHAPE], [constraints.SMALLEST_RIGHT_SHAPE]])
    shapes = lowest + (max_shape - lowest) * spacing
    p = np.append(levels, constraints.POSITIVITY_LEVEL)
    terms = np.stack([boxcox(p, shapes[0, :, None]), -boxcox(1 - p, shapes[1, :, None])])
    means = terms[..., :-1].mean(axis=-1)
    centred = terms - means[..., None]
    lengths = np.linalg.norm(centred[..., :-1], axis=-1)
    centred /= lengths[..., None]
    basis, at_zero = centred[..., :-1].copy(), centred[..., -1].copy()
    # At k = m = 1 both terms are the same straight line.
    correlations = np.minimum(np.einsum("ip,jp->ij", basis[0], basis[1]), 1 - 1e-9)
    return ShapeTables(shapes, basis, means, lengths, at_zero, correlations)


@reduction
def _project(y: Floats, basis: Floats, projections: Floats) -> None:
    for side in range(2):
        for shape in range(SIDE):
            dot = 0.0
            for i in range(y.size):
                dot += basis[side, shape, i] * y[i]
            projections[side, shape] = dot


@reduction
def _mean_and_squares(y: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(y.size):
        total, squares = total + y[i], squares + y[i] * y[i]
    return total / y.size, squares - total * total / y.size


@inlined
def _least_squares(
    u: float, v: float, rho: float, g: float, h: float, headroom: float, n: int
) -> tuple[float, float, float, float]:
    """Shift, the two weights and the explained sum of squares, for one pair of shapes.

    u and v are the projections, rho the correlation, g and h the basis at the positivity level,
    and `headroom` the height of the mean above zero.
    """
    inverse = 1 / (1 - rho * rho)
    left, right = (u - rho * v) * inverse, (v - rho * u) * inverse
    left_pull, right_pull = (g - rho * h) * inverse, (h - rho * g) * inverse
    deficit = -(headroom + left * g + right * h)
    pull = (deficit if deficit > 0 else 0.0) / (1 / n + g * left_pull + h * right_pull)
    left, right = left + pull * left_pull, right + pull * right_pull
    if left < 0 or right < 0:  # one tail vanishes, and the other is fitted alone
        keep_left = right < 0
        u_alone, g_alone = (u, g) if keep_left else (v, h)
        deficit = -(headroom + u_alone * g_alone)
        pull = (deficit if deficit > 0 else 0.0) / (1 / n + g_alone * g_alone)
        alone = u_alone + pull * g_alone
        left, right = (alone, 0.0) if keep_left else (0.0, alone)
    explained = 2 * (left * u + right * v - rho * left * right) - left * left - right * right
    return pull / n, left, right, explained - pull * pull / n


@kernel
def survey(y: Floats, zero: float, grid: ShapeTables, projections: Floats, errors: Floats) -> float:
    """Fill `errors` with the mean squared error at each pair of shapes; return the mean of y."""
    _project(y, grid.basis, projections)
    mean, squares = _mean_and_squares(y)
    for i in range(SIDE):
        u, g = projections[0, i], grid.at_zero[0, i]
        for j in range(errors.shape[1]):
            v, h, rho = projections[1, j], grid.at_zero[1, j], grid.correlations[i, j]
            explained = _least_squares(u, v, rho, g, h, mean - zero, y.size)[3]
            errors[i, j] = abs(squares - explained) / y.size + 1e-30  # never zero: see below
    return mean


@kernel
def curve_at(
    i: int, j: int, mean: float, zero: float, grid: ShapeTables, projections: Floats
) -> Curve:
    u, v, g, h = projections[0, i], projections[1, j], grid.at_zero[0, i], grid.at_zero[1, j]
    n = grid.basis.shape[2]
    shift, left, right, _ = _least_squares(u, v, grid.correlations[i, j], g, h, mean - zero, n)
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
    mean, squares = _mean_and_squares(y)
    weight, power = projections[side, best] / grid.lengths[side, best], grid.shapes[side, best]
    c = mean - weight * grid.means[side, best]
    curve = (
        Curve(c, _NEGLIGIBLE_WEIGHT, weight, 0.0, power)
        if side
        else Curve(c, weight, _NEGLIGIBLE_WEIGHT, power, 0.0)
    )
    return curve, abs(squares - projections[side, best] ** 2) / y.size
