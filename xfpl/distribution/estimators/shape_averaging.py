"""The first two steps of a steady fit: the error at each pair of shapes, and the mean shapes.

The least squares are those of `shape_grid.least_squares`, with every division tabulated. The
kernels take a tile of rows at once, along the last axis, so that all their loops vectorise.
The weights need only single precision, which doubles their speed.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel, multiply_add
from xfpl.core.kernels.matrix import add_product
from xfpl.core.types import Floats
from xfpl.distribution.estimators import shape_grid
from xfpl.distribution.estimators.shape_grid import SIDE

# The lowest and highest shape on the grid, of the left tail and of the right.
SHAPE_RANGES = (0.02, 1.4), (-0.4, 1.0)
# Quantiles are known to this share of their standard deviation at best.
_RELATIVE_ERROR = 0.005
# The errors of neighbouring quantiles are alike, so all of them count as about four observations.
_SHARE_OF_LEAST_ERROR = 0.25
# Quantiles that even the best pair misses by this share of their standard deviation are unlike any
# FPL, as where a linear model extrapolates. They count as less than one observation.
_POOR_FIT = 0.1
# Further digits of a mean shape are noise, which would only make files larger.
_RESOLUTION = 2.0**-16
_TILE = 64
# exp(−t) is taken as (1 − t/1024)^1024, which is ten squarings. Beyond the largest t it is as good
# as zero, and would become a slow subnormal number.
_SQUARINGS, _LARGEST_EXPONENT = 10, np.float32(50)
_STEP, _ONE = np.float32(0.5**_SQUARINGS), np.float32(1)
# For the same reason no pair is less likely than this beforehand, beside the likeliest.
_LEAST_PRIOR = 1e-12

Singles = NDArray[np.float32]


class Grid(NamedTuple):
    """All that depends on the levels and the grid alone."""

    shapes: Floats  # on (side, shape)
    basis: Floats  # on (side × shape, level), centred and of unit length
    at_zero: Floats  # on (side × shape): the basis at the positivity level
    pairs: Floats  # on (left shape, right shape, constant), as `_fill_errors` unpacks them


@lru_cache(maxsize=8)
def tabulate(levels: tuple[float, ...], max_shape: float) -> Grid:
    """The grid for some levels."""
    shapes = [
        np.linspace(min(low, max_shape / 2), min(high, max_shape), SIDE)
        for low, high in SHAPE_RANGES
    ]
    tables = shape_grid.tabulate(np.array(levels), np.array(shapes))
    rho, g, h = tables.correlations, tables.at_zero[0, :, None], tables.at_zero[1]
    inverse = 1 / (1 - rho * rho)
    left_pull, right_pull = (g - rho * h) * inverse, (h - rho * g) * inverse
    stiffness = 1 / (1 / len(levels) + g * left_pull + h * right_pull)
    pairs = np.stack([rho, inverse, left_pull, right_pull, stiffness], axis=-1)
    return Grid(tables.shapes, tables.basis.reshape(2 * SIDE, -1), tables.at_zero.ravel(), pairs)


class _Tile(NamedTuple):
    """Room for the steps of one tile. The last axis of each array is the row."""

    y: Floats  # on (level, row)
    headroom: Floats  # the height of the mean above zero
    projections: Floats  # on (side × shape, row), like the next
    alone: Floats
    errors: Singles  # on (left shape, right shape, row)
    sums: Singles


def average_shapes(y: Floats, zeros: Floats, grid: Grid, log_prior: Floats) -> Floats:
    """The mean shapes on (row, side), for standardised quantiles on (row, level).

    `zeros` is where zero lies in each row, and `log_prior` is on (left shape, right shape).
    """
    density = np.maximum(np.exp(log_prior - log_prior.max()), _LEAST_PRIOR)
    left, right = grid.shapes
    factors = np.array([density, density * left[:, None], density * right], np.float32)
    tile = _Tile(
        y=np.zeros((y.shape[1], _TILE)),
        headroom=np.zeros(_TILE),
        projections=np.empty((2 * SIDE, _TILE)),
        alone=np.empty((2 * SIDE, _TILE)),
        errors=np.empty((SIDE, SIDE, _TILE), np.float32),
        sums=np.empty((5, _TILE), np.float32),
    )
    out = np.empty((len(y), 2))
    _average_by_tile(y, zeros, grid, factors, tile, out)
    return np.rint(out / _RESOLUTION) * _RESOLUTION


@kernel
def _average_by_tile(
    y: Floats, zeros: Floats, grid: Grid, factors: Singles, tile: _Tile, out: Floats
) -> None:
    columns, headroom, projections, alone, errors, sums = tile
    count = y.shape[1]
    for start in range(0, len(y), _TILE):
        rows = min(_TILE, len(y) - start)
        for row in range(rows):
            headroom[row] = -zeros[start + row]
            for level in range(count):
                columns[level, row] = y[start + row, level]
        for shape in range(len(projections)):
            for row in range(_TILE):
                projections[shape, row] = 0
        add_product(grid.basis, columns, projections)
        _fill_alone(projections, headroom, grid.at_zero, count, alone)
        _fill_errors(projections, headroom, alone, grid.at_zero, grid.pairs, count, errors)
        _sum_weights(errors, count, factors, sums)
        for row in range(rows):
            out[start + row, 0] = sums[1, row] / sums[0, row]
            out[start + row, 1] = sums[2, row] / sums[0, row]


@kernel
def _fill_alone(
    projections: Floats, headroom: Floats, at_zero: Floats, count: int, out: Floats
) -> None:
    """The sum of squares that each shape explains if the other tail has no weight."""
    for shape in range(len(out)):
        g = at_zero[shape]
        stiffness = 1 / (1 / count + g * g)
        for row in range(headroom.size):
            u = projections[shape, row]
            margin = headroom[row] + u * g
            deficit = margin if margin < 0 else 0.0
            out[shape, row] = u * u - stiffness * deficit * deficit


@kernel
def _fill_errors(
    projections: Floats,
    headroom: Floats,
    alone: Floats,
    at_zero: Floats,
    pairs: Floats,
    count: int,
    out: Singles,
) -> None:
    """The sum of squared errors at each pair, with both weights and Q(1e-4) at least zero."""
    for i in range(SIDE):
        for j in range(SIDE):
            rho, inverse, stiffness = pairs[i, j, 0], pairs[i, j, 1], pairs[i, j, 4]
            left_pull, right_pull = pairs[i, j, 2], pairs[i, j, 3]
            g, h = at_zero[i], at_zero[SIDE + j]
            for row in range(headroom.size):
                u, v = projections[i, row], projections[SIDE + j, row]
                left, right = multiply_add(-rho, v, u) * inverse, multiply_add(-rho, u, v) * inverse
                margin = multiply_add(left, g, multiply_add(right, h, headroom[row]))
                deficit = margin if margin < 0 else 0.0
                pull = -stiffness * deficit
                both = multiply_add(left, u, multiply_add(right, v, pull * deficit))
                only_left, only_right = alone[i, row], alone[SIDE + j, row]
                best = only_right if multiply_add(pull, left_pull, left) < 0 else both
                best = only_left if multiply_add(pull, right_pull, right) < 0 else best
                out[i, j, row] = count - best  # standardised squares add up to their count


@kernel
def _sum_weights(errors: Singles, count: int, factors: Singles, sums: Singles) -> None:
    """Fill the first three rows of `sums` with the sums of the likelihood times each factor."""
    total, left, right, least, precision = sums[0], sums[1], sums[2], sums[3], sums[4]
    for row in range(total.size):
        total[row] = left[row] = right[row] = 0
        least[row] = np.inf
    for i in range(SIDE):
        for j in range(SIDE):
            for row in range(total.size):
                here, so_far = errors[i, j, row], least[row]
                least[row] = here if here < so_far else so_far
    for row in range(total.size):
        error = abs(least[row]) / count
        variance = _RELATIVE_ERROR**2 + error * (_SHARE_OF_LEAST_ERROR + error / _POOR_FIT**2)
        precision[row] = 1 / (2 * count * variance)
    for i in range(SIDE):
        for j in range(SIDE):
            density, times_k, times_m = factors[0, i, j], factors[1, i, j], factors[2, i, j]
            for row in range(total.size):
                t = (errors[i, j, row] - least[row]) * precision[row]
                weight = _ONE - _STEP * (t if t < _LARGEST_EXPONENT else _LARGEST_EXPONENT)
                for _ in range(_SQUARINGS):
                    weight *= weight
                total[row] += weight * density
                left[row] += weight * times_k
                right[row] += weight * times_m
