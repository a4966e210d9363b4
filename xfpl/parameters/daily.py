"""Which distribution holds on given dates.

Parameters change in *steps*: by season, by day of the year, or by date. This module is the only one
that tells these forms apart. Scoring, sampling, plots and downscaling all ask it.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, chunks, runner
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.seasons import DEFAULT, Seasons
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.fpl import FPL

# What to do with a distribution and a day's value, such as `FPL.crps` or `FPL.quantile`.
Method = Callable[[FPL, Floats], Floats]

STEP_DIMENSIONS = ("season", DAY_OF_YEAR, "time")
# Zeros on the dates of a year without a leap day.
PLAIN_YEAR = xr.DataArray(np.zeros(365), {"time": xr.date_range("2001-01-01", "2001-12-31")})
# Up to this many steps, it is quicker to take the days step by step than to give each day its own.
_FEW_STEPS = 12
# So many evenly spread days stand for a season in which the distribution changes daily.
_DAYS_PER_MIXTURE = 120
_SUMMARY = ("mean", "sd", "count")


@dataclass(frozen=True)
class Schedule:
    """The steps of some parameters, and the seasons by which their days are summarised."""

    dim: str
    seasons: Seasons
    # The day of the year or the date of each step. None if the steps are the seasons.
    labels: pd.Index | None = None

    @classmethod
    def from_dataset(cls, params: xr.Dataset) -> Self:
        """A step that was selected with ``.sel`` still holds on its own days only."""
        as_dimension = [name for name in STEP_DIMENSIONS if name in params.dims]
        if "time" in as_dimension and _counts_periods(params):
            as_dimension.remove("time")
        selected = [name for name in ("season", DAY_OF_YEAR) if name in params.coords]
        dim = [*as_dimension, *selected, "season"][0]
        if dim == "season":
            return cls(dim, Seasons.from_dataset(params))
        if dim not in params.coords:
            raise InputError(f"the parameters have no labels along {dim}; assign them")
        if dim == "time":
            labels = pd.Index(calendar.date_keys(calendar.dates(params, dim)))
        else:
            labels = pd.Index(np.atleast_1d(params[dim].to_numpy()))
        if not labels.is_unique:
            raise InputError(f"the parameters repeat some days along {dim}; keep one of each")
        return cls(dim, Seasons.parse(DEFAULT), labels)

    def step_of_each_day(self, values: xr.DataArray, dim: Hashable) -> Integers:
        """The position of the step that holds on each date along `dim`, or −1 if none does."""
        if self.labels is None:
            return self.seasons.of_each_day(values, dim).astype(np.int64)
        dates = calendar.dates(values, dim)
        wanted = calendar.date_keys(dates) if self.dim == "time" else calendar.day_of_year(dates)
        steps = self.labels.get_indexer(wanted)
        if self.dim == "time" and steps.size and (steps < 0).all():
            raise InputError(
                "the parameters are given for other dates than these; predict them for these dates"
            )
        return steps

    def along_steps(self, five: xr.Dataset) -> xr.Dataset:
        """The parameters with their steps along the dimension `chunks.STEP`, without labels."""
        if self.dim not in five.dims:
            return five.drop_vars(self.dim, errors="ignore").expand_dims(chunks.STEP)
        labels = [name for name, values in five.coords.items() if self.dim in values.dims]
        return five.drop_vars(labels).rename_dims({self.dim: chunks.STEP})


def place_sizes(params: xr.Dataset) -> dict[Hashable, int]:
    """The dimensions of the parameters that do not count steps, in the order of the data."""
    steps = Schedule.from_dataset(params).dim
    return {dim: size for dim, size in params["location"].sizes.items() if dim != steps}


def pair(values: xr.DataArray, five: xr.Dataset, dim: Hashable) -> tuple[xr.DataArray, xr.Dataset]:
    """Daily values and parameters, both on the places that they share."""
    steps = Schedule.from_dataset(five).dim
    # Each day's season, as a coordinate of the values, would clash with the parameters' steps.
    values = values.drop_vars({"season", DAY_OF_YEAR} - {dim}, errors="ignore")
    if steps != "time":
        return alignment.pair(values, five, dim)
    values, five = alignment.pair(values, five.rename(time=chunks.STEP), dim)
    return values, five.rename({chunks.STEP: "time"})


def by_day(method: Method, five: xr.Dataset, values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Apply to each day's value the distribution that holds on that day; NaN if none does."""
    schedule = Schedule.from_dataset(five)
    step_of_day, five = schedule.step_of_each_day(values, dim), schedule.along_steps(five)
    needed = np.unique(step_of_day[step_of_day >= 0])
    if schedule.labels is not None and 0 < needed.size < len(schedule.labels):
        # Lazy parameters are then computed only for the days that are asked for.
        five = five.isel({chunks.STEP: needed})
        step_of_day = np.where(step_of_day < 0, -1, np.searchsorted(needed, step_of_day))
    function = partial(_apply_by_day, method=method)
    return runner.over_days(function, values, dim, step_of_day, five)


