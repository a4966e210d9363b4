"""Judge an adjustment on a sample of its places: on held-out years, and by the change it keeps.

Arrays of days are on (quantity, place, day), where the quantities are `QUANTITIES`.
"""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks
from xfpl.core.errors import InputError, XfplWarning
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.downscaling import interpolation, matching
from xfpl.downscaling.adjusting import adjust_run
from xfpl.downscaling.interpolation import CELL
from xfpl.downscaling.model_run import ModelRun
from xfpl.downscaling.moving_windows import WINDOW_YEARS
from xfpl.downscaling.training import Trained, train_adjustment
from xfpl.weather import climate_dataset

QUANTITIES = ("minimum", "maximum", "range")
CHANGE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])

_MOST_PLACES = 64
_LEVELS = (np.arange(200) + 0.5) / 200
_TAIL_LEVELS = np.array([0.01, 0.99])
# A place needs so many days in a month of the year for that month to be judged.
_FEWEST_DAYS = 25


class Days(NamedTuple):
    """Minimum and maximum in °C and the range in K, with the month and year of each day."""

    values: Floats
    months: Integers
    years: Integers

    @property
    def period(self) -> str:
        """The first and the last year, as text."""
        return f"{self.years.min()}–{self.years.max()}"

    def monthly_quantiles(self, levels: Floats) -> Floats:
        """On (quantity, place, month, level); NaN where a month has too few days."""
        result = np.full((*self.values.shape[:2], 12, levels.size), np.nan)
        for month in range(12):
            chosen = self.values[..., self.months == month + 1]
            for series in np.ndindex(chosen.shape[:2]):
                known = chosen[series][np.isfinite(chosen[series])]
                if known.size >= _FEWEST_DAYS:
                    result[(*series, month)] = np.quantile(known, levels)
        return result


class Errors(NamedTuple):
    """How far a model's days lie from the observed ones, in K on (quantity, month)."""

    distance: Floats  # the Wasserstein distance
    bias: Floats
    tails: Floats  # the absolute error of the 1% and 99% quantiles


@dataclass(frozen=True)
class HeldOut:
    """The model before and after an adjustment that never saw the years it is judged on."""

    before: Errors
    after: Errors
    trained_on: str
    judged_on: str


@dataclass(frozen=True)
class Change:
    """The change from the historical run to the simulation, in K on (quantity, month)."""

    model: Floats
    adjusted: Floats
    mean_error: Floats  # the absolute difference of the two, averaged over the places
    quantile_error: Floats  # the same for the quantiles at `CHANGE_LEVELS`
    periods: tuple[str, str]


@dataclass(frozen=True)
class Evaluation:
    """A part is None if the records are too short for it."""

    place_count: int
    held_out: HeldOut | None
    change: Change | None


def evaluate_adjustment(
    observed: xr.Dataset, historical: xr.Dataset, simulation: xr.Dataset, window: int
) -> Evaluation:
    """Judge at up to 64 observed places, with the first member of an ensemble."""
    observed = _sample_places(observed)
    with warnings.catch_warnings():
        # The adjustment of all places has said what there is to say of them.
        warnings.simplefilter("ignore", XfplWarning)
        try:
            trained = train_adjustment(observed, historical, None, pool_members=False)
        except InputError:  # the model may cover a DEM, but none of the stations
            return Evaluation(0, None, None)
        historical, simulation = (_first_member(run, trained) for run in (historical, simulation))
        return Evaluation(
            int(np.sum(trained.status == Status.GOOD)),
            _judge_held_out_years(observed, historical),
            _compare_changes(trained, historical, simulation, window),
        )


def average(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """The mean of the values that are known, or NaN if none is."""
    counts = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)


