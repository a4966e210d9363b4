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
from typing import Any

import numpy as np
import xarray as xr

from xfpl.climate import joint
from xfpl.climate.joint import MIN_OBS, JointClimate
from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.climate.kernels.margins import WINDOW_CENTRES, WINDOWS
from xfpl.core.runner import Output, Outputs
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Integers
from xfpl.mapping.dissimilarity import describe_trust, weigh_covariates
from xfpl.mapping.mappers import Group, check_process_size, error_variance
from xfpl.mapping.places import Targets
from xfpl.mapping.space import LAPSE_RATE, CovariateSpace, Places
from xfpl.mapping.station_map import (
    StationMap,
    describe_stations,
    train_groups,
)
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


class MappedClimate(StationMap):
    """Gives the joint climate on the cells of a raster, or at sites, from their covariates.

    It also gives those of the `extras` that its state has.
    """

    def __init__(self, state: xr.Dataset, extras: Outputs | None = None) -> None:
        self._extras = {name: x for name, x in (extras or {}).items() if f"{name}_limits" in state}
        self._groups = _GROUPS | {name: (name,) for name in self._extras}
        super().__init__(state, self._groups, state.get("covariate_weights", 1.0))
        self._limits = {name: state[f"{name}_limits"].to_numpy() for name in self._groups}
        self._variances = {name: state[f"{name}_variance"].to_numpy() for name in self._groups}
        self.outputs = OUTPUTS | self._extras

    def leave_out(self, climate: Any, dim: Hashable) -> Iterator[tuple[Integers, xr.Dataset]]:
        """A tenth of the `positions` at a time, with what the other stations predict for them.

        `climate` is that of `map_climate`. The prediction is along `dim`.
        """
        order = np.random.default_rng(0).permutation(self.positions.size)
        for fold in np.array_split(order, min(order.size, _FOLDS)):
            rest = np.setdiff1d(order, fold)
            others = self.state[["points", "n_obs", "position"]].isel(station=rest)
            without = _train(self.space.take(rest), others, climate, self._extras)
            rows = without.predict_rows(self.stations.take(fold), True)
            outputs = (self.outputs | ERRORS).items()
            found = {name: ((dim, *o.sizes), rows[name], o.attrs) for name, o in outputs}
            yield self.positions[fold], xr.Dataset(found)

    def predict(self, covariates: object, with_errors: bool = False) -> xr.Dataset:
        """The `outputs`, and maybe the `ERRORS`. It is lazy if the covariates are."""
        targets = Targets(covariates, self.space, self.state)
        function = partial(self.predict_rows, with_errors=with_errors)
        return targets.apply(function, self.outputs | ERRORS if with_errors else self.outputs)

    def predict_rows(self, places: Places, with_errors: bool) -> Arrays:
        """The row function of `predict`. The sea has no data."""
        altitudes = self.space.altitudes(places.values)
        points = np.where(np.isnan(altitudes)[:, None], np.nan, places.points)
        rows = {
            name: np.full((len(points), *output.sizes.values()), np.nan)
            for name, output in (self.outputs | ERRORS).items()
        }
        on_land = Places(places.values, points)
        for group, found in self.predict_groups(on_land, with_errors, in_patches=False):
            columns = found.columns.clip(*self._limits[group])
            for name in self._groups[group]:
                shape = rows[name].shape[1:]
                own, columns = np.hsplit(columns, [math.prod(shape)])
                rows[name][found.rows] = own.reshape(-1, *shape)
            if found.variance is not None and (name := f"{group}_error") in ERRORS:
                rows[name][found.rows] = np.sqrt(np.outer(found.variance, self._variances[group]))
        rows["midpoint_mean"][:, 0] -= LAPSE_RATE * altitudes
        rows["dissimilarity"] = self.assess(places)["dissimilarity"]
        status = np.where(np.isnan(rows["range_log_mean"][:, 0]), Status.NO_DATA, Status.GOOD)
        return rows | {"status": status, "point_and_altitude": np.column_stack([points, altitudes])}


def map_climate(
    observed: Observations, climate: xr.Dataset, covariates: object, extras: Outputs | None = None
) -> MappedClimate:
    """From observations at stations and their climate.

    `covariates` are a raster or a station Dataset, as for `regress`. A station without them, or
    without a climate for the whole year, is left out with a warning. Those `extras` that `climate`
    has are mapped too, each by a process of its own.
    """
    stations = Stations.gather(observed, observed.ranges_of_extremes(), covariates, None, MIN_OBS)
    is_partial = climate["status"].to_numpy()[stations.positions] != Status.GOOD
    stations = stations.without(is_partial, "lacking days in part of the year", "add some years")
    stations = stations.with_possible_altitudes()
    check_process_size(len(stations), "a climate for the whole year is known at")
    days = climate["n_obs"].to_numpy().sum(axis=1) / 2  # each day is in two windows
    kept = describe_stations(stations, days[stations.positions])
    return _train(stations.space, kept, climate, extras or {})


def _train(
    space: CovariateSpace, stations: xr.Dataset, climate: Mapping[Any, Any], extras: Outputs
) -> MappedClimate:
    """Each process learns from the climate of the `stations`, with the midpoint at sea level."""
    positions, groups = stations["position"].to_numpy(), {}
    for group, names in (_GROUPS | {name: (name,) for name in extras if name in climate}).items():
        fields = [np.asarray(climate[name], float)[positions] for name in names]
        columns = np.hstack([values.reshape(positions.size, -1) for values in fields])
        if group == "midpoint":
            columns[:, 0] += LAPSE_RATE * space.station_altitudes
        if f"{group}_error" in ERRORS:
            judged = evaluate_cycle(columns, WINDOW_CENTRES.round().astype(int))
            # A wave adds half of its squared amplitude to a day's variance, and the mean all of it.
            emphasis = np.r_[1, np.full(columns.shape[1] - 1, np.sqrt(0.5))]
            groups[group] = Group(columns, judged, emphasis)
        else:
            groups[group] = Group(columns, np.zeros((positions.size, WINDOWS)))
    state, mappers, errors = train_groups(space, stations, groups)
    state["covariate_weights"] = "input", weigh_covariates(space, [mappers["midpoint"]], LAPSE_RATE)
    for name, (columns, _, _) in groups.items():
        widening = _WIDENING.get(name, 0) * np.ptp(columns, axis=0).clip(1e-9)
        limits = [columns.min(axis=0) - widening, columns.max(axis=0) + widening]
        state[f"{name}_limits"] = ("bound", f"{name}_column"), np.array(limits)
        state[f"{name}_variance"] = "window", error_variance(errors[name])
    return MappedClimate(state, extras)
