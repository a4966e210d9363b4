"""What a weather service leaves unsaid in its files. The general reader does everything else."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Provider:
    """The facts about one kind of file.

    Headings are written as `vocabulary.fold` gives them: without their unit, in lower case, and
    with letters and digits only. A pattern is a regular expression.
    """

    service: str
    # The kind of file, as `history` names it, if the service has several.
    form: str = ""

    # How it is recognised: by any one of these.
    signature: str | None = None  # A pattern for the headings with spaces between; see `having`.
    title: str | None = None  # A pattern for the lines above the header.
    first_row: str | None = None  # Without a header: a pattern for a row with commas between.
    headings: tuple[str, ...] = ()  # The header that such rows would have.

    # The headings that have each role, with spaces between. The first that is present is used.
    columns: Mapping[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()  # Headings that do not have their usual meaning.
    # Patterns whose first group is a station's identifier, position and so on. They are searched
    # for in the lines above the header and in the name of the file.
    above: Mapping[str, str] = field(default_factory=dict)
    notes_column: str | None = None  # One whose cells say what others write above the table.
    joined_station: tuple[str, ...] = ()  # Columns that make the identifier together.
    numbers_stations: bool = False  # Whether identifiers are integers rather than text.
    wanted_rows: Mapping[str, str] = field(default_factory=dict)  # Patterns for cells, by heading.

    units: str | None = None
    has_units_in_headings: bool = True  # False if what looks like a unit there is none.
    tenths_proof: str = ""  # A pattern that some value must match for tenths to hold.
    cell: str | None = None  # A pattern with the groups `value` and maybe `flag`.
    missing: tuple[float, ...] = ()
    date_order: str | None = None  # "dmy", "mdy", or "yj" for a short year and its day, as 96056.
    stamps_end: bool = False  # Whether a daily row at midnight is of the day before.
    local_time: str | None = None  # A pattern for the lines above a table whose clock is not UTC.
    encoding: str | None = None  # Of the files that are not UTF-8.

    # The column with the flags of a temperature: a heading, in which {} stands for that of the
    # temperature, or how many columns further right it is.
    flags: str | int | None = None
    bad_flag: str = "."

    # Rewrites the service's list of stations as an ordinary table; None for any other text.
    station_list: Callable[[str], str | None] | None = None
    lists_past_sites: bool = False  # Whether the list has a row for each site, the present last.
    notes: str | None = None  # A pattern for the names of the files of notes in a download.
    # Reads a text that is no table into `Records`; None for any other text.
    read: Callable[[str, str, Any], Any] | None = None

    @property
    def name(self) -> str:
        """The name that `history` gives."""
        return f"{self.service} ({self.form})" if self.form else self.service


def having(*headings: str) -> str:
    """Return the signature of a header that has a heading like each pattern, in any order."""
    return "^" + "".join(rf"(?=(?:.* )?(?:{heading})(?: |$))" for heading in headings)


def tabulate(headings: str, row: str, text: str) -> str:
    """Rewrite the lines that match the pattern `row` as a table, with a column for each group."""

    def with_tabs(match: re.Match[str]) -> str:
        return "\t".join(cell.replace('"', "'").strip() for cell in match.groups(""))

    return "\t".join(headings.split()) + "\n" + re.sub(row, with_tabs, text, flags=re.MULTILINE)


NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
