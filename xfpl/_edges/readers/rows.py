"""Which rows of a text are daily observations, and the day of each."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from xfpl._edges.readers import dates
from xfpl._edges.readers.cells import Row, Table, distinct, find_table, matching
from xfpl._edges.readers.headings import column_roles, columns_by_role
from xfpl._edges.readers.request import Request
from xfpl._edges.readers.scales import parse_scale
from xfpl._errors import InputError

DATE_ROLES = ("time", "year", "month", "day", "doy")

_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}|[0-9]{4}-[0-9]{2}$")
_DIGIT = re.compile("[0-9]")
_MOST_FOOTER_LINES = 20


def find_dated_table(text: str, request: Request) -> Table | None:
    """The table whose header names a date column with a date below, after any titles."""

    def is_header(headings: Row, below: Iterator[Row]) -> bool:
        if not any(headings[1:]) or any(map(_DATE.match, headings)):
            return False
        roles = {role: at[0] for role, at in columns_by_role(headings, request).items()}
        key = _date_column(roles)
        if key is None and headings[0]:
            return False
        row = next(below, [])
        row = next(below, []) if _is_units_row(row) else row
        if key is None:  # pandas leaves the heading of an unnamed index empty.
            return len(row) > 1 and bool(_DATE.match(row[0]))
        return len(row) > max(key, 1) and bool(_DIGIT.search(row[key]))

    return find_table(text, is_header)


def trim(table: Table, source: str, request: Request) -> dict[str, int]:
    """Leave only whole rows of observations, and return the column with each role."""
    if len(table.cells) and _is_units_row(units := list(table.cells.iloc[0].str.strip())):
        table.headings = [
            f"{heading} ({unit.strip('()[]')})" if parse_scale(unit.strip("()[]")) else heading
            for heading, unit in zip(table.headings, units, strict=True)
        ]
        table.keep(table.cells.index != table.cells.index[0])
    roles = column_roles(table.headings, request)
    key = _date_column(roles) or 0
    if "year" not in roles:
        roles["time"] = key
    _drop_footer(table, key, source, request)
    if table.cells.empty:
        raise InputError("it has a header, but no rows of observations")
    table.check_widths()
    return roles


def row_times(table: Table, roles: dict[str, int], order: str | None) -> NDArray[np.datetime64]:
    columns = {role: table.cells[roles[role]] for role in DATE_ROLES if role in roles}
    if "time" in columns:
        return dates.parse_dates(columns["time"], order)
    if {"month", "day"} <= columns.keys():
        return dates.parse_date_parts(columns["year"], columns["month"], columns["day"])
    if "doy" in columns:
        return dates.parse_date_parts(columns["year"], None, columns["doy"])
    raise InputError(f"it has years but no month and day; {dates.MONTHLY}")


def check_last_value(table: Table) -> None:
    """A download that stopped in mid-number leaves it with fewer decimals than all the others."""
    column = table.cells.iloc[:, -1]
    last = column.iloc[-1].strip()
    if not table.ends_midline or not re.fullmatch(r"(?!-99)-?[0-9]+[.,]?[0-9]*", last):
        return
    _, others = distinct(column.iloc[:-1])
    decimals = {_decimals(text) for text in others if re.fullmatch(r"(?!-99)-?[0-9.,]+", text)}
    if len(decimals) == 1 and _decimals(last) < decimals.pop():
        raise InputError(
            f"line {column.index[-1]} seems cut short at {last!r}; fetch the file again, or "
            "end the line if it is whole"
        )


def _decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])


def _date_column(roles: dict[str, int]) -> int | None:
    return next((roles[role] for role in ("time", "year", "day") if role in roles), None)


def _is_units_row(row: Row) -> bool:
    has_unit = any(parse_scale(cell.strip("()[]")) for cell in row)
    return has_unit and not any(_DIGIT.search(cell) for cell in row if not parse_scale(cell))


def _drop_footer(table: Table, key: int, source: str, request: Request) -> None:
    """Drop the closing notes and totals: rows with no date, as opposed to a damaged one."""
    tail = table.cells.tail(_MOST_FOOTER_LINES)
    filled = (tail != "").sum(axis="columns")
    sparse = ((table.widths[tail.index] < len(table.headings)) | (filled < 2)).to_numpy()
    dated = matching(tail[key], "[0-9]") | (matching(tail[key], ".*[0-9]") & ~sparse)
    if dated.any() and not dated[-1]:
        last = tail.index[dated][-1]
        table.keep(table.cells.index <= last)
        table.ends_midline = False
        if (filled[tail.index > last] > 1).any():
            request.log.remark("rows without a date skipped at the end of", [source])
