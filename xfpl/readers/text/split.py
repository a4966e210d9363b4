"""Split a text into cells. Nothing is interpreted yet."""

import csv
import io
import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.readers.options import unreadable

# How far down a header is looked for: some exports list every station above it.
HEAD_LINES, _HEAD_CHARACTERS = 2000, 2**21
MOST_CELLS = 250_000_000
SEPARATORS = ("\t", ";", ",", "|", " ")

# Empty rows, rulers and comments.
_FILLER = re.compile(r"""[-=+_*\s,;|"]*$|"?#(\s|#|$)""")

Row = list[str]


@dataclass(frozen=True)
class TableLines:
    """Where a table lies in its text. Lines count from 1, as in `layout=`."""

    separator: str
    header: int | None
    first_row: int
    last_row: int | None = None


@dataclass
class Table:
    """Text cells, in columns numbered like `headings` and rows numbered by their line."""

    name: str
    lines: TableLines
    headings: Row
    cells: pd.DataFrame
    widths: pd.Series  # How many cells each row has in the file.
    preamble: str = ""  # The lines above the header.
    comments: str = ""  # Those among the rows, with an empty line between their blocks.
    ends_midline: bool = False
    dated: list[int] = field(default_factory=list)  # The columns that look like whole dates.
    groups: Row = field(default_factory=list)  # Labels above the headings, such as stations.
    epoch: datetime | None = None  # Day zero of the workbook that it is from.

    def keep(self, rows: Any) -> None:
        """Keep only the rows that a mask selects."""
        if not np.all(rows):
            self.ends_midline = self.ends_midline and bool(np.asarray(rows)[-1])
            self.cells, self.widths = self.cells[rows], self.widths[rows]

    def check_widths(self, allowed: range) -> None:
        """Refuse a row with more or fewer cells, in which nothing tells which value is which."""
        widths, width = self.widths.to_numpy(), len(self.headings)
        wrong = (widths < allowed.start) | (widths >= allowed.stop)
        # A download that stopped leaves a last row that is unlike all the others.
        wrong[-1] |= self.ends_midline and widths[-1] != width and widths[-1] not in widths[:-1]
        if wrong.any():
            raise InputError(
                f"line {self.widths.index[wrong][0]} has {widths[wrong][0]} cells where the header "
                f"has {width}; it is cut short or garbled, so mend or remove it"
            )

    def show_column(self, at: int) -> str:
        """Return the number of a column as users count, with its heading."""
        number = f"column {at + 1}"
        return number if self.headings[at] in (number, "") else f"{number}, {self.headings[at]!r}"


def head(text: str, skip: int = 0) -> list[str]:
    """Return the first `skip` lines, and those after them in which a header is looked for."""
    *skipped, rest = text.split("\n", skip)
    return skipped + rest[:_HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]


def is_filler(line: str) -> bool:
    """Tell whether a line is empty, a ruler or a comment."""
    return _FILLER.match(line) is not None


def count_filled(row: Row) -> int:
    """Return how many cells of a row are not empty."""
    return sum(map(bool, row))


def split_line(line: str, separator: str) -> Row:
    """Split one line into cells, without the sign that makes a comment of a header."""
    line = line.lstrip("#@ ")
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def split_rows(name: str, text: str, lines: TableLines, header: list[Row]) -> Table:
    """Split the rows of a table, without filler and repeats of the header.

    `header` has the headings, and then the rows that they were made of.
    """
    skip, separator = lines.first_row - 1, lines.separator
    *above, body = (text + "\n" * (text.count("\n") < skip)).split("\n", skip)
    headings = _without_empty_end(header[0])
    if len(headings) * body.count("\n") > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells; split it")
    if separator == " ":
        body = "\n".join(line.strip().replace("\t", " ") for line in body.split("\n"))
    repeats = [_without_empty_end(row) for row in header if any(row)]
    problem = "its cells cannot be told apart"
    with unreadable(problem, "look for an unclosed quote", csv.Error, ValueError):
        numbers, widths = _measure(body, separator, len(headings), repeats)
        cells = _parse(body, separator, len(headings)).set_axis(numbers + skip)
    # Two stray quotes, such as ditto marks, make one cell of all the rows between them.
    for line, *row in cells[np.diff(numbers, prepend=0) > 1].itertuples():
        if any("\n" in cell and cell.count(separator) >= len(row) - 1 for cell in row):
            raise InputError(f"a quote that closes on line {line} encloses whole rows; remove it")
    table = Table(name, lines, headings, cells, pd.Series(widths, cells.index), "\n".join(above))
    table.ends_midline = not text.endswith("\n")
    table.comments = "\n".join(re.findall(r"\n#.*(?:\n#.*)*", body))
    table.keep(widths > 0)
    return table


def distinct(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Return each cell's position among the distinct texts, and those by their first line.

    Daily records repeat themselves, so parsing only these is most of the readers' speed.
    """
    codes, texts = pd.factorize(column.values)
    first = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(texts)))
    stripped = [text.strip() for text in np.asarray(texts)]
    return codes, pd.Series(stripped, column.index[first], object)


def matching(column: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Tell which cells begin with the pattern, in any letter case."""
    codes, texts = distinct(column)
    return texts.str.match(pattern, case=False).to_numpy(bool)[codes]


def reject(texts: pd.Series | pd.DataFrame, wrong: Any, problem: str) -> None:
    """Refuse the first of the texts that is wrong, if any is. A text may be of several cells."""
    if np.any(wrong):
        first = np.argmax(wrong)
        text = "-".join(np.atleast_1d(texts.iloc[first]))
        raise InputError(f"line {texts.index[first]}: {text[:40]!r} {problem}")


def _without_empty_end(row: Row) -> Row:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def _measure(body: str, separator: str, width: int, headers: list[Row]) -> NDArray[np.int64]:
    """Return each row's line and number of cells (0 for filler), which pandas does not tell."""
    starts = {header[0] for header in headers}

    def count(row: Row) -> int:
        first = row[0].strip() if row else ""
        if not first[:1].isalnum() and _FILLER.match(separator.join(row)):
            return 0
        if first in starts and _without_empty_end([cell.strip() for cell in row]) in headers:
            return 0
        return len(row) if len(row) <= width or "".join(row[width:]).strip() else width

    if '"' not in body and separator != " ":
        # Without quotes each line is a row, and counting its separators is several times quicker.
        words = tuple(filter(None, starts))
        lines = (line.lstrip(" ") for line in body.removesuffix("\n").split("\n") if body)
        gaps = width - 1
        widths = [
            width
            if line.count(separator) == gaps and line[:1].isalnum() and not line.startswith(words)
            else count(line.split(separator))
            for line in lines
        ]
        return np.array([np.arange(1, len(widths) + 1), widths], np.int64)
    stream = io.TextIOWrapper(io.BytesIO(body.encode()), "utf-8")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    return np.fromiter(((reader.line_num, count(row)) for row in reader), (np.int64, 2)).T


def _parse(body: str, separator: str, width: int) -> pd.DataFrame:
    header = separator.join(map(str, range(width)))
    cells = pd.read_csv(
        io.BytesIO(f"{header}\n{body}".encode()),
        sep=separator,
        usecols=range(width),
        index_col=False,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
    )
    return cells.set_axis(range(width), axis="columns")
