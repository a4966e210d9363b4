"""A user's daily minima and maxima at stations, and the blocks of days in which they are used."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, chunks, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import Floats, Integers
from xfpl.observations import settled
from xfpl.observations.settled import Observations
from xfpl.weather.climate_dataset import select_covered_extremes, select_extremes
from xfpl.weather.dependence.days import Days

# A block has about so many station-days. It spans at least a year and at most about two decades.
_STATION_DAYS_PER_BLOCK, SHORTEST_BLOCK, _LONGEST_BLOCK = 2**21, 366, 8192
# Members share a block, and so its preparation, up to so many values.
_VALUES_PER_GROUP = 2**22
# Beyond this, merely listing the tasks takes minutes.
_MOST_BLOCKS = 20_000


@dataclass(frozen=True)
class StationDays:
    """``tasmin`` and ``tasmax`` on (station, time), in order of time and in the user's units.

    What cannot be a temperature is NaN, and so is a day whose minimum exceeds its maximum.
    """

    extremes: xr.Dataset
    dim: Hashable
    time_dim: Hashable
    given_dims: tuple[Hashable, ...]  # as the user has them; a single station or day has none
    screened_ranges: xr.DataArray  # which still tell why a day is not usable; in any order of time

    @classmethod
    def from_dataset(cls, data: object, usual_dim: Hashable = "station", warning: str = "") -> Self:
        """Screen the data, with the `warning` if that blanks a value.

        A single series gets the dimension `usual_dim`.
        """
        given_dims = select_extremes(data)["tasmin"].dims
        extremes = select_covered_extremes(data)
        time_dim = calendar.time_dimension(extremes)
        calendar.dates(extremes, time_dim)
        if len(extremes.dims) == 1:
            extremes = extremes.expand_dims(usual_dim)
        others = [dim for dim in extremes.dims if dim != time_dim]
        if len(others) != 1 or any(values.ndim != 2 for values in extremes.values()):
            raise InputError(
                f"the weather model needs observations on (station, time), and these are on "
                f"({listing(extremes.dims)}); select or stack them to one dimension of stations"
            )
        if not all(extremes.sizes.values()):
            raise InputError("the data have no station or no day; check the selection")
        # This refuses data in which most stations have swapped extremes or wrong units.
        ranges = Observations.settle(extremes).series().screened.transpose(others[0], time_dim)
        parts = {}
        for name, values in extremes.items():
            daily = calendar.one_per_day(settled.screen_temperature(values), time_dim)
            parts[name] = daily.assign_attrs(units=values.attrs["units"])
        screened = xr.Dataset(parts, attrs=extremes.attrs)
        if not screened.indexes[time_dim].is_monotonic_increasing:
            screened = screened.sortby(time_dim)
        screened = _blank_impossible(screened.transpose(others[0], time_dim), warning)
        return cls(screened, others[0], time_dim, given_dims, ranges)

    @property
    def days(self) -> Days:
        return Days.from_index(self.extremes.indexes[self.time_dim])

    @property
    def is_lazy(self) -> bool:
        return any(values.chunks for values in self.extremes.values())

    @property
    def stations(self) -> xr.Dataset:
        """The coordinates that describe the stations."""
        labels = self.extremes.coords.to_dataset()
        return labels.drop_vars([n for n, v in labels.variables.items() if v.dims != (self.dim,)])

    @property
    def spellings(self) -> list[str]:
        """The units of the minimum and of the maximum."""
        return [self.extremes[name].attrs["units"] for name in variables.EXTREMES]

    def to_celsius(self) -> Any:
        """One array on (2, station, day), which is lazy if the data are."""
        pair = (units.to_celsius(self.extremes[name]).data for name in variables.EXTREMES)
        return np.stack([values.astype(np.float32) for values in pair])

    def check_unique(self) -> None:
        """Refuse stations that share a label, as they could not be told apart."""
        labels = self.extremes.indexes.get(self.dim)
        if labels is not None and not labels.is_unique:
            repeats = listing(labels[labels.duplicated()], 3)
            raise InputError(f"{self.dim} repeats {repeats}; keep one of each")

    def find_in(self, known: xr.DataArray) -> Integers:
        """The position of each station among the `known`, or −1."""
        if self.dim != known.dims[0]:
            names = {known.dims[0]: self.dim}
            known = known.swap_dims(names) if self.dim in known.coords else known.rename(names)
        size = self.extremes.sizes[self.dim]
        own = xr.DataArray(np.arange(size), self.stations.coords, (self.dim,))
        self.check_unique()
        own, theirs = alignment.pair(own, known.copy(data=np.arange(known.size)), what="model")
        positions = np.full(size, -1)
        positions[own.values] = theirs.values
        return positions

    def restore_dims(self, result: xr.Dataset) -> xr.Dataset:
        """Drop the dimensions that were added to a single station or day."""
        added = {self.dim, self.time_dim} - set(self.given_dims)
        return result.squeeze([dim for dim in result.dims if dim in added])


def _blank_impossible(screened: xr.Dataset, warning: str) -> xr.Dataset:
    low, high = (screened[name] for name in variables.EXTREMES)
    scales = units.temperature_unit(low), units.temperature_unit(high)
    find = partial(_find_crossed, scales=scales, warning=warning)
    if low.chunks or high.chunks:
        crossed = chunks.elementwise(find, low, high, dtype=bool).data
    else:
        crossed = find(low.data, high.data)
    for name, values in screened.items():
        usable = screening.usable(values.data, positive=False) & ~crossed
        screened[name] = values.variable.copy(data=np.where(usable, values.data, np.nan))
    return screened


def _find_crossed(
    low: NDArray[Any], high: NDArray[Any], scales: Sequence[units.TemperatureUnit], warning: str
) -> NDArray[np.bool_]:
    rounding = 0 if scales[0] == scales[1] else screening.RANGE_NOISE
    crossed = scales[0].convert(low, scales[1]) > high + rounding
    crossed &= np.isfinite(low) & np.isfinite(high)
    if warning and (crossed.any() or np.isinf(low).any() or np.isinf(high).any()):
        warn(warning)
    return crossed


def place_in_network(extremes: NDArray[Any], positions: Integers, size: int) -> Floats:
    """Extremes on (2, station, day) for all `size` stations of a network; the absent are NaN."""
    whole = np.full((2, size, extremes.shape[-1]), np.nan)
    whole[:, positions[positions >= 0]] = extremes[:, positions >= 0]
    return whole


@dataclass(frozen=True)
class Blocks:
    """How days and members are cut into tasks. It never depends on the chunks of an input."""

    days: Days
    spans: list[slice]
    member_groups: list[Integers]

    @classmethod
    def plan(cls, days: Days, places: int, members: int | None) -> Self:
        """For results at so many places in each task."""
        length = np.clip(_STATION_DAYS_PER_BLOCK // places, SHORTEST_BLOCK, _LONGEST_BLOCK)
        most = max(_VALUES_PER_GROUP // (places * min(length, days.size)), 1)
        sizes = chunks.even_parts(members or 1, most)
        spans = days.blocks(length)
        if len(spans) * len(sizes) > _MOST_BLOCKS:
            raise InputError(
                f"{days.size:,} days of {sum(sizes):,} members make {len(spans) * len(sizes):,} "
                f"blocks of work, and the limit is {_MOST_BLOCKS:,}; ask for fewer days at a time, "
                "or for fewer members with another seed each time"
            )
        return cls(days, spans, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]))

    def map(
        self, function: Callable[..., NDArray[Any]], shape: tuple[int, int], *arguments: Any
    ) -> da.Array:
        """Join ``function(*arguments, days, members)``, which is on (member, *shape, day).

        An argument that is an array has the days on its last axis. So that each day has its
        neighbours, the function also gets the adjacent days, whose results are dropped.
        """
        rows = [[] for _ in self.member_groups]  # type: ignore[var-annotated]
        for span in self.spans:
            wider = self.days.widen(span)
            given = [_take_days(argument, wider) for argument in arguments]
            given.append(dask.delayed(self.days.select(wider), traverse=False))
            kept = slice(span.start - wider.start, span.stop - wider.start)
            for row, members in zip(rows, self.member_groups, strict=True):
                task = dask.delayed(_run_block)(function, kept, *given, members)
                sizes = (members.size, *shape, span.stop - span.start)
                row.append(da.from_delayed(task, sizes, meta=np.empty((0,) * 4, np.float32)))
        return da.concatenate([da.concatenate(row, axis=-1) for row in rows])


def _take_days(argument: Any, span: slice) -> Any:
    if isinstance(argument, da.Array):
        return argument[..., span].rechunk(-1).to_delayed(optimize_graph=False).item()
    if isinstance(argument, np.ndarray):
        return dask.delayed(argument[..., span], traverse=False)
    return argument


def _run_block(
    function: Callable[..., NDArray[Any]], kept: slice, *arguments: Any
) -> NDArray[np.float32]:
    return function(*arguments)[..., kept].astype(np.float32)
