"""Places as their covariates describe them.

The covariates of the training stations span a `CovariateSpace`, against which all other places are
measured. A user's covariates become `Targets`, in the units, projection and seasons of that space.

`extrapolated` asks whether any one covariate lies beyond the stations' range. `dissimilarity` is
the distance to the nearest station, in standardised covariates that are weighed by their effect.
Its unit is the largest usual such distance that cross-validation meets: from a station to the
nearest one in another fold (Meyer and Pebesma 2021, doi:10.1111/2041-210X.13650).
"""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xfpl.core import chunks, metadata, runner, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.runner import Output
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.covariates import at_stations, provenance
from xfpl.geography import cells, grid, projection, stations
from xfpl.geography.kernels import sphere
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.kernels.gaussian_process import Sites

POSITION = ("easting", "northing")
# In K per km, as in the standard atmosphere. A map of a temperature learns the departures from it.
LAPSE_RATE = 6.5
_LEAST_METRES, _LEAST_LAND_FRACTION = 100, 0.1
# The attributes that say how a covariate was measured.
_KEPT = {"long_name", "units", "units_metadata", *provenance.ATTRIBUTES}

# Places that differ by more than this, in km and as a share of the network, are in other planes.
_APART_KM, _APART_SHARE = 5.0, 0.02
_BATCH = 2**15  # places
NOT_COVARIATES = (
    "covariates must be a Dataset, such as xfpl.raster_covariates(dem) gives; plain sites need "
    "that raster too, and go beside it, as sites="
)

# A change of units or of projection may move a covariate by this share of its range.
_ROUNDING = 1e-6
# Tukey's fence: a distance more than so many interquartile ranges above the upper quartile is rare.
_FENCE = 1.5
_COMMENT = (
    "The distance to the nearest station in standardised covariates, over the largest usual such "
    "distance between stations. Above 1, cross-validation says nothing."
)


class Places(NamedTuple):
    """Some places, as a row function gets them."""

    values: Floats  # of the covariates, on (place, season, covariate)
    points: Floats  # in km, on (place, axis); without an axis where none is needed
    lonlat: tuple[Floats, ...] = ()  # if they were asked for

    def take(self, chosen: Any) -> Self:
        """Some of the places."""
        lonlat = tuple(values[chosen] for values in self.lonlat)
        return type(self)(self.values[chosen], self.points[chosen], lonlat)


