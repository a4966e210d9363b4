"""Rows of observations from any format, and their way to daily values on (station, time).

Where the files give no identifiers, a name may belong to two stations, and the files of one
station may have different names. Their positions then tell which rows are of one station.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels.screening import RANGE_NOISE, count
from xfpl.core.units import temperature_unit
from xfpl.core.variables import EXTREMES
from xfpl.observations.daily_extremes import INCOMPLETE, daily_extremes
from xfpl.readers import temperature_scales
from xfpl.readers.options import ReadLog, ReadOptions, fold_name, naming
from xfpl.readers.stations import Lists, latest, locate
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text.split import MOST_CELLS

# Beyond this many cells, a table that is emptier than one in `_SPARSEST` has a stray date.
_FEW_CELLS, _SPARSEST = 20_000_000, 200
# A range and two extremes that were each rounded to tenths can be this far apart.
_ROUNDING = 0.151

# Positions that differ by more degrees than this, about 10 km, are not of one site.
_SAME_SITE = 0.1
_POSITION, _ZONE = ["lon", "lat"], "xfpl_zone"


@dataclass
class Records:
    """The rows of one file: a station and a time each, and a column for each variable."""

    stations: pd.Categorical
    times: NDArray[np.datetime64]
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The temperatures by role, and the variables of `keep` by name. Each states its unit.
    columns: dict[str, xr.Variable] = field(default_factory=dict)
    labelled_by: Literal["identifier", "name", "file"] = "identifier"
    is_sub_daily: bool = False
    zones: NDArray[np.float64] | None = None  # The minutes by which the times are ahead of UTC.

    def add(
        self,
        name: str,
        stored: NDArray[Any],
        unit: temperature_scales.Scale | str | None,
        flagged: NDArray[np.bool_] | None,
        options: ReadOptions,
    ) -> None:
        """Add a column as the file stores it, less the values that failed quality checks."""
        if isinstance(unit, temperature_scales.Scale):
            values, unit = temperature_scales.to_degrees(stored, unit, name), unit.unit.name
        else:
            values = temperature_scales.without_marks(stored)
        if flagged is not None:
            fate = "kept despite" if options.keep_flagged else "dropped for"
            number = count(flagged & ~np.isnan(values))
            options.log.count(f"values {fate} their quality flags", number)
            values = values if options.keep_flagged else np.where(flagged, np.nan, values)
        self.columns[name] = xr.Variable("time", values, {"units": unit} if unit else {})

    def relabel(self, labels: Mapping[Any, Any]) -> None:
        """Give the stations other labels."""
        renamed = [labels.get(label, label) for label in self.stations.categories]
        self.stations = pd.Categorical(renamed)[self.stations.codes]
        self.places = latest(self.places.rename(index=labels))

    def has_sub_daily_times(self) -> bool:
        """Tell whether days usually have several rows, whatever values those hold."""
        return calendar.is_sub_daily(pd.DatetimeIndex(self.times[self._of_longest_series()]))

    def check_steps(self, options: ReadOptions) -> None:
        """Refuse monthly rows, and sub-daily ones unless the user has said when a day starts."""
        if not len(self.times):
            raise InputError("it holds no days with temperatures")
        rows = self._of_longest_series()
        stamps = pd.DatetimeIndex(self.times[rows])
        days = stamps.normalize().unique()
        calendar.check_daily(days)
        if len(days) == stamps.nunique():
            return
        series = {name: pd.Series(x.values[rows], stamps) for name, x in self.columns.items()}
        temperatures = [name for name in series if name in TEMPERATURES]
        # An hourly table may give the daily extremes on one row a day, or on all alike.
        extremes = [name for name in temperatures if name != "tas" and series[name].count()]
        judged = extremes or temperatures or list(series)
        self.is_sub_daily = any(_varies_by_hour(series[name]) for name in judged)
        if self.is_sub_daily and options.day_starts is None:
            raise InputError(calendar.SUB_DAILY)
        if not self.is_sub_daily and "tas" in series and _varies_by_hour(series["tas"]):
            options.log.remark("readings not used", ["the table has daily extremes"])
            del self.columns["tas"]

    def _of_longest_series(self) -> NDArray[np.bool_]:
        """Steps are judged by one series alone, since stations observe at different hours."""
        return self.stations.codes == np.bincount(self.stations.codes).argmax()


def _varies_by_hour(series: pd.Series) -> bool:
    known = series.dropna()
    is_constant_by_day = (known.groupby(known.index.normalize()).nunique() == 1).all()
    # A series that never changes has no daily values to repeat.
    is_repeated = is_constant_by_day and known.nunique() > 1
    return not is_repeated and calendar.is_sub_daily(known.index)


def assemble(files: list[Records], lists: Lists, options: ReadOptions) -> xr.Dataset:
    """Put all rows on sorted stations and an unbroken run of days, with their places."""
    _settle_stations(files, options.log)
    if sub_daily := [file for file in files if file.is_sub_daily]:
        files = [file for file in files if not file.is_sub_daily]
        files += _make_daily(sub_daily, lists, options)
    labels = [label for file in files for label in file.stations.categories]
    kind: type = int if all(isinstance(label, int) for label in labels) else str
    stations = pd.Index(sorted(set(map(kind, labels))))
    time = _time_axis(files, len(stations))
    cells = []  # Where each row falls in the flattened (station, time) array.
    for file in files:
        row = stations.get_indexer(file.stations.categories.map(kind))[file.stations.codes]
        day = calendar.day_numbers(pd.DatetimeIndex(file.times)) - calendar.day_numbers(time[:1])
        cells.append(row * len(time) + day)
    data = xr.Dataset(coords={"station": np.array(stations.tolist()), "time": time})
    for name, attrs in _bring_to_one_unit(files).items():
        having = [at for at, file in enumerate(files) if name in file.columns]
        values = [files[at].columns[name].values for at in having]
        grid = _fill([cells[at] for at in having], values, data, name, options.log)
        data[name] = ("station", "time"), grid, attrs
    data = _choose_range(data, options.log)
    _warn_of_odd_stations(data, options.log)
    places = [file.places.rename(index=kind) for file in files if not file.places.empty]
    known = latest(pd.concat(places)).reindex(stations) if places else pd.DataFrame()
    return data.assign_coords({name: ("station", known[name].to_numpy()) for name in known})


def _bring_to_one_unit(files: list[Records]) -> dict[str, dict[str, Any]]:
    """Convert the files' columns, and return the attributes of each, temperatures first."""
    described = {}
    for name in dict.fromkeys([*TEMPERATURES, *(name for file in files for name in file.columns)]):
        if having := [file.columns for file in files if name in file.columns]:
            converted = temperature_scales.in_one_unit(name, [one[name] for one in having])
            for columns, values in zip(having, converted, strict=True):
                columns[name] = values
            attrs = {key: value for values in converted for key, value in values.attrs.items()}
            described[name] = temperature_scales.attributes(name, attrs)
    return described


