"""Fill the gaps of stations, with a best estimate or with draws."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import variables
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.geography.cells import share_constant
from xfpl.weather import results
from xfpl.weather.copula import add_correlation, remove_correlation
from xfpl.weather.dependence.days import MIDPOINT, RANGE, Days, Scores
from xfpl.weather.dependence.neighbours import Prediction
from xfpl.weather.network import Margins, Network, select_places, to_scores
from xfpl.weather.results import Request
from xfpl.weather.station_days import Blocks, StationDays, place_in_network

# An extreme is a nearly linear function of the scores, so a few linear updates find them.
_UPDATES = 3
# In K²: the rounding of a thermometer, and what a linear update leaves.
_READING_VARIANCE = 0.01
_FILLED_ATTRS = {"long_name": "whether the minimum, the maximum or both are estimates"}


def fill(network: Network, given: StationDays, positions: Integers, request: Request) -> xr.Dataset:
    """The lazy result of `Weather.fill`, for the stations at these positions of the network."""
    blocks = Blocks.plan(given.days, max(len(network), positions.size), request.members)
    layers = blocks.map(
        partial(_fill_block, positions=positions, request=request),
        (request.layers, positions.size),
        share_constant(network),
        given.to_celsius(),
    )
    observed = given.extremes
    result = results.label_layers(
        layers, observed["tasmin"], request, given.spellings, "Daily temperatures with gaps filled"
    )
    is_filled = xr.Variable((), False)
    for name in variables.EXTREMES:
        # The observations never pass through a conversion, so they keep every digit.
        own, estimate = observed[name].variable, result[name].variable
        own = own.copy(data=da.asarray(own.data).rechunk(estimate.data.chunks[-2:]))
        first = estimate.isel(member=0, missing_dims="ignore")
        is_filled = is_filled | (own.isnull() & first.notnull())
        merged = np.where(np.isnan(own.data), estimate.data.astype(own.dtype), own.data)
        result[name] = estimate.copy(data=merged)
    result["filled"] = is_filled.dims, is_filled.data, _FILLED_ATTRS
    status = np.where(positions >= 0, network.climate.status[positions], Status.NO_DATA)
    result["status"] = results.label_status(status, result, [given.dim])
    result.attrs = observed.attrs | result.attrs
    return given.restore_dims(result).transpose(..., *given.given_dims)


def predict_scores(
    network: Network, extremes: Floats, days: Days, stations: Integers
) -> Prediction:
    """The scores of all stations on (station, day), with the gaps of `stations` predicted."""
    scores = to_scores(network.climate, extremes, days)
    wanted = np.zeros(extremes.shape[1:], dtype=bool)
    wanted[stations] = np.isnan(scores[stations, RANGE])
    prediction = network.neighbours.predict(scores, days, wanted)
    has_one = wanted & (np.isnan(extremes).sum(axis=0) == 1)
    for station in np.flatnonzero(has_one.any(axis=1)):
        chosen = np.flatnonzero(has_one[station])
        margins = Margins(select_places(network.climate, np.array([station])), days.select(chosen))
        updated = _use_extreme(
            prediction.select((station, chosen)), margins, extremes[:, station, chosen]
        )
        # Without a climate on that day, the extreme says nothing of the scores.
        is_known = np.isfinite(updated.mean[:, RANGE])
        for whole, part in zip(prediction, updated.select(is_known), strict=True):
            whole[station, chosen[is_known]] = part
    return prediction


def _use_extreme(prior: Prediction, margins: Margins, extremes: Floats) -> Prediction:
    """Update one station's scores by the only extreme of each day, as an iterated Kalman filter."""
    has_maximum, reading = np.isnan(extremes[0]), np.nansum(extremes, axis=0)

    def extreme_at(scores: Floats) -> Floats:
        low, high = margins.to_extremes(*scores.T)[:, 0]
        return np.where(has_maximum, high, low)

    mean = prior.mean.astype(float)
    for _ in range(_UPDATES):
        slopes = np.column_stack(
            [extreme_at(mean + step) - extreme_at(mean - step) for step in np.eye(2) / 2]
        )
        shared = np.einsum("dij,dj->di", prior.covariance, slopes)
        gain = shared / ((shared * slopes).sum(axis=1, keepdims=True) + _READING_VARIANCE)
        surprise = reading - extreme_at(mean) + (slopes * (mean - prior.mean)).sum(axis=1)
        mean = (prior.mean + gain * surprise[:, None]).clip(-4, 4)
    return Prediction(mean, prior.covariance - gain[:, :, None] * shared[:, None])


def draw_scores(
    network: Network, prediction: Prediction, days: Days, key: int, member: int
) -> Scores:
    """One draw from the prediction, on (station, variable, day). Observed scores are kept.

    An error persists as the station's weather does. The less its neighbours explain, the more of
    it is the weather of the region, which stations share; the rest is the station's own.
    """
    regional = network.generator.draw(days, key, 2 * member)
    own = network.generator.draw(days, key, 2 * member + 1, together=False)
    variances = np.einsum("sdvv->svd", prediction.covariance).clip(0)
    shares = np.minimum(variances, 1)
    noise = np.sqrt(shares) * regional + np.sqrt(1 - shares) * own
    usual = np.nan_to_num(network.climate.correlation(days.of_year))
    usual *= np.sqrt(shares.prod(axis=1)) + np.sqrt((1 - shares).prod(axis=1))
    spreads = np.sqrt(variances)
    wanted = prediction.covariance[..., 0, 1] / np.maximum(spreads.prod(axis=1), 1e-12)
    independent = remove_correlation(noise[:, MIDPOINT], noise[:, RANGE], usual)
    noise[:, RANGE] = add_correlation(noise[:, MIDPOINT], independent, wanted.clip(-1, 1))
    return prediction.mean.transpose(0, 2, 1) + spreads * noise


def _fill_block(
    network: Network,
    given: NDArray[Any],
    days: Days,
    members: Integers,
    positions: Integers,
    request: Request,
) -> NDArray[np.float32]:
    is_known = positions >= 0
    stations, extremes = positions[is_known], given[:, is_known]
    whole = place_in_network(given, positions, len(network))
    prediction = predict_scores(network, whole, days, stations)
    margins = Margins(select_places(network.climate, stations), days)
    block = np.full((members.size, request.layers, *given.shape[1:]), np.nan, np.float32)
    if request.members is not None:
        for layers, member in zip(block, members, strict=True):
            scores = draw_scores(network, prediction, days, request.key, member)[stations]
            layers[:, is_known] = _around(extremes, margins, scores[:, MIDPOINT], scores[:, RANGE])
        return block
    mean, covariance = prediction.select(stations)
    block[0, :2][:, is_known] = _around(extremes, margins, mean[..., MIDPOINT], mean[..., RANGE])
    spread, observed = np.sqrt(covariance[..., RANGE, RANGE].clip(0)), given[1] - given[0]
    for layer, score in zip(block[0, 2:], request.normal_scores, strict=True):
        layer[is_known] = margins.range.from_scores(mean[..., RANGE] + score * spread)
        np.copyto(layer, observed, where=~np.isnan(observed))
    return block


def _around(extremes: Floats, margins: Margins, midpoint_scores: Any, range_scores: Any) -> Floats:
    """Estimates for the gaps. Beside an observed extreme, the other lies the whole range away."""
    low, high = margins.to_extremes(midpoint_scores, range_scores)
    return np.array(
        [
            np.where(np.isnan(extremes[1]), low, extremes[1] - (high - low)),
            np.where(np.isnan(extremes[0]), high, extremes[0] + (high - low)),
        ]
    )
