"""Several groups of numbers at the same stations, each mapped by a process of its own."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.core.types import Arrays, Floats
from xfpl.geography.stations import station_lonlat
from xfpl.mapping.dissimilarity import Familiarity
from xfpl.mapping.mappers import Group, Prediction, ProcessMapper
from xfpl.mapping.space import CovariateSpace, Places
from xfpl.mapping.stations import Stations

# A map shares its Dataset with the rest of a trained object, so all its names start with this.
PREFIX = "mapped_"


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
