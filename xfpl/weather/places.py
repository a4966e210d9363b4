"""Where the stations of a network lie, as the correlograms measure it."""

import numpy as np
import xarray as xr

from xfpl.core import units, variables
from xfpl.core.types import Floats
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_lonlat
from xfpl.weather.mapped_climate import MappedClimate, is_possible_altitude

# Points in a plane of the user's own lie thousands of km from those on the globe.
_SAME_SPACE_KM = 100.0


def locate_stations(stations: xr.Dataset, count: int, mapped: MappedClimate | None) -> Floats:
    """On (station, 4): a point in space and the altitude, in km. An unknown point is NaN."""
    places = _read_coordinates(stations, count)
    if mapped is not None:
        # Kriging must measure distances between stations as it does to the new places. A station
        # that the map lacks keeps its own coordinates, as far as they are of the same kind.
        used, theirs = mapped.station_positions, mapped.station_places
        if not (np.linalg.norm(places[used, :3] - theirs[:, :3], axis=1) < _SAME_SPACE_KM).any():
            places[:, :3] = np.nan
        if not theirs[:, 3].any():
            places[:, 3] = 0
        places[used] = theirs
    altitudes = places[:, 3]
    is_known = is_possible_altitude(altitudes)
    altitudes[~is_known] = np.median(altitudes[is_known]) if is_known.any() else 0
    return places


def _read_coordinates(stations: xr.Dataset, count: int) -> Floats:
    places = np.full((count, 4), np.nan)
    if located := station_lonlat(stations):
        lon, lat = located
        is_known = (abs(lon) <= 360) & (abs(lat) <= 90)  # anything else is a missing-value mark
        places[:, :3] = sphere.points(lon.where(is_known), lat.where(is_known))
    if (name := variables.find(stations, "alt")) is not None:
        places[:, 3] = units.to_metres(stations[name]).to_numpy() / 1000
    return places
