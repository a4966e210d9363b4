"""Workbooks and Parquet files as CSV, so that they are held to the same rules as text."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from xfpl.core.errors import InputError, require

MOST_SHEET_CELLS = 50_000_000
_XLS_EPOCHS = (datetime(1899, 12, 30), datetime(1904, 1, 1))
_PARQUET_ROWS = 10_000
_UNNAMED_INDEX = "__index_level_0__"

Sheets = tuple[dict[str, str], datetime]


def read_xlsx(name: str, content: bytes) -> Sheets:
    """Return each sheet by its title, and the workbook's day zero. No formula is evaluated."""
    openpyxl = require("openpyxl", "reading xlsx")
    with _reading(name, "a workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {sheet.title: _as_csv(_xlsx_rows(sheet)) for sheet in book.worksheets}, book.epoch


def read_xls(name: str, content: bytes) -> Sheets:
    """Return the same as `read_xlsx`, of a workbook in the older format."""
    xlrd = require("xlrd", "reading xls")
    with _reading(name, "a workbook"):
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )

        def show(cell: Any) -> str:
            if cell.ctype == xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return str(moment.time() if cell.value < 1 else moment)
            if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0:
                number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                return _show(int(cell.value), getattr(number_format, "format_str", ""))
            # The value of an error is its code, which would pass for a temperature.
            return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else str(cell.value)

        sheets = {
            sheet.name: _as_csv(map(show, row) for row in sheet.get_rows())
            for sheet in book.sheets()
        }
        return sheets, _XLS_EPOCHS[book.datemode]


def read_parquet(name: str, content: bytes, spend: Callable[[int], None]) -> str:
    """Return a Parquet table as text. `spend` is told of its size, and may refuse it."""
    require("pyarrow", "reading Parquet")
    parquet = require("pyarrow.parquet", "reading Parquet")
    parts: list[str] = []
    with _reading(name, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        spend(file.metadata.num_rows * file.metadata.num_columns)  # Each cell takes a comma.
        for batch in file.iter_batches(_PARQUET_ROWS):
            spend(batch.nbytes)
            frame = batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)
            if _UNNAMED_INDEX in frame:  # It goes where pandas would put it in a CSV file.
                frame.insert(0, "", frame.pop(_UNNAMED_INDEX))
            parts.append(frame.to_csv(index=False, header=not parts, lineterminator="\n"))
    return "".join(parts)


@contextmanager
def _reading(name: str, form: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, not values.
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # The libraries let through whatever their parsers raise.
            raise InputError(
                f"{name} cannot be read as {form} ({error}); save it as CSV"
            ) from error


def _xlsx_rows(sheet: Any) -> Iterator[Iterator[str]]:
    sheet.reset_dimensions()  # The declared extent is often wrong.
    return ((_show(cell.value, cell.number_format) for cell in row) for row in sheet.iter_rows())


def _as_csv(sheet: Iterable[Iterable[str]]) -> str:
    rows, width = [], 1
    for row in sheet:
        rows.append(list(row))
        width = max(width, len(rows[-1]))
        if width * len(rows) > MOST_SHEET_CELLS:
            raise ValueError(f"a sheet has more than {MOST_SHEET_CELLS:,} cells")
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _show(value: object, number_format: str) -> str:
    """Return a cell's value, with the leading zeros that a format such as 00000 shows."""
    if isinstance(value, int) and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else str(value)
