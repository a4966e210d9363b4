"""A dask cluster for tests."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_client(workers=1):
    """A client that is not the default, whose cluster uses only free ports on loopback."""
    # Even without a dashboard, the scheduler would listen on port 8787.
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", silence_logs=50, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
