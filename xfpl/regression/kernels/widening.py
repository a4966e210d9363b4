"""Widen predicted quantiles by the error of the predicted median.

A day lies at a distance from the median, and the median itself has an error. The two are
independent, so at the normal score z they add in squares: √(distance² + (z · error)²). That is
exact for a normal distribution. The error's variance is taken to be in proportion to the range, so
it vanishes at a range of zero and is largest on wide days.
"""

import numpy as np
from scipy.special import ndtri

from xfpl.core.types import Floats


def widen(quantiles: Floats, errors: Floats, levels: Floats) -> Floats:
    """Quantiles on (row, level), given the standard error of each row's median."""
    medians, scores = _interpolate_median(quantiles, levels), ndtri(levels)
    # A row whose median is not above zero is no distribution, and stays as it is.
    shares = quantiles.clip(0) / np.where(medians > 0, medians, np.inf)
    distances = abs(quantiles - medians)
    wider = np.sqrt(distances**2 + shares * (errors[:, None] * scores) ** 2)
    return quantiles + np.sign(scores) * (wider - distances)


def _interpolate_median(quantiles: Floats, levels: Floats) -> Floats:
    position = float(np.interp(0.5, levels, np.arange(levels.size)))
    below, share = int(position), position % 1
    return (1 - share) * quantiles[:, [below]] + share * quantiles[:, [below + (share > 0)]]
