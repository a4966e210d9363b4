"""What the user asked for, checked once, and the account of what reading did."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, SupportsInt

from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, listing
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, parse_scale

ROLES = (*TEMPERATURES, "time", "station", "lon", "lat", "alt")


def naming(role: str) -> str:
    """The option that names a variable, in both spellings."""
    return f'variables={{"{role}": ...}} (--variable {role}=...)'


@dataclass
class Log:
    """What was read and what was left out, for the `history` attribute."""

    sources: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def read(self, source: str, form: str) -> None:
        self.sources.setdefault(form, []).append(source)

    def count(self, what: str, number: SupportsInt) -> None:
        self.counts[what] += int(number)

    def remark(self, what: str, items: Iterable[object]) -> None:
        self.remarks.setdefault(what, []).extend(map(str, items))

    def skip(self, source: str) -> None:
        self.remark("skipped, holding no observations", [source])

    @property
    def names(self) -> str:
        return listing([name for names in self.sources.values() for name in names], 3)

    def history(self, summary: str) -> str:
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
class Request:
    """The options of `open_observations`."""

    units: str | None = None
    variables: Mapping[str, str | int] = field(default_factory=dict)
    date_order: str | None = None
    encoding: str | None = None
    keep_flagged: bool = False
    day_starts: float | Literal["solar"] | None = None
    keep: tuple[str, ...] = ()
    log: Log = field(default_factory=Log)
    _found: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.units is not None and parse_scale(self.units) is None:
            raise InputError(
                f'units is {self.units!r}; use "degC", "degF", "K", or tenths such as "0.1 degC"'
            )
        if not isinstance(self.variables, Mapping):
            raise InputError('variables must map roles to names, as in {"tasmin": "low"}')
        for role in self.variables:
            check_choice("a role in variables", role, ROLES)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy"))
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError) as error:
            raise InputError(
                f'encoding is {self.encoding!r}; use a name such as "utf-8" or "cp1250"'
            ) from error

    def scale(self, declared: object, name: Hashable) -> Scale:
        """The scale of a temperature, from the file or else from the user. Never a guess."""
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

    def named(self, names: Iterable[Any]) -> dict[str, Any]:
        """The roles that the user gave to any of these names; letter case decides only ties."""
        names = list(names)
        chosen = {}
        for role, wanted in self.variables.items():
            exact = [name for name in names if name == wanted]
            if matches := exact or [name for name in names if _fold(name) == _fold(wanted)]:
                chosen[role] = matches[0]
        self._found.update(chosen)
        return chosen

    def check_all_found(self) -> None:
        for role in self.variables.keys() - self._found:
            raise InputError(f"nothing is called {self.variables[role]!r}; correct {naming(role)}")


def _fold(name: Hashable) -> str:
    return re.sub(r"\s+", " ", str(name)).strip().casefold()
