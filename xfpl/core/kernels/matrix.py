"""A matrix product that, unlike BLAS, rounds each element alike in a block of any size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel, multiply_add
from xfpl.core.types import Floats


def product(left: NDArray[Any], right: NDArray[Any]) -> Floats:
    """``left @ right``."""
    out = np.zeros((len(left), right.shape[1]))
    _add_product(np.require(left, float, ["C", "W"]), np.require(right, float, ["C", "W"]), out)
    return out


@kernel
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    """``out += left @ right``, four terms at a time so that `out` is stored less often."""
    in_fours = len(right) // 4 * 4
    for row in range(len(left)):
        for i in range(0, in_fours, 4):
            a, b, c, d = left[row, i], left[row, i + 1], left[row, i + 2], left[row, i + 3]
            for column in range(right.shape[1]):
                total = multiply_add(a, right[i, column], out[row, column])
                total = multiply_add(b, right[i + 1, column], total)
                total = multiply_add(c, right[i + 2, column], total)
                out[row, column] = multiply_add(d, right[i + 3, column], total)
        for i in range(in_fours, len(right)):
            a = left[row, i]
            for column in range(right.shape[1]):
                out[row, column] = multiply_add(a, right[i, column], out[row, column])
