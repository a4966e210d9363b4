"""Tables of observations: long, with a row for each station and day, or wide."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl._edges.readers import providers, rows
from xfpl._edges.readers.cells import Table, distinct
from xfpl._edges.readers.headings import parse_heading, role_of_file, station_of_file
from xfpl._edges.readers.numbers import parse_numbers
from xfpl._edges.readers.places import latest, parse_places, parse_stations
from xfpl._edges.readers.records import Records
from xfpl._edges.readers.request import Request, naming
from xfpl._edges.readers.scales import TEMPERATURES, parse_scale
from xfpl._errors import InputError, listing
from xfpl._labelled.variables import role_by_name


def read_observations(table: Table, source: str, request: Request) -> Records:
    roles = rows.trim(table, source, request)
    provider = providers.recognise(table)
    times = rows.row_times(table, roles, provider.date_order or request.date_order)
    stacked = {"element", "value"} <= roles.keys()
    if not stacked and not roles.keys() & set(TEMPERATURES):
        role = role_of_file(source, request)
        if role and not roles.keys() & {"station", "station_name", "value"}:
            request.log.read(source, "a wide table")
            return _read_wide(table, roles, times, role, request)
        if role and "value" in roles:
            roles[role] = roles["value"]
    records = _locate(table, roles, times, source, provider, request)
    if stacked:
        _add_stacked(records, table, roles, provider, request)
    for role in roles.keys() & set(TEMPERATURES):
        _add_column(records, table, role, roles[role], provider, request)
    if not records.values:
        raise InputError(
            f"found no daily minimum or maximum among {listing(table.headings)}; name them with "
            f"{naming('tasmin')}, or put tasmin or tasmax in the name of a file with a column "
            "for each station"
        )
    request.log.read(source, provider.name)
    return records


def _locate(
    table: Table,
    roles: dict[str, int],
    times: NDArray[np.datetime64],
    source: str,
    provider: providers.Provider,
    request: Request,
) -> Records:
    """Rows with their stations and places, and no temperatures yet."""
    places = parse_places(table, roles)
    column = roles.get("station", roles.get("station_name"))
    if column is not None:
        stations = parse_stations(table.cells[column])
    elif {"lon", "lat"} <= roles.keys() and (places[["lon", "lat"]].nunique() > 1).any():
        stations = pd.Categorical(places["lon"].map(str) + " " + places["lat"].map(str))
    else:
        name = providers.ecad_station(table, source) if provider is providers.ECAD else None
        name = name or station_of_file(source, pd.Timestamp(times.min()).year)
        stations = pd.Categorical.from_codes(np.zeros(len(times), int), [name])
    records = Records(stations, times, latest(places.set_axis(np.asarray(stations))))
    if provider is providers.EKLIMA:
        records.places = providers.eklima_places(table, request).combine_first(records.places)
        _number_stations(records)
    records.check_daily()
    return records


def _number_stations(records: Records) -> None:
    labels = [*records.stations.categories, *records.places.index]
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        raise InputError("a station number is not a number; correct it")
    numbers = records.stations.categories.astype(int)
    records.stations = pd.Categorical(numbers)[records.stations.codes]
    records.places = records.places.rename(index=int)


def _add_column(
    records: Records,
    table: Table,
    role: str,
    column: int,
    provider: providers.Provider,
    request: Request,
    chosen: NDArray[np.bool_] | None = None,
) -> None:
    heading, cells = table.headings[column], table.cells[column]
    stored = parse_numbers(cells if chosen is None else cells.where(chosen, ""), heading)
    if column == len(table.headings) - 1:
        rows.check_last_value(table)
    unit = parse_heading(heading).unit
    scale = request.scale(unit if parse_scale(unit) else provider.units or unit, heading)
    records.add(role, stored, scale, request, provider.flagged(table, column))


def _add_stacked(
    records: Records,
    table: Table,
    roles: dict[str, int],
    provider: providers.Provider,
    request: Request,
) -> None:
    """One column holds all the values, and another says what each of them is."""
    codes, elements = distinct(table.cells[roles["element"]])
    named = request.named(elements)
    for role in TEMPERATURES:
        free = [name for name in elements.unique() if name not in named.values()]
        names = [named[role]] if role in named else [n for n in free if role_by_name(n) == role]
        if len(names) > 1:
            raise InputError(f"{listing(names)} could all be {role}; choose with {naming(role)}")
        if names:
            chosen = (elements == names[0]).to_numpy()[codes]
            _add_column(records, table, role, roles["value"], provider, request, chosen)


def _read_wide(
    table: Table, roles: dict[str, int], times: NDArray[np.datetime64], role: str, request: Request
) -> Records:
    dated = {roles[name] for name in rows.DATE_ROLES if name in roles}
    # pandas and R write row numbers under an empty first heading.
    columns = [at for at, name in enumerate(table.headings) if at not in dated and (name or at)]
    columns = [at for at in columns if table.headings[at] or table.cells[at].str.strip().any()]
    parsed = [parse_heading(table.headings[at]) for at in columns]
    unit = next((heading.unit for heading in parsed if parse_scale(heading.unit)), None)
    if unit and any(parse_scale(heading.unit) != parse_scale(unit) for heading in parsed):
        unit = None  # "Bonn (F)" and "site_C" are then names, not units.
    names = [h.name if unit else table.headings[at] for at, h in zip(columns, parsed, strict=True)]
    if not all(names):
        raise InputError("a column of values has no heading; give it its station's identifier")
    cells = table.cells[columns].to_numpy().ravel()
    stored = parse_numbers(pd.Series(cells, table.cells.index.repeat(len(columns)), object), role)
    stations = pd.Categorical(names)[np.tile(np.arange(len(columns)), len(times))]
    records = Records(stations, times.repeat(len(columns)))
    records.check_daily()
    rows.check_last_value(table)
    records.add(role, stored, request.scale(unit, role), request)
    return records
