"""Coordinate reference systems: finding one, and moving between it and longitude and latitude."""

from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from xfpl.core import metadata
from xfpl.core.errors import InputError
from xfpl.core.types import Floats

LONLAT = CRS.from_epsg(4326)
# On easting and northing, this attribute names the projection in which they are measured.
ATTRIBUTE = "measured_in"

# Attributes in which files that ignore CF keep their CRS.
_FREE_ATTRIBUTES = (
    "crs_wkt spatial_ref crs projection proj4 proj4_params proj4string pyproj_srs esri_pe_string"
).split()


def declared(data: xr.Dataset | xr.DataArray) -> CRS | None:
    """The horizontal CRS that a grid mapping or a free attribute names."""
    name = metadata.grid_mapping(data)
    mapping = {} if name is None else data[name].attrs
    holders = [*data.values(), data] if isinstance(data, xr.Dataset) else [data]
    attributes = [mapping, *(holder.attrs for holder in holders)]
    texts = [attrs[key] for attrs in attributes for key in _FREE_ATTRIBUTES if key in attrs]
    attempts = [(CRS.from_cf, mapping), *((CRS.from_user_input, str(text)) for text in texts)]
    for parse, source in attempts:
        try:
            crs = parse(source)  # type: ignore[operator]
        except (ProjError, KeyError, TypeError, ValueError):
            continue
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
        if crs.is_projected or crs.is_geographic:
            return crs
    return None


def is_lonlat(crs: CRS) -> bool:
    """Geographic, and without a rotated pole."""
    return crs.is_geographic and not (crs.source_crs if crs.is_bound else crs).is_derived  # type: ignore[union-attr]


def with_unit(crs: CRS, metres: float) -> CRS:
    """A projected CRS whose unit is so many metres long."""
    if np.isclose(crs.axis_info[0].unit_conversion_factor, metres, rtol=1e-5):
        return crs
    whole = crs.to_json_dict()
    projected = whole.get("source_crs", whole)
    projected.pop("id", None)
    name = {1: "metre", 1000: "kilometre"}.get(int(metres), "foot")
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return CRS.from_json_dict(whole)


def local(lon: float, lat: float) -> CRS:
    """A projection in which distances from one place are true."""
    return CRS.from_proj4(f"+proj=aeqd +lon_0={lon:.6f} +lat_0={lat:.6f} +datum=WGS84 +units=m")


def to_lonlat(wkt: str, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    return _transform(wkt, x, y, "FORWARD")


def from_lonlat(wkt: str, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    return _transform(wkt, lon, lat, "INVERSE")


def kilometres_from_lonlat(wkt: str, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
    """Easting and northing in km, whatever the unit of the projection."""
    x, y = from_lonlat(wkt, lon, lat)
    return x * _kilometres(wkt), y * _kilometres(wkt)


def kilometres_to_lonlat(wkt: str, easting: Floats, northing: Floats) -> tuple[Floats, Floats]:
    return to_lonlat(wkt, easting / _kilometres(wkt), northing / _kilometres(wkt))


@lru_cache(maxsize=32)
def parse(text: str) -> CRS:
    try:
        return CRS.from_user_input(text)
    except ProjError as error:
        raise InputError(f"{text!r:.60} is not a CRS; use a code such as 'EPSG:32633'") from error


def _kilometres(wkt: str) -> float:
    return parse(wkt).axis_info[0].unit_conversion_factor / 1000


@lru_cache(maxsize=32)
def _transformer(wkt: str) -> Transformer:
    return Transformer.from_crs(parse(wkt), LONLAT, always_xy=True)


def _transform(wkt: str, one: ArrayLike, other: ArrayLike, direction: Any) -> tuple[Floats, Floats]:
    pair = np.array(np.broadcast_arrays(one, other), dtype=float)
    # pyproj takes an array of one element for a scalar, so there are always at least two.
    xs, ys = np.pad(pair.reshape(2, -1), ((0, 0), (0, 2)))
    moved = np.array(_transformer(wkt).transform(xs, ys, direction=direction))[:, :-2]
    first, second = np.where(np.isfinite(moved), moved, np.nan).reshape(pair.shape)
    return first, second
