"""Turn rows of sub-daily temperatures into daily ones, a station at a time.

A station's rows are gathered from all the files first, since a day may begin in one file and end
in the next.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.core import calendar, units
from xfpl.core.errors import InputError
from xfpl.observations.daily_extremes import INCOMPLETE, daily_extremes
from xfpl.readers import temperature_scales
from xfpl.readers.options import ReadLog, ReadOptions, naming
from xfpl.readers.records import Records
from xfpl.readers.stations import Lists, latest, look_up


def make_daily(files: list[Records], lists: Lists, options: ReadOptions) -> list[Records]:
    """Replace the sub-daily rows by daily ones. The `lists` may give the stations' longitudes."""
    sub_daily = [file for file in files if file.is_sub_daily]
    if not sub_daily:
        return files
    unit = temperature_scales.common_unit(u for file in sub_daily for u in file.units.values())
    rows = pd.concat([_as_frame(file, unit) for file in sub_daily], ignore_index=True)
    places = latest(pd.concat([file.places for file in sub_daily]))
    attrs = _describe(sub_daily, unit, options.log)
    longitudes = _find_longitudes(pd.Index(rows["station"].unique()), places, lists)
    daily, refusals = [], {}
    for station, readings in rows.groupby("station", sort=False):
        data = readings.set_index("time").drop(columns="station").dropna(axis="columns", how="all")
        try:
            days = _summarise(data, attrs, longitudes[station], options)
        except InputError as error:
            refusals[station] = error
        else:
            daily.append(_as_records(station, days, places.reindex([station]), unit))
    if not daily:
        raise next(iter(refusals.values()))
    for station, refusal in refusals.items():
        options.log.warn(f"stations dropped, since {refusal}", [station])
    return [*(file for file in files if not file.is_sub_daily), *daily]


def _as_frame(file: Records, unit: units.TemperatureUnit) -> pd.DataFrame:
    temperatures = {
        role: temperature_scales.convert(values, file.units[role], unit, role)
        for role, values in file.values.items()
        if role != "dtr"
    }
    # Rounding takes 24:00 from the last instant of its day to midnight.
    times = pd.DatetimeIndex(file.times).round("s")
    stations = np.asarray(file.stations, object)
    return pd.DataFrame({"station": stations, "time": times, **temperatures, **file.others})


def _describe(
    files: list[Records], unit: units.TemperatureUnit, log: ReadLog
) -> dict[str, dict[str, Any]]:
    """Return the attributes of each variable. One in a unit of depth, such as rain, is summed."""
    attrs: dict[str, dict[str, Any]] = {
        role: {"units": unit.name} for file in files for role in file.values
    }
    for name, own in {
        name: file.attrs.get(name, {}) for file in files for name in file.others
    }.items():
        is_depth = str(own.get("units")).lower() in ("mm", "in", "inch", "inches")
        attrs[name] = ({"cell_methods": "time: sum"} if is_depth else {}) | own
        if "cell_methods" not in own:
            log.warn(f"kept as the {'sum' if is_depth else 'mean'} of each day", [name])
    return attrs


def _find_longitudes(stations: pd.Index, places: pd.DataFrame, lists: Lists) -> pd.Series:
    longitudes = places.reindex(index=stations, columns=["lon"])["lon"].astype(float)
    for _, table in lists:
        longitudes = look_up(stations, table)["lon"].reindex(stations).fillna(longitudes)
    return longitudes


def _summarise(
    readings: pd.DataFrame, attrs: dict[str, dict[str, Any]], lon: float, options: ReadOptions
) -> xr.Dataset:
    readings = readings.dropna(how="all")
    distinct = readings.reset_index().drop_duplicates()["time"]
    if distinct.duplicated().mean() > 1 / 3 and readings.notna().all(axis=None):
        raise InputError(
            "many times have conflicting duplicate values; if the rows are of several stations, "
            f"name their column with {naming('station')}"
        )
    variables = {
        name: ("time", values.to_numpy(), attrs[name]) for name, values in readings.items()
    }
    data = xr.Dataset(variables, {"time": readings.index.to_numpy(), "lon": lon})
    if {"tasmin", "tasmax"} <= set(data) and not calendar.is_sub_daily(readings.index):
        return data  # A station that reports once a day, among others that report more often.
    kept = [name for name in variables if name not in temperature_scales.TEMPERATURES]
    days = daily_extremes(data, options.day_starts, kept)
    options.log.count("incomplete days dropped", days[INCOMPLETE].sum())
    return days.drop_vars(INCOMPLETE)


def _as_records(
    station: Any, days: xr.Dataset, places: pd.DataFrame, unit: units.TemperatureUnit
) -> Records:
    times = days["time"].values.astype("datetime64[ns]")
    records = Records(
        pd.Categorical.from_codes(np.zeros(len(times), int), [station]), times, places
    )
    for name, values in days.items():
        if name in temperature_scales.TEMPERATURES:
            records.values[str(name)], records.units[str(name)] = values.values, unit
        else:
            records.others[str(name)], records.attrs[str(name)] = values.values, values.attrs
    return records