def summarise(method: Method, five: xr.Dataset, values: xr.DataArray, dim: Hashable) -> xr.Dataset:
    """The ``mean``, ``sd`` and ``count`` of a daily score in each season."""
    schedule = Schedule.from_dataset(five)
    membership = schedule.seasons.membership(values, dim)
    outputs = dict.fromkeys(_SUMMARY, runner.Output({"season": len(schedule.seasons)}))
    if schedule.labels is not None:
        scores = by_day(method, five, values, dim)
        function = partial(_summarise_scores, membership=membership)
        return schedule.seasons.label(runner.over_series(function, scores, dim, outputs))
    # Seasons may overlap, so each scores its own days.
    function = partial(_summarise_by_season, method=method, membership=membership)
    result = runner.over_series(function, values, dim, outputs, schedule.along_steps(five))
    if "season" in five.coords:
        seasons = five["season"].variable
        return (result if seasons.ndim else result.squeeze("season")).assign_coords(season=seasons)
    return result.squeeze("season")


def seasonal_mixtures(five: xr.Dataset, values: xr.DataArray, dim: Hashable) -> list[Floats]:
    """For each season, parameters on (parameter, place, day) whose even mixture describes it.

    The places are in the order of `values`. Seasonal parameters give a mixture of one.
    """
    schedule = Schedule.from_dataset(five)
    five = schedule.along_steps(five)
    sizes = {name: size for name, size in values.sizes.items() if name != dim}
    if extra := set(five.dims) - {chunks.STEP, *sizes}:
        raise InputError(f"the parameters are also on {listing(extra)}; select one with .sel")
    if schedule.labels is None:
        steps_by_season = list(np.arange(len(schedule.seasons))[:, None])
    else:
        steps = schedule.step_of_each_day(values, dim)
        membership = schedule.seasons.membership(values, dim) & (steps >= 0)
        steps_by_season = [_spread_evenly(np.sort(steps[days])) for days in membership]
    mixtures = []
    for chosen in steps_by_season:
        part, shape = five.isel({chunks.STEP: chosen}).compute(), {chunks.STEP: chosen.size}
        arrays = [array.variable.set_dims(sizes | shape).to_numpy() for array in part.values()]
        mixtures.append(np.reshape(arrays, (len(arrays), math.prod(sizes.values()), chosen.size)))
    return mixtures


def _counts_periods(params: xr.Dataset) -> bool:
    """Whether `time` labels fits to whole periods, as after ``resample``, and not single days."""
    is_fit = (
        "min_obs" in params.attrs and not {"season", DAY_OF_YEAR} & params["time"].coords.keys()
    )
    return is_fit and bool(
        (abs(np.diff(calendar.day_numbers(calendar.dates(params, "time")))) > 1).all()
    )


def _spread_evenly(steps: Integers) -> Integers:
    count = min(steps.size, _DAYS_PER_MIXTURE)
    return steps[((np.arange(count) + 0.5) * steps.size / max(count, 1)).astype(int)]


def _apply_by_day(rows: NDArray[Any], five: Arrays, method: Method, steps: Integers) -> Arrays:
    count = five["location"].shape[1]
    if count > _FEW_STEPS:
        distributions = FPL(*five.values())._take(steps)
        return {"value": np.where(steps < 0, np.nan, method(distributions, rows))}
    result = np.full(rows.shape, np.nan)
    for step in range(count):
        chosen = np.flatnonzero(steps == step)
        result[:, chosen] = method(_at_step(five, step), rows.take(chosen, axis=1))
    return {"value": result}


def _summarise_scores(rows: Floats, membership: NDArray[np.bool_]) -> Arrays:
    by_season = [mean_sd_count(rows.compress(days, axis=1)) for days in membership]
    return runner.name_columns(_SUMMARY, np.stack(by_season, axis=1))


def _summarise_by_season(
    rows: NDArray[Any], five: Arrays, method: Method, membership: NDArray[np.bool_]
) -> Arrays:
    by_season = [
        mean_sd_count(method(_at_step(five, season), rows.compress(days, axis=1)))
        for season, days in enumerate(membership)
    ]
    return runner.name_columns(_SUMMARY, np.stack(by_season, axis=1))


def _at_step(five: Arrays, step: int) -> FPL:
    return FPL(*(parameter[:, step, None] for parameter in five.values()))
