"""Where stations are: station tables and lists, and coordinates given inline."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from xfpl.core import units
from xfpl.core.errors import InputError, listing
from xfpl.core.variables import STATION_COORDINATES, simplify
from xfpl.readers.options import Request
from xfpl.readers.text.headings import column_roles, columns_by_role, parse_heading
from xfpl.readers.text.numbers import parse_angles, parse_numbers
from xfpl.readers.text.split import CERTAIN, Row, Table, distinct, find_table, matching, reject

# A table of places is a DataFrame indexed by station, with any of these columns.

# Altitudes beyond the Dead Sea and Everest are missing-value marks.
_LOWEST, _HIGHEST = -500.0, 8900.0
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
# Lists without separators, rewritten as tables. GHCN also publishes its list with commas.
_GHCN_LIST = re.compile(
    rf"(?m)^([A-Z]{{2}}[\w-]{{9}})[ ,]+({_NUMBER})[ ,]+({_NUMBER})[ ,]+({_NUMBER})"
    r"(?:[ ,](?:[A-Z ]{2})?[ ,](.{0,30}).*| *)$"
)
_DWD_LIST = re.compile(
    rf"(?m)^ *([0-9]+) [0-9]{{8}} [0-9]{{8}} +({_NUMBER}) +({_NUMBER}) +({_NUMBER}) (.{{0,40}}).*$"
)
_WEST_OR_SOUTH = re.compile(r"(°|deg(rees?)?)?[ _]?(w(est)?|s(outh)?)", re.IGNORECASE)
# ECA&D does not quote names with commas, but gives them a fixed width.
_ECAD_NAME = re.compile(r'(?m)^( *[0-9]+),([^"\n]{38,42}),(?=[A-Z]{2} *, *[-+])')


def read_places(text: str, request: Request, or_observations: bool = True) -> pd.DataFrame | None:
    """The stations that a text lists, or None if it is no station table.

    Without `or_observations`, a table that has temperatures too is none.
    """

    def score(headings: Row, _below: Iterator[Row], separator: str) -> int:
        roles = columns_by_role(headings, request).keys()
        if not ({"lon", "lat"} <= roles and roles & {"station", "station_name"}):
            return 0
        if not or_observations and roles & {"tasmin", "tasmax", "dtr"}:
            return 0
        return 1 if separator == " " else CERTAIN  # A title may have the same words.

    table = find_table(_as_table(text), score)
    if table is None:
        return None
    roles = column_roles(table.headings, request)
    _drop_footer(table, roles)
    if table.cells.empty:
        raise InputError("it has a header, but no stations with coordinates")
    table.check_widths()
    stations = parse_stations(table.cells[roles.get("station", roles.get("station_name"))])
    places = parse_places(table, roles).set_axis(np.asarray(stations))
    # DWD gives a row for each site that a station has had, the present one last.
    return latest(places) if "vondatum" in map(simplify, table.headings) else places


def parse_stations(column: pd.Series) -> pd.Categorical:
    codes, texts = distinct(column)
    wrong = (texts == "") | texts.str.contains("\n")
    reject(texts, wrong, "is no station identifier; give one on every row")
    return pd.Categorical(texts)[codes]


def parse_places(table: Table, roles: dict[str, int]) -> pd.DataFrame:
    """The coordinates and name on each row."""
    columns = {role: table.cells[roles[role]] for role in STATION_COORDINATES if role in roles}
    places = pd.DataFrame(index=table.cells.index)
    for role in sorted(columns.keys() & {"lon", "lat"}):
        places[role] = parse_angles(columns[role], role)
        if _WEST_OR_SOUTH.fullmatch(parse_heading(table.headings[roles[role]]).unit or ""):
            places[role] = -places[role].abs()
    if "alt" in columns:
        unit = parse_heading(table.headings[roles["alt"]]).unit
        metres = parse_numbers(_ungrouped(columns["alt"], columns.get("lat")), "alt")
        places["alt"] = known_altitudes(metres) * (units.parse_length(unit) or 1)
    if "station_name" in columns:
        codes, names = distinct(columns["station_name"])
        places["station_name"] = names.mask(names == "").to_numpy()[codes]
    return places


def known_altitudes(altitudes: np.ndarray) -> np.ndarray:
    marked = (altitudes < _LOWEST) | np.isin(altitudes, (-99.9, 9999, 9999.9, 99999))
    return np.where(marked | (altitudes > _HIGHEST / 0.3048), np.nan, altitudes)


def latest(places: pd.DataFrame) -> pd.DataFrame:
    """One row a station, with the last known value in each column."""
    return places.groupby(level=0, sort=False, observed=True).last()


def look_up(stations: pd.Index, places: pd.DataFrame) -> pd.DataFrame:
    """The rows of a station table for these stations; those that it lacks are left out.

    Failing an exact match, leading zeros are ignored, since spreadsheets drop them, and then
    names are tried, since they often head the columns of wide tables.
    """
    # As objects, since `isin` on Arrow strings takes seconds for GHCN's list.
    wanted, listed = (names.astype(str).astype(object) for names in (stations, places.index))
    keys = [(wanted, listed), (_bare(wanted), _bare(listed))]
    if "station_name" in places:
        keys.append((wanted, pd.Index(places["station_name"], dtype=object)))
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


def frame_as_text(stations: pd.DataFrame, request: Request) -> str:
    """A DataFrame as CSV, so that it is held to the same rules as a file."""
    roles = columns_by_role([str(name) for name in stations.columns], request)
    if "station" in roles or (
        isinstance(stations.index, pd.RangeIndex) and not stations.index.name
    ):
        return stations.to_csv(index=False, lineterminator="\n")
    request.named([stations.index.name])
    return stations.to_csv(index_label="station", lineterminator="\n")


def _bare(identifiers: pd.Index) -> pd.Index:
    return pd.Index([name.removeprefix("GHCND:").lstrip("0") for name in identifiers], dtype=object)


def _as_table(text: str) -> str:
    def as_row(match: re.Match[str]) -> str:
        return "\t".join(cell.replace('"', "'").strip() for cell in match.groups(""))

    start = text.lstrip()
    if _GHCN_LIST.match(start):
        return "station\tlat\tlon\talt\tname\n" + _GHCN_LIST.sub(as_row, start)
    if start.startswith("Stations_id von_datum"):
        return "station\talt\tlat\tlon\tname\n" + _DWD_LIST.sub(as_row, start.partition("\n")[2])
    return _ECAD_NAME.sub(r'\1,"\2",', text)


def _drop_footer(table: Table, roles: dict[str, int]) -> None:
    """Drop whatever follows the last row that has a position."""
    placed = matching(table.cells[roles["lat"]] + table.cells[roles["lon"]], ".*[0-9]")
    table.keep(np.logical_or.accumulate(placed[::-1])[::-1])


def _ungrouped(altitudes: pd.Series, latitudes: pd.Series | None) -> pd.Series:
    """Altitudes without thousands marks; the latitudes show which mark is the decimal one."""
    codes, texts = distinct(altitudes)
    written = "" if latitudes is None else "".join(latitudes.unique())
    marks = "' \u202f’" + "".join(a for a, b in (".,", ",.") if b in written and a not in written)
    plain = texts.str.replace(rf"(?<=[0-9])[{marks}](?=[0-9]{{3}}(?![0-9]))", "", regex=True)
    return pd.Series(plain.to_numpy()[codes], altitudes.index, dtype=object)


def _without_repeats(places: pd.DataFrame) -> pd.DataFrame:
    positions = places.drop(columns="station_name", errors="ignore")
    conflicts = (positions.groupby(level=0).nunique() > 1).any(axis="columns")
    if conflicts.any():
        raise InputError(
            f"station {listing(conflicts.index[conflicts], 3)} is listed with different "
            "coordinates; keep one row for each station"
        )
    return latest(places)
