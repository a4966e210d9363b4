"""Pair the series of a climate model with places.

Some of a model's dimensions count its own places. Its others, beside time, count members. If the
model has the places itself, as the same grid or the same labels, the pairing is a `Match`.
Otherwise it is an `Interpolation`: a table of the cells around each place and their weights. A grid
is interpolated bilinearly. Of scattered points the nearest is taken, and a single series serves all
places. Only the cells that some place needs are ever read.

A `model` is a Dataset of daily values. `places` is a DataArray with the places' coordinates, which
is true where a result is wanted.
"""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xfpl.core import alignment, calendar, chunks, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats, Integers
from xfpl.geography import grid, regridding
from xfpl.geography.cells import flat_lonlat
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere
from xfpl.geography.regridding import CORNERS, CellWeights
from xfpl.geography.stations import station_lonlat

CELL = "model_cell"
# The weights of a place take about 200 bytes while they are worked out.
MOST_PLACES = 10_000_000

# A cell of one run is a cell of another if they are this close, in km.
_SAME_CELL = 1.0
# Scattered points reach twice their widest spacing, and at least this many km.
_LEAST_REACH = 50.0
# So many days at the start, middle and end of a run tell which cells have data.
_PROBED_DAYS = 10
_NEGLIGIBLE_WEIGHT = 1e-4
_MEMBER_NAMES = (
    "member members memberid realization realisation realizations ensemble ensemblemember ens "
    "run number model sourceid sim simulation scenario experiment experimentid variantlabel"
).split()
PLACE_NAMES = "station stationid stationname site location cell point x y rlon rlat".split()


def pair(places: xr.DataArray, model: xr.Dataset) -> "Match | Interpolation":
    """How the model serves the places. Its `select` then takes the series that they need."""
    return Match.find(places, model) or Interpolation.plan(places, model)


def check_size(places: xr.Dataset | xr.DataArray) -> None:
    """Refuse more cells or sites than a model can be interpolated to."""
    dims = grid.dimensions(places) or set(places.dims) - {"season"}
    if (count := math.prod(places.sizes[dim] for dim in dims)) > MOST_PLACES:
        raise InputError(
            f"the result would have {count:,} places, and the limit is {MOST_PLACES:,}; "
            "split the region, or use a coarser raster"
        )


def series_at(places: xr.DataArray, model: xr.Dataset) -> xr.Dataset:
    """The model's own series at each place, from the nearest cell. It is NaN outside the model."""
    model = model if are_located(places, model) else model.isel(find_selected(places, model))
    return nearest_series(pair(places, model), model).assign_coords(places.coords)


def nearest_series(paired: "Match | Interpolation", model: xr.Dataset) -> xr.Dataset:
    """As `series_at`, for a pairing that is known, and without the places' labels."""
    series = paired.select(model)
    if isinstance(paired, Interpolation):
        series = series.isel({CELL: paired.table["cells"].variable[..., 0]})
    return series.where(paired.is_inside)


def model_dimensions(model: xr.Dataset, place_dims: Sequence[Hashable]) -> tuple[Hashable, ...]:
    """The dimensions that count the model's own places."""
    if dims := grid.dimensions(model):
        return dims
    if (located := station_lonlat(model)) and any(axis.ndim for axis in located):
        return tuple(dict.fromkeys(located[0].dims + located[1].dims))
    shared = tuple(name for name in place_dims if name in model.dims)
    unknown = [n for n in model.dims if not (calendar.is_dated(model, n) or is_member_name(n))]
    if place_dims and unknown and not shared:
        raise InputError(
            f"the observations are on {listing(place_dims)} and the model on {listing(unknown)}, "
            "without lon and lat; give the places the same dimension in both, assign lon and lat, "
            'or rename the dimension of an ensemble to "member"'
        )
    return shared


def is_member_name(name: Hashable) -> bool:
    """Whether ensembles are known to count their members under this name."""
    return variables.simplify(name) in _MEMBER_NAMES


def are_located(places: xr.DataArray, model: xr.Dataset) -> bool:
    """Whether both have positions, by which they can be paired without labels."""
    return all(station_lonlat(data) or grid.dimensions(data) for data in (places, model))


def find_selected(places: xr.DataArray, model: xr.Dataset) -> dict[Hashable, int]:
    """Where the model has the labels that the places were selected by, as in ``.sel(site="a")``."""
    found = {}
    for dim in [name for name in model.dims if name in places.coords and not places[name].ndim]:
        label = places[dim].to_numpy()
        if dim not in model.indexes:
            raise InputError(
                f"the observations are of {dim} {label}, and the model's {dim} has no labels; "
                "select its series, or label them with assign_coords"
            )
        place = xr.DataArray([0], {dim: label[None]}, [dim])
        found[dim] = alignment.find_positions(place, model, dim, "model's series")[0]
    return found


