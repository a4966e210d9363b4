"""The tables of stations, mapped to other places.

For each extreme, one process maps the three months of a season, with the lapse rate taken out. The
errors of the tables at left-out stations give a mapped place its intervals: each is added and
subtracted, at the scale of that place's own variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xfpl.climate import tables
from xfpl.climate.tables import MAP_SCORES, OWN_SCORES, Tables
from xfpl.core.chunks import as_slice
from xfpl.core.seasons import DEFAULT, Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers, Raster
from xfpl.core.variables import EXTREMES
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.geography.stations import station_lonlat
from xfpl.mapping.dissimilarity import Familiarity, weigh_covariates
from xfpl.mapping.mappers import optimism
from xfpl.mapping.space import LAPSE_RATE, CovariateSpace, Places
from xfpl.mapping.station_map import Group, StationMap
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations

# The extreme and the months that each process maps.
_GROUPS = {
    f"{role}_{season}": (extreme, np.subtract(months, 1))
    for extreme, role in enumerate(EXTREMES)
    for season, months in Seasons.parse(DEFAULT).months.items()
}
# Rarer quantiles are too noisy to tell how alike two stations are.
_EMPHASIS = np.tile(abs(MAP_SCORES) < 1.7, 3).astype(float)
# An interval uses the errors of so many stations at most. More would cost time, and change little.
_MOST_ERRORS = 32
_MARGIN_DEGREES = 1.0
_TABLE = ("extreme", "month", "score")


@dataclass(frozen=True)
class TableMap:
    """The processes, and the `state` that holds them with the stations' tables."""

    station_map: StationMap
    state: xr.Dataset

    @classmethod
    def train(cls, space: CovariateSpace, stations: xr.Dataset) -> Self:
        """`stations` have the variables that `train_map` gathers."""
        altitudes = space.altitudes(space.station_values)
        at_sea_level = stations["tables"].to_numpy() + LAPSE_RATE * altitudes[:, None, None, None]
        groups = {}
        for name, (extreme, months) in _GROUPS.items():
            columns = at_sea_level[:, extreme, months].reshape(altitudes.size, -1)
            groups[name] = Group(columns, columns, _EMPHASIS)
        points, counts = stations["points"].to_numpy(), stations["n_obs"].to_numpy()
        station_map, found = StationMap.train_at(
            space, points, xr.Dataset(), counts, groups, floored=True
        )
        errors = np.empty(at_sea_level.shape, np.float32)
        for name, (extreme, months) in _GROUPS.items():
            errors[:, extreme, months] = found[name].reshape(altitudes.size, months.size, -1)
        weights = weigh_covariates(space, station_map.mappers.values(), LAPSE_RATE)
        state = station_map.to_dataset().assign(stations.data_vars.variables)
        state["errors"] = ("station", *_TABLE), errors
        return cls(station_map, state.assign(covariate_weight=("input", weights)))

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> Self:
        """Read the `state`."""
        return cls(StationMap.from_dataset(state, list(_GROUPS), floored=True), state)

    @property
    def space(self) -> CovariateSpace:
        """The covariates of the stations."""
        return self.station_map.space

    @property
    def region(self) -> Floats | None:
        """Longitudes and latitudes that outline where the map will be used, if they are known."""
        return self.state["region"].to_numpy() if "region" in self.state else None

    def only_from(self, chosen: Integers) -> Self:
        """The map that some of the stations alone give."""
        kept = ["tables", "half_step", "coherence", "points", "n_obs"]
        return self.train(self.space.take(chosen), self.state[kept].isel(station=chosen))

    def predict(self, places: Places, with_errors: bool) -> Tables:
        """NaN where a covariate lacks. The two sides are as far apart as at the stations."""
        count, cooling = len(places.values), LAPSE_RATE * self.space.altitudes(places.values)
        middle = np.full((count, 1, 2, 12, MAP_SCORES.size), np.nan, np.float32)
        scales = np.zeros((count, 2, 12), np.float32)
        for name, found in self.station_map.predict(places, with_errors):
            (extreme, months), rows = _GROUPS[name], as_slice(found.rows)
            columns = (found.columns - cooling[rows, None]).reshape(
                -1, months.size, MAP_SCORES.size
            )
            for position, month in enumerate(months):
                middle[rows, 0, extreme, month] = columns[:, position]
                scales[rows, extreme, month] = 0 if found.variance is None else found.variance**0.5
        half_step, coherence = self._usual
        return Tables(
            middle, MAP_SCORES, np.broadcast_to(coherence, (count, 12)), scales, half_step
        )

    def level_variances(self, scores: Floats) -> Floats:
        """What widens the quantiles at these scores, on (extreme, month, level)."""
        squares = (self.state["errors"].to_numpy().astype(float) ** 2).mean(axis=0)
        return tables.at_scores(squares, MAP_SCORES, scores)

    def assess(self, places: Places) -> Arrays:
        """How unlike the stations the places are."""
        return self._familiarity.assess(places.values.mean(axis=1))

    @cached_property
    def errors(self) -> Floats:
        """For `Survey.evaluate`, from stations whose errors range from small to large."""
        errors = self.state["errors"].to_numpy()
        by_size = np.argsort((errors**2).mean(axis=(1, 2, 3)), kind="stable")
        count = min(by_size.size, _MOST_ERRORS)
        chosen = errors[by_size[((np.arange(count) + 0.5) * by_size.size / count).astype(int)]]
        both_signs = np.concatenate([chosen, -chosen]) * np.exp(optimism(by_size.size))
        return np.moveaxis(both_signs, 0, -1)

    @cached_property
    def _usual(self) -> tuple[float, Floats]:
        half_step, coherence = (self.state[name].to_numpy() for name in ("half_step", "coherence"))
        return float(half_step.mean()), coherence.mean(axis=0)

    @cached_property
    def _familiarity(self) -> Familiarity:
        weights = self.state["covariate_weight"].to_numpy()
        return Familiarity(self.space.station_values.mean(axis=1), weights)


