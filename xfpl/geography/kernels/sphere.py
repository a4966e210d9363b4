"""Places as points in space, where nearest neighbours know no seams, poles or projections."""

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.types import Floats

# WGS 84, in kilometres.
_EQUATORIAL_RADIUS = 6378.137
_ECCENTRICITY_SQUARED = 6.69437999014e-3
MEAN_RADIUS = 6371.0088


def points(lon: ArrayLike, lat: ArrayLike, axis: int = -1) -> Floats:
    """Earth-centred coordinates in km, along a new axis."""
    east, north = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    sine = np.sin(north)
    normal = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    ring = normal * np.cos(north)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * sine
    return np.stack(np.broadcast_arrays(ring * np.cos(east), ring * np.sin(east), height), axis)


def arc(chord: Floats) -> Floats:
    """The distance over the surface, for a straight distance between two `points`."""
    return 2 * MEAN_RADIUS * np.arcsin(np.minimum(chord / (2 * MEAN_RADIUS), 1))


def distance(here: Floats, there: Floats) -> Floats:
    """The distance over the surface, in km, between two arrays of `points`."""
    return arc(np.linalg.norm(here - there, axis=-1))


def centre(places: Floats) -> tuple[float, float]:
    """Longitude and latitude in the middle of some `points`."""
    x, y, z = np.nanmean(places.reshape(-1, 3), axis=0)
    latitude = np.arctan2(z, np.hypot(x, y) * (1 - _ECCENTRICITY_SQUARED))
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(latitude))
