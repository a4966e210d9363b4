"""The joint climate where nobody measured, from the stations' climates and covariates.

Four Gaussian processes, of the kind that the spatial regression uses, map the mean midpoint, the
mean range, the other annual cycles, and the FPL parameters. The cycles are logarithms, so any
mapped value is valid. The standard lapse rate is taken out of the midpoint first and put back
afterwards. The process learns how the region departs from it, and above the altitudes that the
stations inform, the midpoint goes on falling at the standard rate.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.errors import listing, warn
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.geography.stations import station_labels
from xfpl.observations import daily_series
from xfpl.regression.blocks import over_places
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.covariate_space import CovariateSpace
from xfpl.regression.kernels import gaussian_process
from xfpl.regression.kernels.design import one_blas_thread
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Hyperparameters
from xfpl.regression.trainer import Trainer, check_enough
from xfpl.regression.training_data import TrainingData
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
_VALUES_PER_BATCH = 2**18
_PLACE_AXES = 4
_PREFIX, _POSITION = "mapped_", "xfpl_position"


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


class _Map(NamedTuple):
    """One process, with its linear coefficients and the limits of its columns."""

    coefficients: Floats
    process: GaussianProcess
    limits: Floats  # on (2, column)


@dataclass(frozen=True)
class MappedClimate:
    """Gives the joint climate on the cells of a raster, or at sites, from their covariates."""

    space: CovariateSpace
    maps: dict[str, _Map]
    station_positions: Integers  # of the stations that were used, among those that were given
    station_lonlat: xr.Dataset

    @classmethod
    def train(cls, observed: xr.Dataset, climate: xr.Dataset | Climate, covariates: object) -> Self:
        """Learn from observations on (station, time) and the climate of the same stations.

        `covariates` are a raster or a station Dataset, as for `regress`. A station without them,
        or without a climate for the whole year, is left out with a warning.
        """
        if isinstance(climate, xr.Dataset):
            climate = load_climate(climate)
        training = _gather_stations(observed, covariates)
        positions = training.stations[_POSITION].to_numpy()
        is_whole = climate.status[positions] == Status.GOOD
        is_on_earth = is_possible_altitude(_altitudes(training.schema, training.values))
        for is_sound, fault in (
            (is_whole, "lacking days in part of the year"),
            (is_on_earth, "having an impossible altitude"),
        ):
            if not is_sound.all():
                names = listing(station_labels(training.stations, training.dim)[~is_sound])
                warn(f"left out of the mapped climate, {fault}: {names}")
        whole = np.flatnonzero(is_whole & is_on_earth)
        check_enough(training, True, whole.size, "a climate for the whole year is known at")
        places = Trainer.from_options(training, spatial=True).places[whole]
        space = CovariateSpace(training.schema, training.values[whole])
        climate = Climate(*(part[positions[whole]] for part in climate))
        sites = gaussian_process.Sites(space.terms(space.station_values), places)
        fields = climate._asdict()
        fields["midpoint_mean"][:, 0] += _LAPSE_RATE * _altitudes(
            space.schema, space.station_values
        )
        counts = climate.n_obs.sum(axis=1) / 2  # each day is in two windows
        maps = {name: _train_map(name, fields, sites, counts) for name in _GROUPS}
        located = {role: variables.find(training.stations, role) for role in ("lon", "lat")}
        lonlat = {
            role: ("station", training.stations[name].to_numpy()[whole])
            for role, name in located.items()
            if name is not None
        }
        return cls(space, maps, positions[whole], xr.Dataset(coords=lonlat))

    @property
    def station_places(self) -> Floats:
        """The stations that were used, as in `Sites.places`."""
        points = self.maps["range"].process.stations.places
        return np.column_stack([points, _altitudes(self.space.schema, self.space.station_values)])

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
        stations = self.maps["range"].process
        state = self.space.to_dataset().merge(self.station_lonlat)
        state["position"] = "station", self.station_positions
        state["points"] = ("station", "axis"), stations.stations.places, {"units": "km"}
        state["n_obs"] = "station", stations.counts
        for name, (coefficients, process, limits) in self.maps.items():
            state[f"{name}_coefficients"] = ("term", f"{name}_column"), coefficients
            state[f"{name}_weights"] = ("station", f"{name}_column"), process.weights
            state[f"{name}_limits"] = ("bound", f"{name}_column"), limits
            state[f"{name}_hyperparameters"] = "hyperparameter", np.array(process.hyperparameters)
            state[f"{name}_variance"] = "window", process.median_variance
        state = state.rename({name: f"{_PREFIX}{name}" for name in {*state.variables, *state.dims}})
        return state.reset_coords()

    @staticmethod
    def is_in(state: xr.Dataset) -> bool:
        """Whether a state holds a mapped climate."""
        return f"{_PREFIX}position" in state

    @classmethod
    def from_state(cls, state: xr.Dataset) -> Self:
        """Read what `to_state` gave, from among other variables."""
        state = state.drop_vars([n for n in state.variables if not str(n).startswith(_PREFIX)])
        names = {*state.variables, *state.dims}
        state = state.rename({name: str(name).removeprefix(_PREFIX) for name in names})
        space = CovariateSpace.from_dataset(state)
        sites = gaussian_process.Sites(space.terms(space.station_values), state["points"].values)
        maps = {}
        for name in _GROUPS:
            h = Hyperparameters(*state[f"{name}_hyperparameters"].values)
            weights, variance = (state[f"{name}_{part}"].values for part in ("weights", "variance"))
            process = GaussianProcess(sites, state["n_obs"].values, h, weights, variance)
            limits = state[f"{name}_limits"].values
            maps[name] = _Map(state[f"{name}_coefficients"].values, process, limits)
        lonlat = {role: state[role].variable for role in ("lon", "lat") if role in state}
        return cls(space, maps, state["position"].values, xr.Dataset(coords=lonlat))

    def __getstate__(self) -> dict[str, object]:
        # The whiteners grow with the square of the stations, so workers make their own.
        return {name: value for name, value in vars(self).items() if name != "_whiteners"}

    @cached_property
    def _whiteners(self) -> dict[str, Floats]:
        return {name: self.maps[name].process.whitener() for name in _WITH_ERRORS}

    def _over_places(self, covariates: object, width: int) -> xr.DataArray:
        function = partial(self._predict_rows, width=width)
        return over_places(function, self.space, covariates, self.station_lonlat, {COLUMN: width})

    def _predict_rows(self, values: Floats, points: Floats, width: int) -> Floats:
        rows = np.full((len(values), width), np.nan)
        rows[:, COLUMN_COUNT - 1 - WINDOWS : COLUMN_COUNT] = [0] * WINDOWS + [Status.NO_DATA]
        is_complete = np.isfinite(values).all(axis=(1, 2)) & np.isfinite(points).all(axis=1)
        is_complete &= is_possible_altitude(_altitudes(self.space.schema, values))
        complete = np.flatnonzero(is_complete)
        step = max(_VALUES_PER_BATCH // len(self.station_positions), 1)
        for start in range(0, complete.size, step):
            batch = complete[start : start + step]
            with_errors = width > COLUMN_COUNT + _PLACE_AXES
            rows[batch] = self._predict_batch(values[batch], points[batch], with_errors)[:, :width]
        return rows

    def _predict_batch(self, values: Floats, points: Floats, with_errors: bool) -> Floats:
        sites, size = gaussian_process.Sites(self.space.terms(values), points), len(values)
        fields = {"n_obs": np.zeros((size, WINDOWS)), "status": np.full(size, float(Status.GOOD))}
        errors = []
        for name, (coefficients, process, limits) in self.maps.items():
            columns, covariances = process.predict(coefficients, sites)
            ends = np.cumsum([np.prod(SHAPES[field]) for field in _GROUPS[name]])
            parts = np.split(columns.clip(*limits), ends[:-1], axis=1)
            fields |= dict(zip(_GROUPS[name], parts, strict=True))
            if with_errors and name in _WITH_ERRORS:
                variance = process.unit_variance(sites, covariances, self._whiteners[name])
                errors.append(np.sqrt(np.outer(variance, process.median_variance)))
        altitudes = _altitudes(self.space.schema, values)
        fields["midpoint_mean"][:, 0] -= _LAPSE_RATE * altitudes
        return np.column_stack([Climate(**fields).to_columns(), points, altitudes, *errors])


def is_possible_altitude(kilometres: Floats) -> NDArray[np.bool_]:
    """Whether any land lies so high or low. Anything else is a missing-value mark."""
    return (kilometres > -0.5) & (kilometres < 9)


def _gather_stations(observed: xr.Dataset, covariates: object) -> TrainingData:
    """The stations' covariates. Each station keeps its position, as the coordinate `_POSITION`."""
    is_labelled = isinstance(covariates, xr.Dataset | xr.DataArray)
    seasons = Seasons.from_dataset(covariates) if is_labelled else Seasons.parse(None)  # type: ignore[arg-type]
    ranges = daily_series.select_series(observed)
    for dim in set(ranges.screened.dims) - {ranges.dim}:
        observed = observed.assign_coords({_POSITION: (dim, np.arange(observed.sizes[dim]))})
    return TrainingData.from_observations(observed, covariates, seasons, MIN_OBS)


