"""The daily minimum, maximum and mean of sub-daily temperatures.

A day's extremes are those of its intervals where the data have such (`mn2t`, `mx2t`), and
otherwise its lowest and highest reading. A day with a gap is dropped, since the gap may hide an
extreme. Each day of each place is judged by its own readings, so stations may have different steps,
and a station may change its step.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, declared, metadata, units, variables
from xfpl.core.calendar import DAY, HOUR
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import Floats, Integers, UserData
from xfpl.observations import time_axis
from xfpl.observations.kernels.day_summaries import FIELDS, Clock, summarise_days
from xfpl.observations.time_axis import BOUNDS

DayStarts = float | Literal["solar"]
Summary = Mapping[str, xr.Variable]

# The number of days at each place that have readings, but too few to give both extremes.
INCOMPLETE = "n_incomplete"

# Readings further apart than this miss too much of the range.
_LONGEST_STEP = 3 * HOUR
# Reports come a few minutes early or late.
_LATENESS = 10 * 60
# One missing reading makes a gap of at least 4/3 of the day's mean step.
_MOST_UNEVEN = 1.25
_SECONDS_PER_DEGREE = DAY / 360
# ECMWF's numbers for the extremes "since previous post-processing", which is an hour in ERA5.
_SINCE_LAST_OUTPUT = (201, 202)

# Data in memory are summarised in blocks of about this many values, which bounds the copies.
_VALUES_PER_BLOCK = 2**22
# A stamp that is off by at most this share of a step is on schedule: five minutes of an hour.
_MOST_JITTER, _FEW_SECONDS = 1 / 12, 10
# A report in whole degrees is at most this far from one in tenths, even if it was cut short.
_ROUNDING = 0.95


class Starts(NamedTuple):
    """The seconds from midnight to the start of the day at each place, and their limits.

    The limits are known without reading `seconds`, which may be lazy.
    """

    seconds: xr.Variable
    earliest: int
    latest: int


@dataclass(frozen=True)
class Readings:
    """Values on (time, ...), in order of time.

    `clock` puts each value at a moment that lies within its day: an interval's is half a step
    before its end, so that an interval that ends at midnight belongs to the day before.
    """

    values: xr.DataArray
    clock: Clock
    step: int
    half_interval: int
    has_bounds: bool
    max_gap: float | None  # In seconds, if the user has chosen one.

    @classmethod
    def from_series(cls, values: xr.DataArray, are_intervals: bool, max_gap: float | None) -> Self:
        times = calendar.seconds(values.indexes["time"])
        lengths = np.zeros_like(times)
        has_bounds = BOUNDS[0] in values.coords and not variables.is_instantaneous(values.attrs)
        if has_bounds:
            starts, ends = (values[name].to_numpy() for name in BOUNDS)
            times, lengths = times + ends, ends - starts
        if (np.diff(times) < 0).any():
            order = np.argsort(times, kind="stable")
            values, times, lengths = values.isel(time=order), times[order], lengths[order]
        times = times if has_bounds else _on_schedule(times)
        step = calendar.usual_step(times)
        length = min(step, int(np.median(lengths))) if has_bounds else step * are_intervals
        clock = Clock(times - length // 2, lengths)
        return cls(values.transpose("time", ...), clock, step, length // 2, has_bounds, max_gap)

    def touched_days(self, starts: Starts) -> Integers:
        """The numbers of the days that may have a reading at some place."""
        days = [(self.clock.times - start) // DAY for start in (starts.earliest, starts.latest)]
        return np.union1d(*days)

    def spans(self, days: Integers, starts: Starts) -> NDArray[np.bool_]:
        """Whether each day may lie between the first and the last reading at some place."""
        times, steps = self.clock.times, np.diff(self.clock.times)
        # Of stations with different steps, one with a longer step may still fill the day.
        step = max(np.quantile(steps[steps > 0], 0.75, method="lower"), HOUR) if steps.any() else 0
        step = max(step, int(self.max_gap or 0))
        beginnings = np.maximum(days * DAY + starts.earliest, times[0] - step + 1)
        return beginnings <= np.minimum(days * DAY + starts.latest, times[-1] + step - DAY)

    def summarise(self, days: Integers, starts: Starts) -> dict[str, xr.Variable]:
        """The `FIELDS` of these days, on (time, ...)."""
        values = self.values.variable
        places = {dim: size for dim, size in values.sizes.items() if dim != "time"}
        offsets = starts.seconds.set_dims(places).transpose(*places)
        unit = units.parse_temperature(values.attrs.get("units"))
        function = partial(_summarise_block, unit=unit)
        blocks = []
        for chosen in self._blocks_of_days(days):
            edges = chosen[0] * DAY + starts.earliest, (chosen[-1] + 1) * DAY + starts.latest
            rows = slice(*np.searchsorted(self.clock.times, edges))
            blocks.append((rows, Clock(self.clock.times[rows], self.clock.lengths[rows]), chosen))
        if values.chunks:
            stacked = _summarise_lazily(function, values.data, offsets.data, blocks)
        else:
            seconds = offsets.to_numpy()
            parts = [
                function(values[rows].values, seconds, clock, chosen)
                for rows, clock, chosen in blocks
            ]
            stacked = np.concatenate(parts, axis=1)
        return {name: xr.Variable(values.dims, stacked[n]) for n, name in enumerate(FIELDS)}

    def _blocks_of_days(self, days: Integers) -> list[Integers]:
        """Runs of days that follow the chunks in time, so that each chunk is needed briefly."""
        count = len(self.clock.times)
        if self.values.chunks:
            rows = np.cumsum(self.values.chunksizes["time"])[:-1]
        else:
            length = max(_VALUES_PER_BLOCK * count // max(self.values.size, 1), 1)
            rows = np.arange(length, count, length)
        cuts = np.searchsorted(days, self.clock.times[rows[rows < count]] // DAY)
        return [days[a:b] for a, b in pairwise(np.unique([0, *cuts, len(days)]))]


def check_day_starts(day_starts: Any) -> DayStarts:
    """Refuse anything but an hour or "solar"."""
    if isinstance(day_starts, str) and day_starts == "solar":
        return "solar"
    if _is_within_a_day(day_starts):
        return float(day_starts)
    raise InputError(
        f"day_starts is {day_starts!r}; use an hour on the data's own clock that is below 24, "
        'such as 0 or 6, or "solar" for local midnight where the times are in UTC'
    )


def check_max_gap(max_gap: Any) -> None:
    """Refuse anything but None or a part of a day."""
    if max_gap is not None and not (_is_within_a_day(max_gap) and max_gap > 0):
        raise InputError(f"max_gap is {max_gap!r}; use hours above 0 and below 24, such as 3")


def _is_within_a_day(hours: object) -> bool:
    return isinstance(hours, Real) and not isinstance(hours, bool) and abs(float(hours)) < 24


def daily_extremes(
    data: UserData,
    day_starts: DayStarts | None,
    keep: Iterable[Hashable] = (),
    max_gap: float | None = None,
) -> xr.Dataset:
    """Daily `tasmin`, `tasmax`, `tas` and `INCOMPLETE`, and the variables in `keep`."""
    day_starts = check_day_starts(day_starts)
    check_max_gap(max_gap)
    if isinstance(data, xr.DataArray):
        own = variables.role_by_attributes(data.variable) or variables.role_by_name(data.name)
        data = data.to_dataset(name=own if own in variables.TEMPERATURES else "tas")
    data = time_axis.simplify_time(metadata.with_places_as_coordinates(data))
    dim = calendar.time_dimension(data)
    calendar.dates(data, dim)
    found = {role: variables.find(data, role) for role in variables.EXTREMES}
    names = {role: x for role, x in (found | {"tas": variables.find_readings(data)}).items() if x}
    if not names:
        raise InputError(
            f"found no temperature among {listing(data.data_vars)}; name the readings tas, or the "
            "extremes of each interval tasmin and tasmax"
        )
    if not all(variables.is_instantaneous(data[name].attrs) for name in names.values()):
        data = time_axis.with_bounds(data, time_axis.bounds_of(data, data[dim]), dim)
    series: dict[Hashable, xr.DataArray] = {}
    for role, name in (*names.items(), *((name, name) for name in keep)):
        if name not in data:
            raise InputError(f"there is no variable {name!r}; choose from {listing(data)}")
        if dim not in data[name].dims:
            raise InputError(f"{name} does not vary along {dim}; drop it, or rename it")
        values = declared.decode(data[name])
        if dim != "time":
            values = values.drop_vars("time", errors="ignore").rename({dim: "time"})
        series[role] = values
    return summarise_series(series, day_starts, max_gap, time_axis.zone_offset(data[dim]))


def summarise_series(
    series: Mapping[Hashable, xr.DataArray],
    day_starts: DayStarts,
    max_gap: float | None,
    zone: int = 0,
) -> xr.Dataset:
    """`daily_extremes` of series by role, which may each have their own times.

    The hour `day_starts` is on a clock that is `zone` seconds ahead of their stamps.
    """
    template = next(iter(series.values()))
    readings = _as_readings(series, max_gap)
    starts = _starts(template, day_starts, zone)
    _check_steps(readings, starts)
    touched = (one.touched_days(starts) for one in readings.values())
    days = np.unique(np.concatenate(list(touched)))
    summaries = {role: one.summarise(days, starts) for role, one in readings.items()}
    roles = dict.fromkeys([*(variables.TEMPERATURES if "tas" in readings else ()), *readings])
    daily = {role: _daily_values(role, summaries, readings) for role in roles}

    is_spanned = np.any([one.spans(days, starts) for one in readings.values()], axis=0)
    if not is_spanned.any():
        raise InputError("the times cover no whole day; add more data, or change day_starts")
    kept = slice(is_spanned.argmax(), len(days) - is_spanned[::-1].argmax())
    daily = {role: values.isel(time=kept) for role, values in daily.items()}
    coords = {name: x.variable for name, x in template.coords.items() if "time" not in x.dims}
    dates = _dates(days[kept], template.indexes["time"])
    result = xr.Dataset(daily, coords | {"time": dates}).transpose(*template.dims)
    result[INCOMPLETE] = _count_incomplete(daily, summaries)
    described = {
        str(role): metadata.with_attrs(values, role, **_attributes(role, series))
        for role, values in result.items()
    }
    return metadata.build_dataset("Daily temperatures", described, day_starts=day_starts)


def _as_readings(
    series: Mapping[Hashable, xr.DataArray], max_gap: float | None
) -> dict[Hashable, Readings]:
    template = next(iter(series.values()))
    readings = {}
    for role, values in series.items():
        if set(values.dims) != set(template.dims):
            raise InputError(
                f"{values.name} is on {listing(values.dims)} and {template.name} on "
                f"{listing(template.dims)}; put them on the same dimensions"
            )
        if values.dtype.kind not in "fiu" or not values.size:
            raise InputError(f"{values.name} holds no numbers; pass temperatures")
        if role in variables.TEMPERATURES:
            units.temperature_unit(values)
        are_intervals = role in variables.EXTREMES or _is_sum(values)
        gap = None if max_gap is None or _is_sum(values) else max_gap * HOUR  # A sum needs all.
        readings[role] = Readings.from_series(values.transpose(*template.dims), are_intervals, gap)
    return readings


def _starts(values: xr.DataArray, day_starts: DayStarts, zone: int) -> Starts:
    """When the day starts, on the clock of the stamps."""
    if day_starts != "solar":
        seconds = round(day_starts * HOUR) - zone
        return Starts(xr.Variable((), float(seconds)), seconds, seconds)
    name = variables.find(values, "lon")
    lon = xr.DataArray(np.nan) if name is None else values[name]
    if "time" in lon.dims or (not lon.chunks and lon.isnull().all()):
        raise InputError(
            'day_starts="solar" needs the longitude of each place, and the data have none; '
            "add a coordinate lon, or give day_starts as an hour"
        )
    east = (lon.variable.to_base_variable().astype(float) + 180) % 360 - 180
    return Starts((-east * _SECONDS_PER_DEGREE).round(), -DAY // 2, DAY // 2)


def _check_steps(readings: Mapping[Hashable, Readings], starts: Starts) -> None:
    extremes = [readings[role] for role in variables.EXTREMES if role in readings]
    for one in extremes:
        if one.step > calendar.LONGEST_SUB_DAILY_STEP or one.clock.lengths.max() > DAY:
            raise InputError(
                f"{one.values.name} has steps of {one.step / HOUR:g} hours, so it is not "
                "sub-daily; daily extremes need no day_starts, so use them as they are"
            )
        if one.has_bounds and (length := one.clock.lengths.max()) < one.step - _LATENESS:
            raise InputError(
                f"the values of {one.values.name} cover {length / HOUR:g} h each and are "
                f"{one.step / HOUR:g} h apart, so they miss part of every day; add the other hours"
            )
        _warn_of_doubtful_intervals(one, starts)
    if len(extremes) < 2 and "tas" in readings:
        one = readings["tas"]
        longest, option = one.max_gap or _LONGEST_STEP, "max_gap= (--max-gap)"
        if one.step > _with_lateness(longest):
            raise InputError(
                f"the temperatures are {one.step / HOUR:g} hours apart, and steps over "
                f"{longest / HOUR:g} hours understate the daily range; use shorter steps, add the "
                f"extremes of each interval (such as mn2t and mx2t), or raise {option}"
            )
        clock_times = np.unique(one.clock.times % DAY)
        gap = np.diff(clock_times, append=clock_times[0] + DAY).max()
        if gap > _with_lateness(longest):
            raise InputError(
                f"every day has a gap of {gap / HOUR:g} hours between its temperatures, so no day "
                f"is complete; add the other hours, or allow that gap with {option}"
            )


def _with_lateness(gap: float) -> float:
    return gap + _LATENESS * min(gap / HOUR, 1)


def _warn_of_doubtful_intervals(one: Readings, starts: Starts) -> None:
    name, hours = one.values.name, f"{one.step / HOUR:g} hours"
    is_vague = one.values.attrs.get("GRIB_paramId") in _SINCE_LAST_OUTPUT and not one.has_bounds
    if is_vague and one.step > HOUR:
        warn(
            f"{name} is taken to cover the {hours} between its steps; in ERA5 it covers one hour, "
            "so there you need all 24 hours"
        )
    if starts.earliest == starts.latest:
        distances = (
            one.clock.times + one.half_interval - starts.earliest + DAY / 2
        ) % DAY - DAY / 2
        if (miss := np.abs(distances).min()) > _LONGEST_STEP / 2:
            warn(
                f"{name} covers intervals of {hours}, and none ends at day_starts, so its days "
                f"begin {miss / HOUR:g} hours off; choose an hour at which an interval ends"
            )


def _daily_values(
    role: Hashable, summaries: Mapping[Hashable, Summary], readings: Mapping[Hashable, Readings]
) -> xr.Variable:
    """One variable's daily values, with NaN on its incomplete days."""
    if role not in variables.EXTREMES:
        day, one = summaries[role], readings[role]
        if _is_sum(one.values):
            return (day["mean"] * day["count"]).where(_intervals_fill(day, one))
        return day["mean"].where(_readings_fill(day, one))
    field = "lowest" if role == "tasmin" else "highest"
    if "tas" in readings:
        day, one = summaries["tas"], readings["tas"]
        longest = _with_lateness(one.max_gap or _LONGEST_STEP)
        is_dense = day["gap"] + one.clock.lengths.max() <= longest
        of_readings = day[field].where(_readings_fill(day, one) & is_dense)
        if role not in readings:
            return of_readings
    day = summaries[role]
    of_intervals = day[field].where(_intervals_fill(day, readings[role]))
    if "tas" not in readings:
        return of_intervals
    old, new = (units.temperature_unit(readings[key].values) for key in ("tas", role))
    has_intervals = np.maximum(day["count"], np.maximum(*_neighbours(day["count"]))) > 1
    return of_intervals.where(has_intervals | of_intervals.notnull(), old.convert(of_readings, new))


