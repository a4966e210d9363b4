"""Rows of observations from any format, and their assembly on (station, time)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.units import TemperatureUnit, temperature_unit
from xfpl.core.variables import EXTREMES
from xfpl.readers import temperature_scales
from xfpl.readers.options import ReadLog, ReadOptions, naming
from xfpl.readers.stations import latest
from xfpl.readers.text.split import MOST_CELLS

# Beyond this many cells, a table that is emptier than one in `_SPARSEST` has a stray date.
_FEW_CELLS, _SPARSEST = 20_000_000, 200
# Values that went through float32 or another unit still count as equal.
_EQUAL = 1e-4
# A range and two extremes that were each rounded to tenths can be this far apart.
_ROUNDING = 0.151


@dataclass
class Records:
    """The rows of one file: a station and a time each, and a column for each variable."""

    stations: pd.Categorical = field(default_factory=lambda: pd.Categorical([]))
    times: NDArray[np.datetime64] = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: dict[str, NDArray[Any]] = field(default_factory=dict)
    units: dict[str, TemperatureUnit] = field(default_factory=dict)
    others: dict[str, NDArray[Any]] = field(default_factory=dict)  # The variables of `keep`.
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)  # Their attributes.
    labelled_by: Literal["identifier", "name", "file"] = "identifier"
    is_sub_daily: bool = False

    def add(
        self,
        role: str,
        stored: NDArray[Any],
        scale: temperature_scales.Scale,
        options: ReadOptions,
        flagged: NDArray[np.bool_] | None = None,
    ) -> None:
        """Add a column as the file stores it."""
        values = temperature_scales.to_degrees(stored, scale, role)
        self.values[role], self.units[role] = options.without_flagged(values, flagged), scale.unit

    def relabel(self, labels: Mapping[Any, Any]) -> None:
        """Give the stations other labels."""
        renamed = [labels.get(label, label) for label in self.stations.categories]
        self.stations = pd.Categorical(renamed)[self.stations.codes]
        self.places = self.places.rename(index=labels)

    def has_sub_daily_times(self) -> bool:
        """Tell whether days usually have several rows, whatever values those hold."""
        return calendar.is_sub_daily(pd.DatetimeIndex(self.times[self._of_longest_series()]))

    def check_steps(self, options: ReadOptions) -> None:
        """Refuse monthly rows, and sub-daily ones unless the user has said when a day starts."""
        if not len(self.times):
            raise InputError("it holds no days with temperatures")
        rows = self._of_longest_series()
        stamps = pd.DatetimeIndex(self.times[rows]).unique()
        days = stamps.normalize().unique()
        calendar.check_daily(days)
        if len(days) == len(stamps):
            return
        # An hourly table may give the daily extremes on one row a day, or on all alike.
        extremes = {role: values for role, values in self.values.items() if role != "tas"}
        judged = [values for values in extremes.values() if not np.isnan(values[rows]).all()]
        others = [*self.values.values()] or [*self.others.values()]
        self.is_sub_daily = any(self._varies_by_hour(values, rows) for values in judged or others)
        if self.is_sub_daily and options.day_starts is None:
            raise InputError(calendar.SUB_DAILY)
        if (
            not self.is_sub_daily
            and "tas" in self.values
            and self._varies_by_hour(self.values["tas"], rows)
        ):
            options.log.remark("readings not used", ["the table has daily extremes"])
            del self.values["tas"], self.units["tas"]

    def _of_longest_series(self) -> NDArray[np.bool_]:
        """Steps are judged by one series alone, since stations observe at different hours."""
        return self.stations.codes == np.bincount(self.stations.codes).argmax()

    def _varies_by_hour(self, values: NDArray[Any], rows: NDArray[np.bool_]) -> bool:
        present = rows & ~np.isnan(values)
        times = pd.DatetimeIndex(self.times[present])
        # A constant series has no daily values to repeat.
        by_day = pd.Series(values[present]).groupby(times.normalize()).nunique()
        is_repeated = (by_day == 1).all() and len(np.unique(values[present])) > 1
        return not is_repeated and calendar.is_sub_daily(times)


def assemble(files: list[Records], log: ReadLog) -> xr.Dataset:
    """Put all rows on sorted stations and an unbroken run of days, with their places."""
    labels = [label for records in files for label in records.stations.categories]
    kind: type = int if all(isinstance(label, int) for label in labels) else str
    stations = pd.Index(sorted(set(map(kind, labels))))
    time = _time_axis(files, len(stations))
    cells = [_cells(records, stations, time, kind) for records in files]
    data = xr.Dataset(coords={"station": np.array(stations.tolist()), "time": time})
    for role in temperature_scales.TEMPERATURES:
        having = [(file, at) for file, at in zip(files, cells, strict=True) if role in file.values]
        if not having:
            continue
        unit = temperature_scales.common_unit(file.units[role] for file, _ in having)
        values = [
            temperature_scales.convert(file.values[role], file.units[role], unit, role)
            for file, _ in having
        ]
        grid = _fill(
            np.concatenate([at for _, at in having]), np.concatenate(values), data, role, log
        )
        data[role] = ("station", "time"), grid, temperature_scales.attributes(role, unit)
    for name in dict.fromkeys(name for file in files for name in file.others):
        having = [(file, at) for file, at in zip(files, cells, strict=True) if name in file.others]
        kept = np.concatenate([file.others[name] for file, _ in having]).astype(float)
        grid = _fill(np.concatenate([at for _, at in having]), kept, data, name, log)
        data[name] = ("station", "time"), grid, _common_attrs(name, [file for file, _ in having])
    data = _choose_range(data, log)
    _warn_of_single_extremes(data, log)
    _warn_of_false_means(data, log)
    places = [file.places.rename(index=kind) for file in files if not file.places.empty]
    known = latest(pd.concat(places)).reindex(stations) if places else pd.DataFrame()
    return data.assign_coords({name: ("station", known[name].to_numpy()) for name in known})


def _common_attrs(name: str, files: list[Records]) -> dict[str, Any]:
    described = [file.attrs.get(name, {}) for file in files]
    if len(found := {attrs["units"] for attrs in described if "units" in attrs}) > 1:
        raise InputError(f"{name} is in {listing(sorted(found))}; convert it to one unit")
    return {key: value for attrs in described for key, value in attrs.items()}


def _choose_range(data: xr.Dataset, log: ReadLog) -> xr.Dataset:
    """Drop a range that only repeats the extremes. Any other outranks them, as in memory."""
    if not {"dtr", "tasmin", "tasmax"} <= set(data):
        return data
    unit = temperature_unit(data["dtr"])
    low, high = (temperature_unit(data[role]).convert(data[role], unit) for role in EXTREMES)
    differs = abs(high - low - data["dtr"]) > _ROUNDING
    if not (differs | (data["dtr"].notnull() & (high - low).isnull())).any():
        return data.drop_vars("dtr")
    what = "stations whose dtr is not their maximum less their minimum; dtr is used"
    log.warn(what, data["station"].values[differs.any("time")])
    return data.assign(
        dtr=data["dtr"]
        .where(data["dtr"].notnull().any("time"), high - low)
        .assign_attrs(data["dtr"].attrs)
    )


def _warn_of_single_extremes(data: xr.Dataset, log: ReadLog) -> None:
    """The two files of one station may spell its identifier differently."""
    if "dtr" not in data and set(EXTREMES) <= set(data):
        has_low, has_high = (~np.isnan(data[role].values).all(axis=1) for role in EXTREMES)
        what = "stations that have only one of the two extremes"
        log.warn(what, data["station"].values[has_low != has_high])


def _warn_of_false_means(data: xr.Dataset, log: ReadLog) -> None:
    """A column Tg is the mean in some countries, and the minimum on the ground in others."""
    if not {"tas", *EXTREMES} <= set(data):
        return
    unit = temperature_unit(data["tas"])
    low, high = (temperature_unit(data[role]).convert(data[role].values, unit) for role in EXTREMES)
    excess = np.maximum(low - data["tas"].values, data["tas"].values - high)
    days = np.count_nonzero(~np.isnan(excess), axis=1)
    is_false = np.count_nonzero(excess > _ROUNDING, axis=1) > np.maximum(days / 2, 2)
    log.warn(
        f"stations whose tas is mostly outside the day's extremes; choose it with {naming('tas')}",
        data["station"].values[is_false],
    )


def _time_axis(files: list[Records], stations: int) -> pd.DatetimeIndex:
    first = pd.Timestamp(min(records.times.min() for records in files)).normalize()
    last = pd.Timestamp(max(records.times.max() for records in files)).normalize()
    size = stations * (last.toordinal() - first.toordinal() + 1)
    rows = sum(len(records.times) for records in files)
    if size > min(max(_FEW_CELLS, _SPARSEST * rows), MOST_CELLS):
        raise InputError(
            f"{stations:,} stations from {first:%Y-%m-%d} to {last:%Y-%m-%d} make {size:,} cells "
            f"for {rows:,} rows, which is beyond the limit; correct a mistyped year, or read "
            "fewer stations at a time"
        )
    return pd.date_range(first, last, unit="ns")


def _cells(
    records: Records, stations: pd.Index, time: pd.DatetimeIndex, kind: type
) -> NDArray[np.int64]:
    """Return where each row falls in the flattened (station, time) array."""
    row = stations.get_indexer(records.stations.categories.map(kind))[records.stations.codes]
    day = calendar.day_numbers(pd.DatetimeIndex(records.times)) - calendar.day_numbers(time[:1])
    return row * len(time) + day


def _fill(
    cells: NDArray[np.int64], values: NDArray[Any], axes: xr.Dataset, role: str, log: ReadLog
) -> NDArray[Any]:
    """Put values in their cells. Equal repeats merge, and conflicting ones are dropped."""
    present = ~np.isnan(values)
    cells, values = cells[present], values[present]
    grid = np.full((axes.sizes["station"], axes.sizes["time"]), np.nan, values.dtype)
    flat = grid.reshape(-1)
    flat[cells] = values
    filled = int(np.count_nonzero(~np.isnan(flat)))
    conflicts = np.unique(cells[abs(flat[cells] - values) > _EQUAL])
    flat[conflicts] = np.nan
    merged = np.count_nonzero(~np.isnan(flat[cells])) - (filled - conflicts.size)
    log.count("equal duplicate values merged", merged)
    if conflicts.size:
        _report_conflicts(conflicts, filled, axes, role, log)
    return grid


def _report_conflicts(
    conflicts: NDArray[np.int64], filled: int, axes: xr.Dataset, role: str, log: ReadLog
) -> None:
    stations, time = axes.indexes["station"], axes.indexes["time"]
    rows, columns = np.divmod(conflicts[:3], len(time))
    examples = [f"{stations[i]} on {time[j]:%Y-%m-%d}" for i, j in zip(rows, columns, strict=True)]
    if conflicts.size > max(filled / 2, 2):
        raise InputError(
            f"most days have conflicting duplicate values of {role}, such as {examples[0]}; "
            f"if the rows are of several stations, name their column with {naming('station')}, "
            f"and if they are sub-daily, name their hours with {naming('hour')}"
        )
    log.count("values dropped since duplicates conflict", conflicts.size)
    warn(
        f"{log.names}: {conflicts.size} duplicate days have conflicting values of {role}, "
        f"which are dropped, such as {listing(examples)}"
    )
