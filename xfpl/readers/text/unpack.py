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
from xfpl.readers.options import Request
from xfpl.readers.text.workbooks import read_sheets

MOST_BYTES = 2 * 2**30
# Weather records shrink about tenfold; anything may expand to the harmless size.
MOST_EXPANSION, _HARMLESS_BYTES = 200, 64 * 2**20
# Enough for a zip of zips of workbooks.
_DEEPEST = 3

_ZIP = b"PK\x03\x04"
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
_MEMBER_SUFFIXES = (
    "",
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".dly",
    ".xlsx",
    ".nc",
    ".gz",
    ".zip",
)
# The notes that come with the files of DWD, ECA&D and others, which can look like tables.
_COMPANION = re.compile(
    r"Metadaten_(?!Geographie.*txt)|(sources|elements|metadata|date_timestamp|.*_Note)\.txt$"
    r"|(?i:readme|licen[cs]e)\b"
)


class Document(NamedTuple):
    """A text file, a member of an archive, or a sheet. The last two are named "file/part"."""

    name: str
    text: str
    guessed_encoding: bool = False
    epoch: datetime | None = None


def documents(path: Path, request: Request) -> Iterator[Document]:
    """The texts in a file, which is recognised by content."""
    try:
        size = path.stat().st_size
        if not size:
            raise InputError(f"{path.name} is empty; fetch or save it again")
        limit = min(max(MOST_EXPANSION * size, _HARMLESS_BYTES) + size, MOST_BYTES)
        unpacker = _Unpacker(path.name, request, limit)
        unpacker.spend(size)
        yield from unpacker.unpack(path.name, path.read_bytes(), 0)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path.name} cannot be read ({getattr(error, 'strerror', None) or error}); "
            "if it is damaged, fetch it again"
        ) from error


def is_companion(name: str) -> bool:
    return _COMPANION.match(name) is not None


@dataclass
class _Unpacker:
    """All the layers of one file share one limit."""

    file: str
    request: Request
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
        elif _NETCDF.match(content):
            raise InputError(f"{name} is packed NetCDF; unpack it, so that it can be read lazily")
        else:
            yield _decode(name, content, self.request)

    def _members(self, name: str, content: bytes, depth: int) -> Iterator[Document]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self.spend(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                sheets, epoch = read_sheets(name, content)
                for title, text in sheets.items():
                    yield Document(f"{name}/{title}", _tidy(text), epoch=epoch)
                return
            for member in archive.infolist():
                inner = PurePosixPath(member.filename)
                if (
                    member.is_dir()
                    or inner.name.startswith((".", "~$"))
                    or is_companion(inner.name)
                ):
                    continue
                if inner.suffix.lower() not in _MEMBER_SUFFIXES:
                    self.request.log.skip(f"{name}/{inner}")
                    continue
                # Reading no more than the declared size stops a member that understates it.
                with archive.open(member) as stream:
                    unpacked = stream.read(member.file_size + 1)
                yield from self.unpack(f"{name}/{inner}", unpacked, depth + 1)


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
        # Byte by byte, since files that were joined mix encodings. A wrong code page changes
        # letters in names, and never a number.
        escaped = content.decode("utf-8", "surrogateescape")
        text, guessed = re.sub("[\udc80-\udcff]", lambda c: _CP1252[ord(c[0])], escaped), True
    if "\0" in text:
        raise InputError(
            f"{name} is damaged, or in a binary format that xfpl does not read, such as xls, tar "
            "or GRIB; use NetCDF, Zarr, xlsx or text"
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