def _make_daily(files: list[Records], lists: Lists, options: ReadOptions) -> list[Records]:
    """Return the days of each station. The `lists` may give the longitudes of solar days.

    A station's rows are gathered from all the files first, since a day may begin in one file and
    end in the next.
    """
    described = _bring_to_one_unit(files)
    for name, attrs in described.items():
        if "cell_methods" not in attrs and name not in TEMPERATURES:
            is_depth = str(attrs.get("units")).lower() in ("mm", "in", "inch", "inches")
            method = "sum" if is_depth else "mean"
            attrs["cell_methods"] = f"time: {method}"
            options.log.warn(f"kept as the {method} of each day", [name])
    rows = pd.concat(map(_as_frame, files), ignore_index=True)
    places = latest(pd.concat([file.places for file in files]))
    longitudes = locate(pd.Index(rows["station"].unique()), places, lists)["lon"].astype(float)
    daily, refusals = [], {}
    for station, readings in rows.groupby("station", sort=False):
        try:
            days = _summarise(readings, described, longitudes[station], options)
        except InputError as error:
            refusals[station] = error
            continue
        times = days["time"].values.astype("datetime64[ns]")
        columns = {str(name): values.variable for name, values in days.items()}
        stations = pd.Categorical([station]).repeat(len(times))
        daily.append(Records(stations, times, places.reindex([station]), columns))
    if not daily:
        raise next(iter(refusals.values()))
    for station, refusal in refusals.items():
        options.log.warn(f"stations dropped, since {refusal}", [station])
    return daily


