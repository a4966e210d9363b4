"""The expected number of days above a threshold."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xfpl.core import calendar, chunks, metadata
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.seasons import Seasons, SeasonSpec
from xfpl.core.types import Floats, Integers
from xfpl.parameters import dataset, evaluation
from xfpl.parameters.daily import Schedule

# Any year without a leap day would do.
_YEAR = evaluation.as_time_axis(xr.date_range("2001-01-01", "2001-12-31"))
_MONTH_OF_DAY = _YEAR["time"].dt.month.to_numpy()


def exceedance_days(params: object, threshold: ArrayLike, seasons: SeasonSpec) -> xr.DataArray:
    """In each season of a year of 365 days. `seasons` may be "own", for those of the parameters."""
    five = dataset.validate_parameters(params)
    schedule = Schedule.from_dataset(five)
    chances = evaluation.at_values(five, "sf", threshold)
    is_own = isinstance(seasons, str) and seasons == "own"
    if is_own and schedule.labels is None:
        lengths = schedule.seasons.membership(_YEAR, "time").sum(axis=1)
        days = chances * (xr.Variable("season", lengths) if "season" in five.dims else lengths[0])
    else:
        days = _add_up(chances, schedule, Seasons.parse(None if is_own else seasons))
    text = "expected number of days above the threshold"
    # With the unit "days", xarray would read the numbers back as durations.
    return metadata.with_attrs(days, "exceedance_days", long_name=text, units="1")


def _add_up(chances: xr.DataArray, schedule: Schedule, seasons: Seasons) -> xr.DataArray:
    membership = seasons.membership(_YEAR, "time")
    if schedule.dim == "time":
        months = np.asarray(calendar.dates(chances, "time").month)
        function = partial(_add_up_dates, months=months, membership=membership)
    else:
        steps = schedule.step_of_each_day(_YEAR, "time")
        function = partial(_add_up_steps, step_of_day=steps, membership=membership)
    by_step = schedule.along_steps(chances.to_dataset(name="chance"))["chance"]
    sizes = {"season": len(seasons)}
    return seasons.label(chunks.over_series(function, by_step, chunks.STEP, sizes))


def _add_up_steps(rows: Floats, step_of_day: Integers, membership: NDArray[np.bool_]) -> Floats:
    """Days for which no step is given are not counted. A step without a fit gives NaN."""
    totals = np.full((len(rows), len(membership)), np.nan)
    for season, days in enumerate(membership & (step_of_day >= 0)):
        if days.any():
            totals[:, season] = rows.take(step_of_day[days], axis=1).sum(axis=1)
    return totals


def _add_up_dates(rows: Floats, months: Integers, membership: NDArray[np.bool_]) -> Floats:
    """Each month counts with the mean chance of its dates, so that gaps do not lower the sum."""
    present, step_of_day = np.unique(months), np.full(_MONTH_OF_DAY.size, -1)
    means = np.empty((len(rows), present.size))
    for step, month in enumerate(present):
        means[:, step] = mean_sd_count(rows.compress(months == month, axis=1))[:, 0]
        step_of_day[month == _MONTH_OF_DAY] = step
    return _add_up_steps(means, step_of_day, membership)
