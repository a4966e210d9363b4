"""Widen predicted quantiles by their own error."""

import numpy as np
from scipy.special import ndtri

from xfpl.core.types import Floats


def error_ratios(weights: Floats, levels: Floats) -> Floats:
    """The error at each level over that of the median, on (step, level).

    The weights of a Gaussian process, on (station, step, level), are in proportion to the stations'
    leave-one-out errors.
    """
    sizes = np.sqrt((weights**2).mean(axis=0))
    of_median = _at_median(sizes, levels)
    return np.divide(sizes, of_median, out=np.ones_like(sizes), where=of_median > 0)


def widen(quantiles: Floats, errors: Floats, levels: Floats) -> Floats:
    """Quantiles along the last axis, given the standard error of each."""
    median, scores = _at_median(quantiles, levels), ndtri(levels)
    distances = quantiles - median
    return quantiles + np.sign(scores) * (np.hypot(distances, scores * errors) - abs(distances))


def _at_median(values: Floats, levels: Floats) -> Floats:
    position = float(np.interp(0.5, levels, np.arange(levels.size)))
    below, share = int(position), position % 1
    return (1 - share) * values[..., [below]] + share * values[..., [below + (share > 0)]]
