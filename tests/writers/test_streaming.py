"""Lazy results are written in flat memory, also from a cluster."""

import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from xfpl.writers import streaming


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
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


def write(client, *pairs):
    with dask.config.set(scheduler=client):
        writer = streaming.BlockWriter()
        for source, target in pairs:
            writer.add(source, target)
        writer.finish()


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