def _readings_fill(day: Summary, readings: Readings) -> xr.Variable:
    """Whether a day has a reading every hour, or readings that are evenly spread."""
    if readings.has_bounds:
        return _intervals_fill(day, readings)
    if readings.max_gap:
        return (day["count"] > 1) & (day["gap"] <= _with_lateness(readings.max_gap))
    return (day["gap"] <= _with_lateness(HOUR)) | _is_even(day)


def _intervals_fill(day: Summary, readings: Readings) -> xr.Variable:
    """Whether a day's intervals leave no gap, or none that is longer than the user allows."""
    if readings.max_gap:  # Without bounds, `gap` runs from end to end, and so includes a step.
        uncovered = day["gap"] - (0 if readings.has_bounds else readings.step)
        return (day["count"] > 0) & (uncovered <= _with_lateness(readings.max_gap))
    if readings.has_bounds:
        return day["gap"] < min(_LATENESS, readings.step / 2)
    # With every second value lost, the rest look even, but the days on both sides have more.
    return _is_even(day) & (day["count"] >= np.minimum(*_neighbours(day["count"])))


def _is_even(day: Summary) -> xr.Variable:
    return (day["count"] > 1) & (day["gap"] * day["count"] <= _MOST_UNEVEN * DAY)


def _neighbours(count: xr.Variable) -> tuple[Any, Any]:
    """The number of readings on the day before, and on the day after."""
    return count.shift(time=1, fill_value=0), count.shift(time=-1, fill_value=0)


