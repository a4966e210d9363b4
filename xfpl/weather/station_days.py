"""What all answers of the weather model share: the stations' days, their blocks, and the labels."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from xfpl.core import alignment, chunks, metadata, units, variables
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.status import STATUS_ATTRS
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.geography.cells import share_constant
from xfpl.geography.stations import station_labels
from xfpl.observations.settled import Observations
from xfpl.weather.dependence.days import Days
from xfpl.weather.network import Network

# The dimensions of results that have no labels yet.
MEMBER, STATION, DAY = "weather_member", "weather_station", "weather_day"
MOST_MEMBERS = 100_000
# A block has about so many station-days. It spans at least a year and at most about two decades.
_STATION_DAYS_PER_BLOCK, _SHORTEST_BLOCK, _LONGEST_BLOCK = 2**21, 366, 8192
# Members share a block, and so its preparation, up to so many values.
_VALUES_PER_GROUP = 2**22
# Beyond this, merely listing the tasks takes minutes.
_MOST_BLOCKS = 20_000


@dataclass(frozen=True)
class Question:
    """A best estimate with the range's quantiles at `levels`, or else so many `members`."""

    levels: Floats = field(default_factory=lambda: np.empty(0))
    members: int | None = None
    key: int = 0

    def __post_init__(self) -> None:
        if self.members is not None:
            check_count("members", self.members, most=MOST_MEMBERS)

    @property
    def quantiles(self) -> dict[str, float]:
        """The name of each quantile among the results of a block, and its normal score."""
        return {f"quantile {level}": special.ndtri(level) for level in self.levels}

    @property
    def names(self) -> list[str]:
        """Those of all results of a block."""
        return [*variables.EXTREMES, *self.quantiles]

    def label(
        self, found: xr.Dataset, labels: xr.Dataset, status: xr.Variable, spellings: Any
    ) -> xr.Dataset:
        """From °C on `MEMBER` and the user's dimensions, to a result in the user's units."""
        if taken := {"member", "quantile"} & set(found.dims):
            raise InputError(f"the data already have the dimension {listing(taken)}; rename it")
        result = labels.drop_vars(["member", "quantile", "status", "filled"], errors="ignore")
        if self.members is None:
            found = found.isel({MEMBER: 0})
        else:
            found = found.rename({MEMBER: "member"})
            attrs = {"standard_name": "realization", "long_name": "ensemble member"}
            result = result.assign_coords(member=("member", np.arange(int(self.members)), attrs))
        scales = [units.parse_temperature(spelling) or units.CELSIUS for spelling in spellings]
        link = metadata.crs_link(labels)
        for role, scale, spelling in zip(variables.EXTREMES, scales, spellings, strict=True):
            attrs = variables.temperature_attrs(role, spelling) | link
            values = units.CELSIUS.convert(found[role], scale)
            result[role] = values.assign_attrs(attrs, units_metadata="temperature: on_scale")
        if self.quantiles:
            values = xr.concat([found[name] for name in self.quantiles], "quantile")
            attrs = {"long_name": "quantile of the diurnal temperature range", **units.DIFFERENCE}
            if scales[1].kelvins != 1:
                values, attrs = values / scales[1].kelvins, attrs | {"units": scales[1].name}
            result["dtr_quantiles"] = values.assign_attrs(attrs | link)
            result.coords["quantile"] = "quantile", self.levels, {"long_name": "quantile level"}
        flags = STATUS_ATTRS | link | {"long_name": "status of the place's climate"}
        result["status"] = status.dims, status.data.astype(np.int8), flags
        result.attrs = metadata.inherited(labels.attrs)
        result.attrs |= metadata.global_attributes(labels.attrs["title"])
        return metadata.describe_days(result, labels.attrs)


