"""Draw normal scores that persist in time and move together in space, as the observed ones do.

White noise is first correlated between stations. They are taken in order of record length, and each
is a regression on its closest predecessors (Vecchia's approximation), so the cost is linear in
their number. Each station's noise is then smoothed in time by its own filter.
The noise depends only on the seed and the date, so any run of days can be drawn alone.

*Filters.* The autocorrelations of the midpoint and of the range, and the lagged correlation between
the two, are fitted together, out to nearly a quarter. That gives monthly and seasonal means their
variance, for the minimum and the maximum too. The fit is a sum of basic autocorrelations, each
along one direction in the plane of the two scores. No weight is negative, so the sum is always a
valid model. The filter is the square root of its spectrum.

*Spells.* In a Gaussian copula, extreme days cluster less than in some climates, where clear weather
lasts. Take the mean u of the normal scores z over five days. Where u is high, each z is moved
toward it, so that a wide day more often has wide days beside it:

    z′ = c·u + (z − c·u) · exp(−strength · max(u, 0)),    with c the correlation of z and u.

z′ is then mapped back to a standard normal, so the FPL margins still hold. Narrow days do not
change. One strength serves the whole network; at zero, nothing is done.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, optimize, special

from xfpl.climate.joint import MEAN_HARMONICS
from xfpl.core import chunks
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence.days import MIDPOINT, QUARTERS, RANGE, VARIABLES, Days, Scores
from xfpl.weather.kernels import gaussian

# A filter reaches so many days to each side.
REACH = 512
_LAGS = np.arange(81)
_ANGLES = np.pi * np.arange(12) / 12
# There are three entries: midpoint × midpoint and range × range, and the mixed midpoint × range.
_ENTRIES, _OWN, _MIXED = 3, slice(2), 2
# On (entry, direction).
_DIRECTIONS = np.array([np.cos(_ANGLES) ** 2, np.sin(_ANGLES) ** 2, np.sin(2 * _ANGLES) / 2])
# The network's autocorrelation counts for as much as this many days of a station's own.
_PRIOR_DAYS = 180
# Two scores that are one variable, as in a quarter with a single day, would give a singular filter.
_STRONGEST_CORRELATION = 0.95
_CYCLE_TERMS = 2 * MEAN_HARMONICS + 1
_STATIONS_PER_BATCH = 32

SPELL_DAYS = 5
_WIDE = 0.9  # the level above which a day belongs to a spell
# The greatest strength raises the correlation of consecutive days by about 0.07.
_STRENGTHS = np.array([0, 0.1, 0.2, 0.3, 0.45])
# The strength is fitted on so many stations, each simulated for so many days of every quarter.
MOST_STATIONS, _TRIAL_DAYS = 64, 4096
# So many independent spells are needed before half of an observed excess is believed.
_PRIOR_SPELLS = 10
_GRID = np.linspace(-5, 5, 81)

# A small network can afford more parents, and the cubic cost of reconciling all pairs.
_SMALL_NETWORK, _PARENTS_IF_SMALL, _PARENTS_IF_LARGE = 150, 48, 24
_PROJECTIONS = 10
# Each series keeps at least this share of variance of its own, and a regression this much ridge.
_LEAST_OWN_VARIANCE, _RIDGES = 0.003, np.geomspace(0.003, 100, 60)
# How members and days are spaced among the positions of the random numbers.
_PER_MEMBER, _PER_DAY = 2**42, 2**16


def _basic_autocorrelations(lags: Integers) -> Floats:
    """On (kind, lag)."""
    decays = [0.0, 0.3, 0.55, 0.75, 0.88, 0.95, 0.98, 0.995]
    # A midpoint is smoother from one day to the next than any mix of exponentials.
    smooth = [(1 + lags / days) * np.exp(-lags / days) for days in (0.6, 1.2, 2.4)]
    return np.array([decay**lags for decay in decays] + smooth)


_LAGS_AROUND = np.minimum(np.arange(2 * REACH + 1), np.arange(2 * REACH + 1, 0, -1))
_BASIC_SPECTRA = np.maximum(fft.rfft(_basic_autocorrelations(_LAGS_AROUND)).real, 1e-9)


def fit_spectra(scores: Scores, days: Days) -> Floats:
    """From one quarter's scores, the weights on (station, entry, kind) for `make_filters`."""
    batches = np.array_split(scores, -(-len(scores) // _STATIONS_PER_BATCH))
    sums = np.concatenate([_sum_lagged_entries(batch, days) for batch in batches])
    sums, counts = sums[:, :_ENTRIES], sums[:, _ENTRIES:].round()
    network = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    network[_OWN, 0] = 1
    # A mean over a quarter holds fewer pairs at long lags, and those are also less certain.
    share = 1 - _LAGS * QUARTERS / DAYS_PER_YEAR
    # Fitting the annual cycle took some slow variance out, and most from a short record.
    memory = (2 * network @ share - network[:, 0])[:, None]
    lost = _CYCLE_TERMS * memory / (QUARTERS * np.maximum(counts[..., :1], _PRIOR_DAYS))
    sums = sums + lost * counts
    # With that put back, the variance of each of the two must be brought to one again.
    sums[:, _OWN] /= 1 + np.maximum(lost[:, _OWN], 0)
    observed = (sums + _PRIOR_DAYS * share * network) / (counts + _PRIOR_DAYS * share)
    observed[:, _MIXED] = observed[:, _MIXED].clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION)
    importance = np.sqrt(share / np.maximum(_LAGS, 1))
    importance[0] = 10  # the variances, and the correlation on the same day
    basis = np.kron(_DIRECTIONS, (_basic_autocorrelations(_LAGS) * importance).T)
    weights = [optimize.nnls(basis, (own * importance).ravel())[0] for own in observed]
    return _DIRECTIONS @ np.reshape(weights, (len(scores), _ANGLES.size, -1))


def autocorrelations(weights: Floats, lags: int) -> Floats:
    """On (station, lag from zero), from one variable's weights on (station, kind)."""
    return weights @ _basic_autocorrelations(np.arange(lags)) / weights.sum(axis=1, keepdims=True)


def make_filters(spectra: Floats) -> NDArray[np.float32]:
    """On (station, score, noise, lag). They turn two white noises into scores of unit variance."""
    first, second, mixed = (spectra @ _BASIC_SPECTRA).transpose(1, 0, 2)
    # The square root of a symmetric 2 × 2 matrix, at each frequency.
    shift = np.sqrt(np.maximum(first * second - mixed**2, 0))
    roots = np.array([[first + shift, mixed], [mixed, second + shift]])
    roots /= np.sqrt(first + second + 2 * shift)
    filters = fft.fftshift(fft.irfft(roots, _LAGS_AROUND.size), axes=-1).transpose(2, 0, 1, 3)
    return (filters / np.sqrt((filters**2).sum(axis=(2, 3), keepdims=True))).astype(np.float32)


def apply_filters(filters: NDArray[np.float32], noise: Scores) -> Scores:
    """Smooth noise on (station, 2, day). The result lacks `REACH` days at each end."""
    size = fft.next_fast_len(noise.shape[-1], real=True)
    products = fft.rfft(filters, size) * fft.rfft(noise, size)[:, None]
    return fft.irfft(products.sum(axis=2), size)[..., 2 * REACH : noise.shape[-1]]


def _sum_lagged_entries(scores: Scores, days: Days) -> Floats:
    """On (station, 4, lag): the sums of lagged products for each entry, and their number."""
    present = np.isfinite(scores[:, RANGE])
    values = np.nan_to_num(scores)
    variances = (values**2).sum(axis=-1) / np.maximum(present.sum(axis=-1, keepdims=True), 1)
    values /= np.sqrt(np.maximum(variances, 1e-3))[..., None]
    # Closing up the long breaks between years changes none of the sums.
    steps = np.minimum(np.diff(days.numbers, prepend=days.numbers[:1]), _LAGS.size)
    size = fft.next_fast_len(int(steps.sum()) + 2 * _LAGS.size, real=True)
    spaced = np.zeros((3, len(scores), size))
    spaced[..., np.cumsum(steps)] = values[:, MIDPOINT], values[:, RANGE], present
    midpoint, span, count = fft.rfft(spaced)
    pairs = (midpoint, midpoint), (span, span), (midpoint, span), (count, count)
    spectra = np.stack([(one * other.conj()).real for one, other in pairs], axis=1)
    return fft.irfft(spectra, size)[..., : _LAGS.size]


def fit_strength(scores: Scores, days: Days, spectra: Floats) -> float:
    """From some stations' observed scores, and their spectra on (quarter, station, ...)."""
    breaks = np.flatnonzero(np.diff(days.numbers) > 1) + 1
    ranges = np.insert(scores[:, RANGE], breaks, np.nan, axis=1)
    has_days = np.isfinite(ranges).any(axis=1)
    ranges, spectra = ranges[has_days], spectra[:, has_days]
    shape = len(ranges), 2, _TRIAL_DAYS + 2 * REACH
    generator = np.random.default_rng(0)
    noises = generator.standard_normal((len(spectra), *shape)).astype(np.float32)
    runs = list(map(apply_filters, map(make_filters, spectra), noises))
    trial, (observed, chances) = np.concatenate(runs, axis=-1)[:, RANGE], _count_spells(ranges)
    rates = [np.divide(*_count_spells(lengthen(trial, spectra, s))) for s in _STRENGTHS]
    counts = np.array(rates) @ chances + 1
    # Stations share their spells, so more of them add little evidence.
    evidence = counts[0] / np.sqrt(len(ranges))
    excess = np.log((observed.sum() + 1) / counts[0])
    gains = np.maximum.accumulate(np.log(counts / counts[0]))
    return float(np.interp(excess * evidence / (evidence + _PRIOR_SPELLS), gains, _STRENGTHS))


def lengthen(ranges: Scores, spectra: Floats, strength: float) -> Scores:
    """Transform the range's scores, which are on (station, consecutive day)."""
    if strength <= 0:
        return ranges
    offsets = np.arange(SPELL_DAYS) - SPELL_DAYS // 2
    by_lag = autocorrelations(spectra.mean(axis=0)[:, RANGE], SPELL_DAYS)
    spreads = np.sqrt(by_lag[:, abs(offsets[:, None] - offsets)].mean(axis=(1, 2)))
    correlations = np.minimum(by_lag[:, abs(offsets)].mean(axis=1) / spreads, 0.98)
    means = ndimage.uniform_filter1d(ranges, SPELL_DAYS, axis=1) / spreads[:, None]
    weights = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
    result = np.empty_like(ranges)
    for row, own, mean, c in zip(result, ranges, means, correlations, strict=True):
        drawn = c * mean + (own - c * mean) * np.exp(-strength * np.maximum(mean, 0))
        widths = np.sqrt(1 - c**2) * np.exp(-strength * np.maximum(_GRID, 0))
        levels = special.ndtr((_GRID[:, None] - c * _GRID) / widths) @ weights
        row[:] = np.interp(drawn, _GRID, special.ndtri(levels.clip(1e-9, 1 - 1e-9)))
    return result


def _count_spells(ranges: NDArray[np.floating]) -> tuple[Integers, Integers]:
    """For each station: the spells that begin, and the days on which no gap would hide that."""
    is_wide = ranges > np.nanquantile(ranges, _WIDE, axis=1, keepdims=True)
    in_spell, is_whole = (
        ndimage.minimum_filter1d(mask, SPELL_DAYS, axis=1, mode="constant")
        for mask in (is_wide, np.isfinite(ranges))
    )
    is_seen = is_whole[:, 1:] & is_whole[:, :-1]
    return (is_seen & in_spell[:, 1:] & ~in_spell[:, :-1]).sum(axis=1), is_seen.sum(axis=1)


class QuarterGenerator(NamedTuple):
    """The generator for one quarter of the year. Each station has two *rows* of noise."""

    spectra: Floats  # as from `fit_spectra`
    parents: Integers  # on (row, rank), padded with −1
    weights: NDArray[np.float32]  # on (row, rank + 1): of the parents, then of the row's own noise

    @classmethod
    def fit(cls, scores: Scores, days: Days, correlations: Scores, order: Integers) -> Self:
        """From one quarter's scores, their correlations, and the order of the stations."""
        spectra = fit_spectra(scores, days)
        return cls(spectra, *_fit_regressions(correlations, make_filters(spectra), order))


class Generator(NamedTuple):
    """The generator for the whole year."""

    order: Integers  # of the stations
    quarters: Sequence[QuarterGenerator]
    spell_strength: float

    def simulate(self, days: Days, key: int, member: int) -> Scores:
        """As `draw`, with the observed spells of wide ranges, and so no longer jointly normal."""
        if self.spell_strength <= 0:
            return self.draw(days, key, member)
        whole = days.with_all_between(margin=SPELL_DAYS // 2)
        scores = self.draw(whole, key, member)
        spectra = np.array([quarter.spectra for quarter in self.quarters])
        scores[:, RANGE] = lengthen(scores[:, RANGE], spectra, self.spell_strength)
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
            filters = make_filters(spectra)
            smoothed = apply_filters(filters, mixed.reshape(size, 2, -1))
            scores[..., positions] = smoothed[..., days.numbers[positions] - first]
        return scores


def normal_noise(rows: Integers, dates: Integers, key: int, member: int) -> Scores:
    """Independent standard normals on (row, date), which depend on nothing but the arguments."""
    offsets = member * _PER_MEMBER + dates * _PER_DAY
    return special.ndtri(chunks.uniform_at(rows[:, None], offsets, key=key)).astype(np.float32)


def order_stations(scores: Scores) -> Integers:
    """Long records first, as they say most. Equals are shuffled, which spreads them in space."""
    years = np.isfinite(scores[:, 0]).sum(axis=1) // 365
    return np.lexsort((chunks.uniform_at(np.arange(len(scores)), key=0), -years))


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
    rows = [_before_filtering(correlations, filters, int(s), everyone) for s in everyone]
    matrix = np.vstack(rows)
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
