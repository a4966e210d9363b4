"""The block bootstrap, whose blocks are whole season-years."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels import random
from xfpl.core.types import Floats, Integers


def count_copies(years: NDArray[Any], replicates: int, key: int) -> tuple[Integers, Integers]:
    """How often each replicate draws each distinct year, and which of those each day lies in.

    Of n years, n − 1 are drawn, which makes the variance among replicates unbiased. Series with
    the same years draw the same ones, so replicates keep the dependence between places.
    """
    distinct, year_of_day = np.unique(years, return_inverse=True)
    n, replicate = distinct.size, np.arange(replicates)[:, None]
    drawn = (n * random.uniform(replicate << 32, np.arange(n - 1), key=key)).astype(np.int64)
    times_drawn = np.bincount((replicate * n + drawn).ravel(), minlength=replicates * n)
    return times_drawn.reshape(replicates, n), year_of_day


def resample_years(
    values: NDArray[Any], years: NDArray[Any], replicates: int, key: int
) -> tuple[Floats, Integers]:
    """Sorted replicates, padded with infinities, and their lengths."""
    order = np.argsort(values, kind="stable")
    times_drawn, year_of_value = count_copies(years[order], replicates, key)
    copies = times_drawn[:, year_of_value]
    counts = copies.sum(axis=1)
    ordered = np.full((replicates, counts.max()), np.inf)
    filled = np.arange(ordered.shape[1]) < counts[:, None]
    ordered[filled] = np.repeat(np.tile(values[order], replicates), copies.ravel())
    return ordered, counts
