"""Widen predicted quantiles by the error of the prediction.

Near the normal score z, the quantile rises by some slope for each unit of z, as that of a normal
distribution with this standard deviation would. The prediction's error is independent of the day,
so the two add in squares, and the quantile moves out by z · (√(slope² + variance) − slope). That is
exact for a normal distribution. Quantiles are on (place, step, level).
"""

import math

import numpy as np
from scipy.special import ndtri

from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats, Integers

# A slope is measured inwards to this share of z. The median's would not suit a short left tail.
_INNER_SHARE = 2 / 3


def widen_each_level(
    quantiles: Floats, by_place: Floats, by_level: Floats, levels: Floats, positive: bool
) -> Floats:
    """The variance is that of the place times that of the (step, level). The result is in order."""
    scores = ndtri(levels)
    misses = abs(scores - _INNER_SHARE * scores[:, None]) + np.diag(np.full(levels.size, np.inf))
    arrays = (np.require(x, float, ["C", "W"]) for x in (quantiles, by_place, by_level, scores))
    widened = _widen(misses.argmin(axis=1), 0.0 if positive else -np.inf, *arrays)
    widened.sort()
    return widened


def widen_in_proportion(quantiles: Floats, variances: Floats, levels: Floats) -> Floats:
    """For the models of xfpl 1.0 and 1.1, which know only the variance of the median.

    The variance is taken to be in proportion to the range, so it vanishes at a range of zero.
    """
    position, scores = float(np.interp(0.5, levels, np.arange(levels.size))), ndtri(levels)
    below, share = int(position), position % 1
    medians = (1 - share) * quantiles[..., [below]] + share * quantiles[..., [below + (share > 0)]]
    # A row whose median is not above zero is no distribution, and stays as it is.
    variances = variances * quantiles.clip(0) / np.where(medians > 0, medians, np.inf)
    distances = abs(quantiles - medians)
    return quantiles + np.sign(scores) * (np.sqrt(distances**2 + variances * scores**2) - distances)


@kernel
def _widen(
    inner: Integers, lowest: float, quantiles: Floats, by_place: Floats, by_level: Floats, z: Floats
) -> Floats:
    out, per_score = np.empty(quantiles.shape), 1 / (z - z[inner])
    for place in range(quantiles.shape[0]):
        for step in range(quantiles.shape[1]):
            row, slopes = quantiles[place, step], out[place, step]
            for level in range(row.size):
                slopes[level] = abs((row[level] - row[inner[level]]) * per_score[level])
            for level in range(row.size):
                wider = math.sqrt(slopes[level] ** 2 + by_place[place] * by_level[step, level])
                moved = row[level] + z[level] * (wider - slopes[level])
                out[place, step, level] = max(moved, lowest)
    return out
