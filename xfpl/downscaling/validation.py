"""Judge an adjustment: on years or stations that it has not seen, and by the change that it keeps.

All compare *tables*: the quantiles of the minimum, the maximum and the range in each month.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xfpl.climate.indicators import choose
from xfpl.core import chunks, metadata, runner, units
from xfpl.core.errors import InputError
from xfpl.core.kernels.screening import RANGE_NOISE, blank_unusable, known_quantiles
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Data, Integers
from xfpl.downscaling.adjusting import adjust_days, along_day, in_whole_series
from xfpl.downscaling.parts import DAY, FIELDS, AdjustmentParts
from xfpl.downscaling.training import FEWEST_DAYS, learn, learn_map, pair_days, settle_observed
from xfpl.geography import pairing
from xfpl.geography.runs import settle_run
from xfpl.mapping.places import LAPSE_RATE
from xfpl.observations.settled import Observations

_LEVEL = "quantile_level"
# The mean over the even levels stands for the mean over all days.
_EVEN = (np.arange(200) + 0.5) / 200
_TAILS, _OF_CHANGE = [0.01, 0.99], [0.05, 0.25, 0.5, 0.75, 0.95]
_LEVELS = np.concatenate([_EVEN, _TAILS, _OF_CHANGE])
_MONTH_LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_TABLE: dict[str, Any] = {
    "quantity": ["tasmin", "tasmax", "dtr"],
    "month": np.arange(1, 13),
    _LEVEL: _LEVELS,
}
_COUNTS = choose(["frost_days", "ice_days", "summer_days", "tropical_nights"])


def validate(observed: Observations, run: Observations, trained: AdjustmentParts) -> xr.Dataset:
    """See `Adjustment.validate`."""
    days, model, _ = pair_days(observed, run)
    if trained.mapped:
        parts, usual = _leave_stations_out(observed, days, model, trained)
        attrs = {"left_out": "stations", "judged_years": _describe_years(days)}
        truth, raw = _tabulate(days), _tabulate_raw(parts, model)
        bias = _mean(raw) - usual
    else:
        (seen, days), (before, model) = _halve(days, observed.what), _halve(model, run.what)
        parts = learn(seen, before, pool=not trained.member_dims)
        attrs = {"left_out": "years", "judged_years": _describe_years(days)}
        attrs["training_years"] = _describe_years(seen)
        truth, raw = _tabulate(days), _tabulate_raw(parts, model)
        bias = _mean(_tabulate_raw(parts, before) - _tabulate(seen))
    adjusted = _tabulate_adjusted(parts, model)
    approaches = xr.Dataset({"xfpl": adjusted, "baseline": raw - bias, "raw": raw})
    tables = approaches.to_dataarray("approach").where(adjusted.notnull())
    errors, kelvins, counted = tables - truth, units.DIFFERENCE, {"units": "1"}
    distance, tails = _mean(abs(errors)), abs(errors).sel({_LEVEL: _TAILS}).mean(_LEVEL)
    measures = {
        "error": (distance, kelvins, "Wasserstein distance from the observed distribution"),
        "tail_error": (tails, kelvins, "absolute error of the 1% and 99% quantiles"),
        "bias": (_mean(errors), kelvins, "error of the mean"),
        "observed_days": (_count(truth), counted, "observed number of days in the month"),
        "days_bias": (_count(tables) - _count(truth), counted, "error of the number of days"),
    }
    result, order = parts.status.to_dataset(), ("approach", "quantity", "indicator", "month", ...)
    for name, (values, unit, text) in measures.items():
        values = values.transpose(*order, missing_dims="ignore")
        result[name] = values.assign_attrs(unit, long_name=text, **metadata.crs_link(parts.status))
    title = f"Errors of an adjustment on {attrs['left_out']} that were left out"
    result.attrs = metadata.global_attributes(title) | attrs
    return chunks.compute_if_small(result, observed.data, run.data)


def compare_changes(
    observed: xr.Dataset, historical: xr.Dataset, simulation: xr.Dataset, window: int
) -> xr.Dataset:
    """The change from the historical run to a simulation at the same places, in K.

    ``model`` and ``adjusted`` are those of the mean, on (quantity, month) and the places.
    ``mean_error`` is their distance, and ``quantile_error`` the same for the 5 to 95% quantiles.
    """
    days, past, _ = pair_days(settle_observed(observed), settle_run(historical, "historical"))
    future = settle_run(simulation, "simulation")
    last = along_day(future.days(keep_crossed=True), future.dim)
    parts = learn(days, past, pool=False)
    early, late = (_tabulate_adjusted(parts, run, window) for run in (past, last))
    kept, model = late - early, _tabulate_raw(parts, last) - _tabulate_raw(parts, past)
    means = _mean(xr.Dataset({"model": model.where(kept.notnull()), "adjusted": kept}))
    return means.assign(
        mean_error=abs(means["adjusted"] - means["model"]),
        quantile_error=abs(kept - model).sel({_LEVEL: _OF_CHANGE}).mean(_LEVEL),
    ).assign_attrs(start=_describe_years(past), end=_describe_years(last))


def _leave_stations_out(
    observed: Observations, days: xr.Dataset, model: xr.Dataset, trained: AdjustmentParts
) -> tuple[AdjustmentParts, xr.Variable]:
    """The adjustment of each station by a map of others, and the baseline's monthly means."""
    parts = learn(days, model, pool=not trained.member_dims, compute=True)
    (climate, mapped), (dim,) = learn_map(observed, days, model, trained.places), parts.status.dims
    folds = (found.assign_coords({dim: fold}) for fold, found in mapped.leave_out(climate, dim))
    places = xr.concat(folds, dim).reindex({dim: np.arange(parts.status.size)}).drop_vars([dim])
    # The baseline takes the nearest other station, moved to this one's altitude.
    points, altitudes = mapped.stations.points, mapped.space.station_altitudes
    other = KDTree(points).query(points, k=2)[1][:, 1]
    nearest, lapse = np.zeros(parts.status.size, int), np.zeros((parts.status.size, 3))
    nearest[mapped.positions] = mapped.positions[other]
    lapse[mapped.positions, :2] = LAPSE_RATE * (altitudes[other] - altitudes)[:, None]
    usual = _mean(_tabulate(days)).variable[{dim: nearest}] + xr.Variable((dim, "quantity"), lapse)
    is_left = (parts.status != Status.GOOD) | (places["status"].variable == Status.GOOD)
    status = parts.status.where(is_left, np.int8(Status.NO_DATA))
    return replace(parts, status=status, places=places, historical=parts.historical[FIELDS]), usual


