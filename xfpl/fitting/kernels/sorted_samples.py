"""What values in increasing order tell at little cost: their quantiles, and their rounding."""

import numpy as np

from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats

# Values closer than this share of their spread differ by floating-point error only.
_SAME_VALUE = 1e-4
# Two normal values that are rounded to a step are equal with about this chance, times that step,
# over the distance from the 5% to the 95% quantile.
_CHANCE_OF_A_TIE = 0.93


@kernel
def quantiles_of_sorted(ordered: Floats, levels: Floats) -> Floats:
    """The quantiles of values in increasing order, interpolated linearly."""
    quantiles, last = np.empty(levels.size), ordered.size - 1
    for index in range(levels.size):
        position = min(max(levels[index] * ordered.size - 0.5, 0.0), float(last))
        lower = int(position)
        rise = ordered[min(lower + 1, last)] - ordered[lower]
        quantiles[index] = ordered[lower] + (position - lower) * rise
    return quantiles


def find_rounding_step(ordered: Floats) -> float:
    """The step to which values in increasing order were rounded, or a tiny one if they were not.

    That is the usual gap between distinct values. A record of whole degrees with some tenths, or of
    °F given in tenths of °C, has small gaps and yet many ties. It gets the step that ties as often.
    """
    middle = ordered[ordered.size // 20 : ordered.size - ordered.size // 20]
    gaps, spread = middle[1:] - middle[:-1], middle[-1] - middle[0]
    ends = np.flatnonzero(gaps > _SAME_VALUE * spread)
    if not ends.size:
        return 0.0
    usual_gap = np.sort(gaps[ends])[ends.size // 2]
    # The most common value is left out, since it may be a true point mass such as a dry day.
    repeats = np.diff(ends, prepend=-1, append=gaps.size)
    ties = (np.sum(repeats**2) - repeats.max() ** 2) / ordered.size**2
    return float(max(usual_gap, ties * spread / _CHANCE_OF_A_TIE))
