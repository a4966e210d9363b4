"""Turn a large grid from slices of time into whole series, by way of the disk.

Files hold a grid day after day, and a fit needs each cell's whole record. Rechunking in memory
would hold all the data at once, and reading band after band would read every file many times.

So the first tasks write each slice to a scratch file, cut into *tiles* of cells, and pass on only
its position there. Later tasks read one tile from all slices. The file has no name, so the system
frees it when the last task lets go of it, or when the process ends in any way.

A slice or tile that is sent to another process takes its values along. The graph therefore gives
the same numbers on any scheduler.
"""

import itertools
import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler, named_schedulers, tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xfpl.core.errors import InputError

Chunks = tuple[tuple[int, ...], ...]

# Thinner slices, such as single days, are joined before they are written.
_LEAST_SLICE_BYTES = 16 * 2**20
# So many of the files that were read last may be read again soon, and keep their caches.
_RECENT_FILES = 4


def computes_in_this_process() -> bool:
    """Whether dask is set to use threads, and neither a cluster nor other processes."""
    scheduler = get_scheduler()
    is_cluster = hasattr(getattr(scheduler, "__self__", None), "scheduler_info")
    return not is_cluster and scheduler is not named_schedulers.get("processes", ())


def rechunk_on_disk(values: da.Array, tiles: Chunks) -> da.Array:
    """Join the chunks of the first axis, and split those of the other axes into `tiles`.

    The blocks of the result are not yet read: pass each to `np.asarray` before computing with it.
    """
    name = tokenize(values, tiles)
    graph: dict[Any, Any] = {}
    for column in np.ndindex(values.numblocks[1:]):
        graph |= _tasks_of_column(values, column, tiles, name)
    sources: list[Any] = [values]
    layers = HighLevelGraph.from_collections(f"tile-{name}", graph, sources)
    return da.Array(layers, f"tile-{name}", ((len(values),), *tiles), meta=values._meta)


