"""Which rows of a table are observations, and the time of each."""

import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.errors import InputError
from xfpl.readers.headings import fold_headings
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.providers.facts import Provider
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text import dates
from xfpl.readers.text.numbers import holds_prose, parse_numbers
from xfpl.readers.text.split import Table, distinct, matching, reject

_MEASURED = re.compile(r"(?!-99)-?[0-9]+[.,]?[0-9]*")
_MOST_FOOTER_LINES = 20
# So many short rows are a habit of the program that wrote them, and fewer are damage.
_HABITUAL_ROWS = 3
_LOCAL_TIME = re.compile(
    r"(?i)local|lokal|paikallinen|normaltid|местное|(gmt|utc) ?[-+]0?[1-9]"
    r"|(?<![a-z])(lst|[a-z]{1,2}[sd]t|cet|mez)(?![a-z])"
)


def trim(
    table: Table, roles: dict[str, int], used: Collection[int], source: str, options: ReadOptions
) -> None:
    """Leave only whole rows of observations. `used` are the columns that will be read."""
    _drop_footer(table, roles, source, options)
    if table.cells.empty:
        raise InputError("it has a header, but no rows of observations")
    table.check_widths(_find_ragged_rows(table, max(used), source, options))
    _check_last_cell(table, roles)


def keep_wanted(table: Table, provider: Provider, options: ReadOptions) -> None:
    """Drop the rows that a provider has replaced by others."""
    for heading, pattern in provider.wanted_rows.items():
        if heading in (names := fold_headings(table.headings)):
            wanted = matching(table.cells[names.index(heading)], pattern)
            options.log.count("rows dropped since they were corrected later", np.sum(~wanted))
            table.keep(wanted)


def read_days(
    table: Table,
    roles: dict[str, int],
    provider: Provider,
    options: ReadOptions,
    find_valueless: Callable[[], NDArray[np.bool_]],
) -> dates.Dates:
    """Return each row's date, with its time if that is in the same cell.

    Some files give every month 31 days, or every year a 29 February. If a date is wrong, the rows
    without values are therefore dropped from the table, and only the others must be right.
    """
    try:
        return _parse_days(table, roles, provider, options)
    except InputError:
        valueless = find_valueless()
        if valueless.all() or not valueless.any():
            raise
    table.keep(~valueless)
    options.log.count("rows without values dropped, since some have no valid date", valueless.sum())
    return _parse_days(table, roles, provider, options)


def add_hours(
    table: Table,
    roles: dict[str, int],
    times: dates.Dates,
    series: NDArray[np.integer],
    provider: Provider,
    options: ReadOptions,
) -> dates.Dates:
    """Add the time of day from its own column, if it tells the rows of a series apart.

    In a daily table, such a column gives the hour of the observation or of an extreme.
    """
    if (
        "hour" in roles
        and pd.DataFrame({"series": series, "time": times}).duplicated().mean() > 1 / 3
    ):
        column = table.cells[roles["hour"]]
        minutes = dates.parse_times_of_day(column)
        if "minute" in roles:
            minutes = minutes + parse_numbers(table.cells[roles["minute"]], "the minutes")
        wrong = ~((minutes >= 0) & (minutes <= 24 * 60))
        if "hour" in options.variables or wrong.mean() < 1 / 2:
            reject(column, wrong, f"is not a time of day; correct it, or {naming('hour')}")
            times = dates.add_minutes(times.astype("datetime64[D]").astype(times.dtype), minutes)
    if options.day_starts == "solar":
        _check_utc(table, roles, times[series == series[0]], provider)
    return times


def _check_utc(table: Table, roles: dict[str, int], times: dates.Dates, provider: Provider) -> None:
    clocks = " ".join(table.headings[roles[role]] for role in ("time", "hour") if role in roles)
    is_said_above = provider.local_time and re.search(provider.local_time, table.preamble)
    is_local = is_said_above or _LOCAL_TIME.search(clocks)
    if is_local and calendar.is_sub_daily(pd.DatetimeIndex(times)):
        raise InputError(
            f'day_starts="solar" needs times in UTC, but {clocks!r} is local time; use day_starts=0'
        )