def _sample_places(observed: xr.Dataset) -> xr.Dataset:
    """Evenly spaced places, so that a grid stays a grid."""
    _, ranges, dim = climate_dataset.midpoint_and_range(observed)
    sizes = {name: size for name, size in ranges.sizes.items() if name != dim}
    most = _MOST_PLACES ** (1 / max(len(sizes), 1))
    steps = {name: math.ceil(size / most) for name, size in sizes.items()}
    # Positions and not slices, since netCDF reads a slice with a step value by value.
    chosen = {name: np.arange(step // 2, sizes[name], step) for name, step in steps.items()}
    return observed.isel(chosen).compute()


def _first_member(data: xr.Dataset, trained: Trained) -> xr.Dataset:
    run = ModelRun.from_dataset(data, "the model")
    places = matching.find_model_dimensions(run.days, run.dim, trained.status)
    return data.isel(dict.fromkeys(set(run.days.dims) - {run.dim, *places}, 0))


def _judge_held_out_years(observed: xr.Dataset, historical: xr.Dataset) -> HeldOut | None:
    (seen, unseen), (before, later) = map(_split_in_halves, (observed, historical))
    try:
        trained = train_adjustment(seen, before, None, pool_members=False)
        adjusted = adjust_run(trained, later, WINDOW_YEARS, slice(None))
    except InputError:  # half of the record is too short to train on
        return None
    truth, raw, after = (
        _own_days(unseen, trained),
        _model_days(later, trained),
        _own_days(adjusted, trained),
    )
    raw.values[np.isnan(after.values)] = np.nan
    errors = [_measure_errors(days, truth) for days in (raw, after)]
    if np.isnan(errors[1].distance).all():
        return None
    return HeldOut(errors[0], errors[1], _own_days(seen, trained).period, truth.period)


def _split_in_halves(data: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    dim = calendar.time_dimension(data)
    years = np.asarray(calendar.dates(data, dim).year)
    distinct = np.unique(years)
    is_early = years < distinct[distinct.size // 2]
    return _select_days(data, dim, is_early), _select_days(data, dim, ~is_early)


def _select_days(data: xr.Dataset, dim: Hashable, is_wanted: NDArray[np.bool_]) -> xr.Dataset:
    return data.isel({dim: chunks.as_slice(np.flatnonzero(is_wanted))})


def _measure_errors(days: Days, truth: Days) -> Errors:
    levels = np.append(_LEVELS, _TAIL_LEVELS)
    errors = days.monthly_quantiles(levels) - truth.monthly_quantiles(levels)
    middle, tails = np.split(errors, [_LEVELS.size], axis=-1)
    return Errors(*(average(part, (1, 3)) for part in (abs(middle), middle, abs(tails))))


def _compare_changes(
    trained: Trained, historical: xr.Dataset, simulation: xr.Dataset, window: int
) -> Change | None:
    """From the historical run to the last window of the simulation."""
    dim = calendar.time_dimension(simulation)
    years = np.asarray(calendar.dates(simulation, dim).year)
    runs = historical, _select_days(simulation, dim, years > years.max() - window)
    raw = [_model_days(run, trained) for run in runs]
    adjusted = [_own_days(adjust_run(trained, run, window, slice(None)), trained) for run in runs]
    levels = np.append(_LEVELS, CHANGE_LEVELS)
    model, kept = (
        b.monthly_quantiles(levels) - a.monthly_quantiles(levels) for a, b in (raw, adjusted)
    )
    model[np.isnan(kept)] = np.nan
    if np.isnan(model).all():
        return None
    model_mean, kept_mean = (change[..., : _LEVELS.size].mean(axis=-1) for change in (model, kept))
    return Change(
        average(model_mean, 1),
        average(kept_mean, 1),
        average(abs(kept_mean - model_mean), 1),
        average(abs(kept - model)[..., _LEVELS.size :], (1, 3)),
        (raw[0].period, raw[1].period),
    )


def _own_days(data: xr.Dataset, trained: Trained) -> Days:
    """The days of data that are at the trained places already."""
    midpoints, ranges, dim = climate_dataset.midpoint_and_range(data)
    days = xr.Dataset({"midpoint": midpoints, "range": ranges})
    return _as_days(days, dim, trained.status.dims)


def _model_days(data: xr.Dataset, trained: Trained) -> Days:
    """The model's own days at the trained places, each from its nearest cell."""
    run, plan = ModelRun.from_dataset(data, "the model"), trained.interpolation
    model_dims = matching.find_model_dimensions(run.days, run.dim, trained.status)
    if plan is None:
        matches = matching.match_places(trained.status, run.days, model_dims) or {}
        return _as_days(matching.select_matches(run.days, matches), run.dim, trained.status.dims)
    nearest = np.take_along_axis(plan.cells, plan.weights.argmax(axis=1)[:, None], axis=1)[:, 0]
    days = interpolation.select_cells(run.days, model_dims, plan.cell_lonlat)
    return _as_days(days.isel({CELL: nearest}), run.dim, (CELL,))


def _as_days(days: xr.Dataset, dim: Hashable, places: tuple[Hashable, ...]) -> Days:
    dates: Any = calendar.dates(days, dim)
    both = days[["midpoint", "range"]].transpose(*places, dim).compute()
    midpoints, ranges = (both[name].to_numpy().reshape(-1, len(dates)) for name in both)
    values = np.array([midpoints - ranges / 2, midpoints + ranges / 2, ranges], float)
    return Days(values, np.asarray(dates.month), np.asarray(dates.year))
