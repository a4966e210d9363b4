"""What values in increasing order tell at little cost: their quantiles, and their rounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats

# Values closer than this share of their spread differ by floating-point error only.
_SAME_VALUE = 1e-4
# Two normal values that are rounded to a step are equal with about this chance, times that step,
# over the distance from the 5% to the 95% quantile.
_CHANCE_OF_A_TIE = 0.93


@kernel
def quantiles_of_sorted(ordered: NDArray[Any], levels: Floats) -> Floats:
    """The quantiles of values in increasing order, interpolated linearly."""
    quantiles, last = np.empty(levels.size), ordered.size - 1
    for index in range(levels.size):
        position = min(max(levels[index] * ordered.size - 0.5, 0.0), float(last))
        lower = int(position)
        rise = ordered[min(lower + 1, last)] - ordered[lower]
        quantiles[index] = ordered[lower] + (position - lower) * rise
    return quantiles


@kernel
def find_rounding_step(ordered: Floats, generous: bool = True) -> float:
    """The step to which values in increasing order were rounded, or a tiny one if they were not.

    That is the least gap between distinct values. A record of whole degrees with some tenths, or of
    °F given in tenths of °C, has small gaps and yet many ties. It gets the step that ties as often.
    A `generous` step counts each value as tied with itself, so it is wider in a small sample.
    """
    middle = ordered[ordered.size // 20 : ordered.size - ordered.size // 20]
    least_gap = spread = middle[-1] - middle[0]
    pairs = repeats = most = 0
    for index in range(1, middle.size):
        gap = middle[index] - middle[index - 1]
        is_tie = gap <= _SAME_VALUE * spread
        least_gap = min(least_gap, spread if is_tie else gap)
        repeats = (repeats + 1) * is_tie
        pairs, most = pairs + repeats, max(most, repeats)
    # The most common value is left out, since it may be a true point mass such as a dry day.
    ties = 2 * pairs - most * (most + 1) + generous * (middle.size - most - 1)
    return max(least_gap, ties / ordered.size**2 * spread / _CHANCE_OF_A_TIE)
