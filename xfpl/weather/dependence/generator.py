"""Draw normal scores that persist in time and move together in space, as the observed ones do.

White noise is first correlated between stations. They are taken in order of record length, and each
is a regression on its closest predecessors (Vecchia's approximation), so the cost is linear in
their number. Each station's noise is then smoothed in time by its own filter; see `persistence`.
The noise depends only on the seed and the date, so any run of days can be drawn alone.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xfpl.core.kernels import random
from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence import persistence, spells
from xfpl.weather.dependence.days import RANGE, VARIABLES, Days, Scores
from xfpl.weather.dependence.persistence import REACH
from xfpl.weather.kernels import gaussian

# A small network can afford more parents, and the cubic cost of reconciling all pairs.
_SMALL_NETWORK, _PARENTS_IF_SMALL, _PARENTS_IF_LARGE = 150, 48, 24
_PROJECTIONS = 10
# Each series keeps at least this share of variance of its own, and a regression this much ridge.
_LEAST_OWN_VARIANCE, _RIDGES = 0.003, np.geomspace(0.003, 100, 60)
# How members and days are spaced among the positions of the random numbers.
_PER_MEMBER, _PER_DAY = 2**42, 2**16


class QuarterGenerator(NamedTuple):
    """The generator for one quarter of the year. Each station has two *rows* of noise."""

    spectra: Floats  # as from `persistence.fit_spectra`
    parents: Integers  # on (row, rank), padded with −1
    weights: NDArray[np.float32]  # on (row, rank + 1): of the parents, then of the row's own noise

    @classmethod
    def fit(cls, scores: Scores, days: Days, correlations: Scores, order: Integers) -> Self:
        """From one quarter's scores, their correlations, and the order of the stations."""
        spectra = persistence.fit_spectra(scores, days)
        return cls(
            spectra, *_fit_regressions(correlations, persistence.make_filters(spectra), order)
        )


