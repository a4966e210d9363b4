"""Open NetCDF and Zarr lazily.

Their libraries would do three things without a word: pad a file that is cut short with zeros,
fill the memory with a huge axis, and unpickle. So each file is checked first.
"""

import inspect
import json
import math
import warnings
from collections.abc import Hashable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Literal

import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from xfpl.core import calendar, declared
from xfpl.core.errors import InputError, require
from xfpl.core.paths import is_zarr
from xfpl.readers.options import unreadable

# Screening and converting hold several copies of a chunk, so it gets half of the usual budget.
CHUNK_BYTES = 32 * 2**20

# HDF5 would keep 64 MB of each variable of each open file, so memory would grow with the files.
_SMALL_CACHE_BYTES = 2**20
_HDF5 = b"\x89HDF"
_DAMAGE = (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError)

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

# Over 5,000 years of hours, or every cell of a global grid of 0.04°.
LONGEST_AXIS = 50_000_000

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_ZARR_METADATA = (".zmetadata", "zarr.json", ".zarray", "*/zarr.json", "*/.zarray")


def is_netcdf(path: Path) -> bool:
    """Whether this is NetCDF or Zarr, by content."""
    if is_zarr(path):
        return True
    with unreadable(f"{path.name} cannot be read", "check it", OSError):
        return first_bytes(path).startswith((*_CLASSIC, _HDF5))


def first_bytes(path: Path, count: int = 16) -> bytes:
    """The start of a file, which tells its format."""
    with path.open("rb") as file:
        return file.read(count)


def open_file(path: Path, *, is_read_once: bool = False) -> xr.Dataset:
    """One file, not yet read or chunked, with grid mappings as coordinates.

    `is_read_once` says that it will be read in the chunks of `chunked`, which need no cache.
    """
    problem = f"{path.name} cannot be read as NetCDF or Zarr"
    with (
        unreadable(problem, "if it is one, it is damaged, so fetch it again", *_DAMAGE),
        # Remarks on absent cell areas, twin fill values and the like, which change no value.
        warnings.catch_warnings(action="ignore"),
        ExitStack() as on_failure,
    ):
        source: Any = path.resolve()
        if is_zarr(path):
            require("zarr", "reading Zarr")
            _check_no_pickles(path)
        else:
            source = _open_store(path, is_read_once, on_failure)
        engine = "zarr" if is_zarr(path) else "store"
        stored = xr.open_dataset(source, engine=engine, decode_cf=False, cache=False)
        data = _decode(on_failure.enter_context(stored))
        data.encoding["source"] = str(path.resolve())
        on_failure.pop_all()
        return data


def reading() -> AbstractContextManager[None]:
    """A damaged chunk shows only when its values are read."""
    return unreadable("the values cannot be read", "fetch the data again", OSError, RuntimeError)


def chunked(data: xr.Dataset, path: Path) -> xr.Dataset:
    """An open file in dask chunks that follow its storage. Coordinates are read on first use."""
    token = f"{path.resolve()}{path.stat().st_mtime_ns}{list(data)}"
    fixed = {
        name: values.variable
        for name, values in data.coords.items()
        if name not in data.indexes
        and (not calendar.dated_dimensions(values) or values.dtype.kind in "MO")
    }
    return closing_all(data.chunk(_chunks(data), token=token).assign_coords(fixed), [data])


def closing_all(data: xr.Dataset, sources: list[xr.Dataset]) -> xr.Dataset:
    """Make `close` release the files behind a derived Dataset."""
    data.set_close(partial(_close, sources))  # Unlike a closure, this can be pickled.
    return data


def _close(sources: list[xr.Dataset]) -> None:
    for source in sources:
        source.close()


def _open_store(path: Path, is_read_once: bool, on_failure: ExitStack) -> NetCDF4DataStore:
    _check_complete(path)
    # The manager opens the file again after xarray has closed it, and on the workers of a cluster.
    manager = CachingFileManager(
        _open_with_library, str(path.resolve()), is_read_once, mode="r", lock=library_lock()
    )
    on_failure.callback(manager.close)
    store = NetCDF4DataStore(manager, mode="r")
    for name, dim in store.ds.dimensions.items():
        if name in store.ds.variables and len(dim) > LONGEST_AXIS:  # xarray loads every axis.
            raise InputError(
                f"{path.name} has {len(dim):,} values along {name}, and the limit is "
                f"{LONGEST_AXIS:,}; split it into smaller files"
            )
    return store


