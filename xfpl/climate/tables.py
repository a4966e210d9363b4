"""A place's climate as *tables*: the quantiles of its minimum and maximum in each month, in °C.

Readings are rounded, and one of 0.0 is no frost. So a table has two *sides*. The first gives the
share of readings below a threshold, and the second the share above it. Their mean is the best guess
of the true quantiles. A place's own table is fine enough to give back the counts of its days.

Other places get their tables from a map of the stations'. For each extreme, one process maps the
three months of a season, with the lapse rate taken out. The errors of the tables at left-out
stations give a mapped place its intervals: each is added and subtracted, at the scale of that
place's own variance.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from xfpl.climate.kernels import tables as kernels
from xfpl.core import chunks, runner, units, variables
from xfpl.core.chunks import as_slice
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.runner import Output
from xfpl.core.seasons import DEFAULT, Seasons
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.variables import EXTREMES
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.mapping import mappers
from xfpl.mapping.mappers import Group, StationMap
from xfpl.mapping.places import LAPSE_RATE, CovariateSpace, Places
from xfpl.mapping.stations import FEWEST_DAYS, Stations
from xfpl.observations.settled import Observations

# The normal scores of the levels: of a place's own table, and of a map's or a model's.
OWN_SCORES, MAP_SCORES = np.linspace(-3.4, 3.4, 137), np.linspace(-3.4, 3.4, 35)
# The dimensions that a row holds, in their order.
DIMENSIONS = ("side", "extreme", "month", "score")

# Temperatures are compared to so many decimals of °C, which hides the rounding of other units.
DECIMALS = 3
Scales = list[units.TemperatureUnit]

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
_STATION_TABLES = ("station", *DIMENSIONS[1:])


class Tables(NamedTuple):
    """The tables of some places, as a row function has them."""

    sides: NDArray[Any]  # on (place, side, extreme, month, level)
    scores: Floats  # of the levels
    coherence: NDArray[Any]  # on (place, month)
    scales: NDArray[Any]  # of a map's errors, on (place, extreme, month)
    half_step: float = 0.0  # A map has only one side, which lies so far from both.

    @classmethod
    def of(cls, own: Arrays) -> Self:
        """From the variables of `tabulate`, at the places' own scores."""
        scales = np.zeros((len(own["quantiles"]), 2, 12))
        return cls(own["quantiles"], OWN_SCORES, own["coherence"], scales)

    def changed(self, change: NDArray[Any] | None) -> Self:
        """With any change at the `MAP_SCORES` added, and with the two extremes in order."""
        if change is not None and self.scores is not MAP_SCORES:
            change = at_scores(change, MAP_SCORES, self.scores)
        added = 0 if change is None else change[:, None]
        sides = np.add(self.sides, added, dtype=np.float32, order="C")
        kernels.put_in_order(sides.reshape(-1, 2, 12 * self.scores.size))
        return self._replace(sides=sides)


def daily_extremes(observed: Observations) -> xr.Dataset:
    """The screened ``tasmin`` and ``tasmax``, in their own units."""
    series = {role: observed.series(observed.names[role]) for role in variables.EXTREMES}
    series["tasmin"].dates("a climate")
    days = xr.Dataset({role: each.screened for role, each in series.items()})
    return days.drop_vars([*DIMENSIONS, "season"], errors="ignore")


def over_days(
    function: runner.RowFunction, days: xr.Dataset, dim: Hashable, outputs: runner.Outputs
) -> xr.Dataset:
    """Call ``function(days, months=..., scales=...)`` on whole series of `daily_extremes`."""
    months, scales = np.asarray(days.indexes[dim].month) - 1, scales_of(days)
    days = chunks.whole_series_together(days, dim) if chunks.is_lazy(days) else days
    function = partial(function, months=months, scales=scales)
    return runner.over_places(function, [days], [dim], outputs)


def scales_of(days: xr.Dataset) -> Scales:
    """The units of the minimum and of the maximum."""
    return [units.temperature_unit(days[role]) for role in variables.EXTREMES]


def tabulate(days: xr.Dataset, dim: Hashable, scores: Floats) -> xr.Dataset:
    """Each place's ``quantiles``, with each month's ``coherence``, ``n_obs`` and ``status``."""
    by_month = {"month": 12}
    sizes = dict(zip(DIMENSIONS, (2, 2, 12, scores.size), strict=True))
    coherence = "standard deviation of the midpoint, over the mean of those of the extremes"
    outputs = {
        "quantiles": Output(sizes, {"long_name": "quantile", "units": "degC"}, np.float32),
        "coherence": Output(by_month, {"long_name": coherence, "units": "1"}, np.float32),
        "n_obs": Output(by_month, {"long_name": "number of days used", "units": "1"}, np.int32),
        "status": Output(by_month, STATUS_ATTRS, np.int8),
    }
    return over_days(partial(_tabulate_rows, levels=ndtr(scores)), days, dim, outputs)


def places_of(own: xr.Dataset) -> xr.DataArray:
    """True at each place of `tabulate`, with its coordinates."""
    like = own["status"].isel(month=0, drop=True)
    return like.copy(data=np.ones(like.shape, bool))


