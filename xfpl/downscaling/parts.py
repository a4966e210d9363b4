"""What an adjustment has learnt, and how that lies in one Dataset.

The state has the ``status`` of the places, and parts whose variables start with ``observed_``,
``historical_`` and so on. Climates are in single precision.
"""

import json
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.climate import joint
from xfpl.climate.joint import MappedClimate
from xfpl.climate.kernels.margins import WINDOWS
from xfpl.core import metadata
from xfpl.core.runner import Output
from xfpl.core.status import STATUS_ATTRS
from xfpl.geography.pairing import CELL, Interpolation, Match
from xfpl.mapping.mappers import with_prefix

# The dimension of the days, whatever the user calls it.
DAY = "read_day"
# The temperatures in °C at which the extremes are corrected.
KNOTS = np.arange(-50.0, 51)
CORRECTIONS = {
    "extreme_correction": Output(
        {"extreme": 2, "knot": KNOTS.size},
        {"long_name": "correction of minimum and maximum from -50 to 50 degC", "units": "K"},
        np.float32,
    ),
    "position_correction": Output(
        {"window": WINDOWS}, {"long_name": "correction of the daily mean's position"}, np.float32
    ),
}
FIELDS = list(joint.JointClimate._fields)
# The dimensions that follow those of the places and the members.
DIMENSIONS = (*joint.DIMENSIONS, "extreme", "knot")


@dataclass(frozen=True)
class AdjustmentParts:
    """The parts of a state. Those that grow with the places stay lazy if they are."""

    status: xr.DataArray
    covered: xr.Variable  # the windows of the year for which both records have days
    # The climate of the places or, with a `mapped` climate, their covariates.
    places: xr.Dataset
    mapped: MappedClimate | None = None
    # On the members: the model's climate at the places or along `CELL`, and any `CORRECTIONS`.
    historical: xr.Dataset = field(default_factory=xr.Dataset)
    paired: Match | Interpolation | None = None  # a match is found anew for each run

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> Self:
        """Of any format version."""
        state, paired = metadata.with_places_as_coordinates(state), None
        if table := _take_part(state, "interpolation_"):
            paired, cells = Interpolation(table), table["cells"]
            if not (cells.chunks or 0 <= cells.min() <= cells.max() < table.sizes[CELL]):
                raise IndexError("the interpolation names a cell that the file lacks")
        mapped = MappedClimate.find_in(state, CORRECTIONS)
        places = _take_part(state, "covariate_" if mapped else "observed_")
        places, covered = places if mapped else places[FIELDS], state["covered"].variable
        historical = _take_part(state, "historical_").reset_coords(drop=True)
        historical = historical[[*FIELDS, *(n for n in CORRECTIONS if n in historical)]]
        return cls(_read_status(state), covered, places, mapped, historical, paired)

    def to_dataset(self) -> xr.Dataset:
        """The state, without its global description."""
        parts = {"covariate_" if self.mapped else "observed_": self.places}
        parts["historical_"] = self.historical
        if isinstance(self.paired, Interpolation):
            parts["interpolation_"] = self.paired.table
        named = [_name_part(part, prefix) for prefix, part in parts.items()]
        state = xr.merge([self.status, *named], compat="override", join="exact")
        # Writing adds coordinates and attributes for other programs, which results must not gain.
        own = {str(name): list(values.attrs) for name, values in self.status.coords.items()}
        state.attrs = {key: value for part in named for key, value in part.attrs.items()}
        state = state.assign(covered=self.covered).assign_attrs(place_coordinates=json.dumps(own))
        return state.assign(with_prefix(self.mapped.state).variables) if self.mapped else state

    @property
    def member_dims(self) -> list[Hashable]:
        """The dimensions along which the historical run has members."""
        return [d for d in self.historical.dims if d not in (*self.status.dims, CELL, *DIMENSIONS)]

    def observed(self, tile: dict[Hashable, int] | None = None) -> xr.Dataset:
        """The climate and the corrections of the places. Mapped ones are lazy, in such tiles."""
        own = [name for name in CORRECTIONS if name in self.historical]
        climate = self.mapped.predict_lazily(self.places, tile) if self.mapped else self.places
        kept = [n for n in (*FIELDS, *CORRECTIONS, "dissimilarity") if n in climate]
        return climate[kept].assign({name: self.historical[name].variable for name in own})


def label_status(status: xr.DataArray) -> xr.DataArray:
    """With the attributes that results give it."""
    flags = STATUS_ATTRS | {"long_name": "status of the adjustment"}
    return metadata.with_attrs(status.astype(np.int8), "status", **flags)


def _name_part(part: xr.Dataset, prefix: str) -> xr.Dataset:
    named = part.rename({name: f"{prefix}{name}" for name in part}).drop_attrs(deep=False)
    return named.assign_attrs({f"{prefix}{key}": value for key, value in part.attrs.items()})


def _take_part(state: xr.Dataset, prefix: str) -> xr.Dataset:
    """Undo `_name_part`."""

    def own(names: Collection[Any]) -> dict[str, str]:
        return {name: name.removeprefix(prefix) for name in names if name.startswith(prefix)}

    part = state[list(own(state))].rename(own(state)).drop_attrs(deep=False)
    return part.assign_attrs({new: state.attrs[old] for old, new in own(state.attrs).items()})


def _read_status(state: xr.Dataset) -> xr.DataArray:
    """The status with the coordinates that it had in training."""
    own = json.loads(state.attrs["place_coordinates"])
    status = state["status"].drop_vars(state["status"].coords.keys() - own).copy()
    for name, values in status.coords.variables.items():
        values.encoding = metadata.only_kept_bounds(values)
        values.attrs = {key: value for key, value in values.attrs.items() if key in own[name]}
    return label_status(status)
