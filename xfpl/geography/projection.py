"""Coordinate reference systems, and moving between one of them and longitude and latitude."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from xfpl.core.errors import InputError
from xfpl.core.types import Floats

LONLAT = CRS.from_epsg(4326)
# On easting and northing, this attribute names the projection in which they are measured.
ATTRIBUTE = "measured_in"


def is_lonlat(crs: CRS) -> bool:
    """Whether a CRS is geographic, and has no rotated pole."""
    return crs.is_geographic and not (crs.source_crs if crs.is_bound else crs).is_derived  # type: ignore[union-attr]


@lru_cache(maxsize=32)
def is_wgs84(wkt: str) -> bool:
    """Whether a CRS is the longitude and latitude to which all others are converted."""
    return parse(wkt).equals(LONLAT, ignore_axis_order=True)


def with_unit(crs: CRS, metres: float) -> CRS:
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
