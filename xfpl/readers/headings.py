"""What the headings of a table, and the name of a file, say about the contents."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from xfpl.core import units
from xfpl.core.errors import InputError, listing
from xfpl.core.variables import STATION_COORDINATES, role_by_name
from xfpl.readers import providers, vocabulary
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.providers.facts import Provider
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale

PLACE_ROLES = ("station", *STATION_COORDINATES)
DATE_PARTS = ("year", "month", "day", "dayofyear")

# As a heading these could be of anything, but in a file's name they say which extreme it holds.
_EXTREMES = {"min": "tasmin", "minimum": "tasmin", "max": "tasmax", "maximum": "tasmax"}
_BRACKETS = r"\s?[(\[]([^()\[\]]*)[)\]]"
_BRACKETED = re.compile(rf"(.*?){_BRACKETS}")
# Where a unit without brackets may begin, as in "tmin_c", "Tmin in °C" and "TminC".
_UNIT_START = re.compile(
    r"[\s_,/]+(?:in )?|(?=[°℃℉])|(?<=min|max|ure)(?=[CFK]$)|(?<=tmp|emp)(?=[CFcf]$)"
)
_SUFFIXES = re.compile(
    r"(?i)(\.(csv|tsv|tab|txt|dat|xlsx?|parquet|met|wth|nc4?|zarr|zip|gz|bz2|xz))+$"
)


class Heading(NamedTuple):
    """A heading such as "Tmin (°C)", taken apart."""

    name: str
    unit: str | None


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split a heading into its name and what may be its unit."""
    if len(text) > vocabulary.LONGEST_LABEL:
        return Heading(text, None)
    for match in re.finditer(_BRACKETS, text):
        if parse_scale(match[1]):
            return Heading(text[: match.start()] + text[match.end() :], match[1])
    if bracketed := _BRACKETED.fullmatch(text):
        inner = parse_heading(bracketed[1])  # The brackets may hold a sensor's number.
        has_unit = parse_scale(inner.unit) and len(inner.unit or "") > 1
        return inner if has_unit and vocabulary.is_of_air(text) else Heading(*bracketed.groups())
    for match in _UNIT_START.finditer(text):
        unit = text[match.end() :]
        if parse_scale(unit) or units.parse_length(unit):
            return Heading(text[: match.start()], unit)
    return Heading(text, None)


def fold_headings(headings: Iterable[str]) -> list[str]:
    """Return headings as providers write them: without units, case and punctuation."""
    return [vocabulary.fold(parse_heading(heading).name) for heading in headings]


def find_provider(headings: Iterable[str], preamble: str) -> Provider:
    """Return the provider of a table, or `providers.PLAIN`."""
    return providers.recognise(fold_headings(headings), preamble)


@lru_cache(maxsize=4096)
def rank_heading(heading: str) -> tuple[str | None, float]:
    """Return the role that a heading names, and its rank among others for that role."""
    name, unit = parse_heading(heading)
    if parse_scale(unit):  # "Max (°C)" is a temperature, though "Max" could be anything.
        role, rank = vocabulary.rank_role(name)
        return (role, rank) if role else vocabulary.rank_role(f"temperature {name}")
    whole = vocabulary.rank_role(heading)
    if unit and whole[0] in TEMPERATURES:  # As in "Temperature (max)".
        return whole
    role, rank = vocabulary.rank_role(name)
    is_other = role in TEMPERATURES and not vocabulary.is_of_air(unit or "")
    return None if is_other else role, rank


def heading_role(heading: str) -> str | None:
    """Return the role that a heading names, if it names one."""
    return rank_heading(heading)[0]


def named_columns(headings: list[str], options: ReadOptions) -> dict[str, int]:
    """Return the columns that the user named, with or without their units."""
    names = [parse_heading(heading).name for heading in headings]
    named = {role: names.index(name) for role, name in options.named(names).items()}
    return named | {role: headings.index(name) for role, name in options.named(headings).items()}


