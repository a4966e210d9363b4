"""How well the weather model does on a user's own stations, on days that it has not seen."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from xfpl.climate.joint import JointClimate
from xfpl.climate.mapped import ERRORS, LAPSE_RATE, OUTPUTS, MappedClimate
from xfpl.core import metadata, units
from xfpl.core.errors import InputError
from xfpl.core.kernels.screening import known_mean
from xfpl.core.types import Floats, Integers
from xfpl.mapping.space import Places
from xfpl.weather import daily_fields, gap_filling, training
from xfpl.weather.network import Network, fit_dependence
from xfpl.weather.station_days import DAY, MEMBER, STATION, Question, Reports, StationDays

CONFIDENCE = 0.9
_QUESTION = Question(np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2)
_FOLDS = 10
# One in so many of a station's years is hidden, if it has enough of them to spare one.
_YEARS_PER_HIDDEN, _FEWEST_YEARS, _DAYS_OF_A_YEAR = 8, 3, 180
# The baseline takes the first few neighbours that report on a day, of so many candidates.
_NEIGHBOURS, _CANDIDATES = 3, 30
_LABELS = {"approach": ["xfpl", "baseline"], "quantity": ["tasmin", "tasmax", "dtr"]}


class _Trial(NamedTuple):
    """Some stations' days that were left out, and their estimates."""

    stations: Integers  # their positions in the network
    truth: Floats  # the extremes in °C, on (2, station, day)
    found: xr.Dataset  # the answer to `_QUESTION`
    baseline: Floats


def validate(
    mapped: MappedClimate | None, given: StationDays, reports: Reports, most: int
) -> xr.Dataset:
    """See `Weather.validate`. With a `mapped` climate it leaves stations out, and else years."""
    reports = reports._replace(extremes=given.load_plausible()[0])
    if mapped is None:
        trials = _hide_years(reports, given.dates, most)
    else:
        trials = _leave_stations_out(reports, mapped, most)
    result = xr.concat([_measure(trial) for trial in trials], STATION)
    if not result["n_obs"].any():
        raise InputError(
            "no day could be estimated without its own observation; pass more stations"
        )
    result = result.reindex({STATION: reports.positions}, fill_value={"n_obs": 0}).drop_vars(
        STATION
    )
    result = result.rename({STATION: given.dim}).assign_coords(given.stations.coords)
    left_out = "years" if mapped is None else "stations"
    attrs = metadata.global_attributes(f"Errors of daily weather on {left_out} that were left out")
    return result.assign_attrs(attrs, left_out=left_out)


def _hide_years(reports: Reports, dates: Any, most: int) -> Iterator[_Trial]:
    """Hide whole years of the stations, train again, and fill those years."""
    network, days, extremes, positions = reports
    is_observed = np.isfinite(extremes[1] - extremes[0])
    is_chosen = np.isin(positions, _connected_stations(network, most)) & is_observed.any(axis=1)
    stations, truth = positions[is_chosen], extremes[:, is_chosen]
    hidden = _choose_years(is_observed[is_chosen], np.asarray(dates.year))
    if not hidden.any():
        raise InputError(f"no station has {_FEWEST_YEARS} years, so none can be hidden")
    rest, places = np.where(hidden, np.nan, truth), network.prior.places[stations]
    state = training.fit_climates(rest, dates)
    again = Network(state.assign(fit_dependence(JointClimate.of(state), rest, days, places)))
    found = gap_filling.estimate_gaps(Reports(again, days, rest, np.arange(len(again))), _QUESTION)
    usual = again.climate.on_days(days.of_year).to_extremes(0, 0)
    anomalies = _mean_of_neighbours(rest - usual, again.neighbours.members[:, 1:])
    yield _Trial(stations, np.where(hidden, truth, np.nan), found, usual + np.nan_to_num(anomalies))


