"""How a station's two normal scores persist in time, as a filter that smooths white noise.

The autocorrelations of the midpoint and of the range, and the lagged correlation between the two,
are fitted together, out to nearly a whole quarter. That gives monthly and seasonal means their
variance, for the minimum and the maximum too. The fit is a sum of basic autocorrelations, each
along one direction in the plane of the two scores. No weight is negative, so the sum is always a
valid model. The filter is the square root of its spectrum.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from xfpl.climate.joint import MEAN_HARMONICS
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence.days import MIDPOINT, QUARTERS, RANGE, Days, Scores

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
