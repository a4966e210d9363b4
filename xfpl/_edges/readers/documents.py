"""From the bytes of a file to text: unpacked, decoded, and with plain line ends."""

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
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from xfpl._edges.readers.request import Request
from xfpl._errors import InputError, require

MOST_BYTES = 2 * 2**30
# Weather records shrink about tenfold; anything may expand to the harmless size.
MOST_EXPANSION, _HARMLESS_BYTES = 200, 64 * 2**20
MOST_SHEET_CELLS = 50_000_000

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
# UTF-32 comes first, since its mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TEXT_SUFFIXES = ("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".dly")
# Hidden files, and the notes in DWD's and ECA&D's archives, which can look like station lists.
_COMPANION = re.compile(r"\.|Metadaten_(?!Geographie.*txt)|(sources|elements|metadata)\.txt")


class Document(NamedTuple):
    """A text file, a member of an archive, or a sheet. The last two are named "file/part"."""

    name: str
    text: str
    guessed_encoding: bool = False


def documents(path: Path, request: Request) -> Iterator[Document]:
    """The texts in a file, which is recognised by content."""
    try:
        yield from _unpack(path, request)
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} cannot be read ({getattr(error, 'strerror', None) or error}); "
            "if it is damaged, fetch it again"
        ) from error


def _unpack(path: Path, request: Request) -> Iterator[Document]:
    size = path.stat().st_size
    room = min(max(MOST_EXPANSION * size, _HARMLESS_BYTES), MOST_BYTES)
    _check_size(path, size, room)
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PK\x03\x04"):
        yield from _members(path, room, request)
        return
    opener = next((opener for magic, opener in _STREAMS.items() if start.startswith(magic)), open)
    with opener(path, "rb") as file:
        content = file.read(-1 if opener is open else room + 1)
    _check_size(path, len(content), room)
    yield _decode(path.name, content, request)


def _check_size(path: Path, size: int, room: int) -> None:
    if size > room:
        raise InputError(
            f"{path.name} holds more than the limit of {room // 2**20} MB of text; "
            "unpack or split it, and pass the parts that you need"
        )


def _members(path: Path, room: int, request: Request) -> Iterator[Document]:
    with zipfile.ZipFile(path) as archive:
        # zipfile reads no more than a member's declared size.
        _check_size(path, sum(member.file_size for member in archive.infolist()), room)
        if "xl/workbook.xml" in archive.namelist():
            yield from _sheets(path)
            return
        for member in archive.infolist():
            inner = PurePosixPath(member.filename)
            if member.is_dir() or _COMPANION.match(inner.name):
                continue
            if inner.suffix.lower() in _TEXT_SUFFIXES:
                yield _decode(f"{path.name}/{inner.name}", archive.read(member), request)
            else:
                request.log.remark("skipped, holding no observations", [inner.name])


def _sheets(path: Path) -> list[Document]:
    openpyxl = require("openpyxl", "reading xlsx")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, not values.
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return [
                Document(f"{path.name}/{sheet.title}", _tidy(_as_csv(sheet)))
                for sheet in book.worksheets
            ]
        except Exception as error:  # openpyxl lets through whatever its parsers raise.
            raise InputError(
                f"{path.name} cannot be read as a workbook ({error}); save it as CSV"
            ) from error


def _as_csv(sheet: Any) -> str:
    sheet.reset_dimensions()  # The declared extent is often wrong.
    rows, width = [], 0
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


def _decode(name: str, content: bytes, request: Request) -> Document:
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    known = marked or request.encoding or _unmarked_utf16(content)
    try:
        text, guessed = content.decode(known or "utf-8"), False
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{name} is not valid {known}; it is damaged, or needs another "
                "encoding= (--encoding)"
            ) from error
        # A wrong code page changes letters in names, and never a number.
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError(
            f"{name} is damaged, or in a binary format that xfpl does not read; "
            "use NetCDF, Zarr, xlsx or text, which may be zipped"
        )
    return Document(name, _tidy(text), guessed)


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if abs(even - odd) <= len(content[:400]) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _tidy(text: str) -> str:
    # Byte-order marks recur where files were joined, and DOS ends a file with Ctrl-Z.
    replacements = {"\r\n": "\n", "\r": "\n", "\xa0": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
    for old, new in replacements.items():
        text = text.replace(old, new)
    return unicodedata.normalize("NFC", text)