def _altitudes(schema: CovariateSchema, values: Floats) -> Floats:
    """In km, or zero if no covariate is the altitude."""
    for column, name in enumerate(schema.names):
        if variables.role_by_name(name) == "alt":
            metres = units.parse_length(schema.attrs[name].get("units") or "m") or 1
            return values[:, 0, column] * metres / 1000
    return np.zeros(len(values))


def _train_map(
    name: str, fields: dict[str, Floats], sites: gaussian_process.Sites, counts: Floats
) -> _Map:
    columns = np.hstack([fields[field].reshape(len(counts), -1) for field in _GROUPS[name]])
    by_window = np.zeros((len(counts), WINDOWS))
    if name in _WITH_ERRORS:
        by_window = evaluate_cycle(columns, WINDOW_CENTRES.round().astype(int))
    # A wave adds half of its squared amplitude to the variance of a day, and the mean all of it.
    weights = np.ones(columns.shape[1])
    weights[1:] = np.sqrt(0.5) if name in _WITH_ERRORS else 1
    with one_blas_thread():
        coefficients, process = gaussian_process.train(sites, counts, columns * weights, by_window)
    margin = _MARGINS[name] * np.ptp(columns, axis=0).clip(1e-9)
    limits = np.array([columns.min(axis=0) - margin, columns.max(axis=0) + margin])
    return _Map(coefficients / weights, process._replace(weights=process.weights / weights), limits)
