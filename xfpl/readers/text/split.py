"""Find the table in a text, and split it into cells. Nothing is interpreted yet."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import InputError

# How far down a header is looked for: eKlima lists every station above it.
HEAD_LINES, _HEAD_CHARACTERS = 2000, 2**21
MOST_CELLS = 250_000_000
# The score of a header that ends the search for one.
CERTAIN = 10

_SEPARATORS = ("\t", ";", ",", "|", " ")
# Empty rows, rulers and comments.
_FILLER = re.compile(r"""[-=+_*\s,;|"]*$|"?#(\s|#|$)""")

Row = list[str]


@dataclass
class Table:
    """Text cells, in columns numbered like `headings` and rows numbered by their line."""

    headings: Row
    cells: pd.DataFrame
    widths: pd.Series
    preamble: str
    ends_midline: bool
    epoch: datetime | None = None

    def keep(self, rows: Any) -> None:
        self.ends_midline = self.ends_midline and bool(np.asarray(rows)[-1:].any())
        self.cells, self.widths = self.cells[rows], self.widths[rows]

    def check_widths(self) -> None:
        """In a row with more or fewer cells, nothing tells which value is which."""
        wrong = self.widths[self.widths != len(self.headings)]
        if len(wrong):
            raise InputError(
                f"line {wrong.index[0]} has {wrong.iloc[0]} cells where the header has "
                f"{len(self.headings)}; it is cut short or garbled, so mend or remove it"
            )


def head(text: str) -> list[str]:
    return text[:_HEAD_CHARACTERS].split("\n", HEAD_LINES)[:HEAD_LINES]


def find_table(text: str, score: Callable[[Row, Iterator[Row], str], int]) -> Table | None:
    """The table under the line that scores best as a header, given the rows below it."""
    best, header = 0, None
    for number, separator, headings, below in _candidates(head(text)):
        points = score(headings, below, separator)
        # A repeat of the header must not make a title of the rows above it.
        if points > best and (header is None or headings != header[2]):
            best, header = points, (number + 1, separator, headings)
        if points >= CERTAIN:
            break
    return None if header is None else read_table(text, *header)


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, Row, Iterator[Row]]]:
    for number, line in enumerate(lines):
        for separator in (separator for separator in _SEPARATORS if separator in line):
            rest = (lines[later] for later in range(number + 1, len(lines)))
            below = (_split(later, separator) for later in rest if not _FILLER.match(later))
            yield number, separator, _split(line, separator), below


def read_table(text: str, skip: int, separator: str, headings: Row) -> Table:
    """The rows after the first `skip` lines, without filler and repeats of the header."""
    *above, body = text.split("\n", skip)
    while not headings[-1]:
        headings = headings[:-1]
    if len(headings) * body.count("\n") > MOST_CELLS:
        raise InputError(f"it has more than the limit of {MOST_CELLS:,} cells; split it")
    if separator == " ":
        body = "\n".join(line.strip().replace("\t", " ") for line in body.split("\n"))
    try:
        lines, widths = _measure(body, separator, headings)
        cells = _parse(body, separator, len(headings)).set_axis(lines + skip)
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"its cells cannot be told apart ({error}); look for an unclosed quote"
        ) from error
    _check_quotes(cells[np.diff(lines, prepend=0) > 1], separator)
    widths = pd.Series(widths, cells.index)
    table = Table(headings, cells, widths, "\n".join(above), not text.endswith("\n"))
    table.keep(widths > 0)
    return table


def distinct(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Each cell's position among the distinct texts, and those, indexed by their first line.

    Daily records repeat themselves, so parsing only these is most of the readers' speed.
    """
    codes, _ = pd.factorize(column)
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return codes, column.iloc[first].astype(object).str.strip()


def matching(column: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Which cells begin with the pattern, in any letter case."""
    codes, texts = distinct(column)
    return texts.str.match(pattern, case=False).to_numpy(bool)[codes]


def reject(texts: pd.Series, wrong: Any, problem: str) -> None:
    """Refuse the first of the texts that is wrong, if any is."""
    if np.any(wrong):
        first = np.argmax(wrong)
        raise InputError(f"line {texts.index[first]}: {texts.iloc[first][:40]!r} {problem}")


def _split(line: str, separator: str) -> Row:
    line = line.lstrip("# ")
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _measure(body: str, separator: str, headings: Row) -> NDArray[np.int64]:
    """Each row's line and number of cells (0 for filler), which pandas does not tell."""
    width = len(headings)

    def count(row: Row) -> int:
        if not row or _FILLER.match(separator.join(row)):
            return 0
        if row[0].strip() == headings[0] and [cell.strip() for cell in row[:width]] == headings:
            return 0
        return len(row) if len(row) < width or "".join(row[width:]).strip() else width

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