@dataclass(frozen=True)
class CovariateSpace:
    """Which covariates a model takes, and the values that they have at its stations."""

    seasons: Seasons
    attrs: Mapping[str, Mapping[str, Any]]  # by covariate
    seasonal: tuple[bool, ...]  # whether each covariate varies by season
    station_values: Floats  # on (station, season, covariate)

    @classmethod
    def from_table(cls, table: xr.Dataset, dim: Hashable, seasons: Seasons) -> Self:
        """From a Dataset of stations in which each data variable is a covariate."""
        attrs = {
            str(name): {key: np.asarray(v).item() for key, v in x.attrs.items() if key in _KEPT}
            for name, x in table.items()
        }
        sizes = {dim: table.sizes[dim], "season": len(seasons)}
        columns = [x.set_dims(sizes).to_numpy() for x in table.data_vars.variables.values()]
        seasonal = tuple("season" in values.dims for values in table.values())
        return cls(seasons, attrs, seasonal, np.stack(columns, axis=-1).astype(float))

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> Self:
        """Read the variables that `to_dataset` gives."""
        described = zip(state["input"].values, state["input_attributes"].values, strict=True)
        values = with_season_dimension(state["station_inputs"])
        return cls(
            Seasons.from_dataset(state),
            {str(name): dict(json.loads(text)) for name, text in described},
            tuple(map(bool, state["input_is_seasonal"].values)),
            np.ascontiguousarray(values.transpose("station", "season", "input"), dtype=float),
        )

    def to_dataset(self) -> xr.Dataset:
        """The variables of a model file that describe the covariates."""
        dims, attrs = ("season", "station", "input"), {"long_name": "covariates of the stations"}
        values = xr.Variable(dims, self.station_values.transpose(1, 0, 2), attrs)
        coords = {
            "input": self.names,
            "input_is_seasonal": ("input", np.array(self.seasonal)),
            "input_attributes": ("input", [json.dumps(attrs) for attrs in self.attrs.values()]),
        }
        return self.seasons.label(xr.Dataset({"station_inputs": values}, coords))

    @property
    def names(self) -> list[str]:
        """The covariates, in the order of the last axis of their values."""
        return list(self.attrs)

    @property
    def position(self) -> list[int] | None:
        """Where easting and northing are among the covariates, if both are."""
        columns = [self.names.index(name) for name in POSITION if name in self.attrs]
        return columns if len(columns) == len(POSITION) else None

    @property
    def plane(self) -> str | None:
        """The projection of easting and northing, if it is known."""
        declared = (self.attrs.get(name, {}).get(projection.ATTRIBUTE) for name in POSITION)
        return next(filter(None, declared), None)

    @property
    def kilometres_per_unit(self) -> list[float]:
        """The length of one unit of easting, and of one unit of northing."""
        return [units.kilometres_per_unit(self.attrs.get(name, {})) for name in POSITION]

    @property
    def sizes(self) -> Floats:
        """The largest value of each covariate, which sets its rounding error."""
        return abs(self.station_values).max(axis=(0, 1))

    def with_covariates(self, names: list[str]) -> Self:
        """The space of only these covariates."""
        columns = [self.names.index(name) for name in names]
        seasonal = tuple(self.seasonal[column] for column in columns)
        attrs = {name: self.attrs[name] for name in names}
        return type(self)(self.seasons, attrs, seasonal, self.station_values[..., columns])

    def take(self, chosen: Integers) -> Self:
        """The space of only these stations."""
        return replace(self, station_values=self.station_values[chosen])

    @property
    def altitude_column(self) -> int | None:
        """Where the altitude is among the covariates, if it is."""
        roles = [variables.role_by_name(name) for name in self.names]
        return roles.index("alt") if "alt" in roles else None

    @property
    def station_altitudes(self) -> Floats:
        """The `altitudes` of the stations."""
        return self.altitudes(self.station_values)

    def altitudes(self, values: Floats) -> Floats:
        """Of each place in km, or zero if no covariate is the altitude. A mark gives NaN."""
        if (column := self.altitude_column) is None:
            return np.zeros(len(values))
        return possible_kilometres(values[:, 0, column] * self._metres_per_unit(column))

    def points(self, values: Floats, lonlat: Sequence[Floats] = ()) -> Floats:
        """In km on (place, 3): from easting and northing if they are covariates."""
        if self.position is None:
            lon, lat = lonlat
            return sphere.points(lon, lat)
        easting, northing = (values[:, 0, self.position] * self.kilometres_per_unit).T
        if self.plane is None:
            return np.column_stack([easting, northing, np.zeros_like(easting)])
        return sphere.points(*projection.kilometres_to_lonlat(self.plane, easting, northing))

    def name_yearly_terms(self) -> dict[str, int]:
        """The name of each of the `yearly_terms`, and the covariate that it comes from."""
        terms = {}
        for column, name in enumerate(self.names):
            terms[name] = column
            if self._has_cycle(column):
                terms |= {f"{name} {label} anomaly": column for label in self.seasons.labels}
        return terms

    def yearly_scaling(self, floored: bool = False) -> Scaling:
        """How the `yearly_terms` are standardised.

        If `floored`, a few metres between the stations of a plain do not pass for mountains.
        """
        columns = list(self.name_yearly_terms().values())
        centre, spread = Scaling.of(self.yearly_terms(self.station_values), self.sizes[columns])
        least = np.array([_LEAST_LAND_FRACTION * n.startswith("land_fraction") for n in self.names])
        if (column := self.altitude_column) is not None:
            least[column] = _LEAST_METRES / self._metres_per_unit(column)
        return Scaling(centre, np.hypot(spread, least[columns]) if floored else spread)

    def _metres_per_unit(self, column: int) -> float:
        return units.parse_length(self.attrs[self.names[column]].get("units") or "m") or 1

    def yearly_terms(self, values: Floats) -> Floats:
        """Terms on (place, term), with a seasonal covariate as its yearly mean and anomalies.

        The annual cycle tells how continental a place is, which matters in every season.
        """
        columns = []
        for column in range(values.shape[-1]):
            by_season = list(values[..., column].T)
            if self._has_cycle(column):
                mean = sum(by_season) / len(by_season)
                columns += [mean, *(season - mean for season in by_season)]
            else:
                columns.append(by_season[0])
        return np.column_stack(columns)

    def sites(self, places: Places) -> Sites:
        """The places as a Gaussian process sees them."""
        return Sites(self.yearly_terms(places.values), places.points)

    def _has_cycle(self, column: int) -> bool:
        return self.seasonal[column] and len(self.seasons) > 1


