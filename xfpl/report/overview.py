"""As much of a map as a page can hold, read once: some seasons or days, and some cells."""

import math
from calendar import month_name
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.chunks import STEP
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import Seasons, check_same_months
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.parameters.daily import Schedule
from xfpl.parameters.dataset import validate_parameters
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.plotting.panels import name_steps

# An annual cycle is interpolated between two days a month at least, and every fifth day at most.
_FEWEST_DAYS, _MOST_DAYS = 24, 73
_DAYS_IN_PRINT = 4
# A station's histogram for one day takes the days up to this far from it, in all years.
_DAYS_EITHER_SIDE = 15

# A cell counts once for each season or day. A browser draws so many without a long wait.
_MOST_CELLS, _MOST_CELLS_A_SIDE = 2_000_000, 4096
_ALSO_READ = ("status", "dissimilarity", "land", "location_se")


@dataclass(frozen=True)
class Steps:
    """All the seasons of some parameters, or an even selection of their days."""

    schedule: Schedule
    labels: xr.DataArray

    @classmethod
    def from_dataset(cls, params: xr.Dataset, room: int) -> Self:
        """`room` is how many days the page could hold without thinning the grid."""
        schedule = Schedule.from_dataset(params)
        if schedule.labels is None:
            labels = xr.DataArray(schedule.seasons.labels, name=schedule.dim)
            return cls(schedule, labels)
        count = len(schedule.labels)
        if not count:
            raise InputError("no day is selected; select at least one")
        kept = min(count, max(room, _FEWEST_DAYS), _MOST_DAYS)
        positions = np.argsort(schedule.labels)[np.arange(kept) * count // kept]
        days = np.atleast_1d(params[schedule.dim].to_numpy())[positions]
        labels = xr.DataArray(days, {schedule.dim: days}, name=schedule.dim)
        return cls(schedule, labels)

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
        five = theirs.along_steps(params).to_dataarray().transpose(STEP, ...).to_numpy()[found]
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


@dataclass(frozen=True)
class Overview:
    """Parameters in memory, for some steps and for one cell in each square of `stride` a side.

    The rows run from the top of the page, and the columns from the left.
    """

    fields: xr.Dataset
    steps: Steps
    stride: int

    @classmethod
    def from_dataset(cls, fields: Any) -> Self:
        five = validate_parameters(fields)
        if grid.dimensions(five) is None:
            raise InputError(
                f"these parameters are on ({listing(five.dims)}), and a map to explore needs a "
                "raster; use model.predict(raster), or draw stations with .fpl.plot.stations()"
            )
        beside = {name: fields[name].variable for name in _ALSO_READ if name in fields}
        fields = basemap.prepare_raster(five.assign(beside))
        dims = Grid.from_dataset(fields).dims
        shape = [fields.sizes[dim] for dim in dims]
        # Only half of the room, so that further days do not make the page too large.
        steps = Steps.from_dataset(fields, _MOST_CELLS // 2 // math.prod(shape))
        if steps.dim in fields.dims and not steps.is_seasonal:
            fields = fields.sel({steps.dim: steps.labels.to_numpy()})
        others = [dim for dim in fields["location"].dims if dim not in (steps.dim, *dims)]
        if too_long := [dim for dim in others if fields.sizes[dim] != 1]:
            raise InputError(f"the parameters are also on {listing(too_long)}; select with .sel")
        by_area = math.sqrt(math.prod(shape) * len(steps) / _MOST_CELLS)
        stride = math.ceil(max(by_area, max(shape) / _MOST_CELLS_A_SIDE))
        fields = basemap.thin(fields.squeeze(others, drop=True), stride).compute()
        rising = fields.isel(dict(zip(dims, Frame.from_dataset(fields).rising, strict=True)))
        from_top = rising.isel({dims[0]: slice(None, None, -1)})
        return cls(from_top.transpose(..., *dims), steps, stride)

    def thin(self, stride: int) -> Self:
        """A coarser overview."""
        return replace(self, fields=basemap.thin(self.fields, stride), stride=self.stride * stride)

    @cached_property
    def frame(self) -> Frame:
        return Frame.from_dataset(self.fields)

    @cached_property
    def land(self) -> NDArray[np.bool_]:
        return basemap.find_land(self.fields, self.fields["location"]).to_numpy()

    def layers(self, name: str, otherwise: float = np.nan) -> NDArray[Any]:
        """A variable on (step, y, x), or a constant if the fields lack it."""
        shape = len(self.steps), *self.land.shape
        return np.broadcast_to(self.fields.get(name, otherwise), shape)

    @cached_property
    def has_distribution(self) -> NDArray[np.bool_]:
        return np.all([np.isfinite(self.layers(name)) for name in PARAMETERS], axis=0)

    @cached_property
    def status(self) -> NDArray[np.int8]:
        status = self.layers("status", Status.GOOD)
        is_known = np.isin(status, range(max(Status) + 1))
        is_missing = ~is_known | ((status == Status.GOOD) & ~self.has_distribution)
        return np.where(is_missing, Status.NO_DATA, status).astype(np.int8)

    @property
    def is_dissimilar(self) -> NDArray[np.bool_]:
        return self.layers("dissimilarity") > basemap.MOST_DISSIMILARITY
