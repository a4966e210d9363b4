"""A trained regression: its numbers, and the Dataset that its file holds.

A model predicts in *steps*, which are its seasons or the 365 days of the year. A linear model of
the daily range by season is in format 1, which xfpl 1.0 reads too. Another linear model of a
positive variable is in format 2. A spatial model, or one of a temperature, is in format 3.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, metadata, units
from xfpl.core.calendar import DAY_LABELS, DAY_OF_YEAR, DAYS_PER_YEAR, YEAR_FRACTIONS
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.variables import STATION_COORDINATES
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.kernels.gaussian_process import Hyperparameters, Sites
from xfpl.mapping.mappers import LinearMapper, Mapper, ProcessMapper
from xfpl.mapping.places import LAPSE_RATE, CovariateSpace, Familiarity
from xfpl.mapping.stations import Stations
from xfpl.parameters.dataset import Quantity
from xfpl.writers.trained import describe_state

# Q(0.9999) of a steady prediction stays under this factor times the stations' widest day.
CEILING_FACTOR = 1.3

_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)

# The constant, and then the cosine and sine of each harmonic of the year.
_HARMONIC_TERM = "harmonic_term"
_LONG_NAMES = {
    "centre": "mean over the stations",
    "spread": "standard deviation over the stations",
    "n_obs": "number of values used",
    "covariate_weight": "weight in the dissimilarity",
    "station_fold": "fold in the dissimilarity",
    "level_variance": "factor from the covariance to that of each quantile",
    "weights": "weight of each station's covariance in the prediction",
    "hyperparameters": "hyperparameters of the covariance",
    "median_variance": "factor from the covariance to that of the median",
    "station_points": "Cartesian place",
}


@dataclass(frozen=True)
class TrainedModel:
    """All that a prediction needs."""

    space: CovariateSpace
    levels: Floats
    max_shape: float
    # One for each season, whose columns are the levels. An annual cycle has one in all, whose
    # columns run over (harmonic term, level).
    mappers: Sequence[Mapper]
    station_points: Floats  # as in `Places`
    median_variance: Floats  # by step, as from `error_variance`; empty for the linear model
    prior: ShapePrior | None  # None in a file of xfpl 1.0
    quantity: Quantity
    is_range: bool
    harmonics: int | None  # None if the steps are seasons
    # The rest is None in the files of xfpl 1.0 and 1.1.
    level_variance: Floats | None = None  # as `median_variance`, on (step, level), if spatial
    covariate_weights: Floats | None = None  # in the dissimilarity
    folds: Integers | None = None  # of each station

    @property
    def is_spatial(self) -> bool:
        """Whether this is the Gaussian process, and not the paper's linear model."""
        return isinstance(self.mappers[0], ProcessMapper)

    @property
    def is_cycle(self) -> bool:
        """Whether the steps are the days of the year."""
        return self.harmonics is not None

    @property
    def lapse_rate(self) -> float:
        """The fall per km that the mappers' columns do not hold."""
        return lapse_rate_of(self.quantity)

    @property
    def kind(self) -> str:
        """The name of the model in files and messages."""
        return "spatial" if self.is_spatial else "linear"

    @property
    def step_dim(self) -> str:
        """The dimension of the steps in results."""
        return DAY_OF_YEAR if self.is_cycle else "season"

    @property
    def step_count(self) -> int:
        """The number of seasons or days."""
        return DAYS_PER_YEAR if self.is_cycle else len(self.mappers)

    def coefficients(self) -> xr.DataArray:
        """The linear effects on (step, quantile, covariate), with the intercept first."""
        steps = np.arange(self.step_count)
        by_mapper = [self.on_steps(steps, mapper.coefficients) for mapper in self.mappers]
        effects = _label_coefficients(by_mapper, self, self.step_dim)
        if self.lapse_rate and (column := self.space.altitude_column) is not None:
            falls = self.lapse_rate * self.space.station_altitudes
            effects.loc[..., "intercept"] -= falls.mean()
            effects.loc[..., self.space.names[column]] -= falls.std(ddof=1)
        return effects

    def assess(self, values: Floats, steps: Integers, has_data: NDArray[np.bool_]) -> Arrays:
        """How unlike the stations each place is, on (place, step) like `has_data`."""
        if not any(self.space.seasonal) or self.is_cycle:
            by_step = [self._familiarities[-1].assess(values.mean(axis=1))]
        else:
            by_step = [self._familiarities[season].assess(values[:, season]) for season in steps]
        found = {name: np.column_stack([step[name] for step in by_step]) for name in by_step[0]}
        return {
            "extrapolated": found["extrapolated"] & has_data,
            "dissimilarity": np.where(has_data, found["dissimilarity"], np.nan),
            "most_unlike": found["most_unlike"] * has_data,
        }

    @cached_property
    def _familiarities(self) -> list[Familiarity]:
        """Of each season, and last of the whole year."""
        seen = self.space.station_values
        tables = *seen.transpose(1, 0, 2), seen.mean(axis=1)
        weights = 1.0 if self.covariate_weights is None else self.covariate_weights
        return [Familiarity(table, weights, self.folds) for table in tables]

    def label_steps(self, data: _Data) -> _Data:
        """Finish a result that is on all steps."""
        if self.is_cycle:
            return data.assign_coords({DAY_OF_YEAR: DAY_LABELS})
        return self.space.seasons.label(data)

    def on_steps(self, steps: Integers, columns: Floats) -> Floats:
        """A mapper's numbers on (row, column), with columns that run over (its step, level)."""
        if self.harmonics is None:
            return columns
        basis = calendar.harmonic_basis(YEAR_FRACTIONS, self.harmonics)[steps]
        by_term = columns.reshape(len(columns), -1, self.levels.size)
        # Term by term, so that a day is rounded alike whichever days are asked for with it.
        by_day = sum(wave[:, None] * by_term[:, [term]] for term, wave in enumerate(basis.T))
        return np.reshape(by_day, (len(columns), -1))


