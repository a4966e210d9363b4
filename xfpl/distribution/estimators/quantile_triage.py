"""Sort out the rows of quantiles that no distribution can follow, in one pass over them."""

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import reduction
from xfpl.core.status import Status
from xfpl.core.types import Floats


def triage_quantiles(values: Floats, positive: bool) -> tuple[NDArray[np.int8], Floats]:
    """The status of each contiguous row, and how far its upper half lies above its lower half."""
    half = values.shape[1] // 2
    rise, variation, at_most_zero = summaries = np.empty((3, len(values)))
    _summarise(values, summaries)
    status = np.full(len(values), Status.GOOD, dtype=np.int8)
    # Quantiles may cross, but must rise on the whole, and most must be possible values.
    status[~(rise > 0) | (positive & (at_most_zero > half))] = Status.NO_VALID_DISTRIBUTION
    status[variation == 0] = Status.CONSTANT
    status[~np.isfinite(variation)] = Status.NO_DATA
    return status, rise / half


@reduction
def _summarise(values: Floats, out: Floats) -> None:
    count = values.shape[1]
    half = count // 2
    for row in range(len(values)):
        first = values[row, 0]
        rise = variation = at_most_zero = 0.0
        for i in range(half):
            rise += values[row, np.uint64(count - half + i)] - values[row, i]
        for i in range(count):
            variation += abs(values[row, i] - first)
            at_most_zero += 1.0 if values[row, i] <= 0 else 0.0
        out[0, row], out[1, row], out[2, row] = rise, variation, at_most_zero
