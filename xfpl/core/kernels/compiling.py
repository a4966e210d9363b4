"""What the kernels and the commands both know about compiling. Importing it loads no compiler."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

COMPILING = (
    "xfpl is compiling its solvers, which takes some seconds for each new kind of work. "
    "`xfpl compile` prepares them all beforehand."
)
NOT_KEPT = (
    "xfpl cannot keep its compiled solvers, so each process compiles them again; "
    "set NUMBA_CACHE_DIR to a writable folder with free space"
)
# Python prints its messages to stderr, unless the program has set up logging in another way.
LOG = logging.getLogger("xfpl")
_OBJECTS_PER_COLLECTION = 50_000


@cache
def say_once(message: str) -> None:
    """Not a warning, since nothing is wrong with the data or the result."""
    LOG.warning(message)


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Importing and compiling make millions of objects that stay, so collecting often is wasted."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
