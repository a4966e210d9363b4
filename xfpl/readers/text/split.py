"""Split a text into cells. Nothing is interpreted yet."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import InputError

# How far down a header is looked for: some exports list every station above it.
HEAD_LINES, _HEAD_CHARACTERS = 2000, 2**21
MOST_CELLS = 250_000_000
SEPARATORS = ("\t", ";", ",", "|", " ")

# Empty rows, rulers and comments.
_FILLER = re.compile(r"""[-=+_*\s,;|"]*$|"?#(\s|#|$)""")

Row = list[str]


@dataclass
class Table:
    """Text cells, in columns numbered like `headings` and rows numbered by their line."""

    headings: Row
    cells: pd.DataFrame
    widths: pd.Series  # How many cells each row has in the file.
    preamble: str = ""  # The lines above the header.
    comments: str = ""  # Those among the rows, with an empty line between their blocks.
    ends_midline: bool = False
    is_spaced: bool = False  # Whether spaces separate the cells, so that none can be empty.
    has_header: bool = True
    dated: list[int] = field(default_factory=list)  # The columns that look like whole dates.
    groups: Row = field(default_factory=list)  # Labels above the headings, such as stations.
    epoch: datetime | None = None  # Day zero of the workbook that it is from.

    def keep(self, rows: Any) -> None:
        """Keep only the rows that a mask selects."""
        if not np.all(rows):
            self.ends_midline = self.ends_midline and bool(np.asarray(rows)[-1])
            self.cells, self.widths = self.cells[rows], self.widths[rows]

    def check_widths(self, excused: Any = False) -> None:
        """Refuse a row with more or fewer cells, in which nothing tells which value is which."""
        wrong = self.widths[(self.widths != len(self.headings)).to_numpy() & ~np.asarray(excused)]
        if len(wrong):
            raise InputError(
                f"line {wrong.index[0]} has {wrong.iloc[0]} cells where the header has "
                f"{len(self.headings)}; it is cut short or garbled, so mend or remove it"
            )


def head(text: str) -> list[str]:
    """Return the lines in which a header is looked for."""
    return text[:_HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]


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


def read_table(
    text: str, skip: int, separator: str, headings: Row, repeats: Iterable[Row] = ()
) -> Table:
    """Read the rows after the first `skip` lines, without filler and repeats of the header.

    `repeats` are the rows of the header as the file writes them, if they differ from `headings`.
    """
    *above, body = (text + "\n" * (text.count("\n") < skip)).split("\n", skip)
    headings = _without_empty_end(headings)
    if len(headings) * body.count("\n") > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells; split it")
    if separator == " ":
        body = "\n".join(line.strip().replace("\t", " ") for line in body.split("\n"))
    headers = [_without_empty_end(row) for row in (headings, *repeats) if any(row)]
    try:
        lines, widths = _measure(body, separator, len(headings), headers)
        cells = _parse(body, separator, len(headings)).set_axis(lines + skip)
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"its cells cannot be told apart ({error}); look for an unclosed quote"
        ) from error
    _check_quotes(cells[np.diff(lines, prepend=0) > 1], separator)
    table = Table(headings, cells, pd.Series(widths, cells.index), "\n".join(above))
    table.ends_midline, table.is_spaced = not text.endswith("\n"), separator == " "
    table.comments = "\n".join(re.findall(r"\n#.*(?:\n#.*)*", body))
    table.keep(widths > 0)
    return table


def distinct(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Return each cell's position among the distinct texts, and those by their first line.

    Daily records repeat themselves, so parsing only these is most of the readers' speed.
    """
    codes, _ = pd.factorize(column)
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, column.iloc[first].astype(object).str.strip()


def matching(column: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Tell which cells begin with the pattern, in any letter case."""
    codes, texts = distinct(column)
    return texts.str.match(pattern, case=False).to_numpy(bool)[codes]


def reject(texts: pd.Series, wrong: Any, problem: str) -> None:
    """Refuse the first of the texts that is wrong, if any is."""
    if np.any(wrong):
        first = np.argmax(wrong)
        raise InputError(f"line {texts.index[first]}: {texts.iloc[first][:40]!r} {problem}")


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
        widths = [
            width
            if line.count(separator) == width - 1
            and line[:1].isalnum()
            and not line.startswith(words)
            else count(line.split(separator))
            for line in (line.lstrip(" ") for line in body.removesuffix("\n").split("\n") if body)
        ]
        return np.array([np.arange(1, len(widths) + 1), widths], np.int64)
    lines = io.TextIOWrapper(io.BytesIO(body.encode()), "utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return np.fromiter(((reader.line_num, count(row)) for row in reader), (np.int64, 2)).T


def _check_quotes(broken: pd.DataFrame, separator: str) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    for line, *cells in broken.itertuples():
        if any("\n" in cell and cell.count(separator) >= len(cells) - 1 for cell in cells):
            raise InputError(f"a quote that closes on line {line} encloses whole rows; remove it")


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
