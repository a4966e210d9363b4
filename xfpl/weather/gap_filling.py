"""Estimate a station's days from its neighbours: to fill its gaps, and to find unlikely values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xfpl.climate.joint import add_correlation, remove_correlation
from xfpl.climate.kernels.margins import Margins
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.core.variables import EXTREMES
from xfpl.weather.dependence.days import MIDPOINT, RANGE, Days, Scores
from xfpl.weather.dependence.neighbours import ScoreEstimate
from xfpl.weather.network import Network, to_scores
from xfpl.weather.station_days import DAY, STATION, Question, Reports, StationDays

# An extreme is a nearly linear function of the normal scores, so a few linear updates find them.
_UPDATES = 3
# In K²: the rounding of a thermometer, and what a linear update leaves.
_READING_VARIANCE = 0.01
_FILLED_ATTRS = {"long_name": "whether the minimum, the maximum or both are estimates"}
# Real errors have far heavier tails than normal ones, so the limit lies far out.
_STANDARD_ERRORS = 7.0
# In K. Beside a twin station the standard error is so small that any difference would pass it.
_LEAST_DIFFERENCE = 5.0


def fill(
    given: StationDays, reports: Reports, max_gap: int | None, question: Question
) -> xr.Dataset:
    """The lazy result of `Weather.fill`."""
    observed, positions = given.extremes, reports.positions
    found = estimate_gaps(reports, question).rename({STATION: given.dim, DAY: given.time_dim})
    status = np.where(positions < 0, Status.NO_DATA, reports.network.status[positions])
    labels = observed.drop_vars(EXTREMES).assign_attrs(title="Daily temperatures with gaps filled")
    result = question.label(found, labels, xr.Variable(given.dim, status), given.spellings)
    is_filled = xr.Variable((), False)
    for name in EXTREMES:
        # The observations never pass through a conversion, so they keep every digit.
        own, estimate = observed[name].variable, result[name].variable
        own = own.copy(data=da.asarray(own.data).rechunk(estimate.data.chunks[-2:]))
        if max_gap is not None:
            series = da.isnan(own.data).rechunk(("auto", -1))
            is_short = series.map_blocks(_in_short_gap, reports.days.numbers, max_gap, dtype=bool)
            is_short = own.copy(data=is_short.rechunk(own.data.chunks))
            estimate = estimate.copy(data=estimate.where(is_short).data)
            if question.quantiles:
                result["dtr_quantiles"].data = result["dtr_quantiles"].variable.where(is_short).data
        first = estimate.isel(member=0, missing_dims="ignore")
        is_filled = is_filled | (own.isnull() & first.notnull())
        merged = np.where(np.isnan(own.data), estimate.data.astype(own.dtype), own.data)
        result[name] = estimate.copy(data=merged)
    result["filled"] = is_filled.dims, is_filled.data, _FILLED_ATTRS
    result = result.drop_vars("status").assign(status=result["status"].variable)  # it comes last
    result = result.transpose(..., *given.observed.template.dims)
    return given.without_added_dims(result, given.dim, given.time_dim)


def _in_short_gap(is_missing: NDArray[np.bool_], days: Integers, most: int) -> NDArray[np.bool_]:
    """Whether at most so many days lie between the observations on both sides, or the ends."""
    before = np.maximum.accumulate(np.where(is_missing, days[0] - 1, days), axis=1)
    after = np.minimum.accumulate(np.where(is_missing, days[-1] + 1, days)[:, ::-1], axis=1)
    return after[:, ::-1] - before - 1 <= most


def estimate_gaps(reports: Reports, question: Question) -> xr.Dataset:
    """Lazy estimates in °C at the reporting stations. An observed day may get any value."""
    function, size = partial(_fill_block, question), reports.positions.size
    return reports.over_blocks(function, question.members, question.names, size)


def predict_scores(reports: Reports, stations: Integers) -> ScoreEstimate:
    """All stations' normal scores on (station, day), with the gaps of `stations` predicted."""
    network, days, extremes = reports.network, reports.days, reports.of_all_stations()
    scores = to_scores(network.climate, extremes, days)
    wanted = np.zeros(extremes.shape[1:], dtype=bool)
    wanted[stations] = np.isnan(scores[stations, RANGE])
    estimate = network.neighbours.predict(scores, days, wanted)
    has_one = wanted & (np.isnan(extremes).sum(axis=0) == 1)
    for station in np.flatnonzero(has_one.any(axis=1)):
        chosen = np.flatnonzero(has_one[station])
        margins = network.climate.take([station]).on_days(days.of_year[chosen])
        prior = estimate.select((station, chosen))
        updated = _use_extreme(prior, margins, extremes[:, station, chosen])
        # Without a climate on that day, the extreme says nothing of the scores.
        is_known = np.isfinite(updated.mean[:, RANGE])
        for whole, part in zip(estimate, updated.select(is_known), strict=True):
            whole[station, chosen[is_known]] = part
    return estimate


def _use_extreme(prior: ScoreEstimate, margins: Margins, extremes: Floats) -> ScoreEstimate:
    """Update one station's scores by the only extreme of each day, as an iterated Kalman filter."""
    has_maximum, reading = np.isnan(extremes[0]), np.nansum(extremes, axis=0)

    def extreme_at(scores: Floats) -> Floats:
        low, high = margins.to_extremes(*scores.T)[:, 0]
        return np.where(has_maximum, high, low)

    mean = prior.mean.astype(float)
    for _ in range(_UPDATES):
        rises = [extreme_at(mean + step) - extreme_at(mean - step) for step in np.eye(2) / 2]
        slopes = np.column_stack(rises)
        shared = np.einsum("dij,dj->di", prior.covariance, slopes)
        gain = shared / ((shared * slopes).sum(axis=1, keepdims=True) + _READING_VARIANCE)
        surprise = reading - extreme_at(mean) + (slopes * (mean - prior.mean)).sum(axis=1)
        mean = (prior.mean + gain * surprise[:, None]).clip(-4, 4)
    return ScoreEstimate(mean, prior.covariance - gain[:, :, None] * shared[:, None])