def library_lock() -> Any:
    """The lock that xarray holds while it reads NetCDF. It has no public name."""
    lock = inspect.signature(NetCDF4DataStore).parameters.get("lock")
    return lock.default if lock and hasattr(lock.default, "acquire") else None


def _open_with_library(path: str, is_read_once: bool, mode: Literal["r"]) -> Any:
    import netCDF4  # Slow to import, and text files do without it.

    file = netCDF4.Dataset(path, mode)
    if is_read_once and file.disk_format == "HDF5":
        for variable in file.variables.values():
            if variable.size > _SMALL_CACHE_BYTES // 8:
                variable.set_var_chunk_cache(size=_SMALL_CACHE_BYTES)
    return file


def _decode(stored: xr.Dataset) -> xr.Dataset:
    _mark_unwritten_times(stored)
    options: dict[str, Any] = {"decode_coords": "all", "decode_timedelta": False}
    try:
        return xr.decode_cf(stored, **options)
    except (ValueError, OverflowError):
        # An elevation model is no worse for a time axis in "months since".
        return xr.decode_cf(stored, decode_times=False, **options)


def _mark_unwritten_times(stored: xr.Dataset) -> None:
    """A time that was never written holds NetCDF's default fill value, which is no date."""
    for name, variable in stored.variables.items():
        fill = declared.default_fill(variable.dtype)
        is_time = " since " in str(variable.attrs.get("units"))
        if not is_time or fill is None or variable.attrs.keys() & {"_FillValue", "missing_value"}:
            continue
        # An axis is in memory already. Any other variable may be too large to look at.
        if name not in stored.dims or fill in variable.values:
            variable.attrs["_FillValue"] = fill


def _chunks(data: xr.Dataset) -> dict[Hashable, int]:
    """Whole storage chunks, gathered along the fastest dimensions until a chunk is full."""
    sizes: dict[Hashable, int] = {}
    for variable in sorted(data.variables.values(), key=lambda variable: variable.nbytes):
        stored = variable.encoding.get("preferred_chunks", {})
        chunk = {dim: max(min(stored.get(dim, 1), n), 1) for dim, n in variable.sizes.items()}
        for dim in reversed(variable.dims):
            room = CHUNK_BYTES // max(variable.dtype.itemsize * math.prod(chunk.values()), 1)
            chunk[dim] = max(min(chunk[dim] * max(room, 1), variable.sizes[dim]), 1)
        sizes |= chunk  # The largest variable comes last, and has its way.
    return sizes


def _check_complete(path: Path) -> None:
    """Refuse a classic file that ends before its values do, since the rest is read as zeros."""
    with path.open("rb") as file:
        signature = file.read(4)
        try:
            end: float = _end_of_values(file, signature[3]) if signature in _CLASSIC else 0
        except (EOFError, LookupError, OverflowError):
            end = math.inf
    if end > path.stat().st_size:
        raise InputError(f"{path.name} is cut short or damaged; fetch it again")


def _check_no_pickles(path: Path) -> None:
    """Refuse a Zarr store with the pickle codec, since decoding it can run any code."""

    def check(entry: dict[str, Any]) -> dict[str, Any]:
        if any(str(entry.get(key)) in ("pickle", "numcodecs.pickle") for key in ("id", "name")):
            raise InputError(
                f"{path.name} holds pickled data, which xfpl never loads; "
                "write it again with plain numbers and strings"
            )
        return entry

    for pattern in _ZARR_METADATA:
        for file in path.glob(pattern):
            json.loads(file.read_bytes(), object_hook=check)


def _end_of_values(file: BinaryIO, version: int) -> int:
    """Where the last value ends, by the header. It lists dimensions, attributes and variables."""
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(size: int = count_bytes) -> int:
        if len(content := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(content)

    def skip(item_bytes: int = 1) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def entries() -> range:
        number(4)  # Says which list follows.
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_TYPE_BYTES[number(4)])

    records, lengths = number(), []
    fixed: list[tuple[int, int]] = []
    recorded: list[tuple[int, int]] = []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # The size again, which overflows for large variables.
        # The unlimited dimension has length zero.
        (recorded if 0 in shape else fixed).append((number(offset_bytes), size))
    stride = recorded[0][1] if len(recorded) == 1 else sum(_padded(size) for _, size in recorded)
    last = [(start + (records - 1) * stride, size) for start, size in recorded if records]
    return max((start + size for start, size in fixed + last), default=0)


def _padded(size: int) -> int:
    return size + -size % 4
