"""Read the lines above a table: where its station is, and what its columns hold.

Three forms are understood. A key has a value ("Latitude: 52.1"). A small table has a row for
each station or site. A legend has a line for each column ("TN = minimum, in 0.1 °C").
"""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from xfpl.core import units
from xfpl.core.errors import InputError
from xfpl.core.variables import EXTREMES
from xfpl.readers import vocabulary
from xfpl.readers.options import PLACE_ROLES, ReadLog
from xfpl.readers.providers import Provider
from xfpl.readers.stations import latest
from xfpl.readers.temperature_scales import find_unit
from xfpl.readers.text import numbers, split
from xfpl.readers.text.numbers import SIDE_WORDS, SIXTIETHS
from xfpl.readers.text.split import Row
from xfpl.readers.vocabulary import Roles, heading_role, parse_heading

_LONGEST_LINE, _LONGEST_KEY_WORDS = 400, 5
_MOST_FINDS = 30  # Of coordinates and of small tables. No one station needs more.
_MOST_JOINED = 1000
_COMMENT_SIGNS = "#!*%@/ \t\"'"
_KEY_AND_VALUE = re.compile(r'([^:=,;|\t"]+)"?\s*[:=,;|\t][\s:=,;|"]*([^;|\t"]*)')
_DECIMAL = r"[0-9]+(?:[.,][0-9]+)?"
_SIDE = r"(?i:north|south|east|west)\b|[NSEWO](?![\w:=])"
# A number that may be an angle, with its minutes, seconds and compass point.
_QUANTITY = re.compile(
    rf"(?<![\w.])(?:[NSEW] ?)?[-+−]?{_DECIMAL}"
    rf"(?:(?: ?[°º] ?|:){SIXTIETHS}(?:(?: ?['′’] ?|:){SIXTIETHS})?"
    rf"|(?: {SIXTIETHS}){{1,2}}(?= ?[NSEW]\b))?"
    rf"[°º'′’″”]*(?:\"(?= ?[NSEW]\b))?(?: ?(?:deg[a-z]* ?)?(?:{_SIDE}))?"
)
_SIDE_IN_KEY = re.compile(rf"(?i) ({SIDE_WORDS})$")
_LENGTH_UNIT = re.compile(r"[\s,;(\[\"]*([^\W\d]+)")
_ABOVE_SEA = re.compile(r"(?i) ?(a\.?m?\.?s\.?l|above (mean )?sea)")
_NOT_ALTITUDE = re.compile(
    r"(?i)sensor|instrument|measur|anemo|wind|baro|thermo|screen|ground|mast|tower|reference|snow"
)
_MISSING_WORD = re.compile(
    r"(?i)missing|no.?data|fill.?value|fehl|manquant|falta|ausente|mancant|saknas|mangl|ontbre"
)
# A count of missing days must not pass for the mark, so only these are taken for one.
_MARK = re.compile(
    r"(?<![\w.-])(-[0-9]{3,}|-[5-9][0-9]|9{2,}|8{3,}|32767)(?:[.,]([0-9]+))?(?![\w%-]| ?%)"
)
_TEXT_MARK = re.compile(r"""[:=,;\t][\s,;"']*([^\s,;"'0-9]{1,8})["'\s,;]*$""")
_UNIT_WORD = re.compile(r"(?i)\b(units?|einheit|enhet|unidade?s?|unités?|unità|eenheid)\b")


