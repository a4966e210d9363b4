"""Checks of arguments, whose errors name the argument and what it may be."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.errors import InputError, listing
from xfpl.core.types import Floats


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of the choices."""
    choices = tuple(choices)
    if value not in choices:
        raise InputError(f"{name} is {value!r}; use one of {listing(map(repr, choices))}")


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Refuse an argument that is not a whole number from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}; use a whole number {span}")


def check_positive(name: str, value: object) -> None:
    """Refuse an argument that is not a finite number above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}; use a number above zero")


def check_confidence(name: str, value: object) -> None:
    """Refuse a confidence level that is not a probability."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}; use a number above 0 and below 1, such as 0.9")


def validate_levels(levels: ArrayLike, name: str = "levels") -> Floats:
    """Check probability levels, and return them in increasing order."""
    given = np.asarray(levels)
    numeric = given.ndim == 1 and given.size and given.dtype.kind in "fiu"
    if not numeric or not ((given > 0) & (given < 1)).all() or np.unique(given).size < given.size:
        raise InputError(
            f"the {name} are {listing(given.ravel())}; use distinct numbers above 0 and below 1"
        )
    return np.sort(given).astype(float)
