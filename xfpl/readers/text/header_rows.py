"""Make one heading for each column from a header of several rows.

Rows above the main one span groups of columns, as "Temperature" spans "Min" and "Max". Rows below
it add units, or words that tell repeated headings apart.
"""

import re
from dataclasses import dataclass, field

from xfpl.readers import vocabulary
from xfpl.readers.headings import PLACE_ROLES, heading_role, parse_heading
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text.numbers import is_number
from xfpl.readers.text.split import Row, count_filled, is_filler, split_line

_MOST_UPPER_ROWS = 3


@dataclass
class HeaderRows:
    """The main row of a header, and the rows that belong with it."""

    main: Row
    first_line: int
    body_line: int  # The first line below the header. Both count from 0.
    upper: list[Row] = field(default_factory=list)
    lower: list[Row] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)  # About the station, as "key: value".

    def extend_upwards(self, lines: list[str], separator: str, dated: list[int]) -> None:
        """Take in the rows that label some columns, but neither the first nor those of dates."""
        while self.first_line and len(self.upper) < _MOST_UPPER_ROWS:
            row = split_line(lines[self.first_line - 1], separator)
            is_over_dates = any(_cell(row, at) for at in (0, *dated))
            if len(row) != len(self.main) or is_over_dates or not any(row):
                return
            self.upper.insert(0, row)
            self.first_line -= 1

    def extend_downwards(self, lines: list[str], separator: str, record: Row) -> None:
        """Take in the rows above the first record. `lines` ends before that record."""
        for line in lines[self.body_line :]:
            row = split_line(line, separator)
            if facts := self._find_facts(row, record):
                self.facts += facts
            elif _continues_header(row) and (has_unit(row) or not is_filler(line)):
                self.lower.append(row)
            elif not is_filler(line):
                return
            self.body_line += 1

    def merge(self) -> Row:
        """Return the headings. The other rows add their words only where those are needed."""
        width = max(map(len, [self.main, *self.lower]))
        spanning = [_spread(row, width) for row in self.upper if not _names_groups(row)]
        unit_rows = [row for row in self.lower if has_unit(row)]
        word_rows = [row for row in self.lower if not has_unit(row)]
        headings = []
        for at, spread in enumerate(_spread(self.main, width)):
            own, below = _cell(self.main, at), [row[at] for row in word_rows if _cell(row, at)]
            words = [*(row[at] for row in spanning), spread if below else own, *below]
            whole = " ".join(filter(None, words))
            is_vague = not own or (below and self.main.count(own) > 1)
            is_needed = whole != own and (
                is_vague
                or heading_role(whole) in (*TEMPERATURES, "value")
                or not vocabulary.is_of_air(whole)
            )
            unit = _bare(_cell(unit_rows[0], at)) if unit_rows else ""
            headings.append(_with_unit(whole if is_needed else own, unit))
        return headings

    def groups(self, width: int) -> Row:
        """Return the label above each heading that is no part of it, such as a station's name."""
        rows = [row for row in self.upper if _names_groups(row)]
        return _spread(rows[-1], width) if rows else []

    def _find_facts(self, row: Row, record: Row) -> list[str]:
        """Some files give the station once, below its heading, and then leave that column empty."""
        filled = [at for at, cell in enumerate(row) if cell]
        for at in filled:
            if heading_role(_cell(self.main, at)) not in PLACE_ROLES or _cell(record, at):
                return []
        return [f"{self.main[at]}: {row[at]}" for at in filled]


def split_header(line: str, separator: str, width: int) -> Row:
    """Split a header for `width` columns. Between spaces, a heading may have spaces of its own."""
    cells = split_line(line, separator)
    if separator != " " or len(cells) == width:
        return cells
    spaced_widely = re.split(r"\s{2,}", line.strip("#@ "))
    if len(spaced_widely) == width:
        return spaced_widely
    # A unit in brackets belongs to the word before it.
    return re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])?", " ".join(cells))


def has_unit(row: Row) -> bool:
    """Tell whether any cell is a unit of temperature and nothing more."""
    return any(parse_scale(_bare(cell)) for cell in row)


def _continues_header(row: Row) -> bool:
    """A row with numbers is a damaged record, and one that is labelled "lon" has its own use."""
    if not any(row) or heading_role(row[0]) in PLACE_ROLES:
        return False
    numbers = set(filter(is_number, row))
    return not numbers or (numbers == {"1"} and has_unit(row))  # 1 is the unit of a count.


def _names_groups(row: Row) -> bool:
    is_of_temperature = any(heading_role(cell) in (*TEMPERATURES, "value") for cell in row)
    return count_filled(row) > 1 and not is_of_temperature


def _with_unit(heading: str, unit: str) -> str:
    needs_unit = heading and unit and not parse_scale(parse_heading(heading).unit)
    return f"{heading} ({unit})" if needs_unit else heading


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
