"""Random numbers that depend only on a seed and a position, and so not on chunking."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.types import Floats

# The constants of the SplitMix64 generator.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def uniform(*offsets: NDArray[Any], key: int) -> Floats:
    """A number strictly between 0 and 1 for each position, which is the sum of `offsets`."""
    with np.errstate(over="ignore"):
        position = np.asarray(sum(offsets)).astype(np.uint64)
        state = np.uint64(key) + position * _INCREMENT
        for shift, multiplier in zip((30, 27), _MULTIPLIERS, strict=True):
            state = (state ^ (state >> np.uint64(shift))) * multiplier
    state = state ^ (state >> np.uint64(31))
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52
