"""Draw scores that persist in time and move together in space, as the observed ones do.

White noise is first correlated between stations. They are taken in order of record length, and each
is a regression on its closest predecessors (Vecchia's approximation), so the cost is linear in
their number. Each series is then smoothed in time by a filter of its own, whose spectrum is fitted
to the observed autocorrelation out to a whole quarter. That gives monthly and seasonal means their
variance. The noise depends only on the seed and the date, so any run of days can be drawn alone.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize, signal, special

from xfpl.core.kernels import random
from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence.days import Days, Scores
from xfpl.weather.kernels import gaussian

# A filter reaches so many days to each side.
REACH = 512
_LONGEST_LAG = 80
_PARENT_STATIONS = 24
# The network's autocorrelation counts for as much as this many days of a station's own.
_PRIOR_DAYS = 300
# Each series keeps at least this share of variance of its own, and a regression this much ridge.
_LEAST_OWN_VARIANCE, _RIDGES = 0.003, np.geomspace(0.003, 100, 60)
# How members and days are spaced among the positions of the random numbers.
_PER_MEMBER, _PER_DAY = 2**42, 2**16
_ROWS_PER_BATCH = 64


def _basic_autocorrelations(lags: Integers) -> Floats:
    """On (kind, lag): valid autocorrelations, of which a series' own is a weighted mean."""
    decays = [0.0, 0.3, 0.55, 0.75, 0.88, 0.95, 0.98, 0.995]
    # A midpoint is smoother from one day to the next than any mix of exponentials.
    smooth = [(1 + lags / days) * np.exp(-lags / days) for days in (0.6, 1.2, 2.4)]
    return np.array([decay**lags for decay in decays] + smooth)


_LAGS_AROUND = np.minimum(np.arange(2 * REACH + 1), np.arange(2 * REACH + 1, 0, -1))
_SPECTRA = np.maximum(fft.rfft(_basic_autocorrelations(_LAGS_AROUND)).real, 0)


class QuarterGenerator(NamedTuple):
    """The generator for one quarter of the year. A *row* is one variable at one station."""

    spectrum: Floats  # on (row, kind): the weights of the basic autocorrelations
    parents: Integers  # on (row, rank), padded with −1
    weights: NDArray[np.float32]  # on (row, rank + 1): of the parents, then of the row's own noise

    @classmethod
    def fit(cls, scores: Scores, days: Days, correlations: Scores, order: Integers) -> Self:
        """From one quarter's scores, their correlations, and the order of the stations."""
        spectrum = _fit_spectra(scores.reshape(2 * len(scores), days.size), days)
        return cls(spectrum, *_fit_regressions(correlations, _filters(spectrum), order))


class Generator(NamedTuple):
    """The generator for the whole year."""

    order: Integers  # of the stations
    quarters: Sequence[QuarterGenerator]

    def draw(self, days: Days, key: int, member: int, together: bool = True) -> Scores:
        """Standard normal scores. Unless `together`, the rows are independent of each other."""
        first = days.numbers[0]
        dates = np.arange(first - REACH, days.numbers[-1] + REACH + 1)
        rows = np.arange(2 * self.order.size)
        noise = normal_noise(rows, dates, key, member)
        scores = np.empty((rows.size, days.size), np.float32)
        for quarter, positions in days.by_quarter():
            spectrum, parents, weights = self.quarters[quarter]
            mixed = noise.copy()
            if together:
                gaussian.correlate(mixed, _rows_of(self.order), parents, weights)
            smoothed = signal.fftconvolve(mixed, _filters(spectrum), "valid", axes=1)
            scores[:, positions] = smoothed[:, days.numbers[positions] - first]
        return scores.reshape(-1, 2, days.size)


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


def _filters(spectrum: Floats) -> NDArray[np.float32]:
    """On (row, lag): the symmetric filters that turn white noise into series of unit variance."""
    filters = fft.fftshift(fft.irfft(np.sqrt(spectrum @ _SPECTRA), _LAGS_AROUND.size), axes=1)
    return (filters / np.linalg.norm(filters, axis=1, keepdims=True)).astype(np.float32)


