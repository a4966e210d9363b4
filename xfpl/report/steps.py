"""The seasons or days that a page holds."""

import math
from calendar import month_name
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.errors import InputError
from xfpl.core.seasons import Seasons, check_same_months
from xfpl.core.types import Floats, Integers
from xfpl.distribution.options import PARAMETERS
from xfpl.parameters.daily import Schedule
from xfpl.plotting.panels import name_steps

# An annual cycle is interpolated between two days a month at least, and every fifth day at most.
_FEWEST_DAYS, _MOST_DAYS = 24, 73
_DAYS_IN_PRINT = 4
# A station's histogram for one day takes the days up to this far from it, in all years.
_DAYS_EITHER_SIDE = 15


@dataclass(frozen=True)
class Steps:
    """All the seasons of some parameters, or an even selection of their days."""

    schedule: Schedule
    # Where the steps that are held lie among the parameters' own.
    positions: Integers
    labels: xr.DataArray

    @classmethod
    def from_dataset(cls, params: xr.Dataset, room: int) -> Self:
        """`room` is how many days the page could hold without thinning the grid."""
        schedule = Schedule.from_dataset(params)
        if schedule.labels is None:
            labels = xr.DataArray(schedule.seasons.labels, name=schedule.dim)
            return cls(schedule, np.arange(labels.size), labels)
        count = len(schedule.labels)
        if not count:
            raise InputError("no day is selected; select at least one")
        kept = min(count, max(room, _FEWEST_DAYS), _MOST_DAYS)
        positions = np.argsort(schedule.labels)[np.arange(kept) * count // kept]
        days = np.atleast_1d(params[schedule.dim].to_numpy())[positions]
        labels = xr.DataArray(days, {schedule.dim: days}, name=schedule.dim)
        return cls(schedule, positions, labels)

    def __len__(self) -> int:
        return self.labels.size

    @property
    def dim(self) -> str:
        return self.schedule.dim

    @property
    def is_seasonal(self) -> bool:
        return self.schedule.labels is None

    @property
    def is_whole_cycle(self) -> bool:
        """Whether the parameters have every day of the year."""
        days = self.schedule.labels
        return days is not None and sorted(days) == list(range(1, DAYS_PER_YEAR + 1))

    @property
    def days_of_year(self) -> Integers:
        if self.dim == DAY_OF_YEAR:
            return self.labels.to_numpy()
        return calendar.day_of_year(calendar.dates(self.labels, self.dim))

    @property
    def in_print(self) -> slice:
        """The steps of a still picture or a table: all seasons, or a few of the days."""
        return slice(None, None, 1 if self.is_seasonal else math.ceil(len(self) / _DAYS_IN_PRINT))

    def select(self, params: xr.Dataset) -> xr.Dataset:
        """These steps of the parameters that they were chosen from."""
        return params.isel({self.dim: self.positions}) if self.dim in params.dims else params

    def match(self, params: xr.Dataset) -> Floats:
        """Parameters of stations on (step, parameter, station), with NaN for steps they lack."""
        theirs = Schedule.from_dataset(params)
        if theirs.labels is None and self.is_seasonal:
            check_same_months(self.schedule.seasons, theirs.seasons, "stations' parameters")
            found = np.array([theirs.seasons.labels.index(label) for label in self.labels.values])
        elif theirs.labels is None or self.is_seasonal or theirs.dim not in (self.dim, DAY_OF_YEAR):
            raise InputError(
                f"the map changes by {self.dim}, and the stations' parameters by {theirs.dim}; "
                "pass the same seasons= in each step"
            )
        elif theirs.dim == DAY_OF_YEAR:
            found = theirs.labels.get_indexer(self.days_of_year)
        else:
            found = theirs.step_of_each_day(self.labels, self.dim)
        five = stack_parameters(params, theirs.dim)[found]
        return np.where(found[:, None, None] < 0, np.nan, five)

    def membership(self, values: xr.DataArray, dim: Any) -> NDArray[np.bool_]:
        """On (step, day): whether a day's value belongs in the histogram of a step."""
        if self.is_seasonal:
            return self.schedule.seasons.membership(values, dim)
        apart = abs(calendar.day_of_year(calendar.dates(values, dim)) - self.days_of_year[:, None])
        return np.minimum(apart, DAYS_PER_YEAR - apart) <= _DAYS_EITHER_SIDE

    def describe(self) -> dict[str, Any]:
        """What the page's script needs to know of the steps."""
        if self.is_seasonal:
            seasons = self.schedule.seasons
            return {
                "names": ["all year"] if seasons.pooled else seasons.labels,
                "periods": [_name_period(*season) for season in seasons.months.items()],
                "lengths": find_days_of_seasons(seasons).sum(axis=1).tolist(),
            }
        described: dict[str, Any] = {
            "names": name_steps(self.labels),
            "daysEitherSide": _DAYS_EITHER_SIDE,
        }
        if self.is_whole_cycle:
            year = xr.DataArray(np.arange(1, DAYS_PER_YEAR + 1), name=DAY_OF_YEAR)
            described["cycle"] = {
                "names": name_steps(year),
                "held": (self.days_of_year - 1).tolist(),
            }
        return described


def stack_parameters(params: xr.Dataset, dim: str) -> Floats:
    """The five parameters as one array on (step, parameter, *places)."""
    arrays = [params[name].variable for name in PARAMETERS]
    with_steps = (a.transpose(dim, ...) if dim in a.dims else a.values[None] for a in arrays)
    return np.stack([np.asarray(array) for array in with_steps], axis=1)


def _name_period(label: str, months: tuple[int, ...]) -> str:
    """Such as "March to May", or the season's label if its months do not follow each other."""
    if len(months) == 12:
        return "the year"
    if any(step % 12 != 1 for step in np.diff(months)):
        return label
    return " to ".join(dict.fromkeys(month_name[month] for month in (months[0], months[-1])))


def find_days_of_seasons(seasons: Seasons) -> NDArray[np.bool_]:
    """On (season, day of a year of 365 days): whether the day lies in the season."""
    year = xr.DataArray(xr.date_range("2001", periods=DAYS_PER_YEAR), dims="time")
    return seasons.membership(year.assign_coords(time=year), "time")
