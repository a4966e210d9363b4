"""Predict a station's normal scores from its neighbours', whichever of those report.

Each station and quarter has the second moments of one vector of terms: the scores of the station
and of its neighbours on a day, those of the station and its best neighbours on the adjacent days,
and a parabola in the time of year. Conditioning on the terms that were observed gives the
prediction. No step sees more than a few stations, so the cost is linear in their number.

The moments are estimated on the days that the station itself has. Regressing each term on those
with longer records gives the answer at once where the records nest, however little they overlap.
One step of the EM algorithm then mends the rest. The correlogram is the prior throughout, so a
neighbour that never overlaps with the station still helps, by as much as its distance suggests.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

import dask
import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence.correlation import PRIOR_DAYS, Correlogram
from xfpl.weather.dependence.days import MIDPOINT, QUARTERS, RANGE, VARIABLES, Days, Scores
from xfpl.weather.kernels import gaussian

_NEIGHBOURS, _NEIGHBOURS_WITH_ADJACENT_DAYS, _CANDIDATES = 14, 4, 60
_PARABOLA_TERMS = 3
# The prior holds the parabola only loosely: it mends the annual cycle of a short record.
_PARABOLA_PRIOR = 0.1
# Thermometers round, so not even a duplicate predicts a station exactly.
_RIDGE = 0.002
# The prior's correlation of consecutive days, for the midpoint and the range.
_PERSISTENCE = 0.7, 0.3
# Neighbours are chosen on so many days. One that the station has counts for less than a gap.
_SAMPLED_DAYS, _WEIGHT_OF_OBSERVED_DAY = 400, 0.2
_STATIONS_PER_TASK = 16


class ScoreEstimate(NamedTuple):
    """The normal distribution of the two scores, on any leading axes."""

    mean: NDArray[np.floating]  # on (..., variable)
    covariance: NDArray[np.floating]  # on (..., variable, variable)

    def select(self, index: object) -> Self:
        return type(self)(self.mean[index], self.covariance[index])  # type: ignore[call-overload]


class Prior(NamedTuple):
    """What is known of the stations' correlations without their common days."""

    places: Floats
    correlograms: Sequence[Sequence[Correlogram]]  # by quarter and variable
    typical: Floats  # on (quarter, variable), where a place is not known

    def moments(self, members: Integers, quarter: int) -> Floats:
        """Of the terms of the station that comes first in `members`."""
        ranks, lags = _layout(members.size)
        paired = 2 * ranks.size
        moments = _PARABOLA_PRIOR * np.eye(count_terms(members.size))
        places, days_apart = self.places[members], abs(lags[:, None] - lags)
        for variable, correlogram in enumerate(self.correlograms[quarter]):
            in_space = correlogram.among(places, self.typical[quarter, variable])
            if np.isnan(places).any():  # mixing the two kinds of entry may not be valid
                values, vectors = np.linalg.eigh(in_space)
                in_space = (vectors * np.maximum(values, _RIDGE)) @ vectors.T
            in_time = _PERSISTENCE[variable] ** days_apart
            moments[variable:paired:2, variable:paired:2] = in_space[ranks][:, ranks] * in_time
        return moments


