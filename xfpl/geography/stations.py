"""Where stations lie, and what they are called."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import variables
from xfpl.core.types import UserData


def station_lonlat(data: UserData) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Longitude and latitude, if the data have both."""
    lon, lat = (variables.find(data, role) for role in ("lon", "lat"))
    return None if lon is None or lat is None else (data[lon], data[lat])


def station_labels(data: xr.Dataset | xr.DataArray, dim: Hashable) -> NDArray[np.str_]:
    """How messages and figures refer to each station."""
    labels = [str(label) for label in data[dim].to_numpy()]
    if "station_name" not in data.coords or data["station_name"].dims != (dim,):
        return np.array(labels)
    titles = data["station_name"].to_numpy().astype(str)
    pairs = zip(labels, titles, strict=True)
    return np.array([f"{label} {title}" if title != label else label for label, title in pairs])
