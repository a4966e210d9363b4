"""Give simulated ranges as many spells of wide days as the observations have.

In a Gaussian copula, extreme days cluster less than they do in some climates, where clear weather
lasts. Take the mean u of the normal scores z over five days. Where u is high, each z is moved
toward it, so that a wide day more often has wide days beside it:

    z′ = c·u + (z − c·u) · exp(−strength · max(u, 0)),    with c the correlation of z and u.

z′ is then mapped back to a standard normal, so the FPL margins still hold. Narrow days do not
change. One strength serves the whole network; at zero, nothing is done.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from xfpl.core.types import Floats, Integers
from xfpl.weather.dependence import persistence
from xfpl.weather.dependence.days import RANGE, Days, Scores

SPELL_DAYS = 5
_WIDE = 0.9  # the level above which a day belongs to a spell
# The greatest strength raises the correlation of consecutive days by about 0.07.
_STRENGTHS = np.array([0, 0.1, 0.2, 0.3, 0.45])
# The strength is fitted on so many stations, each simulated for so many days of every quarter.
MOST_STATIONS, _TRIAL_DAYS = 64, 4096
# So many independent spells are needed before half of an observed excess is believed.
_PRIOR_SPELLS = 10
_GRID = np.linspace(-5, 5, 81)


def fit_strength(scores: Scores, days: Days, spectra: Floats) -> float:
    """From some stations' observed scores, and their spectra on (quarter, station, ...)."""
    breaks = np.flatnonzero(np.diff(days.numbers) > 1) + 1
    ranges = np.insert(scores[:, RANGE], breaks, np.nan, axis=1)
    has_days = np.isfinite(ranges).any(axis=1)
    ranges, spectra = ranges[has_days], spectra[:, has_days]
    shape = len(ranges), 2, _TRIAL_DAYS + 2 * persistence.REACH
    generator = np.random.default_rng(0)
    noises = generator.standard_normal((len(spectra), *shape)).astype(np.float32)
    runs = [
        persistence.apply_filters(persistence.make_filters(own), noise)
        for own, noise in zip(spectra, noises, strict=True)
    ]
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
    by_lag = persistence.autocorrelations(spectra.mean(axis=0)[:, RANGE], SPELL_DAYS)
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