def possible_kilometres(metres: Floats) -> Floats:
    """Altitudes in km. One that no land has is a missing-value mark, and gives NaN."""
    lowest, highest = variables.POSSIBLE_ALTITUDES
    return np.where((metres > lowest) & (metres < highest), metres / 1000, np.nan)


class Targets:
    """Sites or a raster, ready for a row function that takes `Places`."""

    def __init__(
        self,
        covariates: object,
        space: CovariateSpace,
        trained_at: xr.Dataset,
        sites: object = None,
        needs_all_seasons: bool = True,
    ) -> None:
        """`trained_at` has the stations' lon and lat, by which projections are checked."""
        if not isinstance(covariates, xr.Dataset):
            raise InputError(NOT_COVARIATES)
        self.space, self.given = space, covariates if sites is None else at_sites(covariates, sites)
        self.table, self.seasons = _as_in_model(self.given, space, trained_at, needs_all_seasons)
        # The positions of those seasons among the model's.
        self.slots = [space.seasons.labels.index(label) for label in self.seasons.labels]

    def apply(
        self,
        function: runner.RowFunction,
        outputs: runner.Outputs,
        steps: xr.Variable | None = None,
        shared: Mapping[str, xr.Variable] | None = None,
        needs_points: bool = True,
        needs_lonlat: bool = False,
    ) -> xr.Dataset:
        """The function's outputs, lazy if the covariates are. See `runner.over_places`."""
        arrays = [self.table[name] for name in self.space.names]  # one may be a coordinate
        if needs_lonlat or (needs_points and self.space.position is None):
            arrays += cells.lonlat(self.table)
        if steps is not None:
            arrays = [array.drop_vars(steps.dims, errors="ignore") for array in arrays]
        on_rows = partial(_call_on_places, function, self.space, self.slots, needs_points)
        return runner.over_places(
            on_rows, arrays, ["season"], outputs, steps=steps, shared=shared, rows_per_batch=_BATCH
        )

    def mark_land(self, fields: xr.Dataset) -> xr.Dataset:
        """Add `land` to a raster, since the status does not tell the sea from missing data."""
        dims, altitude = grid.dimensions(fields), self.given.get("altitude")
        if dims is None or altitude is None or set(altitude.dims) != {*dims}:
            return fields
        status = fields["status"]
        land = status.isel({dim: 0 for dim in status.dims if dim not in dims}, drop=True)
        land = land.copy(data=altitude.variable.notnull().transpose(*land.dims).data)
        return fields.assign(land=metadata.with_attrs(land, "land", long_name="the cell is land"))


def at_sites(raster: xr.Dataset, sites: object) -> xr.Dataset:
    """The raster's covariates at sites in a Dataset, DataFrame or dict; NaN outside the raster."""
    if isinstance(sites, dict):
        sites = xr.Dataset({name: ("site", np.atleast_1d(x)) for name, x in sites.items()})
    if isinstance(sites, pd.DataFrame):
        sites = sites.rename_axis(sites.index.name or "site").to_xarray()
    if not isinstance(sites, xr.Dataset | xr.DataArray):
        raise InputError("sites is a DataFrame, Dataset or dict; read a file with pandas.read_csv")
    found = {role: name for role in ("lon", "lat", "alt") if (name := variables.find(sites, role))}
    if not {"lon", "lat"} <= found.keys():
        example = '{"lon": [10.7], "lat": [59.9]}'
        raise InputError(f"sites need a longitude and a latitude, as in {example}")
    given = xr.Dataset({name: sites[name] for name in found.values()}).reset_coords(drop=False)
    given = given.rename({name: role for role, name in found.items()})
    given = given if given["lon"].ndim else given.expand_dims("site")
    dim = given["lon"].dims[0]
    given = given.set_coords(list(given))
    # Numbers stand in for the labels, which may repeat or lack. Messages still give the names.
    numbers, names = np.arange(given.sizes[dim]), stations.station_labels(given, dim)
    bare = [name.removeprefix(f"{number} ") for number, name in enumerate(names)]
    numbered = given[list(found)].assign_coords({dim: numbers, "station_name": (dim, bare)})
    table = at_stations.covariates_at_stations(numbered, raster).reindex({dim: numbers})
    return table.drop_vars([dim, "station_name", *found]).assign_coords(given.coords)


