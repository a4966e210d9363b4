"""As much of a map as a page can hold, read once: some seasons or days, and some cells."""

import math
from calendar import month_abbr, month_name
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.chunks import STEP
from xfpl.core.errors import InputError, listing
from xfpl.core.seasons import check_same_months
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.covariates.at_stations import locate_stations
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.parameters.daily import PLAIN_YEAR, Schedule
from xfpl.parameters.dataset import validate_parameters
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.plotting.panels import name_steps
from xfpl.report.rendering import Table, tabulate

# An annual cycle is interpolated between two days a month at least, and every fifth day at most.
_FEWEST_DAYS, _MOST_DAYS = 24, 73
_DAYS_IN_PRINT = 4
# A station's histogram for one day takes the days up to this far from it, in all years.
_DAYS_EITHER_SIDE = 15

# A browser unpacks and draws so many without a long wait.
_MOST_NUMBERS, _MOST_CELLS_A_SIDE = 10_000_000, 4096
# What a page tells of a cell beside its values.
FACTS = ("status", "dissimilarity", "most_unlike", "land", "altitude", "location_se")
# A map of indicators has these dimensions too.
PERIOD, BOUND = "period", "bound"
PLACE = "place"
STATUSES = {status.value: status.name.lower().replace("_", " ") for status in Status}
# A station on the shore may lie in a cell of sea. The nearest come first, as (row, column).
_NEIGHBOURS = np.array(sorted(product((-1, 0, 1), repeat=2), key=np.linalg.norm)).T[..., None]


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
                "names": [_name_season(*season) for season in seasons.months.items()],
                "periods": [_name_period(*season) for season in seasons.months.items()],
                "lengths": seasons.membership(PLAIN_YEAR, "time").sum(axis=1).tolist(),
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


def _name_season(label: str, months: tuple[int, ...]) -> str:
    """Such as "Mar–May" in place of "MAM". A name of the user's own stays."""
    if label != "".join(month_name[month][0] for month in months):
        return "all year" if len(months) == 12 else label
    return _name_period(label, months, month_abbr).replace(" to ", "–")


def _name_period(label: str, months: tuple[int, ...], names: Any = month_name) -> str:
    """Such as "March to May", or the season's label if its months do not follow each other."""
    if len(months) == 12:
        return "the year"
    if any(step % 12 != 1 for step in np.diff(months)):
        return label
    return " to ".join(dict.fromkeys(names[month] for month in (months[0], months[-1])))