def train_map(observed: Observations, covariates: object, own: xr.Dataset) -> xr.Dataset:
    """The state of a `TableMap`, from the stations' `own` tables in the common period."""
    seasons = Seasons.from_dataset(covariates if isinstance(covariates, Raster) else xr.Dataset())
    # A cell of the map has no mean temperature of its own, so no station may use one.
    extremes = [observed.names[role] for role in EXTREMES]
    observed = observed.apply(lambda data: data[extremes])
    series = observed.series(extremes[0])
    stations = Stations.gather(observed, series, covariates, seasons, None)
    stations = stations.with_possible_altitudes()
    is_partial = (own["status"] != Status.GOOD).any("month").to_numpy()[stations.positions]
    stations = stations.without(is_partial, "lacking days in some month", "add a whole year")
    own = own.isel({stations.dim: stations.positions})
    below, above = np.moveaxis(own["quantiles"].to_numpy().astype(float), 1, 0)
    middle = tables.at_scores((below + above) / 2, OWN_SCORES, MAP_SCORES)
    steps = np.average(below - above, -1, np.gradient(ndtr(OWN_SCORES))).mean(axis=(1, 2))
    gathered = xr.Dataset(
        {
            "tables": (("station", *_TABLE), middle),
            "half_step": ("station", steps / 2),
            "coherence": (("station", "month"), own["coherence"].data),
            "n_obs": ("station", own["n_obs"].sum("month").data / len(DEFAULT)),
            "points": (("station", "axis"), stations.points),
            "position": ("station", stations.positions),
        }
    )
    if located := station_lonlat(stations.labels):
        lon, lat = (values.to_numpy() for values in located)
        gathered = gathered.assign(lon=("station", lon), lat=("station", lat))
        gathered["region"] = ("lon_and_lat", "probe"), _outline_region(lon, lat, covariates)
    return TableMap.train(stations.space, gathered).state


def _outline_region(lon: Floats, lat: Floats, covariates: Any) -> Floats:
    """Places around the stations and all over the raster, for which a model's cells are kept."""
    places = [np.array([lon, lat]) + _MARGIN_DEGREES * side for side in (-1, 1)]
    if grid.dimensions(covariates):
        raster = Grid.from_dataset(grid.join_at_seam(covariates))
        spread = np.ix_(*(np.linspace(0, size - 1, 9).astype(int) for size in raster.shape))
        places.append(np.reshape(np.broadcast_arrays(*raster.lonlat(*spread)), (2, -1)))
    return np.hstack(places)
