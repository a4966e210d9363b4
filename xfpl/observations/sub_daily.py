"""One sub-daily series, cut into days: lazily, and whatever its chunks."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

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

    @classmethod
    def from_series(cls, values: xr.DataArray, covers_intervals: bool) -> "Readings":
        times = calendar.seconds(values.indexes["time"])
        lengths = np.zeros_like(times)
        has_bounds = BOUNDS[0] in values.coords and not variables.is_instantaneous(values.attrs)
        if has_bounds:
            starts, ends = (values[name].to_numpy() for name in BOUNDS)
            times, lengths = times + ends, ends - starts
        if (np.diff(times) < 0).any():
            order = np.argsort(times, kind="stable")
            values, times, lengths = values.isel(time=order), times[order], lengths[order]
        step = calendar.usual_step(times)
        length = min(step, int(np.median(lengths))) if has_bounds else step * covers_intervals
        clock = Clock(times - length // 2, lengths)
        return cls(values.transpose("time", ...), clock, step, length // 2, has_bounds)

    def touched_days(self, starts: Starts) -> Integers:
        """The numbers of the days that may have a reading at some place."""
        days = [(self.clock.times - start) // DAY for start in (starts.earliest, starts.latest)]
        return np.union1d(*days)

    def spans(self, days: Integers, starts: Starts) -> NDArray[np.bool_]:
        """Whether each day may lie between the first and the last reading at some place."""
        times = np.unique(self.clock.times)
        # Of stations with different steps, one with a longer step may still fill the day.
        step = max(np.quantile(np.diff(times), 0.75, method="lower"), HOUR) if times[1:].size else 0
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
    values = _without_marks(screening.as_float(values), unit)
    if (np.diff(clock.times) == 0).any():
        values, clock = _merge_repeats(values, clock)
    return summarise_days(values, np.asarray(starts), clock, days)


def _without_marks(values: NDArray[Any], unit: units.TemperatureUnit | None) -> NDArray[Any]:
    """Impossible values stay, since they show a fit that the units are wrong."""
    if unit is None:
        screened = screening.screen_marks(values)
    else:
        screened = screening.screen_temperature(values, unit.kelvins, unit.freezing)
    return values if screened is values else np.where(screened == screening.MARKED, np.nan, values)


def _merge_repeats(values: NDArray[Any], clock: Clock) -> tuple[NDArray[Any], Clock]:
    times, first = np.unique(clock.times, return_index=True)
    merged, conflicts = screening.merge_runs(values, first, axis=0)
    if conflicts.any():
        hours = times[conflicts.reshape(len(times), -1).any(axis=1)] % DAY // HOUR
        warn(
            f"{len(hours):,} repeated times have conflicting values, which are dropped; they are "
            f"at about {listing((f'{hour:02}:00' for hour in np.unique(hours)), 3)}"
        )
    return np.where(conflicts, np.nan, merged), Clock(times, clock.lengths[first])
