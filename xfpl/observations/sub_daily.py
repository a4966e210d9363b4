"""One sub-daily series, cut into days: lazily, and whatever its chunks."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, units, variables
from xfpl.core.calendar import DAY, HOUR
from xfpl.core.errors import listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import Floats, Integers
from xfpl.observations.kernels.day_summaries import FIELDS, Clock, summarise_days
from xfpl.observations.time_axis import BOUNDS

# Data in memory are summarised in blocks of about this many values, which bounds the copies.
_VALUES_PER_BLOCK = 2**22
# A stamp that is off by at most this share of a step is on schedule: five minutes of an hour.
_MOST_JITTER = 1 / 12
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
        times = np.unique(self.clock.times)
        # Of stations with different steps, one with a longer step may still fill the day.
        step = max(np.quantile(np.diff(times), 0.75, method="lower"), HOUR) if times[1:].size else 0
        step = max(step, self.max_gap or 0)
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


def _on_schedule(times: Integers) -> Integers:
    """Move stamps that are a little off to their usual minute, so that 23:59:58 is midnight."""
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
