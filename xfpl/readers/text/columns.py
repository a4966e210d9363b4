"""Decide which column of a table of observations has which role.

Some tables spread a variable over many columns: of stations, of days or of months. They are then
guessed like any other. For that, the first column of each variable gets the heading that it would
have in a long table, and the other columns of the spread lose theirs.
"""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError, NoTemperatures, listing
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import vocabulary
from xfpl.readers.options import DATE_PARTS, ROLES, SHOWN_COLUMNS, ReadLog, ReadOptions, naming
from xfpl.readers.providers import Provider
from xfpl.readers.stations import latest
from xfpl.readers.temperature_scales import TEMPERATURES, find_unit, parse_scale
from xfpl.readers.text import dates, numbers
from xfpl.readers.text.parse import Spread
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Row, Table, matching
from xfpl.readers.vocabulary import Roles, heading_role, parse_heading

# Of several columns that could have one of these roles, the first is taken.
_FIRST_WINS = ("station", "station_name", "hour", "minute")
# The work goes on without these if several columns could have them.
_OPTIONAL = ("tas", "alt", "value", "element", "unit", *DATE_PARTS)
_LONGEST_MONTH, _FEW_MOVES = 31, 3

# The label of each group of columns, and its column for each heading.
Groups = list[tuple[str, dict[str, int]]]

_NUMBERED = re.compile(r"(.*?)[ _.-]?0*([1-9][0-9]?)")
_DAYS, _MONTHS = [str(day) for day in range(1, 32)], [str(month) for month in range(1, 13)]
_SAMPLE_ROWS = 1000
_LONGEST_CODE = 3  # Of a station, such as an airport's.


def find_roles(table: Table, provider: Provider, preamble: Preamble, options: ReadOptions) -> Roles:
    """Return the column with each role. `choose_dates` then settles those of the date."""
    # The numbers of a station's coordinates are those in its own table, if there is one.
    elsewhere = () if options.stations is None else STATION_COORDINATES
    given = vocabulary.named_columns(table.headings, options.named)
    given |= options.numbered(len(table.headings), {*ROLES} - {*elsewhere})
    found = vocabulary.columns_by_role(table.headings, given, provider.columns)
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
    return vocabulary.choose_columns(table.headings, {role: at for role, at in found.items() if at})


def choose_dates(table: Table, roles: Roles, spread: str | None, options: ReadOptions) -> None:
    """Leave in `roles` either `time` or the parts of the date, whichever gives the dates.

    `spread` is the role that has a column for each of its values, such as "day".
    """
    parts = (roles.keys() | {spread}) & {*DATE_PARTS}
    if "time" not in roles and parts == {"year", "day"} and roles["day"] not in table.dated:
        days = [int(day) for day in table.cells[roles["day"]].unique() if day.strip().isdecimal()]
        if max(days, default=0) > _LONGEST_MONTH:
            roles["dayofyear"], parts = roles.pop("day"), {"year", "dayofyear"}
    has_parts = parts >= {"year", "month", "day"} or parts >= {"year", "dayofyear"}
    given = options.variables.keys() & roles.keys()
    if "time" in roles and "time" not in given:
        is_clock = roles["time"] not in table.dated and (has_parts or table.dated)
        if is_clock or (has_parts and given & parts):
            roles.setdefault("hour", roles.pop("time"))
    if "time" not in roles and not has_parts:
        roles["time"] = _column_of_dates(table, roles)
    if "time" in roles:
        for part in DATE_PARTS:
            roles.pop(part, None)
        if roles.get("hour") == roles["time"]:
            del roles["hour"]
        for at, name in enumerate(vocabulary.fold_headings(table.headings)):
            if name in ("time", "tid") and at not in roles.values():
                roles.setdefault("hour", at)


