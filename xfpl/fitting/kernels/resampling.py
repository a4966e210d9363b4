"""The block bootstrap, whose blocks are whole season-years."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels import random
from xfpl.core.types import Floats, Integers

# A year is drawn more often than this once in a hundred million times.
_MOST_COPIES = 10


def count_copies(years: NDArray[Any], replicates: int, key: int) -> tuple[Integers, Integers]:
    """How often each replicate draws each distinct year, and which of those each day lies in.

    Of n years, n − 3 are drawn, which gives the replicates the variance of Student's t. Each year
    has its own random arrivals, and the first of all arrivals are drawn. So series draw the years
    that they share alike, which keeps the dependence between places, and other years independently.
    """
    distinct, year_of_day = np.unique(years, return_inverse=True)
    positions = np.arange(replicates)[:, None, None] << 32, _MOST_COPIES * distinct[:, None]
    arrivals = -np.log(random.uniform(*positions, np.arange(_MOST_COPIES), key=key)).cumsum(axis=-1)
    count = max(distinct.size - 3, 1) if distinct.size > 1 else 0
    too_late = np.sort(arrivals.reshape(replicates, -1))[:, count, None, None]
    return (arrivals < too_late).sum(axis=-1), year_of_day


def repeat_sorted(
    values: NDArray[Any], times_drawn: Integers, year_of_day: Integers
) -> tuple[Floats, Integers]:
    """Sorted replicates, padded with infinities, and their lengths."""
    order, replicates = np.argsort(values, kind="stable"), len(times_drawn)
    copies = times_drawn[:, year_of_day[order]]
    counts = copies.sum(axis=1)
    ordered = np.full((replicates, counts.max()), np.inf)
    filled = np.arange(ordered.shape[1]) < counts[:, None]
    ordered[filled] = np.repeat(np.tile(values[order], replicates), copies.ravel())
    return ordered, counts
