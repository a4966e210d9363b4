"""The exception tree and the warning, shared by all layers."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType

from xfpl.core.public import public

_PACKAGE = str(Path(__file__).parents[1])


@public
class XfplError(Exception):
    """Base of every error that xfpl raises on purpose."""


@public
class InputError(XfplError, ValueError):
    """Data or an argument that xfpl cannot use. The message names the cause and the remedy."""


class NoTemperatures(InputError):
    """Data without daily temperatures. Among the sheets of a workbook, such a one is skipped."""


@public
class MissingDependencyError(XfplError, ImportError):
    """An optional library is absent. The message gives the install command."""


@public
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


def require(module: str, purpose: str) -> ModuleType:
    """Import an optional library."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{purpose} needs {module}; install it with: pip install {module}"
        ) from error
