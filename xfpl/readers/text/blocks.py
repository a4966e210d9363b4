"""Find the block of observations in a document by its shape, and the header above it.

A record is a line with a date, or with a year among numbers. Records in a row make a block. A
document may have several, such as the periods of a station above its observations, so the blocks
are ranked by what their headers say and by their length.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from xfpl.readers import providers
from xfpl.readers.options import Request
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text import split
from xfpl.readers.text.aligned import align_columns
from xfpl.readers.text.dates import looks_like_date
from xfpl.readers.text.headings import PLACE_ROLES, heading_role, named_columns, parse_heading
from xfpl.readers.text.split import Row, Table

# A title can look like a record, but hardly three in a row can.
_PROVING_ROWS = 3
# A block of this many rows is the data, unless it is a list of stations.
_LONG_BLOCK = 200
_FARTHEST_HEADER, _MOST_UPPER_ROWS = 30, 3
# A year, or a date that is written as one number: 43871, 96056, 202002 or 2020041.
_YEAR_OR_SERIAL = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}([.,]0+)?|[0-9]{5,7}(\.[0-9]+)?")
_NUMBER = re.compile(r"[-+−]?[0-9]*[.,]?[0-9]+")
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


def find_dated_table(text: str, request: Request) -> Table | None:
    """Return the table of dated rows in a text, with its header rows merged into one."""
    lines = split.head(text)
    found: list[_Block] = []
    for separator in split.SEPARATORS:
        found += _find_blocks(lines, separator, request)
        if found and found[-1].is_certain:
            break
    if not found:
        return None
    block = max(found, key=lambda block: block.rank)
    if block.header is None:
        return _read_without_header(text, lines, block)
    return _read_under_header(text, lines, block, block.header)


def _find_blocks(lines: list[str], separator: str, request: Request) -> list[_Block]:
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
            header = _choose_header(above, cells, dated, separator, request)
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
    if not any(map(_YEAR_OR_SERIAL.fullmatch, cells)):
        return None
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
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
    is_full = _filled(earlier.record) == len(earlier.record) > 2
    return is_alike and (is_full or earlier.rows >= _PROVING_ROWS)


def _choose_header(
    above: dict[int, str], record: Row, dated: list[int], separator: str, request: Request
) -> _Header | None:
    """Return the line that fits best as the header of a record; of equal ones, the nearest."""
    best, header = (0, 0), None
    for number, line in above.items():
        cells = _split_header(line, separator, len(record))
        if not any(cells[1:]) or _is_units_row(cells):
            continue
        roles = {role for cell in cells if (role := heading_role(cell))}
        roles |= named_columns(cells, request).keys()
        known = bool(roles & _DATE_ROLES) + bool(roles & {*TEMPERATURES, "value"})
        if not roles & {"time", "year"} and not _could_be_header(cells, dated):
            continue
        if separator == " ":  # Any prose splits at spaces.
            is_aligned = line.count("  ") > len(cells) / 3 and len(cells) > len(record) / 2
            fits = is_aligned or len(cells) == len(record)
        else:
            fits = _filled(cells) + 1 >= 0.8 * _filled(record)
        score = (3 * fits + 2 * known, 0 if separator == " " else _filled(cells))
        if (fits or known == 2 or "time" in roles) and score >= best:
            best, header = score, _Header(number, cells, roles)
    return header


def _could_be_header(cells: Row, dated: list[int]) -> bool:
    """Judge a row of unknown words. Only beside a column of dates may it have whole numbers."""
    if heading_role(cells[0]) in ("lon", "lat", "alt") and _NUMBER.fullmatch(cells[1]):
        return False
    if not any(map(_NUMBER.fullmatch, cells)):
        return True
    return (
        dated[:1] == [0]
        and not re.match(r"\W|\d", cells[0])
        and not any(map(_DECIMAL.match, cells))
    )


def _filled(cells: Row) -> int:
    return sum(map(bool, cells))


def _bare(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell


def _has_unit(cells: Row) -> bool:
    return any(parse_scale(_bare(cell)) for cell in cells)


def _is_units_row(cells: Row) -> bool:
    """A single letter may as well name a station."""
    has_unit = _has_unit([cell for cell in cells if len(cell) > 1])
    return has_unit and not any(heading_role(cell) in TEMPERATURES for cell in cells)


def _split_header(line: str, separator: str, width: int) -> Row:
    """Where spaces separate the cells, a heading may have spaces of its own."""
    cells = split.split_line(line, separator)
    if separator != " " or len(cells) == width:
        return cells
    spaced_widely = re.split(r"\s{2,}", line.strip("#@ "))
    return spaced_widely if len(spaced_widely) == width else _join_units(cells)


def _join_units(cells: Row) -> Row:
    """Join "tmin" and "(°C)" again, which splitting at spaces took apart."""
    joined: Row = []
    for cell in cells:
        is_open = bool(joined) and len(re.findall(r"[(\[]", joined[-1])) > len(
            re.findall(r"[)\]]", joined[-1])
        )
        if joined and (is_open or cell.startswith(("(", "["))):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _read_without_header(text: str, lines: list[str], block: _Block) -> Table:
    """Rows just above the first record that have its width and numbers are damaged, not titles."""
    start, width = block.line, len(block.record)
    while start:
        cells = split.split_line(lines[start - 1], block.separator)
        is_row = _filled(cells) > _filled(block.record) / 2 and any(map(_NUMBER.fullmatch, cells))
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
    if len(record) == len(cells) + 1 and [heading_role(cell) for cell in cells].count("time") == 1:
        # R writes the numbers of the rows without a heading.
        is_shifted = any(at and heading_role(cells[at - 1]) == "time" for at in dated)
        cells = ["", *cells] if is_shifted and record[0].isdecimal() else cells
    upper = _upper_rows(lines, header.line, separator, cells, dated)
    lower, facts, body = [], [], header.line + 1
    for number in range(body, block.line):
        row = split.split_line(lines[number], separator)
        if labelled := _labelled_values(cells, row, record):
            facts += labelled
        elif _is_lower_row(row, lines[number]):
            lower.append(row)
        elif not split.is_filler(lines[number]):
            break
        body = number + 1
    headings = _merge(upper, cells, lower)
    if separator == "\t" and all(record) and _filled(headings) == len(record):
        headings = list(filter(None, headings))  # Extra tabs only put them above their columns.
    table = split.read_table(text, body, separator, headings, repeats=[cells, *lower])
    table.preamble = "\n".join([*lines[: header.line - len(upper)], *facts])
    table.dated, table.groups = dated, _groups(upper, len(table.headings))
    return table


def _upper_rows(
    lines: list[str], line: int, separator: str, cells: Row, dated: list[int]
) -> list[Row]:
    """Return the rows right above the header that leave the first cell empty and label others."""
    rows: list[Row] = []
    for number in range(line - 1, max(line - 1 - _MOST_UPPER_ROWS, -1), -1):
        row = split.split_line(lines[number], separator)
        if (
            len(row) != len(cells)
            or row[0]
            or not any(row)
            or any(row[at] for at in dated if at < len(row))
        ):
            break
        rows.insert(0, row)
    return rows


def _is_lower_row(row: Row, line: str) -> bool:
    """Tell whether a row below the header continues it, with units or with more words."""
    has_unit = _has_unit(row)
    if (
        not any(row)
        or heading_role(row[0]) in PLACE_ROLES
        or (split.is_filler(line) and not has_unit)
    ):
        return False
    return not any(_NUMBER.fullmatch(cell) for cell in row if not (has_unit and cell == "1"))


def _labelled_values(headings: Row, row: Row, record: Row) -> list[str]:
    """Some files give the station once, below its heading, and leave that column empty after."""
    filled = [at for at, cell in enumerate(row) if cell]
    for at in filled:
        if (
            at >= len(headings)
            or heading_role(headings[at]) not in PLACE_ROLES
            or any(record[at : at + 1])
        ):
            return []
    return [f"{headings[at]}: {row[at]}" for at in filled]


def _spread(row: Row, width: int) -> Row:
    """Repeat each label over the empty cells to its right, as merged cells show it."""
    spread: Row = []
    for cell in (row + [""] * width)[:width]:
        spread.append(cell or (spread[-1] if spread else ""))
    return spread


def _groups(upper: list[Row], width: int) -> Row:
    """Return the label above each heading that is no part of it, such as a station's name."""
    labels = [
        row
        for row in upper
        if _filled(row) > 1
        and not any(heading_role(cell) in (*TEMPERATURES, "value") for cell in row)
    ]
    return _spread(labels[-1], width) if labels else []


def _merge(upper: list[Row], cells: Row, lower: list[Row]) -> Row:
    """Make one heading for each column. Other rows add their words where those are needed."""
    width = max(map(len, [cells, *lower]))
    cells = cells + [""] * (width - len(cells))
    spanning = [_spread(row, width) for row in upper if not _groups([row], width)]
    unit_rows = [row for row in lower if _has_unit(row)]
    merged = []
    for at, (own, spread) in enumerate(
        zip(cells, _spread(cells, width) if lower else cells, strict=True)
    ):
        below = [row[at] for row in lower if row not in unit_rows and any(row[at : at + 1])]
        units = [_bare(row[at]) for row in unit_rows if any(row[at : at + 1])]
        words = [*(row[at] for row in spanning), spread if below else own, *below]
        whole = " ".join(filter(None, words))
        is_vague = not own or (below and cells.count(own) > 1)
        heading = whole if is_vague or (heading_role(whole) in TEMPERATURES) else own
        has_unit = units and units[0] and heading and not parse_scale(parse_heading(heading).unit)
        merged.append(f"{heading} ({units[0]})" if has_unit else heading)
    return merged
