"""A trained adjustment as a plain Dataset, which is what its file holds."""

import json

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import metadata
from xfpl.core.status import Status
from xfpl.downscaling.interpolation import CELL, Interpolation
from xfpl.downscaling.training import Mapping, Trained
from xfpl.weather.climate import SHAPES
from xfpl.weather.climate_dataset import OWN_DIMENSIONS, climate_from_columns, climate_to_columns
from xfpl.weather.mapped_climate import MappedClimate

CONTENT = "adjustment"

_COVARIATE = "covariate_"
_SITE = "historical_site"
# The dimension of each field of `Interpolation` that follows those of the places.
_LAST_DIMENSIONS = {"cells": "corner", "weights": "corner", "gains": "score"}


def to_dataset(trained: Trained) -> xr.Dataset:
    """The state, with the attributes of its format."""
    status = trained.status
    state = status.to_dataset().assign(covered=("window", trained.covered.astype(np.int8)))
    state = _add_climate(state, "historical", trained.historical)
    if isinstance(trained.observed, Mapping):
        covariates = trained.observed.covariates
        covariates = covariates.rename({name: f"{_COVARIATE}{name}" for name in covariates})
        state = xr.merge(
            [state, covariates, trained.observed.climate.to_state()],
            compat="override",
            join="exact",
        )
        state.attrs = {_COVARIATE + str(key): value for key, value in covariates.attrs.items()}
    else:
        state = _add_climate(state, "observed", trained.observed).drop_attrs(deep=False)
    if plan := trained.interpolation:
        state["interpolation_cell_lonlat"] = (CELL, "lon_and_lat"), plan.cell_lonlat
        for name, dim in _LAST_DIMENSIONS.items():
            values = getattr(plan, name).reshape(*status.shape, -1)
            state[f"interpolation_{name}"] = (*status.dims, dim), values
    if trained.site:
        state.attrs[_SITE] = json.dumps(trained.site)
    return state.assign_attrs(
        metadata.global_attributes("Adjustment of daily minimum and maximum temperature")
        | metadata.version_attributes(CONTENT)
        | {
            "place_coordinates": json.dumps(
                {str(n): list(v.attrs) for n, v in status.coords.items()}
            )
        }
    )


def from_dataset(state: xr.Dataset) -> Trained:
    """Undo `to_dataset`."""
    state = metadata.with_places_as_coordinates(state)
    # Writing adds coordinates and attributes for other programs, which results did not have.
    kept = json.loads(state.attrs["place_coordinates"])
    status = state["status"].drop_encoding()
    status = status.drop_vars([name for name in status.coords if name not in kept]).copy()
    for name, values in status.coords.variables.items():
        values.attrs = {key: value for key, value in values.attrs.items() if key in kept[name]}
    status = metadata.with_attrs(
        status, "status", **{k: v for k, v in status.attrs.items() if k != "grid_mapping"}
    )
    observed: xr.DataArray | Mapping
    if MappedClimate.is_in(state):
        names = {n: str(n).removeprefix(_COVARIATE) for n in state if str(n).startswith(_COVARIATE)}
        covariates = state[list(names)].rename(names)
        covariates.attrs = {
            key.removeprefix(_COVARIATE): value
            for key, value in state.attrs.items()
            if key.startswith(_COVARIATE)
        }
        observed = Mapping(MappedClimate.from_state(state), covariates)
    else:
        observed = _read_climate(state, "observed")
    plan = None
    if "interpolation_cells" in state:
        parts = (state[f"interpolation_{name}"].to_numpy() for name in _LAST_DIMENSIONS)
        lonlat = state["interpolation_cell_lonlat"].to_numpy()
        plan = Interpolation(lonlat, *(part.reshape(status.size, -1) for part in parts))
        if not 0 <= plan.cells.min() <= plan.cells.max() < len(lonlat):
            raise IndexError("the interpolation names a cell that the file lacks")
    covered = state["covered"].to_numpy().astype(bool)
    site = dict(json.loads(state.attrs.get(_SITE, "{}")))
    return Trained(status, observed, _read_climate(state, "historical"), plan, covered, site)


def _add_climate(state: xr.Dataset, name: str, columns: xr.DataArray) -> xr.Dataset:
    climate = climate_from_columns(columns.copy(data=_fill_counts(columns.to_numpy())))
    parts = {
        f"{name}_{part}": values.variable.astype(np.float32)
        if values.dtype.kind == "f"
        else values.variable
        for part, values in climate.items()
    }
    labels = {dim: climate[dim].variable for dim in climate.indexes if dim not in state.coords}
    return state.assign(parts).assign_coords(labels)


def _fill_counts(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    """The counts and the status, which end a climate, are whole numbers even where it is blank."""
    filled, start = columns.copy(), -1 - SHAPES["n_obs"][0]
    filled[..., start:] = np.nan_to_num(filled[..., start:])
    filled[..., -1] = np.where(np.isnan(columns[..., -1]), Status.NO_DATA, filled[..., -1])
    return filled


def _read_climate(state: xr.Dataset, name: str) -> xr.DataArray:
    climate = xr.Dataset({part: state[f"{name}_{part}"] for part in SHAPES})
    climate = climate.drop_vars(OWN_DIMENSIONS, errors="ignore")
    return climate_to_columns(climate).astype(np.float32)