def lapse_rate_of(quantity: Quantity) -> float:
    """The standard lapse rate in a temperature's own unit, and zero for any other variable."""
    unit = units.parse_temperature(quantity.units.get("units"))
    return LAPSE_RATE / unit.kelvins if unit and quantity.is_temperature else 0.0


def terms_by_mapper(
    space: CovariateSpace, values: Floats, is_spatial: bool, is_cycle: bool
) -> list[Floats]:
    """For each mapper of a model, its terms on (place, term) before they are standardised."""
    if is_spatial:
        return [space.yearly_terms(values)] * (1 if is_cycle else len(space.seasons))
    return [values.mean(axis=1)] if is_cycle else list(values.transpose(1, 0, 2))


def to_dataset(model: TrainedModel, stations: Stations) -> xr.Dataset:
    """All that a model holds, with the labels of the stations that it was trained on."""
    outer = _HARMONIC_TERM if model.is_cycle else "season"
    data = _label_coefficients([m.coefficients for m in model.mappers], model, outer).to_dataset()
    centres, spreads = zip(*(mapper.scaling for mapper in model.mappers), strict=True)
    data["centre"] = _by_mapper(model, "covariate", np.insert(centres, 0, 0, axis=1))
    data["spread"] = _by_mapper(model, "covariate", np.insert(spreads, 0, 1, axis=1))
    data["n_obs"] = ("season", "station"), stations.counts.astype(np.int32)
    data["covariate_weight"] = "input", model.covariate_weights
    if model.folds is not None:
        data["station_fold"] = "station", model.folds.astype(np.int32)
    if model.is_spatial:
        _add_processes(data, model, outer)
    for key in _LONG_NAMES.keys() & set(data):
        data[key].attrs["long_name"] = _LONG_NAMES[key]
    for name, values in stations.labels.coords.items():
        if name == stations.dim or name in STATION_COORDINATES:
            labels = values.to_numpy()
            labels = np.array([str(each) for each in labels]) if labels.dtype == object else labels
            new_name = "station" if name == stations.dim else name
            data.coords[new_name] = "station", labels, values.attrs
    dates = stations.series.screened.indexes.get(stations.series.dim)
    data = model.space.seasons.label(data).merge(model.space.to_dataset())
    return data.assign_attrs(_global_attributes(model, dates))


def _add_processes(data: xr.Dataset, model: TrainedModel, outer: str) -> None:
    processes = [mapper.process for mapper in model.mappers if isinstance(mapper, ProcessMapper)]
    # A station that does not count in a season has no weight there.
    weights = np.zeros((len(processes), data.sizes["station"], processes[0].weights.shape[1]))
    for season, process in enumerate(processes):
        weights[season, (data["n_obs"].data[season] > 0) | model.is_cycle] = process.weights
    data["level_variance"] = (model.step_dim, "quantile"), model.level_variance
    data["weights"] = (outer, "station", "quantile"), _split_columns(model, list(weights))
    hyperparameters = np.array([process.hyperparameters for process in processes])
    data["hyperparameters"] = _by_mapper(model, "hyperparameter", hyperparameters)
    data["median_variance"] = model.step_dim, model.median_variance
    data["station_points"] = ("station", "axis"), model.station_points, {"units": "km"}
    data.coords["hyperparameter"] = list(Hyperparameters._fields)


