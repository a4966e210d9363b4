"""Read where stations are: tables of stations, and columns of positions in any table."""

import re
from collections.abc import Collection
from itertools import islice

import numpy as np
import pandas as pd

from xfpl.core import units
from xfpl.core.errors import InputError, warn
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import providers
from xfpl.readers.angles import compass_point
from xfpl.readers.headings import (
    PLACE_ROLES,
    choose_columns,
    columns_by_role,
    find_provider,
    fold_headings,
    named_columns,
    parse_heading,
)
from xfpl.readers.options import ReadOptions
from xfpl.readers.providers.facts import Provider
from xfpl.readers.stations import known_altitudes, latest
from xfpl.readers.text import split
from xfpl.readers.text.aligned import align_columns
from xfpl.readers.text.numbers import parse_angles, parse_numbers
from xfpl.readers.text.split import Row, Table, distinct, matching, reject

_DEGREES = re.compile(r"(?i)^(°|deg(rees?)?)[ _]?")
_FEET = re.compile(r"(?i)(?<![a-z])(ft|feet|foot)(?![a-z])")
_METRES = re.compile(r"(?i)(?<![a-z])(m|met(er|re|ro)s?|msnm|a?msl|asl)(?![a-z])")
_WITH_UNIT = r"^([-+−]?[0-9][0-9.,]*) ?([^\W\d].*)$"


def read_station_table(
    text: str, options: ReadOptions, is_given: bool
) -> tuple[pd.DataFrame, Provider] | None:
    """Return the stations that a text lists, and its provider; None if it lists none.

    Unless the user has given it as `stations`, a table that has temperatures too is no list.
    """
    rewritten = (one.station_list(text) for one in providers.PROVIDERS if one.station_list)
    table = _find_table(next(filter(None, rewritten), text), options, is_given)
    if table is None:
        return None
    provider = find_provider(table.headings, table.preamble)
    join_station_columns(table, provider)
    found = _find_columns(table.headings, options, is_given, provider)
    roles = choose_columns(table.headings, {r: at for r, at in found.items() if r in PLACE_ROLES})
    if not _is_list(roles):
        return None
    _drop_footer(table, roles)
    if table.cells.empty:
        raise InputError("it has a header, but no stations with coordinates")
    table.check_widths()
    stations = parse_stations(table.cells[roles.get("station", roles.get("station_name"))])
    places = parse_places(table, roles).set_axis(np.asarray(stations))
    return latest(places) if provider.lists_past_sites else places, provider


def frame_as_text(stations: pd.DataFrame, options: ReadOptions) -> str:
    """Write a DataFrame as CSV, so that it is held to the same rules as a file."""
    roles = _find_columns([str(name) for name in stations.columns], options, is_given=True)
    if "station" in roles or (
        isinstance(stations.index, pd.RangeIndex) and not stations.index.name
    ):
        return stations.to_csv(index=False, lineterminator="\n")
    options.named([stations.index.name])
    return stations.to_csv(index_label="station", lineterminator="\n")


def join_station_columns(table: Table, provider: Provider) -> None:
    """Make one identifier, in the first of the columns that a provider spreads it over."""
    folded = fold_headings(table.headings) if provider.joined_station else []
    columns = [
        at
        for part in provider.joined_station
        for at, name in enumerate(folded)
        if re.fullmatch(part, name)
    ]
    if len(columns) > 1:
        parts = [table.cells[at].str.strip() for at in columns]
        table.cells[columns[0]], table.headings[columns[0]] = sum(parts[1:], parts[0]), "station id"


def parse_stations(column: pd.Series) -> pd.Categorical:
    """Return the identifier on each row."""
    codes, texts = distinct(column)
    wrong = (texts == "") | texts.str.contains("\n")
    reject(texts, wrong, "gives no station identifier; write one on every row")
    return pd.Categorical(texts)[codes]


def parse_places(table: Table, roles: dict[str, int]) -> pd.DataFrame:
    """Return the coordinates and the name on each row."""
    latitudes = table.cells[roles["lat"]] if "lat" in roles else None
    columns = {
        role: parse_place(role, table.headings[roles[role]], table.cells[roles[role]], latitudes)
        for role in STATION_COORDINATES
        if role in roles
    }
    return pd.DataFrame(columns, table.cells.index)


