"""Give station data their coordinates.

A table of places is a DataFrame indexed by station, with any of `STATION_COORDINATES` as columns.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import blaming
from xfpl.core.variables import POSSIBLE_ALTITUDES, STATION_COORDINATES
from xfpl.readers.options import ReadLog, fold_name

Lists = list[tuple[str, pd.DataFrame]]

# Missing-value marks that would be possible altitudes, at least in feet.
_ALTITUDE_MARKS = (-99.9, 9999, 9999.9, 99999)
_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "alt": {"standard_name": "surface_altitude", "units": "m"},
}


def with_places(data: xr.Dataset, found: Lists, given: Lists, log: ReadLog) -> xr.Dataset:
    """Add the coordinates of the stations.

    The user's table outranks lists found among the files, and those the data's own places.
    """
    if "station" not in data.coords:
        data = data.assign_coords(station=np.arange(data.sizes["station"]))
    stations = data.indexes["station"]
    own = {name: data[name].values for name in STATION_COORDINATES if name in data}
    places = locate(stations, pd.DataFrame(own, stations), [*found, *given])
    for name, _ in [*found, *given]:
        log.read(name, "a station list")
    unused = [name for name, table in found if not len(look_up(stations, table))]
    log.warn("station lists that have none of these stations", unused)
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


def locate(stations: pd.Index, places: pd.DataFrame, lists: Lists) -> pd.DataFrame:
    """Return a row for each station. A later list outranks an earlier one, and all the `places`."""
    for name, table in lists:
        with blaming(name):
            places = look_up(stations, table).combine_first(places)
    return places.reindex(index=stations, columns=STATION_COORDINATES)


def known_altitudes(stored: np.ndarray, metres_per_unit: np.ndarray | float) -> np.ndarray:
    """Return altitudes in metres, with NaN for the marks that mean missing."""
    (lowest, highest), metres = POSSIBLE_ALTITUDES, stored * metres_per_unit
    is_marked = (stored < lowest) | np.isin(stored, _ALTITUDE_MARKS)
    return np.where(is_marked | (metres < lowest) | (metres > highest), np.nan, metres)


def latest(places: pd.DataFrame) -> pd.DataFrame:
    """Return one row a station, with the last known value in each column."""
    return places.groupby(level=0, sort=False, observed=True).last()


def look_up(stations: pd.Index, places: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a station table for these stations; those that it lacks are left out.

    Failing an exact match, letter case and leading zeros are ignored, since spreadsheets drop
    those. Then names are tried, since they often head the columns of wide tables.
    """
    # As objects, since `isin` on Arrow strings takes seconds for GHCN's list.
    wanted, listed = (names.astype(str).astype(object) for names in (stations, places.index))
    keys = [(wanted, listed), (_bare(wanted), _bare(listed))]
    if "station_name" in places:
        names = pd.Index(places["station_name"], dtype=object)
        keys += [(wanted, names), (wanted.str.lower(), names.fillna("").astype(str).str.lower())]
    found, unmatched, unclaimed = [], np.ones(len(wanted), bool), np.ones(len(listed), bool)
    for ours, theirs in keys:
        matched = (
            unmatched & ours.isin(theirs[unclaimed]) & ~ours.where(unmatched).duplicated(False)
        )
        claimed = unclaimed & theirs.isin(ours[matched])
        rows = _without_repeats(places[claimed].set_axis(theirs[claimed]))
        found.append(rows.reindex(ours[matched]).set_axis(stations[matched]))
        unmatched, unclaimed = unmatched & ~matched, unclaimed & ~claimed
    return pd.concat([rows for rows in found if len(rows)] or found[:1])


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


def _bare(identifiers: pd.Index) -> pd.Index:
    """Drop letter case, leading zeros, and a data set's name before a colon, as in "DAILY:007"."""
    bare = [fold_name(re.sub("^[A-Z]+:", "", name)).lstrip("0") for name in identifiers]
    return pd.Index(bare, dtype=object)


def _without_repeats(places: pd.DataFrame) -> pd.DataFrame:
    positions = places.drop(columns="station_name", errors="ignore")
    conflicts = (positions.groupby(level=0).nunique() > 1).any(axis="columns")
    if conflicts.any():
        raise InputError(
            f"station {listing(conflicts.index[conflicts], 3)} is listed with different "
            "coordinates; keep one row for each station"
        )
    return latest(places)
