"""The sheets of an xlsx workbook as CSV, so that they are held to the same rules as text."""

import csv
import io
import re
import warnings
from datetime import datetime
from typing import Any

from xfpl.core.errors import InputError, require

MOST_SHEET_CELLS = 50_000_000


def read_sheets(name: str, content: bytes) -> tuple[dict[str, str], datetime]:
    """Each sheet by its title, and the workbook's day zero. Formulae are never evaluated."""
    openpyxl = require("openpyxl", "reading xlsx")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, not values.
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {sheet.title: _as_csv(sheet) for sheet in book.worksheets}, book.epoch
        except Exception as error:  # openpyxl lets through whatever its parsers raise.
            raise InputError(
                f"{name} cannot be read as a workbook ({error}); save it as CSV"
            ) from error


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # The declared extent is often wrong.
    rows, width = [], 1
    for row in sheet.iter_rows():
        rows.append([_shown(cell) for cell in row])
        width = max(width, len(row))
        if width * len(rows) > MOST_SHEET_CELLS:
            raise ValueError(f"a sheet has more than {MOST_SHEET_CELLS:,} cells")
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _shown(cell: Any) -> str:
    """A cell's value, with the leading zeros that a format such as 00000 shows."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value)