class NeighbourModel(NamedTuple):
    """The neighbours of each station, and the moments of its terms."""

    members: Integers  # on (station, rank): the station itself, and then its neighbours
    moments: NDArray[np.float32]  # on (station, quarter, term, term)
    day_counts: Integers  # on (station, quarter)

    @classmethod
    def fit(cls, scores: Scores, days: Days, closeness: Scores, prior: Prior) -> Self:
        """`closeness` is the usual correlation on (station, station)."""
        fit_some = partial(_fit_stations, _Terms(scores, days), closeness, prior)
        stations = np.arange(len(scores))
        groups = np.array_split(stations, -(-stations.size // _STATIONS_PER_TASK))
        # The tasks share the scores, so they stay in this process.
        tasks = (dask.delayed(fit_some, pure=False)(group) for group in groups)
        parts = dask.compute(*tasks, scheduler=dask.threaded.get)
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def predict(self, scores: Scores, days: Days, wanted: NDArray[np.bool_]) -> ScoreEstimate:
        """On (station, day), where `wanted`, without the station's own scores of that day.

        Elsewhere it holds the scores themselves, with no variance.
        """
        mean = scores.transpose(0, 2, 1).copy()
        covariance = np.zeros((*mean.shape, 2), np.float32)
        terms = _Terms(scores, days)
        for quarter, positions in days.by_quarter():
            for station in np.flatnonzero(wanted[:, positions].any(axis=1)):
                chosen = positions[wanted[station, positions]]
                values = terms.gather(self.members[station], chosen)
                values[:, VARIABLES] = np.nan
                own = _complete(values, self.moments[station, quarter].astype(float))[0]
                # The moments fit the days that they came from better than they fit new days.
                overfit = values.shape[1] / (self.day_counts[station, quarter] + 1)
                mean[station, chosen] = values[:, VARIABLES]
                covariance[station, chosen] = own * (1 + min(overfit, 0.5))
        return ScoreEstimate(mean, covariance)

    def error_slopes(self) -> Floats:
        """By quarter: the usual slope of the midpoint score's error on the range score's."""
        precisions = np.linalg.inv(self.moments)
        slopes = -precisions[..., MIDPOINT, RANGE] / precisions[..., MIDPOINT, MIDPOINT]
        return np.average(slopes, axis=0, weights=self.day_counts + 1).clip(-0.9, 0.9)


def count_terms(members: int) -> int:
    """The number of terms for a station and its neighbours, which are so many together."""
    return 2 * _layout(members)[0].size + _PARABOLA_TERMS


def _layout(members: int) -> tuple[Integers, Integers]:
    """The rank of the station and the lag in days, for each pair of terms."""
    near = np.arange(min(members, 1 + _NEIGHBOURS_WITH_ADJACENT_DAYS))
    ranks = np.concatenate([np.arange(members), near, near])
    return ranks, np.repeat([0, -1, 1], [members, near.size, near.size])


class _Terms:
    """The scores, arranged so that any station's terms are quick to gather."""

    def __init__(self, scores: Scores, days: Days) -> None:
        self.days = days
        # Position −1, an absent day, finds NaN.
        self.padded = np.full((len(scores), days.size + 1, 2), np.nan, np.float32)
        self.padded[:, :-1] = scores.transpose(0, 2, 1)
        self.present = np.isfinite(scores[:, 0])
        self.at_lag = np.stack([days.shifted(lag) for lag in (0, 1, -1)], axis=1)
        within = days.within_quarter
        # Legendre polynomials, scaled to unit variance.
        self.parabola = np.polynomial.legendre.legvander(within, 2) * np.sqrt([1, 3, 5])

    def gather(self, members: Integers, positions: Integers) -> Floats:
        """On (day, term)."""
        ranks, lags = _layout(members.size)
        # The lags 0, 1 and −1 are also the positions of their columns.
        flat = self.at_lag[positions][:, lags] + members[ranks] * self.padded.shape[1]
        # A position of −1 lands on the NaN that ends the station before.
        pairs = self.padded.reshape(-1, 2).take(flat, axis=0).reshape(positions.size, 2 * lags.size)
        return np.concatenate([pairs, self.parabola[positions]], axis=1)


def _fit_stations(
    terms: _Terms, closeness: Scores, prior: Prior, stations: Integers
) -> tuple[Integers, NDArray[np.float32], Integers]:
    quarters = dict(terms.days.by_quarter())
    sampled = terms.present[:, np.linspace(0, terms.days.size - 1, _SAMPLED_DAYS).astype(int)]
    members = np.array([_choose_members(s, closeness[s], sampled) for s in stations])
    moments, counts = [], []
    for station, group in zip(stations, members, strict=True):
        for quarter in range(QUARTERS):
            positions = quarters.get(quarter, np.empty(0, np.int64))
            values = terms.gather(group, positions[terms.present[station, positions]])
            moments.append(_estimate_moments(values, prior.moments(group, quarter)))
            counts.append(len(values))
    shape = (stations.size, QUARTERS)
    stacked = np.array(moments, np.float32)
    return members, stacked.reshape(*shape, *stacked.shape[1:]), np.reshape(counts, shape)


def _choose_members(station: int, closeness: Scores, present: NDArray[np.bool_]) -> Integers:
    """The station, and the neighbours that in turn add most on the days that are least covered."""
    ranked = np.argsort(-closeness, kind="stable")
    candidates = ranked[ranked != station][:_CANDIDATES]
    explained = closeness[candidates].clip(0.05, 0.99) ** 2
    information = (explained / (1 - explained))[:, None] * present[candidates]
    weights = np.where(present[station], _WEIGHT_OF_OBSERVED_DAY, 1)
    known, members = np.ones(weights.size), [station]
    is_free = np.ones(candidates.size, dtype=bool)
    for _ in range(min(_NEIGHBOURS, candidates.size)):
        best = np.argmax(np.where(is_free, (information / (known + information)) @ weights, -1))
        known, is_free[best] = known + information[best], False
        members.append(candidates[best])
    return np.array(members)


def _estimate_moments(values: Floats, prior: Floats) -> Floats:
    ridge = _RIDGE * np.eye(len(prior))
    moments = _regress_in_turn(values, prior + ridge)
    completed = values.copy()
    uncertainty = _complete(completed, moments)[1]
    sums = completed.T @ completed + uncertainty + PRIOR_DAYS * (prior + ridge)
    return sums / (len(values) + PRIOR_DAYS) + ridge


def _regress_in_turn(values: Floats, prior: Floats) -> Floats:
    """Moments from the regression of each pair of terms on those with fewer gaps."""
    is_missing = np.isnan(values.T)
    order = np.argsort(is_missing.sum(axis=1), kind="stable")
    columns, is_missing = np.nan_to_num(values.T[order]), is_missing[order]
    whole = int((~is_missing.any(axis=1)).sum())
    prior_sums = PRIOR_DAYS * prior[order][:, order]
    sums, moments = np.zeros_like(prior), np.zeros_like(prior)
    sums[:whole, :whole] = columns[:whole] @ columns[:whole].T
    moments[:whole, :whole] = (sums + prior_sums)[:whole, :whole] / (len(values) + PRIOR_DAYS)
    for start in range(whole, len(prior), 2):  # a station's two scores have the same gaps
        old, new, both = slice(start), slice(start, start + 2), slice(start + 2)
        gaps = np.flatnonzero(is_missing[start])
        in_gaps = columns[old].take(gaps, axis=1)
        gap_sums = in_gaps @ in_gaps.T
        products = columns[new] @ columns[both].T
        crossed = products + prior_sums[new, both]
        gram = sums[old, old] - gap_sums + prior_sums[old, old]
        slopes = linalg.lapack.dposv(gram, crossed[:, old].T)[1].T
        days = len(values) - gaps.size + PRIOR_DAYS
        rest = (crossed[:, new] - slopes @ crossed[:, old].T) / days
        moments[new, old] = slopes @ moments[old, old]
        moments[old, new] = moments[new, old].T
        moments[new, new] = moments[new, old] @ slopes.T + rest
        # The regression fills the gaps, for the sake of the terms that follow.
        columns[new, gaps] = slopes @ in_gaps
        products[:, old] += slopes @ gap_sums
        products[:, new] += slopes @ gap_sums @ slopes.T
        sums[new, both], sums[both, new] = products, products.T
    original = np.argsort(order)
    return moments[original][:, original]


def _complete(values: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Fill `values` in place, and return the two covariances of `gaussian.complete`."""
    leading, summed = np.empty((len(values), 2, 2)), np.zeros_like(moments)
    gaussian.complete(values, np.linalg.inv(moments).astype(float), leading, summed)
    return leading, summed