def _leave_stations_out(reports: Reports, mapped: MappedClimate, most: int) -> Iterator[_Trial]:
    """Estimate the stations from the others, a tenth of them at a time.

    The climate is mapped again without them, and none of their days is used. The dependence between
    stations is not fitted again, which leaves them a small say in the correlograms.
    """
    network, positions, whole = reports.network, reports.positions, reports.of_all_stations()
    points, altitudes = np.hsplit(network.prior.places, [3])
    at_sea_level = whole + LAPSE_RATE * altitudes
    order = np.random.default_rng(0).permutation(mapped.positions.size)
    folds = np.array_split(order, min(order.size, _FOLDS))
    for fold in folds[: math.ceil(most / folds[0].size)]:
        without = mapped.only_from(np.setdiff1d(order, fold), network.climate)
        stations, others = mapped.positions[fold], without.positions
        rows = without.predict_rows(Places(*(part[fold] for part in mapped.stations)), True)
        outputs = (OUTPUTS | ERRORS).items()
        sites = xr.Dataset({name: ((STATION, *o.sizes), rows[name]) for name, o in outputs})
        shown = reports._replace(positions=np.where(np.isin(positions, stations), -1, positions))
        found = daily_fields.estimate_fields(shown, others, sites, _QUESTION)
        nearest = others[cdist(points[stations], points[others]).argsort()[:, :_CANDIDATES]]
        baseline = _mean_of_neighbours(at_sea_level, nearest) - LAPSE_RATE * altitudes[stations]
        yield _Trial(stations, whole[:, stations], found, baseline)


def _mean_of_neighbours(values: Floats, candidates: Integers) -> Floats:
    """From values on (2, station, day), the mean of each row of `candidates`, on (2, row, day)."""
    means = []
    for row in candidates:
        is_used = np.isfinite(values[:, row]).cumsum(axis=1) <= _NEIGHBOURS
        means.append(known_mean(np.where(is_used, values[:, row], np.nan), axis=1))
    return np.stack(means, axis=1)


def _measure(trial: _Trial) -> xr.Dataset:
    """The errors of each station, on the days that both approaches could estimate."""
    found = trial.found.isel({MEMBER: 0}).to_dataarray().transpose("variable", STATION, DAY)
    low, high, lower, upper = found.to_numpy()
    errors = np.array([[low, high], trial.baseline], np.float32) - trial.truth
    errors = np.concatenate([errors, np.diff(errors, axis=1)], axis=1)  # that of the range
    is_judged = np.isfinite(errors).all(axis=(0, 1))
    errors[..., ~is_judged] = np.nan
    ranges = trial.truth[1] - trial.truth[0]
    is_covered = np.where(is_judged, (lower <= ranges) & (ranges <= upper), np.nan)
    covered = {"long_name": f"share of ranges within their {CONFIDENCE:.0%} interval", "units": "1"}
    dims, kelvins = (*_LABELS, STATION), units.DIFFERENCE
    measures = {
        "error": (dims, known_mean(abs(errors)), {"long_name": "mean absolute error", **kelvins}),
        "bias": (dims, known_mean(errors), {"long_name": "mean error", **kelvins}),
        "coverage": (STATION, known_mean(is_covered), covered),
        "n_obs": (STATION, is_judged.sum(axis=1), {"long_name": "number of days", "units": "1"}),
    }
    return xr.Dataset(measures, _LABELS | {STATION: trial.stations})


def _connected_stations(network: Network, most: int) -> list[int]:
    """All stations of a small network, or the one with most days and those around it."""
    if len(network) <= most:
        return list(range(len(network)))
    chosen = [int(network.neighbours.day_counts.sum(axis=1).argmax())]
    for station in chosen:  # which grows as we go
        if len(chosen) < most:
            chosen += [new for new in network.neighbours.members[station] if new not in chosen]
    return chosen


def _choose_years(is_observed: NDArray[np.bool_], years: Integers) -> NDArray[np.bool_]:
    generator, hidden = np.random.default_rng(0), np.zeros_like(is_observed)
    for station, row in enumerate(is_observed):
        labels, counts = np.unique(years[row], return_counts=True)
        whole = labels[counts >= _DAYS_OF_A_YEAR]
        if whole.size >= _FEWEST_YEARS:
            count = max(whole.size // _YEARS_PER_HIDDEN, 1)
            hidden[station] = row & np.isin(years, generator.choice(whole, count, replace=False))
    return hidden