def _parse_days(
    table: Table, roles: dict[str, int], provider: Provider, options: ReadOptions
) -> dates.Dates:
    cells = table.cells
    if "time" in roles:
        column, heading = cells[roles["time"]], table.headings[roles["time"]]
        stated = options.date_order or dates.order_in_heading(heading)
        order = provider.date_order or stated
        if stated and dates.has_short_years(column):
            options.log.warn("years of two digits, taken to be 1940 to 2039", [heading])
            column = dates.add_centuries(column)
        times = dates.parse_dates(column, order, table.epoch)
        if options.day_starts == "solar" and calendar.is_sub_daily(pd.DatetimeIndex(times)):
            return dates.parse_dates(column, order, table.epoch, in_utc=True)
        return times
    if {"month", "day"} <= roles.keys():
        return dates.parse_date_parts(*(cells[roles[part]] for part in ("year", "month", "day")))
    return dates.parse_date_parts(cells[roles["year"]], None, cells[roles["dayofyear"]])


def _find_ragged_rows(
    table: Table, last_used: int, source: str, options: ReadOptions
) -> NDArray[np.bool_]:
    """Return the rows that end early or late, but only after the last column that is used."""
    widths, width = table.widths.to_numpy(), len(table.headings)
    ragged = (widths != width) & (widths > last_used)
    ragged[-1] &= not table.ends_midline or widths[-1] in widths[:-1]
    if table.is_spaced or not ragged.any():
        return np.zeros(len(widths), bool)
    # An empty column parts the table from notes in its margin.
    margin = next((at for at in range(last_used + 1, width) if not table.headings[at]), None)
    if margin is not None and not table.cells[margin].str.strip().any():
        return ragged & (widths >= margin)
    ragged &= widths < width
    left_out = table.cells.iloc[:, widths[ragged].min(initial=width) :]
    is_empty = not left_out.to_numpy().any()
    if (
        ragged.sum() < min(_HABITUAL_ROWS, len(widths))
        and not holds_prose(left_out.to_numpy()).all()
    ):
        return np.zeros(len(widths), bool)
    if not is_empty and not holds_prose(left_out.to_numpy()).all():
        lines = f"{source} from line {table.cells.index[ragged][0]}"
        options.log.warn("rows with too few cells, which are taken to lack the last ones", [lines])
    return ragged


def _check_last_cell(table: Table, roles: dict[str, int]) -> None:
    """A download that stopped in mid-cell leaves it shorter than all the others."""
    if not table.ends_midline or table.widths.iloc[-1] != len(table.headings):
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


def _drop_footer(table: Table, roles: dict[str, int], source: str, options: ReadOptions) -> None:
    """Drop the closing notes and totals: rows with no date, as opposed to a damaged one."""
    if table.cells.empty:
        return
    tail = table.cells.tail(_MOST_FOOTER_LINES)
    cells, stamps = tail.to_numpy(), tail[roles.get("time", roles.get("year"))]
    is_short = table.widths.to_numpy()[-len(tail) :] < len(table.headings)
    is_sparse = is_short | ((cells != "").sum(axis=1) < 2)
    dated = np.array(
        [
            bool(re.match(r"\s*[-.,]?[0-9]" if sparse else r"(?s).*[0-9]", stamp))
            or dates.looks_like_date(stamp)
            for stamp, sparse in zip(stamps, is_sparse, strict=True)
        ]
    )
    if not dated.any() or dated[-1]:
        return
    notes = len(tail) - 1 - np.flatnonzero(dated)[-1]
    values = cells[-notes:, [roles[role] for role in (*TEMPERATURES, "value") if role in roles]]
    if any(_MEASURED.fullmatch(cell.strip()) for cell in values.ravel()):
        lines = f"{source} from line {tail.index[-notes]}"
        options.log.warn("rows with values but no date skipped", [lines])
    elif ((cells[-notes:] != "").sum(axis=1) > 1).any():
        options.log.remark("rows without a date skipped at the end of", [source])
    table.keep(np.arange(len(table.cells)) < len(table.cells) - notes)
