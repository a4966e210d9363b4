"""Recognise what each text in a file holds, observations or a list of stations, and read it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError, NoTemperatures, listing
from xfpl.core.paths import blaming, expand
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import providers
from xfpl.readers.options import PLACE_ROLES, ReadOptions, naming
from xfpl.readers.providers import Provider
from xfpl.readers.records import Records
from xfpl.readers.stations import Lists
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text import numbers, split
from xfpl.readers.text.blocks import find_dated_table, read_table
from xfpl.readers.text.guess import guess, refuse
from xfpl.readers.text.parse import parse
from xfpl.readers.text.split import Row, Table, TableLines
from xfpl.readers.text.unpack import USUAL_CODE_PAGE, Document, unpack
from xfpl.readers.vocabulary import choose_columns, columns_by_role, heading_role, named_columns

SEE_LAYOUT = "; `xfpl inspect FILE` shows how the table is read, and layout= (--layout) changes it"

FRAME = "DataFrame"  # What messages call observations that come from no file.

_SHOWN_CHARACTERS = 200
# A table with more rows than this for each station holds observations, and is no list.
_MOST_SITES = 5


def read_tables(
    source: Path | pd.DataFrame, options: ReadOptions
) -> Iterator[tuple[str, Records | pd.DataFrame]]:
    """Yield the observations and the station lists in a file or frame, each with its name."""
    if isinstance(source, pd.DataFrame):
        name, texts = FRAME, iter([Document(FRAME, _observations_as_text(source))])
    elif providers.NOTES.match(source.name):
        options.log.remark("notes skipped", [source.name])
        return
    else:
        name, texts = source.name, unpack(source, options)
    is_used, causes = False, []
    for document in texts:
        try:
            contents, is_used = _read(document, options), True
        except NoTemperatures as error:  # Such as the sheet of rainfall in a workbook.
            causes.append(str(error))
            contents = []
        if not contents and document.text.strip(", \n"):
            options.log.skip(document.name)
        yield from ((document.name, content) for content in contents)
    if not is_used:
        # A table with the wrong columns says more than an empty sheet.
        raise InputError(max(causes, key=len, default=f"{name} holds no table; check it"))


def read_stations(options: ReadOptions) -> Lists:
    """Return the tables that the `stations` option gives, each with its name."""
    stations, found = options.stations, []
    if stations is None:
        return []
    if isinstance(stations, pd.DataFrame):
        texts = [Document("stations", _stations_as_text(stations, options))]
    else:
        texts = [document for path in expand(stations) for document in unpack(path, options)]
    for document in texts:
        with _reading(document, options):
            found += [(document.name, one) for one in _read_list(document, options, is_given=True)]
    if not found:
        raise InputError(
            f"{texts[0].name.split('/')[0] if texts else stations} is no station table, which "
            f"has columns for station, lon and lat{_show_start(texts[0].text) if texts else ''}; "
            f"name or number them with {naming('lon')} and so on"
        )
    return found


def _read(document: Document, options: ReadOptions) -> list[Records] | list[pd.DataFrame]:
    with _reading(document, options):
        if (months := providers.read_dly(document.text, document.name, options)) is not None:
            return months
    with _reading(document, options, SEE_LAYOUT):
        return _read_table(document, options)


def _read_table(document: Document, options: ReadOptions) -> list[Records] | list[pd.DataFrame]:
    table = find_dated_table(document, options)
    headings = table.headings if table else []
    roles = columns_by_role(headings, named_columns(headings, options.named), {})
    # A list may have dates too, of when each station opened.
    may_be_list = not roles.keys() & {"time", "year", "value", *TEMPERATURES}
    if may_be_list and (lists := _read_list(document, options, is_given=False)):
        return lists
    if table is None:
        where = " where layout= puts them" if options.layout.keys() - {"missing"} else ""
        raise NoTemperatures(
            f"found no rows with dates{where}, and no other format that xfpl reads"
            f"{_show_start(document.text)}; dates need a year of four digits, as in 2021-12-31"
        )
    provider = _recognise(table, options)
    layout = guess(table, provider, options)
    found = parse(table, layout, options) if layout else []
    # The file of a weather service may be of a station that measures only precipitation.
    if not found and (provider is providers.PLAIN or options.variables):
        advice = ", or put tasmin or tasmax in the name of a file with a column for each station"
        problem, is_headed = "found no daily minimum or maximum", table.lines.header is not None
        raise refuse(table, problem, ["tasmin", "tasmax"], advice * is_headed)
    for records in found:
        provider.mend_records(records)
        _note_encoding(document, provider, records.places, options)
    return found


def _recognise(table: Table, options: ReadOptions) -> Provider:
    provider = providers.recognise(table.headings, table.preamble)
    if provider is not providers.PLAIN:
        options.log.explain("provider", provider.name, "the header, or the lines above it")
    provider.mend_table(table, options.log)
    return provider


def _read_list(document: Document, options: ReadOptions, is_given: bool) -> list[pd.DataFrame]:
    """Return the stations that a text lists, if it lists any.

    Unless the user has given it as `stations`, a table that has temperatures too is no list.
    """
    document = document._replace(text=providers.as_ordinary_list(document.text))
    table = _find_list(document, options, is_given)
    if table is None:
        return []
    provider = _recognise(table, options)
    found = _list_columns(table.headings, options, is_given, provider)
    roles = choose_columns(table.headings, {r: at for r, at in found.items() if r in PLACE_ROLES})
    if not _is_list(roles):
        return []
    # Whatever follows the last row with a position is a footer.
    is_placed = split.matching(table.cells[roles["lat"]] + table.cells[roles["lon"]], ".*[0-9]")
    table.keep(np.logical_or.accumulate(is_placed[::-1])[::-1])
    if table.cells.empty:
        raise InputError("it has a header, but no stations with coordinates")
    table.check_widths(range(len(table.headings), len(table.headings) + 1))
    stations = numbers.parse_stations(table.cells[roles.get("station", roles.get("station_name"))])
    places = numbers.parse_places(table.headings, table.cells, roles).set_axis(np.asarray(stations))
    if not is_given and len(places) > _MOST_SITES * places.index.nunique():
        return []
    for role, at in roles.items():
        options.log.explain(role, table.show_column(at), "its heading, in a list of stations")
    _note_encoding(document, provider, places, options)
    return [places]


def _find_list(document: Document, options: ReadOptions, is_given: bool) -> Table | None:
    """Return the table under the first line that names a station and a position."""
    lines = split.head(document.text)
    for separator in split.SEPARATORS:  # Spaces come last, since a title may have the same words.
        for at, line in enumerate(lines):
            may_name_columns = options.variables or any(map(str.isalpha, line))
            if separator not in line.strip() or not may_name_columns:
                continue
            cells = split.split_line(line, separator)
            roles = _list_columns(cells, options, is_given, providers.recognise(cells, ""))
            if not _is_list(roles) or (roles.keys() & {"tasmin", "tasmax", "dtr"} and not is_given):
                continue
            # If the user has numbered the columns, this line may be a station already.
            is_row = sum(bool(numbers.DECIMAL.fullmatch(cell)) for cell in cells) > 1
            below = (n for n in range(at + 1, len(lines)) if not split.is_filler(lines[n]))
            first = at if is_row else next(below, at + 1)
            where = TableLines(separator, None if is_row else at + 1, first + 1)
            return read_table(document, where, cells, first, options.log)
    return None


def _list_columns(
    headings: Row, options: ReadOptions, is_given: bool, provider: Provider
) -> dict[str, list[int]]:
    """The number of the station's column is that in the observations, if a list names its own."""
    named = named_columns(headings, options.named)
    found = columns_by_role(headings, named, provider.columns)
    if not is_given:
        return found
    numbered = STATION_COORDINATES if "station" in found else PLACE_ROLES
    named |= options.numbered(len(headings), numbered)
    return columns_by_role(headings, named, provider.columns)