def doubt_roles(table: Table, roles: Roles, is_plain: bool, options: ReadOptions) -> None:
    """Take their roles from the columns whose cells do not bear out their headings."""
    cells = table.cells
    if cells.empty:
        raise InputError("it has a header, but no rows of observations")

    def having(*wanted: str) -> list[int]:
        return [roles[role] for role in wanted if role in roles]

    for role in ("station", "station_name"):
        if role in roles and not any(cell.strip() for cell in cells[roles[role]].to_numpy()):
            del roles[role]
    day = having("time", *DATE_PARTS)
    heading = table.headings[roles["station"]] if "station" in roles else ""
    # A column "id" may number the rows, and "code" may be any code.
    is_doubtful = vocabulary.fold(heading) in ("id", "code") and "station" not in options.variables
    if is_plain and is_doubtful:
        labels, days = cells[roles["station"]].nunique(), len(cells[day].drop_duplicates())
        if labels == len(cells) and days > 1:
            del roles["station"]
        elif labels > 1 and days == len(cells):
            raise InputError(
                f"{heading!r} may not name stations, since no two share a day; remove that "
                f"column, or confirm it with {naming('station')}"
            )
    station = having("station") or having("station_name") or having("lon", "lat")
    # In a daily table, a column of hours tells when the observation was made, or the extreme was.
    if "hour" in roles:
        is_clock = np.isnan(dates.parse_times_of_day(cells[roles["hour"]])).mean() < 1 / 2
        is_wanted = is_clock or "hour" in options.variables
        if not is_wanted or cells[station + day + having("element")].duplicated().mean() <= 1 / 3:
            del roles["hour"]
    if "alt" in roles and _keeps_changing(table, roles["alt"], station):
        what = "not used as altitudes, since they keep changing"
        options.log.remark(what, [table.headings[roles.pop("alt")]])


def _keeps_changing(table: Table, at: int, station: list[int]) -> bool:
    """A station seldom moves. An altimeter's setting or a cloud's height changes all the time."""
    if table.cells[at].nunique() <= max([_FEW_MOVES, *table.cells[station[:1]].nunique()]):
        return False
    known = table.cells.loc[matching(table.cells[at], "(?!-99).*[0-9]"), [at, *station]]
    by_station = known.groupby(station or np.zeros(len(known)))[at]
    moves = (by_station.shift() != known[at]).sum() - by_station.ngroups
    return bool(moves > max(len(known) / 10, _FEW_MOVES * by_station.ngroups))


def refuse(table: Table, problem: str, wanted: list[str], advice: str = "") -> NoTemperatures:
    """Make the error that shows the columns, and the option that names the `wanted` ones."""
    if table.lines.header is not None:
        seen = f"{problem} among {listing(filter(None, table.headings), SHOWN_COLUMNS)}; name them"
        choices = {role: repr(_likely_heading(table, role)).replace("'", '"') for role in wanted}
    else:
        row = table.cells.iloc[0] if len(table.cells) else table.headings
        cells = (f"{number}: {cell.strip()}" for number, cell in enumerate(row, start=1))
        shown = listing(cells, SHOWN_COLUMNS)
        seen = f"it has no header line, and its columns begin {shown}; number them"
        dated = [] if table.dated else ["year", "month", "day"]
        roles = [*dated, "tasmin", "tasmax"]
        choices = dict.fromkeys(["time", *roles] if len(table.dated) > 1 else roles, "N")
    in_python = ", ".join(f'"{role}": {choice}' for role, choice in choices.items())
    in_shell = " ".join(f"--variable {role}={choice}" for role, choice in choices.items())
    return NoTemperatures(f"{seen} with variables={{{in_python}}} ({in_shell}){advice}")


