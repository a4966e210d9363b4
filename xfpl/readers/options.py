"""What the user asked for, checked once, and the account of what reading did."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, SupportsInt

import numpy as np
from numpy.typing import NDArray

from xfpl.core.checks import check_choice, check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.variables import STATION_COORDINATES
from xfpl.observations.daily_extremes import check_day_starts
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, parse_scale

ROLES = (
    *TEMPERATURES,
    *("time", "year", "month", "day", "dayofyear", "hour"),
    *("station", "name", "lon", "lat", "alt", "element", "value"),
)
# What the result calls its own variables and coordinates.
_RESERVED = (*TEMPERATURES, "time", "station", *STATION_COORDINATES)
_MOST_WARNED = 20
UNUSED_COLUMNS = "columns not used"


def naming(role: str) -> str:
    """Return the option that names a variable, as Python and the command spell it."""
    role = role.removeprefix("station_")
    return f'variables={{"{role}": ...}} (--variable {role}=...)'


@dataclass
class ReadLog:
    """What was read and what was left out, for the `history` attribute and for warnings."""

    sources: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: dict[str, list[str]] = field(default_factory=dict)
    has_guessed_encoding: bool = False
    _alarming: set[str] = field(default_factory=set)

    def read(self, source: str, form: str) -> None:
        """Note that a file was read, and as what."""
        self.sources.setdefault(form, []).append(source)

    def count(self, what: str, number: SupportsInt) -> None:
        """Add to a count in the history."""
        self.counts[what] += int(number)

    def remark(self, what: str, items: Iterable[object]) -> None:
        """Add to a list in the history."""
        self.remarks.setdefault(what, []).extend(map(str, items))

    def warn(self, what: str, items: Iterable[object]) -> None:
        """Add to a list in the history that is a warning too: one for all the files."""
        self.remark(what, items)
        self._alarming.add(what)

    def skip(self, source: str) -> None:
        """Note that a file was not used."""
        self.warn("skipped, holding no observations", [source])

    def give_warnings(self) -> None:
        """Give the warnings that have been gathered."""
        for what, items in self.remarks.items():
            if items and what in self._alarming:
                warn(f"{what}: {listing(dict.fromkeys(items), _MOST_WARNED)}")

    @property
    def names(self) -> str:
        """The first few files that were read."""
        return listing([name for names in self.sources.values() for name in names], 3)

    def history(self, summary: str) -> str:
        """Return the whole account, with a line for each kind of event."""
        lines = [f"read {listing(names, 5)} as {form}" for form, names in self.sources.items()]
        lines.append(summary)
        lines += [f"{what}: {number}" for what, number in self.counts.items() if number]
        lines += [
            f"{what}: {listing(dict.fromkeys(items), 3)}"
            for what, items in self.remarks.items()
            if items
        ]
        return "\n".join(lines)


@dataclass
class ReadOptions:
    """The options of `open_observations`."""

    units: str | None = None
    variables: Mapping[str, str | int] = field(default_factory=dict)
    date_order: str | None = None
    encoding: str | None = None
    keep_flagged: bool = False
    day_starts: float | Literal["solar"] | None = None
    keep: tuple[str, ...] = ()
    has_stations: bool = False
    log: ReadLog = field(default_factory=ReadLog)
    _found: set[str] = field(default_factory=set)
    _found_kept: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.units is not None and parse_scale(self.units) is None:
            raise InputError(
                f'units is {self.units!r}; use "degC", "degF", "K", or tenths such as "0.1 degC"'
            )
        _check_variables(self.variables)
        _check_kept(self.keep)
        if self.day_starts is not None:
            self.day_starts = check_day_starts(self.day_starts)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy"))
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f'encoding is {self.encoding!r}; use a name such as "utf-8" or "cp1250"'
            ) from error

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
        """Return the roles that the user gave to any of these names.

        An integer counts columns, unless the names are codes that may be `numbers_too`.
        """
        names = list(names)
        chosen = {
            role: found
            for role, wanted in self.variables.items()
            if (numbers_too or not isinstance(wanted, Integral))
            and (found := _match(wanted, names)) is not None
        }
        return self._note_found(chosen)

    def numbered(self, columns: int, roles: Collection[str]) -> dict[str, int]:
        """Return the positions, from 0, of the columns that the user numbered for these roles."""
        chosen = {
            role: int(wanted) - 1
            for role, wanted in self.variables.items()
            if isinstance(wanted, Integral) and int(wanted) <= columns and _inner(role) in roles
        }
        return self._note_found(chosen)

    def kept(self, names: Iterable[Any]) -> dict[Any, str]:
        """Return those of the names that `keep` asks for, each with its name in the result."""
        names = list(names) if self.keep else []
        chosen = {found: name for name in self.keep if (found := _match(name, names)) is not None}
        self._found_kept.update(chosen.values())
        # NetCDF takes a slash for the end of a group's name.
        return {found: name.replace("/", "_") for found, name in chosen.items()}

    def without_flagged(
        self, values: NDArray[Any], flagged: NDArray[np.bool_] | None
    ) -> NDArray[Any]:
        """Blank the values that failed the provider's checks, unless the user wants them."""
        if flagged is None:
            return values
        fate = "kept despite" if self.keep_flagged else "dropped for"
        self.log.count(f"values {fate} their quality flags", np.sum(flagged & ~np.isnan(values)))
        return values if self.keep_flagged else np.where(flagged, np.nan, values)

    def check_all_found(self) -> None:
        """Refuse a name or number that no file had."""
        unused = self.log.remarks.get(UNUSED_COLUMNS)
        seen = f" among {listing(dict.fromkeys(unused), _MOST_WARNED)}" if unused else ""
        if self.log.has_guessed_encoding:
            seen += " (some text is not UTF-8, so it may need encoding= or --encoding)"
        for role in sorted(self.variables.keys() - self._found):
            wanted = self.variables[role]
            absent = (
                "no table has a column" if isinstance(wanted, Integral) else "nothing is called"
            )
            raise InputError(f"{absent} {wanted!r}{seen}; correct {naming(role)}")
        for name in sorted(set(self.keep) - self._found_kept):
            raise InputError(f"nothing is called {name!r}{seen}; correct keep= (--keep)")

    def _note_found(self, chosen: dict[str, Any]) -> dict[str, Any]:
        self._found.update(chosen)
        return {_inner(role): found for role, found in chosen.items()}


