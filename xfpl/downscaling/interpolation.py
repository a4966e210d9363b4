"""Weights that interpolate the model's cells to places that the model does not have itself.

A grid is interpolated bilinearly. Of scattered points the nearest is taken, and a single series
serves all places. Only the cells that some place needs are ever read.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xfpl.core.errors import InputError
from xfpl.core.types import Floats, Integers
from xfpl.geography import grid, regridding, stations
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere

CELL = "model_cell"
CORNERS = 4
# The weights of a place take about 200 bytes while they are worked out.
MOST_PLACES = 10_000_000

# A cell of the simulation is a cell of the historical run if they are this close, in km.
_SAME_CELL = 1.0
# Scattered points reach twice their widest spacing, and at least this many km.
_LEAST_REACH = 50.0
# So many days, spread over the run, tell which cells have data.
_PROBED_DAYS = 32
_NEGLIGIBLE_WEIGHT = 1e-4
_PAIRS_PER_BATCH = 4096


class Interpolation(NamedTuple):
    """How each place is made of the model's cells. The places are flattened into the first axis."""

    cell_lonlat: Floats  # on (cell, 2); NaN if the model is a single series
    cells: NDArray[np.int32]  # on (place, corner)
    weights: NDArray[np.float32]  # on (place, corner); all zero outside the model
    # On (place, 2): the factors that give the two interpolated scores their full spread again.
    gains: NDArray[np.float32]


def plan_interpolation(
    places: xr.DataArray, days: xr.Dataset, dim: Hashable, model_dims: tuple[Hashable, ...]
) -> Interpolation:
    """The cells and weights for the places at which `places` is true. The gains are all one."""
    if places.size > MOST_PLACES:
        raise InputError(
            f"the result would have {places.size:,} places, and the limit is {MOST_PLACES:,}; "
            "split the region, or use a coarser raster"
        )
    wanted = places.to_numpy().ravel()
    corners = np.zeros((places.size, CORNERS), np.int32)
    weights = np.zeros((places.size, CORNERS), np.float32)
    gains = np.ones((places.size, 2), np.float32)
    if all(days.sizes[name] == 1 for name in model_dims):
        weights[:, 0] = 1
        return Interpolation(np.full((1, 2), np.nan), corners, weights, gains)

    lon, lat = (values[wanted] for values in flatten_lonlat(places, places.dims).T)
    if grid.dimensions(days):
        days = regridding.crop_around(days, lon, lat, "the model's grid")
        found, weights[wanted] = _bilinear(days, dim, lon, lat)
    else:
        found, weights[wanted, :1] = _nearest(flatten_lonlat(days, model_dims), lon, lat)
    # A corner without weight names the heaviest cell, or else any cell that is needed anyway.
    has_weight = weights[wanted] > 0
    if not has_weight.any():
        raise InputError("all the places lie outside the model's region; check their lon and lat")
    used, numbers = np.unique(
        np.broadcast_to(found, has_weight.shape)[has_weight], return_inverse=True
    )
    numbered = np.zeros(has_weight.shape, np.int32)
    numbered[has_weight] = numbers
    corners[wanted] = np.where(has_weight, numbered, numbered.max(axis=1, keepdims=True))
    return Interpolation(flatten_lonlat(days, model_dims)[used], corners, weights, gains)


def select_cells(
    days: xr.Dataset, model_dims: tuple[Hashable, ...], cell_lonlat: Floats
) -> xr.Dataset:
    """The days of the given cells along `CELL`, without the labels of the model's places."""
    shape = [days.sizes[name] for name in model_dims]
    labels = [n for n, v in days.coords.items() if not v.dims or set(v.dims) & set(model_dims)]
    if np.isnan(cell_lonlat).all():
        if np.prod(shape) > 1:
            raise InputError("the historical run was a single series, and this run is not")
        return days.drop_vars(labels).squeeze(model_dims).expand_dims(CELL)
    if not model_dims:
        raise InputError("this run is a single series, and the historical run was not")
    tree = KDTree(sphere.points(*flatten_lonlat(days, model_dims).T))
    chords, found = tree.query(sphere.points(*cell_lonlat.T))
    if (is_absent := sphere.arc(chords) > _SAME_CELL).any():
        lon, lat = cell_lonlat[is_absent][0]
        raise InputError(
            f"this run lacks {is_absent.sum()} of the model cells that the places need, such as "
            f"that at longitude {lon:.2f}, latitude {lat:.2f}; use the historical run's grid"
        )
    indices = dict(zip(model_dims, np.unravel_index(found, shape), strict=True))
    # The box is cut out first, since dask then reads nothing else of the files.
    box = days.drop_vars(labels).isel({n: slice(i.min(), i.max() + 1) for n, i in indices.items()})
    return box.isel({name: xr.Variable(CELL, i - i.min()) for name, i in indices.items()})


