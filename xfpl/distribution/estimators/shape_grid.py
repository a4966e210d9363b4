"""Least squares at each pair of shapes on a grid.

For fixed shapes Q is linear in c, a and b, so least squares has a closed form, with positivity
too. All that depends on the levels alone is tabulated once. A series then costs one dot product
per shape and a few operations per pair of shapes.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from xfpl.core.kernels.jit import inlined, kernel, multiply_add
from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints
from xfpl.distribution.fast_math import TINY_SHAPE, rough_expm1

SIDE = 16
# A long sample is represented by so many of its quantiles.
THINNED = 96
THINNED_LEVELS = (np.arange(THINNED) + 0.5) / THINNED
# Just below one, since at k = m = 1 both terms are the same straight line.
HIGHEST_CORRELATION = 1 - 1e-9


class Points(NamedTuple):
    """Targets `y` with log p and log(1 − p) of their levels, and room for the two terms of Q."""

    y: Floats
    log_p: Floats
    log_complement: Floats
    left: Floats
    right: Floats


@kernel
def fill_terms(points: Points, k: float, m: float) -> None:
    """B(p; k) and −B(1 − p; m). A loop for each stays within the processor's registers."""
    k, m = k or TINY_SHAPE, m or TINY_SHAPE
    for i in range(points.y.size):
        points.left[i] = rough_expm1(k * points.log_p[i]) * (1 / k)
    for i in range(points.y.size):
        points.right[i] = rough_expm1(m * points.log_complement[i]) * (-1 / m)


@kernel
def points_of_sample(y: Floats, centre: float, spread: float, room: Floats) -> Points:
    """A sorted sample, scaled, at the levels (i + ½) / n. It lies in `room`, from `make_room`."""
    n, log_ranks = y.size, room[5]
    points, log_n = Points(room[0, :n], room[1, :n], room[2, :n], room[3], room[4]), math.log(n)
    for i in range(n):
        points.y[i] = (y[i] - centre) * (1 / spread)
        points.log_p[i] = log_ranks[i] - log_n
        points.log_complement[i] = log_ranks[np.uint64(n - 1 - i)] - log_n
    return points


def make_room(longest: int) -> Floats:
    """Rows for the `Points` of one sample at a time, and then log(i + ½)."""
    return np.vstack([np.empty((len(Points._fields), longest)), np.log(np.arange(longest) + 0.5)])


class ShapeTables(NamedTuple):
    """Tables for one set of levels. The first axis of the first six is (left, right)."""

    shapes: Floats
    basis: Floats  # B(p; k) and −B(1 − p; m), centred and of unit length
    means: Floats
    lengths: Floats
    at_zero: Floats  # the basis at the positivity level
    log_levels: Floats  # log p and log(1 − p)
    correlations: Floats


@lru_cache(maxsize=16)
def tabulate(
    levels: tuple[float, ...], choose_shapes: Callable[[float], Floats], max_shape: float
) -> ShapeTables:
    """The tables for `SIDE` shapes of each tail, which `choose_shapes` gives on (side, shape)."""
    p, shapes = np.append(levels, constraints.POSITIVITY_LEVEL), choose_shapes(max_shape)
    log_levels = np.array([np.log(p[:-1]), np.log1p(-p[:-1])])
    terms = np.stack([boxcox(p, shapes[0, :, None]), -boxcox(1 - p, shapes[1, :, None])])
    means = terms[..., :-1].mean(axis=-1)
    centred = terms - means[..., None]
    lengths = np.linalg.norm(centred[..., :-1], axis=-1)
    centred /= lengths[..., None]
    basis, at_zero = centred[..., :-1].copy(), centred[..., -1].copy()
    correlations = np.minimum(np.einsum("ip,jp->ij", basis[0], basis[1]), HIGHEST_CORRELATION)
    return ShapeTables(shapes, basis, means, lengths, at_zero, log_levels, correlations)


@inlined
def least_squares(
    u: float, v: float, rho: float, g: float, h: float, headroom: float, n: int
) -> tuple[float, float, float, float]:
    """Shift, the two weights and the explained sum of squares, for one pair of shapes.

    u and v are the projections, rho the correlation, g and h the basis at the positivity level,
    and `headroom` the height of the mean above zero. No division involves u, v or `headroom`, so a
    loop over many series divides only once.
    """
    inverse = 1 / (1 - rho * rho)
    left, right = multiply_add(-rho, v, u) * inverse, multiply_add(-rho, u, v) * inverse
    # Where Q(1e-4) would lie below zero, a pull on the shift and on both weights lifts it to zero.
    left_pull, right_pull = (g - rho * h) * inverse, (h - rho * g) * inverse
    margin = multiply_add(left, g, multiply_add(right, h, headroom))
    deficit = -margin if margin < 0 else 0.0
    pull = deficit * (1 / (1 / n + g * left_pull + h * right_pull))
    explained = multiply_add(left, u, multiply_add(right, v, -pull * deficit))
    left, right = multiply_add(pull, left_pull, left), multiply_add(pull, right_pull, right)
    if left < 0 or right < 0:  # one tail vanishes, and the other is fitted alone
        keep_left = right < 0
        u_alone, g_alone = (u, g) if keep_left else (v, h)
        left_stiffness, right_stiffness = 1 / (1 / n + g * g), 1 / (1 / n + h * h)
        margin = multiply_add(u_alone, g_alone, headroom)
        deficit = -margin if margin < 0 else 0.0
        pull = deficit * (left_stiffness if keep_left else right_stiffness)
        explained = multiply_add(u_alone, u_alone, -pull * deficit)
        alone = u_alone + pull * g_alone
        left, right = (alone, 0.0) if keep_left else (0.0, alone)
    return pull / n, left, right, explained
