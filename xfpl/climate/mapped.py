"""The joint climate where nobody measured, from the stations' climates and covariates.

Four Gaussian processes, of the kind that the spatial regression uses, map the mean midpoint, the
mean range, the other annual cycles, and the FPL parameters. The cycles are logarithms, so any
mapped value is valid. The standard lapse rate is taken out of the midpoint first and put back
afterwards. The process learns how the region departs from it, and above the altitudes that the
stations inform, the midpoint goes on falling at the standard rate.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.climate import joint
from xfpl.climate.joint import JointClimate
from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.climate.kernels.margins import WINDOW_CENTRES, WINDOWS
from xfpl.core import variables
from xfpl.core.runner import Output, Outputs
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers, Raster
from xfpl.mapping.dissimilarity import Familiarity, describe_trust, weigh_covariates
from xfpl.mapping.mappers import check_process_size, error_variance
from xfpl.mapping.places import Targets
from xfpl.mapping.space import LAPSE_RATE, CovariateSpace, Places
from xfpl.mapping.station_map import Group, StationMap, with_prefix, without_prefix
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations

# The fields of `JointClimate` that each process maps.
_GROUPS = {
    "midpoint": ("midpoint_mean",),
    "range": ("range_log_mean",),
    "cycles": ("midpoint_log_spread", "correlation_atanh"),
    "shapes": ("midpoint_fpl", "range_fpl"),
}
# All but the mean midpoint stay within the stations' values, widened by this share of their range.
_WIDENING = {"midpoint": np.inf, "range": 0.5, "cycles": 0.25}
_FOLDS = 10

OUTPUTS = {name: joint.OUTPUTS[name] for name in (*JointClimate._fields, "status")} | {
    "point_and_altitude": Output({"space_axis": 4}, {"units": "km"}),
    "dissimilarity": describe_trust([], {}, np.float32)["dissimilarity"],
}
# The standard errors of the mean midpoint in K, and of the logarithm of the mean range.
ERRORS = dict.fromkeys(["midpoint_error", "range_error"], Output({"window": WINDOWS}))


def map_climate(
    observed: Observations, climate: xr.Dataset, covariates: object, extras: Any = ()
) -> xr.Dataset:
    """The state of a `MappedClimate`, from observations at stations and their climate.

    `covariates` are a raster or a station Dataset, as for `regress`. A station without them, or
    without a climate for the whole year, is left out with a warning. The further variables of
    `climate` that `extras` names are mapped too, each by a process of its own.
    """
    is_labelled = isinstance(covariates, Raster)
    seasons = Seasons.from_dataset(covariates) if is_labelled else Seasons.parse(None)  # type: ignore[arg-type]
    series = observed.ranges_of_extremes()
    stations = Stations.gather(observed, series, covariates, seasons, joint.MIN_OBS)
    is_partial = climate["status"].to_numpy()[stations.positions] != Status.GOOD
    stations = stations.without(is_partial, "lacking days in part of the year", "add some years")
    stations = stations.with_possible_altitudes()
    check_process_size(len(stations), "a climate for the whole year is known at")
    groups = _make_groups(climate, stations.positions, stations.space, extras)
    days = climate["n_obs"].to_numpy().sum(axis=1) / 2  # each day is in two windows
    trained = StationMap.train(stations, days[stations.positions], groups)
    return with_prefix(_to_state(*trained, groups, stations.positions))


class MappedClimate:
    """Gives the joint climate on the cells of a raster, or at sites, from their covariates."""

    def __init__(self, own: xr.Dataset, extras: Outputs) -> None:
        self._groups = _GROUPS | {name: (name,) for name in extras}
        self._state, self._map = own, StationMap.from_dataset(own, list(self._groups))
        self._limits = {name: own[f"{name}_limits"].to_numpy() for name in self._groups}
        self._variances = {name: own[f"{name}_variance"].to_numpy() for name in self._groups}
        self.space, self._extras, self.outputs = self._map.space, extras, OUTPUTS | dict(extras)
        weights = own["covariate_weights"].to_numpy() if "covariate_weights" in own else 1.0
        self._familiarity = Familiarity(self.space.station_values.mean(axis=1), weights)
        # The stations that were used: their positions among those that were given, and covariates.
        self.positions = own["position"].to_numpy()
        self.stations = Places(self.space.station_values, own["points"].to_numpy())

    @classmethod
    def find_in(cls, state: xr.Dataset, extras: Outputs | None = None) -> Self | None:
        """From the variables of `map_climate` within a state, with those `extras` that it has."""
        if (own := without_prefix(state)) is None:
            return None
        return cls(own.compute(), {n: x for n, x in (extras or {}).items() if f"{n}_limits" in own})

    def leave_out(self, climate: Any, dim: Hashable) -> Iterator[tuple[Integers, xr.Dataset]]:
        """A tenth of the `positions` at a time, with what the other stations predict for them.

        `climate` is that of `map_climate`. The prediction is along `dim`.
        """
        order = np.random.default_rng(0).permutation(self.positions.size)
        for fold in np.array_split(order, min(order.size, _FOLDS)):
            rest = np.setdiff1d(order, fold)
            space, positions = self.space.take(rest), self.positions[rest]
            groups = _make_groups(climate, positions, space, self._extras)
            points, days = self.stations.points[rest], self._state["n_obs"].to_numpy()[rest]
            trained = StationMap.train_at(space, points, xr.Dataset(), days, groups)
            without = type(self)(_to_state(*trained, groups, positions), self._extras)
            rows = without.predict_rows(self.stations.take(fold), True)
            outputs = (self.outputs | ERRORS).items()
            found = {name: ((dim, *o.sizes), rows[name], o.attrs) for name, o in outputs}
            yield self.positions[fold], xr.Dataset(found)

    def predict(self, covariates: object, with_errors: bool = False) -> xr.Dataset:
        """The `outputs`, and maybe the `ERRORS`. It is lazy if the covariates are."""
        targets = Targets.prepare(covariates, self.space, self._map.trained_at)
        function = partial(self.predict_rows, with_errors=with_errors)
        return targets.apply(function, self.outputs | ERRORS if with_errors else self.outputs)

    def predict_rows(self, places: Places, with_errors: bool) -> Arrays:
        """The row function of `predict`. The sea has no data."""
        altitudes = self.space.altitudes(places.values)
        points = np.where(is_possible_altitude(altitudes)[:, None], places.points, np.nan)
        rows = {
            name: np.full((len(points), *output.sizes.values()), np.nan)
            for name, output in (self.outputs | ERRORS).items()
        }
        predictions = self._map.predict(
            Places(places.values, points), with_errors, in_patches=False
        )
        for group, found in predictions:
            columns = found.columns.clip(*self._limits[group])
            for name in self._groups[group]:
                shape = rows[name].shape[1:]
                own, columns = np.hsplit(columns, [math.prod(shape)])
                rows[name][found.rows] = own.reshape(-1, *shape)
            if found.variance is not None and (name := f"{group}_error") in ERRORS:
                rows[name][found.rows] = np.sqrt(np.outer(found.variance, self._variances[group]))
        rows["midpoint_mean"][:, 0] -= LAPSE_RATE * altitudes
        rows["dissimilarity"] = self._familiarity.assess(places.values.mean(axis=1))[
            "dissimilarity"
        ]
        status = np.where(np.isnan(rows["range_log_mean"][:, 0]), Status.NO_DATA, Status.GOOD)
        return rows | {"status": status, "point_and_altitude": np.column_stack([points, altitudes])}


def is_possible_altitude(kilometres: Floats) -> NDArray[np.bool_]:
    """Whether any land lies so high or low. Anything else is a missing-value mark."""
    lowest, highest = variables.POSSIBLE_ALTITUDES
    return (1000 * kilometres > lowest) & (1000 * kilometres < highest)


def _make_groups(
    climate: Mapping[Any, Any], positions: Integers, space: CovariateSpace, extras: Any
) -> dict[str, Group]:
    """What each process learns from the stations at `positions`, with the midpoint at sea level."""
    fields = {n: np.asarray(climate[n], float)[positions] for n in (*JointClimate._fields, *extras)}
    fields["midpoint_mean"][:, 0] += LAPSE_RATE * space.altitudes(space.station_values)
    count, groups = positions.size, {}
    for group, names in (_GROUPS | {name: (name,) for name in extras}).items():
        columns = np.hstack([fields[name].reshape(count, -1) for name in names])
        if f"{group}_error" in ERRORS:
            judged = evaluate_cycle(columns, WINDOW_CENTRES.round().astype(int))
            # A wave adds half of its squared amplitude to a day's variance, and the mean all of it.
            emphasis = np.r_[1, np.full(columns.shape[1] - 1, np.sqrt(0.5))]
            groups[group] = Group(columns, judged, emphasis)
        else:
            groups[group] = Group(columns, np.zeros((count, WINDOWS)))
    return groups


def _to_state(
    station_map: StationMap, errors: Arrays, groups: dict[str, Group], positions: Integers
) -> xr.Dataset:
    state = station_map.to_dataset().assign(position=("station", positions))
    weights = weigh_covariates(station_map.space, [station_map.mappers["midpoint"]], LAPSE_RATE)
    state["covariate_weights"] = "input", weights
    for name, (columns, _, _) in groups.items():
        widening = _WIDENING.get(name, 0) * np.ptp(columns, axis=0).clip(1e-9)
        limits = [columns.min(axis=0) - widening, columns.max(axis=0) + widening]
        state[f"{name}_limits"] = ("bound", f"{name}_column"), np.array(limits)
        state[f"{name}_variance"] = "window", error_variance(errors[name])
    return state
