"""The ways to map columns of numbers from stations to other sites.

A *mapper* is trained on sites, and predicts its columns at other sites. It does not know what the
columns mean. `LinearMapper` solves the paper's quantile regressions. `ProcessMapper` is a Gaussian
process, which also knows its own error.

A `StationMap` has several groups of columns at the same stations, each with a process of its own.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xfpl.core.errors import InputError
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.geography.stations import station_lonlat
from xfpl.mapping.kernels import design, gaussian_process, quantile_regression
from xfpl.mapping.kernels.design import Scaling, one_blas_thread
from xfpl.mapping.kernels.gaussian_process import GaussianProcess, Hyperparameters, Patchwork, Sites
from xfpl.mapping.kernels.quantile_regression import Knots
from xfpl.mapping.places import CovariateSpace, Familiarity, Places
from xfpl.mapping.stations import Stations

# A linear function from rows of a mapper's columns to rows of other columns.
ColumnChange = Callable[[Floats], Floats]

# A process holds matrices of the stations squared.
FEWEST_FOR_A_PROCESS, MOST_FOR_A_PROCESS = 4, 5000
# A process follows a term this far beyond the stations, as a share of their range, and then holds
# it. A term that hardly varies among them would otherwise run away.
_LONGEST_EXTRAPOLATION = 0.5
# Columns and covariances exist for only so many values at a time.
_VALUES_PER_BATCH, _FEWEST_ROWS = 2**17, 64

# A map shares its Dataset with the rest of a trained object, so all its names start with this.
PREFIX = "mapped_"


class Group(NamedTuple):
    """Numbers on (station, column) that vary alike between stations, and so share a process."""

    columns: Floats
    judged: Floats  # those whose errors at left-out stations are wanted
    emphasis: Floats | None = None  # how much each column counts in the likelihood


class Prediction(NamedTuple):
    """The columns at some of the sites."""

    rows: Integers  # the positions of those sites
    columns: Floats  # on (site, column)
    # The variance of each site's error, for a column whose `error_variance` is one.
    variance: Floats | None = None
    largest_tried: float = np.inf  # the largest such variance at a station that is left out


@dataclass(frozen=True)
class Samples:
    """The daily values of each station, to which a `LinearMapper` fits its quantiles."""

    values: Sequence[Floats]
    engine: str = "native"

    def regress(self, rows: Floats, chosen: Integers, levels: Floats) -> Floats:
        """Coefficients on (term, level), from the `chosen` stations and their rows of terms."""
        if self.engine == "native":
            return quantile_regression.solve(rows, self._knots.of_stations(chosen), levels).T
        from statsmodels.regression.quantile_regression import QuantReg  # slow to import
        from statsmodels.tools.sm_exceptions import ModelWarning

        samples = [self.values[station] for station in chosen]
        days = np.repeat(rows, [sample.size for sample in samples], axis=0)
        regression = QuantReg(np.concatenate(samples).astype(float), days)
        # On tied data its iteration circles the minimum, and its standard errors divide by zero.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ModelWarning)
            return np.column_stack([regression.fit(p, vcov="iid").params for p in levels])

    @cached_property
    def _knots(self) -> Knots:
        return Knots.from_samples(self.values)


@dataclass(frozen=True)
class LinearMapper:
    """Each column is linear in the terms."""

    scaling: Scaling
    coefficients: Floats  # on (1 + term, column)

    @classmethod
    def train(
        cls,
        sites: Sites,
        scaling: Scaling,
        samples: list[Samples],
        chosen: Integers,
        levels: Floats,
    ) -> Self:
        """The columns run over (set of samples, level). `sites` are the `chosen` stations."""
        terms = scaling.standardise(sites.terms)
        with one_blas_thread():
            # A fold may lack the one station that sets a term apart, which then has no effect.
            used = np.append(True, design.independent(terms))
            rows = np.column_stack([np.ones(len(terms)), terms])[:, used]
            coefficients = np.zeros((used.size, len(samples) * levels.size))
            coefficients[used] = np.hstack([each.regress(rows, chosen, levels) for each in samples])
        return cls(scaling, coefficients)

    @property
    def importance(self) -> Floats:
        """For each term, the mean square of its effect on the columns."""
        return (self.coefficients[1:] ** 2).mean(axis=1)

    def predict(
        self, sites: Sites, change: ColumnChange, with_errors: bool, in_patches: bool
    ) -> Iterator[Prediction]:
        """Batch by batch, for the sites that have all their terms. It knows no errors."""
        rows, coefficients = sites.find_complete(), change(self.coefficients)
        for batch in _in_batches(rows, coefficients.shape[1]):
            terms = self.scaling.standardise(sites.terms[batch])
            yield Prediction(batch, design.combine(coefficients, terms))


@dataclass(frozen=True)
class ProcessMapper:
    """Each column has shrunken linear effects, smooth nonlinear ones and a spatial effect."""

    scaling: Scaling
    coefficients: Floats  # of the linear effects, on (1 + term, column)
    process: GaussianProcess

    @classmethod
    def train(
        cls, sites: Sites, scaling: Scaling, counts: Floats, group: Group
    ) -> tuple[Self, Floats]:
        """The mapper of a group, and its left-out errors. `counts` are the stations' days."""
        columns, judged, emphasis = group
        check_process_size(len(columns), "there are")
        stations = sites._replace(terms=scaling.standardise(sites.terms))
        searched = columns if emphasis is None else (columns * emphasis)[:, emphasis > 0]
        # On matrices this small, threads cost more than they give.
        with one_blas_thread():
            h = gaussian_process.estimate(stations, counts, searched)
            linear, process, errors = gaussian_process.solve(stations, counts, h, columns, judged)
        return cls(scaling, linear, process), errors

    @classmethod
    def restore(
        cls,
        sites: Sites,
        scaling: Scaling,
        coefficients: Floats,
        counts: Floats,
        hyperparameters: Floats,
        weights: Floats,
    ) -> Self:
        """The mapper that has these numbers, as a file holds them."""
        stations = sites._replace(terms=scaling.standardise(sites.terms))
        process = GaussianProcess(stations, counts, Hyperparameters(*hyperparameters), weights)
        return cls(scaling, coefficients, process)

    def predict(
        self, sites: Sites, change: ColumnChange, with_errors: bool, in_patches: bool
    ) -> Iterator[Prediction]:
        """Batch by batch, for the sites that have all their terms and a place.

        A large network is cut into patches, which is far quicker and nearly the same.
        """
        rows, coefficients = sites.find_complete(), change(self.coefficients)
        if not rows.size:
            return
        seen = self.process.stations.terms
        margin = _LONGEST_EXTRAPOLATION * np.ptp(seen, axis=0)
        terms = self.scaling.standardise(sites.terms[rows])
        held = terms.clip(seen.min(axis=0) - margin, seen.max(axis=0) + margin)
        targets, whole = Sites(held, sites.places[rows]), [(np.arange(rows.size), self.process)]
        for inside, patch in self._patchwork.split(targets.places) if in_patches else whole:
            process = patch.with_columns(change)
            whitener = process.whitener() if with_errors else None
            tried = np.inf if whitener is None else 1 / (whitener**2).sum(axis=1).min()
            for batch in _in_batches(inside, max(process.weights.shape)):
                some, variance = targets.take(batch), None
                columns, covariances = process.predict(coefficients, some)
                if whitener is not None:
                    variance = process.unit_variance(some, covariances, whitener)
                yield Prediction(rows[batch], columns, variance, tried)

    @property
    def importance(self) -> Floats:
        """As for the linear mapper, but at stations that are left out. It needs a new training."""
        assert self.process.importance is not None
        return self.process.importance

    @cached_property
    def _patchwork(self) -> Patchwork:
        return Patchwork(self.process)