class Preamble:
    """The lines above a table."""

    def __init__(self, text: str, source: str, provider: Provider, log: ReadLog) -> None:
        self.source, self.provider, self.log = source, provider, log
        self._searched = f"{text}\n{source}"
        lines = (line.lstrip("#!*%@/ ")[:_LONGEST_LINE] for line in text.split("\n"))
        self.lines = [line for line in lines if any(map(str.isalnum, line))]

    def describe(self, headings: Row) -> list[str]:
        """Return what the legend says of each column. Repeated names take its lines in turn."""
        if not self.lines:
            return [""] * len(headings)
        legend: dict[str, list[str]] = {}
        for line in self.lines:
            for key in _legend_keys(line):
                legend.setdefault(key, []).append(line)
        names = vocabulary.fold_headings(headings)
        repeats, seen = Counter(names), Counter[str]()
        descriptions = []
        for name in names:
            own = legend.get(name, []) if name else []
            descriptions.append(own[seen[name]] if len(own) == repeats[name] else " ".join(own))
            seen[name] += 1
        return descriptions

    def described_columns(self, headings: Row, taken: set[int]) -> dict[str, list[int]]:
        """Return the columns of each temperature that only these lines show to be such."""
        found: dict[str, list[int]] = {}
        for at, text in enumerate(self.describe(headings) if self.lines else []):
            name, unit = parse_heading(headings[at])
            role = None if unit is not None else vocabulary.BARE_EXTREMES.get(vocabulary.fold(name))
            if find_unit(text) or "temperature" in vocabulary.kinds_in_prose(text):
                role = vocabulary.statistic_in_prose(text)
            elif role and not self.common_unit():
                continue
            if role and at not in taken:
                found.setdefault(role, []).append(at)
        return found

    @cached_property
    def titles(self) -> list[str]:
        """The lines that speak of temperature or of units."""
        return [
            line
            for line in self.lines
            if "temperature" in vocabulary.kinds_in_prose(line) or _UNIT_WORD.search(line)
        ]

    def common_unit(self) -> str | None:
        """Return the one unit of temperature that the titles mention."""
        return find_unit("\n".join(self.titles))

    def common_role(self) -> str | None:
        """Return the one extreme that the titles mention, as "Daily minimum temperature"."""
        role = vocabulary.statistic_in_prose(" ".join(self.titles))
        return role if role in EXTREMES else None

    def missing_marks(self) -> tuple[list[float], list[str]]:
        """Return the numbers and the words that are said to mean missing."""
        lines = [line for line in self.lines if _MISSING_WORD.search(line)]
        found = [float(".".join(parts)) for line in lines for parts in _MARK.findall(line)]
        words = [match[1] for line in lines if (match := _TEXT_MARK.search(line))]
        self.log.remark("taken as missing, as the lines above a table say", [*found, *words])
        return found, words

    def listed_stations(self) -> pd.DataFrame:
        """Return the stations of the small tables that give identifiers with positions."""
        lists = [places for places in self._small_tables[0] if {"station", "lat"} <= {*places}]
        return latest(pd.concat(lists).set_index("station")) if lists else pd.DataFrame()

    def site(self) -> dict[str, Any]:
        """Return what is said of a single station: its identifier, name, position and altitude."""
        tables, other_lines = self._small_tables
        found = self._read_positions(other_lines)
        found |= self._read_labels(other_lines, is_placed="lat" in found)
        for places in tables:
            labels = places[places.columns.intersection(["station", "station_name"])]
            if (labels.nunique() <= 1).all():  # Several rows are the sites that it has had.
                found |= places.iloc[-1].dropna().to_dict()
        for role, pattern in self.provider.above.items():
            if match := re.search(pattern, self._searched):
                found |= self._parse(role, role, match[1])
        if ("lon" in found) != ("lat" in found):
            self._report(f"only its {'lon' if 'lon' in found else 'lat'} was found")
        return found

    def check_same_site(self, site: dict[str, Any], comments: str) -> None:
        """Refuse comments among the rows that begin another station, as in joined files."""
        for block in dict.fromkeys(comments.split("\n\n")[:_MOST_JOINED] if site else ()):
            later = Preamble(block, self.source, self.provider, ReadLog()).site()
            for role in ("station", "station_name", "lon", "lat"):
                if role in site and later.get(role, site[role]) != site[role]:
                    raise InputError(
                        f"the lines above the table give {role} as {site[role]}, and those among "
                        f"its rows as {later[role]}; make a file for each station"
                    )

    @cached_property
    def _small_tables(self) -> tuple[list[pd.DataFrame], list[str]]:
        """The places in each small table, and the lines that belong to none."""
        tables: list[pd.DataFrame] = []
        other_lines, at = [], 0
        while at < len(self.lines):
            found = _table_at(self.lines, at, self.provider)
            if found is None or len(tables) == _MOST_FINDS:
                other_lines.append(self.lines[at])
                at += 1
                continue
            headings, cells, roles = found
            try:
                places = numbers.parse_places(headings, cells, roles)
            except InputError as error:
                self._report(str(error).partition(": ")[2])
                places = pd.DataFrame(index=cells.index)
            if "alt" in places:
                places["alt"] = places["alt"].mask(places["alt"].isin(self.provider.missing))
            if "station" in roles:
                places["station"] = cells[roles["station"]].str.rstrip(":")
            tables.append(places)
            at += 1 + len(places)
        return tables, other_lines

    def _read_labels(self, lines: list[str], is_placed: bool) -> dict[str, Any]:
        """Keys such as "Name" and "ID" may be those of anything, unless a position is given."""
        ranked: dict[str, list[tuple[float, str]]] = {"station": [], "station_name": []}
        for line in lines:
            match = _KEY_AND_VALUE.match(line.lstrip(_COMMENT_SIGNS))
            if not match:
                continue
            key = match[1].strip()
            value = re.split(r"  |,(?! )|,$", match[2])[0].strip()
            role, rank = vocabulary.rank_heading(key)
            kinds = vocabulary.kinds_of(parse_heading(key).name)
            has_digits = any(map(str.isdigit, value))
            if role in ("lon", "lat") and value and not has_digits and not is_placed:
                self._report(f"{key} is {value!r}")
            role = "station" if kinds == {"id"} else role
            # In "Station, longitude, latitude" and "Location: 52.1 N", no label follows the key.
            is_key = heading_role(value) in PLACE_ROLES
            is_key = is_key or heading_role(value.split(" ")[0]) in ("lon", "lat")
            is_position = kinds == {"place"} and _QUANTITY.match(value)
            is_label = any(map(str.isalnum, value)) and not (is_key or is_position)
            if role in ranked and is_label and ("station" in kinds or is_placed):
                is_name = kinds and "id" not in kinds and not has_digits
                ranked["station_name" if is_name else role].append((rank, value))
        return {role: min(pairs, key=itemgetter(0))[1] for role, pairs in ranked.items() if pairs}

    def _read_positions(self, lines: list[str]) -> dict[str, Any]:
        values: dict[str, list[float]] = {}
        quantities = (quantity for line in lines for quantity in _keyed_quantities(line))
        found = list(islice(quantities, _MOST_FINDS))
        latitudes = pd.Series([text for role, _, text in found if role == "lat"], dtype=object)
        for role, key, text in found:
            for value in self._parse(role, key, text, latitudes).values():
                values.setdefault(role, []).append(value)
        for role in [role for role in values if len(set(values[role])) > 1]:
            self._report(f"{role} is given as {' and '.join(map(str, values.pop(role)[:3]))}")
        return {role: given[0] for role, given in values.items()}

    def _parse(
        self, role: str, key: str, text: str, latitudes: pd.Series | None = None
    ) -> dict[str, Any]:
        if role in ("station", "station_name"):
            return {role: text.strip()}
        try:
            value = numbers.parse_place(role, key, pd.Series([text], dtype=object), latitudes)[0]
        except InputError:
            self._report(f"{key} is {text!r}")
            return {}
        return {} if np.isnan(value) else {role: value}

    def _report(self, problem: str) -> None:
        what = "positions above a table that cannot be read, so give them with stations="
        self.log.warn(f"{what} (--stations)", [f"{self.source} ({problem})"])


