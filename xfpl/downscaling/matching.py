"""Find the model's series for places that the model has itself: the same grid, or stations."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpl.core import alignment, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Data, Floats, Integers
from xfpl.downscaling.model_run import ModelRun
from xfpl.geography import grid, stations
from xfpl.geography.grid import Grid

# Coordinates that were rounded agree to this share of a cell.
_SNAP = 0.02
_MEMBER_NAMES = (
    "member members memberid realization realisation realizations ensemble ensemblemember ens "
    "run number model sourceid sim simulation scenario experiment experimentid variantlabel"
).split()


class Match(NamedTuple):
    """For one dimension of the places: the model's dimension, and each place's position on it."""

    model_dim: Hashable
    positions: Integers  # −1 where the model lacks the place


Matches = dict[Hashable, Match]


def without_member_labels(observed: xr.Dataset) -> xr.Dataset:
    """One member may stand in for observations, but its label must not pass to the result."""
    scalars = (name for name, values in observed.coords.items() if not values.ndim)
    return observed.drop_vars([n for n in scalars if variables.simplify(n) in _MEMBER_NAMES])


def select_labelled(run: ModelRun, places: xr.DataArray) -> ModelRun:
    """The run at the labels that the places were selected by, as with ``.sel(station="a")``."""
    for dim in [d for d in run.days.dims if d in places.coords and not places[d].ndim]:
        label = places[dim].to_numpy()
        if dim not in run.days.indexes:
            raise InputError(
                f"the observations are of {dim} {label}, and the model's {dim} has no labels; "
                "select its series, or label them with assign_coords"
            )
        place = xr.DataArray([0], {dim: label[None]}, [dim])
        chosen = {dim: _match_labels(place, run.days, dim)[0]}
        run = replace(run, given=run.given.isel(chosen), days=run.days.isel(chosen))
    return run


def are_located(places: xr.DataArray, days: xr.Dataset) -> bool:
    """Whether both have positions, by which they can be paired without labels."""
    return all(stations.station_lonlat(x) or grid.dimensions(x) for x in (places, days))


def find_model_dimensions(
    days: xr.Dataset, dim: Hashable, places: xr.DataArray
) -> tuple[Hashable, ...]:
    """The dimensions that count the model's places. Its others, beside time, count members."""
    if dims := grid.dimensions(days):
        return dims
    if (located := stations.station_lonlat(days)) and any(axis.ndim for axis in located):
        return tuple(dict.fromkeys(located[0].dims + located[1].dims))
    shared = tuple(name for name in places.dims if name in days.dims)
    unknown = [n for n in days.dims if n != dim and variables.simplify(n) not in _MEMBER_NAMES]
    if places.ndim and unknown and not shared:
        raise InputError(
            f"the observations are on {listing(places.dims)} and the model on {listing(unknown)}, "
            "without lon and lat; give the places the same dimension in both, assign lon and lat, "
            'or rename the dimension of an ensemble to "member"'
        )
    return shared


def match_places(
    places: xr.DataArray, days: xr.Dataset, model_dims: tuple[Hashable, ...]
) -> Matches | None:
    """Where each place is among the model's, or None if the model has other places."""
    if grid.dimensions(places) and grid.dimensions(days) and places.ndim == 2:
        with suppress(InputError):  # without a CRS, or with one cell, only the labels can tell
            return _match_grids(Grid.from_dataset(places), Grid.from_dataset(days))
    if set(model_dims) != set(places.dims):
        return None
    try:
        return {dim: Match(dim, _match_labels(places, days, dim)) for dim in places.dims}
    except InputError:
        if stations.station_lonlat(places) and stations.station_lonlat(days):
            return None
        raise


def select_matches(data: Data, matches: Matches) -> Data:
    """The model's data at the places, without labels. A place that it lacks gets the first."""
    model_dims = {match.model_dim for match in matches.values()}
    labels = [name for name, v in data.coords.items() if not v.dims or model_dims & set(v.dims)]
    data = data.drop_vars(labels)
    for model_dim, positions in matches.values():
        if not np.array_equal(positions, np.arange(data.sizes[model_dim])):
            data = data.isel({model_dim: positions.clip(0)})
    return data.rename({m.model_dim: dim for dim, m in matches.items() if m.model_dim != dim})


def mark_matched(places: xr.DataArray, matches: Matches) -> xr.Variable:
    """Whether the model has each place."""
    found = xr.Variable(places.dims, np.ones(places.shape, bool))
    for dim, match in matches.items():
        found = found & xr.Variable(dim, match.positions >= 0)
    return found


def _match_labels(places: xr.DataArray, days: xr.Dataset, dim: Hashable) -> Integers:
    def number(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
        labels = {name: v for name, v in data.coords.variables.items() if v.dims == (dim,)}
        return xr.DataArray(np.arange(data.sizes[dim]), labels, [dim])

    own, theirs = alignment.pair(number(places), number(days), what="model's series")
    positions = np.full(places.sizes[dim], -1)
    positions[own.to_numpy()] = theirs.to_numpy()
    return positions


def _match_grids(target: Grid, model: Grid) -> Matches | None:
    """The grids match if the target's four edges run along the centres of the model's cells."""
    rows, columns = (np.arange(size) for size in target.shape)
    down = model.locate(*target.lonlat(*np.ix_(rows, columns[[0, -1]])))
    across = model.locate(*target.lonlat(*np.ix_(rows[[0, -1]], columns)))
    row_positions, column_positions = np.rint(down[0][:, 0]), np.rint(across[1][0])
    offsets = (
        down[0] - row_positions[:, None],
        down[1] - column_positions[[0, -1]],
        across[0] - row_positions[[0, -1], None],
        across[1] - column_positions,
    )
    if not all((abs(offset) <= _SNAP).all() for offset in offsets):
        return None
    found = zip(
        target.dims, model.dims, (row_positions, column_positions), model.shape, strict=True
    )
    matches = {dim: Match(other, _within(at, size)) for dim, other, at, size in found}
    return matches if all((m.positions >= 0).any() for m in matches.values()) else None


def _within(positions: Floats, size: int) -> Integers:
    return np.where((positions >= 0) & (positions < size), positions, -1).astype(np.int64)
