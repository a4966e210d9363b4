"""Open NetCDF and Zarr lazily, and join files that share a grid."""

import itertools
import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import calendar, declared, units, variables
from xfpl.core.errors import InputError, listing, require
from xfpl.core.paths import Paths, blaming, expand, is_zarr
from xfpl.observations import time_axis
from xfpl.readers.netcdf import integrity

CHUNK_BYTES = 64 * 2**20

_HDF5 = b"\x89HDF"
# Coordinates that went through float32 differ by about this much, relatively.
_ROUNDING = 1e-6


def open_files(paths: Paths) -> xr.Dataset:
    """NetCDF or Zarr files, split by variable or in time, as one lazy Dataset."""
    files = {str(path): _open_decoded(path) for path in expand(paths)}
    if len(files) == 1:
        return next(iter(files.values()))
    groups: dict[frozenset[Hashable], dict[str, xr.Dataset]] = {}
    for name, data in on_one_grid(files).items():
        groups.setdefault(frozenset(data.data_vars), {})[name] = data
    with blaming(listing(files, 3)):
        merged = side_by_side([end_to_end(group) for group in groups.values()])
    return closing_all(merged, list(files.values()))


def is_netcdf(path: Path) -> bool:
    """Whether this is NetCDF or Zarr, by content."""
    return is_zarr(path) or _signature(path) in (*integrity.CLASSIC, _HDF5)


def open_file(path: Path) -> xr.Dataset:
    """One file, not yet read or chunked, with grid mappings as coordinates."""
    options: dict[str, Any] = {"engine": "netcdf4"}
    if is_zarr(path):
        require("zarr", "reading Zarr")
        options = {"engine": "zarr", "chunks": None}
    try:
        if is_zarr(path):
            integrity.check_no_pickles(path)
        else:
            integrity.check_complete(path)
            integrity.check_axes(path)
        try:
            return _decode(path, options)
        except (ValueError, OverflowError):
            # An elevation model is no worse for a time axis in "months since".
            return _decode(path, options, decode_times=False)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(
            f"{path.name} cannot be read as NetCDF or Zarr ({cause}); if it is one, it is "
            "damaged, so fetch it again"
        ) from error


@contextmanager
def reading() -> Iterator[None]:
    """A damaged chunk shows only when its values are read."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(f"the values cannot be read ({error}); fetch the data again") from error


def chunked(data: xr.Dataset, path: Path) -> xr.Dataset:
    """An open file in dask chunks that follow its storage. Coordinates are read on first use."""
    token = f"{path.resolve()}{path.stat().st_mtime_ns}{list(data)}"
    fixed = {
        name: values.variable
        for name, values in data.coords.items()
        if not calendar.dated_dimensions(values) or values.dtype.kind in "MO"
    }
    lazy = data.chunk(_chunks(data), token=token)
    unindexed = {name: values for name, values in fixed.items() if name not in data.indexes}
    return closing_all(lazy.assign_coords(unindexed), [data])


def closing_all(data: xr.Dataset, sources: list[xr.Dataset]) -> xr.Dataset:
    """Make `close` release the files behind a derived Dataset."""
    data.set_close(_Closer(sources))
    return data


class _Closer(list[xr.Dataset]):
    """Unlike a closure, this can be pickled with its Dataset."""

    def __call__(self) -> None:
        for source in self:
            source.close()


def on_one_grid(files: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The files with the coordinates of the first, from which they may differ by rounding."""
    (first_name, first), *rest = files.items()
    others = {name: _with_axes_of(first, data) for name, data in rest}
    for name, data in others.items():
        if differing := grid_differences(first, data):
            raise InputError(
                f"{name} and {first_name} differ in {listing(differing)}; "
                "put them on one grid, or open them one by one"
            )
    return {first_name: first} | {
        name: data.assign_coords({key: first[key].variable for key in _shared(first, data)})
        for name, data in others.items()
    }


def grid_differences(one: xr.Dataset, other: xr.Dataset) -> list[Hashable]:
    """The dimensions and coordinates, time apart, in which two Datasets disagree."""
    sized = [dim for dim in one.dims if dim in other.dims and not calendar.is_dated(one, dim)]
    return [dim for dim in sized if one.sizes[dim] != other.sizes[dim]] or [
        name for name in _shared(one, other) if not _agree(one[name], other[name])
    ]


