"""Write lazy data block by block from this process, wherever it is computed.

If workers wrote, they would need the same disk, and one that died could leave a lock held or a
chunk half written.
"""

import sys
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.base import get_scheduler, named_schedulers
from dask.core import flatten

# A result up to this size may wait on the cluster in full. A larger one is paced by the writing.
MOST_BYTES_WAITING = 128 * 2**20
# Pacing only saves memory, so a worker that hears nothing goes on after so many seconds.
_LONGEST_PAUSE = 10

# Where a block goes: something that takes ``target[slices] = block``, and the slices.
_Destination = tuple[Any, tuple[slice, ...]]


class BlockWriter:
    """Collects arrays and their targets, and then computes all the lazy ones in one pass.

    xarray's stores accept it as their `writer`. A target does its own locking.
    """

    def __init__(self) -> None:
        self._scheduler = get_scheduler()
        self._sources: list[da.Array] = []
        self._targets: list[Any] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        """Write an array that is in memory, or keep a lazy one for `finish`."""
        if isinstance(source, da.Array):
            self._sources.append(source)
            self._targets.append(target)
        else:
            target[region or (slice(None),) * source.ndim] = source

    def finish(self) -> None:
        """Compute and write the lazy arrays, with the scheduler that was set at the start."""
        if not self._sources:
            return
        client, distributed = (
            getattr(self._scheduler, "__self__", None),
            sys.modules.get("distributed"),
        )
        if distributed and isinstance(client, distributed.Client):
            with in_this_process():
                _write_from_cluster(self._sources, self._targets, client)
            return
        # An open file cannot be handed to other processes.
        is_processes = self._scheduler is named_schedulers.get("processes", ())
        scheduler = named_schedulers["threads"] if is_processes else self._scheduler
        da.store(self._sources, list(map(_Unique, self._targets)), lock=False, scheduler=scheduler)  # type: ignore[arg-type]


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


class _Unique:
    """A target that dask tells from others without trying to pickle it."""

    def __init__(self, target: Any) -> None:
        self._target, self._token = target, uuid.uuid4().hex

    def __setitem__(self, where: tuple[slice, ...], block: Any) -> None:
        self._target[where] = block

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
