"""Judge an adjustment: on years that it has not seen, and by the change that it keeps.

Both compare *tables*: the quantiles of the minimum, the maximum and the range in each month.
"""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, metadata, runner, units
from xfpl.core.errors import InputError, XfplWarning
from xfpl.core.kernels.screening import known_quantiles
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.downscaling.adjusting import adjust_run
from xfpl.downscaling.signal import WINDOW_YEARS
from xfpl.downscaling.training import AdjustmentParts, settle_observed, train_state
from xfpl.geography import pairing
from xfpl.geography.runs import settle_run
from xfpl.observations.settled import Observations

_LEVEL = "quantile_level"
# The mean over the even levels stands for the mean over all days.
_EVEN, _TAILS = (np.arange(200) + 0.5) / 200, [0.01, 0.99]
_OF_CHANGE = [0.05, 0.25, 0.5, 0.75, 0.95]
_LEVELS = np.concatenate([_EVEN, _TAILS, _OF_CHANGE])
_TABLE = {"month": np.arange(1, 13), _LEVEL: _LEVELS}
# A place needs so many days in a month of the year for that month to be judged.
_FEWEST_DAYS = 25


def validate(observed: Observations, run: Observations, pool_members: bool) -> xr.Dataset:
    """See `Adjustment.validate`."""
    (seen, unseen), (before, later) = _split_in_halves(observed), _split_in_halves(run)
    with warnings.catch_warnings(action="ignore", category=XfplWarning):  # the status tells
        parts = AdjustmentParts(train_state(seen, before, None, pool_members))
        adjusted, raw = _tabulate_run(parts, later, WINDOW_YEARS)
        bias = _tabulate_raw(parts, before) - _tabulate(seen.days(), seen)
        truth = _tabulate(unseen.days(), unseen)
    shifted = raw - bias.sel({_LEVEL: _EVEN}).mean(_LEVEL)
    tables = xr.Dataset({"xfpl": adjusted, "baseline": shifted, "raw": raw}).to_dataarray(
        "approach"
    )
    errors = (tables - truth).where(adjusted.notnull())
    measures = {
        "error": (abs(errors), _EVEN, "Wasserstein distance from the observed distribution"),
        "tail_error": (abs(errors), _TAILS, "absolute error of the 1% and 99% quantiles"),
        "bias": (errors, _EVEN, "error of the mean"),
    }
    result = parts.status.to_dataset()
    for name, (values, levels, text) in measures.items():
        mean = (
            values.sel({_LEVEL: levels})
            .mean(_LEVEL)
            .transpose("approach", "quantity", "month", ...)
        )
        result[name] = mean.assign_attrs(
            units.DIFFERENCE, long_name=text, **metadata.crs_link(parts.status)
        )
    result.attrs = metadata.global_attributes("Errors of an adjustment on years that were left out")
    years = {"training_years": _describe_years(seen), "judged_years": _describe_years(unseen)}
    result.attrs |= {"left_out": "years", **years}
    return chunks.compute_if_small(result, observed.data, run.data)


def compare_changes(
    observed: xr.Dataset, historical: xr.Dataset, simulation: xr.Dataset, window: int
) -> xr.Dataset:
    """The change from the historical run to the simulation's last `window` of years, in K.

    ``model`` and ``adjusted`` are those of the mean, on (quantity, month) and the places.
    ``mean_error`` is their distance, and ``quantile_error`` the same for the 5 to 95% quantiles.
    """
    past, future = settle_run(historical, "historical"), settle_run(simulation, "simulation")
    last = _select_days(future, _years(future) > _years(future).max() - window)
    with warnings.catch_warnings(action="ignore", category=XfplWarning):
        parts = AdjustmentParts(
            train_state(settle_observed(observed), past, None, pool_members=False)
        )
        early, late = (_tabulate_run(parts, run, window) for run in (past, last))
    kept, model = (after - before for before, after in zip(early, late, strict=True))
    means = xr.Dataset({"model": model.where(kept.notnull()), "adjusted": kept})
    means = means.sel({_LEVEL: _EVEN}).mean(_LEVEL)
    return means.assign(
        mean_error=abs(means["adjusted"] - means["model"]),
        quantile_error=abs(kept - model).sel({_LEVEL: _OF_CHANGE}).mean(_LEVEL),
    ).assign_attrs(start=_describe_years(past), end=_describe_years(last))


def _years(record: Observations) -> Integers:
    return np.asarray(calendar.dates(record.data, record.dim).year)


def _describe_years(record: Observations) -> str:
    return f"{_years(record).min()}–{_years(record).max()}"


def _select_days(record: Observations, is_wanted: NDArray[np.bool_]) -> Observations:
    chosen = {record.dim: chunks.as_slice(np.flatnonzero(is_wanted))}
    return record.apply(lambda data: data.isel(chosen))


def _split_in_halves(record: Observations) -> tuple[Observations, Observations]:
    distinct = np.unique(_years(record))
    if distinct.size < 2:
        raise InputError(f"{record.what} has only one year, so none can be left out; pass more")
    is_early = _years(record) < distinct[distinct.size // 2]
    return _select_days(record, is_early), _select_days(record, ~is_early)


def _tabulate_run(parts: AdjustmentParts, run: Observations, window: int) -> list[xr.DataArray]:
    """The tables of a model's run at the places: adjusted, and raw."""
    adjusted = Observations.settle(adjust_run(parts, run, window, slice(None)))
    return [_tabulate(adjusted.days(), adjusted), _tabulate_raw(parts, run)]


def _tabulate_raw(parts: AdjustmentParts, run: Observations) -> xr.DataArray:
    places = parts.status != Status.NO_DATA
    return _tabulate(pairing.series_at(places, run.days(keep_crossed=True)), run)


def _tabulate(days: xr.Dataset, record: Observations) -> xr.DataArray:
    """The tables of the `days` of a record, lazily. They have the labels of dimensions alone."""
    months = np.asarray(days.indexes[record.dim].month)
    midpoints, ranges = days["midpoint"], days["range"]
    quantities = {"tasmin": midpoints - ranges / 2, "tasmax": midpoints + ranges / 2, "dtr": ranges}
    values = xr.Dataset(quantities).reset_coords(drop=True).to_dataarray("quantity")
    outputs = {"table": runner.Output({dim: len(labels) for dim, labels in _TABLE.items()})}
    if not values.chunks:
        values = chunks.split_for_result(values, record.dim, runner.count_bytes(outputs))
    function = partial(_monthly_quantiles, months=months)
    return runner.over_series(function, values, record.dim, outputs)["table"].assign_coords(_TABLE)


def _monthly_quantiles(rows: Floats, months: Integers) -> Arrays:
    tables = np.full((len(rows), 12, _LEVELS.size), np.nan)
    for month in range(12):
        days = rows[:, months == month + 1]
        is_judged = np.isfinite(days).sum(axis=1) >= _FEWEST_DAYS
        tables[is_judged, month] = known_quantiles(days[is_judged], _LEVELS)
    return {"table": tables}