def _as_frame(file: Records, rows: Any = slice(None)) -> pd.DataFrame:
    columns = {name: x.values[rows] for name, x in file.columns.items() if name != "dtr"}
    columns |= {} if file.zones is None else {_ZONE: file.zones[rows]}
    # Rounding takes 24:00 from the last instant of its day to midnight.
    times = pd.DatetimeIndex(file.times[rows]).round("s")
    stations = np.asarray(file.stations[rows], object)
    return pd.DataFrame({"station": stations, "time": times, **columns})


def _summarise(
    rows: pd.DataFrame, attrs: dict[str, dict[str, Any]], lon: float, options: ReadOptions
) -> xr.Dataset:
    """Return the days of one station."""
    if _ZONE in rows:  # Solar days need UTC, and any others a clock without summer time.
        zones = rows.pop(_ZONE)
        ahead = zones - (0 if options.day_starts == "solar" else zones.min())
        rows["time"] -= pd.to_timedelta(ahead.fillna(0), "min")
    readings = rows.set_index("time").drop(columns="station")
    readings = readings.dropna(axis="columns", how="all").dropna(how="all")
    distinct = readings.round().reset_index().drop_duplicates()["time"]
    if distinct.duplicated().mean() > 1 / 3 and readings.notna().all(axis=None):
        raise InputError(
            "many times have conflicting duplicate values; if the rows are of several stations, "
            f"name their column with {naming('station')}"
        )
    variables = {name: ("time", x.to_numpy(), attrs[name]) for name, x in readings.items()}
    data = xr.Dataset(variables, {"time": readings.index.to_numpy(), "lon": lon})
    if set(EXTREMES) <= set(data) and not calendar.is_sub_daily(readings.index):
        return data  # A station that reports once a day, among others that report more often.
    kept = [name for name in variables if name not in TEMPERATURES]
    days = daily_extremes(data, options.day_starts, kept, options.max_gap)
    options.log.day_starts.add(days.attrs["day_starts"])
    options.log.count("incomplete days dropped", days[INCOMPLETE].sum())
    return days.drop_vars(INCOMPLETE)


def _time_axis(files: list[Records], stations: int) -> pd.DatetimeIndex:
    first = pd.Timestamp(min(file.times.min() for file in files)).normalize()
    last = pd.Timestamp(max(file.times.max() for file in files)).normalize()
    size = stations * (last.toordinal() - first.toordinal() + 1)
    rows = sum(len(file.times) for file in files)
    if size > min(max(_FEW_CELLS, _SPARSEST * rows), MOST_CELLS):
        raise InputError(
            f"{stations:,} stations from {first:%Y-%m-%d} to {last:%Y-%m-%d} make {size:,} cells "
            f"for {rows:,} rows, which is beyond the limit; correct a mistyped year, or read "
            "fewer stations at a time"
        )
    return pd.date_range(first, last, unit="ns")


