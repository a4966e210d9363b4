"""Find a table in a text by its shape, give each column one heading, and split the rows.

A record is a line with a date, or with a year among numbers. Records in a row make a block. A
text may have several, such as the periods of a station above its observations, so the blocks
are ranked by what their headers say and by their length.

A header may have several rows. Those above the main one span groups of columns, as "Temperature"
spans "Min" and "Max". Those below it add units, or words that tell repeated headings apart.

Spaces serve as separators as long as every row has a cell for each heading. Empty cells, names
with spaces and columns without headings end that. Then the columns are found between the
gutters, which are the positions that are blank in every row.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from xfpl.readers import providers, vocabulary
from xfpl.readers.options import PLACE_ROLES, ReadLog, ReadOptions
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text import split
from xfpl.readers.text.dates import YEAR_LAST, looks_like_date
from xfpl.readers.text.numbers import DECIMAL, is_number
from xfpl.readers.text.split import Row, Table, TableLines, count_filled, is_filler, split_line
from xfpl.readers.text.unpack import Document
from xfpl.readers.vocabulary import heading_role, named_columns, parse_heading

# A title can look like a record, but hardly three in a row can.
_PROVING_ROWS = 3
# A block of this many rows is the data, unless it is a list of stations.
_LONG_BLOCK = 200
_FARTHEST_HEADER, _MOST_UPPER_ROWS = 30, 3
# More lines than this below unknown headings make prose of them.
_MOST_LOWER_ROWS = 3
# A year, or a date that is written as one number: 43871, 96056, 202002 or 2020041.
_YEAR_OR_SERIAL = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}([.,]0+)?|[0-9]{5,7}(\.[0-9]+)?")
_DATE_ROLES = {"time", "year", "day", "dayofyear"}
_VALUE_ROLES = (*TEMPERATURES, "value")
# A unit in brackets belongs to the word before it.
_WORD = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_RULER = re.compile(r" *[-=]+( +[-=]+)+ *")
_TWO_NUMBERS = re.compile(r"(?:^| )[-+.]?[0-9]\S* (?:.* )?[-+.]?[0-9]")
_INK = bytes(code if chr(code) in " \n" else ord("x") for code in range(256))
_LONGEST_LINE, _SAMPLE_ROWS = 2000, 200

Span = tuple[int, int]


class _HeaderLine(NamedTuple):
    line: int  # Counted from 0.
    cells: Row
    roles: set[str]


@dataclass
class _RecordBlock:
    separator: str
    line: int  # Of the first record, counted from 0.
    record: Row
    dated: list[int]  # The columns of the first record that hold whole dates.
    header: _HeaderLine | None
    rows: int = 1

    @property
    def roles(self) -> set[str]:
        return self.header.roles if self.header else set()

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


def find_dated_table(document: Document, options: ReadOptions) -> Table | None:
    """Return the table of dated rows in a text. The parts in `layout=` are not guessed."""
    given, text = options.layout, document.text
    separators = [given["separator"]] if "separator" in given else split.SEPARATORS
    if separators[0] not in split.SEPARATORS:  # Such as "::", which pandas cannot split at.
        text, separators = text.replace(separators[0], "\t"), ["\t"]
    if last := given.get("last_row"):
        text = "\n".join(text.split("\n", last)[:last]) + "\n"
    # The line from which the user says that rows follow, counted from 0.
    start = given["first_row"] - 1 if "first_row" in given else given.get("header")
    lines = split.head(text, start or 0)
    found: list[_RecordBlock] = []
    for separator in separators:
        if start is None:
            # A header that fits its rows at commas, say, is not split again at its spaces.
            headers = ((one.header, len(one.record)) for one in found if one.header)
            taken = {header.line for header, width in headers if len(header.cells) == width}
            blocks = _find_blocks(lines, separator, options)
            found += [one for one in blocks if not (one.header and one.header.line in taken)]
        else:
            found += _block_from(start, lines, separator, options)
        if found and found[-1].is_certain:
            break
    if not found:
        return None
    block = max(found, key=lambda block: block.rank)
    header, main = (block.header.line + 1, block.header.cells) if block.header else (None, [])
    first = given.get("first_row") or 1 + (block.line if header else _first_row(lines, block))
    where = TableLines(block.separator, header, first, last)
    return read_table(document._replace(text=text), where, main, block.line, options.log, given)


def _find_blocks(lines: list[str], separator: str, options: ReadOptions) -> list[_RecordBlock]:
    blocks: list[_RecordBlock] = []
    above: dict[int, str] = {}  # The lines that could be the header of the next record.
    previous = None
    for number, line in enumerate(lines):
        if separator not in line.strip(" ") or not any(map(str.isalnum, line)):
            continue
        cells = split_line(line, separator)
        kind = None if is_filler(line) else _record_kind(cells)
        if kind is not None and kind == previous:
            blocks[-1].rows += 1
        elif kind is not None:
            header = _choose_header(above, cells, separator, options)
            block = _RecordBlock(separator, number, cells, _dated(cells), header)
            if blocks and _continues(blocks[-1], block):
                blocks[-1].rows += 1
            else:
                blocks.append(block)
        # No header is looked for above a whole date, or above a second row with a year.
        if kind == "date" or kind == previous == "year":
            above.clear()
        # A row with a year may itself be a header: that of a wide table with numbered stations.
        if kind != "date":
            above[number] = line
        previous = kind
        is_long = kind and blocks[-1].rows >= _LONG_BLOCK and "lat" not in blocks[-1].roles
        if is_long or (kind and blocks[-1].is_certain):
            break
    return blocks


def _block_from(
    start: int, lines: list[str], separator: str, options: ReadOptions
) -> list[_RecordBlock]:
    """Return the block from a line on. Rows that look like no records count too, but rank last."""
    rows = {
        number: split_line(line, separator)
        for number, line in enumerate(lines[start : start + _FARTHEST_HEADER], start)
        if separator in line.strip(" ") and not is_filler(line)
    }
    records = [number for number, cells in rows.items() if _record_kind(cells)]
    if (first := min(records or rows, default=None)) is None:
        return []
    header = _choose_header(dict(enumerate(lines[:start])), rows[first], separator, options)
    block = _RecordBlock(separator, first, rows[first], _dated(rows[first]), header, len(records))
    return [] if header and not any(header.cells[1:]) else [block]


def _dated(record: Row) -> list[int]:
    return [at for at, cell in enumerate(record) if looks_like_date(cell)]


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
    is_label = {*map(heading_role, words[:3])} & {"time", "year", "lon", "lat", "alt"}
    return "year" if len(cells) - len(words) > 1 and not is_label else None


def _continues(earlier: _RecordBlock, later: _RecordBlock) -> bool:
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
    above: dict[int, str], record: Row, separator: str, options: ReadOptions
) -> _HeaderLine | None:
    """Return the line that fits best as the header of a record; of equal ones, the nearest."""

    def read(number: int) -> _HeaderLine:
        cells = _split_header(above[number], separator, len(record))
        roles = {role for cell in cells if (role := heading_role(cell))}
        return _HeaderLine(number, cells, roles | named_columns(cells, options.named).keys())

    if "header" in options.layout:
        return None if (line := options.layout["header"]) is None else read(line - 1)
    best, header, dated = (0, 0), None, _dated(record)
    for number, cells, roles in map(read, list(above)[-_FARTHEST_HEADER:]):
        # A single letter may as well name a station.
        is_of_units = _has_unit([cell for cell in cells if len(cell) > 1])
        names_temperature = any(heading_role(cell) in TEMPERATURES for cell in cells)
        if not any(cells[1:]) or (is_of_units and not names_temperature):
            continue
        known = bool(roles & _DATE_ROLES) + bool(roles & {*_VALUE_ROLES})
        if not known and {"lon", "lat"} <= roles and len(cells) != len(record):
            continue  # It heads a small table about the site.
        if not roles & {"time", "year"} and not _could_be_header(cells, dated):
            continue
        if separator == " ":  # Any prose splits at spaces.
            is_aligned = above[number].count("  ") > len(cells) / 3 and len(cells) > len(record) / 2
            is_near = sum(later > number for later in above) <= _MOST_LOWER_ROWS
            fits = (is_aligned or len(cells) == len(record)) and (is_near or known == 2)
        else:
            fits = count_filled(cells) + 1 >= 0.8 * count_filled(record)
        # Fitting the record counts for more than one kind of known heading, and less than two.
        score = (3 * fits + 2 * known, 0 if separator == " " else count_filled(cells))
        if (fits or known == 2 or ("time" in roles and dated)) and score >= best:
            best, header = score, _HeaderLine(number, cells, roles)
    return header


def _could_be_header(cells: Row, dated: list[int]) -> bool:
    """Judge a row of unknown words. Only beside a column of dates may it have whole numbers."""
    if heading_role(cells[0]) in ("lon", "lat", "alt") and is_number(cells[1]):
        return False
    if not any(map(is_number, cells)):
        return True
    starts_with_word = not re.match(r"\W|\d", cells[0])
    return dated[:1] == [0] and starts_with_word and not any(map(DECIMAL.match, cells))


def _first_row(lines: list[str], block: _RecordBlock) -> int:
    """Rows just above the first record that have its width and numbers are damaged, not titles."""
    start, width = block.line, len(block.record)
    while start:
        cells = split_line(lines[start - 1], block.separator)
        is_row = count_filled(cells) > count_filled(block.record) / 2 and any(map(is_number, cells))
        above = split_line(lines[start - 2], block.separator) if start > 1 else []
        is_site = {"lon", "lat"} <= {*map(heading_role, above)}
        if len(cells) < width or not is_row or is_site or is_filler(lines[start - 1]):
            break
        start -= 1
    return start


def read_table(
    document: Document,
    where: TableLines,
    main: Row,
    sample: int,
    log: ReadLog,
    given: Collection[str] = (),
) -> Table:
    """Return the table at `where`, whose header has the cells `main`.

    `sample` is the line of a whole row, counted from 0. `given` are the parts that the user gave.
    Unless the first row is among them, it becomes the first line that is no part of the header.
    """
    text, aligned = document.text, None
    if where.header and where.separator == " ":
        aligned = _align_columns(text, where.header - 1, sample, len(main))
    if aligned:
        text, where = aligned, replace(where, separator="\t")
    lines, separator = [*split.head(text, sample)[: sample + 1], ""], where.separator
    record = split_line(lines[sample], separator)
    dated = _dated(record)
    upper: list[Row] = []
    lower: list[Row] = []
    if where.header is None:
        numbered = [f"column {number}" for number in range(1, len(record) + 1)]
        headings = main = providers.usual_headings(record) or numbered
    else:
        main = split_line(lines[where.header - 1], separator) if aligned else main
        is_shifted = any(at and heading_role(_cell(main, at - 1)) == "time" for at in dated)
        if is_shifted and len(record) == len(main) + 1 and record[0].isdecimal():
            main = ["", *main]  # R writes the numbers of the rows without a heading.
        upper = _rows_above(lines[: where.header - 1], separator, len(main), dated)
        between = lines[where.header : where.first_row - 1]
        lower, facts, count = _rows_below(between, separator, main, record)
        if "first_row" not in given:
            where = replace(where, first_row=where.header + count + 1)
        headings = _merge(upper, main, lower)
        if separator == "\t" and all(record) and count_filled(headings) == len(record):
            headings = list(filter(None, headings))  # Extra tabs only put them above their columns.
    _explain(where, bool(aligned), given, log)
    table = split.split_rows(document.name, text, where, [headings, main, *lower])
    if where.header:
        table.preamble = "\n".join([*lines[: where.header - 1 - len(upper)], *facts])
    labels = [row for row in upper if _names_groups(row)]
    table.groups = _spread(labels[-1], len(table.headings)) if labels else []
    table.dated, table.epoch = dated, document.epoch
    return table


def _rows_above(lines: list[str], separator: str, width: int, dated: list[int]) -> list[Row]:
    """Return the last rows that label some columns, but neither the first nor those of dates."""
    upper: list[Row] = []
    for line in reversed(lines[-_MOST_UPPER_ROWS:]):
        row = split_line(line, separator)
        if len(row) != width or not any(row) or any(_cell(row, at) for at in (0, *dated)):
            break
        upper.insert(0, row)
    return upper


def _rows_below(
    lines: list[str], separator: str, main: Row, record: Row
) -> tuple[list[Row], list[str], int]:
    """Return the lower rows of a header, its facts as "key: value", and their number of lines."""
    lower: list[Row] = []
    facts: list[str] = []
    for count, line in enumerate(lines):
        row = split_line(line, separator)
        filled = [at for at, cell in enumerate(row) if cell]
        # Some files give the station once, below its heading, and then leave that column empty.
        has_places = all(heading_role(_cell(main, at)) in PLACE_ROLES for at in filled)
        if line.startswith('"') and line.count('"') == 1:  # A row whose first cell has two lines.
            return lower, facts, count
        if has_places and not any(_cell(record, at) for at in filled):
            facts += [f"{main[at]}: {row[at]}" for at in filled]
        elif _continues_header(row) and (_has_unit(row) or not is_filler(line)):
            lower.append(row)
        elif not is_filler(line):
            return lower, facts, count
    return lower, facts, len(lines)


def _merge(upper: list[Row], main: Row, lower: list[Row]) -> Row:
    """Return the headings. The other rows add their words only where those are needed."""
    width = max(map(len, [main, *lower]))
    spanning = [_spread(row, width) for row in upper if not _names_groups(row)]
    unit_rows = [row for row in lower if _has_unit(row)]
    word_rows = [row for row in lower if not _has_unit(row)]
    headings = []
    for at, spread in enumerate(_spread(main, width)):
        own, below = _cell(main, at), [row[at] for row in word_rows if _cell(row, at)]
        words = [*(row[at] for row in spanning), spread if below else own, *below]
        whole = " ".join(filter(None, words))
        is_vague = not own or (below and main.count(own) > 1)
        is_telling = heading_role(whole) in _VALUE_ROLES or not vocabulary.is_of_air(whole)
        unit = _bare(_cell(unit_rows[0], at)) if unit_rows else ""
        heading = whole if is_vague or is_telling else own
        needs_unit = heading and unit and not parse_scale(parse_heading(heading).unit)
        headings.append(f"{heading} ({unit})" if needs_unit else heading)
    return headings


def _explain(where: TableLines, is_aligned: bool, given: Collection[str], log: ReadLog) -> None:
    separator = "fixed widths" if is_aligned else repr(where.separator)
    fitting = "it is the line that best" if where.header else "no line"
    parts = {
        "separator": (separator, "it gives the clearest table"),
        "header": (where.header, f"{fitting} names the columns of the rows"),
        "first_row": (where.first_row, "the titles and the header end above it"),
        "last_row": (where.last_row or "the end", "no closing notes were found"),
    }
    for part, (value, reason) in parts.items():
        log.explain(part, value, "layout=" if part in given else reason)


def _split_header(line: str, separator: str, width: int) -> Row:
    """Split a header for `width` columns. Between spaces, a heading may have spaces of its own."""
    cells = split_line(line, separator)
    if separator != " " or len(cells) == width:
        return cells
    spaced_widely = re.split(r"\s{2,}", line.strip("#@ "))
    return spaced_widely if len(spaced_widely) == width else _WORD.findall(" ".join(cells))


def _has_unit(row: Row) -> bool:
    """Tell whether any cell is a unit of temperature and nothing more."""
    return any(parse_scale(_bare(cell)) for cell in row)


def _continues_header(row: Row) -> bool:
    """A row with numbers is a damaged record, and one that is labelled "lon" has its own use."""
    if heading_role(row[0]) in PLACE_ROLES:
        return False
    numbers = set(filter(is_number, row))
    return not numbers or (numbers == {"1"} and _has_unit(row))  # 1 is the unit of a count.


def _names_groups(row: Row) -> bool:
    is_of_temperature = any(heading_role(cell) in _VALUE_ROLES for cell in row)
    return count_filled(row) > 1 and not is_of_temperature


def _spread(row: Row, width: int) -> Row:
    """Repeat each label over the empty cells to its right, as merged cells show it."""
    spread: Row = []
    for at in range(width):
        spread.append(_cell(row, at) or (spread[-1] if spread else ""))
    return spread


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _bare(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell


def _align_columns(text: str, header: int, first_row: int, width: int) -> str | None:
    """Return the text with tabs between its columns, or None if spaces do or nothing does.

    `header` and `first_row` are lines, counted from 0, and `width` is the number of headings.
    """
    lines = text.expandtabs().split("\n")
    body = [line for line in lines[first_row:] if not is_filler(line)]
    rows = [line for line in body if _TWO_NUMBERS.search(line)]
    while rows[1:] and _is_prose(rows[-1]):  # A closing note may hold numbers too.
        rows.pop()
    if all(len(line.split()) == width for line in rows) or any('"' in line for line in rows):
        return None
    if max(map(len, lines[header:])) > _LONGEST_LINE or not any("  " in line for line in rows):
        return None
    ink = _find_ink(rows)
    spans = _ruled_spans(lines[header + 1], ink) or _find_spans(ink)
    spans = _join_words(spans, lines[header], rows[:_SAMPLE_ROWS])
    headings = _place_words(lines[header], spans)
    if headings is None or len(spans) < 2:
        return None
    cut = itemgetter(*(slice(*span) for span in spans))
    gutters = {start - 1 for start, _ in spans[1:]}
    known = set(rows)

    def with_tabs(line: str) -> str:
        is_row = line in known or not any(line[at : at + 1].strip() for at in gutters)
        return "\t".join(cut(line)) if is_row and not is_filler(line) else line

    lower = ["\t".join(_place_words(one, spans) or [one]) for one in lines[header + 1 : first_row]]
    above = text.split("\n", header)[:header]
    return "\n".join([*above, "\t".join(headings), *lower, *map(with_tabs, lines[first_row:])])


def _is_prose(line: str) -> bool:
    return sum(map(str.isalpha, line)) > len(line) / 2 and not re.search(r"\w  +\S", line)


def _find_ink(rows: list[str]) -> str:
    """Return a line that has a mark wherever any row has one."""
    shapes = set("\n".join(rows).encode("ascii", "replace").translate(_INK).split(b"\n"))
    marks = np.zeros(max(map(len, shapes)), np.uint8)
    for shape in shapes:
        marks[: len(shape)] |= np.frombuffer(shape, np.uint8) != ord(" ")
    return "".join(" x"[mark] for mark in marks)


def _find_spans(line: str) -> list[Span]:
    return [match.span() for match in re.finditer(r"\S+", line)]


def _ruled_spans(ruler: str, ink: str) -> list[Span]:
    """Return the columns that a row of dashes shows, if the rows keep to them."""
    if not _RULER.fullmatch(ruler):
        return []
    starts = [0, *(start for start, _ in _find_spans(ruler)[1:])]
    if any(ink[start - 1 : start].strip() for start in starts[1:]):
        return []
    return list(zip(starts, [*starts[1:], _LONGEST_LINE], strict=True))


def _join_words(spans: list[Span], header: str, rows: list[str]) -> list[Span]:
    """Join a column of words without a heading to the words before it: both are of one name."""

    def has_words(span: Span) -> bool:
        return any(re.search(r"[^\W\d]{2}", row[slice(*span)]) for row in rows)

    joined = spans[:1]
    for span in spans[1:]:
        starts_heading = any(span[0] <= start < span[1] for start, _ in _find_spans(header))
        is_next_word = span[0] == joined[-1][1] + 1 and has_words(span) and has_words(joined[-1])
        if is_next_word and not starts_heading:
            joined[-1] = joined[-1][0], span[1]
        else:
            joined.append(span)
    return joined


def _place_words(line: str, spans: list[Span]) -> Row | None:
    """Return the words of a line by the column that each stands over; None if that is unclear."""
    found = list(_WORD.finditer(line))
    columns = [_column_under(word.span(), spans) for word in found]
    if len(found) == len(spans) and None not in columns:
        return [word[0] for word in found]
    cells = [""] * len(spans)
    end, before = -2, None
    for word, at in zip(found, columns, strict=True):
        if at is None and word.start() == end + 1:  # The second word of a long heading.
            at = before
        if at is not None:
            if cells[at] and word.start() > end + 1:
                return None
            cells[at] = f"{cells[at]} {word[0]}".strip()
        end, before = word.end(), at
    # A heading that took in its neighbour shows that the header is not above its columns.
    vital = ("time", "year", *TEMPERATURES)
    unknown = " ".join(cell for cell in cells if not heading_role(cell))
    return None if any(heading_role(word) in vital for word in unknown.split()) else cells


def _column_under(word: Span, spans: list[Span]) -> int | None:
    overlaps = [min(word[1], end) - max(word[0], start) for start, end in spans]
    return int(np.argmax(overlaps)) if max(overlaps) > 0 else None