def _describe_years(days: xr.Dataset) -> str:
    years = days.indexes[DAY].year
    return f"{min(years)}–{max(years)}"


def _halve(days: xr.Dataset, what: str) -> list[xr.Dataset]:
    distinct = np.unique(years := np.asarray(days.indexes[DAY].year))
    if distinct.size < 2:
        raise InputError(f"{what} has only one year, so none can be left out; pass more")
    is_early = years < distinct[distinct.size // 2]
    return [days[{DAY: chunks.as_slice(np.flatnonzero(half))}] for half in (is_early, ~is_early)]


def _mean(tables: Data) -> Data:
    return tables.sel({_LEVEL: _EVEN}).mean(_LEVEL)


def _count(tables: xr.DataArray) -> xr.DataArray:
    """The days in each month, on ``indicator``."""
    shares = {}
    for name, (_, quantity, relation, threshold) in _COUNTS.items():
        values, sign = tables.sel(quantity=quantity, drop=True), 1 if relation == ">" else -1
        shares[name] = _mean((sign * (values - threshold) > RANGE_NOISE).where(values.notnull()))
    return xr.Dataset(shares).to_dataarray("indicator") * xr.Variable("month", _MONTH_LENGTHS)


def _tabulate_adjusted(parts: AdjustmentParts, model: xr.Dataset, *window: int) -> xr.DataArray:
    assert parts.paired is not None
    return _tabulate(adjust_days(parts, parts.paired.select(model), *window))


def _tabulate_raw(parts: AdjustmentParts, model: xr.Dataset) -> xr.DataArray:
    assert parts.paired is not None
    return _tabulate(pairing.nearest_series(parts.paired, model))


def _tabulate(days: xr.Dataset) -> xr.DataArray:
    """Lazily, and without the labels of the places."""
    function = partial(_tabulate_rows, months=np.asarray(days.indexes[DAY].month))
    outputs = {"table": runner.Output({dim: len(labels) for dim, labels in _TABLE.items()})}
    days = days[["midpoint", "range"]].reset_coords(drop=True).chunk()
    days = in_whole_series(days, runner.count_bytes(outputs))
    return runner.over_places(function, [days], [DAY], outputs)["table"].assign_coords(_TABLE)


def _tabulate_rows(days: Arrays, months: Integers) -> Arrays:
    midpoints, ranges = days["midpoint"], blank_unusable(days["range"], positive=True)
    rows = np.stack([midpoints - ranges / 2, midpoints + ranges / 2, ranges], axis=1)
    tables = np.full((*rows.shape[:2], 12, _LEVELS.size), np.nan)
    for month in range(12):
        own = rows[..., months == month + 1]
        is_judged = np.isfinite(own).sum(axis=-1) >= FEWEST_DAYS
        tables[is_judged, month] = known_quantiles(own[is_judged], _LEVELS)
    return {"table": tables}
