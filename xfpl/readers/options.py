"""What the user asked for, checked once, and the account of what reading did."""

import re
import sys
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, SupportsInt
from unicodedata import normalize

import pandas as pd

from xfpl.core.checks import check_choice, check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import Paths
from xfpl.core.variables import STATION_COORDINATES
from xfpl.observations.daily_extremes import check_day_starts, check_max_gap
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, parse_scale

DATE_PARTS = ("year", "month", "day", "dayofyear")
PLACE_ROLES = ("station", *STATION_COORDINATES)
ROLES = (*TEMPERATURES, "time", *DATE_PARTS, "hour", *PLACE_ROLES, "element", "value")
# The keys of `layout` that are numbers of lines, from the top of a table to its end.
_LINE_KEYS = ("header", "first_row", "last_row")
_UNUSED = "columns not used"
SHOWN_COLUMNS, _MOST_WARNED = 60, 20


def naming(role: str) -> str:
    """Return the option that names a variable, as Python and the command spell it."""
    role = role.removeprefix("station_")
    return f'variables={{"{role}": ...}} (--variable {role}=...)'


@contextmanager
def unreadable(problem: str, remedy: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn these errors of a library into an InputError with the problem, cause and remedy."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        cause = getattr(error, "strerror", None) or str(error.__cause__ or error).partition("\n")[0]
        raise InputError(f"{problem} ({cause}); {remedy}") from error


@dataclass
class ReadLog:
    """What was read and what was left out: for `history`, for warnings and for `xfpl inspect`."""

    sources: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: dict[str, dict[str, None]] = field(default_factory=dict)  # Each item once, in order.
    # For the file that is being read: what each part of its layout is, and why.
    reasons: dict[str, tuple[str, str]] = field(default_factory=dict)
    reasons_by_file: dict[str, Mapping[str, tuple[str, str]]] | None = None  # Kept on request.
    has_guessed_encoding: bool = False
    day_starts: set[float | str] = field(default_factory=set)  # of all series that tell
    _alarming: set[str] = field(default_factory=set)

    def begin(self, source: str) -> None:
        """Start the reasons of another file."""
        self.reasons = {}
        if self.reasons_by_file is not None:
            self.reasons_by_file[source] = self.reasons

    def explain(self, part: str, value: object, reason: str) -> None:
        """Note a decision about the file. It can be shown even if a later step fails."""
        self.reasons[part] = str(value), reason

    def read(self, source: str, form: str) -> None:
        """Note that a file was read, and as what."""
        self.sources.setdefault(form, []).append(source)

    def count(self, what: str, number: SupportsInt) -> None:
        """Add to a count in the history."""
        self.counts[what] += int(number)

    def remark(self, what: str, items: Iterable[object]) -> None:
        """Add to a list in the history."""
        self.remarks.setdefault(what, {}).update(dict.fromkeys(map(str, items)))

    def warn(self, what: str, items: Iterable[object]) -> None:
        """Add to a list in the history that is a warning too: one for all the files."""
        self.remark(what, items)
        self._alarming.add(what)

    def skip(self, source: str) -> None:
        """Note that a file was not used."""
        self.warn("skipped, holding no observations", [source])

    def leave_unused(self, columns: Iterable[str]) -> None:
        """Note that columns were not used."""
        self.remark(_UNUSED, columns)

    def give_warnings(self) -> None:
        """Give the warnings that have been gathered."""
        for what, items in self.remarks.items():
            if items and what in self._alarming:
                warn(f"{what}: {listing(items, _MOST_WARNED)}")

    def among_unused(self) -> str:
        """Return the words of an error that list the columns that were not used, if any."""
        unused = self.remarks.get(_UNUSED)
        return f" among {listing(unused, SHOWN_COLUMNS)}" if unused else ""

    def history(self, summary: str) -> str:
        """Return the whole account, with a line for each kind of event."""
        lines = [f"read {listing(names, 5)} as {form}" for form, names in self.sources.items()]
        lines.append(summary)
        lines += [f"{what}: {number}" for what, number in self.counts.items() if number]
        lines += [f"{what}: {listing(items, 3)}" for what, items in self.remarks.items() if items]
        return "\n".join(lines)


@dataclass
class ReadOptions:
    """The options of `open_observations`. They remember which of the user's names were found."""

    stations: Paths | pd.DataFrame | None = None
    units: str | None = None
    variables: Any = None
    date_order: str | None = None
    encoding: str | None = None
    keep_flagged: bool = False
    day_starts: float | Literal["solar"] | None = None
    max_gap: float | None = None
    keep: Any = None
    layout: Any = None

    def __post_init__(self) -> None:
        if self.units is not None and parse_scale(self.units) is None:
            raise InputError(
                f'units is {self.units!r}; use "degC", "degF", "K", or tenths such as "0.1 degC"'
            )
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy"))
        advice = 'use a name such as "utf-8" or "cp1250"'
        with unreadable(f"encoding is {self.encoding!r}", advice, LookupError, UnicodeError):
            "".encode(self.encoding or "utf-8")
        self.day_starts = None if self.day_starts is None else check_day_starts(self.day_starts)
        check_max_gap(self.max_gap)
        self.variables = _check_variables(self.variables or {})
        self.keep = _check_kept(self.keep)
        self.layout = _check_layout({} if self.layout is None else self.layout)
        self.log = ReadLog()
        self._found: set[str] = set()
        self._found_kept: set[str] = set()

    def scale(self, declared: object, name: Hashable) -> Scale:
        """Return the scale of a temperature, from the file or else from the user. Never a guess."""
        in_file, given = parse_scale(declared), parse_scale(self.units)
        # Saying "degC" of a format that stores tenths of it is no contradiction.
        if in_file and given and given not in (in_file, Scale(in_file.unit)):
            raise InputError(
                f"{name} is in {declared}, but units= (--units) says {self.units}; "
                "leave the option out, or correct the file"
            )
        if scale := in_file or given:
            return scale
        found = f"units {declared!r}, which is not a temperature" if declared else "no units"
        raise InputError(
            f'{name} has {found}; pass units= (--units) as "degC", "degF", "K" or "0.1 degC"'
        )

    def named(self, names: Iterable[Any], *, numbers_too: bool = False) -> dict[str, Any]:
        """Return those of the names that the user gave a role, by that role.

        An integer counts columns, unless the names are codes that may be `numbers_too`.
        """
        wanted = {r: n for r, n in self.variables.items() if numbers_too or isinstance(n, str)}
        chosen = _match(wanted, names)
        self._found.update(chosen)
        return chosen

    def numbered(self, columns: int, roles: Collection[str]) -> dict[str, int]:
        """Return the positions, from 0, of the columns that the user numbered for these roles."""
        chosen = {
            role: int(wanted) - 1
            for role, wanted in self.variables.items()
            if isinstance(wanted, Integral) and int(wanted) <= columns and role in roles
        }
        self._found.update(chosen)
        return chosen

    def kept(self, names: Iterable[Any]) -> dict[str, Any]:
        """Return those of the names that `keep` asks for, by their names in the result."""
        chosen = _match(self.keep, names)
        self._found_kept.update(chosen)
        return chosen

    def check_all_found(self) -> None:
        """Refuse a name or number that no file had."""
        seen = self.log.among_unused()
        if self.log.has_guessed_encoding:
            seen += " (some text is not UTF-8, so it may need encoding= or --encoding)"
        for role in sorted(self.variables.keys() - self._found):
            wanted = self.variables[role]
            absent = "nothing is called" if isinstance(wanted, str) else "no table has a column"
            raise InputError(f"{absent} {wanted!r}{seen}; correct {naming(role)}")
        for name in sorted(self.keep.keys() - self._found_kept):
            raise InputError(f"nothing is called {self.keep[name]!r}{seen}; correct keep= (--keep)")


def _check_variables(variables: object) -> dict[str, str | int]:
    """Return the user's names by role. What users call "name" is the role `station_name`."""
    if not isinstance(variables, Mapping):
        raise InputError('variables must map roles to names, as in {"tasmin": "low"}')
    roles = {role.removeprefix("station_"): role for role in ROLES}
    taken: dict[object, str] = {}
    for role, wanted in variables.items():
        if role not in roles:
            raise InputError(f"a role in variables is {role!r}; use one of {', '.join(roles)}")
        if not isinstance(wanted, str):
            check_count(f"the column of {role} in variables", wanted)
        # The coordinates may be numbered in a table of their own.
        key = wanted if isinstance(wanted, str) else (wanted, roles[role] in STATION_COORDINATES)
        if taken.setdefault(key, role) != role:
            raise InputError(
                f"{wanted!r} cannot be both {taken[key]} and {role}; correct {naming(role)}"
            )
    return {roles[role]: wanted for role, wanted in variables.items()}


def _check_kept(keep: object) -> dict[str, str]:
    """Return each name by that in the result, where a slash would end the name of a group."""
    names = _as_list(keep)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'keep holds {name!r}; give names, as in keep=["rain"]')
        if name in (*TEMPERATURES, "time", *PLACE_ROLES):
            raise InputError(f"keep holds {name!r}, which is read anyway; leave it out")
    return {name.replace("/", "_"): name for name in names}