def _described_columns(table: Table, free: list[int], preamble: Preamble) -> dict[str, list[int]]:
    """Return the temperatures that only the lines above the table show to be such."""
    found: dict[str, list[int]] = {}
    descriptions = preamble.describe(table.headings)
    for at in free if preamble.lines else []:
        text, (name, unit) = descriptions[at], parse_heading(table.headings[at])
        is_bare = unit is None and vocabulary.fold(name) in vocabulary.BARE_EXTREMES
        if find_unit(text) or "temperature" in vocabulary.kinds_in_prose(text):
            role = vocabulary.statistic_in_prose(text)
        elif is_bare and preamble.common_unit():
            role = vocabulary.BARE_EXTREMES[vocabulary.fold(name)]
        else:
            continue
        if role:
            found.setdefault(role, []).append(at)
    return found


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
        advice = ', or a column of dates as "time"'
        raise refuse(table, "found no date", ["year", "month", "day"], advice)
    if "day" in roles:
        raise refuse(table, "found no month", ["month"], ', or the day of the year as "dayofyear"')
    raise refuse(table, "found years but no days", ["month", "day"], f"; {dates.MONTHLY}")


def _likely_heading(table: Table, role: str) -> str:
    """Return the heading to suggest for a role, or a placeholder."""
    if role == "time" and table.dated:
        return table.headings[table.dated[0]]
    names = [parse_heading(heading).name for heading in table.headings]
    whole = [name for name in names if vocabulary.role_of(f"temperature {name}") == role]
    temperatures = [name for name in names if "temperature" in vocabulary.kinds_in_prose(name)]
    partly = [name for name in temperatures if vocabulary.statistic_in_prose(name) == role]
    return next(iter(whole + partly), "NAME")


def spread_by_headings(table: Table) -> Spread | None:
    """Return the spread that the header shows: of days, of months, or of stations side by side."""
    roles = {heading_role(heading) for heading in table.headings}
    if "year" in roles and "time" not in roles and ("month" in roles) != ("day" in roles):
        role, find = ("day", _find_days) if "month" in roles else ("month", _find_months)
    elif not roles & {"station", "station_name"}:
        role, find = "station_name", _find_stations
    else:
        return None
    if not (groups := find(table)):
        return None
    table.keep((table.cells != "").sum(axis="columns").to_numpy() > 1)  # Others are notes.
    return _gather(table, role, groups)


def is_wide(table: Table, roles: Roles) -> bool:
    """Tell whether the columns of a table without temperatures are stations.

    A station may be called T, Nome or Lat, so such a heading alone does not decide.
    """
    if {"lon", "lat"} <= roles.keys() or table.lines.header is None:
        return False
    if "value" in roles:
        name, unit = parse_heading(table.headings[roles["value"]])
        if unit or len(name) > _LONGEST_CODE:
            return False
    for role in roles.keys() & {"station", "station_name"}:
        cells = table.cells[roles[role]].head(_SAMPLE_ROWS)
        is_number = numbers.is_number_or_missing(cells)
        may_be_values = role == "station_name" or cells[is_number].str.contains("[.,][0-9]").any()
        if not (may_be_values and is_number.sum() > len(cells) / 2 and cells.nunique() > 1):
            return False
    return True


def spread_over_stations(
    table: Table, roles: Roles, style: dates.DateStyle, name: str, log: ReadLog
) -> tuple[Spread, pd.DataFrame]:
    """Return the spread of a wide table of one variable, and the places below its header.

    `roles` has the columns of the dates. It gains the first column of values.
    """
    first_cells = table.cells[0].head(len(STATION_COORDINATES)).str.strip()
    labels = list(takewhile(lambda label: heading_role(label) in STATION_COORDINATES, first_cells))
    place_rows = table.cells.head(len(labels))
    table.keep(np.arange(len(table.cells)) >= len(labels))
    if "hour" in roles:  # It may be a station called Time.
        cells = table.cells[roles["hour"]]
        is_clock = ~np.isnan(dates.parse_times_of_day(cells)) & ~matching(cells, ".*[.,][1-9]")
        if is_clock.sum() <= 0.9 * len(cells):
            del roles["hour"]
    columns = _station_columns(table, roles, style, log)
    stations, unit = _names_and_unit([table.headings[at] for at in columns])
    places = pd.DataFrame(index=stations)
    for label, (line, row) in zip(labels, place_rows[columns].iterrows(), strict=True):
        role = str(heading_role(label))
        places[role] = numbers.parse_place(role, label, row.set_axis([line] * len(row)))
    heading = f"{name} ({unit})" if unit else name
    groups = [(station, {heading: at}) for station, at in zip(stations, columns, strict=True)]
    for at in set(range(len(table.headings))) - {*roles.values()}:
        table.headings[at] = ""
    roles["value"] = columns[0]
    return _gather(table, "station", groups), latest(places)