def end_to_end(files: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Files on one grid and with the same variables, joined and sorted in time."""
    parts = list(files.values())
    dim = next((dim for dim in parts[0].dims if calendar.is_dated(parts[0], dim)), None)
    if dim is None or not all(calendar.is_dated(part, dim) for part in parts):
        if len(parts) == 1:
            return parts[0]
        raise InputError("they hold the same variables, but no dates to join them by; pass one")
    _check_units(parts)
    check_same_dimensions([[part[name] for part in parts] for name in parts[0].data_vars])
    parts = in_one_calendar(parts)
    parts.sort(key=lambda part: list(part.indexes[dim][:1]))
    options: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    joined = xr.concat(parts, dim, join="exact", **options) if parts[1:] else parts[0]
    return joined if joined.indexes[dim].is_monotonic_increasing else joined.sortby(dim)


def side_by_side(parts: list[xr.Dataset]) -> xr.Dataset:
    """Datasets on one grid and with different variables, over all their days."""
    parts = in_one_calendar(parts)
    for one, other in itertools.combinations(parts, 2):
        for name in one.data_vars.keys() & other.data_vars.keys():
            if not all(
                dim in other.dims and one[dim].equals(other[dim])
                for dim in calendar.dated_dimensions(one[name])
            ):
                raise InputError(f"the files with {name} differ in their other variables")
    try:
        return xr.merge(parts, compat="override", join="outer", combine_attrs="override")
    except ValueError as error:
        raise InputError(f"they cannot be merged ({error}); open them one by one") from error


def check_same_dimensions(groups: Iterable[Sequence[xr.DataArray]]) -> None:
    """Refuse to join arrays on different dimensions, since xarray would cross those."""
    for first, *others in groups:
        for other in others:
            if set(other.dims) != set(first.dims):
                raise InputError(
                    f"{first.name} is on {listing(first.dims)} in one file, and {other.name} on "
                    f"{listing(other.dims)} in another; give them the same dimensions"
                )


def _open_decoded(path: Path) -> xr.Dataset:
    """Joining keeps only the first file's declarations, so each file's are applied before."""
    file = chunked(open_file(path), path)
    with blaming(path.name), reading():
        data = time_axis.simplify_time(file)
    fields = {name: declared.decode(x).variable for name, x in data.items() if x.ndim}
    return closing_all(data.assign(fields), [file])


def _with_axes_of(first: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """`data` with its longitude, latitude and time under the names that `first` uses."""
    if set(data.dims) == set(first.dims):
        return data
    pairs = [(variables.find(data, role), variables.find(first, role)) for role in ("lon", "lat")]
    pairs += zip(
        calendar.dated_dimensions(data)[:1], calendar.dated_dimensions(first), strict=False
    )
    taken = {*data.variables, *data.dims}
    return data.rename({old: new for old, new in pairs if old and new and new not in taken})


def _signature(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path.name} cannot be read: {error.strerror}") from error


def _decode(path: Path, options: dict[str, Any], decode_times: bool = True) -> xr.Dataset:
    with warnings.catch_warnings():
        # Remarks on absent cell areas, twin fill values and the like, which change no value.
        warnings.simplefilter("ignore")
        stored = xr.open_dataset(path.resolve(), decode_cf=False, cache=False, **options)
        try:
            _mark_unwritten_times(stored)
            return xr.decode_cf(
                stored, decode_coords="all", decode_timedelta=False, decode_times=decode_times
            )
        except BaseException:
            stored.close()
            raise


def _mark_unwritten_times(stored: xr.Dataset) -> None:
    """A time that was never written holds NetCDF's default fill value, which is no date."""
    for name, variable in stored.variables.items():
        is_time = " since " in str(variable.attrs.get("units"))
        is_marked = variable.attrs.keys() & {"_FillValue", "missing_value"}
        fill = declared.default_fill(variable.dtype)
        if (
            is_time
            and not is_marked
            and fill
            and (name not in stored.dims or fill in variable.values)
        ):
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


def _shared(one: xr.Dataset, other: xr.Dataset) -> list[Hashable]:
    """The coordinates of both that say where a value lies."""
    return [
        name
        for name, values in one.coords.items()
        if name in other.coords and values.ndim and not calendar.dated_dimensions(values)
    ]


def _agree(one: xr.DataArray, other: xr.DataArray) -> bool:
    if one.sizes != other.sizes:
        return False
    if one.ndim > 1:
        # The corners tell curvilinear grids apart, and reading all of each file's is slow.
        corners = {dim: slice(None, None, max(size - 1, 1)) for dim, size in one.sizes.items()}
        one, other = one[corners], other[corners].transpose(*one.dims)
    if one.dtype.kind == "f" and other.dtype.kind in "fiu":
        return np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
    return np.array_equal(one, other)


def in_one_calendar(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """The years of a standard calendar beyond 2262 are decoded to cftime, and the others not."""
    indexes = [part.indexes[dim] for part in parts for dim in calendar.dated_dimensions(part)]
    kinds = {getattr(index, "calendar", None) for index in indexes}
    if len(kinds) <= 1:
        return parts
    if not kinds <= {None, "standard", "proleptic_gregorian"}:
        calendars = sorted({kind or "standard" for kind in kinds})
        raise InputError(f"the calendars differ ({listing(calendars)}); convert to one")

    def converted(part: xr.Dataset) -> xr.Dataset:
        for dim in calendar.dated_dimensions(part):
            part = part.convert_calendar("proleptic_gregorian", dim, use_cftime=True)
        return part

    return [converted(part) for part in parts]


def _check_units(parts: list[xr.Dataset]) -> None:
    for name in parts[0].data_vars:
        spellings = {str(part[name].attrs.get("units")) for part in parts}
        if len({units.parse_temperature(text) or text for text in spellings}) > 1:
            raise InputError(f"{name} is in {listing(sorted(spellings))}; convert to one unit")
