"""Tables of one temperature, with a row for each day and a column for each station."""

from itertools import takewhile

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError
from xfpl.readers.options import Request
from xfpl.readers.places import latest, parse_places
from xfpl.readers.records import Records
from xfpl.readers.temperature_scales import parse_scale
from xfpl.readers.text import rows
from xfpl.readers.text.headings import parse_heading, place_role
from xfpl.readers.text.numbers import holds_prose, parse_numbers
from xfpl.readers.text.split import Table


def read_wide(table: Table, roles: dict[str, int], role: str, request: Request) -> Records:
    columns = _station_columns(table, roles, request)
    names, unit = _names_and_unit([table.headings[at] for at in columns])
    places = _take_places(table, columns).set_axis(names)
    times = rows.row_times(table, roles, request.date_order)
    cells = table.cells[columns].to_numpy().ravel()
    stored = parse_numbers(pd.Series(cells, table.cells.index.repeat(len(columns)), object), role)
    stations = pd.Categorical(names)[np.tile(np.arange(len(columns)), len(times))]
    records = Records(stations, times.repeat(len(columns)), latest(places))
    records.check_daily()
    records.add(role, stored, request.scale(unit, role), request)
    return records


def _station_columns(table: Table, roles: dict[str, int], request: Request) -> list[int]:
    dated = {roles[name] for name in rows.DATE_ROLES if name in roles}
    # pandas and R write row numbers under an empty first heading.
    columns = [at for at, name in enumerate(table.headings) if at not in dated and (name or at)]
    columns = [at for at in columns if table.headings[at] or table.cells[at].str.strip().any()]
    prose = dict(zip(columns, holds_prose(table.cells[columns].to_numpy()), strict=True))
    request.log.remark(
        "columns of text skipped", [table.headings[at] for at in columns if prose[at]]
    )
    return [at for at in columns if not prose[at]]


def _names_and_unit(headings: list[str]) -> tuple[list[str], str | None]:
    if not headings or not all(headings):
        raise InputError("it needs a column of values under each station's identifier")
    parsed = [parse_heading(heading) for heading in headings]
    scales = {parse_scale(heading.unit) for heading in parsed}
    if len(scales) == 1 and None not in scales:
        return [heading.name for heading in parsed], parsed[0].unit
    if None not in scales and all(len(heading.unit or "") > 1 for heading in parsed):
        raise InputError("its columns have different units; convert them to one")
    return headings, None  # "Bonn (F)" and "site_C" are then names, not units.


def _take_places(table: Table, columns: list[int]) -> pd.DataFrame:
    """Remove the rows for lon, lat and alt below the header, and return them as a table."""
    labels = list(takewhile(place_role, table.cells[0].head(3).str.strip()))
    cells = table.cells[columns].head(len(labels))
    table.keep(np.arange(len(table.cells)) >= len(labels))
    places = pd.DataFrame(index=range(len(columns)))
    for label, (line, row) in zip(labels, cells.iterrows(), strict=True):
        texts = pd.DataFrame({0: row.to_numpy()}, [line] * len(row), dtype=object)
        role = str(place_role(label))
        parsed = parse_places(Table([label], texts, table.widths, "", False), {role: 0})
        places[role] = parsed[role].to_numpy()
    return places
