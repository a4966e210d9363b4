"""The tables of stations, mapped to other places.

For each extreme, one process maps the three months of a season, with the lapse rate taken out. The
errors of the tables at left-out stations give a mapped place its intervals: each is added and
subtracted, at the scale of that place's own variance.
"""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xfpl.climate import tables
from xfpl.climate.tables import MAP_SCORES, OWN_SCORES, Tables
from xfpl.core.chunks import as_slice
from xfpl.core.seasons import DEFAULT, Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.core.variables import EXTREMES
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.mapping.dissimilarity import weigh_covariates
from xfpl.mapping.mappers import Group, optimism
from xfpl.mapping.space import LAPSE_RATE, CovariateSpace, Places
from xfpl.mapping.station_map import StationMap, describe_stations, train_groups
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


class TableMap(StationMap):
    """Gives the tables of any place from its covariates. The state has the stations' tables too."""

    def __init__(self, state: xr.Dataset) -> None:
        super().__init__(state, _GROUPS, state["covariate_weight"], floored=True)
        # Longitudes and latitudes that outline where the map will be used, if they are known.
        self.region = state["region"].to_numpy() if "region" in state else None
        self._half_step = float(state["half_step"].to_numpy().mean())
        self._coherence = state["coherence"].to_numpy().mean(axis=0)

    def only_from(self, chosen: Integers) -> "TableMap":
        """The map that some of the stations alone give."""
        kept = self.state[["tables", "half_step", "coherence", "points", "n_obs", "position"]]
        return TableMap(_train(self.space.take(chosen), kept.isel(station=chosen)))

    def predict(self, places: Places, with_errors: bool) -> Tables:
        """NaN where a covariate lacks. The two sides are as far apart as at the stations."""
        count, cooling = len(places.values), LAPSE_RATE * self.space.altitudes(places.values)
        middle = np.full((count, 1, 2, 12, MAP_SCORES.size), np.nan, np.float32)
        scales = np.zeros((count, 2, 12), np.float32)
        for name, found in self.predict_groups(places, with_errors):
            (extreme, months), rows = _GROUPS[name], as_slice(found.rows)
            by_month = np.hsplit(found.columns - cooling[rows, None], months.size)
            for month, columns in zip(months, by_month, strict=True):
                middle[rows, 0, extreme, month] = columns
                scales[rows, extreme, month] = 0 if found.variance is None else found.variance**0.5
        coherence = np.broadcast_to(self._coherence, (count, 12))
        return Tables(middle, MAP_SCORES, coherence, scales, self._half_step)

    def level_variances(self, scores: Floats) -> Floats:
        """What widens the quantiles at these scores, on (extreme, month, level)."""
        squares = (self.state["errors"].to_numpy().astype(float) ** 2).mean(axis=0)
        return tables.at_scores(squares, MAP_SCORES, scores)

    @cached_property
    def errors(self) -> Floats:
        """For `Survey.evaluate`, from stations whose errors range from small to large."""
        errors = self.state["errors"].to_numpy()
        by_size = np.argsort((errors**2).mean(axis=(1, 2, 3)), kind="stable")
        count = min(by_size.size, _MOST_ERRORS)
        chosen = errors[by_size[((np.arange(count) + 0.5) * by_size.size / count).astype(int)]]
        both_signs = np.concatenate([chosen, -chosen]) * np.exp(optimism(by_size.size))
        return np.moveaxis(both_signs, 0, -1)


def train_map(observed: Observations, covariates: object, own: xr.Dataset) -> xr.Dataset:
    """The state of a `TableMap`, from the stations' `own` tables in the common period."""
    # A cell of the map has no mean temperature of its own, so no station may use one.
    extremes = [observed.names[role] for role in EXTREMES]
    observed = observed.apply(lambda data: data[extremes])
    stations = Stations.gather(observed, observed.series(extremes[0]), covariates, None, None)
    stations = stations.with_possible_altitudes()
    is_partial = (own["status"] != Status.GOOD).any("month").to_numpy()[stations.positions]
    stations = stations.without(is_partial, "lacking days in some month", "add a whole year")
    own = own.isel({stations.dim: stations.positions})
    below, above = np.moveaxis(own["quantiles"].to_numpy().astype(float), 1, 0)
    middle = tables.at_scores((below + above) / 2, OWN_SCORES, MAP_SCORES)
    steps = np.average(below - above, -1, np.gradient(ndtr(OWN_SCORES))).mean(axis=(1, 2))
    kept = describe_stations(stations, own["n_obs"].sum("month").data / len(DEFAULT))
    kept["tables"], kept["half_step"] = (("station", *_TABLE), middle), ("station", steps / 2)
    kept["coherence"] = ("station", "month"), own["coherence"].data
    if "lon" in kept:
        kept["region"] = ("lon_and_lat", "probe"), _outline_region(kept, covariates)
    return _train(stations.space, kept)


def _train(space: CovariateSpace, stations: xr.Dataset) -> xr.Dataset:
    """`stations` have the variables that `train_map` keeps."""
    cooling, groups = LAPSE_RATE * space.station_altitudes, {}
    at_sea_level = stations["tables"].to_numpy() + cooling[:, None, None, None]
    for name, (extreme, months) in _GROUPS.items():
        columns = at_sea_level[:, extreme, months].reshape(cooling.size, -1)
        groups[name] = Group(columns, columns, _EMPHASIS)
    state, mappers, found = train_groups(space, stations, groups, floored=True)
    errors = np.empty(at_sea_level.shape, np.float32)
    for name, (extreme, months) in _GROUPS.items():
        errors[:, extreme, months] = found[name].reshape(cooling.size, months.size, -1)
    weights = weigh_covariates(space, mappers.values(), LAPSE_RATE)
    return state.assign(errors=(("station", *_TABLE), errors), covariate_weight=("input", weights))


def _outline_region(stations: xr.Dataset, covariates: Any) -> Floats:
    """Places around the stations and all over the raster, for which a model's cells are kept."""
    lonlat = np.array([stations["lon"], stations["lat"]])
    places = [lonlat + _MARGIN_DEGREES * side for side in (-1, 1)]
    if grid.dimensions(covariates):
        raster = Grid.from_dataset(grid.join_at_seam(covariates))
        spread = np.ix_(*(np.linspace(0, size - 1, 9).astype(int) for size in raster.shape))
        places.append(np.reshape(np.broadcast_arrays(*raster.lonlat(*spread)), (2, -1)))
    return np.hstack(places)
