"""A place's climate as *tables*: the quantiles of its minimum and maximum in each month, in °C.

Readings are rounded, and one of 0.0 is no frost. So a table has two *sides*. The first gives the
share of readings below a threshold, and the second the share above it. Their mean is the best guess
of the true quantiles. A place's own table is fine enough to give back the counts of its days.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from xfpl.climate.kernels import tables as kernels
from xfpl.core import chunks, runner, units, variables
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.runner import Output
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.mapping.stations import FEWEST_DAYS
from xfpl.observations.settled import Observations

# The normal scores of the levels: of a place's own table, and of a map's or a model's.
OWN_SCORES, MAP_SCORES = np.linspace(-3.4, 3.4, 137), np.linspace(-3.4, 3.4, 35)
# The dimensions that a row holds, in their order.
DIMENSIONS = ("side", "extreme", "month", "score")

# Temperatures are compared to so many decimals of °C, which hides the rounding of other units.
DECIMALS = 3
Scales = list[units.TemperatureUnit]


class Tables(NamedTuple):
    """The tables of some places, as a row function has them."""

    sides: NDArray[Any]  # on (place, side, extreme, month, level)
    scores: Floats  # of the levels
    coherence: NDArray[Any]  # on (place, month)
    scales: NDArray[Any]  # of a map's errors, on (place, extreme, month)
    half_step: float = 0.0  # A map has only one side, which lies so far from both.

    @classmethod
    def of(cls, own: Arrays) -> Self:
        """From the variables of `tabulate`, at the places' own scores."""
        scales = np.zeros((len(own["quantiles"]), 2, 12))
        return cls(own["quantiles"], OWN_SCORES, own["coherence"], scales)

    def changed(self, change: NDArray[Any] | None) -> Self:
        """With any change at the `MAP_SCORES` added, and with the two extremes in order."""
        if change is not None and self.scores is not MAP_SCORES:
            change = at_scores(change, MAP_SCORES, self.scores)
        added = 0 if change is None else change[:, None]
        sides = np.add(self.sides, added, dtype=np.float32, order="C")
        kernels.put_in_order(sides.reshape(-1, 2, 12 * self.scores.size))
        return self._replace(sides=sides)


def daily_extremes(observed: Observations) -> xr.Dataset:
    """The screened ``tasmin`` and ``tasmax``, in their own units."""
    series = {role: observed.series(observed.names[role]) for role in variables.EXTREMES}
    series["tasmin"].dates("a climate")
    days = xr.Dataset({role: each.screened for role, each in series.items()})
    return days.drop_vars([*DIMENSIONS, "season"], errors="ignore")


def over_days(
    function: runner.RowFunction, days: xr.Dataset, dim: Hashable, outputs: runner.Outputs
) -> xr.Dataset:
    """Call ``function(days, months=..., scales=...)`` on whole series of `daily_extremes`."""
    months, scales = np.asarray(days.indexes[dim].month) - 1, scales_of(days)
    days = chunks.whole_series_together(days, dim) if chunks.is_lazy(days) else days
    function = partial(function, months=months, scales=scales)
    return runner.over_places(function, [days], [dim], outputs)


def scales_of(days: xr.Dataset) -> Scales:
    """The units of the minimum and of the maximum."""
    return [units.temperature_unit(days[role]) for role in variables.EXTREMES]


def tabulate(days: xr.Dataset, dim: Hashable, scores: Floats) -> xr.Dataset:
    """Each place's ``quantiles``, with each month's ``coherence``, ``n_obs`` and ``status``."""
    by_month = {"month": 12}
    sizes = dict(zip(DIMENSIONS, (2, 2, 12, scores.size), strict=True))
    coherence = "standard deviation of the midpoint, over the mean of those of the extremes"
    outputs = {
        "quantiles": Output(sizes, {"long_name": "quantile", "units": "degC"}, np.float32),
        "coherence": Output(by_month, {"long_name": coherence, "units": "1"}, np.float32),
        "n_obs": Output(by_month, {"long_name": "number of days used", "units": "1"}, np.int32),
        "status": Output(by_month, STATUS_ATTRS, np.int8),
    }
    return over_days(partial(_tabulate_rows, levels=ndtr(scores)), days, dim, outputs)


def places_of(own: xr.Dataset) -> xr.DataArray:
    """True at each place of `tabulate`, with its coordinates."""
    like = own["status"].isel(month=0, drop=True)
    return like.copy(data=np.ones(like.shape, bool))


def usable_pairs(days: Mapping[Any, Any], scales: Scales) -> Floats:
    """Both extremes in °C on (extreme, place, day), with NaN on the days that lack either."""
    pairs = zip(variables.EXTREMES, scales, strict=True)
    both = np.array([unit.convert(np.asarray(days[r], float), units.CELSIUS) for r, unit in pairs])
    both = both.round(DECIMALS)
    both[:, ~np.isfinite(both).all(axis=0)] = np.nan
    return both


def at_scores(tables: NDArray[Any], known: Floats, wanted: Floats) -> NDArray[Any]:
    """Tables at other normal scores along the last axis. They stay level beyond their ends."""
    positions = np.interp(wanted, known, np.arange(known.size))
    below = positions.astype(int).clip(max=known.size - 2)
    low, high = tables.take(below, axis=-1), tables.take(below + 1, axis=-1)
    return low + (positions - below).astype(tables.dtype) * (high - low)


def _tabulate_rows(days: Arrays, months: Integers, scales: Scales, levels: Floats) -> Arrays:
    both = usable_pairs(days, scales)
    count, is_implausible = both.shape[1], np.zeros(both.shape[1], bool)
    for values in days.values():
        is_implausible |= screening.implausible(values, is_range=False)
    tables = np.full((12, 2, 2 * count, levels.size), np.nan, np.float32)
    coherence, n_obs = np.ones((count, 12)), np.zeros((count, 12), np.int64)
    for month in np.unique(months):
        low, high = pair = both.compress(months == month, axis=-1)
        low_sd, high_sd, sum_sd = (mean_sd_count(x)[:, 1] for x in (low, high, low + high))
        np.divide(sum_sd, low_sd + high_sd, out=coherence[:, month], where=sum_sd > 0)
        n_obs[:, month] = screening.count(~np.isnan(low))
        ordered, counts = np.sort(pair.reshape(2 * count, -1)), np.tile(n_obs[:, month], 2)
        for side in range(2):
            kernels.tabulate(ordered, counts, levels, side, tables[month, side])
    status = np.where(n_obs < FEWEST_DAYS, Status.TOO_FEW, Status.GOOD)
    status[~n_obs.any(axis=1)], status[is_implausible] = Status.NO_DATA, Status.IMPLAUSIBLE
    tables = tables.reshape(12, 2, 2, count, -1).transpose(3, 1, 2, 0, 4)
    tables = np.where((status == Status.GOOD)[:, None, None, :, None], tables, np.nan)
    return {"quantiles": tables, "coherence": coherence, "n_obs": n_obs, "status": status}