def draw_scores(
    network: Network, estimate: ScoreEstimate, days: Days, key: int, member: int
) -> Scores:
    """One draw from the estimate, on (station, variable, day). Observed scores are kept.

    An error persists as the station's weather does. The less its neighbours explain, the more of
    it is the weather of the region, which stations share; the rest is the station's own.
    """
    regional = network.generator.draw(days, key, 2 * member)
    own = network.generator.draw(days, key, 2 * member + 1, together=False)
    variances = np.einsum("sdvv->svd", estimate.covariance).clip(0)
    shares = np.minimum(variances, 1)
    noise = np.sqrt(shares) * regional + np.sqrt(1 - shares) * own
    usual = np.nan_to_num(network.climate.correlation(days.of_year))
    usual *= np.sqrt(shares.prod(axis=1)) + np.sqrt((1 - shares).prod(axis=1))
    spreads = np.sqrt(variances)
    wanted = estimate.covariance[..., 0, 1] / np.maximum(spreads.prod(axis=1), 1e-12)
    independent = remove_correlation(noise[:, MIDPOINT], noise[:, RANGE], usual)
    noise[:, RANGE] = add_correlation(noise[:, MIDPOINT], independent, wanted.clip(-1, 1))
    return estimate.mean.transpose(0, 2, 1) + spreads * noise


def _fill_block(question: Question, reports: Reports, members: Integers) -> Iterator[Arrays]:
    network, days, given, positions = reports
    estimate = predict_scores(reports, positions[positions >= 0])
    climate = network.climate.take(positions)
    climate.range_fpl[positions < 0] = np.nan  # so an unknown station gets no estimate
    margins = climate.on_days(days.of_year)
    if question.members is not None:
        for member in members:
            scores = draw_scores(network, estimate, days, question.key, member)[positions]
            yield _around(given, margins, scores[:, MIDPOINT], scores[:, RANGE])
        return
    mean, covariance = estimate.select(positions)
    result = _around(given, margins, mean[..., MIDPOINT], mean[..., RANGE])
    spread, observed = np.sqrt(covariance[..., RANGE, RANGE].clip(0)), given[1] - given[0]
    for name, score in question.quantiles.items():
        quantile = margins.range.from_scores(mean[..., RANGE] + score * spread)
        result[name] = np.where(np.isnan(observed), quantile, observed)
    yield result


def _around(extremes: Floats, margins: Margins, midpoint_scores: Any, range_scores: Any) -> Arrays:
    """Estimates for the gaps. Beside an observed extreme, the other lies the whole range away."""
    low, high = margins.to_extremes(midpoint_scores, range_scores)
    return {
        "tasmin": np.where(np.isnan(extremes[1]), low, extremes[1] - (high - low)),
        "tasmax": np.where(np.isnan(extremes[0]), high, extremes[0] + (high - low)),
    }


def find_unlikely(state: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    """By how many K each unlikely extreme exceeds its expected value, and zero for all others.

    The result is lazy, and on (extreme, station, time). `data` has all stations of the state.
    """
    given, network = StationDays.settle(data), Network(state)
    days, everyone = Days.from_index(given.dates), np.arange(len(network))
    reports = Reports(network, days, given.to_celsius(), everyone)
    found = reports.over_blocks(_check_block, None, EXTREMES, len(network))
    excess = given.extremes.copy(data={name: found[name].data[0] for name in EXTREMES})
    return excess.to_dataarray("extreme")


def _check_block(reports: Reports, _: Integers) -> Iterator[Arrays]:
    network, days, extremes, _ = reports
    scores = to_scores(network.climate, extremes, days)
    surprise = _compare(reports, scores, np.isfinite(scores[:, RANGE]))[1].max(axis=0)
    # One wrong value makes those around it look wrong too, so the worst of each group is hidden.
    on_adjacent_days = ndimage.maximum_filter1d(surprise, 3, axis=1)
    around = np.array([on_adjacent_days[group].max(axis=0) for group in network.neighbours.members])
    is_suspect = surprise > _STANDARD_ERRORS
    scores = np.where((is_suspect & (surprise >= around))[:, None], np.nan, scores)
    differences, surprises = _compare(reports, scores, is_suspect)
    yield dict(zip(EXTREMES, np.where(surprises > _STANDARD_ERRORS, differences, 0), strict=True))


def _compare(reports: Reports, scores: Scores, wanted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Observed less expected on (2, station, day): in K, and in standard errors where large."""
    network, days, extremes, _ = reports
    margins = network.climate.on_days(days.of_year)
    mean, covariance = network.neighbours.predict(scores, days, wanted)
    midpoint, span = mean.transpose(2, 0, 1)
    differences = extremes - margins.to_extremes(midpoint, span)
    by_midpoint = margins.midpoint.slope(midpoint, step=0.5)
    by_range = margins.range.slope(span, step=0.5) / 2
    apart = by_midpoint**2 * covariance[..., 0, 0] + by_range**2 * covariance[..., 1, 1]
    shared = 2 * by_midpoint * by_range * covariance[..., 0, 1]
    errors = np.sqrt(np.maximum([apart - shared, apart + shared], 1e-6))
    is_large = wanted & (abs(differences) >= _LEAST_DIFFERENCE)
    return differences, np.where(is_large, abs(differences) / errors, 0)
