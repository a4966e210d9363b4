"""Recognise what a text file holds, and hand it to its reader."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from xfpl.core.errors import InputError
from xfpl.core.paths import Paths, blaming, expand
from xfpl.readers import places
from xfpl.readers.options import Request, naming
from xfpl.readers.providers import ghcn
from xfpl.readers.records import Records
from xfpl.readers.text import long, rows
from xfpl.readers.text.unpack import Document, documents, is_companion


def read_file(path: Path, request: Request) -> Iterator[tuple[str, Records | pd.DataFrame]]:
    """The observations and station lists in a file, each with its name."""
    if is_companion(path.name):
        request.log.skip(path.name)
        return
    empty, causes = True, []
    for document in documents(path, request):
        try:
            with blaming(document.name):
                content = _read(document, request)
        except long.NoTemperatures as error:  # Such as the sheet of rainfall in a workbook.
            content = None
            causes.append(error)
        if content is None:
            request.log.skip(document.name)
        else:
            empty = False
            _note_encoding(document, request)
            yield document.name, content
    if empty and causes:
        raise InputError(str(causes[0]))
    if empty:
        raise InputError(
            f"{path.name}: found no table with a heading such as 'date' above dates, and no "
            f"other format that xfpl reads; name that column with {naming('time')}"
        )


def read_stations(
    stations: Paths | pd.DataFrame, request: Request
) -> list[tuple[str, pd.DataFrame]]:
    """The tables that the `stations` option gives."""
    if isinstance(stations, pd.DataFrame):
        texts = [Document("stations", places.frame_as_text(stations, request))]
    else:
        texts = [document for path in expand(stations) for document in documents(path, request)]
    found = [(text.name, _read_list(text, request)) for text in texts]
    if all(table is None for _, table in found):
        raise InputError(
            f"{texts[0].name.split('/')[0] if texts else stations} is no station table, which "
            f"has columns for station, lon and lat; name them with {naming('lon')} and so on"
        )
    return [(name, table) for name, table in found if table is not None]


def _read(document: Document, request: Request) -> Records | pd.DataFrame | None:
    text = document.text
    if ghcn.is_dly(text):
        return ghcn.read_dly(text, document.name, request)
    table = (
        ghcn.headerless_table(text)
        or rows.find_dated_table(text, request)
        or ghcn.headerless_table(text, titles=True)
    )
    if table is None:
        return places.read_places(text, request, or_observations=False)
    table.epoch = document.epoch
    return long.read_observations(table, document.name, request)


def _read_list(document: Document, request: Request) -> pd.DataFrame | None:
    _note_encoding(document, request)
    with blaming(document.name):
        return places.read_places(document.text, request)


def _note_encoding(document: Document, request: Request) -> None:
    if document.guessed_encoding:
        request.log.remark("not UTF-8, so read with the encoding cp1252", [document.name])
