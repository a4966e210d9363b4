"""Decide which rows are of one station, where the files give no identifier.

A name may belong to two stations, and the files of one station may have different names. Their
positions tell.
"""

from itertools import combinations

import numpy as np
import pandas as pd

from xfpl.readers.options import ReadLog, naming
from xfpl.readers.records import Records

# Positions that differ by more degrees than this, about 10 km, are not of one site.
_SAME_SITE = 0.1
_POSITION = ["lon", "lat"]


def tell_apart(names: pd.Categorical, places: pd.DataFrame, log: ReadLog) -> pd.Categorical:
    """Add the position to each name that rows of distant places share."""
    shared = find_scattered(names, places)
    if not shared:
        return names
    log.warn("stations that share a name, and are told apart by their positions", shared)
    positions = places["lon"].map(" ({:.2f}".format) + places["lat"].map(" {:.2f})".format)
    labels = np.asarray(names, object)
    return pd.Categorical(np.where(names.isin(shared), labels + positions.to_numpy(object), labels))


def find_scattered(stations: pd.Categorical, places: pd.DataFrame) -> list[str]:
    """Return the stations whose rows give positions that are far apart."""
    if not set(_POSITION) <= set(places):
        return []
    positions = places[_POSITION].groupby(stations, observed=True)
    spread = (positions.max() - positions.min()).max(axis="columns")
    return list(spread.index[(spread > _SAME_SITE) & (spread < 360 - _SAME_SITE)])


def settle_stations(files: list[Records], log: ReadLog) -> None:
    """Join and part the stations of several files, by relabelling them."""
    placed = [file for file in files if set(_POSITION) <= set(file.places)]
    if len(placed) < 2:
        return
    _join_periods([file for file in placed if file.labelled_by == "file"], log)
    _part_namesakes([file for file in placed if file.labelled_by != "identifier"], log)
    places = pd.concat(file.places[_POSITION] for file in placed)
    warn_of_scattered(pd.Categorical(places.index.astype(str)), places, log)


def warn_of_scattered(stations: pd.Categorical, places: pd.DataFrame, log: ReadLog) -> None:
    """Warn of identifiers that may each stand for several stations."""
    log.warn(
        "stations with positions far apart, of which the last is used; if each is several "
        f"stations, name their identifiers with {naming('station')}",
        find_scattered(stations, places),
    )


def _join_periods(files: list[Records], log: ReadLog) -> None:
    """Files at one position are of one station, unless they give one variable on the same day."""
    sites: dict[tuple[float, ...], list[Records]] = {}
    for file in files:
        if file.places[_POSITION].notna().all(axis=None):
            sites.setdefault(tuple(file.places[_POSITION].iloc[0]), []).append(file)
    for site in sites.values():
        labels = sorted({file.places.index[0] for file in site})
        if len(labels) > 1 and not any(_overlap(*pair) for pair in combinations(site, 2)):
            log.warn(f"joined to the station {labels[0]}, whose position they have", labels[1:])
            for file in site:
                file.relabel({file.places.index[0]: labels[0]})


def _overlap(one: Records, other: Records) -> bool:
    is_concurrent = one.times.min() <= other.times.max() and other.times.min() <= one.times.max()
    return bool(is_concurrent and one.values.keys() & other.values.keys())


def _part_namesakes(files: list[Records], log: ReadLog) -> None:
    if not files:
        return
    places = pd.concat(file.places[_POSITION] for file in files)
    labels = iter(tell_apart(pd.Categorical(places.index), places, log))
    for file in files:
        file.relabel({name: next(labels) for name in file.places.index})