@dataclass(frozen=True)
class StationDays:
    """`Observations.extremes` on (station, time), in order of time."""

    observed: Observations
    extremes: xr.Dataset
    dim: Hashable
    time_dim: Hashable

    @classmethod
    def settle(cls, data: object, usual_dim: Hashable = "station", **telling: Any) -> Self:
        """From a user's data. A single series gets the dimension `usual_dim`."""
        observed = Observations.settle(data)
        if not observed.template.size:
            raise InputError("the data have no station or no day; check the selection")
        extremes, time_dim = observed.extremes(**telling), observed.dim
        extremes = extremes.expand_dims(usual_dim) if len(extremes.dims) == 1 else extremes
        if len(extremes.dims) != 2:
            raise InputError(
                f"the weather model needs observations on (station, time), and these are on "
                f"({listing(extremes.dims)}); select or stack them to one dimension of stations"
            )
        (dim,) = set(extremes.dims) - {time_dim}
        labels = extremes.indexes.get(dim)
        if labels is not None and not labels.is_unique:
            repeats = listing(labels[labels.duplicated()], 3)
            raise InputError(f"{dim} repeats {repeats}; keep one of each")
        if not extremes.indexes[time_dim].is_monotonic_increasing:
            extremes = extremes.sortby(time_dim)
        return cls(observed, extremes.transpose(dim, time_dim), dim, time_dim)

    @property
    def dates(self) -> Any:
        return self.extremes.indexes[self.time_dim]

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

    def load_plausible(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The extremes in °C to learn from, and which stations seem swapped or in wrong units."""
        ranges = self.observed.ranges_of_extremes().screened.transpose(..., self.time_dim)
        extremes, ranges = dask.compute(self.to_celsius(), ranges.data)
        is_implausible = screening.implausible(np.atleast_2d(ranges))
        # The few days of such a station that look possible are as wrong as its others.
        extremes[:, is_implausible] = np.nan
        extremes[:, extremes[1] - extremes[0] > screening.WIDEST_RANGE] = np.nan
        return extremes, is_implausible

    def report_to(self, network: Network, known: xr.DataArray) -> "Reports":
        """These days for a network whose stations are the `known`. Others get a warning."""
        if self.dim != known.dims[0]:
            names = {known.dims[0]: self.dim}
            known = known.swap_dims(names) if self.dim in known.coords else known.rename(names)
        positions = alignment.find_positions(self.extremes, known, self.dim, "model")
        if (positions < 0).any():
            unknown = station_labels(self.extremes, self.dim)[positions < 0]
            warn(f"neither used nor filled, being unknown to the model: {listing(unknown)}")
        return Reports(network, Days.from_index(self.dates), self.to_celsius(), positions)

    def without_added_dims(self, result: xr.Dataset, *dims: Hashable) -> xr.Dataset:
        """Drop those of the dimensions that were only added to a single station or day."""
        given = set(self.observed.template.dims)
        given -= {self.time_dim} if self.observed.is_single_day else set()
        return result.squeeze([dim for dim in dims if dim not in given])


class Reports(NamedTuple):
    """What some stations of a network report on some days."""

    network: Network
    days: Days
    extremes: Any  # in °C on (2, station, day), and maybe lazy
    positions: Integers  # of those stations in the network, or −1

    def of_all_stations(self) -> Floats:
        """The extremes in the order of the network. Those of absent stations are NaN."""
        whole = np.full((2, len(self.network), self.days.size), np.nan)
        whole[:, self.positions[self.positions >= 0]] = self.extremes[:, self.positions >= 0]
        return whole

    def over_blocks(
        self,
        function: Callable[[Self, Integers], Iterator[Arrays]],
        members: int | None,
        names: Sequence[str],
        stations: int,
        tile: int = 0,
    ) -> xr.Dataset:
        """Run ``function(reports, members)`` lazily, on blocks of days and groups of members.

        For each member, it yields the `names` at so many `stations`, on (station, day). Unlike a
        function of `runner`, it sees all stations at once, and the day before and after a block.
        The blocks suit a later `tile` of places, and never depend on an input's chunks.
        """
        network, days, extremes, positions = self
        widest = max(len(network), stations, tile)
        length = np.clip(_STATION_DAYS_PER_BLOCK // widest, _SHORTEST_BLOCK, _LONGEST_BLOCK)
        most = max(_VALUES_PER_GROUP // (widest * min(length, days.size)), 1)
        spans, sizes = days.blocks(length), chunks.even_parts(int(members or 1), most)
        if len(spans) * len(sizes) > _MOST_BLOCKS:
            raise InputError(
                f"{days.size:,} days of {sum(sizes):,} members make {len(spans) * len(sizes):,} "
                f"blocks of work, and the limit is {_MOST_BLOCKS:,}; ask for fewer days at a time, "
                "or for fewer members with another seed each time"
            )
        groups = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        shared, columns = share_constant((function, names, network, positions)), []
        for span in spans:
            wider = days.widen(span)
            given = share_constant(days.select(wider)), _as_task(extremes[..., wider])
            kept, column = slice(span.start - wider.start, span.stop - wider.start), []
            for group in groups:
                shape = len(names), group.size, stations, span.stop - span.start
                task = dask.delayed(_run_block)(shared, *given, group, kept, shape)
                column.append(da.from_delayed(task, shape, meta=np.empty((0,) * 4, np.float32)))
            columns.append(da.concatenate(column, axis=1))
        results = zip(names, da.concatenate(columns, axis=-1), strict=True)
        return xr.Dataset({name: ((MEMBER, STATION, DAY), values) for name, values in results})


def _as_task(values: Any) -> Any:
    if isinstance(values, da.Array):
        return values.rechunk(-1).to_delayed(optimize_graph=False).item()
    return share_constant(values)


def _run_block(
    shared: Any, days: Days, extremes: Any, members: Integers, kept: slice, shape: Any
) -> NDArray[np.float32]:
    (function, names, network, positions), block = shared, np.empty(shape, np.float32)
    for member, found in enumerate(function(Reports(network, days, extremes, positions), members)):
        for values, name in zip(block, names, strict=True):
            values[member] = found[name][:, kept]
    return block