def _is_list(roles: Collection[str]) -> bool:
    return {"lon", "lat"} <= {*roles} and ("station" in roles or "station_name" in roles)


def _observations_as_text(frame: pd.DataFrame) -> str:
    """Write a DataFrame as CSV, so that it is held to the same rules as a file."""
    if frame.columns.nlevels == 2:  # Variables and stations, in either order.
        names = frame.columns.get_level_values(0).astype(str)
        level = int(any(heading_role(name) in TEMPERATURES for name in names))
        frame = frame.stack(level, future_stack=True).rename_axis([*frame.index.names, "station"])
    numbers_rows = frame.index.dtype.kind in "iu" and not frame.index.name
    is_spare = numbers_rows or frame.index.name in list(frame)
    return frame.to_csv(index=not is_spare, lineterminator="\n")


def _stations_as_text(stations: pd.DataFrame, options: ReadOptions) -> str:
    roles = _list_columns(list(map(str, stations.columns)), options, True, providers.PLAIN)
    is_numbered = isinstance(stations.index, pd.RangeIndex) and not stations.index.name
    if "station" in roles or is_numbered:
        return stations.to_csv(index=False, lineterminator="\n")
    options.named([stations.index.name])
    return stations.to_csv(index_label="station", lineterminator="\n")


def _note_encoding(
    document: Document, provider: Provider, places: pd.DataFrame, options: ReadOptions
) -> None:
    """A wrong code page changes letters in the names of places, and never a number."""
    if (guessed := document.guessed_encoding) is None:
        return
    options.log.has_guessed_encoding = True
    options.log.remark(f"not UTF-8, so read with the encoding {guessed}", [document.name])
    names = map(str, [*places.index, *places.get("station_name", ())])
    changed = list(dict.fromkeys(name for name in names if not name.isascii()))
    if guessed != provider.encoding and (changed or guessed != USUAL_CODE_PAGE):
        options.log.warn(
            f"not UTF-8, so the encoding {guessed} is guessed; confirm or correct it with "
            "encoding= (--encoding)",
            [f"{document.name} ({listing(changed, 3)})" if changed else document.name],
        )


@contextmanager
def _reading(document: Document, options: ReadOptions, advice: str = "") -> Iterator[None]:
    """Name the document in any InputError. One that names no option of its own gets the advice."""
    options.log.begin(document.name)
    if guessed := document.guessed_encoding:
        options.log.explain("encoding", guessed, "a guess, since it is not UTF-8")
    try:
        with blaming(document.name):
            yield
    except InputError as error:
        message = str(error) if "= (--" in str(error) else f"{error}{advice}"
        if guessed:
            message += f"; it is not UTF-8 and was read as {guessed}, so try encoding= (--encoding)"
        raise type(error)(message) from error.__cause__


def _show_start(text: str) -> str:
    first = next((line for line in split.head(text) if not split.is_filler(line)), "")
    return f" (it begins {first[:_SHOWN_CHARACTERS]!r})" if first else ""
