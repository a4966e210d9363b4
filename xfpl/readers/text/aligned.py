"""Tables whose columns are told apart by their position on the line.

Spaces serve as separators as long as every row has a cell for each heading. Empty cells, names
with spaces and columns without headings end that. Then the columns are found between the
gutters, which are the positions that are blank in every row.
"""

import re
from operator import itemgetter

import numpy as np

from xfpl.readers.headings import heading_role
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text.split import Row, is_filler

Span = tuple[int, int]

_RULER = re.compile(r" *[-=]+( +[-=]+)+ *")
_TWO_NUMBERS = re.compile(r"(?:^| )[-+.]?[0-9]\S* (?:.* )?[-+.]?[0-9]")
_INK = bytes(code if chr(code) in " \n" else ord("x") for code in range(256))
_LONGEST_LINE, _SAMPLE_ROWS = 2000, 200


def align_columns(text: str, header: int, first_row: int, width: int) -> str | None:
    """Return the text with tabs between its columns, or None if spaces do or nothing does.

    `header` and `first_row` are lines, counted from 0, and `width` is the number of headings.
    """
    lines = text.expandtabs().split("\n")
    body = [line for line in lines[first_row:] if not is_filler(line)]
    rows = [line for line in body if _TWO_NUMBERS.search(line)]
    if (
        all(len(line.split()) == width for line in rows)
        or max(map(len, lines[header:])) > _LONGEST_LINE
    ):
        return None
    if any('"' in line for line in rows) or not any("  " in line for line in rows):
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

    lower = (
        "\t".join(_place_words(line, spans) or [line]) for line in lines[header + 1 : first_row]
    )
    above = text.split("\n", header)[:header]
    return "\n".join([*above, "\t".join(headings), *lower, *map(with_tabs, lines[first_row:])])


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
        if (
            not starts_heading
            and span[0] == joined[-1][1] + 1
            and has_words(span)
            and has_words(joined[-1])
        ):
            joined[-1] = joined[-1][0], span[1]
        else:
            joined.append(span)
    return joined


def _place_words(line: str, spans: list[Span]) -> Row | None:
    """Return the words of a line by the column that each stands over; None if that is unclear."""
    found = list(re.finditer(r"\S+(?: [(\[][^()\[\]]*[)\]])?", line))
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
    for cell in cells:
        if not heading_role(cell) and any(heading_role(word) in vital for word in cell.split()):
            return None
    return cells


def _column_under(word: Span, spans: list[Span]) -> int | None:
    overlaps = [min(word[1], end) - max(word[0], start) for start, end in spans]
    return int(np.argmax(overlaps)) if max(overlaps) > 0 else None
