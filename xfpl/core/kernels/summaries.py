"""Summaries of each row, which ignore NaN without a warning."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import Floats


@np.errstate(invalid="ignore", divide="ignore")
def mean_sd_count(rows: NDArray[Any]) -> Floats:
    """Columns of the mean, the sample standard deviation and the number of values."""
    missing = np.isnan(rows)
    count = rows.shape[1] - np.count_nonzero(missing, axis=1)
    # In C order each row is summed alike, however many rows there are.
    work = np.array(rows, dtype=float, order="C")
    np.copyto(work, 0, where=missing)
    mean = work.sum(axis=1) / count
    work -= mean[:, None]
    np.copyto(work, 0, where=missing)
    variance = np.square(work, out=work).sum(axis=1) / np.maximum(count - 1, 0)
    return np.column_stack([mean, np.sqrt(variance), count])