def _count_incomplete(
    daily: Mapping[Hashable, xr.Variable], summaries: Mapping[Hashable, Summary]
) -> xr.Variable:
    """The days that have a temperature, less those that are kept."""
    counts = [summaries[role]["count"] for role in variables.TEMPERATURES if role in summaries]
    extremes = [daily[role] for role in variables.EXTREMES if role in daily]
    touched, whole = sum(counts[1:], counts[0]) > 0, sum(extremes[1:], extremes[0]).notnull()
    return (touched.sum("time") - whole.sum("time")).astype(np.int32)


def _dates(days: Integers, stamps: Any) -> Any:
    """The midnights of numbered days, in the calendar of `stamps`."""
    first = calendar.in_utc(stamps[:1]).floor("D")
    origin = first[np.zeros(len(days), int)]
    return time_axis.shift(origin, (days - calendar.day_numbers(first)) * DAY)


def _is_sum(values: xr.DataArray) -> bool:
    return "sum" in variables.time_methods(values.attrs)


def _attributes(role: Hashable, series: Mapping[Hashable, xr.DataArray]) -> dict[str, Any]:
    if role == INCOMPLETE:
        return {"long_name": "number of incomplete days, which were dropped", "units": "1"}
    source = series[role if role in series else "tas"]
    if role in variables.TEMPERATURES:
        return variables.temperature_attrs(str(role), units.temperature_unit(source).name)
    kept = {"standard_name", "long_name", "units", "units_metadata"} & source.attrs.keys()
    method = "sum" if _is_sum(source) else "mean"
    return {key: source.attrs[key] for key in sorted(kept)} | {"cell_methods": f"time: {method}"}


