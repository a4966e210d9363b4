"""Correct what the joint climate leaves wrong in the minimum, the maximum and the daily mean.

One correlation cannot describe how the range depends on the midpoint: it is often narrowest near
0 °C. So training adjusts the historical run, and compares the result with the observations.

- Each extreme gets Q_observed − Q_adjusted, for all seasons together. It is kept as a function of
  the temperature that a day has *before* the model's change is added. That temperature stands for
  the day's level in every period, so the change is kept, and it needs none of the other days.
- The position of the daily mean within the range gets the difference of each month.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xfpl.climate.kernels.harmonics import sum_by_bin
from xfpl.climate.kernels.margins import WINDOWS
from xfpl.core import runner
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import known_mean
from xfpl.core.runner import Output
from xfpl.core.types import Arrays, Floats, Integers

# The dimension of the days, whatever the user calls it.
DAY = "read_day"
# The temperatures in °C at which the extremes are corrected.
KNOTS = np.arange(-50.0, 51)
OUTPUTS = {
    "extreme_correction": Output(
        {"extreme": 2, "knot": KNOTS.size},
        {"long_name": "correction of minimum and maximum from -50 to 50 degC", "units": "K"},
        np.float32,
    ),
    "position_correction": Output(
        {"window": WINDOWS}, {"long_name": "correction of the daily mean's position"}, np.float32
    ),
}
# A month of the year needs so many days for its quantiles.
FEWEST_DAYS = 25

_LEVELS = ndtr(np.linspace(-2.5, 2.5, 41))
# Days are counted between these temperatures in °C. A reading of 0.0 lies above an edge.
_STEP = 0.04
_EDGES = _STEP * np.arange(-2000, 1501) - screening.RANGE_NOISE
_SUMMARY = {
    "quantiles": Output({"extreme": 2, "level": _LEVELS.size}),
    "below_zero": Output({"extreme": 2}),
    "day_count": Output(),
    "position": Output({"window": WINDOWS}),
}
# The count of days below 0 °C is mended within this many K of it, unless its share is this close.
_REACH_OF_FREEZING, _NEGLIGIBLE = 2.0, 0.25 / 365


def find_months(*records: xr.Dataset) -> Integers:
    """The months of the year that all records have."""
    counts = [np.bincount(days.indexes[DAY].month, minlength=13) for days in records]
    return np.flatnonzero(np.min(counts, axis=0) >= FEWEST_DAYS)


def summarise(days: xr.Dataset, wanted: Integers) -> xr.Dataset:
    """What `learn` needs of the observed whole series in the `wanted` months."""
    function = partial(_summarise, months=np.asarray(days.indexes[DAY].month), wanted=wanted)
    return runner.over_places(function, [days], [DAY], _SUMMARY)


def learn(adjusted: xr.Dataset, summary: xr.Dataset, wanted: Integers) -> xr.Dataset:
    """The `OUTPUTS`, from whole series of the adjusted historical run and the observed summary."""
    function = partial(_learn, months=np.asarray(adjusted.indexes[DAY].month), wanted=wanted)
    core = [DAY, "extreme", "level", "window"]
    return runner.over_places(function, [adjusted, summary], core, OUTPUTS)


def _summarise(days: Arrays, months: Integers, wanted: Integers) -> Arrays:
    """The `_SUMMARY`, and the ``shares`` below `_EDGES`. Each month counts alike, whatever gaps."""
    ranges = screening.blank_unusable(days["range"], positive=True)
    _, counts = sum_by_bin(ranges + days["midpoint"], months - 1, WINDOWS)
    by_month = np.isin(np.arange(1, 13), wanted) / np.maximum(counts, 1) / max(wanted.size, 1)
    shares = np.full((len(ranges), 2, _EDGES.size), np.nan)
    for place in np.flatnonzero((counts[:, wanted - 1] >= FEWEST_DAYS).all(axis=1)):
        extremes = days["midpoint"][place] + np.outer([-0.5, 0.5], ranges[place])
        weights = by_month[place].take(months - 1) * ~np.isnan(extremes[0])
        bins = np.fmax((extremes - _EDGES[0]) / _STEP + 1, 0).astype(np.intp)
        shares[place] = [np.bincount(b, weights, _EDGES.size)[: _EDGES.size].cumsum() for b in bins]
    position = np.full(counts.shape, np.nan)
    if "position" in days:  # A day counts by its range, so that the mean temperature comes right.
        parts = days["position"] * ranges, np.where(np.isnan(days["position"]), np.nan, ranges)
        below, whole = (sum_by_bin(part, months - 1, WINDOWS)[0] for part in parts)
        position = below / np.where(whole > 0, whole, np.nan)
    return {
        "quantiles": np.apply_along_axis(partial(np.interp, _LEVELS, fp=_EDGES), -1, shares),
        "below_zero": shares[..., _EDGES.searchsorted(-_STEP / 2)],
        "day_count": counts.sum(axis=1),
        "position": position,
        "shares": shares,
    }


def _learn(days: Arrays, observed: Arrays, months: Integers, wanted: Integers) -> Arrays:
    adjusted = _summarise(days, months, wanted)
    quantiles = adjusted["quantiles"]
    counts = np.minimum(observed["day_count"], adjusted["day_count"])
    offsets = _without_noise(observed["quantiles"] - quantiles, quantiles, counts)
    tables = np.zeros((len(offsets), 2, KNOTS.size))
    for row in zip(*np.nonzero(~np.isnan(offsets[..., 0])), strict=True):
        tables[row] = np.interp(KNOTS, quantiles[row], offsets[row])
        share = observed["below_zero"][row]
        is_wrong = abs(share - adjusted["below_zero"][row]) > _NEGLIGIBLE
        if is_wrong and _LEVELS[0] < share < _LEVELS[-1]:
            _pin_freezing(tables[row], np.interp(share, adjusted["shares"][row], _EDGES))
    positions = observed["position"] - adjusted["position"]
    positions = np.where(np.isnan(positions), known_mean(positions)[:, None], positions)
    return {"extreme_correction": tables, "position_correction": np.nan_to_num(positions)}


def _without_noise(offsets: Floats, quantiles: Floats, counts: Floats) -> Floats:
    """An offset within its standard error goes, and a far larger one stays nearly whole."""
    slopes = np.gradient(quantiles, _LEVELS, axis=-1)
    variance = _LEVELS * (1 - _LEVELS) * slopes**2 / np.maximum(counts, 1)[:, None, None]
    return offsets * np.maximum(1 - variance / (offsets**2 + 1e-12), 0)


def _pin_freezing(table: Floats, edge: float) -> None:
    """Bend the table so that it takes `edge` to 0 °C. The count of frost days is then exact."""
    tent = np.maximum(1 - abs(KNOTS - edge) / _REACH_OF_FREEZING, 0)
    table -= tent * (edge + np.interp(edge, KNOTS, table)) / np.interp(edge, KNOTS, tent)