def _legend_keys(line: str) -> set[str]:
    """Return what a line may be the legend of: its first word or cell, or the one after a tag."""
    line = line.lstrip(_COMMENT_SIGNS)
    words = re.split(r'[\s:=,;|"]+', line, maxsplit=2)
    cell = re.split(r'[:=,;|\t"]| - |  ', line, maxsplit=1)[0]
    is_tagged = re.fullmatch(r"[0-9]+-[0-9]+|\w+_name|units?", words[0])
    return {vocabulary.fold(key) for key in (cell, *words[: 2 if is_tagged else 1])}


def _table_at(
    lines: list[str], at: int, provider: Provider
) -> tuple[Row, pd.DataFrame, Roles] | None:
    """Return the headings, cells and roles of the small table whose header is this line."""
    for separator in (one for one in split.SEPARATORS if one in lines[at]):
        is_spaced = separator == " "
        headings = split.split_line(lines[at].strip(",;\t ") if is_spaced else lines[at], separator)
        found = vocabulary.columns_by_role(headings, {}, provider.columns)
        roles = {role: columns[0] for role, columns in found.items() if role in PLACE_ROLES}
        is_placed = {"lon", "lat"} <= roles.keys()
        names_enough = is_placed if is_spaced else len(roles) > 1
        if not names_enough or any(map(_QUANTITY.fullmatch, headings)):
            continue
        numeric = [column for role, column in roles.items() if role != "station_name"]
        rows = []
        for line in lines[at + 1 : None if is_placed else at + 2]:
            words = line.strip(',;\t "').split(None, len(headings) - 1)
            row = words if is_spaced else split.split_line(line, separator)
            is_row = len(row) > max(roles.values()) and heading_role(row[0]) not in PLACE_ROLES
            if not (is_row and any(re.search("[0-9]", row[column]) for column in numeric)):
                break
            rows.append((row + [""] * len(headings))[: len(headings)])
        if rows:
            return headings, pd.DataFrame(rows, dtype=object), roles
    return None