@dataclass(frozen=True)
class Overview:
    """Fields in memory, for some steps and for one cell in each square of `stride` a side.

    The rows run from the top of the page, and the columns from the left.
    """

    fields: xr.Dataset
    steps: Steps
    stride: int
    under_stations: xr.Dataset | None  # the cell of each station, which thinning may have dropped

    @classmethod
    def from_parameters(cls, fields: Any, stations: Any = None) -> Self:
        five = validate_parameters(fields)
        if grid.dimensions(five) is None:
            raise InputError(
                f"these parameters are on ({listing(five.dims)}), and a map to explore needs a "
                "raster; use model.predict(raster), or draw stations with .fpl.plot.stations()"
            )
        facts = {name: fields[name].variable for name in FACTS if name in fields}
        return cls.read(five.assign(facts), stations)

    @classmethod
    def read(cls, fields: xr.Dataset, stations: Any, own_dims: tuple[str, ...] = ()) -> Self:
        """The first variable is one of the values. Beside its steps, it may have `own_dims`."""
        fields = basemap.prepare_raster(fields)
        dims, first = Grid.from_dataset(fields).dims, next(iter(fields))
        shape = [fields.sizes[dim] for dim in dims]
        # Only half of the room for five parameters, so that further days do not overfill the page.
        steps = Steps.from_dataset(fields, _MOST_NUMBERS // 10 // math.prod(shape))
        if steps.dim in fields.dims and not steps.is_seasonal:
            fields = fields.sel({steps.dim: steps.labels.to_numpy()})
        others = [dim for dim in fields[first].dims if dim not in (steps.dim, *dims, *own_dims)]
        if too_long := [dim for dim in others if fields.sizes[dim] != 1]:
            raise InputError(f"the values are also on {listing(too_long)}; select with .sel")
        fields = fields.squeeze(others, drop=True).transpose(..., *dims)
        fields = fields.assign(land=basemap.find_land(fields, fields[first]))
        numbers = sum(values.size for name, values in fields.items() if name not in FACTS)
        stride = math.ceil(max(math.sqrt(numbers / _MOST_NUMBERS), max(shape) / _MOST_CELLS_A_SIDE))
        near = None if stations is None else _select_around(fields, stations)
        fields, near = dask.compute(basemap.thin(fields, stride), near)
        under = near and near.isel(neighbour=near["land"].variable.argmax("neighbour"))
        rising = fields.isel(dict(zip(dims, Frame.from_dataset(fields).rising, strict=True)))
        return cls(rising.isel({dims[0]: slice(None, None, -1)}), steps, stride, under)

    def thin(self, stride: int) -> Self:
        """A coarser overview."""
        return replace(self, fields=basemap.thin(self.fields, stride), stride=self.stride * stride)

    @cached_property
    def frame(self) -> Frame:
        return Frame.from_dataset(self.fields)

    @cached_property
    def on_land(self) -> xr.Dataset:
        """The land cells along `PLACE`, row by row."""
        cells = (xr.Variable(PLACE, at) for at in np.nonzero(self.fields["land"].to_numpy()))
        return self.fields.isel(dict(zip(self.frame.geometry.dims, cells, strict=True)))

    @property
    def covariates(self) -> list[str]:
        """The names that the values of ``most_unlike`` stand for. The first is for none."""
        attrs = getattr(self.fields.get("most_unlike"), "attrs", {})
        return [name.replace("_", " ") for name in attrs.get("flag_meanings", "none").split()]

    def tabulate_shares(self) -> Table:
        """The shares of the land on which the map needs care, and the reasons."""
        cells = self.on_land.isel({BOUND: 0}, missing_dims="ignore")
        # A cell counts if it lacks a value in any period.
        cells = cells.max(PERIOD, skipna=False, keep_attrs=True) if PERIOD in cells.dims else cells
        unlike, is_missing = find_unlike(cells), cells[next(iter(cells))].isnull()
        named = enumerate(self.covariates[1:], start=2)
        reasons = {f"most unlike in {name}": unlike == code for code, name in named}
        reasons |= {f"with the status “{STATUSES[x]}”": cells["status"] == x for x in Status if x}
        marks = {"without a prediction": is_missing, "unlike the stations": unlike > 0}
        marks |= {name: is_marked for name, is_marked in reasons.items() if is_marked.any()}
        shares = xr.Dataset(marks).mean(PLACE).to_dataarray().to_numpy().reshape(len(marks), -1)
        table = pd.DataFrame(shares, list(marks), self.steps.describe()["names"])
        return tabulate(table.iloc[:, self.steps.in_print], ".1%", "share of the land")


def find_unlike(places: xr.Dataset) -> xr.DataArray:
    """Zero where a place is like some station, and elsewhere its ``most_unlike`` plus one."""
    zeros = xr.DataArray(np.zeros(places.sizes[PLACE]), dims=PLACE)
    dissimilarity = places.get("dissimilarity", 0) + zeros
    return (dissimilarity > basemap.MOST_DISSIMILARITY) * (1 + places.get("most_unlike", 0))


def _select_around(fields: xr.Dataset, stations: Any) -> xr.Dataset:
    geometry = Grid.from_dataset(fields)
    own = np.nan_to_num(geometry.locate(*locate_stations(stations)[1:]))
    cells = geometry.nearest(*(own[:, None] + _NEIGHBOURS))
    at = (xr.Variable(("neighbour", PLACE), indices) for indices in cells)
    return fields.drop_vars(fields.coords).isel(dict(zip(geometry.dims, at, strict=True)))