def _call_on_places(
    function: runner.RowFunction,
    space: CovariateSpace,
    slots: list[int],
    needs_points: bool,
    *columns: NDArray[Any],
    **options: Any,
) -> Arrays:
    """`columns` are the covariates, with or without seasons, and then maybe lon and lat."""
    count = len(space.names)
    by_season = (column.reshape(len(column), -1) for column in columns[:count])
    given = np.stack(np.broadcast_arrays(*by_season), axis=-1, dtype=float)
    shape = len(given), len(space.seasons), count
    if len(slots) == len(space.seasons):
        values = np.broadcast_to(given, shape)
    else:
        values = np.full(shape, np.nan)
        values[:, slots] = given
    points = space.points(values, columns[count:]) if needs_points else np.empty((len(values), 0))
    return function(Places(values, points, columns[count:]), **options)


def _as_in_model(
    covariates: xr.Dataset, space: CovariateSpace, trained_at: xr.Dataset, needs_all_seasons: bool
) -> tuple[xr.Dataset, Seasons]:
    """The model's covariates in its order, and the seasons that they allow."""
    if missing := [name for name in space.names if name not in covariates]:
        raise InputError(
            f"the model needs the covariates {listing(missing)}; make them as in training, "
            "with the same temperature=, terrain= and layers= in xfpl.raster_covariates; for "
            "plain sites, pass that raster and give their lon, lat and perhaps alt as sites="
        )
    everything = metadata.with_places_as_coordinates(covariates)
    everything = everything.drop_vars(provenance.CELL_ALTITUDE, errors="ignore")
    table = everything[space.names]
    given = {name: table[name].attrs for name in space.names}
    for message in provenance.describe_differences(space.attrs, given):
        warn(message)
    seasons = _usable_seasons(table, space, needs_all_seasons)
    if any(space.seasonal):
        if "season" not in table.dims:  # selecting one season has removed the dimension
            seasonal = list(compress(space.names, space.seasonal))
            restored = with_season_dimension(table[seasonal])
            table = table.drop_vars([*seasonal, "season"]).merge(restored)[space.names]
        table = table.sel(season=seasons.labels).drop_vars("season")
    for name, is_seasonal in zip(space.names, space.seasonal, strict=True):
        if ("season" in table[name].dims) != is_seasonal:
            had = "varied" if is_seasonal else "did not vary"
            raise InputError(f"{name} {had} by season in training; give it in the same way")
        factor, offset = units.conversion(name, table[name].attrs, space.attrs[name])
        if (factor, offset) != (1, 0):
            table[name] = table[name].copy(data=factor * table[name].data.astype(float) + offset)
    table = table.drop_vars("season", errors="ignore")
    return _in_plane_of_model(table, everything, space, trained_at), seasons


def _usable_seasons(table: xr.Dataset, space: CovariateSpace, needs_all: bool) -> Seasons:
    wanted = space.seasons
    if not any(space.seasonal):
        return wanted
    offered = Seasons.from_dataset(table)
    shared = {label: months for label, months in wanted.months.items() if label in offered.months}
    seasons = Seasons(shared) if shared and not needs_all else wanted
    check_same_months(seasons, offered, "covariates")
    return seasons


def _in_plane_of_model(
    table: xr.Dataset, everything: xr.Dataset, space: CovariateSpace, trained_at: xr.Dataset
) -> xr.Dataset:
    used = [name for name in POSITION if name in space.names]
    declared = (everything[name].attrs.get(projection.ATTRIBUTE) for name in used)
    plane = next(filter(None, declared), None)
    if plane and space.plane and projection.parse(plane) != projection.parse(space.plane):
        if lacks := [name for name in POSITION if name not in everything]:
            raise InputError(f"{used[0]} is in another projection than the model's; add {lacks[0]}")
        position = [everything[name] for name in POSITION]
        given = [values.variable * units.kilometres_per_unit(values.attrs) for values in position]
        move = partial(chunks.elementwise, _reproject, *given, old=plane, new=space.plane)
        for axis, (name, size) in enumerate(zip(POSITION, space.kilometres_per_unit, strict=True)):
            if name in used:
                table[name] = move(axis=axis) / size
    elif plane and not space.plane:
        seen = {name: space.station_values[:, 0, space.names.index(name)] for name in used}
        _check_plane(plane, trained_at, seen, space, "the training covariates")
    elif space.plane and not plane and not table.chunks:
        here = {name: table[name].to_numpy() for name in used}
        _check_plane(space.plane, table, here, space, "these covariates")
    return table


