"""From the bytes of a file to text: unpacked, decoded, and with plain line ends.

Workbooks and Parquet files become CSV, so that they are held to the same rules as text.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from xfpl.core.errors import InputError, require
from xfpl.readers import providers
from xfpl.readers.options import ReadOptions, unreadable

MOST_BYTES, MOST_SHEET_CELLS = 2 * 2**30, 50_000_000
# Weather records shrink about tenfold; anything may expand to the harmless size.
MOST_EXPANSION, _HARMLESS_BYTES = 200, 64 * 2**20
# Enough for a zip of zips of workbooks.
_DEEPEST = 3

_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)
_NETCDF = re.compile(rb"CDF[\x01\x02\x05]|\x89HDF")
# UTF-32 comes first, since its mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What a download has beside its data.
_ILLUSTRATIONS = (".html", ".htm", ".pdf", ".png", ".jpg", ".jpeg", ".xml", ".doc", ".docx", ".md")
USUAL_CODE_PAGE = "cp1252"
# Another code page is taken only if it brings out one of these words for temperature or month.
_CODE_PAGES = {
    "cp949": "기온 °C",
    "cp932": "気温 °C",
    "gb18030": "气温 °C",
    "cp950": "氣溫",
    "cp1251": "емператур",
    "cp1250": "Měsíc Miesiąc",
}
_SNIFFED_BYTES, _SNIFFED_LINES = 2**16, 50
_ONE_CELL = re.compile(r'(?m)^"((?:[^"\n]|"")*+)",*$')
_SEVERAL_CELLS = re.compile(r'[;,\t][ "]*[-+]?[0-9]')
_XLS_EPOCHS = (datetime(1899, 12, 30), datetime(1904, 1, 1))
_PARQUET_ROWS = 10_000
_UNNAMED_INDEX = "__index_level_0__"


class Document(NamedTuple):
    """A text file, a member of an archive, or a sheet. The last two are named "file/part"."""

    name: str
    text: str
    guessed_encoding: str | None = None
    epoch: datetime | None = None  # Day zero of a workbook.


def unpack(path: Path, options: ReadOptions) -> Iterator[Document]:
    """Yield the texts in a file, which is recognised by content."""
    with unreadable(f"{path.name} cannot be read", "if it is damaged, fetch it again", *_DAMAGE):
        size = path.stat().st_size
        if not size:
            raise InputError(f"{path.name} is empty; fetch or save it again")
        limit = min(max(MOST_EXPANSION * size, _HARMLESS_BYTES) + size, MOST_BYTES)
        unpacker = _Unpacker(path.name, options, limit)
        unpacker.spend(size)
        yield from unpacker.unpack(path.name, path.read_bytes(), 0)


@dataclass
class _Unpacker:
    """All the layers of one file share one limit."""

    file: str
    options: ReadOptions
    limit: int
    spent: int = 0

    def spend(self, size: int) -> None:
        self.spent += size
        if self.spent > self.limit:
            raise InputError(
                f"{self.file} holds more than the limit of {self.limit // 2**20} MB of text; "
                "unpack or split it, and pass the parts that you need"
            )

    def unpack(self, name: str, content: bytes, depth: int) -> Iterator[Document]:
        if depth > _DEEPEST:
            raise InputError(f"{name} is packed more than {_DEEPEST} times over; unpack it")
        if content.startswith(_ZIP):
            yield from self._members(name, content, depth)
        elif magic := next(filter(content.startswith, _STREAMS), None):
            with _STREAMS[magic](io.BytesIO(content)) as stream:
                content = stream.read(self.limit - self.spent + 1)
            self.spend(len(content))
            yield from self.unpack(name, content, depth + 1)
        elif content.startswith(_XLS):
            yield from _read_xls(name, content)
        elif content.startswith(_PARQUET):
            yield Document(name, _tidy(_read_parquet(name, content, self.spend)))
        elif _NETCDF.match(content):
            raise InputError(f"{name} is packed NetCDF; unpack it, so that it can be read lazily")
        elif "\0" not in (document := _decode(name, content, self.options)).text:
            yield document
        elif name != self.file:  # An archive may hold anything beside its tables.
            self.options.log.skip(name)
        else:
            raise InputError(
                f"{name} is damaged, or in a binary format that xfpl does not read, such as tar; "
                "use NetCDF, Zarr, GRIB, Parquet, a workbook or text"
            )

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Document]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.spend(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield from _read_xlsx(name, content)
                return
            for member in archive.infolist():
                inner = PurePosixPath(member.filename)
                if member.is_dir() or inner.name.startswith((".", "~$")):
                    continue
                if providers.NOTES.match(inner.name) or inner.suffix.lower() in _ILLUSTRATIONS:
                    self.options.log.remark("notes skipped", [f"{name}/{inner}"])
                    continue
                # Reading no more than the declared size stops a member that understates it.
                with archive.open(member) as stream:
                    unpacked = stream.read(member.file_size + 1)
                yield from self.unpack(f"{name}/{inner}", unpacked, depth + 1)


def _decode(name: str, content: bytes, options: ReadOptions) -> Document:
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    known = marked or options.encoding or _unmarked_utf16(content)
    try:
        text, guessed = content.decode(known or "utf-8"), None
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{name} is not valid {known}; it is damaged, or needs another "
                "encoding= (--encoding)"
            ) from error
        text, guessed = _decode_by_guess(content)
    return Document(name, _tidy(text), guessed)


def _decode_by_guess(content: bytes) -> tuple[str, str]:
    """Return the text of bytes that are not UTF-8, and the code page that was taken for them."""
    for code_page, words in _CODE_PAGES.items():
        if any(word in content[:_SNIFFED_BYTES] for word in words.encode(code_page).split()):
            return content.decode(code_page, "replace"), code_page
    # Byte by byte, since files that were joined mix encodings.
    escaped = content.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: _CP1252[ord(byte[0])], escaped), USUAL_CODE_PAGE


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    start = content[:_SNIFFED_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _tidy(text: str) -> str:
    # Byte-order marks recur where files were joined, and DOS ends a file with Ctrl-Z.
    replacements = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "：": ":"}
    for old, new in (replacements | dict.fromkeys("\ufeff\u200b\x1a", "")).items():
        text = text.replace(old, new)
    return unicodedata.normalize("NFC", _unwrap_lines(text))


def _unwrap_lines(text: str) -> str:
    """A spreadsheet that expects another separator takes each line for one cell, and quotes it."""
    last = text[-_SNIFFED_BYTES:].split("\n")[-_SNIFFED_LINES:]
    rows = [line for line in last if re.search("[0-9]", line)]
    wrapped = [line for line in rows if _ONE_CELL.match(line) and _SEVERAL_CELLS.search(line)]
    if len(wrapped) <= len(rows) / 2:
        return text
    return _ONE_CELL.sub(lambda line: line[1].replace('""', '"'), text)


def _read_xlsx(name: str, content: bytes) -> list[Document]:
    """No formula is evaluated."""
    openpyxl = require("openpyxl", "reading xlsx")
    with _reading(name, "a workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        documents = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # The declared extent is often wrong.
            rows = ((_show(cell.value, cell.number_format) for cell in row) for row in sheet.rows)
            documents.append(_as_csv(f"{name}/{sheet.title}", rows, book.epoch))
        return documents


def _read_xls(name: str, content: bytes) -> list[Document]:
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

        epoch = _XLS_EPOCHS[book.datemode]
        return [
            _as_csv(f"{name}/{sheet.name}", (map(show, row) for row in sheet.get_rows()), epoch)
            for sheet in book.sheets()
        ]


def _read_parquet(name: str, content: bytes, spend: Callable[[int], None]) -> str:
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
    """The libraries warn of styles and extensions, and let through whatever their parsers raise."""
    problem = f"{name} cannot be read as {form}"
    with warnings.catch_warnings(action="ignore"), unreadable(problem, "save it as CSV", Exception):
        yield


def _as_csv(name: str, sheet: Iterable[Iterable[str]], epoch: datetime) -> Document:
    rows, width = [], 1
    for row in sheet:
        rows.append(list(row))
        width = max(width, len(rows[-1]))
        if width * len(rows) > MOST_SHEET_CELLS:
            raise ValueError(f"a sheet has more than {MOST_SHEET_CELLS:,} cells")
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return Document(name, _tidy(text.getvalue()), epoch=epoch)


def _show(value: object, number_format: str) -> str:
    """Return a cell's value, with the leading zeros that a format such as 00000 shows."""
    if isinstance(value, int) and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else str(value)