def _on_schedule(times: Integers) -> Integers:
    """Move stamps that are a little off to their usual minute, so that 23:59:58 is midnight."""
    seconds = (times + 30) % 60 - 30
    if abs(seconds).max() <= _FEW_SECONDS:  # Stations on one axis may each be off in their own way.
        times = times - seconds
    distinct, of_stamp = np.unique(times, return_inverse=True)
    step = DAY // max(round(DAY / calendar.usual_step(distinct)), 1)

    def offsets(phase: int) -> Integers:
        return (distinct - phase + step // 2) % step - step // 2

    late = offsets(60 * round(np.quantile(offsets(0), 0.5, method="lower") / 60))
    moved = distinct - late * (abs(late) <= _MOST_JITTER * min(step, HOUR))
    # Two reports around one moment are both real, and stay apart.
    _, of_moment, counts = np.unique(moved, return_inverse=True, return_counts=True)
    return np.where(counts[of_moment] == 1, moved, distinct)[of_stamp]


def _summarise_lazily(
    function: Any, values: Any, offsets: Any, blocks: list[tuple[slice, Clock, Integers]]
) -> Any:
    import dask.array as da  # Slow to import, and data in memory do without it.

    starts = da.asarray(offsets).rechunk(values.chunks[1:])
    places = tuple(range(3, values.ndim + 2))
    field, day, time = range(3)
    dtype = screening.float_type(values.dtype)
    parts = [
        da.blockwise(
            partial(function, clock=clock, days=days),
            (field, day, *places),
            *(values[rows], (time, *places)),
            *(starts, places),
            new_axes={field: len(FIELDS), day: len(days)},
            concatenate=True,
            meta=np.empty((0,) * (values.ndim + 1), dtype),
            token="summarise-days",
        )
        for rows, clock, days in blocks
    ]
    return da.concatenate(parts, axis=1)


def _summarise_block(
    values: NDArray[Any],
    starts: Floats,
    clock: Clock,
    days: Integers,
    unit: units.TemperatureUnit | None,
) -> NDArray[Any]:
    def summarise(readings: NDArray[Any]) -> NDArray[Any]:
        return summarise_days(*_merge_repeats(readings, clock, unit), np.asarray(starts), days)

    values = screening.as_float(values)
    if unit is None:
        screened = screening.screen_marks(values)
    else:
        screened = screening.screen_temperature(values, unit.kelvins, unit.freezing)
    if screened is values:
        return summarise(values)
    possible = summarise(screening.blank_unusable(screened, positive=False))
    if not (screened == screening.IMPOSSIBLE).any():
        return possible
    # A stray reading is a gap. Where most of a day's are impossible, they stay, since they show
    # a fit that the units are wrong.
    unmarked = summarise(np.where(screened == screening.MARKED, np.nan, values))
    count = FIELDS.index("count")
    return np.where(2 * possible[count] < unmarked[count], unmarked, possible)


def _merge_repeats(
    values: NDArray[Any], clock: Clock, unit: units.TemperatureUnit | None
) -> tuple[NDArray[Any], Clock]:
    """One value for each time. Of a temperature in tenths and in whole degrees, the finer wins."""
    times, first = np.unique(clock.times, return_index=True)
    if len(times) == len(values):
        return values, clock
    merged, conflicts = screening.merge_runs(values, first, axis=0)
    if unit is not None:
        highest = np.fmax.reduceat(values, first)
        is_whole = np.round(np.stack([merged, highest]) - unit.freezing, 2) % 1 == 0
        conflicts &= ~(is_whole.any(axis=0) & (highest - merged < _ROUNDING))
        merged = np.where(is_whole[0], highest, merged)
    if conflicts.any():
        hours = times[conflicts.reshape(len(times), -1).any(axis=1)] % DAY // HOUR
        warn(
            f"{len(hours):,} repeated times have conflicting values, which are dropped; they are "
            f"at about {listing((f'{hour:02}:00' for hour in np.unique(hours)), 3)}"
        )
    return np.where(conflicts, np.nan, merged), Clock(times, clock.lengths[first])
