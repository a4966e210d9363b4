"""NetCDF and Zarr, such that default options open them as they were."""

import errno
from contextlib import closing
from pathlib import Path
from typing import Any

import xarray as xr

from xfpl.core import chunks
from xfpl.writers import streaming
from xfpl.writers.storable import make_storable

# With chunks this small, a program that reads one day or season decompresses little else.
_CHUNK_VALUES = 2**18
# Other compressors are quicker, but not every program can read them. Higher levels gain little.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}


def write_netcdf(data: xr.Dataset, path: Path, keep_order: bool = False) -> None:
    """Write compressed NetCDF-4. `keep_order` leaves longitudes that jump as they are."""
    data = make_storable(data, keep_order)
    for name, variable in data.variables.items():
        is_large = name in data.data_vars or variable.ndim > 1
        if is_large and variable.ndim and variable.size and variable.dtype.kind in "fiub":
            block = _storage_chunks(variable)
            variable.encoding |= _COMPRESSION | {"chunksizes": block}
            if variable.chunks:
                variable.data = streaming.in_whole_blocks(variable.data, block)
    try:
        with streaming.in_this_process():
            store = xr.backends.NetCDF4DataStore.open(path, "w")
        _write_to_store(data, store)
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        cause = f"{error}; the disk may be full, or an input file damaged"
        raise OSError(errno.EIO, cause) from error


def write_zarr(data: xr.Dataset, path: Path) -> None:
    """Write a Zarr store with consolidated metadata."""
    data = make_storable(data)
    for variable in data.variables.values():
        if variable.chunks:  # Zarr wants chunks of one size
            variable.data = variable.data.rechunk(variable.data.chunksize, method="tasks")
    # Version 3 of the format has no settled form for text or consolidated metadata.
    store = xr.backends.ZarrStore.open_group(
        str(path), mode="w", zarr_format=2, consolidate_on_close=True
    )
    _write_to_store(data, store)


def _write_to_store(data: xr.Dataset, store: Any) -> None:
    with closing(store), streaming.BlockWriter() as writer:
        data.dump_to_store(store, writer=writer)


def _storage_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Dask's chunks, cut along the slowest dimensions where they are too large."""
    room, sizes = _CHUNK_VALUES, []
    for size in reversed(variable.data.chunksize if variable.chunks else variable.shape):
        sizes.append(chunks.even_parts(size, room)[0])
        room = max(room // sizes[-1], 1)
    return tuple(reversed(sizes))
