"""The correlation of the same day's normal scores at two places: as observed, and as a formula.

With d the distance and Δh the difference in altitude, the formula is

    ρ = (1 − nugget) · exp(−((d/length)² + (Δh/height)²)^(power/2)).

It serves places without a record, and stations whose records overlap little or not at all.
*Places* are an array on (place, 4): a point in space and the altitude, in km, or NaN if unknown.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special
from scipy.spatial.distance import cdist

from xfpl.core.types import Floats
from xfpl.weather.dependence.days import VARIABLES, Scores

# The formula counts for as much as this many common days.
PRIOR_DAYS = 50
# Fitting log(this − r) attends to high correlations, but not to the last digit of a duplicate's.
_ABOVE_ONE = 1.005
# The formula is fitted to so many of each station's nearest others, and as many of the rest.
_PAIRS_PER_STATION = 12
# Pairs with at least this many common days count equally: their misfit is not from sampling.
_AMPLE_DAYS = 500
# Typical of daily temperatures: length and height in km, power and nugget. They decide only where
# the stations do not, as the height does in a flat country.
_TYPICAL = 600.0, 8.0, 1.0, 0.05
_PRIOR_WEIGHT = 0.2


class Correlogram(NamedTuple):
    """The formula, for one variable in one quarter of the year."""

    length: float
    height: float
    power: float
    nugget: float

    def stretch(self, places: Floats) -> Floats:
        """Coordinates in which the correlation depends on distance alone."""
        return places / np.array([self.length] * 3 + [self.height])

    def between(self, places: Floats, others: Floats) -> Floats:
        """On (place, other), for two thermometers even where the places are the same."""
        return self._decay(cdist(self.stretch(places), self.stretch(others), "sqeuclidean"))

    def among(self, places: Floats, unknown: float) -> Floats:
        """The correlation matrix. It is `unknown` for a pair of which a place is not known."""
        matrix = np.nan_to_num(self.between(places, places), nan=unknown)
        np.fill_diagonal(matrix, 1)
        return matrix

    def _decay(self, squares: Floats) -> Floats:
        return (1 - self.nugget) * np.exp(-(squares ** (self.power / 2)))

    @classmethod
    def fit(cls, places: Floats, observed: Scores, counts: Scores) -> "Correlogram":
        """Fit the correlations on (station, station), which come from `counts` days each."""
        one, other = _choose_pairs(places, counts)
        squares = (places[one] - places[other]) ** 2
        across, upward = squares[:, :3].sum(axis=1), squares[:, 3]
        wanted = np.log(_ABOVE_ONE - observed[one, other])
        weights = np.sqrt(np.minimum(counts[one, other] / _AMPLE_DAYS, 1))
        length, height, power, nugget = _TYPICAL
        typical = np.array([*np.log([length, height]), *special.logit([power / 2, nugget])])

        def unpack(free: Floats) -> "Correlogram":
            half_power, nugget = special.expit(free[2:])
            return cls(np.exp(free[0]), np.exp(free[1]), 2 * half_power, nugget)

        def misfits(free: Floats) -> Floats:
            trial = unpack(free)
            fitted = trial._decay(across / trial.length**2 + upward / trial.height**2)
            errors = weights * (np.log(_ABOVE_ONE - fitted) - wanted)
            return np.append(errors, _PRIOR_WEIGHT * (free - typical))

        return unpack(optimize.least_squares(misfits, typical, ftol=1e-6).x)


def _choose_pairs(places: Floats, counts: Scores) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pairs with known places and common days: the nearest, and others at all distances."""
    distances = cdist(places, places)
    size = len(places)
    ranks = np.geomspace(min(_PAIRS_PER_STATION, size), size, _PAIRS_PER_STATION).astype(int) - 1
    ranks = np.union1d(np.arange(min(_PAIRS_PER_STATION, size)), ranks)
    other = np.argsort(distances, axis=1)[:, ranks].ravel()
    one = np.repeat(np.arange(size), ranks.size)
    kept = (one != other) & (counts[one, other] > 0) & np.isfinite(distances[one, other])
    return one[kept], other[kept]


class QuarterCorrelations(NamedTuple):
    """All pairs of stations in one quarter of the year."""

    # On (station, variable, station, variable), drawn toward the formula where days are few.
    matrix: Scores
    correlograms: list[Correlogram]  # by variable
    typical: Floats  # by variable, for a pair whose distance is not known

    @classmethod
    def from_scores(cls, scores: Scores, places: Floats) -> Self:
        """From the scores of that quarter's days."""
        matrix, counts = _pairwise(scores)
        trust = counts / (counts + PRIOR_DAYS)
        np.fill_diagonal(trust, 1)
        apart = np.where(np.eye(len(counts), dtype=bool), 0, counts)
        correlograms, typical = [], []
        for variable in VARIABLES:
            observed = matrix[:, variable, :, variable]
            correlograms.append(Correlogram.fit(places, observed, counts))
            typical.append(max(float((observed * apart).sum() / (apart.sum() + PRIOR_DAYS)), 0))
            formula = correlograms[-1].among(places, typical[-1])
            matrix[:, variable, :, variable] = trust * observed + (1 - trust) * formula
        # Between the variables, the formula is that of the range times their usual correlation.
        crossed = matrix[:, 0, :, 1]
        crossed[:] = trust * crossed + (1 - trust) * formula * crossed.diagonal().mean()
        matrix[:, 1, :, 0] = crossed.T
        return cls(matrix, correlograms, np.array(typical))


def _pairwise(scores: Scores) -> tuple[Scores, Scores]:
    """The correlation of each pair on its common days, and the number of those."""
    size = len(scores)
    present = np.isfinite(scores[:, 0]).astype(np.float32)
    rows = np.nan_to_num(scores).reshape(2 * size, -1)
    counts = present @ present.T
    days = np.maximum(counts, 1)[:, None]
    # On (station, variable, other station): over the days that the other has too.
    means = (rows @ present.T).reshape(size, 2, size) / days
    variances = (rows**2 @ present.T).reshape(size, 2, size) / days - means**2
    spreads = np.sqrt(np.maximum(variances, 1e-4))
    matrix = (rows @ rows.T).reshape(size, 2, size, 2)
    for one in VARIABLES:
        for other in VARIABLES:
            covariance = matrix[:, one, :, other] / days[:, 0] - means[:, one] * means[:, other].T
            matrix[:, one, :, other] = covariance / (spreads[:, one] * spreads[:, other].T)
    return matrix.clip(-1, 1, out=matrix), counts
