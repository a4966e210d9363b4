"""The entry point: where a command computes, how it stops, and what went wrong in one line."""

import logging
import os
import pkgutil
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NoReturn

import dask

from xfpl.cli import arguments
from xfpl.cli.console import Console, complain
from xfpl.core.errors import InputError, XfplError, require
from xfpl.core.kernels import compiling
from xfpl.writers import atomic

# Seconds to wait for a scheduler, and for an interrupted run to unwind.
_CONNECTING, _UNWINDING = 10, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return the exit status."""
    argv = list(sys.argv[1:] if argv is None else argv)
    options = arguments.parser().parse_args(argv)
    options.command_line = shlex.join(["xfpl", *argv])
    console = Console(options.quiet)
    try:
        with (
            interruptible(),
            compiling.rare_garbage_collection(),
            console.noting_warnings(),
            _logging(options.quiet),
        ):
            run = pkgutil.resolve_name(options.run)
            with _scheduler(options.scheduler, options.workers), _small_file_caches():
                run(options, console)
    except XfplError as error:
        return complain(str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return complain(f"{where}{error.strerror or error}")
    except MemoryError:
        return complain("out of memory; use fewer --workers, or a smaller region")
    return 0


@contextmanager
def _scheduler(address: str | None, workers: int | None) -> Iterator[None]:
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
def _small_file_caches() -> Iterator[None]:
    """netCDF keeps up to 64 MB of each open file, though a command reads each chunk once."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(size=2**20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


@contextmanager
def _logging(quiet: bool) -> Iterator[None]:
    usual = compiling.LOG.level
    compiling.LOG.setLevel(logging.ERROR if quiet else usual)
    try:
        yield
    finally:
        compiling.LOG.setLevel(usual)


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