def _split_columns(model: TrainedModel, by_mapper: list[Floats]) -> Floats:
    """Each mapper's numbers on (row, column), joined on (step or harmonic term, row, level)."""
    return np.hstack(by_mapper).reshape(len(by_mapper[0]), -1, model.levels.size).transpose(1, 0, 2)


def _by_mapper(model: TrainedModel, dim: str, rows: Floats) -> xr.Variable:
    """One row for each season, or the only row of an annual cycle."""
    return xr.Variable(dim, rows[0]) if model.is_cycle else xr.Variable(("season", dim), rows)


def _label_coefficients(by_mapper: list[Floats], model: TrainedModel, dim: str) -> xr.DataArray:
    terms = model.space.name_yearly_terms() if model.is_spatial else model.space.names
    coords = {"quantile": model.levels, "covariate": ["intercept", *terms]}
    text = "change in the quantile per standard deviation of the covariate"
    attrs = {"long_name": text, **model.quantity.difference_units}
    values = _split_columns(model, by_mapper).transpose(0, 2, 1)
    return xr.DataArray(values, coords, (dim, *coords), "coefficients", attrs)


def _global_attributes(model: TrainedModel, dates: Any) -> dict[str, Any]:
    subject, kind = model.quantity.label, "range" if model.is_range else "other"
    version = 1 if model.is_range and not model.is_cycle else 2
    version = 3 if model.is_spatial or not model.quantity.positive else version
    attrs = {
        **describe_state("regression", f"Regression of {subject} on covariates", dates, version),
        "model": model.kind,
        "max_shape": float(model.max_shape),
        "shape_prior": np.array(model.prior or DEFAULT_PRIOR),
        "fitted_kind": kind,
        **{key: value for key, value in model.quantity.attrs.items() if key.startswith("fitted")},
    }
    return attrs if model.harmonics is None else attrs | {"harmonics": model.harmonics}


def from_dataset(data: xr.Dataset) -> TrainedModel:
    """The model in a Dataset of any released format."""
    space = CovariateSpace.from_dataset(data)
    harmonics = int(data.attrs["harmonics"]) if "harmonics" in data.attrs else None
    is_spatial = data.attrs["model"] == "spatial"
    tables = terms_by_mapper(space, space.station_values, is_spatial, harmonics is not None)
    if harmonics is None:
        states = [data.isel(season=s, missing_dims="ignore") for s in range(len(tables))]
    elif data.sizes[_HARMONIC_TERM] != 2 * harmonics + 1:
        raise ValueError("the coefficients do not match the harmonics")
    else:
        states = [data.assign(n_obs=data["n_obs"].sum("season"))]
    points, median_variance = np.empty((len(tables[0]), 0)), np.empty(0)
    if is_spatial:
        points = _array(data["station_points"], "station", "axis")
        median_variance = _array(data["median_variance"]).ravel()
    quantity = Quantity.from_attrs(data.attrs | metadata.units_of(data["coefficients"]))
    scale = {"units_metadata": "temperature: on_scale"} if quantity.is_temperature else {}
    level_variance = None
    if "level_variance" in data:
        level_variance = _array(data["level_variance"], ..., "quantile")
        level_variance = level_variance.reshape(median_variance.size, -1)
    return TrainedModel(
        space,
        data["quantile"].to_numpy(),
        float(data.attrs["max_shape"]),
        [_read_mapper(state, Sites(x, points)) for state, x in zip(states, tables, strict=True)],
        points,
        median_variance,
        ShapePrior(*map(float, data.attrs["shape_prior"])) if "shape_prior" in data.attrs else None,
        replace(quantity, units={**quantity.units, **scale}),
        data.attrs.get("fitted_kind", "range") == "range",
        harmonics,
        level_variance,
        data["covariate_weight"].to_numpy() if "covariate_weight" in data else None,
        data["station_fold"].to_numpy() if "station_fold" in data else None,
    )


def _read_mapper(state: xr.Dataset, sites: Sites) -> Mapper:
    scaling = Scaling(*(_array(state[name], "covariate")[1:] for name in ("centre", "spread")))
    linear = _columns(state["coefficients"], "covariate")
    if state.attrs["model"] != "spatial":
        return LinearMapper(scaling, linear)
    counts, weights = _array(state["n_obs"], "station"), _columns(state["weights"], "station")
    hyperparameters = _array(state["hyperparameters"], "hyperparameter")
    used = np.flatnonzero(counts)
    return ProcessMapper.restore(
        sites.take(used), scaling, linear, counts[used], hyperparameters, weights[used]
    )


def _columns(values: xr.DataArray, row_dim: str) -> Floats:
    return _array(values, row_dim, ..., "quantile").reshape(values.sizes[row_dim], -1)


def _array(values: xr.DataArray, *dims: Any) -> Floats:
    return np.ascontiguousarray(values.transpose(*dims), dtype=float)