def _tasks_of_column(
    values: da.Array, column: tuple[int, ...], tiles: Chunks, name: str
) -> dict[Any, Any]:
    """The tasks for the chunks that cover the same cells at different times."""
    along_axes = list(map(_tiles_within, values.chunks[1:], column, tiles))
    layout = _Layout(
        list(itertools.product(*(windows.values() for windows in along_axes))), values.dtype
    )
    day_bytes = int(layout.first_cells[-1]) * values.itemsize
    write = partial(_write_slice, layout=layout, name=name, needed=day_bytes * len(values))
    first_days = np.cumsum((0, *values.chunks[0][:-1]), dtype=np.int64)
    slices: dict[Any, list[Any]] = {}
    for block, group in enumerate((first_days * day_bytes // _LEAST_SLICE_BYTES).tolist()):
        key = f"write-slice-{name}", group, *column
        slices.setdefault(key, []).append((values.name, block, *column))
    all_slices = f"slices-{name}", 0, *column
    tasks: dict[Any, Any] = {key: (write, blocks) for key, blocks in slices.items()}
    tasks[all_slices] = list, list(slices)
    for number, position in enumerate(itertools.product(*along_axes)):
        shape, axes = (len(values), *layout.shape(number)), tuple(range(values.ndim))
        tile = {"number": number, "stored_shape": shape, "dtype": values.dtype, "axes": axes}
        tasks[f"tile-{name}", 0, *position] = partial(_Tile, **tile), all_slices
    return tasks


def _tiles_within(chunks: Sequence[int], chunk: int, tiles: Sequence[int]) -> dict[int, slice]:
    """Along one axis: the position of each tile of a chunk, and its window in that chunk."""
    start = sum(chunks[:chunk])
    edges = [edge - start for edge in itertools.accumulate(tiles, initial=0)]
    return {
        position: slice(low, high)
        for position, (low, high) in enumerate(itertools.pairwise(edges))
        if low >= 0 and high <= chunks[chunk]
    }


@dataclass(frozen=True)
class _Layout:
    """The tiles of a slice, in the order in which they are written."""

    windows: list[tuple[slice, ...]]
    dtype: np.dtype[Any]

    def shape(self, number: int) -> tuple[int, ...]:
        return tuple(window.stop - window.start for window in self.windows[number])

    @cached_property
    def first_cells(self) -> NDArray[np.int64]:
        sizes = [math.prod(self.shape(number)) for number in range(len(self.windows))]
        return np.cumsum([0, *sizes], dtype=np.int64)


class _ScratchFile:
    """A file without a name, which threads share."""

    def __init__(self, needed: int) -> None:
        self._folder = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self._needed, self._lock = needed, threading.Lock()
        try:
            free = shutil.disk_usage(self._folder).free
            self._file = tempfile.TemporaryFile(prefix=".xfpl-", dir=self._folder)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error.strerror) from error
        weakref.finalize(self, self._file.raw.close)
        if free < needed:
            raise self._refusal(f"{free / 1e9:.1f} GB are free")

    def append(self, arrays: Any) -> int:
        """Write arrays one after another, and return the position of the first."""
        with self._lock:
            try:
                start = self._file.seek(0, 2)
                self._file.writelines(np.ascontiguousarray(array).data for array in arrays)
                self._file.flush()
            except OSError as error:
                raise self._refusal(error.strerror) from error
        return start

    def read_into(self, array: NDArray[Any], position: int) -> None:
        with self._lock:
            self._file.seek(position)
            self._file.readinto(array.data)

    def _refusal(self, reason: object) -> InputError:
        return InputError(
            f"joining the series needs {self._needed / 1e9:.1f} GB of scratch space in "
            f"{self._folder} ({reason}); name a folder on a larger disk with "
            "dask.config.set(temporary_directory=...), or for a command with --output"
        )


_open_files: weakref.WeakValueDictionary[str, _ScratchFile] = weakref.WeakValueDictionary()
_opening = threading.Lock()


@dataclass(frozen=True)
class _Slice:
    """Some days of all tiles, on disk. Like a list of arrays, it is indexed by tile."""

    file: _ScratchFile
    start: int
    days: int
    layout: _Layout

    def __getitem__(self, number: int) -> NDArray[Any]:
        piece = np.empty((self.days, *self.layout.shape(number)), self.layout.dtype)
        values_before = self.days * int(self.layout.first_cells[number])
        self.file.read_into(piece, self.start + values_before * piece.itemsize)
        return piece

    def __reduce__(self) -> tuple[Any, ...]:
        return list, ([self[number] for number in range(len(self.layout.windows))],)


@dataclass(frozen=True)
class _Tile:
    """All days of one tile, which are read when NumPy asks for them.

    It is enough of an array for dask to transpose it and hand it on. So a tile takes no memory
    while it waits for the other inputs of the task that uses it.
    """

    slices: list[_Slice]
    number: int
    stored_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored_shape[axis] for axis in self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def transpose(self, axes: Sequence[int]) -> "_Tile":
        return replace(self, axes=tuple(self.axes[axis] for axis in axes))

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        values, day = np.empty(self.stored_shape, dtype or self.dtype), 0
        for days in self.slices:
            piece = days[self.number]
            values[day : day + len(piece)] = piece
            day += len(piece)
        return values.transpose(self.axes)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.asarray(self)[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def _write_slice(blocks: list[NDArray[Any]], layout: _Layout, name: str, needed: int) -> _Slice:
    values = np.asarray(blocks[0] if len(blocks) == 1 else np.concatenate(blocks), layout.dtype)
    with _opening:
        file = _open_files[name] = _open_files.get(name) or _ScratchFile(needed)
    start = file.append(values[:, *window] for window in layout.windows)
    _empty_file_caches()
    return _Slice(file, start, len(values), layout)


def _empty_file_caches() -> None:
    """Free what netCDF keeps of open files: up to 64 MB of each, which can be all of the data.

    xarray has no public list of its open files. If its private one changes, only memory is lost.
    """
    with suppress(ImportError, AttributeError, RuntimeError):
        from xarray.backends.file_manager import FILE_CACHE
        from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

        with NETCDF4_PYTHON_LOCK, FILE_CACHE._lock:
            files: list[Any] = list(FILE_CACHE._cache.values())
            for file in files[:-_RECENT_FILES]:
                if type(file).__module__.startswith("netCDF4") and file.isopen():
                    _empty_caches(file)


def _empty_caches(file: Any) -> None:
    for variable in file.variables.values():
        if variable.ndim > 1 and isinstance(variable.chunking(), list):
            variable.set_var_chunk_cache()  # the settings stay, and the cache starts afresh