class Generator(NamedTuple):
    """The generator for the whole year."""

    order: Integers  # of the stations
    quarters: Sequence[QuarterGenerator]
    spell_strength: float  # see `spells`

    def simulate(self, days: Days, key: int, member: int) -> Scores:
        """As `draw`, with the observed spells of wide ranges, and so no longer jointly normal."""
        if self.spell_strength <= 0:
            return self.draw(days, key, member)
        whole = days.with_all_between(margin=spells.SPELL_DAYS // 2)
        scores = self.draw(whole, key, member)
        spectra = np.array([quarter.spectra for quarter in self.quarters])
        scores[:, RANGE] = spells.lengthen(scores[:, RANGE], spectra, self.spell_strength)
        return scores[..., days.numbers - whole.numbers[0]]

    def draw(self, days: Days, key: int, member: int, together: bool = True) -> Scores:
        """Standard normal scores. Unless `together`, the stations are independent."""
        first, size = days.numbers[0], self.order.size
        dates = np.arange(first - REACH, days.numbers[-1] + REACH + 1)
        noise = normal_noise(np.arange(2 * size), dates, key, member)
        scores = np.empty((size, 2, days.size), np.float32)
        for quarter, positions in days.by_quarter():
            spectra, parents, weights = self.quarters[quarter]
            mixed = noise.copy()
            if together:
                gaussian.correlate(mixed, _rows_of(self.order), parents, weights)
            filters = persistence.make_filters(spectra)
            smoothed = persistence.apply_filters(filters, mixed.reshape(size, 2, -1))
            scores[..., positions] = smoothed[..., days.numbers[positions] - first]
        return scores


def normal_noise(rows: Integers, dates: Integers, key: int, member: int) -> Scores:
    """Independent standard normals on (row, date), which depend on nothing but the arguments."""
    offsets = member * _PER_MEMBER + dates * _PER_DAY
    return special.ndtri(random.uniform(rows[:, None], offsets, key=key)).astype(np.float32)


def order_stations(scores: Scores) -> Integers:
    """Long records first, as they say most. Equals are shuffled, which spreads them in space."""
    years = np.isfinite(scores[:, 0]).sum(axis=1) // 365
    return np.lexsort((random.uniform(np.arange(len(scores)), key=0), -years))


def _rows_of(stations: Integers) -> Integers:
    return (2 * stations[:, None] + np.arange(2)).ravel()


def _fit_regressions(
    correlations: Scores, filters: NDArray[np.float32], order: Integers
) -> tuple[Integers, NDArray[np.float32]]:
    """Regress each row on its parents, so that the filtered rows have the given correlations."""
    is_small = order.size <= _SMALL_NETWORK
    most = min(_PARENTS_IF_SMALL if is_small else _PARENTS_IF_LARGE, order.size - 1)
    size, width = 2 * order.size, 2 * most + 1
    parents = np.full((size, width), -1)
    weights = np.zeros((size, width + 1), np.float32)
    # Pairs have different common days, so their correlations may contradict each other. Regressing
    # on what the earlier rows really have keeps every variance at one.
    achieved = np.zeros((size, size), np.float32)
    reconciled = _reconcile(correlations, filters) if is_small else None
    for rank, station in enumerate(order):
        earlier = order[:rank]
        closeness = sum(correlations[station, v, earlier, v] for v in VARIABLES)
        closest = earlier[np.argsort(-closeness, kind="stable")[:most]]
        chosen = _rows_of(closest)
        if reconciled is None:
            targets = _before_filtering(correlations, filters, station, closest)
        else:
            targets = reconciled[2 * station : 2 * station + 2, chosen]
        for row, target in zip(_rows_of(np.array([station])), targets, strict=True):
            # The station's second row is independent of its first; the filter joins them.
            target = np.pad(target, (0, chosen.size - target.size))
            slopes, explained = _regress(achieved[np.ix_(chosen, chosen)], target)
            parents[row, : chosen.size], weights[row, : chosen.size] = chosen, slopes
            weights[row, -1] = np.sqrt(1 - explained)
            achieved[row] = achieved[:, row] = weights[row, : chosen.size] @ achieved[chosen]
            achieved[row, row] = 1
            chosen = np.append(chosen, row)
    return parents, weights


def _reconcile(correlations: Scores, filters: NDArray[np.float32]) -> Floats:
    """The valid correlation matrix of the noises that is nearest to the wanted one.

    This is Higham's method of alternating projections. It shares the contradictions between pairs
    among all stations. Without it, those that come last in the order would bear them alone.
    """
    everyone = np.arange(len(filters))
    matrix = np.vstack(
        [_before_filtering(correlations, filters, int(s), everyone) for s in everyone]
    )
    own = np.kron(np.eye(everyone.size), np.ones((2, 2))) > 0
    correction = np.zeros_like(matrix)
    for _ in range(_PROJECTIONS):
        matrix[own] = np.eye(len(matrix))[own]
        values, vectors = np.linalg.eigh(matrix - correction)
        valid = (vectors * np.maximum(values, 2 * _LEAST_OWN_VARIANCE)) @ vectors.T
        matrix, correction = valid, valid - matrix + correction
    spreads = np.sqrt(matrix.diagonal())
    return matrix / np.outer(spreads, spreads)


def _before_filtering(
    correlations: Scores, filters: NDArray[np.float32], station: int, others: Integers
) -> Floats:
    """The noises' correlations, on (own row, other's row), that give those of the scores."""
    wanted = correlations[station][:, others]
    own = filters[station].reshape(4, -1)
    overlaps = (filters[others] @ own.T).reshape(-1, 2, 2, 2, 2)
    # Rows are pairs of the two stations' scores, and columns pairs of their noises.
    matrices = overlaps.transpose(0, 3, 1, 4, 2).reshape(-1, 4, 4)
    solved = np.linalg.solve(matrices, wanted.transpose(1, 0, 2).reshape(-1, 4, 1))
    return solved.reshape(-1, 2, 2).transpose(1, 0, 2).reshape(2, -1).clip(-1, 1)


def _regress(among: Scores, target: Floats) -> tuple[Floats, float]:
    """The slopes with the least ridge that explain less than all variance, and that share."""
    values, vectors = np.linalg.eigh(among.astype(float))
    slopes = (vectors.T @ target) / (values + _RIDGES[:, None])
    explained = slopes**2 @ values
    least = np.argmax(explained < 1 - _LEAST_OWN_VARIANCE)
    return vectors @ slopes[least], explained[least]