Mapper = LinearMapper | ProcessMapper


def check_process_size(count: int, lead: str) -> None:
    """Refuse too few or too many stations. The message starts with `lead`."""
    if count < FEWEST_FOR_A_PROCESS:
        raise InputError(
            f"{lead} {count} stations, and the spatial model needs {FEWEST_FOR_A_PROCESS}; add some"
        )
    if count > MOST_FOR_A_PROCESS:
        raise InputError(
            f"{lead} {count:,} stations, and the spatial model takes {MOST_FOR_A_PROCESS:,}; "
            "split the region, or use the linear model"
        )


def error_variance(left_out_errors: Floats) -> Floats:
    """For each column, the factor from a `Prediction.variance` to the variance of its error."""
    return (left_out_errors**2).mean(axis=0) * np.exp(2 * optimism(len(left_out_errors)))


def optimism(count: int) -> float:
    """The share by which the errors at so many stations flatter a process.

    Its k hyperparameters saw every station. By Akaike's correction, the share is k/n.
    """
    return len(Hyperparameters._fields) / count


def _in_batches(rows: Integers, width: int) -> list[Integers]:
    size = max(_VALUES_PER_BATCH // width, _FEWEST_ROWS)
    return [rows[start : start + size] for start in range(0, rows.size, size)]


class StationMap:
    """Applies the processes of some `groups`, from a `state` that `train_groups` has begun."""

    def __init__(
        self, state: xr.Dataset, groups: Iterable[str], weights: Any, floored: bool = False
    ) -> None:
        self.state, self.space = state, CovariateSpace.from_dataset(state)
        # The stations that were used: their positions among those that were given, and covariates.
        self.positions = state["position"].to_numpy()
        self.stations = Places(self.space.station_values, state["points"].to_numpy())
        self._familiarity = Familiarity(self.stations.values.mean(axis=1), np.asarray(weights))
        sites, scaling = self.space.sites(self.stations), self.space.yearly_scaling(floored)
        self._mappers = {}
        for name in groups:
            saved = f"{name}_coefficients", "n_obs", f"{name}_hyperparameters", f"{name}_weights"
            numbers = (state[key].to_numpy() for key in saved)
            self._mappers[name] = ProcessMapper.restore(sites, scaling, *numbers)

    @classmethod
    def find_in(cls, state: xr.Dataset, *options: Any) -> Self | None:
        """The map within a trained object's state, if it has one."""
        own = without_prefix(state)
        return None if own is None else cls(own.compute(), *options)

    def predict_groups(
        self, places: Places, with_errors: bool, in_patches: bool = True
    ) -> Iterator[tuple[str, Prediction]]:
        """Each group's columns, batch by batch, at the places that have all their covariates."""
        sites = self.space.sites(places)
        for name, mapper in self._mappers.items():
            for prediction in mapper.predict(sites, np.asarray, with_errors, in_patches):
                yield name, prediction

    def assess(self, places: Places) -> Arrays:
        """How unlike the stations the places are."""
        return self._familiarity.assess(places.values.mean(axis=1))


def weigh_covariates(
    space: CovariateSpace, mappers: Iterable[Mapper], lapse_rate: float = 0
) -> Floats:
    """Each covariate's share of the mean square error that the covariates remove."""
    by_mapper = []
    for mapper in mappers:
        is_yearly = isinstance(mapper, ProcessMapper)
        sources = space.name_yearly_terms().values() if is_yearly else range(len(space.names))
        by_mapper.append(np.bincount(list(sources), mapper.importance))
    weights = np.mean(by_mapper, axis=0)
    if lapse_rate and (column := space.altitude_column) is not None:
        weights[column] += np.var(lapse_rate * space.station_altitudes)
    return weights / weights.sum() if weights.any() else np.full(weights.size, 1 / weights.size)


def describe_stations(stations: Stations, day_counts: Floats) -> xr.Dataset:
    """What a map keeps of its stations, so that it can be trained again without some of them."""
    kept = xr.Dataset({"points": (("station", "axis"), stations.points, {"units": "km"})})
    for role, values in zip(("lon", "lat"), station_lonlat(stations.labels) or (), strict=False):
        kept[role] = "station", values.to_numpy()
    return kept.assign(n_obs=("station", day_counts), position=("station", stations.positions))


def train_groups(
    space: CovariateSpace, stations: xr.Dataset, groups: Mapping[str, Group], floored: bool = False
) -> tuple[xr.Dataset, dict[str, ProcessMapper], Arrays]:
    """The state, the mappers and their left-out errors, with `describe_stations` as `stations`."""
    sites = space.sites(Places(space.station_values, stations["points"].to_numpy()))
    scaling, counts = space.yearly_scaling(floored), stations["n_obs"].to_numpy()
    state, mappers, errors = space.to_dataset().assign(stations.variables), {}, {}
    for name, group in groups.items():
        mappers[name], errors[name] = ProcessMapper.train(sites, scaling, counts, group)
        process = mappers[name].process
        state[f"{name}_coefficients"] = ("term", f"{name}_column"), mappers[name].coefficients
        state[f"{name}_weights"] = ("station", f"{name}_column"), process.weights
        state[f"{name}_hyperparameters"] = "hyperparameter", np.array(process.hyperparameters)
    return state, mappers, errors


def with_prefix(state: xr.Dataset, prefix: str = PREFIX) -> xr.Dataset:
    """A map's variables under names that clash with no others."""
    names = {*state.variables, *state.dims}
    return state.rename({name: f"{prefix}{name}" for name in names}).reset_coords()


def without_prefix(state: xr.Dataset, prefix: str = PREFIX) -> xr.Dataset | None:
    """The variables of the map within a trained object's state, or None if it has none."""
    state = state.drop_vars([name for name in state.variables if not str(name).startswith(prefix)])
    names = {name: str(name).removeprefix(prefix) for name in {*state.variables, *state.dims}}
    return state.rename(names) if names else None
