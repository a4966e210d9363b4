"""Recognise what a text file holds, and hand it to its reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from xfpl.core.errors import InputError, listing
from xfpl.core.paths import Paths, blaming, expand
from xfpl.readers import providers
from xfpl.readers.headings import (
    columns_by_role,
    find_provider,
    fold_headings,
    kept_by_file,
    named_columns,
    role_of_file,
)
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.providers.facts import Provider
from xfpl.readers.records import Records
from xfpl.readers.stations import Lists
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text import columns, long, split, station_tables, wide
from xfpl.readers.text.blocks import find_dated_table
from xfpl.readers.text.preamble import Preamble
from xfpl.readers.text.split import Table
from xfpl.readers.text.unpack import USUAL_CODE_PAGE, Document, documents
from xfpl.readers.text.values import Context

Content: TypeAlias = Records | pd.DataFrame

_SHOWN_CHARACTERS = 200
# A table with more rows than this for each station holds observations, and is no list.
_MOST_SITES = 5


def read_file(path: Path, options: ReadOptions) -> Iterator[tuple[str, Content]]:
    """Yield the observations and the station lists in a file, each with its name."""
    if providers.is_notes(path.name):
        options.log.remark("notes skipped", [path.name])
        return
    is_used, causes = False, []
    for document in documents(path, options):
        try:
            with _blaming(document):
                contents = _read(document, options)
        except columns.NoTemperatures as error:  # Such as the sheet of rainfall in a workbook.
            causes.append(error)
            if document.text.strip(", \n"):
                options.log.skip(document.name)
            continue
        is_used = True
        if not contents:  # Such as the many stations that measure only precipitation.
            options.log.skip(document.name)
        yield from ((document.name, content) for content in contents)
    if not is_used:
        # A table with the wrong columns says more than an empty sheet.
        cause = max(map(str, causes), key=len, default=f"{path.name} holds no table; check it")
        raise InputError(cause)


def read_stations(stations: Paths | pd.DataFrame, options: ReadOptions) -> Lists:
    """Return the tables that the `stations` option gives, each with its name."""
    if isinstance(stations, pd.DataFrame):
        texts = [Document("stations", station_tables.frame_as_text(stations, options))]
    else:
        texts = [document for path in expand(stations) for document in documents(path, options)]
    found = []
    for document in texts:
        with _blaming(document):
            found += [
                (document.name, table) for table in _read_list(document, options, is_given=True)
            ]
    if not found:
        raise InputError(
            f"{texts[0].name.split('/')[0] if texts else stations} is no station table, which "
            f"has columns for station, lon and lat{_show_start(texts[0].text) if texts else ''}; "
            f"name or number them with {naming('lon')} and so on"
        )
    return found


def _read(document: Document, options: ReadOptions) -> list[Content]:
    for provider in providers.PROVIDERS:
        if provider.read and (records := provider.read(document.text, document.name, options)):
            return [records] if records.values or records.others else []
    table = find_dated_table(document.text, options)
    # A list may have dates too, of when each station opened.
    may_be_list = table is None or not _names_observations(table, options)
    if may_be_list and (lists := _read_list(document, options, is_given=False)):
        return [*lists]
    if table is None:
        raise columns.NoTemperatures(
            "found no rows with dates, and no other format that xfpl reads"
            f"{_show_start(document.text)}; dates need a year of four digits, as in 2021-12-31"
        )
    table.epoch = document.epoch
    provider = find_provider(table.headings, table.preamble)
    found = _read_observations(wide.make_long(table), document.name, provider, options)
    names = [
        name
        for one in found
        for name in (*one.stations.categories, *one.places.get("station_name", ()))
    ]
    _note_encoding(document, provider, names, options)
    return [*found]


def _names_observations(table: Table, options: ReadOptions) -> bool:
    found = columns_by_role(table.headings, named_columns(table.headings, options))
    return bool(found.keys() & {"time", "year", "value", *TEMPERATURES})


def _read_observations(
    table: Table, source: str, provider: Provider, options: ReadOptions
) -> list[Records]:
    """Return the rows of a table; none if it is a weather service's file of other elements."""
    station_tables.join_station_columns(table, provider)
    preamble = Preamble(
        table.preamble + _notes_beside(table, provider), source, provider, options.log
    )
    roles = columns.find_roles(table, provider, preamble, options)
    named, site_source = None, source
    if not roles.keys() & set(TEMPERATURES):
        usual = role_of_file(source, ReadOptions())
        named = role_of_file(source, options)
        # A name that only the user can tie to a variable does not name a station as well.
        site_source = source if usual or not named else ""
        named = named or kept_by_file(source, options) or preamble.common_role()
    context = Context(source, provider, preamble, options, site_source)
    if named and provider is providers.PLAIN and wide.is_wide(table, roles):
        return [wide.read_wide(table, roles, named, context)]
    if named and not table.has_header and len(table.headings) == 2 and table.dated == [0]:
        roles["value"] = 1
    found = long.read_long(table, roles, named, context)
    if not found and (provider is providers.PLAIN or options.variables):
        advice = ", or put tasmin or tasmax in the name of a file with a column for each station"
        problem = "found no daily minimum or maximum"
        raise columns.refuse(table, problem, ["tasmin", "tasmax"], advice * table.has_header)
    return found


def _notes_beside(table: Table, provider: Provider) -> str:
    """Return the cells of a provider's column of notes, each on a new line."""
    names = fold_headings(table.headings) if provider.notes_column else []
    if provider.notes_column not in names:
        return ""
    notes = table.cells[names.index(provider.notes_column)].unique()[: split.HEAD_LINES]
    return "".join(f"\n{note}" for note in notes)


def _read_list(document: Document, options: ReadOptions, is_given: bool) -> list[pd.DataFrame]:
    found = station_tables.read_station_table(document.text, options, is_given)
    if found is None:
        return []
    places, provider = found
    if not is_given and len(places) > _MOST_SITES * places.index.nunique():
        return []
    _note_encoding(document, provider, [*places.index, *places.get("station_name", ())], options)
    return [places]


def _note_encoding(
    document: Document, provider: Provider, names: list[object], options: ReadOptions
) -> None:
    """A wrong code page changes letters in names, and never a number."""
    guess = document.guessed_encoding
    if guess is None:
        return
    options.log.has_guessed_encoding = True
    options.log.remark(f"not UTF-8, so read with the encoding {guess}", [document.name])
    changed = list(dict.fromkeys(name for name in map(str, names) if not name.isascii()))
    if guess != provider.encoding and (changed or guess != USUAL_CODE_PAGE):
        options.log.warn(
            f"not UTF-8, so the encoding {guess} is guessed; confirm or correct it with "
            "encoding= (--encoding)",
            [f"{document.name} ({listing(changed, 3)})" if changed else document.name],
        )


@contextmanager
def _blaming(document: Document) -> Iterator[None]:
    """Name the document in any InputError, and its encoding if that may be the cause."""
    try:
        with blaming(document.name):
            yield
    except InputError as error:
        if document.guessed_encoding is None:
            raise
        hint = (
            f"it is not UTF-8, and was read as {document.guessed_encoding}, so it may need "
            "encoding= (--encoding)"
        )
        raise type(error)(f"{error}; {hint}") from error.__cause__


def _show_start(text: str) -> str:
    first = next((line for line in split.head(text) if not split.is_filler(line)), "")
    return f" (it begins {first[:_SHOWN_CHARACTERS]!r})" if first else ""
