"""Turn a large grid from slices of time into whole series, by way of the disk.

Files hold a grid day after day, and a fit needs each cell's whole record. Rechunking in memory
would hold all the data at once, and reading band after band would read every file many times.
"""

import math
import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xfpl.cli.console import Console
from xfpl.core import chunks
from xfpl.core.errors import InputError
from xfpl.writers import atomic, netcdf

MOST_BYTES_IN_MEMORY = 256 * 2**20


@contextmanager
def in_whole_series(
    values: xr.DataArray, dim: Hashable, beside: Path, console: Console
) -> Iterator[xr.DataArray]:
    """The same values, for a scheduler on this machine."""
    is_sliced = values.chunks and len(values.chunksizes[dim]) > 1
    if not is_sliced or values.nbytes <= MOST_BYTES_IN_MEMORY:
        yield values
        return
    wanted = chunks.whole_series(values, dim).chunksizes
    tile = {name: max(sizes) for name, sizes in wanted.items()}
    # A piece lies within one slice of time if the slices are years, and within one tile.
    piece = tile | {dim: math.ceil(max(values.chunksizes[dim]) / 8)}
    encoding = {"chunksizes": tuple(piece[name] for name in values.dims), "_FillValue": None}
    with atomic.scratch_folder(beside) as folder:
        _check_room(folder, values.nbytes)
        with console.progress("reading"):
            netcdf.to_netcdf(xr.Dataset({"v": values.variable}), folder / "series", {"v": encoding})
        with xr.open_dataset(folder / "series", engine="netcdf4", decode_cf=False) as staged:
            yield values.copy(data=staged["v"].variable.chunk(tile).data)


def _check_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size:
        raise InputError(
            f"this needs {size / 1e9:.1f} GB of scratch space beside the output, and "
            f"{free / 1e9:.1f} GB are free; choose an --output on a larger disk"
        )
