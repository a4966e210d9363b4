"""The exception tree and the warning, shared by all layers."""

import importlib
import math
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parents[1])


class XfplError(Exception):
    """Base of every error that xfpl raises on purpose."""


class InputError(XfplError, ValueError):
    """Data or an argument that xfpl cannot use. The message names the cause and the remedy."""


class MissingDependencyError(XfplError, ImportError):
    """An optional library is absent. The message gives the install command."""


class XfplWarning(UserWarning):
    """Something was left out, or looks wrong, and the work went on."""


def warn(message: str) -> None:
    """Warn, pointing at the user's line rather than ours."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XfplWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items, so that a message stays one line."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = tuple(choices)
    if value not in choices:
        raise InputError(f"{name} is {value!r}; use one of {listing(map(repr, choices))}")


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}; use a whole number {span}")


def check_positive(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}; use a number above zero")


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional library."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{purpose} needs {module}; install it with: pip install {module}"
        ) from error
