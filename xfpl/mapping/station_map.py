"""Several groups of numbers at the same stations, each mapped by a process of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xfpl.core import variables
from xfpl.core.types import Floats
from xfpl.mapping.kernels.gaussian_process import Sites
from xfpl.mapping.mappers import Prediction, ProcessMapper
from xfpl.mapping.space import CovariateSpace, Places
from xfpl.mapping.stations import Stations

# A map shares its Dataset with the rest of a trained object, so all its names start with this.
PREFIX = "mapped_"


class Group(NamedTuple):
    """Numbers that vary alike between stations. See `ProcessMapper.train`."""

    columns: Floats
    judged: Floats
    emphasis: Floats | None = None


@dataclass(frozen=True)
class StationMap:
    """The mappers, with all that is needed to apply them to a user's covariates."""

    space: CovariateSpace
    mappers: Mapping[str, ProcessMapper]
    trained_at: xr.Dataset  # the stations' lon and lat, if they have any

    @classmethod
    def train(
        cls, stations: Stations, counts: Floats, groups: Mapping[str, Group]
    ) -> tuple[Self, dict[str, Floats]]:
        """The map, and the left-out errors of what each group has `judged`."""
        found = {role: variables.find(stations.labels, role) for role in ("lon", "lat")}
        lonlat = {r: ("station", stations.labels[n].to_numpy()) for r, n in found.items() if n}
        return cls.train_at(
            stations.space, stations.points, xr.Dataset(coords=lonlat), counts, groups
        )

    @classmethod
    def train_at(
        cls,
        space: CovariateSpace,
        points: Floats,
        trained_at: xr.Dataset,
        counts: Floats,
        groups: Mapping[str, Group],
        floored: bool = False,
    ) -> tuple[Self, dict[str, Floats]]:
        """As `train`, from what a map keeps of its stations. So it can be made without some."""
        sites, mappers, errors = Sites(space.yearly_terms(space.station_values), points), {}, {}
        for name, (columns, judged, emphasis) in groups.items():
            mappers[name], errors[name] = ProcessMapper.train(
                sites, space.yearly_scaling(floored), columns, counts, judged, emphasis
            )
        return cls(space, mappers, trained_at), errors

    @classmethod
    def from_dataset(cls, state: xr.Dataset, names: list[str], floored: bool = False) -> Self:
        """Read what `to_dataset` gave, once `without_prefix` has found it."""
        space = CovariateSpace.from_dataset(state)
        sites = Sites(space.yearly_terms(space.station_values), state["points"].values)
        mappers = {
            name: ProcessMapper.restore(
                sites,
                space.yearly_scaling(floored),
                state[f"{name}_coefficients"].values,
                state["n_obs"].values,
                state[f"{name}_hyperparameters"].values,
                state[f"{name}_weights"].values,
            )
            for name in names
        }
        lonlat = {role: state[role].variable for role in ("lon", "lat") if role in state}
        return cls(space, mappers, xr.Dataset(coords=lonlat))

    def to_dataset(self) -> xr.Dataset:
        """The map's variables. Add any others, and pass them all to `with_prefix`."""
        state = self.space.to_dataset().merge(self.trained_at)
        for name, mapper in self.mappers.items():
            process = mapper.process
            state["points"] = ("station", "axis"), process.stations.places, {"units": "km"}
            state["n_obs"] = "station", process.counts
            state[f"{name}_coefficients"] = ("term", f"{name}_column"), mapper.coefficients
            state[f"{name}_weights"] = ("station", f"{name}_column"), process.weights
            state[f"{name}_hyperparameters"] = "hyperparameter", np.array(process.hyperparameters)
        return state

    def predict(
        self, places: Places, with_errors: bool, in_patches: bool = True
    ) -> Iterator[tuple[str, Prediction]]:
        """Each group's columns, batch by batch, at the places that have all their covariates."""
        sites = Sites(self.space.yearly_terms(places.values), places.points)
        for name, mapper in self.mappers.items():
            for prediction in mapper.predict(sites, np.asarray, with_errors, in_patches):
                yield name, prediction


def with_prefix(state: xr.Dataset, prefix: str = PREFIX) -> xr.Dataset:
    """A map's variables under names that clash with no others."""
    names = {*state.variables, *state.dims}
    return state.rename({name: f"{prefix}{name}" for name in names}).reset_coords()


def without_prefix(state: xr.Dataset, prefix: str = PREFIX) -> xr.Dataset | None:
    """The variables of the map within a trained object's state, or None if it has none."""
    state = state.drop_vars([name for name in state.variables if not str(name).startswith(prefix)])
    names = {name: str(name).removeprefix(prefix) for name in {*state.variables, *state.dims}}
    return state.rename(names) if names else None
