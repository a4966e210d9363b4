"""Tables of observations with a row for each station and day, or for each value."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import InputError, listing
from xfpl.core.units import CELSIUS
from xfpl.core.variables import role_by_name, simplify
from xfpl.readers import temperature_scales
from xfpl.readers.options import Request, naming
from xfpl.readers.places import latest, parse_places, parse_stations
from xfpl.readers.providers import tables
from xfpl.readers.records import Records
from xfpl.readers.temperature_scales import TEMPERATURES, Scale, parse_scale
from xfpl.readers.text import rows
from xfpl.readers.text.headings import parse_heading, role_of_file, station_of_file
from xfpl.readers.text.numbers import parse_numbers
from xfpl.readers.text.split import Table, distinct
from xfpl.readers.text.wide import read_wide

# The column with each temperature, and its rows if it shares the column with others.
Columns = dict[str, tuple[int, NDArray[np.bool_] | None]]


class NoTemperatures(InputError):
    """A dated table in which no column is known to hold temperatures."""


def read_observations(table: Table, source: str, request: Request) -> Records:
    """The rows of a table; none if it is a weather service's file of other elements."""
    roles = rows.trim(table, source, request)
    provider = tables.recognise(table)
    columns: Columns = {role: (roles[role], None) for role in TEMPERATURES if role in roles}
    if not columns and {"element", "value"} <= roles.keys():
        columns = _unstack(table, roles, request)
    elif not columns and provider is tables.PLAIN and (role := role_of_file(source, request)):
        if "value" in roles:
            columns = {role: (roles["value"], None)}
        elif not roles.keys() & {"station", "station_name", "lon", "lat"}:
            request.log.read(source, "a wide table")
            return read_wide(table, roles, role, request)
    if not columns and provider is not tables.PLAIN and not request.variables:
        return Records()
    if not columns:
        raise NoTemperatures(
            f"found no daily minimum or maximum among {listing(table.headings)}; name them with "
            f"{naming('tasmin')}, or put tasmin or tasmax in the name of a file with a column "
            "for each station"
        )
    records = _locate(table, roles, source, provider, request)
    for role, (column, chosen) in columns.items():
        heading, cells = table.headings[column], table.cells[column]
        stored = parse_numbers(cells if chosen is None else cells.where(chosen, ""), heading)
        unit = parse_heading(heading).unit
        if not parse_scale(unit) and _gives_units(table, roles):
            stored, scale = _by_row(stored, table.cells[roles["unit"]], role, request)
        else:
            scale = request.scale(unit if parse_scale(unit) else provider.units or unit, heading)
        records.add(role, stored, scale, request, provider.flagged(table, column))
    request.log.read(source, provider.name)
    return records


def _unstack(table: Table, roles: dict[str, int], request: Request) -> Columns:
    """One column holds all the values, and another says what each is. Other rows are dropped."""
    codes, elements = distinct(table.cells[roles["element"]])
    named = request.named(elements)
    free = [name for name in elements.unique() if name not in named.values()]
    chosen = {}
    for role in TEMPERATURES:
        names = [named[role]] if role in named else [n for n in free if role_by_name(n) == role]
        if len(set(map(simplify, names))) > 1:
            raise InputError(f"{listing(names)} could all be {role}; choose with {naming(role)}")
        if names:
            chosen[role] = elements.isin(names).to_numpy()[codes]
    if chosen:
        table.keep(used := np.logical_or.reduce(list(chosen.values())))
    return {role: (roles["value"], of_role[used]) for role, of_role in chosen.items()}


def _gives_units(table: Table, roles: dict[str, int]) -> bool:
    return "unit" in roles and any(map(parse_scale, table.cells[roles["unit"]].unique()))


def _by_row(
    stored: NDArray[np.float64], spellings: pd.Series, role: str, request: Request
) -> tuple[NDArray[np.float64], Scale]:
    """Values that each have their own unit, on one scale."""
    codes, texts = distinct(spellings)
    used = np.unique(codes[~np.isnan(stored)])
    found = {code: request.scale(texts.iloc[code], role) for code in used}
    if len(set(found.values())) == 1:
        return stored, found[used[0]]
    celsius = stored.copy()
    for code, scale in found.items():
        degrees = temperature_scales.to_degrees(stored[codes == code], scale, role)
        celsius[codes == code] = temperature_scales.convert(degrees, scale.unit, CELSIUS, role)
    return celsius, Scale(CELSIUS)


def _locate(
    table: Table, roles: dict[str, int], source: str, provider: tables.Provider, request: Request
) -> Records:
    """Rows with their days, stations and places, and no temperatures yet."""
    times = rows.row_times(table, roles, provider.date_order or request.date_order)
    places = parse_places(table, roles)
    if provider is tables.PLAIN and "station" not in request.variables:
        _doubt_station(table, roles, times)
    column = roles.get("station", roles.get("station_name"))
    if column is not None:
        stations = parse_stations(table.cells[column])
    elif {"lon", "lat"} <= roles.keys() and (places[["lon", "lat"]].nunique() > 1).any():
        stations = pd.Categorical(places["lon"].map(str) + " " + places["lat"].map(str))
    else:
        name = tables.ecad_station(table, source) if provider is tables.ECAD else None
        years = (pd.Timestamp(end).year for end in (times.min(), times.max()))
        name = name or station_of_file(source, *years)
        stations = pd.Categorical.from_codes(np.zeros(len(times), int), [name])
    records = Records(stations, times, latest(places.set_axis(np.asarray(stations))))
    if provider is tables.EKLIMA:
        records.places = tables.eklima_places(table, request).combine_first(records.places)
        _number_stations(records)
    records.check_daily()
    return records


def _doubt_station(table: Table, roles: dict[str, int], times: NDArray[np.datetime64]) -> None:
    """A column "id" may number the rows, and "code" may be any code."""
    at = roles.get("station")
    if at is None or simplify(table.headings[at]) not in ("id", "code"):
        return
    labels, days = table.cells[at].nunique(), len(pd.unique(times))
    if labels == len(times) and days > 1:
        del roles["station"]
    elif labels > 1 and days == len(times):
        raise InputError(
            f"{table.headings[at]!r} may not name stations, since no two share a day; remove "
            f"that column, or confirm it with {naming('station')}"
        )


def _number_stations(records: Records) -> None:
    labels = [*records.stations.categories, *records.places.index]
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        raise InputError("a station number is not a number; correct it")
    numbers = records.stations.categories.astype(int)
    records.stations = pd.Categorical(numbers)[records.stations.codes]
    records.places = records.places.rename(index=int)
