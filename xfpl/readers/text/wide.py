"""Tables that spread one variable over many columns: of stations, of days or of months."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import vocabulary
from xfpl.readers.headings import DATE_PARTS, heading_role, parse_heading
from xfpl.readers.records import Records
from xfpl.readers.stations import latest
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text import columns, dates, rows
from xfpl.readers.text.columns import Roles
from xfpl.readers.text.numbers import holds_prose, is_number_or_missing, parse_numbers
from xfpl.readers.text.split import Row, Table
from xfpl.readers.text.station_tables import parse_place
from xfpl.readers.text.values import Context, Variable

_NUMBERED = re.compile(r"(.*?)[ _.-]?0*([1-9][0-9]?)")
_DAYS, _MONTHS = [str(day) for day in range(1, 32)], [str(month) for month in range(1, 13)]
_SAMPLE_ROWS = 1000
_LONGEST_CODE = 3  # Of a station, such as an airport's.
# The attribute of a DatetimeIndex that a column with each role would repeat.
_TIME_FIELDS = {part: part for part in (*DATE_PARTS, "hour", "minute")} | {
    "dayofyear": "day_of_year"
}


def is_wide(table: Table, roles: Roles) -> bool:
    """Tell whether the columns of a table without temperatures are stations.

    A station may be called T, Nome or Lat, so such a heading alone does not decide.
    """
    if {"lon", "lat"} <= roles.keys() or not table.has_header:
        return False
    if "value" in roles:
        name, unit = parse_heading(table.headings[roles["value"]])
        if unit or len(name) > _LONGEST_CODE:
            return False
    for role in roles.keys() & {"station", "station_name"}:
        cells = table.cells[roles[role]].head(_SAMPLE_ROWS)
        is_number = is_number_or_missing(cells)
        may_be_values = role == "station_name" or cells[is_number].str.contains("[.,][0-9]").any()
        if not (may_be_values and is_number.sum() > len(cells) / 2 and cells.nunique() > 1):
            return False
    return True


def read_wide(table: Table, roles: Roles, name: str, context: Context) -> Records:
    """Read a table of one variable, with a row for each day and a column for each station."""
    options = context.options
    timing = {role: at for role, at in roles.items() if role in ("time", *_TIME_FIELDS)}
    columns.choose_dates(table, timing, options)
    if "hour" in timing and not _holds_hours(table.cells[timing["hour"]]):
        del timing["hour"]
    timing.pop("minute", None)
    rows.trim(table, timing, [len(table.headings) - 1], context.source, options)
    place_rows = _take_place_rows(table)
    wanted = _station_columns(table, timing, context)
    variables = [Variable(at) for at in wanted]
    times = rows.read_days(
        table, timing, context.provider, options, lambda: context.find_valueless(table, variables)
    )
    times = rows.add_hours(
        table, timing, times, np.zeros(len(times), int), context.provider, options
    )
    wanted = [at for at in wanted if not _repeats_time(table, at, times)]
    names, unit = _names_and_unit([table.headings[at] for at in wanted])
    places = {
        str(heading_role(label)): parse_place(
            str(heading_role(label)), label, _as_column(row[wanted])
        )
        for label, row in place_rows
    }
    stations = pd.Categorical(names)[np.tile(np.arange(len(wanted)), len(times))]
    records = Records(stations, times.repeat(len(wanted)), latest(pd.DataFrame(places, names)))
    cells = _as_column(table.cells[wanted])
    if name in TEMPERATURES:
        stored = context.parse(cells, name)
        records.add(
            name, stored, options.scale(unit or context.implied_unit(stored), name), options
        )
    else:
        context.add_kept(records, name, cells, unit)
    records.check_steps(options)
    options.log.read(context.source, "a wide table")
    return records


def make_long(table: Table) -> Table:
    """Give each day and station its own row, where columns stand for days, months or stations."""
    roles = [heading_role(heading) for heading in table.headings]
    if "year" in roles and "time" not in roles and ("month" in roles) != ("day" in roles):
        role, found = (
            ("day", _find_days(table)) if "month" in roles else ("month", _find_months(table))
        )
        return _stack(table, role, found) if found else table
    groups: dict[str, dict[str, int]] = {}
    for at, group in enumerate(table.groups):
        if group:
            groups.setdefault(group, {}).setdefault(table.headings[at], at)
    is_of_stations = not {"station", "station_name"} & set(roles) and all(
        vocabulary.is_of_air(group) and {*map(heading_role, headings)} & {*TEMPERATURES, "value"}
        for group, headings in groups.items()
    )
    return _stack(table, "name", groups) if groups and is_of_stations else table


def _find_days(table: Table) -> dict[str, dict[str, int]]:
    """Return the columns of each day, under headings such as "1", "D1" or "Tmax_01"."""
    series: dict[str, dict[str, int]] = {}
    for at, heading in enumerate(table.headings):
        if match := _NUMBERED.fullmatch(heading):
            series.setdefault(match[1], {})[match[2]] = at
    whole = {
        "value" if len(start) < 2 or heading_role(start) == "day" else start: days
        for start, days in series.items()
        if list(days) == _DAYS
    }
    return (
        {day: {name: days[day] for name, days in whole.items()} for day in _DAYS} if whole else {}
    )


def _find_months(table: Table) -> dict[str, dict[str, int]]:
    numbers = [dates.month_number(heading.lower()) for heading in table.headings]
    months = {f"{number:g}": {"value": at} for at, number in enumerate(numbers) if number > 0}
    return months if list(months) == _MONTHS else {}


def _stack(table: Table, label: str, groups: dict[str, dict[str, int]]) -> Table:
    """Put groups of columns below each other, with their labels in a new last column."""
    table.keep((table.cells != "").sum(axis="columns").to_numpy() > 1)  # Notes below the table.
    # The row of a short month may end with its last day.
    shortest = min(groups["29"].values()) if label == "day" else len(table.headings)
    table.check_widths(table.widths.between(shortest, len(table.headings)))
    names = list(dict.fromkeys(name for group in groups.values() for name in group))
    grouped = {at for group in groups.values() for at in group.values()}
    shared = [
        at
        for at in range(len(table.headings))
        if at not in grouped and not any(table.groups[at : at + 1])
    ]
    parts = []
    for name, group in groups.items():
        part = table.cells.reindex(
            columns=[*shared, *(group.get(one, -1) for one in names)], fill_value=""
        )
        parts.append(part.set_axis(range(part.shape[1]), axis="columns").assign(label=name))
    headings = [*(table.headings[at] for at in shared), *names, label]
    cells = pd.concat(parts).set_axis(range(len(headings)), axis="columns").astype(object)
    dated = [shared.index(at) for at in table.dated if at in shared]
    widths = pd.Series(len(headings), cells.index)
    return replace(
        table,
        headings=headings,
        cells=cells,
        widths=widths,
        dated=dated,
        ends_midline=False,
        groups=[],
    )


def _as_column(cells: pd.DataFrame | pd.Series) -> pd.Series:
    """Return cells row by row, each with its line."""
    lines = cells.index.repeat(cells.shape[1]) if cells.ndim > 1 else [cells.name] * len(cells)
    return pd.Series(cells.to_numpy().ravel(), lines, object)


def _holds_hours(cells: pd.Series) -> bool:
    is_clock = ~np.isnan(dates.parse_times_of_day(cells)) & ~cells.str.contains(
        "[.,][1-9]"
    ).to_numpy(bool)
    return bool(is_clock.mean() > 0.9)


def _repeats_time(table: Table, at: int, times: dates.Dates) -> bool:
    """Tell whether a column beside the dates gives a part of them, and is no station called Mo."""
    field = _TIME_FIELDS.get(heading_role(table.headings[at]) or "")
    if field is None:
        return False
    numbers = parse_numbers(table.cells[at], table.headings[at])
    stamps = pd.DatetimeIndex(times)
    return any(np.array_equal(numbers, getattr(stamps, name)) for name in (field, "day_of_year"))


def _station_columns(table: Table, timing: Roles, context: Context) -> list[int]:
    # pandas and R write row numbers under an empty first heading.
    wanted = [
        at for at, name in enumerate(table.headings) if at not in timing.values() and (name or at)
    ]
    wanted = [at for at in wanted if table.headings[at] or table.cells[at].str.strip().any()]
    prose = dict(zip(wanted, holds_prose(table.cells[wanted].to_numpy()), strict=True))
    skipped = [table.headings[at] for at in wanted if prose[at]]
    context.options.log.warn("columns of text skipped", skipped)
    return [at for at in wanted if not prose[at]]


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


def _take_place_rows(table: Table) -> list[tuple[str, pd.Series]]:
    """Remove the rows of coordinates and names below the header, and return them with labels."""
    first_cells = table.cells[0].head(len(STATION_COORDINATES)).str.strip()
    labels = list(takewhile(lambda label: heading_role(label) in STATION_COORDINATES, first_cells))
    taken = [(label, table.cells.iloc[at]) for at, label in enumerate(labels)]
    table.keep(np.arange(len(table.cells)) >= len(labels))
    if table.cells.empty:
        raise InputError("it has a header, but no rows of observations")
    return taken