@dataclass(frozen=True)
class Match:
    """Where the model has the places. Both fields are by dimension of the places."""

    model_dims: dict[Hashable, Hashable]
    positions: dict[Hashable, Integers]  # along the model's dimension, or −1 where it lacks one

    @classmethod
    def find(cls, places: xr.DataArray, model: xr.Dataset) -> Self | None:
        """None if the model has other places."""
        model_dims = model_dimensions(model, places.dims)
        if grid.dimensions(places) and grid.dimensions(model) and places.ndim == 2:
            with suppress(InputError):  # without a CRS, or with one cell, only the labels can tell
                return cls._of_grids(Grid.from_dataset(places), Grid.from_dataset(model))
        if set(model_dims) != set(places.dims):
            return None
        try:
            positions = {
                dim: alignment.find_positions(places, model, dim, "model's series")
                for dim in places.dims
            }
        except InputError:
            if station_lonlat(places) and station_lonlat(model):
                return None
            raise
        return cls({dim: dim for dim in positions}, positions)

    @classmethod
    def _of_grids(cls, target: Grid, model: Grid) -> Self | None:
        """The grids match if the target's four edges run along the centres of the model's cells."""
        rows, columns = (np.arange(size) for size in target.shape)
        down = model.locate(*target.lonlat(*np.ix_(rows, columns[[0, -1]])))
        across = model.locate(*target.lonlat(*np.ix_(rows[[0, -1]], columns)))
        at_rows, at_columns = np.rint(down[0][:, 0]), np.rint(across[1][0])
        offsets = (
            down[0] - at_rows[:, None],
            down[1] - at_columns[[0, -1]],
            across[0] - at_rows[[0, -1], None],
            across[1] - at_columns,
        )
        if not all((abs(offset) <= grid.ROUNDING).all() for offset in offsets):
            return None
        positions = {}
        for dim, at, size in zip(target.dims, (at_rows, at_columns), model.shape, strict=True):
            positions[dim] = np.where((at >= 0) & (at < size), at, -1).astype(np.int64)
        match = cls(dict(zip(target.dims, model.dims, strict=True)), positions)
        return match if match.is_inside.any() else None

    @property
    def is_inside(self) -> xr.Variable:
        """Whether the model has each place."""
        found = xr.Variable((), True)
        for dim, positions in self.positions.items():
            found = found & xr.Variable(dim, positions >= 0)
        return found

    def largest(self, values: xr.Variable) -> xr.Variable:
        """As for an `Interpolation`. Each place has one series."""
        return values

    def select(self, model: xr.Dataset) -> xr.Dataset:
        """The series on the places' dimensions, unlabelled. A place outside gets another's."""
        series = without_labels(model, list(self.model_dims.values()))
        chosen = {self.model_dims[d]: chunks.as_slice(p.clip(0)) for d, p in self.positions.items()}
        return series.isel(chosen).rename({own: dim for dim, own in self.model_dims.items()})


@dataclass(frozen=True)
class Interpolation:
    """How each place is made of the model's cells.

    The table has the `CellWeights` as ``cells`` and ``weights``, on the places and ``corner``.
    They count along `CELL`, where ``cell_lonlat`` lies. That is NaN for a single series.
    """

    table: xr.Dataset

    @classmethod
    def plan(cls, places: xr.DataArray, model: xr.Dataset) -> Self:
        """This reads a few days of a grid, to find the cells that have no data."""
        check_size(places)
        dims, wanted = model_dimensions(model, places.dims), places.to_numpy().ravel()
        if math.prod(model.sizes[dim] for dim in dims) > 1:
            lon, lat = flat_lonlat(places, places.dims)[:, wanted]
            model = crop_around(model, lon, lat)
        else:  # a single series serves places whose positions are unknown too
            lon = lat = np.full(wanted.sum(), np.nan)
        model_cells = ModelCells(_probe(model, dims))
        found, found_weights = model_cells.weigh(lon, lat)
        is_inside = found_weights.any(axis=1)
        if not is_inside.any():
            raise InputError("all places lie outside the model's region; check their lon and lat")
        used, numbers = np.unique(found[is_inside], return_inverse=True)
        cells = np.zeros((places.size, CORNERS), np.int32)
        cells[np.flatnonzero(wanted)[is_inside]] = numbers
        weights = np.zeros(cells.shape, np.float32)
        weights[wanted] = found_weights
        by_corner, shape = (*places.dims, "corner"), (*places.shape, CORNERS)
        table = {
            "cell_lonlat": ((CELL, "lon_and_lat"), model_cells.lonlat.T[used]),
            "cells": (by_corner, cells.reshape(shape)),
            "weights": (by_corner, weights.reshape(shape)),
        }
        return cls(xr.Dataset(table))

    @property
    def is_inside(self) -> xr.Variable:
        """Whether the model reaches each place."""
        return self.table["weights"].variable.any("corner")

    def largest(self, values: xr.Variable) -> xr.Variable:
        """For each place, the largest of the values along `CELL` among its cells."""
        return xr.apply_ufunc(
            lambda values, cells: values[cells].max(axis=-1),
            values.chunk({CELL: -1}) if values.chunks else values,
            self.table["cells"].variable,
            input_core_dims=[[CELL], ["corner"]],
            dask="parallelized",
            output_dtypes=[values.dtype],
        )

    def select(self, model: xr.Dataset) -> xr.Dataset:
        """The series along `CELL`, unlabelled. Any run will do that has those cells."""
        dims = model_dimensions(model, self.table["cells"].dims[:-1])
        series, shape = without_labels(model, dims), [model.sizes[dim] for dim in dims]
        needed = self.table["cell_lonlat"].to_numpy()
        if np.isnan(needed).all():
            if math.prod(shape) > 1:
                raise InputError("the historical run was a single series, and this run is not")
            return series.squeeze(dims).expand_dims(CELL)
        if not dims:
            raise InputError("this run is a single series, and the historical run was not")
        tree = KDTree(sphere.points(*flat_lonlat(model, dims)))
        chords, found = tree.query(sphere.points(*needed.T))
        if (is_absent := sphere.arc(chords) > _SAME_CELL).any():
            lon, lat = needed[is_absent][0]
            raise InputError(
                f"this run lacks {is_absent.sum()} of the model cells that the places need, such "
                f"as that at longitude {lon:.2f}, latitude {lat:.2f}; use the historical run's grid"
            )
        indices = dict(zip(dims, np.unravel_index(found, shape), strict=True))
        # The box is cut out first, since dask then reads nothing else of the files.
        box = series.isel({dim: slice(i.min(), i.max() + 1) for dim, i in indices.items()})
        return box.isel({dim: xr.Variable(CELL, i - i.min()) for dim, i in indices.items()})


