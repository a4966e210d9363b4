"""Lazy results are written in flat memory, also from a cluster."""

import signal
import sys
import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
from clusters import local_client
from numpy.testing import assert_array_equal

from xfpl.writers import streaming


@pytest.fixture(scope="module")
def client():
    with local_client() as client:
        yield client


def count_blocks_held(client):
    (count,) = client.run(lambda dask_worker: len(dask_worker.data)).values()
    return count


class SlowDisk:
    """Notes how many blocks the cluster holds at each write."""

    def __init__(self, client, size):
        self.client, self.values, self.held = client, np.zeros(size), []

    def __setitem__(self, where, block):
        time.sleep(0.03)
        self.held.append(count_blocks_held(self.client))
        self.values[where] = block


def write(scheduler, *pairs):
    with dask.config.set(scheduler=scheduler), streaming.BlockWriter() as writer:
        for source, target in pairs:
            writer.add(source, target)


def test_a_cluster_does_not_run_ahead_of_the_disk(client, monkeypatch):
    monkeypatch.setattr(streaming, "MOST_BYTES_WAITING", 0)
    source, disk, twin = da.arange(600, chunks=10), SlowDisk(client, 600), np.zeros(600)
    write(client, (source, disk), (source, twin))
    assert_array_equal([disk.values, twin], [np.arange(600)] * 2)
    assert max(disk.held) < 20


def test_an_error_on_the_cluster_reaches_the_caller(client, monkeypatch):
    monkeypatch.setattr(streaming, "MOST_BYTES_WAITING", 0)
    source = da.arange(20, chunks=10).map_blocks(lambda block: block[[99] * 10], dtype=int)
    with pytest.raises(IndexError):
        write(client, (source, np.zeros(20)))


def test_chunks_become_multiples_of_the_files_blocks():
    array = da.zeros((1096, 10), chunks=((365, 366, 365), (4, 4, 2)))
    assert streaming.in_whole_blocks(array, (122, 4)).chunks == ((366, 366, 364), (4, 4, 2))
    assert streaming.in_whole_blocks(array, (1, 2)) is array


class HeldDisk:
    """It notes when its one slow write starts and ends."""

    def __init__(self):
        self.started, self.finished = threading.Event(), threading.Event()

    def __setitem__(self, where, block):
        self.started.set()
        time.sleep(0.2)  # a writer that waits passes however long this is
        self.finished.set()


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_failure_waits_for_the_writes_under_way(scheduler):
    def fail(block):
        disk.started.wait()
        raise KeyboardInterrupt

    disk, failing = HeldDisk(), da.ones(2).map_blocks(fail, meta=np.empty(0), name="fail")
    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        write(scheduler, (da.zeros(1), disk), (failing, np.zeros(2)))
    assert disk.finished.is_set()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("source", [np.zeros(1), da.zeros(1)], ids=["in memory", "on a cluster"])
def test_ctrl_c_does_not_cut_a_write_short(client, source):
    # Zarr would go on with it in a thread of its own.
    class InterruptedDisk(HeldDisk):
        def __setitem__(self, where, block):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            super().__setitem__(where, block)

    disk, usual = InterruptedDisk(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(client, (source, disk))
    finally:
        signal.signal(signal.SIGINT, usual)
    assert disk.finished.is_set()


def test_nothing_is_written_while_the_caller_may_hold_the_files_lock():
    """xarray 2026.12 adds arrays under its lock, so a write from another thread would hang."""
    target = np.zeros(3)
    with streaming.BlockWriter() as writer:
        writer.add(np.ones(3), target)
        assert not target.any()
    assert target.all()