def _inner(role: str) -> str:
    """The role "name" gives the coordinate `station_name`."""
    return "station_name" if role == "name" else role


def _check_variables(variables: object) -> None:
    if not isinstance(variables, Mapping):
        raise InputError('variables must map roles to names, as in {"tasmin": "low"}')
    roles: dict[object, str] = {}
    for role, wanted in variables.items():
        if role not in ROLES:
            raise InputError(f"a role in variables is {role!r}; use one of {', '.join(ROLES)}")
        if not isinstance(wanted, str):
            check_count(f"the column of {role} in variables", wanted)
        # The coordinates may be numbered in a table of their own.
        key = wanted if isinstance(wanted, str) else (wanted, _inner(role) in STATION_COORDINATES)
        if roles.setdefault(key, role) != role:
            raise InputError(
                f"{wanted!r} cannot be both {roles[key]} and {role}; correct {naming(role)}"
            )


def _check_kept(names: Iterable[object]) -> None:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'keep holds {name!r}; give names, as in keep=["rain"]')
        if name in _RESERVED:
            raise InputError(f"keep holds {name!r}, which is read anyway; leave it out")


def _match(wanted: object, names: list[Any]) -> Any:
    """Return the name that is wanted, or None. Letter case and spacing decide only ties."""
    if wanted in names:
        return wanted
    folded = _fold(wanted)
    return next((name for name in names if _fold(name) == folded), None)


def _fold(name: Hashable) -> str:
    return re.sub(r"\s+", " ", str(name)).strip().casefold()
