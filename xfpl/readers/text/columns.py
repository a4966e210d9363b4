"""Decide which column of a table of observations has which role."""

from xfpl.core.errors import InputError, listing
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import vocabulary
from xfpl.readers.headings import (
    DATE_PARTS,
    choose_columns,
    columns_by_role,
    fold_headings,
    named_columns,
    parse_heading,
)
from xfpl.readers.options import ROLES, ReadOptions, naming
from xfpl.readers.providers.facts import Provider
from xfpl.readers.temperature_scales import TEMPERATURES, find_unit
from xfpl.readers.text.dates import MONTHLY
from xfpl.readers.text.numbers import parse_numbers
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Table

Roles = dict[str, int]

# Of several columns that could have one of these roles, the first is taken.
_FIRST_WINS = ("station", "station_name", "hour", "minute")
# The work goes on without these if several columns could have them.
_OPTIONAL = ("tas", "alt", "value", "element", "unit", *DATE_PARTS)
_SHOWN_COLUMNS, _LONGEST_MONTH = 60, 31


class NoTemperatures(InputError):
    """A dated table in which no column is known to hold temperatures."""


def find_roles(table: Table, provider: Provider, preamble: Preamble, options: ReadOptions) -> Roles:
    """Return the column with each role. `choose_dates` then settles those of the date."""
    given = _given_columns(table, options)
    found = columns_by_role(table.headings, given, provider)
    taken = {at for role, columns in found.items() if role != "value" for at in columns}
    free = [at for at in range(len(table.headings)) if at not in taken and at not in given.values()]
    if not {"tasmin", "tasmax"} <= found.keys():
        found = _described_columns(table, free, preamble) | found
        used = {at for role in TEMPERATURES for at in found.get(role, [])}
        found["value"] = [at for at in found.get("value", []) if at not in used]
    for role, columns in found.items():
        if len(columns) > 1 and role in (*_FIRST_WINS, *_OPTIONAL):
            found[role] = columns[:1] if role in _FIRST_WINS else []
            if role in ("station", "tas", "alt"):
                fate = "the first is used" if found[role] else "none is used"
                what = f"several columns could be {role}, so {fate}; choose with {naming(role)}"
                options.log.warn(what, [table.headings[at] for at in columns])
    return choose_columns(table.headings, {role: at for role, at in found.items() if at})


def choose_dates(table: Table, roles: Roles, options: ReadOptions) -> None:
    """Leave in `roles` either `time` or the parts of the date, whichever gives the dates."""
    is_bare_day = roles.keys() & {"time", *DATE_PARTS} == {"year", "day"}
    if is_bare_day and roles["day"] not in table.dated and _exceeds_a_month(table, roles):
        roles["dayofyear"] = roles.pop("day")
    has_parts = "year" in roles and ({"month", "day"} <= roles.keys() or "dayofyear" in roles)
    given = options.variables.keys() & roles.keys()
    time = roles.get("time")
    is_clock = time is not None and time not in table.dated and (has_parts or bool(table.dated))
    if (
        time is not None
        and "time" not in given
        and (is_clock or (has_parts and given & {*DATE_PARTS}))
    ):
        roles.setdefault("hour", roles.pop("time"))
    if "time" not in roles and not has_parts:
        roles["time"] = _column_of_dates(table, roles)
    if "time" in roles:
        for role in ("hour", *DATE_PARTS):
            if role != "hour" or roles.get(role) == roles["time"]:
                roles.pop(role, None)
        clocks = (
            at for at, name in enumerate(fold_headings(table.headings)) if name in ("time", "tid")
        )
        if (clock := next((at for at in clocks if at not in roles.values()), None)) is not None:
            roles.setdefault("hour", clock)


def kept_columns(table: Table, roles: Roles, options: ReadOptions) -> dict[str, int]:
    """Return the columns that `keep` asks for, by the names that the result gives them."""
    names = [parse_heading(heading).name for heading in table.headings]
    kept = {name: names.index(found) for found, name in options.kept(names).items()}
    kept |= {
        name: table.headings.index(found) for found, name in options.kept(table.headings).items()
    }
    for role, at in roles.items():
        if at in kept.values() and role not in ("value", "hour", "minute", "unit"):
            raise InputError(
                f"the column {table.headings[at]!r} is {role}; take it out of keep= (--keep)"
            )
    return kept


