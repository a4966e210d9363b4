"""Which rows of a text are daily observations, and the day of each."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice, takewhile

import numpy as np
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.readers.options import Request
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text import dates
from xfpl.readers.text.headings import column_roles, columns_by_role, place_role
from xfpl.readers.text.split import CERTAIN, Row, Table, distinct, find_table, matching

DATE_ROLES = ("time", "year", "month", "day", "doy")

_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}|[0-9]{4}-[0-9]{2}$")
_DIGIT = re.compile("[0-9]")
_MEASURED = re.compile(r"(?!-99)-?[0-9]+[.,]?[0-9]*")
_MOST_FOOTER_LINES = 20
# A title such as "Temperature data" can stand above a line with digits, but hardly above three.
_PROVING_ROWS = 3


def find_dated_table(text: str, request: Request) -> Table | None:
    """The table whose header names a date column with dates below, after any titles."""

    def score(headings: Row, below: Iterator[Row], separator: str) -> int:
        if not any(headings[1:]) or any(map(_DATE.match, headings)):
            return 0
        roles = {role: at[0] for role, at in columns_by_role(headings, request).items()}
        key = _date_column(roles)
        if key is None and headings[0]:
            return 0

        def is_dated(row: Row) -> bool:
            if key is None:  # pandas leaves the heading of an unnamed index empty.
                return len(row) > 1 and bool(_DATE.match(row[0]))
            if separator == " " and len(row) != len(headings):
                return False
            return len(row) > max(key, 1) and bool(_DIGIT.search(row[key]))

        body = dropwhile(lambda row: _is_units_row(row) or (row and place_role(row[0])), below)
        proofs = len(list(takewhile(is_dated, islice(body, _PROVING_ROWS))))
        if proofs == _PROVING_ROWS:  # Any prose splits at spaces, so the search goes on.
            return CERTAIN - (separator == " ")
        # Such a header counts even above a damaged row, so that the error names that row.
        is_named = key is not None and bool(roles.keys() & {*TEMPERATURES, "value"})
        return proofs + _PROVING_ROWS * (is_named and (proofs > 0 or separator != " "))

    return find_table(text, score)


def trim(table: Table, source: str, request: Request) -> dict[str, int]:
    """Leave only whole rows of observations, and return the column with each role."""
    if len(table.cells) and _is_units_row(units := list(table.cells.iloc[0].str.strip())):
        table.headings = [
            f"{heading} ({unit.strip('()[]')})" if parse_scale(unit.strip("()[]")) else heading
            for heading, unit in zip(table.headings, units, strict=True)
        ]
        table.keep(table.cells.index != table.cells.index[0])
    roles = column_roles(table.headings, request)
    if "time" not in roles and "year" not in roles:
        roles["time"] = roles.get("day", 0)
    _drop_footer(table, _date_column(roles) or 0, source, request)
    if table.cells.empty:
        raise InputError("it has a header, but no rows of observations")
    table.check_widths()
    _check_last_cell(table, roles)
    return roles


def row_times(table: Table, roles: dict[str, int], order: str | None) -> NDArray[np.datetime64]:
    columns = {role: table.cells[roles[role]] for role in DATE_ROLES if role in roles}
    if "time" in columns:
        return dates.parse_dates(columns["time"], order, table.epoch)
    if {"month", "day"} <= columns.keys():
        return dates.parse_date_parts(columns["year"], columns["month"], columns["day"])
    if "doy" in columns:
        return dates.parse_date_parts(columns["year"], None, columns["doy"])
    raise InputError(f"it has years but no month and day; {dates.MONTHLY}")


def _check_last_cell(table: Table, roles: dict[str, int]) -> None:
    """A download that stopped in mid-cell leaves it shorter than all the others."""
    if not table.ends_midline:
        return
    at = len(table.headings) - 1
    last = table.cells[at].iloc[-1].strip()
    others = distinct(table.cells[at].iloc[:-1])[1].tolist()
    if at == roles.get("station", roles.get("station_name")):
        cut = last not in others and any(text.startswith(last) for text in others)
    elif at == roles.get("time"):
        cut = bool(re.fullmatch(r"[0-9]{4}\D[0-9]{2}\D[0-3]", last)) and set(map(len, others)) == {
            10
        }
    else:
        others = others or [text for text in table.cells.iloc[0, :-1] if _decimals(text)]
        decimals = {_decimals(text) for text in others if _MEASURED.fullmatch(text)}
        cut = len(decimals) == 1 and _decimals(last) < min(decimals)
        cut = cut and bool(_MEASURED.fullmatch(last))
    if cut:
        raise InputError(
            f"line {table.cells.index[-1]} seems cut short at {last!r}; fetch the file again, or "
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
    dated = matching(tail[key], "[-.,]?[0-9]") | (matching(tail[key], ".*[0-9]") & ~sparse)
    if dated.any() and not dated[-1]:
        last = tail.index[dated][-1]
        table.keep(table.cells.index <= last)
        if (filled[tail.index > last] > 1).any():
            request.log.remark("rows without a date skipped at the end of", [source])