def usable_pairs(days: Mapping[Any, Any], scales: Scales) -> Floats:
    """Both extremes in °C on (extreme, place, day), with NaN on the days that lack either."""
    pairs = zip(variables.EXTREMES, scales, strict=True)
    both = np.array([unit.convert(np.asarray(days[r], float), units.CELSIUS) for r, unit in pairs])
    both = both.round(DECIMALS)
    both[:, ~np.isfinite(both).all(axis=0)] = np.nan
    return both


def at_scores(tables: NDArray[Any], known: Floats, wanted: Floats) -> NDArray[Any]:
    """Tables at other normal scores along the last axis. They stay level beyond their ends."""
    positions = np.interp(wanted, known, np.arange(known.size))
    below = positions.astype(int).clip(max=known.size - 2)
    low, high = tables.take(below, axis=-1), tables.take(below + 1, axis=-1)
    return low + (positions - below).astype(tables.dtype) * (high - low)


def _tabulate_rows(days: Arrays, months: Integers, scales: Scales, levels: Floats) -> Arrays:
    both = usable_pairs(days, scales)
    count, is_implausible = both.shape[1], np.zeros(both.shape[1], bool)
    for values in days.values():
        is_implausible |= screening.implausible(values, is_range=False)
    tables = np.full((12, 2, 2 * count, levels.size), np.nan, np.float32)
    coherence, n_obs = np.ones((count, 12)), np.zeros((count, 12), np.int64)
    for month in np.unique(months):
        low, high = pair = both.compress(months == month, axis=-1)
        low_sd, high_sd, sum_sd = (mean_sd_count(x)[:, 1] for x in (low, high, low + high))
        np.divide(sum_sd, low_sd + high_sd, out=coherence[:, month], where=sum_sd > 0)
        n_obs[:, month] = screening.count(~np.isnan(low))
        ordered, counts = np.sort(pair.reshape(2 * count, -1)), np.tile(n_obs[:, month], 2)
        for side in range(2):
            kernels.tabulate(ordered, counts, levels, side, tables[month, side])
    status = np.where(n_obs < FEWEST_DAYS, Status.TOO_FEW, Status.GOOD)
    status[~n_obs.any(axis=1)], status[is_implausible] = Status.NO_DATA, Status.IMPLAUSIBLE
    tables = tables.reshape(12, 2, 2, count, -1).transpose(3, 1, 2, 0, 4)
    tables = np.where((status == Status.GOOD)[:, None, None, :, None], tables, np.nan)
    return {"quantiles": tables, "coherence": coherence, "n_obs": n_obs, "status": status}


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
        return TableMap(_train_processes(self.space.take(chosen), kept.isel(station=chosen)))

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
        return at_scores(squares, MAP_SCORES, scores)

    @cached_property
    def errors(self) -> Floats:
        """For `Survey.evaluate`, from stations whose errors range from small to large."""
        errors = self.state["errors"].to_numpy()
        by_size = np.argsort((errors**2).mean(axis=(1, 2, 3)), kind="stable")
        count = min(by_size.size, _MOST_ERRORS)
        chosen = errors[by_size[((np.arange(count) + 0.5) * by_size.size / count).astype(int)]]
        both_signs = np.concatenate([chosen, -chosen]) * np.exp(mappers.optimism(by_size.size))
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
    middle = at_scores((below + above) / 2, OWN_SCORES, MAP_SCORES)
    steps = np.average(below - above, -1, np.gradient(ndtr(OWN_SCORES))).mean(axis=(1, 2))
    kept = mappers.describe_stations(stations, own["n_obs"].sum("month").data / len(DEFAULT))
    kept["tables"], kept["half_step"] = (_STATION_TABLES, middle), ("station", steps / 2)
    kept["coherence"] = ("station", "month"), own["coherence"].data
    if "lon" in kept:
        kept["region"] = ("lon_and_lat", "probe"), _outline_region(kept, covariates)
    return _train_processes(stations.space, kept)


def _train_processes(space: CovariateSpace, stations: xr.Dataset) -> xr.Dataset:
    """`stations` have the variables that `train_map` keeps."""
    cooling, groups = LAPSE_RATE * space.station_altitudes, {}
    at_sea_level = stations["tables"].to_numpy() + cooling[:, None, None, None]
    for name, (extreme, months) in _GROUPS.items():
        columns = at_sea_level[:, extreme, months].reshape(cooling.size, -1)
        groups[name] = Group(columns, columns, _EMPHASIS)
    state, by_group, found = mappers.train_groups(space, stations, groups, floored=True)
    errors = np.empty(at_sea_level.shape, np.float32)
    for name, (extreme, months) in _GROUPS.items():
        errors[:, extreme, months] = found[name].reshape(cooling.size, months.size, -1)
    weights = mappers.weigh_covariates(space, by_group.values(), LAPSE_RATE)
    return state.assign(errors=(_STATION_TABLES, errors), covariate_weight=("input", weights))


def _outline_region(stations: xr.Dataset, covariates: Any) -> Floats:
    """Places around the stations and all over the raster, for which a model's cells are kept."""
    lonlat = np.array([stations["lon"], stations["lat"]])
    places = [lonlat + _MARGIN_DEGREES * side for side in (-1, 1)]
    if grid.dimensions(covariates):
        raster = Grid.from_dataset(grid.join_at_seam(covariates))
        spread = np.ix_(*(np.linspace(0, size - 1, 9).astype(int) for size in raster.shape))
        places.append(np.reshape(np.broadcast_arrays(*raster.lonlat(*spread)), (2, -1)))
    return np.hstack(places)
