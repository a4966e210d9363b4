"""Coordinate reference systems: moving between one and longitude and latitude, and finding the
one that a raster declares, in any of the ways that files do.
"""

import json
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from xfpl.core import metadata, units, variables
from xfpl.core.errors import InputError
from xfpl.core.types import Floats, Raster

LONLAT = CRS.from_epsg(4326)
# On easting and northing, this attribute names the projection in which they are measured.
ATTRIBUTE = "measured_in"

# Attributes in which files that ignore CF keep their CRS.
_FREE_ATTRIBUTES = (
    "crs_wkt spatial_ref crs projection proj4 proj4_params proj4string pyproj_srs esri_pe_string"
).split()
# Tools leave these on projected axes, where they say nothing.
_EMPTY_UNITS = re.compile(r"|1|none|unknown|degree.*")
# No false origin lies this many metres away, so a larger one was not meant in the axes' unit.
_FARTHEST_ORIGIN = 7e7
_UNREADABLE = (ProjError, KeyError, TypeError, ValueError)


def is_lonlat(crs: CRS) -> bool:
    """Whether a CRS is geographic, and has no rotated pole."""
    return crs.is_geographic and not (crs.source_crs if crs.is_bound else crs).is_derived  # type: ignore[union-attr]


@lru_cache(maxsize=32)
def is_wgs84(wkt: str) -> bool:
    """Whether a CRS is the longitude and latitude to which all others are converted."""
    return parse(wkt).equals(LONLAT, ignore_axis_order=True)


def _with_unit(crs: CRS, metres: float) -> CRS:
    """The same projected CRS, with a unit that is so many metres long."""
    if np.isclose(crs.axis_info[0].unit_conversion_factor, metres, rtol=1e-5):
        return crs
    whole = crs.to_json_dict()
    projected = whole.get("source_crs", whole)
    projected.pop("id", None)
    name = {1.0: "metre", 1000.0: "kilometre", 0.3048: "foot"}.get(metres, "unknown")
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(whole)


def local(lon: float, lat: float) -> CRS:
    """A projection in which distances from one place are true."""
    return CRS.from_proj4(f"+proj=aeqd +lon_0={lon:.6f} +lat_0={lat:.6f} +datum=WGS84 +units=m")


def to_lonlat(wkt: str, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Longitude and latitude of places in a CRS, and NaN where there are none."""
    return _transform(wkt, x, y, "FORWARD")


def from_lonlat(wkt: str, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """The x and y of places in a CRS, and NaN where it does not reach."""
    return _transform(wkt, lon, lat, "INVERSE")


def kilometres_from_lonlat(wkt: str, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Easting and northing in km, whatever the unit of the projection."""
    x, y = from_lonlat(wkt, lon, lat)
    return x * kilometres(wkt), y * kilometres(wkt)


def kilometres_to_lonlat(wkt: str, easting: Floats, northing: Floats) -> tuple[Floats, Floats]:
    """Longitude and latitude of places whose easting and northing are in km."""
    return to_lonlat(wkt, easting / kilometres(wkt), northing / kilometres(wkt))


@lru_cache(maxsize=32)
def parse(text: str) -> CRS:
    """The CRS that a code or a WKT text names."""
    try:
        return CRS.from_user_input(text)
    except ProjError as error:
        raise InputError(f"{text!r:.60} is not a CRS; use a code such as 'EPSG:32633'") from error


def kilometres(wkt: str) -> float:
    """The length of a projection's unit, in km."""
    return parse(wkt).axis_info[0].unit_conversion_factor / 1000


@lru_cache(maxsize=32)
def _transformer(wkt: str) -> Transformer:
    return Transformer.from_crs(parse(wkt), LONLAT, always_xy=True)


def _transform(wkt: str, one: ArrayLike, other: ArrayLike, direction: Any) -> tuple[Floats, Floats]:
    pair = np.array(np.broadcast_arrays(one, other), dtype=float)
    if is_wgs84(wkt):
        pair[np.isinf(pair)] = np.nan
        return pair[0], pair[1]
    # pyproj takes an array of one element for a scalar, so there are always at least two.
    xs, ys = np.pad(pair.reshape(2, -1), ((0, 0), (0, 2)))
    moved = np.array(_transformer(wkt).transform(xs, ys, direction=direction))[:, :-2]
    first, second = np.where(np.isfinite(moved), moved, np.nan).reshape(pair.shape)
    return first, second


def horizontal_crs(data: Raster, dims: tuple[Hashable, Hashable]) -> CRS | None:
    """The CRS of the axes `dims`, in the unit of those axes. None if the raster names none."""
    x = data[dims[1]]
    systems = (crs.sub_crs_list[0] if crs.is_compound else crs for crs in _declared(data, dims))
    crs = next((crs for crs in systems if crs.is_projected or crs.is_geographic), None)
    if _is_longitude(x) and (crs is None or (crs.is_projected and abs(x).max() <= 360)):
        return LONLAT
    if crs is None or not crs.is_projected:
        return crs
    metres = _metres_per_axis_unit(data, dims)
    return crs if metres is None else _with_unit(crs, metres)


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
