"""The work on the model's own series: whole series in, the wanted days out."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import chunks, runner
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.units import TemperatureUnit
from xfpl.downscaling.model_run import ModelRun, convert_to_scales
from xfpl.downscaling.signal import Signal, Timeline, apply_signal, extract_signal
from xfpl.weather.climate import Climate
from xfpl.weather.climate_dataset import COLUMN

# The dimensions of a result that count tasmin, tasmax and tas, and the wanted days.
VARIABLE, DAY = "adjusted_variable", "adjusted_day"
# The many arrays of a batch then stay within the processor's caches.
VALUES_PER_BATCH = 2**16


class Job:
    """What the functions on blocks need to know of a run. It holds none of the run's values."""

    def __init__(self, run: ModelRun, timeline: Timeline, wanted: Integers) -> None:
        self.dim, self.dtype, self.timeline, self.wanted = run.dim, run.dtype, timeline, wanted
        self.scales: tuple[TemperatureUnit, ...] = run.scales

    @property
    def days(self) -> Integers:
        """The day of the year of each wanted day."""
        return self.timeline.days[self.wanted]

    def extract(
        self, midpoints: Floats, ranges: Floats, positions: Floats, before: Floats
    ) -> Signal:
        """The signal of the wanted days. `before` holds the historical climates' columns."""
        historical = Climate.from_columns(before)
        signal = extract_signal(midpoints, ranges, positions, historical, self.timeline)
        if self.wanted.size == midpoints.shape[1]:
            return signal
        return Signal(*(field[:, self.wanted] for field in signal))

    def extract_rows(self, *rows: Floats) -> Floats:
        """As `extract`, on (row, field, day)."""
        return np.stack(self.extract(*rows), axis=1)

    def adjust_rows(self, *rows: Floats) -> Floats:
        """The result on (row, variable, day). The observed climates follow those of `extract`."""
        *of_model, observed = rows
        adjusted = apply_signal(self.extract(*of_model), Climate.from_columns(observed), self.days)
        return convert_to_scales(adjusted, self.scales)

    def over_series(
        self,
        function: Any,
        sizes: dict[str, int],
        dtype: Any,
        days: xr.Dataset,
        *climates: xr.DataArray,
    ) -> xr.Variable:
        """Apply a row function to the days and the climates, giving the dimensions `sizes`."""
        # Without a daily mean, the range stands in for the positions, which are then not used.
        series = [
            days[n] for n in ("midpoint", "range", "position" if "position" in days else "range")
        ]
        arrays = [xr.DataArray(array.variable) for array in (*series, *climates)]
        rows = max(VALUES_PER_BATCH // days.sizes[self.dim], 1)
        outputs = {"value": runner.Output(sizes, dtype=dtype)}
        on_rows, core = partial(as_value, function), [self.dim, COLUMN]
        return runner.over_places(on_rows, arrays, core, outputs, rows_per_batch=rows)[
            "value"
        ].variable


def as_value(function: Any, *rows: Floats) -> Arrays:
    """The result of a function, as that of a row function with one output."""
    return {"value": function(*rows)}


def in_whole_series(days: xr.Dataset, job: Job) -> xr.Dataset:
    """Lazy days in chunks that hold whole series, and whose results fit the budget."""
    if not days.chunks:
        return days
    whole = chunks.whole_series_together(days, job.dim)
    size = 8 * len(job.scales) * days.sizes[job.dim]
    return whole.chunk(chunks.split_for_result(whole["midpoint"], job.dim, size).chunksizes)