def _keyed_quantities(line: str) -> Iterator[tuple[str, str, str]]:
    """Yield the role, the key and the text of each coordinate on a line."""
    line = numbers.simplify_angles(line)
    # Digits in brackets, as in "Latitude (WGS 84)", are part of the key.
    masked = re.sub(r"[(\[][^\W\d][^()\[\]]*[)\]]", lambda found: "_" * len(found[0]), line)
    end = 0
    waiting: list[str] = []  # The second of two coordinates that one key names.
    for match in _QUANTITY.finditer(masked):
        before, end, text = line[end : match.start()], match.end(), match[0]
        key = _SIDE_IN_KEY.sub(r" (\1)", before.strip(" \t:=,;|\"'("))
        roles = waiting if not key else _roles_of_key(key)
        role, waiting = (roles[0], roles[1:]) if roles else (None, [])
        unit = _LENGTH_UNIT.match(line, end)
        length = unit[1] if unit and units.parse_length(unit[1]) else ""
        if role == "alt":
            yield role, key, f"{text} {length}".strip()
        elif role:
            yield role, key, text
        elif side := re.search(r"[.,°º'′].*([NSEW])$", text):  # As in "Site: 52.3N 1.6W".
            yield "lat" if side[1] in "NS" else "lon", "the position", text
        elif unit and length and _ABOVE_SEA.match(line, unit.end()):
            yield "alt", "the altitude", f"{text} {length}"


def _roles_of_key(key: str) -> list[str]:
    """Return the coordinates that the last words before a number name, as "Lat/Lon" names two."""
    name = parse_heading(key[-vocabulary.LONGEST_LABEL :]).name
    words = re.findall(r"[^\W_]+", name)[-_LONGEST_KEY_WORDS:]
    pair = [str(vocabulary.role_of(word)) for word in words[-2:]]
    if set(pair) == {"lon", "lat"}:
        return pair
    clause = re.split(r"[:;,|\t]|  ", key)[-1]
    for start in range(len(words)):
        role = vocabulary.role_of(" ".join(words[start:]))
        if role in ("lon", "lat") or (role == "alt" and not _NOT_ALTITUDE.search(clause)):
            return [role]
    return []