class ModelCells:
    """Weighs a model's cells for any longitudes and latitudes. It needs none of the model's days.

    `has_data` is on the `model_dimensions`, with their coordinates. On a grid, a cell without data
    gives way to the nearest that has some.
    """

    def __init__(self, has_data: xr.DataArray) -> None:
        self._grid = None
        if has_data.size == 1:
            self.lonlat = np.full((2, 1), np.nan)
            return
        self.lonlat = flat_lonlat(has_data, has_data.dims)
        if grid.dimensions(has_data):
            self._grid = Grid.from_dataset(has_data)
            self._donors = regridding.nearest_with_value(has_data.to_numpy(), self._grid).ravel()
        else:
            self._tree = KDTree(sphere.points(*self.lonlat))
            spacings = sphere.arc(self._tree.query(self._tree.data, k=2)[0][:, 1])
            self._reach = max(2 * spacings.max(), _LEAST_REACH)

    def weigh(self, lon: Floats, lat: Floats) -> CellWeights:
        """For places along one axis. The cells are numbered as in the flattened `has_data`."""
        if self._grid is not None:
            cells, weights = CellWeights.bilinear(self._grid, lon, lat, margin=0)
            # A place at the centre of a cell, up to rounding, needs no other cell.
            weights[weights <= _NEGLIGIBLE_WEIGHT] = 0
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), _NEGLIGIBLE_WEIGHT)
            return CellWeights(self._donors[np.where(weights > 0, cells, cells[:, :1])], weights)
        nearest, weights = np.zeros(lon.size, np.intp), np.zeros((lon.size, CORNERS))
        if self.lonlat.shape[1] == 1:
            weights[:, 0] = 1
        else:
            chords, nearest = self._tree.query(np.nan_to_num(sphere.points(lon, lat)))
            weights[:, 0] = np.isfinite(lon + lat) & (sphere.arc(chords) <= self._reach)
        return CellWeights(np.repeat(nearest[:, None], CORNERS, axis=1), weights)


def crop_around(model: xr.Dataset, lon: Floats, lat: Floats) -> xr.Dataset:
    """The part of a model's grid that surrounds some places. Scattered points all stay."""
    is_grid = grid.dimensions(model)
    return regridding.crop_around(model, lon, lat, "the model's grid") if is_grid else model


def _probe(model: xr.Dataset, dims: Sequence[Hashable]) -> xr.DataArray:
    """Whether each of the model's places has data on some of a few days."""
    values, time = next(iter(model.values())), calendar.time_dimension(model)
    starts = np.linspace(0, model.sizes[time] - _PROBED_DAYS, 3, dtype=int)
    days = np.unique((starts[:, None] + np.arange(_PROBED_DAYS)) % model.sizes[time])
    return values.isel({time: days}).notnull().any(set(values.dims) - set(dims)).transpose(*dims)


def without_labels(model: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    """Without the coordinates that say where the model's series lie."""
    labels = [name for name, x in model.coords.items() if not x.dims or {*x.dims} & {*dims}]
    return model.drop_vars(labels)