def _lagged_sums(rows: Scores, days: Days) -> Floats:
    """On (row, lag): the sum of the products of values that lie so many days apart."""
    # Closing up the long breaks between years changes none of the sums.
    steps = np.minimum(np.diff(days.numbers, prepend=days.numbers[:1]), _LONGEST_LAG + 1)
    positions = np.cumsum(steps)
    size = fft.next_fast_len(int(steps.sum()) + 2 * _LONGEST_LAG, real=True)
    spaced = np.zeros((len(rows), size))
    spaced[:, positions] = rows
    return fft.irfft(abs(fft.rfft(spaced)) ** 2, size)[:, : _LONGEST_LAG + 1]


def _fit_spectra(rows: Scores, days: Days) -> Floats:
    batches = np.array_split(rows, -(-len(rows) // _ROWS_PER_BATCH))
    sums = np.concatenate([_lagged_sums(np.nan_to_num(batch), days) for batch in batches])
    counts = np.concatenate([_lagged_sums(np.isfinite(batch), days) for batch in batches]).round()
    sums /= np.maximum(sums[:, :1] / np.maximum(counts[:, :1], 1), 1e-3)  # to unit variance
    lags = np.arange(_LONGEST_LAG + 1)
    # A mean over a quarter holds fewer pairs at long lags, and those are also less certain.
    share = 1 - lags / (365 / 4)
    importance = np.sqrt(share / np.maximum(lags, 1))
    importance[0] = 100  # makes the weights sum to one
    basis = (_basic_autocorrelations(lags) * importance).T
    spectrum = np.empty((len(rows), basis.shape[1]))
    for own in (slice(0, None, 2), slice(1, None, 2)):
        network = sums[own].sum(axis=0) / np.maximum(counts[own].sum(axis=0), 1)
        network[0] = 1
        prior_days = _PRIOR_DAYS * share
        observed = (sums[own] + prior_days * network) / (counts[own] + prior_days)
        spectrum[own] = [optimize.nnls(basis, row * importance)[0] for row in observed]
    return spectrum


def _fit_regressions(
    correlations: Scores, filters: NDArray[np.float32], order: Integers
) -> tuple[Integers, NDArray[np.float32]]:
    """Regress each row on its parents, so that the filtered rows have the given correlations."""
    size, width = len(filters), 2 * min(_PARENT_STATIONS, order.size - 1) + 1
    wanted = correlations.reshape(size, size)
    parents = np.full((size, width), -1)
    weights = np.zeros((size, width + 1), np.float32)
    # Pairs have different common days, so their correlations may contradict each other. Regressing
    # on what the earlier rows really have keeps every variance at one.
    achieved = np.zeros((size, size), np.float32)
    for rank, station in enumerate(order):
        earlier = order[:rank]
        closeness = correlations[station, 0, earlier, 0] + correlations[station, 1, earlier, 1]
        chosen = _rows_of(earlier[np.argsort(-closeness, kind="stable")[:_PARENT_STATIONS]])
        for row in (2 * station, 2 * station + 1):
            # Unlike filters weaken a correlation, so the noise needs a stronger one.
            target = wanted[row, chosen] / (filters[chosen] @ filters[row])
            slopes, explained = _regress(achieved[np.ix_(chosen, chosen)], target.clip(-1, 1))
            parents[row, : chosen.size], weights[row, : chosen.size] = chosen, slopes
            weights[row, -1] = np.sqrt(1 - explained)
            achieved[row] = achieved[:, row] = weights[row, : chosen.size] @ achieved[chosen]
            achieved[row, row] = 1
            chosen = np.append(chosen, row)
    return parents, weights


def _regress(among: Scores, target: Scores) -> tuple[Floats, float]:
    """The slopes with the least ridge that explain less than all variance, and that share."""
    values, vectors = np.linalg.eigh(among.astype(float))
    slopes = (vectors.T @ target) / (values + _RIDGES[:, None])
    explained = slopes**2 @ values
    least = np.argmax(explained < 1 - _LEAST_OWN_VARIANCE)
    return vectors @ slopes[least], explained[least]