def _fill(
    where: list[NDArray[Any]], parts: list[NDArray[Any]], axes: xr.Dataset, name: str, log: ReadLog
) -> NDArray[Any]:
    """Put each file's values in their cells. Equal repeats merge, and conflicting ones go."""
    stations, time = axes.indexes["station"], axes.indexes["time"]
    values = np.concatenate(parts)
    present = ~np.isnan(values)
    cells, values = np.concatenate(where)[present], values[present]
    grid = np.full((len(stations), len(time)), np.nan, values.dtype)
    flat = grid.reshape(-1)
    flat[cells] = values
    filled = int(np.count_nonzero(~np.isnan(flat)))
    conflicts = np.unique(cells[abs(flat[cells] - values) > RANGE_NOISE])
    flat[conflicts] = np.nan
    merged = np.count_nonzero(~np.isnan(flat[cells])) - (filled - conflicts.size)
    log.count("equal duplicate values merged", merged)
    log.count("values dropped since duplicates conflict", conflicts.size)
    first_few = [divmod(cell, len(time)) for cell in conflicts[:3]]
    examples = [f"{stations[row]} on {time[day]:%Y-%m-%d}" for row, day in first_few]
    if conflicts.size > max(filled / 2, 2):
        raise InputError(
            f"most days have conflicting duplicate values of {name}, such as {examples[0]}; "
            f"if the rows are of several stations, name their column with {naming('station')}, "
            f"and if they are sub-daily, name their hours with {naming('hour')}"
        )
    if conflicts.size:
        sources = listing([source for names in log.sources.values() for source in names], 3)
        warn(
            f"{sources}: {conflicts.size} duplicate days have conflicting values of {name}, "
            f"which are dropped, such as {listing(examples)}"
        )
    return grid


def _extremes_like(data: xr.Dataset, name: str) -> list[NDArray[Any]]:
    """Return the minima and the maxima, in the unit of another variable."""
    unit = temperature_unit(data[name])
    return [temperature_unit(data[role]).convert(data[role].values, unit) for role in EXTREMES]


def _choose_range(data: xr.Dataset, log: ReadLog) -> xr.Dataset:
    """Drop a range that only repeats the extremes. Any other outranks them, as in memory."""
    if not {"dtr", *EXTREMES} <= set(data):
        return data
    (low, high), given = _extremes_like(data, "dtr"), data["dtr"]
    differs = abs(given - (high - low)) > _ROUNDING
    if not (differs | (given.notnull() & np.isnan(high - low))).any():
        return data.drop_vars("dtr")
    what = "stations whose dtr is not their maximum less their minimum; dtr is used"
    log.warn(what, data["station"].values[differs.any("time")])
    return data.assign(dtr=given.where(given.notnull().any("time"), high - low))


def _warn_of_odd_stations(data: xr.Dataset, log: ReadLog) -> None:
    if not set(EXTREMES) <= set(data):
        return
    stations = data["station"].values

    def mostly(is_odd: NDArray[np.bool_], values: NDArray[Any]) -> NDArray[Any]:
        return stations[count(is_odd) > np.maximum(count(~np.isnan(values)) / 2, 2)]

    if "dtr" not in data:  # The two files of one station may spell its identifier differently.
        has_low, has_high = (~np.isnan(data[role].values).all(axis=1) for role in EXTREMES)
        log.warn("stations that have only one of the two extremes", stations[has_low != has_high])
        spans = np.subtract(*_extremes_like(data, "tasmin"))
        log.warn("stations whose minimum mostly equals their maximum", mostly(spans == 0, spans))
    if "tas" in data:  # Tg is the mean in some countries, and the minimum on the ground in others.
        (low, high), mean = _extremes_like(data, "tas"), data["tas"].values
        excess = np.maximum(low - mean, mean - high)
        what = "stations whose tas is mostly outside the day's extremes"
        log.warn(f"{what}; choose it with {naming('tas')}", mostly(excess > _ROUNDING, excess))


def tell_apart(names: pd.Categorical, places: pd.DataFrame, log: ReadLog) -> pd.Categorical:
    """Add the position to each name that rows of distant places share."""
    shared = _find_scattered(names, places)
    if not shared:
        return names
    log.warn("stations that share a name, and are told apart by their positions", shared)
    positions = places["lon"].map(" ({:.2f}".format) + places["lat"].map(" {:.2f})".format)
    labels = np.asarray(names, object)
    return pd.Categorical(np.where(names.isin(shared), labels + positions.to_numpy(object), labels))