def parse_place(
    role: str, heading: str, column: pd.Series, latitudes: pd.Series | None = None
) -> np.ndarray:
    """Parse a column of coordinates or names. Latitudes show which decimal mark altitudes have."""
    if role == "alt":
        return _parse_altitudes(heading, column, latitudes)
    if role in ("lon", "lat"):
        angles = parse_angles(column, role)
        side = compass_point(_DEGREES.sub("", parse_heading(heading).unit or "").strip())
        return -abs(angles) if side in ("S", "W") else angles
    codes, names = distinct(column)
    return names.mask(names == "").to_numpy()[codes]


def _find_columns(
    headings: Row, options: ReadOptions, is_given: bool, provider: Provider = providers.PLAIN
) -> dict[str, list[int]]:
    """The number of the station's column is that in the observations, if a list names its own."""
    named = named_columns(headings, options)
    found = columns_by_role(headings, named, provider)
    if not is_given:
        return found
    roles = STATION_COORDINATES if "station" in found else PLACE_ROLES
    return columns_by_role(headings, named | options.numbered(len(headings), roles), provider)


def _find_table(text: str, options: ReadOptions, is_given: bool) -> Table | None:
    """Return the table under the first line that names a station and a position."""
    lines = split.head(text)
    for separator in split.SEPARATORS:  # Spaces come last, since a title may have the same words.
        for number, line in enumerate(lines):
            has_words = any(map(str.isalpha, line))
            if separator not in line.strip() or not (has_words or options.variables):
                continue
            cells = split.split_line(line, separator)
            roles = _find_columns(cells, options, is_given, find_provider(cells, ""))
            if _is_list(roles) and (is_given or not roles.keys() & {"tasmin", "tasmax", "dtr"}):
                return _read_table(text, lines, number, separator, cells)
    return None


def _is_list(roles: Collection[str]) -> bool:
    return {"lon", "lat"} <= {*roles} and ("station" in roles or "station_name" in roles)


def _read_table(text: str, lines: list[str], header: int, separator: str, cells: Row) -> Table:
    if sum(bool(re.fullmatch(r"[-+]?[0-9]*[.,][0-9]+", cell)) for cell in cells) > 1:
        # The user has numbered the columns, and this line is a station already.
        headings = [f"column {number}" for number in range(1, len(cells) + 1)]
        return split.read_table(text, header, separator, headings)
    below = islice(enumerate(lines), header + 1, None)
    first = next((number for number, line in below if not split.is_filler(line)), None)
    if separator == " " and first and (aligned := align_columns(text, header, first, len(cells))):
        text, separator = aligned, "\t"
        cells = split.split_line(split.head(aligned)[header], separator)
    return split.read_table(text, header + 1, separator, cells)


def _drop_footer(table: Table, roles: dict[str, int]) -> None:
    """Drop whatever follows the last row that has a position."""
    placed = matching(table.cells[roles["lat"]] + table.cells[roles["lon"]], ".*[0-9]")
    table.keep(np.logical_or.accumulate(placed[::-1])[::-1])


def _parse_altitudes(heading: str, column: pd.Series, latitudes: pd.Series | None) -> np.ndarray:
    """Return metres. The unit may follow each value, or stand anywhere in the heading."""
    codes, texts = distinct(column)
    written = "" if latitudes is None else "".join(latitudes.unique())
    marks = "' \u202f’" + "".join(a for a, b in (".,", ",.") if b in written and a not in written)
    plain = texts.str.replace(rf"(?<=[0-9])[{marks}](?=[0-9]{{3}}(?![0-9]))", "", regex=True)
    parts = plain.str.extract(_WITH_UNIT)
    factors = parts[1].map(units.parse_length, na_action="ignore").to_numpy(float)
    numbers = parse_numbers(plain.where(np.isnan(factors), parts[0].to_numpy()), "alt")
    factors = np.where(np.isnan(factors), _metres_per_unit(heading), factors)
    return known_altitudes(numbers, factors)[codes]


def _metres_per_unit(heading: str) -> float:
    unit = parse_heading(heading).unit
    if metres := units.parse_length(unit) or units.parse_length(
        "ft" if _FEET.search(heading) else ""
    ):
        return metres
    if unit and not _METRES.search(unit):
        warn(f"the unit of {heading!r} is not known as a length, so its values are taken as metres")
    return 1.0