def _check_layout(layout: object) -> dict[str, Any]:
    """Return the parts of a layout that the user gave, with the missing marks as texts."""
    if not isinstance(layout, Mapping):
        raise InputError('layout must map parts to values, as in {"separator": ";", "header": 3}')
    for key in layout:
        check_choice("a key of layout", key, ("separator", *_LINE_KEYS, "missing"))
    separator = layout.get("separator", ",")
    if not isinstance(separator, str) or not re.fullmatch(r'[^\w"\n\r.+-]+', separator):
        raise InputError(
            f'layout["separator"] is {separator!r}; use a sign that is no part of a number, such '
            'as ";", or "\\t" for tabs, or " " for spaces'
        )
    checked, least = dict(layout), 1
    if "separator" in layout:
        checked["separator"] = separator.strip(" ") or " "
    for key in _LINE_KEYS:
        if key in layout and (key != "header" or layout[key] is not None):
            check_count(f'the line layout["{key}"]', layout[key], least)
            checked[key] = min(int(layout[key]), sys.maxsize)
            least = checked[key] + (key == "header")
    marks = _as_list(layout.get("missing"))
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise InputError(f'layout["missing"] is {layout["missing"]!r}; use numbers or words')
    return checked | {"missing": [str(mark).strip() for mark in marks]}


def _as_list(given: object) -> list[Any]:
    """An option may hold one item, several or none."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _match(wanted: Mapping[str, Any], names: Iterable[Any]) -> dict[str, Any]:
    """Return the name that fits each wanted one. Letter case and spacing decide only ties."""
    names, found = list(names) if wanted else [], {}
    for key, name in wanted.items():
        if fitting := [other for other in names if fold_name(other) == fold_name(name)]:
            found[key] = name if name in names else fitting[0]
    return found


def fold_name(name: Hashable) -> str:
    """Return a name without what letter case, spacing, wide letters and a full stop add to it."""
    return " ".join(normalize("NFKC", str(name)).split()).casefold().rstrip(".")