def _gather(table: Table, role: str, groups: Groups) -> Spread:
    for at in (at for _, group in groups for at in group.values()):
        table.headings[at] = ""
    columns = {}
    for heading in dict.fromkeys(heading for _, group in groups for heading in group):
        spread = [group.get(heading, -1) for _, group in groups]
        first = next(at for at in spread if at >= 0)
        table.headings[first], columns[first] = heading, spread
    return Spread(role, [label for label, _ in groups], columns)


def _find_days(table: Table) -> Groups:
    """Days are headed "1", "D1" or "Tmax_01"."""
    series: dict[str, dict[str, int]] = {}
    for at, heading in enumerate(table.headings):
        if match := _NUMBERED.fullmatch(heading):
            series.setdefault(match[1], {})[match[2]] = at
    whole = {
        "value" if len(start) < 2 or heading_role(start) == "day" else start: days
        for start, days in series.items()
        if list(days) == _DAYS
    }
    return [(day, {name: days[day] for name, days in whole.items()}) for day in _DAYS if whole]


def _find_months(table: Table) -> Groups:
    found = [dates.month_number(heading.lower()) for heading in table.headings]
    months = {f"{number:g}": {"value": at} for at, number in enumerate(found) if number > 0}
    return list(months.items()) if list(months) == _MONTHS else []


def _find_stations(table: Table) -> Groups:
    """The labels above the header are of stations if each stands over a temperature."""
    groups: dict[str, dict[str, int]] = {}
    for at, label in enumerate(table.groups):
        if label:
            groups.setdefault(label, {}).setdefault(table.headings[at], at)
    is_of_stations = all(
        vocabulary.is_of_air(label) and {*map(heading_role, headings)} & {*TEMPERATURES, "value"}
        for label, headings in groups.items()
    )
    return list(groups.items()) if is_of_stations else []


def _station_columns(table: Table, roles: Roles, style: dates.DateStyle, log: ReadLog) -> list[int]:
    def is_unused(at: int, heading: str) -> bool:
        if not heading:  # pandas and R write row numbers under an empty first heading.
            return at == 0 or not table.cells[at].str.strip().any()
        if (part := str(heading_role(heading))) not in (*DATE_PARTS, "hour", "minute"):
            return False
        # A column "Mo" beside the dates may repeat their months, or be a station.
        stamps = pd.DatetimeIndex(dates.parse_days(table.cells, roles, style))
        names = {"day_of_year", part} - {"dayofyear"}
        values = numbers.parse_numbers(table.cells[at], heading)
        return any(np.array_equal(values, getattr(stamps, name)) for name in names)

    others = [at for at in range(len(table.headings)) if at not in roles.values()]
    is_prose = dict(zip(others, numbers.holds_prose(table.cells[others].to_numpy()), strict=True))
    columns = [at for at in others if not is_prose[at] and not is_unused(at, table.headings[at])]
    log.warn("columns of text skipped", [table.headings[at] for at in others if is_prose[at]])
    return columns


def _names_and_unit(headings: Row) -> tuple[Row, str | None]:
    if not headings or not all(headings):
        raise InputError("it needs a column of values under each station's identifier")
    parsed = [parse_heading(heading) for heading in headings]
    scales = {parse_scale(heading.unit) for heading in parsed}
    if len(scales) == 1 and None not in scales:
        return [heading.name for heading in parsed], parsed[0].unit
    if None not in scales and all(len(heading.unit or "") > 1 for heading in parsed):
        raise InputError("its columns have different units; convert them to one")
    return headings, None  # "Bonn (F)" and "site_C" are then names, not units.
