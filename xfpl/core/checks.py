"""Checks of arguments, whose errors name the argument and what it may be."""

import math
from collections.abc import Iterable
from numbers import Integral, Real

from xfpl.core.errors import InputError, listing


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
