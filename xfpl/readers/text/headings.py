"""What the headings of a table, and the name of a file, say about the contents."""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from xfpl.core import units
from xfpl.core.errors import InputError, listing
from xfpl.core.variables import role_by_name, simplify
from xfpl.readers.options import Request, naming
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale

# Roles that often have several columns, such as a date and a time of day. The earlier name wins.
PREFERRED_NAMES = {
    "time": (
        "date messdatum messdatumbeginn datum dato fecha yyyymmdd aaaammjj datetime localdate "
        "dates obsdate observationdate validtime referencetimestamp timestamp time tid data"
    ),
    "station": (
        "stationid stationsid staid stnr stno stnid stationnumber stationno stationcode climateid "
        "bureauofmeteorologystationnumber numposte siteid station stations stn stasjon site "
        "locationid location id wmo wmoid code"
    ),
    "station_name": "stationname stationsname staname sitename name navn city",
    "year": "year yr yyyy jahr",
    "month": "month mo mon mm monat",
    "day": "day dy dd tag",
    "doy": "doy yday dayofyear",
    "element": "element variable datatype parameter",
    "value": "value datavalue temperature temp",
    "unit": "unit units",
}
# Names that only tables use. In NetCDF, "height" is that of the thermometer.
_TABLE_NAMES = {
    **dict.fromkeys(["height", "hhe", "hoehe", "hoh", "alti"], "alt"),
    **dict.fromkeys(["minimumairtemperature", "minimumstemperatur"], "tasmin"),
    **dict.fromkeys(["maximumairtemperature", "maksimumstemperatur"], "tasmax"),
    "breddegrad": "lat",
    "lengdegrad": "lon",
}
# As a heading these could be of anything, but in a file's name they say which extreme it holds.
_EXTREMES = {"min": "tasmin", "minimum": "tasmin", "max": "tasmax", "maximum": "tasmax"}
_BRACKETED = re.compile(r"(.*?)\s?[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(
    r"(.*?)(?:[\s_,/]+(?:in )?|(?=°)|(?:(?<=min)|(?<=max))(?=[CFK]$))"
    r"((?:0[.,]1 ?)?(?:deg(?:rees?)?[\s_]?|°)?[^\W_]+)"
)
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
        if role := _role_of_name(name):
            found.setdefault(role, []).append(at)
    present = set(free.values())
    for role, usual in PREFERRED_NAMES.items():
        if best := next((name for name in usual.split() if name in present), None):
            found[role] = [at for at, name in free.items() if name == best]
    # Beside a year, a month and a day, these head the hour or the values.
    is_vague = "time" in found and free[found["time"][0]] in ("time", "tid", "data")
    if is_vague and {"year", "month", "day"} <= found.keys():
        del found["time"]
    return found | named


def place_role(heading: str) -> str | None:
    """The coordinate that a heading names, if it names one."""
    role = _role_of_name(simplify(parse_heading(heading).name))
    return role if role in ("lon", "lat", "alt") else None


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
        pairs = {role_by_name("".join(pair)) for pair in pairwise(words)}
        usual, bare = set(map(role_by_name, words)), {_EXTREMES.get(w.lower()) for w in words}
        # "t2m_daily_max" holds the maximum, though "t2m" alone is the mean.
        for roles in ((pairs | usual | bare) - {"tas"}, pairs | usual):
            if found := roles & set(TEMPERATURES):
                return found.pop() if len(found) == 1 else None
    return None


def station_of_file(source: str, first_year: int, last_year: int) -> str:
    """A name for the site of a file that gives none: the same for each variable and period."""

    def tells_site(word: str) -> bool:
        is_period = re.fullmatch(f"({first_year}|{last_year})([01][0-9]([0-3][0-9])?)?", word)
        return not (is_period or word.lower() in _EXTREMES or role_by_name(word) in TEMPERATURES)

    parts = [part for part in source.split("/") if not re.fullmatch(r"Sheet ?\d*", part)]
    for part in reversed(parts):
        if words := list(filter(tells_site, _words(part))):
            return _stem(part) if words == _words(part) else "_".join(words)
    return "station"


@lru_cache(maxsize=4096)
def _role_of_name(name: str) -> str | None:
    return role_by_name(name) or _TABLE_NAMES.get(name)


def _stem(name: str) -> str:
    return _SUFFIXES.sub("", name)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _stem(name))
