"""Pair values with the parameters of the same places, by label."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.chunks import STEP, as_slice
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.types import Data

# Labels that went through float32, or a few decimals, agree to this share of a cell.
_SNAP = 0.02
_SAME_PLACE_DEGREES = 0.01
# A station keeps its identifier through small moves, but not through one this long.
_MOVED_DEGREES = 0.25
# Dimensions that count versions of the parameters, and so pair with any data.
_VERSIONS = {"season", DAY_OF_YEAR, STEP, "replicate", "quantile", "method", "model"}


def pair(
    values: xr.DataArray, other: Data, dim: Hashable = None, what: str = "parameters"
) -> tuple[xr.DataArray, Data]:
    """Both on the labels that they share, with the coordinates of `values`. Never empty."""
    if dim in other.dims:
        raise InputError(f"the {what} have the dimension {dim} themselves; select one of its steps")
    for name in other.indexes.keys() & values.coords.keys() - {*values.dims, "season"}:
        if not values[name].ndim:  # one station, chosen by label
            _, chosen = _matches(values[name].expand_dims(name)[name], other[name], what)
            other = other.isel({name: chosen[0]})
    shared = [name for name in values.dims if name in other.dims]
    own, others = set(values.dims) - {dim}, set(other.dims) - _VERSIONS
    if dim is not None and own and others and not shared:
        raise InputError(
            f"the data are on {listing(sorted(own, key=str))} and the {what} on "
            f"{listing(sorted(others, key=str))}; select or rename them to the same places"
        )
    for name in shared:
        values, other = _pair_along(name, values, other, what)
    if len(shared) == 1 and not _same_places(values, other, _MOVED_DEGREES):
        warn(f"the data and the {what} put the same {shared[0]} in different places; check them")
    repeated = other.coords.keys() & values.coords.keys() - (set(other.dims) - set(values.dims))
    return values, other.drop_vars(repeated)


def find_positions(
    data: xr.Dataset | xr.DataArray, other: xr.Dataset | xr.DataArray, dim: Hashable, what: str
) -> NDArray[np.int64]:
    """Where each place of `data` is along `dim` of `other`, as `pair` finds it, or else −1."""

    def number(places: xr.Dataset | xr.DataArray) -> xr.DataArray:
        coords = places.coords.to_dataset()
        labels = coords.drop_vars([n for n, v in coords.variables.items() if v.dims != (dim,)])
        return xr.DataArray(np.arange(places.sizes[dim]), labels.coords, [dim])

    own, theirs = pair(number(data), number(other), what=what)
    positions = np.full(data.sizes[dim], -1)
    positions[own.to_numpy()] = theirs.to_numpy()
    return positions


def check_units(given: Mapping[str, Any], fitted: Mapping[str, Any], is_difference: bool) -> None:
    """Refuse to compare values with parameters in other units."""
    spellings = given.get("units"), fitted.get("units")
    if None in spellings or spellings[0] == spellings[1]:
        return
    one, other = map(units.parse_temperature, spellings)
    if not (one and other and (one.kelvins == other.kelvins if is_difference else one == other)):
        raise InputError(
            f"the values have units {spellings[0]!r} and the parameters {spellings[1]!r}; "
            "convert the values, or fit again"
        )


def _pair_along(
    dim: Hashable, values: xr.DataArray, other: Data, what: str
) -> tuple[xr.DataArray, Data]:
    if dim in values.indexes and dim in other.indexes:
        if values.indexes[dim].equals(other.indexes[dim]):
            return values, other
        kept, chosen = _matches(values[dim], other[dim], what)
        return values.isel({dim: as_slice(kept)}), other.isel({dim: as_slice(chosen)})
    if values.sizes[dim] != other.sizes[dim] or not _same_places(
        values, other, _SAME_PLACE_DEGREES
    ):
        raise InputError(
            f"{dim} has no labels, and the data ({values.sizes[dim]}) and the {what} "
            f"({other.sizes[dim]}) are not of the same places; label it in both, with assign_coords"
        )
    return values, other


def _matches(
    labels: xr.DataArray, others: xr.DataArray, what: str
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The positions of the labels that have a match, and of their matches."""
    wanted, offered = labels.to_index(), others.to_index()
    if not offered.is_unique:
        repeats = listing(offered[offered.duplicated()], 3)
        raise InputError(f"{others.name} repeats {repeats} in the {what}; keep one of each")
    kinds = {wanted.dtype.kind, offered.dtype.kind}
    declared = (variables.role_by_attributes(each.variable) for each in (labels, others))
    is_longitude = "lon" in (variables.role_by_name(labels.name), *declared)
    if (is_longitude and kinds <= {*"fiu"}) or ("f" in kinds and wanted.dtype.kind in "fiu"):
        found = _nearest(wanted.to_numpy(float), offered.to_numpy(float), is_longitude)
    elif (wanted.dtype.kind in "iu") != (offered.dtype.kind in "iu"):
        found = offered.astype(str).get_indexer(wanted.astype(str))  # tables give text identifiers
    else:
        found = offered.get_indexer(wanted)
    if not (found >= 0).any():
        raise InputError(
            f"the data and the {what} share no {labels.name}: one has {listing(wanted, 3)} "
            f"({wanted.dtype}), the other {listing(offered, 3)} ({offered.dtype}); "
            "use the same labels in both"
        )
    return np.flatnonzero(found >= 0), found[found >= 0]


def _nearest(wanted: NDArray[Any], offered: NDArray[Any], is_longitude: bool) -> NDArray[np.intp]:
    steps = np.concatenate([np.diff(np.unique(labels)) for labels in (wanted, offered)])
    tolerance = _SNAP * steps.min() if steps.size else 1e-6 * max(abs(offered).max(), 1)
    if is_longitude:
        west = offered.min() - tolerance
        wanted = (wanted - west) % 360 + west
    order = np.argsort(offered)
    found = pd.Index(offered[order]).get_indexer(wanted, method="nearest", tolerance=tolerance)
    return np.where(found >= 0, order[found], -1)


def _same_places(values: xr.DataArray, other: xr.Dataset | xr.DataArray, degrees: float) -> bool:
    for name in values.coords.keys() & other.coords.keys():
        here, there = values[name].variable, other[name].variable
        is_place = variables.role_by_name(name) in ("lon", "lat")
        if is_place and here.sizes == there.sizes and not (here.chunks or there.chunks):
            apart = abs((here - there + 180) % 360 - 180)
            if (apart > degrees).any():
                return False
    return True
