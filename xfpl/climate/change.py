"""A climate model's change in each quantile, and the places that it is added to.

After quantile delta mapping, a place's distribution is Q_observed + Q_simulation − Q_historical. So
the future needs only the difference of two more tables, and no day has to be made. That difference
stays on the model's own cells, and is interpolated when a place is asked for.
"""

import json
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpl.climate import tables
from xfpl.climate.tables import DIMENSIONS, MAP_SCORES
from xfpl.core import metadata
from xfpl.core.errors import InputError, warn
from xfpl.core.types import Floats
from xfpl.geography import pairing, runs
from xfpl.geography.cells import flat_lonlat
from xfpl.geography.pairing import Match, ModelCells
from xfpl.geography.stations import station_lonlat
from xfpl.mapping.mappers import with_prefix, without_prefix
from xfpl.observations.settled import Observations

_PREFIX = "change_"
# Rarer days get the change at this normal score, since a model has too few of them to tell.
_RAREST_SCORE = 2.4


class Change:
    """The ``values`` lie on the members, the model's cells, and the dimensions of a table."""

    def __init__(self, own: xr.Dataset) -> None:
        layout = json.loads(own["values"].attrs["layout"])
        own = own.set_coords(list(layout["coordinates"])).drop_encoding()
        for name, attrs in layout["coordinates"].items():
            own.variables[name].attrs = attrs
        self.members: dict[str, int] = {dim: own.sizes[dim] for dim in layout["members"]}
        self.is_matched: bool = layout["is_matched"]  # whether the cells are the climate's places
        self.values = own["values"].transpose(*self.members, ..., *DIMENSIONS[1:])
        self.cell_dims = self.values.dims[len(self.members) : -3]

    @classmethod
    def find_in(cls, state: xr.Dataset) -> "Change | None":
        """From the variables of `find_change`, if they are among those of a state."""
        own = without_prefix(state, _PREFIX)
        return None if own is None else cls(own)

    @property
    def labels(self) -> dict[Any, xr.Variable]:
        """The coordinates of the members."""
        of_members = self.values.drop_vars(metadata.grid_mappings(self.values.coords)).coords
        return {
            name: values
            for name, values in of_members.variables.items()
            if {*values.dims} <= {*self.members} and (values.ndim or pairing.is_member_name(name))
        }

    @property
    def cells(self) -> xr.DataArray:
        """True at each of the model's cells, with their coordinates."""
        others = {dim: 0 for dim in self.values.dims if dim not in self.cell_dims}
        like = self.values.isel(others, drop=True)
        return like.copy(data=np.ones(like.shape, bool))


def interpolate(values: Floats, cells: xr.DataArray, lonlat: Any) -> Floats:
    """From `Change.values` to (place, member, extreme, month, level)."""
    by_cell = values.reshape(-1, cells.size, *values.shape[-3:]).swapaxes(0, 1)
    has_data = np.isfinite(by_cell[..., 0]).any(axis=(1, 2, 3)).reshape(cells.shape)
    found, weights = ModelCells(cells.copy(data=has_data)).weigh(*lonlat)
    return pairing.CellWeights(found, weights.astype(values.dtype)).apply(by_cell)


def find_change(
    places: xr.DataArray, region: Floats | None, historical: Observations, simulation: Observations
) -> xr.Dataset:
    """The variables of a state, lazy if the runs are. `region` outlines a map in lon and lat."""
    before, is_matched = _tabulate(places, region, historical)
    after, is_also_matched = _tabulate(places, region, simulation)
    cell_dims = places.dims if is_matched else pairing.model_dimensions(after, ())
    if is_matched != is_also_matched or not (is_matched or _same_cells(before, after, cell_dims)):
        raise InputError(
            "the simulation does not have the places of the historical run; use the same grid or "
            "stations for both"
        )
    not_members = {*cell_dims, *DIMENSIONS}
    before = runs.of_members(before, [d for d in before.dims if d not in not_members], after)
    values = after["quantiles"].drop_attrs(deep=False)
    values = values.copy(data=(values.variable - before["quantiles"].variable).data)
    members = [str(dim) for dim in values.dims if dim not in not_members]
    # Under their own attributes, a writer would take the model's coordinates for the climate's.
    coordinates = {
        str(name): {key: np.asarray(value).tolist() for key, value in coordinate.attrs.items()}
        for name, coordinate in values.coords.items()
    }
    layout = {"members": members, "is_matched": is_matched, "coordinates": coordinates}
    attrs = {"long_name": "change in each quantile", "units": "K", "layout": json.dumps(layout)}
    own = values.drop_attrs().drop_encoding().assign_attrs(attrs).to_dataset(name="values")
    if not is_matched:
        _warn_of_places_outside(places, Change(own).cells)
    return with_prefix(own, _PREFIX)


def _tabulate(
    places: xr.DataArray, region: Floats | None, run: Observations
) -> tuple[xr.Dataset, bool]:
    """The tables of the cells that are needed, and whether those are the places themselves."""
    days = tables.daily_extremes(runs.watch_days(run))
    runs.check_nearby(places, days)
    are_located = pairing.are_located(places, days)
    days = days if are_located else days.isel(pairing.find_selected(places, days))
    # A map needs the model between its stations too.
    match = None if region is not None and are_located else Match.find(places, days)
    if match is not None:
        days = match.select(days)
    elif are_located:
        lonlat = flat_lonlat(places, places.dims)
        lon, lat = lonlat if region is None else np.hstack([lonlat, region])
        days = pairing.crop_around(days, lon, lat)
    scores = MAP_SCORES.clip(-_RAREST_SCORE, _RAREST_SCORE)
    own = tables.tabulate(days, run.dim, scores)[["quantiles"]].mean("side", skipna=False)
    if match is None:
        return own, False
    if located := station_lonlat(places):
        own = own.assign_coords(lon=located[0].variable, lat=located[1].variable)
    return own.where(match.is_inside), True


def _same_cells(before: xr.Dataset, after: xr.Dataset, dims: Sequence[Hashable]) -> bool:
    shape = [after.sizes[dim] for dim in dims]
    if shape != [before.sizes.get(dim) for dim in pairing.model_dimensions(before, ())]:
        return False
    if math.prod(shape) == 1:  # `runs.check_site` has compared those
        return True
    apart = (flat_lonlat(before, dims) - flat_lonlat(after, dims) + 180) % 360 - 180
    return not (abs(apart) > runs.SAME_PLACE_DEGREES).any()


def _warn_of_places_outside(places: xr.DataArray, cells: xr.DataArray) -> None:
    if cells.size > 1:
        weights = ModelCells(cells).weigh(*flat_lonlat(places, places.dims)).weights
        count = np.count_nonzero(~weights.any(axis=1))
        if count == places.size:
            raise InputError("all places lie outside the model's region; check their lon and lat")
        if count:
            warn(f"{count:,} of {places.size:,} places lie outside the model's grid")
