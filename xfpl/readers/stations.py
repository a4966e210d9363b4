"""Give station data their coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import blaming
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers.options import Log
from xfpl.readers.places import look_up

Lists = list[tuple[str, pd.DataFrame]]

_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "alt": {"standard_name": "surface_altitude", "units": "m"},
}


def with_places(data: xr.Dataset, found: Lists, given: Lists, log: Log) -> xr.Dataset:
    """The user's table outranks lists found among the files, and those the data's own places."""
    if "station" not in data.coords:
        data = data.assign_coords(station=np.arange(data.sizes["station"]))
    stations = data.indexes["station"]
    places = pd.DataFrame(
        {name: data[name].values for name in STATION_COORDINATES if name in data}, stations
    )
    for name, table in [*found, *given]:
        log.read(name, "a station list")
        with blaming(name):
            places = look_up(stations, table).combine_first(places)
    places = places.reindex(index=stations, columns=STATION_COORDINATES)
    if given:
        _check_listed(stations, given)
    unplaced = stations[places[["lon", "lat"]].isna().any(axis="columns")]
    log.remark("stations without coordinates", unplaced)
    data = data.assign_coords(
        station=("station", data["station"].values, {"cf_role": "timeseries_id"})
    )
    for name, attributes in _ATTRIBUTES.items():
        data.coords[name] = "station", places[name].to_numpy(float), attributes
    if places["station_name"].notna().any():
        names = ["" if pd.isna(name) else name for name in places["station_name"]]
        data.coords["station_name"] = "station", np.array(names, str)
    return data.assign_attrs(featureType="timeSeries")


def _check_listed(stations: pd.Index, given: Lists) -> None:
    names = listing([name for name, _ in given], 3)
    listed = [station for _, table in given for station in look_up(stations, table).index]
    unlisted = stations[~stations.isin(listed)]
    if not listed:
        raise InputError(
            f"{names} lists {listing(given[0][1].index, 3)}, but none of the stations in the "
            f"data ({listing(stations, 3)}); use the same identifiers in both"
        )
    if len(unlisted):
        warn(f"{names} lacks these stations: {listing(unlisted)}")
