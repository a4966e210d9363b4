"""Rows of observations from any format, and their assembly on (station, time)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.units import TemperatureUnit
from xfpl.readers import temperature_scales
from xfpl.readers.options import Log, Request, naming
from xfpl.readers.places import latest
from xfpl.readers.text.split import MOST_CELLS

# Beyond this many cells, a table that is emptier than one in `_SPARSEST` has a stray date.
_FEW_CELLS, _SPARSEST = 20_000_000, 200
# Values that went through float32 or another unit still count as equal.
_EQUAL = 1e-4


@dataclass
class Records:
    """The rows of one file: a station and a time each, and a column for each temperature."""

    stations: pd.Categorical = field(default_factory=lambda: pd.Categorical([]))
    times: NDArray[np.datetime64] = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    values: dict[str, NDArray[Any]] = field(default_factory=dict)
    units: dict[str, TemperatureUnit] = field(default_factory=dict)

    def add(
        self,
        role: str,
        stored: NDArray[Any],
        scale: temperature_scales.Scale,
        request: Request,
        flagged: NDArray[np.bool_] | None = None,
    ) -> None:
        """Add a column as the file stores it."""
        values = temperature_scales.to_degrees(stored, scale, role)
        if flagged is not None:
            fate = "kept despite" if request.keep_flagged else "dropped for"
            request.log.count(
                f"values {fate} their quality flags", np.sum(flagged & ~np.isnan(values))
            )
            values = values if request.keep_flagged else np.where(flagged, np.nan, values)
        self.values[role], self.units[role] = values, scale.unit

    def check_daily(self) -> None:
        """Judge by the longest series alone, since stations observe at different hours."""
        if not len(self.times):
            raise InputError("it holds no days with temperatures")
        longest = np.bincount(self.stations.codes).argmax()
        calendar.check_daily(pd.DatetimeIndex(self.times[self.stations.codes == longest]).unique())


def assemble(files: list[Records], log: Log) -> xr.Dataset:
    """All rows on sorted stations and an unbroken run of days, with the places that they give."""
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
    places = [file.places.rename(index=kind) for file in files if not file.places.empty]
    known = latest(pd.concat(places)).reindex(stations) if places else pd.DataFrame()
    return data.assign_coords({name: ("station", known[name].to_numpy()) for name in known})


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
    """Where each row falls in the flattened (station, time) array."""
    row = stations.get_indexer(records.stations.categories.map(kind))[records.stations.codes]
    day = calendar.day_numbers(pd.DatetimeIndex(records.times)) - calendar.day_numbers(time[:1])
    return row * len(time) + day


def _fill(
    cells: NDArray[np.int64], values: NDArray[Any], axes: xr.Dataset, role: str, log: Log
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
    conflicts: NDArray[np.int64], filled: int, axes: xr.Dataset, role: str, log: Log
) -> None:
    stations, time = axes.indexes["station"], axes.indexes["time"]
    rows, columns = np.divmod(conflicts[:3], len(time))
    examples = [f"{stations[i]} on {time[j]:%Y-%m-%d}" for i, j in zip(rows, columns, strict=True)]
    if conflicts.size > max(filled / 2, 2):
        raise InputError(
            f"most days have conflicting duplicate values of {role}, such as {examples[0]}; "
            "sub-daily data give no daily range, and if the rows are of several stations, "
            f"name their column with {naming('station')}"
        )
    log.count("values dropped since duplicates conflict", conflicts.size)
    warn(
        f"{log.names}: {conflicts.size} duplicate days have conflicting values of {role}, "
        f"which are dropped, such as {listing(examples)}"
    )
