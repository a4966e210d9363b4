"""Find the block of observations in a document by its shape, and the header above it.

A record is a line with a date, or with a year among numbers. Records in a row make a block. A
document may have several, such as the periods of a station above its observations, so the blocks
are ranked by what their headers say and by their length.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from xfpl.readers import providers
from xfpl.readers.headings import heading_role, named_columns
from xfpl.readers.options import ReadOptions
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text import split
from xfpl.readers.text.aligned import align_columns
from xfpl.readers.text.dates import YEAR_LAST, looks_like_date
from xfpl.readers.text.header_rows import HeaderRows, has_unit, split_header
from xfpl.readers.text.numbers import is_number
from xfpl.readers.text.split import Row, Table, count_filled

# A title can look like a record, but hardly three in a row can.
_PROVING_ROWS = 3
# A block of this many rows is the data, unless it is a list of stations.
_LONG_BLOCK = 200
_FARTHEST_HEADER = 30
# More lines than this below unknown headings make prose of them.
_MOST_LOWER_ROWS = 3
# A year, or a date that is written as one number: 43871, 96056, 202002 or 2020041.
_YEAR_OR_SERIAL = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}([.,]0+)?|[0-9]{5,7}(\.[0-9]+)?")
_DECIMAL = re.compile(r"[-+−]?[0-9]*[.,][0-9]+")
_DATE_ROLES = {"time", "year", "day", "dayofyear"}


class _Header(NamedTuple):
    line: int
    cells: Row
    roles: set[str]


@dataclass
class _Block:
    separator: str
    line: int  # Of the first record, counted from 0.
    record: Row
    dated: list[int]  # The columns of the first record that hold whole dates.
    header: _Header | None
    rows: int = 1
    roles: set[str] = field(init=False)

    def __post_init__(self) -> None:
        self.roles = self.header.roles if self.header else set()

    @property
    def is_certain(self) -> bool:
        has_dates = bool(self.dated or self.roles & _DATE_ROLES)
        return has_dates and bool(self.roles & {*TEMPERATURES})

    @property
    def rank(self) -> tuple[int, ...]:
        """Of two blocks under a heading for dates, the first wins, so that none is passed over."""
        names_dates = bool(self.roles & _DATE_ROLES)
        is_list = {"lon", "lat"} <= self.roles and not names_dates
        proofs = min(self.rows, _PROVING_ROWS)
        length = 0 if names_dates else self.rows
        return self.is_certain, names_dates, not is_list, proofs, self.header is not None, length


def find_dated_table(text: str, options: ReadOptions) -> Table | None:
    """Return the table of dated rows in a text, with its header rows merged into one."""
    lines = split.head(text)
    found: list[_Block] = []
    for separator in split.SEPARATORS:
        found += _find_blocks(lines, separator, options)
        if found and found[-1].is_certain:
            break
    if not found:
        return None
    block = max(found, key=lambda block: block.rank)
    if block.header is None:
        return _read_without_header(text, lines, block)
    return _read_under_header(text, lines, block, block.header)


def _find_blocks(lines: list[str], separator: str, options: ReadOptions) -> list[_Block]:
    blocks: list[_Block] = []
    gap: list[int] = []  # The lines since the last record with a whole date, or since any record.
    previous = None
    for number, line in enumerate(lines):
        if separator not in line.strip(" ") or not any(map(str.isalnum, line)):
            continue
        cells = split.split_line(line, separator)
        kind = None if split.is_filler(line) else _record_kind(cells)
        if kind is not None and kind == previous:
            blocks[-1].rows += 1
        elif kind is not None:
            dated = [at for at, cell in enumerate(cells) if looks_like_date(cell)]
            above = {at: lines[at] for at in gap[-_FARTHEST_HEADER:]}
            header = _choose_header(above, cells, dated, separator, options)
            block = _Block(separator, number, cells, dated, header)
            if blocks and _continues(blocks[-1], block):
                blocks[-1].rows += 1
            else:
                blocks.append(block)
        # The numbers of stations above a wide table look like years among numbers.
        gap = [] if kind == "date" else [number] if kind == previous == "year" else [*gap, number]
        previous = kind
        if kind and (blocks[-1].is_certain or _is_long(blocks[-1])):
            break
    return blocks


def _is_long(block: _Block) -> bool:
    return block.rows >= _LONG_BLOCK and "lat" not in block.roles


def _record_kind(cells: Row) -> str | None:
    """Tell whether a row has a whole "date", or a "year" among numbers, or is no record."""
    if len(cells) < 2:
        return None
    for at, cell in enumerate(cells):
        if looks_like_date(cell):
            # A wide table may be headed by "date" and by identifiers such as 19031008.
            return None if at and heading_role(cells[0]) == "time" else "date"
    if not any(_YEAR_OR_SERIAL.fullmatch(cell) or YEAR_LAST.fullmatch(cell) for cell in cells):
        return None
    words = [cell for cell in cells if not is_number(cell)]
    is_label = any(
        heading_role(word) in ("time", "year", "lon", "lat", "alt") for word in words[:3]
    )
    return "year" if len(cells) - len(words) > 1 and not is_label else None


def _continues(earlier: _Block, later: _Block) -> bool:
    """Tell whether only a damaged row, or a repeat of the header, lies between two blocks."""
    is_alike = len(earlier.record) == len(later.record) and earlier.dated == later.dated
    if later.header is None:
        return earlier.header is not None or is_alike
    if earlier.header is not None and earlier.header.cells == later.header.cells:
        return True
    # A remark between the rows must not make a title of those above it.
    if later.roles and (earlier.header or earlier.rows < _PROVING_ROWS):
        return False
    is_full = count_filled(earlier.record) == len(earlier.record) > 2
    return is_alike and (is_full or earlier.rows >= _PROVING_ROWS)


def _choose_header(
    above: dict[int, str], record: Row, dated: list[int], separator: str, options: ReadOptions
) -> _Header | None:
    """Return the line that fits best as the header of a record; of equal ones, the nearest."""
    best, header = (0, 0), None
    for number, line in above.items():
        cells = split_header(line, separator, len(record))
        if not any(cells[1:]) or _is_units_row(cells):
            continue
        roles = {role for cell in cells if (role := heading_role(cell))}
        roles |= named_columns(cells, options).keys()
        known = bool(roles & _DATE_ROLES) + bool(roles & {*TEMPERATURES, "value"})
        if not roles & {"time", "year"} and not _could_be_header(cells, dated):
            continue
        if separator == " ":  # Any prose splits at spaces.
            is_aligned = line.count("  ") > len(cells) / 3 and len(cells) > len(record) / 2
            is_near = sum(later > number for later in above) <= _MOST_LOWER_ROWS
            fits = (is_aligned or len(cells) == len(record)) and (is_near or known == 2)
        else:
            fits = count_filled(cells) + 1 >= 0.8 * count_filled(record)
        score = (3 * fits + 2 * known, 0 if separator == " " else count_filled(cells))
        if (fits or known == 2 or "time" in roles) and score >= best:
            best, header = score, _Header(number, cells, roles)
    return header


def _could_be_header(cells: Row, dated: list[int]) -> bool:
    """Judge a row of unknown words. Only beside a column of dates may it have whole numbers."""
    if heading_role(cells[0]) in ("lon", "lat", "alt") and is_number(cells[1]):
        return False
    if not any(map(is_number, cells)):
        return True
    return (
        dated[:1] == [0]
        and not re.match(r"\W|\d", cells[0])
        and not any(map(_DECIMAL.match, cells))
    )


def _is_units_row(cells: Row) -> bool:
    """A single letter may as well name a station."""
    is_of_units = has_unit([cell for cell in cells if len(cell) > 1])
    return is_of_units and not any(heading_role(cell) in TEMPERATURES for cell in cells)


def _read_without_header(text: str, lines: list[str], block: _Block) -> Table:
    """Rows just above the first record that have its width and numbers are damaged, not titles."""
    start, width = block.line, len(block.record)
    while start:
        cells = split.split_line(lines[start - 1], block.separator)
        is_row = count_filled(cells) > count_filled(block.record) / 2 and any(map(is_number, cells))
        if len(cells) < width or not is_row or split.is_filler(lines[start - 1]):
            break
        start -= 1
    usual = list(providers.usual_headings(block.record))
    headings = usual or [f"column {number}" for number in range(1, width + 1)]
    table = split.read_table(text, start, block.separator, headings)
    table.has_header, table.dated = bool(usual), block.dated
    return table


def _read_under_header(text: str, lines: list[str], block: _Block, header: _Header) -> Table:
    separator, cells, record = block.separator, header.cells, block.record
    if separator == " " and (aligned := align_columns(text, header.line, block.line, len(cells))):
        text, separator, lines = aligned, "\t", split.head(aligned)
        cells, record = (split.split_line(lines[at], "\t") for at in (header.line, block.line))
    dated = [at for at, cell in enumerate(record) if looks_like_date(cell)]
    if len(record) == len(cells) + 1 and record[0].isdecimal():
        # R writes the numbers of the rows without a heading.
        is_shifted = any(at and heading_role(cells[at - 1]) == "time" for at in dated)
        cells = ["", *cells] if is_shifted else cells
    rows = HeaderRows(cells, header.line, header.line + 1)
    rows.extend_upwards(lines, separator, dated)
    rows.extend_downwards(lines[: block.line], separator, record)
    headings = rows.merge()
    if separator == "\t" and all(record) and count_filled(headings) == len(record):
        headings = list(filter(None, headings))  # Extra tabs only put them above their columns.
    table = split.read_table(text, rows.body_line, separator, headings, [cells, *rows.lower])
    table.preamble = "\n".join([*lines[: rows.first_line], *rows.facts])
    table.dated, table.groups = dated, rows.groups(len(table.headings))
    return table
