"""The coordinate reference system that a raster declares, in any of the ways that files do."""

import json
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import ProjError

from xfpl.core import metadata, units, variables
from xfpl.core.errors import InputError
from xfpl.core.types import Raster
from xfpl.geography import projection

# Attributes in which files that ignore CF keep their CRS.
_FREE_ATTRIBUTES = (
    "crs_wkt spatial_ref crs projection proj4 proj4_params proj4string pyproj_srs esri_pe_string"
).split()
# Tools leave these on projected axes, where they say nothing.
_EMPTY_UNITS = re.compile(r"|1|none|unknown|degree.*")
# No false origin lies this many metres away, so a larger one was not meant in the axes' unit.
_FARTHEST_ORIGIN = 7e7
_UNREADABLE = (ProjError, KeyError, TypeError, ValueError)


def horizontal_crs(data: Raster, dims: tuple[Hashable, Hashable]) -> CRS | None:
    """The CRS of the axes `dims`, in the unit of those axes. None if the raster names none."""
    x = data[dims[1]]
    systems = (crs.sub_crs_list[0] if crs.is_compound else crs for crs in _declared(data, dims))
    crs = next((crs for crs in systems if crs.is_projected or crs.is_geographic), None)
    if _is_longitude(x) and (crs is None or (crs.is_projected and abs(x).max() <= 360)):
        return projection.LONLAT
    if crs is None or not crs.is_projected:
        return crs
    metres = _metres_per_axis_unit(data, dims)
    return crs if metres is None else projection.with_unit(crs, metres)


def vertical_metres(data: Raster, dims: tuple[Hashable, Hashable]) -> float:
    """The metres upward in one unit of the raster's vertical CRS, or 1 if it has none."""
    crs = next(_declared(data, dims), None)
    for axis in [] if crs is None else crs.axis_info:
        if axis.direction in ("up", "down"):
            return axis.unit_conversion_factor * (1 if axis.direction == "up" else -1)
    return 1.0


def mapping_name(data: Raster, dims: tuple[Hashable, Hashable]) -> Hashable | None:
    """The name of the grid mapping that describes the axes `dims`."""
    candidates = metadata.grid_mappings(data.coords)
    if len(candidates) < 2:
        return next(iter(candidates), None)
    users = data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    links = " ".join(str((user.encoding | user.attrs).get("grid_mapping")) for user in users)
    # CF's long form lists the coordinates of each mapping, as in "globe: lat lon utm: x y".
    parts = re.split(r"(\S+):", links)
    of_axes = [n for n, own in zip(parts[1::2], parts[2::2], strict=True) if dims[1] in own.split()]

    def rank(name: Hashable) -> tuple[bool, bool, bool]:
        is_lonlat = data[name].attrs.get("grid_mapping_name") == "latitude_longitude"
        return name in of_axes, is_lonlat == _is_longitude(data[dims[1]]), name in links.split()

    return max(candidates, key=rank)


def _is_longitude(axis: xr.DataArray) -> bool:
    role = variables.role_by_attributes(axis.variable) or variables.role_by_name(axis.name)
    return role == "lon"


def _declared(data: Raster, dims: tuple[Hashable, Hashable]) -> Iterator[CRS]:
    """Each CRS that can be read: first the grid mapping's, then those in free attributes."""
    name = mapping_name(data, dims)
    mapping = {} if name is None else data[name].attrs
    holders = [*data.values(), data] if isinstance(data, xr.Dataset) else [data]
    attributes = [mapping, *(holder.attrs for holder in holders)]
    texts = [str(attrs[key]) for attrs in attributes for key in _FREE_ATTRIBUTES if key in attrs]
    axis_metres = _parse_unit(data[dims[1]].attrs.get("units")) or 1.0
    with suppress(*_UNREADABLE):
        cf = _with_origin_in_metres(mapping, axis_metres)
        yield _from_cf(json.dumps(cf, default=lambda value: np.asarray(value).tolist()))
    for text in texts:
        with suppress(*_UNREADABLE):
            yield CRS.from_user_input(text)


@lru_cache(maxsize=32)
def _from_cf(mapping: str) -> CRS:
    """Cached, since pyproj may search its database for a third of a second."""
    return CRS.from_cf(json.loads(mapping))


def _with_origin_in_metres(mapping: Mapping[Any, Any], axis_metres: float) -> dict[Any, Any]:
    """CF gives the false easting and northing in the unit of the axes, and pyproj wants metres."""
    origin = {
        key: float(mapping[key]) * axis_metres
        for key in ("false_easting", "false_northing")
        if key in mapping and axis_metres != 1
    }
    is_possible = all(abs(metres) < _FARTHEST_ORIGIN for metres in origin.values())
    return {**mapping, **origin} if is_possible else dict(mapping)


def _metres_per_axis_unit(data: Raster, dims: tuple[Hashable, Hashable]) -> float | None:
    spellings = [str(data[dim].attrs.get("units", "")).strip() for dim in dims]
    found = {_parse_unit(text) for text in spellings if not _EMPTY_UNITS.fullmatch(text.lower())}
    if None in found or len(found) > 1:
        raise InputError(
            f"{dims[0]} has units {spellings[0]!r} and {dims[1]} has {spellings[1]!r}; give both "
            'axes of a projection in one unit of length, such as "m" or "km"'
        )
    return next(iter(found), None)


def _parse_unit(spelling: object) -> float | None:
    """Metres in a unit of length, which may have a factor in front, as in "100 km"."""
    scaled = re.fullmatch(r"(\d+\.?\d*)[ *]*(\D+)", str(spelling).strip())
    factor, unit = (float(scaled[1]), scaled[2]) if scaled else (1.0, spelling)
    metres = units.parse_length(unit)
    return None if metres is None else factor * metres
