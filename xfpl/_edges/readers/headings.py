"""What the headings of a table, and the name of a file, say about the contents."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from xfpl._edges.readers.request import Request, naming
from xfpl._edges.readers.scales import TEMPERATURES, parse_scale
from xfpl._errors import InputError, listing
from xfpl._labelled import units
from xfpl._labelled.variables import role_by_name, simplify

# Roles that often have several columns, such as a date and a time of day. The earlier name wins.
PREFERRED_NAMES = {
    "time": (
        "date messdatum messdatumbeginn datum dato fecha yyyymmdd datetime localdate obsdate "
        "observationdate validtime referencetimestamp timestamp time tidnorsknormaltid tid data"
    ),
    "station": (
        "stationid stationsid staid stnr stno stnid stationnumber stationno stationcode climateid "
        "bureauofmeteorologystationnumber siteid station stations stn stasjon site locationid "
        "location id wmo wmoid code"
    ),
    "station_name": "stationname stationsname staname sitename name navn city",
    "year": "year yr yyyy jahr",
    "month": "month mo mon mm monat",
    "day": "day dy dd tag",
    "doy": "doy yday dayofyear",
    "element": "element variable datatype parameter",
    "value": "value datavalue",
}
# In NetCDF, "height" is that of the thermometer.
_TABLE_NAMES = {"height": "alt", "hhe": "alt", "hoehe": "alt"}
_BRACKETED = re.compile(r"(.*?)\s?[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.*?)[\s_,/]+(?:in )?((?:0[.,]1 ?)?(?:deg(?:rees?)?[\s_]?|°)?[^\W_]+)")
_SUFFIXES = re.compile(r"(\.(csv|tsv|tab|txt|dat|xlsx|nc4?|zarr|zip|gz|bz2|xz))+$", re.IGNORECASE)
_LONGEST_HEADING = 100


class Heading(NamedTuple):
    """A heading such as "Tmin (°C)", taken apart."""

    name: str
    unit: str | None


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    if len(text) > _LONGEST_HEADING:
        return Heading(text, None)
    if match := _BRACKETED.fullmatch(text):
        return Heading(*match.groups())
    match = _SUFFIXED.fullmatch(text)
    if match and (parse_scale(match[2]) or units.parse_length(match[2])):
        return Heading(*match.groups())
    return Heading(text, None)


def columns_by_role(headings: list[str], request: Request) -> dict[str, list[int]]:
    """The columns that could play each role. What the user named outranks usual names."""
    names = [parse_heading(heading).name for heading in headings]
    named = {role: [names.index(name)] for role, name in request.named(names).items()}
    named |= {role: [headings.index(name)] for role, name in request.named(headings).items()}
    free = {at: simplify(name) for at, name in enumerate(names) if [at] not in named.values()}
    found: dict[str, list[int]] = {}
    for at, name in free.items():
        if role := role_by_name(name) or _TABLE_NAMES.get(name):
            found.setdefault(role, []).append(at)
    present = set(free.values())
    for role, usual in PREFERRED_NAMES.items():
        if best := next((name for name in usual.split() if name in present), None):
            found[role] = [at for at, name in free.items() if name == best]
    return found | named


def column_roles(headings: list[str], request: Request) -> dict[str, int]:
    """The one column with each role."""
    found = columns_by_role(headings, request)
    for role, columns in found.items():
        if len(columns) > 1:
            raise InputError(
                f"several columns could be {role}: {listing(headings[at] for at in columns)}; "
                f"remove the others, or name the right one with {naming(role)}"
            )
    return {role: columns[0] for role, columns in found.items()}


def role_of_file(source: str, request: Request) -> str | None:
    """The temperature that a file or sheet is named after, as "tmin_1990.csv" is."""
    for part in reversed(source.split("/")):
        if named := request.named([part, _stem(part)]).keys() & set(TEMPERATURES):
            return min(named)
        words = _words(part)
        for candidates in (map("".join, pairwise(words)), words):
            roles = {role_by_name(word) for word in candidates} & set(TEMPERATURES)
            if roles:
                return roles.pop() if len(roles) == 1 else None
    return None


def station_of_file(source: str, first_year: int) -> str:
    """A name for the site of a file that gives none: the same for each variable and year."""
    parts = [part for part in source.split("/") if not re.fullmatch(r"Sheet ?\d*", part)]
    for part in reversed(parts):
        words = [word for word in _words(part) if role_by_name(word) not in TEMPERATURES]
        words = [word for word in words if word != str(first_year)]
        if words:
            return _stem(part) if words == _words(part) else "_".join(words)
    return "station"


def _stem(name: str) -> str:
    return _SUFFIXES.sub("", name)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _stem(name))
