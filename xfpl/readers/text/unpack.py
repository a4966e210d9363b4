"""From the bytes of a file to text: unpacked, decoded, and with plain line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from xfpl.core.errors import InputError
from xfpl.readers import providers
from xfpl.readers.options import ReadOptions
from xfpl.readers.text import workbooks

MOST_BYTES = 2 * 2**30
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


class Document(NamedTuple):
    """A text file, a member of an archive, or a sheet. The last two are named "file/part"."""

    name: str
    text: str
    guessed_encoding: str | None = None
    epoch: datetime | None = None


def documents(path: Path, options: ReadOptions) -> Iterator[Document]:
    """Yield the texts in a file, which is recognised by content."""
    try:
        size = path.stat().st_size
        if not size:
            raise InputError(f"{path.name} is empty; fetch or save it again")
        limit = min(max(MOST_EXPANSION * size, _HARMLESS_BYTES) + size, MOST_BYTES)
        unpacker = _Unpacker(path.name, options, limit)
        unpacker.spend(size)
        yield from unpacker.unpack(path.name, path.read_bytes(), 0)
    except _NotText as error:
        raise InputError(str(error)) from None
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} cannot be read ({getattr(error, 'strerror', None) or error}); "
            "if it is damaged, fetch it again"
        ) from error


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
            yield from _sheets(name, *workbooks.read_xls(name, content))
        elif content.startswith(_PARQUET):
            yield Document(name, _tidy(workbooks.read_parquet(name, content, self.spend)))
        elif _NETCDF.match(content):
            raise InputError(f"{name} is packed NetCDF; unpack it, so that it can be read lazily")
        else:
            yield _decode(name, content, self.options)

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Document]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.spend(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield from _sheets(name, *workbooks.read_xlsx(name, content))
                return
            for member in archive.infolist():
                inner = PurePosixPath(member.filename)
                if member.is_dir() or inner.name.startswith((".", "~$")):
                    continue
                if providers.is_notes(inner.name) or inner.suffix.lower() in _ILLUSTRATIONS:
                    self.options.log.remark("notes skipped", [f"{name}/{inner}"])
                    continue
                # Reading no more than the declared size stops a member that understates it.
                with archive.open(member) as stream:
                    unpacked = stream.read(member.file_size + 1)
                try:
                    yield from self.unpack(f"{name}/{inner}", unpacked, depth + 1)
                except _NotText:
                    self.options.log.skip(f"{name}/{inner}")


class _NotText(InputError):
    """Bytes in no format that xfpl reads."""


def _sheets(name: str, sheets: dict[str, str], epoch: datetime) -> Iterator[Document]:
    return (Document(f"{name}/{title}", _tidy(text), epoch=epoch) for title, text in sheets.items())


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
    if "\0" in text:
        raise _NotText(
            f"{name} is damaged, or in a binary format that xfpl does not read, such as tar; "
            "use NetCDF, Zarr, GRIB, Parquet, a workbook or text"
        )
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
    replacements = {
        "\r\n": "\n",
        "\r": "\n",
        "\xa0": " ",
        "\ufeff": "",
        "\u200b": "",
        "\x1a": "",
        "：": ":",
    }
    for old, new in replacements.items():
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
