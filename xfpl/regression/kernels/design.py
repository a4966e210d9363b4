"""The terms of a regression: standardising them, and finding those that add nothing."""

import numpy as np
from numpy.typing import NDArray

from xfpl.core.kernels.jit import kernel
from xfpl.core.types import Floats

# Covariates are often float32, so variation below this share of their size is rounding.
_ROUNDING = 1e-6
# A standardised column this close to a combination of others is collinear with them.
_COLLINEAR = 1e-5


def centre_and_spread(values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Of each column, whose rounding is relative to `sizes`. A constant has an infinite spread."""
    spread = values.std(axis=0, ddof=1) if len(values) > 1 else np.zeros(values.shape[1])
    return values.mean(axis=0), np.where(spread > _ROUNDING * sizes, spread, np.inf)


def independent(terms: Floats) -> NDArray[np.bool_]:
    """Which centred columns are no combination of those before them."""
    kept = np.zeros(terms.shape[1], dtype=bool)
    basis = np.empty((len(terms), 0))
    for position, column in enumerate(terms.T):
        rest = column - basis @ (basis.T @ column)
        length = np.linalg.norm(rest)
        if length > _COLLINEAR * np.sqrt(len(terms)):
            kept[position], basis = True, np.column_stack([basis, rest / length])
    return kept


def partners(terms: Floats, position: int) -> NDArray[np.intp]:
    """The earlier columns of which a collinear one is a combination."""
    others = np.flatnonzero(independent(terms[:, :position]))
    weights = np.linalg.lstsq(terms[:, others], terms[:, position])[0]
    return others[abs(weights) > np.sqrt(_COLLINEAR)]


@kernel
def add_product(left: Floats, right: Floats, out: Floats) -> None:
    """``out += left @ right``. Unlike BLAS, it rounds a row alike in a block of any size."""
    for row in range(len(left)):
        for inner in range(len(right)):
            factor = left[row, inner]
            for column in range(right.shape[1]):
                out[row, column] += factor * right[inner, column]