def refuse(table: Table, problem: str, wanted: list[str], advice: str = "") -> NoTemperatures:
    """Make the error that shows the columns, and the option that names the `wanted` ones."""
    if table.has_header:
        seen = f"{problem} among {listing(table.headings, _SHOWN_COLUMNS)}; name them"
        choices = {role: repr(_likely_heading(table, role)).replace("'", '"') for role in wanted}
    else:
        row = table.cells.iloc[0] if len(table.cells) else table.headings
        cells = (f"{number}: {cell.strip()}" for number, cell in enumerate(row, start=1))
        shown = listing(cells, _SHOWN_COLUMNS)
        seen = f"it has no header line, and its columns begin {shown}; number them"
        dated = [] if table.dated else ["year", "month", "day"]
        roles = [*dated, "tasmin", "tasmax"]
        choices = dict.fromkeys(["time", *roles] if len(table.dated) > 1 else roles, "N")
    in_python = ", ".join(f'"{role}": {choice}' for role, choice in choices.items())
    in_shell = " ".join(f"--variable {role}={choice}" for role, choice in choices.items())
    return NoTemperatures(f"{seen} with variables={{{in_python}}} ({in_shell}){advice}")


def _given_columns(table: Table, options: ReadOptions) -> Roles:
    """The numbers of a station's coordinates are those in its own table, if there is one."""
    numbered = [
        role
        for role in (*ROLES, "station_name")
        if not (options.has_stations and role in STATION_COORDINATES)
    ]
    return named_columns(table.headings, options) | options.numbered(len(table.headings), numbered)


def _described_columns(table: Table, free: list[int], preamble: Preamble) -> dict[str, list[int]]:
    """Return the temperatures that only the lines above the table show to be such."""
    found: dict[str, list[int]] = {}
    descriptions = preamble.describe(table.headings)
    for at in free if preamble.lines else []:
        text, name = descriptions[at], parse_heading(table.headings[at])
        if find_unit(text) or "temperature" in vocabulary.kinds_in_prose(text):
            role = vocabulary.statistic_in_prose(text)
        elif (
            name.unit is None
            and vocabulary.fold(name.name) in ("min", "max", "minimum", "maximum")
            and preamble.common_unit()
        ):
            role = vocabulary.role_of(f"temperature {name.name}")
        else:
            continue
        if role:
            found.setdefault(role, []).append(at)
    return found


def _exceeds_a_month(table: Table, roles: Roles) -> bool:
    days = table.cells[roles["day"]].str.strip()
    return bool((parse_numbers(days[days.str.fullmatch("[0-9]+")], "day") > _LONGEST_MONTH).any())


def _column_of_dates(table: Table, roles: Roles) -> int:
    """Return the column that holds dates under a heading that does not say so."""
    others = {at for role, at in roles.items() if role not in ("hour", *DATE_PARTS)}
    dated = [at for at in table.dated if at not in others and at < len(table.headings)]
    if roles.get("day") in dated:
        return roles["day"]
    if len(dated) == 1:
        return dated[0]
    if dated:
        raise refuse(table, f"{len(dated)} columns hold dates", ["time"])
    if "year" not in roles:
        raise refuse(
            table, "found no date", ["year", "month", "day"], ', or a column of dates as "time"'
        )
    if "day" in roles:
        raise refuse(table, "found no month", ["month"], ', or the day of the year as "dayofyear"')
    raise refuse(table, "found years but no days", ["month", "day"], f"; {MONTHLY}")


def _likely_heading(table: Table, role: str) -> str:
    """Return the heading to suggest for a role, or a placeholder."""
    if role == "time" and table.dated:
        return table.headings[table.dated[0]]
    names = [parse_heading(heading).name for heading in table.headings]
    whole = [name for name in names if vocabulary.role_of(f"temperature {name}") == role]
    partly = [
        name
        for name in names
        if "temperature" in vocabulary.kinds_in_prose(name)
        and vocabulary.statistic_in_prose(name) == role
    ]
    return next(iter(whole + partly), "NAME")
