"""How well the weather model does on a user's own stations, on days that it has not seen."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.errors import InputError, XfplWarning
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.covariates.at_stations import covariates_at_stations
from xfpl.weather import daily_fields, gap_filling
from xfpl.weather.mapped_climate import MappedClimate
from xfpl.weather.network import select_places
from xfpl.weather.results import Request
from xfpl.weather.station_days import StationDays
from xfpl.weather.training import TrainedWeather

INTERVAL = 0.9
_REQUEST = Request(np.array([1 - INTERVAL, 1 + INTERVAL]) / 2)
# So many stations tell the error well enough, and keep the check quick in a large network.
_MOST_STATIONS, _FOLDS = 60, 10
# One in so many of a station's years is hidden, if it has enough of them to spare one.
_YEARS_PER_HIDDEN, _FEWEST_YEARS, _DAYS_OF_A_YEAR = 8, 3, 180


class Skill(NamedTuple):
    """Mean absolute errors in K, and the share of ranges within their `INTERVAL`."""

    minimum: float
    maximum: float
    range: float
    coverage: float
    days: int

    @classmethod
    def from_estimates(cls, observed: Floats, estimates: Floats) -> Self:
        """From extremes on (2, day), and estimates on (4, day) that end with the interval."""
        is_scored = np.isfinite(observed).all(axis=0) & np.isfinite(estimates).all(axis=0)
        if not is_scored.any():
            raise InputError("no day could be estimated without its own observation")
        observed, estimates = observed[:, is_scored], estimates[:, is_scored]
        errors, ranges = estimates[:2] - observed, observed[1] - observed[0]
        inside = (estimates[2] <= ranges) & (ranges <= estimates[3])
        means = abs(errors[0]), abs(errors[1]), abs(errors[1] - errors[0]), inside
        minimum, maximum, span, coverage = (float(values.mean()) for values in means)
        return cls(minimum, maximum, span, coverage, ranges.size)


def validate_filling(trained: TrainedWeather, data: xr.Dataset) -> Skill:
    """Hide whole years of the training stations, train again, and fill those years."""
    given = StationDays.from_dataset(data)
    chosen = _connected_stations(trained)
    # Without their impossible days, such stations would pass for sound ones in the new training.
    chosen = chosen[trained.network.climate.status[chosen] != Status.IMPLAUSIBLE]
    observed = _in_celsius(given.extremes.isel({given.dim: chosen})).compute()
    extremes = observed.to_dataarray().to_numpy()
    years = np.asarray(observed.indexes[given.time_dim].year)
    hidden = _choose_years(np.isfinite(extremes).all(axis=0), years)
    if not hidden.any():
        raise InputError(f"no station has {_FEWEST_YEARS} years, so none can be hidden")
    rest = observed.where(xr.Variable((given.dim, given.time_dim), ~hidden))
    with _quietly():
        network = TrainedWeather.train(rest).network
        shown = StationDays.from_dataset(rest)
        filled = gap_filling.fill(network, shown, np.arange(chosen.size), _REQUEST)
    return Skill.from_estimates(extremes[:, hidden], _layers(filled)[:, hidden])


def validate_fields(trained: TrainedWeather, data: xr.Dataset, raster: xr.Dataset) -> Skill:
    """Estimate the training stations from the others, a tenth of them at a time.

    The climate is mapped again without them, and none of their days is used. The dependence between
    stations is not fitted again, which leaves them a small say in the correlograms.
    """
    assert trained.mapped is not None
    given, network = StationDays.from_dataset(data), trained.network
    celsius = replace(given, extremes=_in_celsius(given.extremes).compute())
    # A map cell has no temperature record of its own, so no station may use one.
    observed = celsius.extremes.assign_coords({given.dim: np.arange(len(network))})
    used = np.random.default_rng(0).permutation(trained.mapped.station_positions)
    folds = np.array_split(used, min(used.size, _FOLDS))
    truths, estimates = [], []
    with _quietly():
        table = covariates_at_stations(observed.isel({given.dim: np.sort(used)}), raster)
        for fold in folds[: -(-_MOST_STATIONS // folds[0].size)]:
            others = np.setdiff1d(used, fold)
            mapped = MappedClimate.train(
                observed.isel({given.dim: others}), select_places(network.climate, others), table
            )
            mapped = replace(mapped, station_positions=others[mapped.station_positions])
            positions = np.arange(len(network))
            positions[fold] = -1
            sites = table.sel({given.dim: fold})
            result = daily_fields.interpolate(network, mapped, celsius, positions, sites, _REQUEST)
            estimates.append(_layers(result).reshape(4, -1))
            truths.append(celsius.to_celsius()[:, fold].reshape(2, -1))
    return Skill.from_estimates(np.hstack(truths), np.hstack(estimates))


def _connected_stations(trained: TrainedWeather) -> NDArray[np.intp]:
    """All stations of a small network, or the one with most days and those around it."""
    neighbours = trained.network.neighbours
    if len(neighbours.members) <= _MOST_STATIONS:
        return np.arange(len(neighbours.members))
    chosen = [int(neighbours.day_counts.sum(axis=1).argmax())]
    for station in chosen:  # which grows as we go
        chosen += [other for other in neighbours.members[station] if other not in chosen]
        if len(chosen) >= _MOST_STATIONS:
            break
    return np.sort(chosen)


def _choose_years(is_observed: NDArray[np.bool_], years: Integers) -> NDArray[np.bool_]:
    generator, hidden = np.random.default_rng(0), np.zeros_like(is_observed)
    for station, row in enumerate(is_observed):
        labels, counts = np.unique(years[row], return_counts=True)
        whole = labels[counts >= _DAYS_OF_A_YEAR]
        if whole.size >= _FEWEST_YEARS:
            count = max(whole.size // _YEARS_PER_HIDDEN, 1)
            hidden[station] = row & np.isin(years, generator.choice(whole, count, replace=False))
    return hidden


def _in_celsius(extremes: xr.Dataset) -> xr.Dataset:
    return extremes.assign({name: units.to_celsius(extremes[name]) for name in variables.EXTREMES})


def _layers(result: xr.Dataset) -> Floats:
    """The minimum, the maximum and the interval, on (4, station, day)."""
    result = result.transpose("quantile", *result["status"].dims, ...).compute()
    return np.array([result["tasmin"], result["tasmax"], *result["dtr_quantiles"].values])


@contextmanager
def _quietly() -> Iterator[None]:
    """The user has had these warnings once, for the whole network."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XfplWarning)
        yield
