"""Write lazy data from this process, wherever it is computed.

If workers wrote, they would need the same disk, and one that died could leave a lock held or a
chunk half written.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
import xarray as xr
from dask.base import get_scheduler, named_schedulers


@contextmanager
def locally(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """The same data, for a scheduler in this process."""
    scheduler = get_scheduler()
    client = getattr(scheduler, "__self__", None)
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(client, distributed.Client):
        # Given by name, it would make dask warn that a client is active.
        with dask.config.set(scheduler=named_schedulers["synchronous"]):
            yield _fetched(data, client)
    elif scheduler is named_schedulers.get("processes", ()):
        with dask.config.set(scheduler="threads"):
            yield data
    else:
        yield data


def _fetched(data: xr.Dataset, client: Any) -> xr.Dataset:
    """Start the work on the cluster, and return a Dataset whose chunks wait for it."""
    result = data.copy(deep=False)
    lazy = [variable for variable in result.variables.values() if variable.chunks]
    started = client.persist([variable.data for variable in lazy]) if lazy else []
    for variable, array in zip(lazy, started, strict=True):
        futures = {future.key[1:]: future for future in client.futures_of(array)}
        variable.data = da.map_blocks(
            _Fetcher(futures), chunks=array.chunks, meta=array._meta, name=f"fetch-{array.name}"
        )
    return result


class _Fetcher:
    def __init__(self, futures: dict[tuple[int, ...], Any]) -> None:
        self.futures = futures

    def __call__(self, block_id: tuple[int, ...] = ()) -> Any:
        # Letting go of the future frees the chunk on the cluster.
        return self.futures.pop(block_id).result()

    def __dask_tokenize__(self) -> int:
        return id(self)