def estimate_gains(interpolation: Interpolation, scores: NDArray[Any]) -> NDArray[np.float32]:
    """The gains, from some days of the cells' scores on (cell, 2, day).

    A weighted mean of scores varies less than each of them, the more so the less they agree.
    """
    corners, weights = interpolation.cells.astype(np.int64), interpolation.weights
    variance = np.repeat((weights * weights).sum(axis=1, keepdims=True), 2, axis=1)
    for one, other in itertools.combinations(range(CORNERS), 2):
        keys, pair = np.unique(
            corners[:, one] * len(scores) + corners[:, other], return_inverse=True
        )
        batches = np.split(keys, range(_PAIRS_PER_BATCH, keys.size, _PAIRS_PER_BATCH))
        correlations = np.concatenate(
            [
                _correlate(*(scores[cell] for cell in divmod(batch, len(scores))))
                for batch in batches
            ]
        )
        variance += 2 * (weights[:, one] * weights[:, other])[:, None] * correlations[pair]
    return (1 / np.sqrt(np.where(variance > 0, variance, 1))).astype(np.float32)


def _correlate(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.float32]:
    one, other = (np.nan_to_num(scores.astype(np.float32)) for scores in (one, other))
    spread = np.sqrt(np.vecdot(one, one) * np.vecdot(other, other))
    return (np.vecdot(one, other) / np.where(spread > 0, spread, 1)).clip(0, 1)


def flatten_lonlat(data: xr.Dataset | xr.DataArray, dims: tuple[Hashable, ...]) -> Floats:
    """On (place, 2), with the places in the order of `dims`."""
    sizes = {name: data.sizes[name] for name in dims}
    located: Sequence[xr.Variable]
    if grid.dimensions(data) and math.prod(sizes.values()) > 1:
        raster = Grid.from_dataset(data)
        lonlat = raster.lonlat(*np.ix_(*map(np.arange, raster.shape)))
        located = [xr.Variable(raster.dims, values) for values in np.broadcast_arrays(*lonlat)]
    elif of_stations := stations.station_lonlat(data):
        located = [values.variable for values in of_stations]
    else:
        raise InputError("the places are unknown; assign the coordinates lon and lat")
    return np.column_stack([v.set_dims(sizes).to_numpy().ravel() for v in located]).astype(float)


def _bilinear(days: xr.Dataset, dim: Hashable, lon: Floats, lat: Floats) -> tuple[Integers, Floats]:
    coarse = Grid.from_dataset(days)
    probed = np.unique(np.linspace(0, days.sizes[dim] - 1, _PROBED_DAYS).astype(int))
    has_data = days["midpoint"].isel({dim: probed}).notnull()
    has_data = has_data.any(set(has_data.dims) - set(coarse.dims)).transpose(*coarse.dims)
    donors = regridding.nearest_with_value(has_data.to_numpy(), coarse)

    rows, columns = coarse.locate(lon, lat)
    inside = coarse.contains(rows, columns)
    rows, columns = np.where(inside, [rows, columns], 0)
    rows = rows.clip(0, coarse.shape[0] - 1)
    columns = columns if coarse.is_periodic else columns.clip(0, coarse.shape[1] - 1)
    found, weights = [], []
    for (row, down), (column, across) in itertools.product(*map(_neighbours, (rows, columns))):
        found.append(donors[row.clip(max=coarse.shape[0] - 1), column % coarse.shape[1]])
        weights.append(np.where(inside & (down * across > _NEGLIGIBLE_WEIGHT), down * across, 0))
    total = np.maximum(np.sum(weights, axis=0), _NEGLIGIBLE_WEIGHT)
    return np.column_stack(found), np.column_stack(weights) / total[:, None]


def _neighbours(positions: Floats) -> list[tuple[Integers, Floats]]:
    """The cells before and after each position on one axis, with their weights."""
    before = np.floor(positions).astype(np.int64)
    return [(before, 1 - (positions - before)), (before + 1, positions - before)]


def _nearest(model_lonlat: Floats, lon: Floats, lat: Floats) -> tuple[Integers, Floats]:
    points = sphere.points(*model_lonlat.T)
    tree = KDTree(points)
    reach = max(2 * sphere.arc(tree.query(points, k=2)[0][:, 1]).max(), _LEAST_REACH)
    chords, found = tree.query(np.nan_to_num(sphere.points(lon, lat)))
    is_near = np.isfinite(lon + lat) & (sphere.arc(chords) <= reach)
    return found[:, None], is_near[:, None].astype(float)
