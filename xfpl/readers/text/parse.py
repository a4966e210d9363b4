"""The layout of a table, and how its cells become rows of observations. Nothing is guessed here.

A cell that does not fit the layout is an error, which gives its line.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats
from xfpl.core.units import CELSIUS
from xfpl.core.variables import EXTREMES
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.records import Records, tell_apart, warn_of_scattered
from xfpl.readers.stations import latest, look_up
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, parse_scale, to_degrees
from xfpl.readers.text import dates, numbers
from xfpl.readers.text.split import Table, TableLines, distinct, matching, reject
from xfpl.readers.vocabulary import station_of_file

_HOURS_A_DAY = 24


class ValueColumn(NamedTuple):
    """Where the values of a variable are, and how they are stored."""

    at: int
    label: str  # Its heading or element, for messages.
    elements: Sequence[str] = ()  # If variables share the column, the names of this one's rows.
    unit: str | None = None
    is_unit_implied: bool = False  # By the provider or the lines above, and not by its heading.
    unit_column: int | None = None  # If each row gives its own unit.
    flag_column: int | None = None


class Spread(NamedTuple):
    """Groups of columns that stand side by side, with a group for each station, day or month."""

    role: str  # That of the labels.
    labels: Sequence[str]
    # For the first column of each variable, its column in each group; -1 where a group has none.
    columns: Mapping[int, Sequence[int]]


@dataclass(frozen=True)
class TableLayout:
    """How to read one table. Columns count from 0."""

    form: str  # What `history` calls it.
    lines: TableLines
    row_widths: range  # How many cells a whole row may have.
    spread: Spread | None
    roles: Mapping[str, int]  # The columns that say when and where, and which variable.
    date_style: dates.DateStyle
    local_clock: str | None  # The heading of the times, if solar days need UTC and they are not.

    variables: Mapping[str, ValueColumn]  # Temperatures by role, and kept variables by name.
    readings: ValueColumn | None  # Headed only "temperature", which is of use in sub-daily rows.
    missing_numbers: Sequence[float]
    missing_words: Sequence[str]
    cell_pattern: str | None  # If a value and its flag share a cell.
    bad_flag: str

    places: pd.DataFrame  # The stations that the lines around the header list.
    site: Mapping[str, Any]  # What those lines say of the only station.
    site_file: str  # The name of the file, as far as it may name that station.

    reasons: Mapping[str, tuple[str, str]]  # For each part: what it is, in words, and why.


def parse(table: Table, layout: TableLayout, options: ReadOptions) -> list[Records]:
    """Return the rows of a table, which is used up. Whole days and parts of days are apart."""
    table.check_widths(layout.row_widths)
    _check_last_cell(table, layout.roles)
    if layout.spread:
        _stack(table, layout.spread)
        roles = {**layout.roles, layout.spread.role: len(table.headings) - 1}
        layout = replace(layout, roles=roles)
    if elements := [name for column in layout.variables.values() for name in column.elements]:
        table.keep(_rows_of(table.cells[layout.roles["element"]], elements))
    if "period" in layout.roles:
        return _parse_periods(table, layout, options)
    records = _RowParser(table, layout, options).parse()
    return [records] if records.columns else []


def _check_last_cell(table: Table, roles: Mapping[str, int]) -> None:
    """A download that stopped in mid-cell leaves it shorter than all the others."""
    if not table.ends_midline or table.widths.iloc[-1] != len(table.headings):
        return
    at = len(table.headings) - 1
    last = table.cells[at].iloc[-1].strip()
    others = distinct(table.cells[at].iloc[:-1])[1].tolist()
    if at == roles.get("station", roles.get("station_name")):
        is_cut = last not in others and any(text.startswith(last) for text in others)
    elif at == roles.get("time"):
        has_half_a_day = re.fullmatch(r"[0-9]{4}\D[0-9]{2}\D[0-3]", last)
        is_cut = bool(has_half_a_day) and set(map(len, others)) == {len(last) + 1}
    else:
        others = others or [text for text in table.cells.iloc[0, :-1] if _decimals(text)]
        usual = {_decimals(text) for text in others if numbers.MEASURED.fullmatch(text)}
        is_shorter = len(usual) == 1 and _decimals(last) < min(usual)
        is_cut = is_shorter and bool(numbers.MEASURED.fullmatch(last))
    if is_cut:
        raise InputError(
            f"line {table.cells.index[-1]} seems cut short at {last!r}; fetch the file again, or "
            "end the line if it is whole"
        )


def _decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])


def _stack(table: Table, spread: Spread) -> None:
    """Give each group of columns a row of its own, with its label in a new last column."""
    rows, groups = len(table.cells), len(spread.labels)
    lines = table.cells.index.repeat(groups)
    in_groups = {at for columns in spread.columns.values() for at in columns}
    stacked = {len(table.headings): pd.Categorical(spread.labels)[np.tile(range(groups), rows)]}
    for at in set(table.cells) - in_groups:  # As categories, which are quick to parse.
        stacked[at] = pd.Categorical(table.cells[at]).repeat(groups)
    for at, columns in spread.columns.items():
        cells = table.cells.reindex(columns=columns, fill_value="").to_numpy().ravel()
        stacked[at] = pd.Series(cells, lines, object)
    table.cells = pd.DataFrame(stacked, lines, copy=False)
    table.widths = pd.Series(0, lines, np.int8)  # They have been checked.
    table.headings = [*table.headings, spread.role]


def _rows_of(column: pd.Series, elements: Sequence[str]) -> NDArray[np.bool_]:
    codes, names = distinct(column)
    return names.isin(elements).to_numpy()[codes]


def _parse_periods(table: Table, layout: TableLayout, options: ReadOptions) -> list[Records]:
    """Parse rows that say how many hours their extremes cover, up to their time."""

    def parse_some(rows: NDArray[np.bool_]) -> list[Records]:
        part = replace(table)
        part.keep(rows)
        return [_RowParser(part, layout, options).parse()] if rows.any() else []

    at = layout.roles["period"]
    hours = numbers.parse_numbers(table.cells[at], table.headings[at])
    found = parse_some(hours == _HOURS_A_DAY)
    if options.day_starts is not None:
        for whole in found:  # Days are then dated by when they start.
            whole.times = whole.times - np.timedelta64(1, "D")
        found += [parts for parts in parse_some(hours < _HOURS_A_DAY) if parts.is_sub_daily]
    lengths = listing(f"{length:g}" for length in np.unique(hours[hours != _HOURS_A_DAY]))
    advice = "if they fill the day, say when it starts with day_starts= (--day-starts)"
    if not found:
        problem = f"every row covers {lengths} hours, so its extremes are not a day's"
        raise InputError(f"{problem}; {advice}")
    if sum(len(records.times) for records in found) < len(hours):
        options.log.warn(f"rows that cover {lengths} hours are dropped; {advice}", [table.name])
    return found


class _RowParser:
    """Parses a table that has one station and one time on each row."""

    def __init__(self, table: Table, layout: TableLayout, options: ReadOptions) -> None:
        self.table, self.roles, self.layout, self.options = table, layout.roles, layout, options

    def parse(self) -> Records:
        layout, options = self.layout, self.options
        records = self._locate(self._add_hours(self._days()))
        if "time" in self.roles:
            records.zones = dates.parse_zones(self.table.cells[self.roles["time"]])
        if layout.local_clock and records.zones is None and records.has_sub_daily_times():
            raise InputError(
                f'day_starts="solar" needs times in UTC, but {layout.local_clock!r} is local time; '
                "use day_starts=0"
            )
        variables = dict(layout.variables)
        if layout.readings and records.has_sub_daily_times():
            variables["tas"] = layout.readings
        for name, column in variables.items():
            try:
                self._add_variable(records, name, column)
            except InputError as error:
                is_spare = name == "tas" and name not in options.variables
                if not (is_spare and set(EXTREMES) <= set(records.columns)):
                    raise
                cause = f"{self.table.name} ({error})"
                options.log.warn("the mean temperature is left out", [cause])
        if records.columns:
            records.check_steps(options)
            options.log.read(self.table.name, layout.form)
        return records

    def _days(self) -> dates.Dates:
        """Return each row's date, with its time if that is in the same cell.

        Some files give every month 31 days, or every year a 29 February. If a date is wrong, the
        rows without values are therefore dropped, and only the others must be right.
        """
        try:
            return dates.parse_days(self.table.cells, self.roles, self.layout.date_style)
        except InputError:
            is_valueless = np.ones(len(self.table.cells), bool)
            for column in self.layout.variables.values():
                cells, _ = self._cells(column)
                is_number = numbers.is_number_or_missing(cells)
                stored = self._numbers(cells.where(is_number, ""), column.label)
                is_valueless &= is_number & np.isnan(to_degrees(stored, Scale(CELSIUS), "tas"))
            if is_valueless.all() or not is_valueless.any():
                raise
        self.table.keep(~is_valueless)
        what = "rows without values dropped, since some have no valid date"
        self.options.log.count(what, is_valueless.sum())
        return dates.parse_days(self.table.cells, self.roles, self.layout.date_style)

    def _add_hours(self, days: dates.Dates) -> dates.Dates:
        if "hour" not in self.roles:
            return days
        column = self.table.cells[self.roles["hour"]]
        minutes = dates.parse_times_of_day(column)
        if "minute" in self.roles:
            minutes += numbers.parse_numbers(self.table.cells[self.roles["minute"]], "the minutes")
        wrong = ~((minutes >= 0) & (minutes <= _HOURS_A_DAY * 60))
        reject(column, wrong, f"is not a time of day; correct it, or {naming('hour')}")
        return dates.add_minutes(days.astype("datetime64[D]").astype(days.dtype), minutes)

    def _locate(self, times: dates.Dates) -> Records:
        """Return rows with their times, stations and places, and no variables yet."""
        cells, roles, log = self.table.cells, self.roles, self.options.log
        places = numbers.parse_places(self.table.headings, cells, roles)
        if "station" in roles:
            records = Records(numbers.parse_stations(cells[roles["station"]]), times)
            warn_of_scattered(records.stations, places, log)
        elif "station_name" in roles:
            names = numbers.parse_stations(cells[roles["station_name"]])
            records = Records(tell_apart(names, places, log), times, labelled_by="name")
        elif {"lon", "lat"} <= roles.keys() and (places[["lon", "lat"]].nunique() > 1).any():
            positions = places["lon"].map(str) + " " + places["lat"].map(str)
            records = Records(pd.Categorical(positions), times)
        else:
            records = self._of_one_site(times)
        stations = pd.Index(records.stations.categories, dtype=object)
        known = pd.DataFrame() if places.empty else latest(places.set_axis(records.stations))
        records.places = known.reindex(stations)
        # The lines above the table fill in what the columns leave out.
        if not self.layout.places.empty:
            records.places = records.places.combine_first(look_up(stations, self.layout.places))
        if site := {role: value for role, value in self.layout.site.items() if role != "station"}:
            records.places = records.places.combine_first(pd.DataFrame([site], stations))
        return records

    def _of_one_site(self, times: dates.Dates) -> Records:
        """Label the one station of a table by the lines above it, or else by the file's name."""
        site = self.layout.site
        years = (pd.Timestamp(end).year for end in (times.min(), times.max()))
        label = site.get("station") or site.get("station_name")
        stations = pd.Categorical([label or station_of_file(self.layout.site_file, *years)])
        records = Records(stations.repeat(len(times)), times)
        if "station" not in site:
            records.labelled_by = "name" if label else "file"
        return records

    def _add_variable(self, records: Records, name: str, column: ValueColumn) -> None:
        cells, flagged = self._cells(column)
        unit: Scale | str | None = column.unit
        if name in TEMPERATURES:
            stored, unit = self._on_one_scale(self._numbers(cells, column.label), name, column)
        else:  # Signs such as "T" for a trace of rain are usual in other variables.
            is_number = numbers.is_number_or_missing(cells)
            what = f"cells of {name} that are not numbers, and count as missing"
            self.options.log.warn(what, cells[~is_number].str.strip().unique())
            stored = self._numbers(cells.where(is_number, ""), name)
        records.add(name, stored, unit, flagged, self.options)

    def _cells(self, column: ValueColumn) -> tuple[pd.Series, NDArray[np.bool_] | None]:
        """Return a variable's cells, empty on the rows of others, and which are flagged as bad."""
        cells = self.table.cells[column.at]
        flags = None if column.flag_column is None else self.table.cells[column.flag_column]
        if column.elements:
            is_own = _rows_of(self.table.cells[self.roles["element"]], column.elements)
            cells = cells.where(is_own, "")
        if self.layout.cell_pattern:
            codes, texts = distinct(cells)
            parts = texts.str.extract(f"^(?:{self.layout.cell_pattern})$")
            values = parts["value"].where(parts["value"].notna(), texts.to_numpy())
            cells = pd.Series(values.to_numpy(object)[codes], cells.index, object)
            flags = parts["flag"].fillna("").iloc[codes] if "flag" in parts else flags
        return cells, None if flags is None else matching(flags, self.layout.bad_flag)

    def _numbers(self, cells: pd.Series, what: str) -> Floats:
        """Parse numbers, with NaN for the layout's marks of missing values."""
        marks = self.layout.missing_numbers
        stored = numbers.parse_numbers(cells, what, self.layout.missing_words)
        return np.where(np.isin(stored, marks), np.nan, stored) if marks else stored

    def _on_one_scale(self, stored: Floats, role: str, column: ValueColumn) -> tuple[Floats, Scale]:
        """Return temperatures and their scale. Rows in different units become degrees Celsius."""
        if column.unit_column is None:
            implied = parse_scale(column.unit) if column.is_unit_implied else None
            # Tenths are whole numbers. If these are not, someone has converted them.
            if implied and implied.steps > 1 and np.any(stored % 1 > 0):
                why = f"values with decimals are not in {column.unit}"
                self.options.log.explain(f"unit of {role}", self.options.units or "unknown", why)
                return stored, self.options.scale(None, column.label)
            return stored, self.options.scale(column.unit, column.label)
        codes, texts = distinct(self.table.cells[column.unit_column])
        used = np.unique(codes[~np.isnan(stored)])
        scales = {code: self.options.scale(texts.iloc[code], role) for code in used}
        if len(set(scales.values())) == 1:
            return stored, scales[used[0]]
        for code, scale in scales.items():
            degrees = to_degrees(stored[codes == code], scale, role)
            stored[codes == code] = scale.unit.convert(degrees, CELSIUS, role == "dtr")
        return stored, Scale(CELSIUS)
