"""Where a command computes, and how it stops."""

import gc
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NoReturn

import dask
import dask.threaded

from xfpl.cli.console import complain
from xfpl.core.errors import InputError, require
from xfpl.writers import atomic

# Seconds to wait for a scheduler, and for an interrupted run to unwind.
_CONNECTING, _UNWINDING = 10, 2
_OBJECTS_PER_COLLECTION = 50_000


@contextmanager
def scheduler(address: str | None, workers: int | None) -> Iterator[None]:
    """Compute on the cluster at `address`, or else with so many threads on this machine."""
    if address is None:
        with dask.config.set({} if workers is None else {"num_workers": workers}):
            yield
        return
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECTING)
    except (OSError, ValueError) as error:
        raise InputError(
            f"found no dask scheduler at {address}; check the address, as in tcp://HOST:8786"
        ) from error
    with client:
        yield


@contextmanager
def small_file_caches() -> Iterator[None]:
    """netCDF keeps up to 64 MB of each open file, though a command reads each chunk once."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(size=2**20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """Importing and compiling make millions of objects that stay, so collecting often is wasted."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def on_this_machine() -> Any:
    """For work on scratch files, which a cluster's workers may not see."""
    return dask.config.set(scheduler=dask.threaded.get)


@contextmanager
def interruptible() -> Iterator[None]:
    """On a signal, remove what is unfinished and end without waiting for the threads."""
    received: list[int] = []

    def interrupt(number: Any, frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # A second one must not stop earlier files from being put back.
            # Unwinding can wait on a lock that the interruption left held.
            threading.Timer(_UNWINDING, partial(_end, number)).start()
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, interrupt) for number in _signals() if is_main}
    try:
        yield
    finally:
        if received:
            _end(received[-1])
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _signals() -> list[signal.Signals]:
    """Ctrl-C, a request to end, and a closed terminal unless nohup says to outlive that."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if os.name == "posix" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    return signals


def _end(number: int) -> NoReturn:
    atomic.discard_unfinished()
    with suppress(OSError):  # the terminal may be gone
        complain("interrupted; nothing unfinished was kept")
    os._exit(128 + number)