def _find_scattered(stations: pd.Categorical, places: pd.DataFrame) -> list[str]:
    """Return the stations whose rows give positions that are far apart."""
    if not set(_POSITION) <= set(places):
        return []
    positions = places[_POSITION].groupby(stations, observed=True)
    spread = (positions.max() - positions.min()).max(axis="columns")
    return list(spread.index[(spread > _SAME_SITE) & (spread < 360 - _SAME_SITE)])


def _settle_stations(files: list[Records], log: ReadLog) -> None:
    """Join and part the stations of several files, by relabelling them."""
    _join_spellings(files, log)
    placed = [file for file in files if set(_POSITION) <= set(file.places)]
    if len(placed) < 2:
        return
    _join_periods([file for file in placed if file.labelled_by == "file"], log)
    if named := [file for file in placed if file.labelled_by != "identifier"]:
        places = pd.concat(file.places[_POSITION] for file in named)
        labels = iter(tell_apart(pd.Categorical(places.index), places, log))
        for file in named:
            file.relabel({name: next(labels) for name in file.places.index})
    places = pd.concat(file.places[_POSITION] for file in placed)
    warn_of_scattered(pd.Categorical(places.index.astype(str)), places, log)


def warn_of_scattered(stations: pd.Categorical, places: pd.DataFrame, log: ReadLog) -> None:
    """Warn of identifiers that may each stand for several stations."""
    log.warn(
        "stations with positions far apart, of which the last is used; if each is several "
        f"stations, name their identifiers with {naming('station')}",
        _find_scattered(stations, places),
    )


def _join_spellings(files: list[Records], log: ReadLog) -> None:
    """Labels that differ only in case or spacing are one station, unless values or places clash."""
    spellings: dict[str, set[str]] = {}
    for label in (label for file in files for label in file.stations.categories):
        spellings.setdefault(fold_name(label), set()).add(label)
    for labels in (labels for labels in spellings.values() if len(labels) > 1):
        own = [file for file in files if labels & set(file.stations.categories)]
        rows = pd.concat(_as_frame(file, file.stations.isin(labels)) for file in own)
        places = pd.concat(file.places[file.places.index.isin(labels)] for file in own)
        usual, values = rows.pop("station").mode()[0], rows.groupby("time")
        clash = ((values.nunique() > 1).sum() > (values.count() > 1).sum() / 2).any()
        if clash or _find_scattered(pd.Categorical([usual] * len(places)), places):
            log.warn("stations that are kept apart, though spelled alike", sorted(map(str, labels)))
            continue
        log.remark("stations joined, being spelled in several ways", [usual])
        for file in own:
            file.relabel(dict.fromkeys(labels, usual))


def _join_periods(files: list[Records], log: ReadLog) -> None:
    """Files at one position are of one station, unless they give one variable on the same day."""
    sites: dict[tuple[float, ...], list[Records]] = {}
    for file in files:
        if file.places[_POSITION].notna().all(axis=None):
            sites.setdefault(tuple(file.places[_POSITION].iloc[0]), []).append(file)
    for site in sites.values():
        labels = sorted({file.places.index[0] for file in site})
        if len(labels) > 1 and not any(_overlap(*pair) for pair in combinations(site, 2)):
            log.warn(f"joined to the station {labels[0]}, whose position they have", labels[1:])
            for file in site:
                file.relabel({file.places.index[0]: labels[0]})


def _overlap(one: Records, other: Records) -> bool:
    is_concurrent = one.times.min() <= other.times.max() and other.times.min() <= one.times.max()
    shared = one.columns.keys() & other.columns.keys() & set(TEMPERATURES)
    return bool(is_concurrent and shared)
