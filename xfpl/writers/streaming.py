"""Write lazy data block by block from this process, wherever it is computed.

If workers wrote, they would need the same disk, and one that died could leave a lock held or a
chunk half written.
"""

import sys
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import dask
import dask.array as da
from dask.base import get_scheduler, named_schedulers
from dask.core import flatten
from dask.system import CPU_COUNT

# A result up to this size may wait on the cluster in full. A larger one is paced by the writing.
MOST_BYTES_WAITING = 128 * 2**20
# Pacing only saves memory, so a worker that hears nothing goes on after so many seconds.
_LONGEST_PAUSE = 10

# Where a block goes: something that takes ``target[slices] = block``, and the slices.
_Destination = tuple[Any, tuple[slice, ...]]


class BlockWriter:
    """Collects arrays and their targets, and then computes all the lazy ones in one pass.

    xarray's stores accept it as their `writer`. A target does its own locking.

    Use it in a ``with`` statement, at whose end no write is under way and none will start. dask
    does not wait for its threads after an error, and Zarr would make its removed folder again.
    """

    def __init__(self) -> None:
        self._scheduler = get_scheduler()
        self._sources: list[da.Array] = []
        self._targets: list[_Target] = []
        self._in_memory: list[tuple[Any, tuple[slice, ...], Any]] = []
        self._threads, self._changed = ThreadPoolExecutor(CPU_COUNT), threading.Condition()
        # The pool does not wait for a thread that was being started when Ctrl-C came.
        self._is_open, self._writes_under_way = True, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *details: object) -> None:
        try:
            if error_type is None:
                list(self._threads.map(lambda part: self._write(*part), self._in_memory))
                self._write_lazy_arrays()
        finally:
            with self._changed:
                self._is_open = False
                self._changed.wait_for(lambda: not self._writes_under_way)
            self._threads.shutdown()

    def add(self, source: Any, target: Any, region: None = None) -> None:
        """Keep an array for the end. xarray may now hold the lock that our threads would need."""
        if isinstance(source, da.Array):
            self._sources.append(source)
            self._targets.append(_Target(partial(self._write, target)))
            return
        # Given several chunks at once, Zarr goes on with the others after one has failed.
        sizes = da.core.normalize_chunks(getattr(target, "chunks", -1), source.shape)
        for where in da.core.slices_from_chunks(sizes):
            self._in_memory.append((target, where, source[*where, ...]))

    def _write(self, target: Any, where: tuple[slice, ...], block: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            # Ctrl-C would end the call here, but not the work in Zarr's own thread.
            self._threads.submit(self._write, target, where, block).result()
            return
        with self._changed:
            if not self._is_open:
                return
            self._writes_under_way += 1
        try:
            target[where] = block
        finally:
            with self._changed:
                self._writes_under_way -= 1
                self._changed.notify()

    def _write_lazy_arrays(self) -> None:
        """Compute them with the scheduler that was set at the start."""
        if not self._sources:
            return
        client = getattr(self._scheduler, "__self__", None)
        distributed = sys.modules.get("distributed")
        if distributed and isinstance(client, distributed.Client):
            with in_this_process():
                _write_from_cluster(self._sources, self._targets, client)
            return
        # An open file cannot be handed to other processes.
        is_processes = self._scheduler is named_schedulers.get("processes", ())
        scheduler = named_schedulers["threads"] if is_processes else self._scheduler
        da.store(self._sources, self._targets, lock=False, scheduler=scheduler)  # type: ignore[arg-type]


@contextmanager
def in_this_process() -> Iterator[None]:
    """Set a cluster aside, so that xarray's locks and dask's tasks stay in this process."""
    # Given by name, the scheduler would make dask warn that a client is active.
    with dask.config.set(scheduler=named_schedulers["synchronous"]):
        yield


def in_whole_blocks(array: da.Array, block: tuple[int, ...]) -> da.Array:
    """Rechunk to multiples of a file's blocks, so that each of those is compressed only once."""
    chunks = {
        axis: size * max(round(max(sizes) / size), 1)
        for axis, (sizes, size) in enumerate(zip(array.chunks, block, strict=True))
        if any(part % size for part in sizes[:-1])
    }
    return array.rechunk(chunks, method="tasks") if chunks else array


class _Target:
    """A target that dask tells from others without trying to pickle it."""

    def __init__(self, write: Callable[[tuple[slice, ...], Any], None]) -> None:
        self._write, self._token = write, uuid.uuid4().hex

    def __setitem__(self, where: tuple[slice, ...], block: Any) -> None:
        self._write(where, block)

    def __dask_tokenize__(self) -> str:
        return self._token


def _write_from_cluster(sources: list[da.Array], targets: list[Any], client: Any) -> None:
    """Write the blocks in the order in which the cluster finishes them."""
    from distributed import Event, as_completed

    futures, destinations = _start(sources, targets, client)
    events, pauses = {}, {}
    if sum(source.nbytes for source in sources) > MOST_BYTES_WAITING:
        events = {future.key: f"xfpl-{uuid.uuid4().hex}" for future in futures}
        waits = client.map(_wait_until_fetched, futures, list(events.values()), priority=100)
        pauses = dict(zip(events, waits, strict=True))
        waits.clear()
    # This lets go of each future in turn, which frees its block on the cluster.
    finished = as_completed(futures, loop=client.loop)
    del futures

    def write_next() -> None:
        future = next(finished)
        block = future.result()
        if events:
            Event(events[future.key], client).set()
            del pauses[future.key]
        for target, where in destinations[future.key]:
            target[where] = block

    # As tasks of a local graph, the blocks move a progress bar.
    tasks = {("write", number): (write_next,) for number in range(len(destinations))}
    try:
        dask.get(tasks, list(tasks))
    finally:  # after an error, this cancels the rest of the work
        finished.clear()
        pauses.clear()


def _start(
    sources: list[da.Array], targets: list[Any], client: Any
) -> tuple[list[Any], dict[Any, list[_Destination]]]:
    """Start the work. Return the future of each block, and where each goes by its key."""
    started = client.persist(sources)
    destinations = defaultdict(list)
    for array, target in zip(started, targets, strict=True):
        keys, places = flatten(array.__dask_keys__()), da.core.slices_from_chunks(array.chunks)
        for key, where in zip(keys, places, strict=True):
            destinations[key].append((target, where))
    futures = {future.key: future for future in client.futures_of(started)}
    return list(futures.values()), destinations


def _wait_until_fetched(block: Any, name: str) -> None:
    """Occupy a worker's thread while a finished block waits, so that no more pile up."""
    from distributed import Event

    fetched = Event(name)
    fetched.wait(_LONGEST_PAUSE)
    fetched.clear()
