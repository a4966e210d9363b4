"""The terms of a regression: standardising them, and finding those that add nothing."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.linalg  # noqa: F401 (loads the BLAS that `one_blas_thread` must find)
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from xfpl.core.kernels.matrix import product
from xfpl.core.types import Floats

# Covariates are often float32, so variation below this share of their size is rounding.
_ROUNDING = 1e-6
# A standardised column this close to a combination of others is collinear with them.
_COLLINEAR = 1e-5


class Scaling(NamedTuple):
    """The mean and standard deviation of each term over the stations."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, terms: Floats, sizes: Floats) -> Self:
        """From terms on (station, term).

        A term that varies only by the rounding of numbers as large as `sizes` is constant. It gets
        an infinite spread, which makes it zero once it is standardised.
        """
        spread = terms.std(axis=0, ddof=1) if len(terms) > 1 else np.zeros(terms.shape[1])
        return cls(terms.mean(axis=0), np.where(spread > _ROUNDING * sizes, spread, np.inf))

    def standardise(self, terms: Floats) -> Floats:
        """Terms in standard deviations from the mean."""
        return (terms - self.centre) / self.spread


def independent(terms: Floats) -> NDArray[np.bool_]:
    """Which centred columns are not a combination of those before them."""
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


def one_blas_thread() -> AbstractContextManager[Any]:
    """A context in which BLAS starts no threads."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # it searches all loaded libraries, which is slow


def combine(factors: Floats, *tables: Floats) -> Floats:
    """The first row of `factors`, plus the columns of all tables times the other rows."""
    return product(np.column_stack([np.ones(len(tables[0])), *tables]), factors)
