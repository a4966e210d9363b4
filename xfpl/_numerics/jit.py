"""The three ways in which xfpl compiles a function.

All are serial and release the GIL, since dask supplies the parallelism. None of the fast-math
flags in use assumes that NaN or infinity is absent.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder: compile in every process instead
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile with the arithmetic in the order written."""
    return _compile(function, fastmath={"contract"})


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that the caller's loop can vectorise."""
    return _compile(function, fastmath={"contract"}, forceinline=True)


def reduction(function: _Function) -> _Function:
    """Compile with freedom to reorder sums, without which they do not vectorise."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})