def columns_by_role(
    headings: list[str], given: dict[str, int], provider: Provider = providers.PLAIN
) -> dict[str, list[int]]:
    """Return the columns that could play each role.

    The columns that are `given` outrank the provider's facts, and those outrank usual names.
    """
    chosen = dict(given)
    folded = fold_headings(headings) if provider.columns or provider.ignored else []
    for role, names in provider.columns.items():
        columns = (folded.index(name) for name in names.split() if name in folded)
        if (at := next(columns, None)) is not None and at not in chosen.values():
            chosen.setdefault(role, at)
    ranked: dict[str, dict[float, list[int]]] = {}
    for at, heading in enumerate(headings):
        found, rank = rank_heading(heading)
        is_ignored = bool(folded) and folded[at] in provider.ignored
        if found and at not in chosen.values() and not is_ignored:
            ranked.setdefault(found, {}).setdefault(rank, []).append(at)
    best = {role: ranks[min(ranks)] for role, ranks in ranked.items()}
    return best | {role: [at] for role, at in chosen.items()}


def choose_columns(headings: list[str], found: dict[str, list[int]]) -> dict[str, int]:
    """Return the one column with each role. No column may have two."""
    for role, columns in found.items():
        if len(columns) > 1:
            candidates = (f"{headings[at]}" for at in columns)
            raise InputError(
                f"several columns could be {role}: {listing(candidates)} (numbers "
                f"{listing(at + 1 for at in columns)}); give the name or number of the right one "
                f"with {naming(role)}"
            )
    roles = {role: columns[0] for role, columns in found.items()}
    for role, at in roles.items():
        if others := [other for other in roles if other != role and roles[other] == at]:
            raise InputError(
                f"the column {headings[at]!r} cannot be both {role} and {others[0]}; "
                f"correct {naming(role)}"
            )
    return roles


def role_of_file(source: str, options: ReadOptions) -> str | None:
    """Return the temperature that a file or sheet is named after, as "tmin_1990.csv" is."""
    for part in reversed(source.split("/")):
        if named := options.named([part, _stem(part)]).keys() & set(TEMPERATURES):
            return min(named)
        if found := _roles_in_name(part):
            return found.pop() if len(found) == 1 else None
    return None


def kept_by_file(source: str, options: ReadOptions) -> str | None:
    """Return the kept variable that a file or sheet is named after, as "rain_1990.csv" is."""
    names = [name for part in source.split("/") for name in (_stem(part), *_words(part))]
    return next(iter(options.kept(names).values()), None)


def station_of_file(source: str, first_year: int, last_year: int) -> str:
    """Name the site of a file that gives none: the same for each variable and period."""
    year, two = f"({first_year}|{last_year})", "[0-3][0-9]"
    period = re.compile(f"{year}({two}){{0,2}}|{two}{two}{year}")

    def tells_site(word: str) -> bool:
        is_variable = word.lower() in _EXTREMES or role_by_name(word) in TEMPERATURES
        return not (is_variable or period.fullmatch(word))

    parts = [part for part in source.split("/") if not re.fullmatch(r"Sheet ?\d*", part)]
    for part in reversed(parts):
        # An ISO date becomes one word, so that its month and day go with its year.
        stem = re.sub(f"{year}-({two})-({two})", r"\1\2\3", part)
        if words := list(filter(tells_site, _words(stem))):
            return _stem(part) if words == _words(part) else "_".join(words)
    return "station"


def _roles_in_name(name: str) -> set[str]:
    words = _words(name)
    pairs = {role_by_name("".join(pair)) for pair in pairwise(words)}
    usual = {role_by_name(word) for word in words}
    bare = {_EXTREMES.get(word.lower()) for word in words}
    # "t2m_daily_max" holds the maximum, though "t2m" alone is the mean.
    extremes = {role for role in TEMPERATURES if role != "tas" and role in pairs | usual | bare}
    return extremes or ({"tas"} if "tas" in pairs | usual else set())


def _stem(name: str) -> str:
    return _SUFFIXES.sub("", name)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _stem(name))
