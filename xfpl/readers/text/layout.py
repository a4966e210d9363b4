"""The layout of a table: all that `guess` decides, and all that `parse` needs besides the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from xfpl.readers.text.dates import DateStyle
from xfpl.readers.text.split import TableLines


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
    dates: DateStyle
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
