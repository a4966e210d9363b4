"""The joint climate where nobody measured, from the stations' climates and covariates.

Four Gaussian processes, of the kind that the spatial regression uses, map the mean midpoint, the
mean range, the other annual cycles, and the FPL parameters. The cycles are logarithms, so any
mapped value is valid. The standard lapse rate is taken out of the midpoint first and put back
afterwards. The process learns how the region departs from it, and above the altitudes that the
stations inform, the midpoint goes on falling at the standard rate.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import runner
from xfpl.core.errors import listing, warn
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.geography.stations import station_labels
from xfpl.mapping.mappers import check_process_size, error_variance
from xfpl.mapping.places import Targets
from xfpl.mapping.space import CovariateSpace, Places
from xfpl.mapping.station_map import PREFIX, Group, StationMap, with_prefix, without_prefix
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.weather.climate import COLUMN_COUNT, MIN_OBS, SHAPES, Climate
from xfpl.weather.climate_dataset import COLUMN, climate_from_columns, load_climate
from xfpl.weather.copula import WINDOW_CENTRES, WINDOWS, blend_windows
from xfpl.weather.kernels.harmonics import evaluate_cycle

# In K per km, as in the standard atmosphere.
_LAPSE_RATE = 6.5
# The fields of `Climate` that each process maps. Standard errors are given for the first two.
_GROUPS = {
    "midpoint": ("midpoint_mean",),
    "range": ("range_log_mean",),
    "cycles": ("midpoint_log_spread", "correlation_atanh"),
    "shapes": ("midpoint_fpl", "range_fpl"),
}
_WITH_ERRORS = ("midpoint", "range")
# All but the mean midpoint stay within the stations' values, widened by this share of their range.
_MARGINS = {"midpoint": np.inf, "range": 0.5, "cycles": 0.25, "shapes": 0.0}
_PLACE_AXES = 4


class Sites(NamedTuple):
    """What is known of some places through the mapped climate."""

    climate: Climate
    places: Floats  # on (site, 4): a point in space and the altitude, in km
    # On (site, 2, window): the standard errors of the midpoint in K, and of the log of the range.
    errors: Floats

    @classmethod
    def from_columns(cls, columns: Floats) -> Self:
        """From rows of `MappedClimate.predict_sites`."""
        climate, places, errors = np.split(columns, np.cumsum([COLUMN_COUNT, _PLACE_AXES]), axis=1)
        return cls(Climate.from_columns(climate), places, errors.reshape(len(errors), -1, WINDOWS))

    def errors_on(self, days: Integers) -> Floats:
        """The errors on (2, site, day), for days of the year."""
        _, windows, blend = blend_windows(days)
        earlier, later = (self.errors[..., windows[side]] for side in (blend.earlier, blend.later))
        blended = earlier + blend.weight * (later - earlier)
        return blended[..., blend.slot_of_day].transpose(1, 0, 2)


@dataclass(frozen=True)
class MappedClimate:
    """Gives the joint climate on the cells of a raster, or at sites, from their covariates."""

    station_map: StationMap
    limits: dict[str, Floats]  # of each group's columns, on (2, column)
    variances: dict[str, Floats]  # of each group's errors by window, as from `error_variance`
    station_positions: Integers  # of the stations that were used, among those that were given

    @classmethod
    def train(cls, observed: xr.Dataset, climate: xr.Dataset | Climate, covariates: object) -> Self:
        """Learn from observations on (station, time) and the climate of the same stations.

        `covariates` are a raster or a station Dataset, as for `regress`. A station without them,
        or without a climate for the whole year, is left out with a warning.
        """
        if isinstance(climate, xr.Dataset):
            climate = load_climate(climate)
        is_labelled = isinstance(covariates, xr.Dataset | xr.DataArray)
        seasons = Seasons.from_dataset(covariates) if is_labelled else Seasons.parse(None)  # type: ignore[arg-type]
        settled = Observations.settle(observed)
        stations = Stations.gather(settled, settled.series(), covariates, seasons, MIN_OBS)
        is_whole = climate.status[stations.positions] == Status.GOOD
        is_on_earth = is_possible_altitude(stations.space.altitudes(stations.space.station_values))
        for is_sound, fault in (
            (is_whole, "lacking days in part of the year"),
            (is_on_earth, "having an impossible altitude"),
        ):
            if not is_sound.all():
                names = listing(station_labels(stations.labels, stations.dim)[~is_sound])
                warn(f"left out of the mapped climate, {fault}: {names}")
        stations = stations.take(np.flatnonzero(is_whole & is_on_earth))
        check_process_size(len(stations), "a climate for the whole year is known at")
        fields = Climate(*(part[stations.positions] for part in climate))._asdict()
        altitudes = stations.space.altitudes(stations.space.station_values)
        fields["midpoint_mean"][:, 0] += _LAPSE_RATE * altitudes
        groups = {name: _gather_group(name, fields) for name in _GROUPS}
        counts = fields["n_obs"].sum(axis=1) / 2  # each day is in two windows
        station_map, errors = StationMap.train(stations, counts, groups)
        limits = {name: _find_limits(name, group.columns) for name, group in groups.items()}
        variances = {name: error_variance(found) for name, found in errors.items()}
        return cls(station_map, limits, variances, stations.positions)

    @property
    def space(self) -> CovariateSpace:
        """The covariates of the stations that were used."""
        return self.station_map.space

    @property
    def station_places(self) -> Floats:
        """The stations that were used, as in `Sites.places`."""
        points = self.station_map.mappers["range"].process.stations.places
        return np.column_stack([points, self.space.altitudes(self.space.station_values)])

    def predict_columns(self, covariates: object) -> xr.DataArray:
        """The climate on (*places, `COLUMN`), lazy if the covariates are. The sea has no data."""
        return self._over_places(covariates, COLUMN_COUNT)

    def predict_sites(self, covariates: object, with_errors: bool) -> xr.DataArray:
        """As `predict_columns`, with the further columns that `Sites.from_columns` takes."""
        errors = len(_WITH_ERRORS) * WINDOWS if with_errors else 0
        return self._over_places(covariates, COLUMN_COUNT + _PLACE_AXES + errors)

    def predict(self, covariates: object) -> xr.Dataset:
        """The climate Dataset, with ``range_se``: the error of the range's median, as its share."""
        sites = self.predict_sites(covariates, with_errors=True)
        errors = sites.isel({COLUMN: slice(-WINDOWS, None)}).rename({COLUMN: "window"}).variable
        errors.attrs = {"long_name": "standard error of the log of the median range", "units": "1"}
        climate = climate_from_columns(sites.isel({COLUMN: slice(COLUMN_COUNT)}))
        return climate.assign(range_se=errors)

    def to_state(self) -> xr.Dataset:
        """A Dataset to merge into another state. All its names start with ``mapped_``."""
        state = self.station_map.to_dataset().assign(position=("station", self.station_positions))
        for name in _GROUPS:
            state[f"{name}_limits"] = ("bound", f"{name}_column"), self.limits[name]
            state[f"{name}_variance"] = "window", self.variances[name]
        return with_prefix(state)

    @staticmethod
    def is_in(state: xr.Dataset) -> bool:
        """Whether a state holds a mapped climate."""
        return f"{PREFIX}position" in state

    @classmethod
    def from_state(cls, whole: xr.Dataset) -> Self:
        """Read what `to_state` gave, from among other variables."""
        state = without_prefix(whole)
        assert state is not None
        limits, variances = (
            {name: state[f"{name}_{part}"].values for name in _GROUPS}
            for part in ("limits", "variance")
        )
        station_map = StationMap.from_dataset(state, list(_GROUPS))
        return cls(station_map, limits, variances, state["position"].values)

    def _over_places(self, covariates: object, width: int) -> xr.DataArray:
        targets = Targets.prepare(covariates, self.space, self.station_map.trained_at)
        outputs = {"columns": runner.Output({COLUMN: width})}
        return targets.apply(partial(self._predict_rows, width=width), outputs)["columns"]

    def _predict_rows(self, places: Places, width: int) -> Arrays:
        size, altitudes = len(places.values), self.space.altitudes(places.values)
        is_on_earth = is_possible_altitude(altitudes)[:, None]
        places = places._replace(points=np.where(is_on_earth, places.points, np.nan))
        columns = {name: np.full((size, x.shape[1]), np.nan) for name, x in self.limits.items()}
        errors = {name: np.full((size, WINDOWS), np.nan) for name in _WITH_ERRORS}
        with_errors = width > COLUMN_COUNT + _PLACE_AXES
        for name, found in self.station_map.predict(places, with_errors, in_patches=False):
            columns[name][found.rows] = found.columns.clip(*self.limits[name])
            if found.variance is not None and name in errors:
                errors[name][found.rows] = np.sqrt(np.outer(found.variance, self.variances[name]))
        status = np.where(np.isnan(columns["range"][:, 0]), Status.NO_DATA, Status.GOOD)
        fields = {"n_obs": np.zeros((size, WINDOWS)), "status": status}
        for name, group in _GROUPS.items():
            ends = np.cumsum([np.prod(SHAPES[field]) for field in group])
            fields |= dict(zip(group, np.split(columns[name], ends[:-1], axis=1), strict=True))
        fields["midpoint_mean"][:, 0] -= _LAPSE_RATE * altitudes
        rows = [Climate(**fields).to_columns(), places.points, altitudes, *errors.values()]
        return {"columns": np.column_stack(rows)[:, :width]}


def is_possible_altitude(kilometres: Floats) -> NDArray[np.bool_]:
    """Whether any land lies so high or low. Anything else is a missing-value mark."""
    return (kilometres > -0.5) & (kilometres < 9)


def _gather_group(name: str, fields: dict[str, Floats]) -> Group:
    count = len(fields["status"])
    columns = np.hstack([fields[field].reshape(count, -1) for field in _GROUPS[name]])
    if name not in _WITH_ERRORS:
        return Group(columns, np.zeros((count, WINDOWS)))
    # A wave adds half of its squared amplitude to the variance of a day, and the mean all of it.
    importance = np.r_[1, np.full(columns.shape[1] - 1, np.sqrt(0.5))]
    return Group(columns, evaluate_cycle(columns, WINDOW_CENTRES.round().astype(int)), importance)


def _find_limits(name: str, columns: Floats) -> Floats:
    margin = _MARGINS[name] * np.ptp(columns, axis=0).clip(1e-9)
    return np.array([columns.min(axis=0) - margin, columns.max(axis=0) + margin])