def _reproject(easting: Floats, northing: Floats, old: str, new: str, axis: int) -> Floats:
    lon, lat = projection.kilometres_to_lonlat(old, easting, northing)
    return projection.kilometres_from_lonlat(new, lon, lat)[axis]


def _check_plane(
    plane: str, sites: xr.Dataset, given: dict[str, Floats], space: CovariateSpace, which: str
) -> None:
    """Where one side names no projection, longitudes and latitudes show whether both share one."""
    located = stations.station_lonlat(sites)
    if located is None or located[0].dims != located[1].dims:
        return
    expected = projection.kilometres_from_lonlat(plane, *(values.to_numpy() for values in located))
    for name, place, size in zip(POSITION, expected, space.kilometres_per_unit, strict=True):
        if name in given and given[name].shape == place.shape and np.isfinite(place).any():
            tolerance = _APART_KM + _APART_SHARE * (np.nanmax(place) - np.nanmin(place))
            if (abs(given[name] * size - place) > tolerance).mean() > 0.5:
                raise InputError(
                    f"{name} is in different projections in training and here, and {which} do not "
                    f'name theirs; set it there, as in ds["{name}"].attrs["{projection.ATTRIBUTE}"]'
                    ' = "EPSG:32633"'
                )


def describe_trust(names: list[str], sizes: dict[str, int], dtype: Any) -> dict[str, Output]:
    """The outputs of `Familiarity.assess`, for a model of these covariates."""
    flags = {
        "flag_values": np.arange(len(names) + 1, dtype=np.int8),
        "flag_meanings": " ".join(re.sub(r"\W", "_", name) for name in ["none", *names]),
    }
    outside = {"long_name": "a covariate lies outside the range of the stations"}
    distance = {"long_name": "dissimilarity from the stations", "comment": _COMMENT, "units": "1"}
    unlike = {"long_name": "the covariate that is most unlike the stations'", **flags}
    return {
        "extrapolated": Output(sizes, outside, np.bool_),
        "dissimilarity": Output(sizes, distance, dtype),
        "most_unlike": Output(sizes, unlike, np.int8),
    }


@dataclass(frozen=True)
class Familiarity:
    """The covariates that the stations have `seen`, on (station, covariate)."""

    seen: Floats
    weights: Floats | float = 1.0  # of each covariate
    folds: Integers | None = None  # of each station; by default each has its own

    def assess(self, values: Floats) -> Arrays:
        """The outputs of `describe_trust`, for places on (place, covariate)."""
        margin = _ROUNDING * np.ptp(self.seen, axis=0)
        lowest, highest = self.seen.min(axis=0) - margin, self.seen.max(axis=0) + margin
        distances, unlike = np.full(len(values), np.nan), np.zeros(len(values), np.int8)
        complete = np.isfinite(values).all(axis=1)
        weighed = self._weigh(values[complete])
        distances[complete], nearest = self._tree.query(weighed)
        unlike[complete] = 1 + abs(weighed - self._tree.data[nearest]).argmax(axis=1)
        return {
            "extrapolated": ((values < lowest) | (values > highest)).any(axis=1),
            "dissimilarity": distances / self._largest_usual_gap,
            "most_unlike": unlike,
        }

    def _weigh(self, values: Floats) -> Floats:
        scaling = Scaling.of(self.seen, abs(self.seen).max(axis=0))
        return scaling.standardise(values) * self.weights

    @cached_property
    def _tree(self) -> KDTree:
        # Stations with the same covariates count once, or their distance would be zero.
        return KDTree(np.unique(self._weigh(self.seen), axis=0))

    @cached_property
    def _largest_usual_gap(self) -> float:
        if self._tree.n < 2:  # no covariate varies, so all places are alike
            return 1.0
        gaps = self._tree.query(self._tree.data, k=2)[0][:, 1]
        if self.folds is not None and 1 < len(labels := np.unique(self.folds)) < len(self.seen):
            points, folds = self._weigh(self.seen), self.folds
            across = (KDTree(points[folds != k]).query(points[folds == k])[0] for k in labels)
            gaps = np.maximum(np.concatenate(list(across)), gaps.min())
        lower, upper = np.quantile(gaps, [0.25, 0.75])
        return float(gaps[gaps <= upper + _FENCE * (upper - lower)].max())
