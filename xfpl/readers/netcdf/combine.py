"""Combine Datasets that share a grid: end to end in time, and side by side."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import calendar, units, variables
from xfpl.core.errors import InputError, listing

# Coordinates that went through float32 differ by about this much, relatively.
_ROUNDING = 1e-6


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


def in_one_calendar(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Datasets with one type of date. Years beyond 2262 are decoded to cftime, and others not."""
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


def _check_units(parts: list[xr.Dataset]) -> None:
    for name in parts[0].data_vars:
        spellings = {str(part[name].attrs.get("units")) for part in parts}
        if len({units.parse_temperature(text) or text for text in spellings}) > 1:
            raise InputError(f"{name} is in {listing(sorted(spellings))}; convert to one unit")
