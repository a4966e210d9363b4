"""Least squares at each pair of shapes on a grid.

For fixed shapes Q is linear in c, a and b, so least squares has a closed form, with positivity
too. All that depends on the levels alone is tabulated once. A series then costs one dot product
per shape and a few operations per pair of shapes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints

SIDE = 16
# Just below one, since at k = m = 1 both terms are the same straight line.
HIGHEST_CORRELATION = 1 - 1e-9


class ShapeTables(NamedTuple):
    """Tables for one set of levels. The first axis of the first four is (left, right)."""

    shapes: Floats
    basis: Floats  # B(p; k) and −B(1 − p; m), centred and of unit length
    means: Floats
    lengths: Floats
    at_zero: Floats  # the basis at the positivity level
    correlations: Floats


def tabulate(levels: Floats, shapes: Floats) -> ShapeTables:
    """The tables for `SIDE` shapes of each tail, which are given on (side, shape)."""
    p = np.append(levels, constraints.POSITIVITY_LEVEL)
    terms = np.stack([boxcox(p, shapes[0, :, None]), -boxcox(1 - p, shapes[1, :, None])])
    means = terms[..., :-1].mean(axis=-1)
    centred = terms - means[..., None]
    lengths = np.linalg.norm(centred[..., :-1], axis=-1)
    centred /= lengths[..., None]
    basis, at_zero = centred[..., :-1].copy(), centred[..., -1].copy()
    correlations = np.minimum(np.einsum("ip,jp->ij", basis[0], basis[1]), HIGHEST_CORRELATION)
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
def mean_and_squares(y: Floats) -> tuple[float, float]:
    """The mean of y, and the sum of its squared distances from that mean."""
    total = squares = 0.0
    for i in range(y.size):
        total, squares = total + y[i], squares + y[i] * y[i]
    return total / y.size, squares - total * total / y.size


@inlined
def least_squares(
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
    mean, squares = mean_and_squares(y)
    for i in range(SIDE):
        u, g = projections[0, i], grid.at_zero[0, i]
        for j in range(errors.shape[1]):
            v, h, rho = projections[1, j], grid.at_zero[1, j], grid.correlations[i, j]
            explained = least_squares(u, v, rho, g, h, mean - zero, y.size)[3]
            errors[i, j] = abs(squares - explained) / y.size + 1e-30  # so that it has a sign
    return mean
