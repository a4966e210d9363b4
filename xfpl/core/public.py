"""Mark the names that users import from `xfpl` itself."""

from typing import TypeVar

_Named = TypeVar("_Named")


def public(named: _Named) -> _Named:
    """Show a class or function as ``xfpl.Name`` in reprs, tracebacks and pickles.

    Its module may then move in a later release without breaking a user's pickles.
    """
    named.__module__ = "xfpl"
    return named
