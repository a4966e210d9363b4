"""Tables of observations with a row for each station and day, or for each value."""

from dataclasses import replace

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError, listing
from xfpl.core.variables import EXTREMES
from xfpl.readers import identity, providers, vocabulary
from xfpl.readers.headings import parse_heading, rank_heading, station_of_file
from xfpl.readers.options import UNUSED_COLUMNS, naming
from xfpl.readers.records import Records
from xfpl.readers.stations import latest, look_up
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text import columns, rows
from xfpl.readers.text.columns import Roles
from xfpl.readers.text.dates import Dates
from xfpl.readers.text.numbers import parse_numbers
from xfpl.readers.text.split import Table, distinct
from xfpl.readers.text.station_tables import parse_places, parse_stations
from xfpl.readers.text.values import Context, Variable

Variables = dict[str, Variable]

_HOURS_A_DAY = 24
_FEW_MOVES = 3


def read_long(table: Table, roles: Roles, named: str | None, context: Context) -> list[Records]:
    """Read a table with a column for each variable, or one that names the variable on each row.

    `named` is the variable that the file's name or title gives to a column such as "value".
    """
    options = context.options
    columns.choose_dates(table, roles, options)
    variables = {role: Variable(roles[role]) for role in TEMPERATURES if role in roles}
    is_stacked = not variables and {"element", "value"} <= roles.keys()
    if named and "value" in roles and not variables and not is_stacked:
        variables[named] = Variable(roles.pop("value"))
    kept = columns.kept_columns(table, roles, options)
    variables |= {name: Variable(at) for name, at in kept.items()}
    used = {*roles.values(), *(variable.column for variable in variables.values())}
    unused = (name for at, name in enumerate(table.headings) if name and at not in used)
    options.log.remark(UNUSED_COLUMNS, unused)
    if not variables and "value" not in roles:
        return []
    rows.trim(table, roles, used, context.source, options)
    rows.keep_wanted(table, context.provider, options)
    if is_stacked:
        variables |= _unstack(table, roles, context)
        if not variables:
            return []
    if "period" in roles:
        return _read_periods(table, roles, variables, context)
    records = _read_rows(table, roles, variables, context)
    return [records] if records.values or records.others else []


def _unstack(table: Table, roles: Roles, context: Context) -> Variables:
    """One column holds all the values, and another says what each is. Other rows are dropped."""
    options = context.options
    codes, elements = distinct(table.cells[roles["element"]])
    named = options.named(elements, numbers_too=True)
    chosen = {role: [name] for role, name in named.items() if role in TEMPERATURES}
    chosen |= {name: [found] for found, name in options.kept(elements).items()}
    free = [name for name in elements.unique() if [name] not in chosen.values()]
    for role in (*TEMPERATURES, "value"):
        ranks = {name: rank_heading(name)[1] for name in free if rank_heading(name)[0] == role}
        names = [name for name, rank in ranks.items() if rank == min(ranks.values())]
        if role == "value":  # Readings of the temperature serve only where nothing else does.
            role, names = "tas", [] if chosen.keys() & set(TEMPERATURES) else names
        if role not in chosen and len(set(map(vocabulary.fold, names))) > 1:
            raise InputError(f"{listing(names)} could all be {role}; choose with {naming(role)}")
        if names:
            chosen.setdefault(role, names)
    wanted = [name for names in chosen.values() for name in names]
    options.log.remark(UNUSED_COLUMNS, elements[~elements.isin(wanted)].unique())
    table.keep(elements.isin(wanted).to_numpy()[codes])
    return {
        name: Variable(roles["value"], roles["element"], tuple(names))
        for name, names in chosen.items()
    }


def _read_periods(
    table: Table, roles: Roles, variables: Variables, context: Context
) -> list[Records]:
    """Read rows that say how many hours their extremes cover, up to their time."""
    options = context.options
    hours = parse_numbers(table.cells[roles["period"]], table.headings[roles["period"]])
    whole, short = replace(table), replace(table)
    whole.keep(hours == _HOURS_A_DAY)
    short.keep(hours < _HOURS_A_DAY)
    found = [_read_rows(whole, dict(roles), variables, context)] if len(whole.cells) else []
    if found and options.day_starts is not None:  # Days are then dated by when they start.
        found[0].times = found[0].times - np.timedelta64(1, "D")
    if len(short.cells) and options.day_starts is not None:
        halves = _read_rows(short, dict(roles), variables, context)
        found += [halves] if halves.is_sub_daily else []
    lengths = (
        f"{listing(f'{length:g}' for length in np.unique(hours[hours != _HOURS_A_DAY]))} hours"
    )
    advice = "if they fill the day, say when it starts with day_starts= (--day-starts)"
    if not found:
        raise InputError(f"every row covers {lengths}, so its extremes are not a day's; {advice}")
    if sum(len(records.times) for records in found) < len(hours):
        options.log.warn(f"rows that cover {lengths} are dropped; {advice}", [context.source])
    return found


def _read_rows(table: Table, roles: Roles, variables: Variables, context: Context) -> Records:
    options = context.options
    times = rows.read_days(
        table,
        roles,
        context.provider,
        options,
        lambda: context.find_valueless(table, variables.values()),
    )
    records = _locate(table, roles, times, context)
    elements = pd.factorize(table.cells[roles["element"]])[0] if "element" in roles else 0
    series = records.stations.codes + len(records.stations.categories) * np.asarray(elements, int)
    records.times = rows.add_hours(table, roles, times, series, context.provider, options)
    if _holds_readings(table, roles, variables) and records.has_sub_daily_times():
        variables = variables | {"tas": Variable(roles["value"])}
    for name, variable in variables.items():
        try:
            context.add_variable(records, name, table, variable, roles.get("unit"))
        except InputError as error:
            if (
                name != "tas"
                or "tas" in options.variables
                or not set(EXTREMES) <= set(records.values)
            ):
                raise
            options.log.warn("the mean temperature is left out", [f"{context.source} ({error})"])
    if records.values or records.others:
        records.check_steps(options)
        if context.provider.stamps_end and not records.is_sub_daily:
            records.times = records.times - np.timedelta64(1, "s")
        options.log.read(context.source, context.provider.name)
    return records


def _holds_readings(table: Table, roles: Roles, variables: Variables) -> bool:
    """Tell whether a column that is headed "temperature", and no more, is still free."""
    at = roles.get("value")
    if at is None or "tas" in variables or any(at == one.column for one in variables.values()):
        return False
    name, unit = parse_heading(table.headings[at])
    is_temperature = "temp" in vocabulary.fold(name) or "temperature" in vocabulary.kinds_of(name)
    return is_temperature or (not name and bool(unit))


def _locate(table: Table, roles: Roles, times: Dates, context: Context) -> Records:
    """Return rows with their days, stations and places, and no temperatures yet."""
    log = context.options.log
    for role in ("station", "station_name"):
        if role in roles and not any(cell.strip() for cell in table.cells[roles[role]].unique()):
            del roles[role]
    if context.provider is providers.PLAIN and "station" not in context.options.variables:
        _doubt_station(table, roles, times)
    places = parse_places(table, roles)
    records = Records(times=times)
    if "station" in roles:
        records.stations = parse_stations(table.cells[roles["station"]])
        identity.warn_of_scattered(records.stations, places, log)
    elif "station_name" in roles:
        names = parse_stations(table.cells[roles["station_name"]])
        records.stations, records.labelled_by = identity.tell_apart(names, places, log), "name"
    elif {"lon", "lat"} <= roles.keys() and (places[["lon", "lat"]].nunique() > 1).any():
        records.stations = pd.Categorical(places["lon"].map(str) + " " + places["lat"].map(str))
    if "alt" in roles and _is_measured(places["alt"], records.stations):
        log.remark(
            "not used as altitudes, since they keep changing", [table.headings[roles["alt"]]]
        )
        places = places.drop(columns="alt")
    site = context.preamble.site() if len(records.stations.categories) <= 1 else {}
    if not len(records.stations):
        context.preamble.check_same_site(site, table.comments)
        _label_site(records, site, context)
    records.places = latest(places.set_axis(records.stations)).rename(index=str)
    _add_places_above(records, site, context)
    if context.provider.numbers_stations:
        labels = records.stations.categories
        if not all(label.isdecimal() and len(label) < 10 for label in labels):
            raise InputError("a station number is not a number; correct it")
        records.relabel({label: int(label) for label in labels})
    return records


def _is_measured(altitudes: pd.Series, stations: pd.Categorical) -> bool:
    """A station seldom moves. An altimeter's setting or a cloud's height changes all the time."""
    if altitudes.nunique() <= max(len(stations.categories), _FEW_MOVES):
        return False
    series = stations.codes if len(stations) else np.zeros(len(altitudes))
    moves = (altitudes.groupby(series).diff().abs() > 0).sum()
    return bool(moves > max(altitudes.count() / 10, _FEW_MOVES * len(stations.categories)))


def _label_site(records: Records, site: dict[str, object], context: Context) -> None:
    """Label the one station of a table by the lines above it, or else by the file's name."""
    if "station" in site:
        label = site["station"]
    elif "station_name" in site:
        label, records.labelled_by = site["station_name"], "name"
    else:
        years = (pd.Timestamp(end).year for end in (records.times.min(), records.times.max()))
        label, records.labelled_by = station_of_file(context.site_source, *years), "file"
    records.stations = pd.Categorical.from_codes(np.zeros(len(records.times), int), [label])


def _add_places_above(records: Records, site: dict[str, object], context: Context) -> None:
    """Fill in what the columns leave out from the lines above the table."""
    stations = pd.Index(records.stations.categories, dtype=object)
    records.places = records.places.set_axis(pd.Index(records.places.index, dtype=object))
    listed = context.preamble.listed_stations()
    if len(listed):
        records.places = records.places.combine_first(look_up(stations, listed))
    site = {role: value for role, value in site.items() if role != "station"}
    if site:
        records.places = records.places.combine_first(pd.DataFrame([site], stations))


def _doubt_station(table: Table, roles: Roles, times: Dates) -> None:
    """A column "id" may number the rows, and "code" may be any code."""
    at = roles.get("station")
    if at is None or vocabulary.fold(table.headings[at]) not in ("id", "code"):
        return
    labels, days = table.cells[at].nunique(), len(pd.unique(times))
    if labels == len(times) and days > 1:
        del roles["station"]
    elif labels > 1 and days == len(times):
        raise InputError(
            f"{table.headings[at]!r} may not name stations, since no two share a day; remove "
            f"that column, or confirm it with {naming('station')}"
        )
