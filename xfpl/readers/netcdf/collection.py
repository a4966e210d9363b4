"""The NetCDF, Zarr and GRIB files of one call: opened one by one, and joined without reading."""

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np
import xarray as xr

from xfpl.core import calendar, declared, metadata, units, variables
from xfpl.core.errors import InputError, XfplWarning, listing
from xfpl.core.kernels.screening import MARKED
from xfpl.core.paths import Paths, blaming, expand
from xfpl.core.variables import EXTREMES
from xfpl.observations import time_axis
from xfpl.observations.daily_extremes import INCOMPLETE, summarise_series
from xfpl.observations.time_axis import BOUNDS
from xfpl.readers.netcdf import grib
from xfpl.readers.netcdf.arrange import arrange, to_records
from xfpl.readers.netcdf.files import chunked, closing_all, is_netcdf, open_file, reading
from xfpl.readers.options import ReadLog, ReadOptions
from xfpl.readers.records import Records
from xfpl.readers.temperature_scales import TEMPERATURES, attributes, in_one_unit

Series = dict[Hashable, xr.DataArray]

# Station data up to this size are loaded, since that is quicker than any lazy pass.
_SMALL_BYTES = 256 * 2**20
_SAMPLE_DAYS, _SAMPLE_CELLS = 90, 16
# The coordinates and attributes that name a file's ensemble member, and CMIP's way to name one.
_MEMBER_KEYS = ("member", "member_id", "variant_label", "number", "realization", "ensemble_member")
_VARIANT = re.compile(r"(?<![^\W_])r[0-9]+i[0-9]+p[0-9]+(f[0-9]+)?")

# Coordinates that went through float32 differ by about this much, relatively.
_ROUNDING = 1e-6


def is_array_file(path: Path) -> bool:
    """Whether this is NetCDF, Zarr or GRIB, by content."""
    return is_netcdf(path) or grib.is_grib(path)


class ArrayFiles:
    """What the files hold, before it is joined. `cleanup` closes them."""

    def __init__(self, options: ReadOptions, cleanup: ExitStack) -> None:
        self.options, self.cleanup = options, cleanup
        self.opened: list[xr.Dataset] = []
        self.variable_names: list[str] = []
        # Each file, or variable of a GRIB file: as xfpl arranges it, and as it is stored.
        self._arranged: dict[str, xr.Dataset] = {}
        self._stored: dict[str, tuple[xr.Dataset, Path]] = {}
        self._rows: list[Records] = []

    def read(self, path: Path) -> None:
        """Open a file and find what it holds. Only ragged layouts are loaded."""
        if is_netcdf(path):
            form = "Zarr" if path.is_dir() else "NetCDF"
            files = [open_file(path, is_read_once=True)]
            names = list(map(str, files[0]))
        else:
            form, (files, names) = "GRIB", grib.open_variables(path, self.options)
        self.opened += map(self.cleanup.enter_context, files)
        self.variable_names = list(dict.fromkeys(self.variable_names + names))
        self.options.log.begin(path.name)
        self.options.log.explain("format", form, "its content")
        count = len(self._arranged) + len(self._rows)
        for file in files:
            with blaming(path.name), reading():
                content = arrange(chunked(file, path), path.name, self.options)
            if isinstance(content, Records):
                self._rows.append(content)
            elif content is not None:
                name = f"{path} ({next(iter(file))})" if path.name in self._stored else path.name
                self._arranged[name], self._stored[name] = content, (file, path)
        if len(self._arranged) + len(self._rows) > count:
            self.options.log.read(path.name, form)
        else:
            self.options.log.skip(path.name)

    def joined(self, *, with_rows: bool) -> xr.Dataset | list[Records]:
        """One daily Dataset, or else rows to assemble. `with_rows` says that tables add more."""
        members = self._by_member()
        files, has_rows = self._arranged, with_rows or bool(self._rows)
        grids = [name for name, data in files.items() if "station" not in data.dims]
        if grids and (has_rows or len(grids) < len(files)):
            raise InputError(f"{grids[0]} is a grid, and others hold stations; open them apart")
        if grids or (files and not has_rows and self._can_join_stations()):
            data = _join_members(members, self.options) if members else _join(files, self.options)
            return self._counted(data if grids or data.nbytes > _SMALL_BYTES else data.load())
        rows = list(self._rows)
        for name, data in files.items():
            with blaming(name):
                rows.append(to_records(data, self.options))
        return rows

    def sample(self) -> xr.Dataset:
        """A few values of the earliest file with each temperature, read without dask.

        They show wrong units and swapped extremes. Sub-daily values show them as well as daily
        ones do, so they are not made daily, and the result has no dates.
        """
        files, options = self._arranged, copy(self.options)
        options.log = ReadLog()  # What it notes, and what it warns of, has been said already.
        windows, lacking = {}, set(TEMPERATURES)
        for name in sorted(files, key=lambda name: files[name].indexes["time"][0]):
            if roles := lacking & files[name].keys():
                stored, path = self._stored[name]
                with catch_warnings(action="ignore", category=XfplWarning):
                    window = arrange(_window(stored), path.name, options)
                if isinstance(window, xr.Dataset):
                    windows[name] = _on_distinct_stamps(window[sorted(roles & window.keys())])
                lacking -= roles
        sample = _side_by_side([*_on_one_grid(windows).values()]).drop_vars("time")
        if "tas" in sample and "dtr" not in sample and not set(EXTREMES) <= sample.keys():
            return sample.assign(dict.fromkeys(EXTREMES, sample["tas"]))  # Readings stand in.
        return sample

    def _by_member(self) -> dict[Any, dict[str, xr.Dataset]]:
        """The files of each ensemble member; nothing unless there are several on the same days."""
        labels = {name: _member_of(*self._stored[name]) for name in self._arranged}
        if None in labels.values() or len(set(labels.values())) < 2:
            return {}
        members: dict[Any, dict[str, xr.Dataset]] = {}
        for name, data in self._arranged.items():
            single = [key for key in _MEMBER_KEYS if key in data.coords and data[key].size == 1]
            data = data.squeeze(set(single) & set(data.dims)).drop_vars(single)
            members.setdefault(labels[name], {})[name] = self._arranged[name] = data
        # A scenario may continue the historical run of another member.
        days = [
            np.unique(np.concatenate([calendar.date_keys(x.indexes["time"]) for x in its.values()]))
            for its in members.values()
        ]
        return members if np.unique(np.concatenate(days)).size < sum(map(len, days)) else {}

    def _can_join_stations(self) -> bool:
        """Whether the files all hold the same stations, each once."""
        first, *others = files = list(self._arranged.values())
        # Solar days need longitudes, which rows can get from a station table.
        unplaced = (x for data in files if "lon" not in data.coords for x in data.values())
        if self.options.day_starts == "solar" and any(map(_is_sub_daily, unplaced)):
            return False
        is_unique = "station" not in first.indexes or first.indexes["station"].is_unique
        return is_unique and not any(_grid_differences(first, other) for other in others)

    def _counted(self, data: xr.Dataset) -> xr.Dataset:
        """Put the count of incomplete days in the history, or keep it if it is not yet known."""
        if INCOMPLETE not in data or data[INCOMPLETE].chunks:
            return data
        self.options.log.count("incomplete days dropped", data[INCOMPLETE].sum())
        if not any(data[role].notnull().any() for role in EXTREMES if role in data):
            raise InputError(
                "no day is complete; a day needs readings at most 3 hours apart, or the extremes "
                "of all its intervals, unless max_gap= (--max-gap) allows longer gaps"
            )
        return data.drop_vars(INCOMPLETE)


def open_temperature(paths: Paths) -> xr.Dataset:
    """The files of a temperature grid, split by variable or in time, as one lazy Dataset."""
    files = {str(path): _open_decoded(path) for path in expand(paths)}
    if len(files) == 1:
        return next(iter(files.values()))
    groups: dict[frozenset[Hashable], dict[str, xr.Dataset]] = {}
    for name, data in _on_one_grid(files).items():
        groups.setdefault(frozenset(data.data_vars), {})[name] = data
    with blaming(listing(files, 3)):
        merged = _side_by_side([_end_to_end(group) for group in groups.values()])
    return closing_all(merged, list(files.values()))


def _open_decoded(path: Path) -> xr.Dataset:
    """Joining keeps only the first file's declarations, so each file's are applied before."""
    if not is_netcdf(path):
        raise InputError(
            f"{path.name} is not NetCDF or Zarr; give daily mean temperatures, or tas_mean and "
            "tas_sd by season, in one of those"
        )
    file = chunked(open_file(path, is_read_once=True), path)
    with blaming(path.name), reading():
        data = time_axis.simplify_time(file)
    fields = {name: declared.decode(x).variable for name, x in data.items() if x.ndim}
    return closing_all(data.assign(fields), [file])


def _window(file: xr.Dataset) -> xr.Dataset:
    """The first days at the middle of a file: a sample that is quick to read."""
    starts = {dim: max(size - _SAMPLE_CELLS, 0) // 2 for dim, size in file.sizes.items()}
    cells = {dim: slice(start, start + _SAMPLE_CELLS) for dim, start in starts.items()}
    return file.isel(cells | dict.fromkeys(calendar.dated_dimensions(file), slice(_SAMPLE_DAYS)))


def _on_distinct_stamps(data: xr.Dataset) -> xr.Dataset:
    stamps = data.indexes["time"]
    stamps = stamps if calendar.is_sub_daily(stamps) else stamps.floor("D")
    data = data.drop_vars(BOUNDS, errors="ignore").assign_coords(time=stamps)
    return data if stamps.is_unique else data.drop_duplicates("time")


def _member_of(file: xr.Dataset, path: Path) -> Any:
    """The label of the one ensemble member that a file holds, or None."""
    if coords := [file[key] for key in _MEMBER_KEYS if key in file.variables]:
        return coords[0].values.item() if coords[0].size == 1 else None
    variant, stated = _VARIANT.search(path.name), file.encoding | file.attrs
    labels = (np.ravel(stated[key])[0].item() for key in _MEMBER_KEYS if key in stated)
    return variant[0] if variant else next(labels, None)


def _join_members(members: Mapping[Any, dict[str, xr.Dataset]], options: ReadOptions) -> xr.Dataset:
    """The members side by side, along a dimension `member`."""
    runs = {f"member {label}": _join(files, options) for label, files in members.items()}
    if len({frozenset(run) for run in runs.values()}) > 1:
        held = listing(f"{name} has {' and '.join(map(str, run))}" for name, run in runs.items())
        raise InputError(f"{held}; give each member the same variables")
    parts = _in_one_calendar([*_on_one_grid(runs).values()])
    rules: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "outer"}
    joined = xr.concat(parts, "member", data_vars="all", combine_attrs="drop_conflicts", **rules)
    return joined.assign_coords(member=list(members))


def _join(files: Mapping[str, xr.Dataset], options: ReadOptions) -> xr.Dataset:
    """The files as one Dataset of daily values."""
    series, log = _series_by_name(_on_one_grid(files)), options.log
    sub_daily = {name: values for name, values in series.items() if _is_sub_daily(values)}
    daily = {name: _one_per_day(x, log) for name, x in series.items() if name not in sub_daily}
    if sub_daily:
        daily = _to_daily(sub_daily, options) | daily
    if set(EXTREMES) <= daily.keys():
        roles = daily.keys() & {"dtr", *EXTREMES}
        days = {role: calendar.day_numbers(daily[role].indexes["time"]) for role in roles}
        # As in memory, a range outranks the extremes. It cannot where it lacks some of their days.
        if "dtr" in days and not np.isin(days["tasmin"], days["dtr"]).all():
            del daily["dtr"]
            log.warn("left out, since the extremes have more days", ["dtr"])
        if not np.isin(days["tasmin"], days["tasmax"]).any():
            raise InputError("the minima and the maxima share no day; pass the same years of both")
    joined = _side_by_side([values.to_dataset(name=name) for name, values in daily.items()])
    first, name = next((data, name) for name in series for data in files.values() if name in data)
    mapping = {key: text for key, text in first[name].encoding.items() if key == "grid_mapping"}
    # Without what NetCDF cannot hold, and what described the storage of the input.
    is_as_stored = len(files) == 1 and not sub_daily
    joined = joined.assign_attrs(first.attrs if is_as_stored else metadata.inherited(first.attrs))
    joined.attrs, joined.encoding = _storable(joined.attrs), {}
    for key, variable in joined.variables.items():
        variable.attrs = _storable(attributes(key, variable.attrs))
        variable.encoding = dict(mapping) if key in daily else metadata.only_kept_bounds(variable)
        variable.attrs.pop("grid_mapping", None)
    return joined


def _series_by_name(files: Mapping[str, xr.Dataset]) -> Series:
    """Each variable from all the files that have it, with the temperatures first."""
    series = {}
    for name in dict.fromkeys([*TEMPERATURES, *(name for data in files.values() for name in data)]):
        if having := {source: data[[name]] for source, data in files.items() if name in data}:
            series[name] = _series_from_files(having, str(name))
    _check_same_dimensions([x for x in series.values() if "time" in x.dims])
    aligned = _in_one_calendar([x.to_dataset(name=name) for name, x in series.items()])
    return {name: data[name] for name, data in zip(series, aligned, strict=True)}


def _series_from_files(files: dict[str, xr.Dataset], name: str) -> xr.DataArray:
    first = next(iter(files.values()))[name]
    if "time" not in first.dims:
        return first
    telling = {source: x for source, x in files.items() if x.sizes["time"] > 2 and len(files) > 1}
    kinds = {_is_sub_daily(data[name]): source for source, data in telling.items()}
    if len(kinds) > 1:
        raise InputError(
            f"{name} is daily in {kinds[False]} and sub-daily in {kinds[True]}; open them apart"
        )
    if not all(BOUNDS[0] in data.coords for data in files.values()):
        files = {source: data.drop_vars(BOUNDS, errors="ignore") for source, data in files.items()}
    parts = [data[name].variable for data in files.values()]
    if name in TEMPERATURES:
        parts = in_one_unit(name, parts)
        files = {key: files[key].assign({name: x}) for key, x in zip(files, parts, strict=True)}
    return _end_to_end(files)[name].drop_attrs(deep=False).assign_attrs(parts[0].attrs)


def _is_sub_daily(values: xr.DataArray) -> bool:
    """Whether a variable has several values a day, or covers only part of each day."""
    if "time" not in values.dims:
        return False
    return BOUNDS[0] in values.coords or calendar.is_sub_daily(values.indexes["time"])


def _one_per_day(joined: xr.DataArray, log: ReadLog) -> xr.DataArray:
    """Daily values, stamped at the start of each day."""
    if "time" not in joined.dims:
        return joined
    values = calendar.one_per_day(joined, "time")
    if repeats := joined.sizes["time"] - values.sizes["time"]:
        what = f"duplicate days of {joined.name} merged, or dropped where they conflict"
        log.count(what, repeats)
        values = values.where(values != MARKED)
    return values.assign_coords(time=values.indexes["time"].floor("D")).assign_attrs(joined.attrs)


def _to_daily(series: Series, options: ReadOptions) -> Series:
    if (hour := options.day_starts) is None:
        raise InputError(calendar.SUB_DAILY)
    if "dtr" in series or not series.keys() & set(TEMPERATURES):
        raise InputError(
            f"{listing(series)} is sub-daily, and only temperatures with the variables that go "
            "with them can be made daily; make it daily with xarray's resample"
        )
    start = "local midnight" if hour == "solar" else f"hour {hour:g}"
    options.log.day_starts.add(hour)
    options.log.remark(f"made daily, with days that start at {start}", series)
    return dict(summarise_series(series, hour, options.max_gap).items())


def _storable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    def is_plain(value: object) -> bool:
        if isinstance(value, list):
            return all(isinstance(item, int | float) and is_plain(item) for item in value)
        return isinstance(value, str) or np.asarray(value).dtype.kind in "fiu"

    return {key: value for key, value in attrs.items() if is_plain(value)}


def _on_one_grid(files: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The files with the coordinates of the first, from which they may differ by rounding."""
    (first_name, first), *rest = files.items()
    result = {first_name: first}
    for name, data in rest:
        data = _with_axes_of(first, data)
        if differing := _grid_differences(first, data):
            raise InputError(
                f"{name} and {first_name} differ in {listing(differing)}; "
                "put them on one grid, or open them one by one"
            )
        shared = _shared(first, data)
        result[name] = data.assign_coords({key: first[key].variable for key in shared})
    return result


def _grid_differences(one: xr.Dataset, other: xr.Dataset) -> list[Hashable]:
    """The dimensions and coordinates, time apart, in which two Datasets disagree."""
    sized = [dim for dim in one.dims if dim in other.dims and not calendar.is_dated(one, dim)]
    return [dim for dim in sized if one.sizes[dim] != other.sizes[dim]] or [
        name for name in _shared(one, other) if not _agree(one[name], other[name])
    ]


def _end_to_end(files: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Files on one grid and with the same variables, joined and sorted in time."""
    parts = list(files.values())
    dim = next((dim for dim in parts[0].dims if calendar.is_dated(parts[0], dim)), None)
    if dim is None or not all(calendar.is_dated(part, dim) for part in parts):
        if len(parts) == 1:
            return parts[0]
        raise InputError("they hold the same variables, but no dates to join them by; pass one")
    for name in parts[0].data_vars:
        spellings = {str(part[name].attrs.get("units")) for part in parts}
        if len({units.parse_temperature(text) or text for text in spellings}) > 1:
            raise InputError(f"{name} is in {listing(sorted(spellings))}; convert to one unit")
        _check_same_dimensions([part[name] for part in parts])
    parts = _in_one_calendar(parts)
    parts.sort(key=lambda part: list(part.indexes[dim][:1]))
    options: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    joined = xr.concat(parts, dim, join="exact", **options) if parts[1:] else parts[0]
    return joined if joined.indexes[dim].is_monotonic_increasing else joined.sortby(dim)


def _side_by_side(parts: list[xr.Dataset]) -> xr.Dataset:
    """Datasets on one grid and with different variables, over all their days."""
    parts = _in_one_calendar(parts)
    for one, other in itertools.combinations(parts, 2):
        for name in one.data_vars.keys() & other.data_vars.keys():
            dated = calendar.dated_dimensions(one[name])
            if not all(dim in other.dims and one[dim].equals(other[dim]) for dim in dated):
                raise InputError(f"the files with {name} differ in their other variables")
    try:
        return xr.merge(parts, compat="override", join="outer", combine_attrs="override")
    except ValueError as error:
        raise InputError(f"they cannot be merged ({error}); open them one by one") from error


def _check_same_dimensions(arrays: Sequence[xr.DataArray]) -> None:
    """Refuse to join arrays on different dimensions, since xarray would cross those."""
    first, *others = arrays
    for other in others:
        if set(other.dims) != set(first.dims):
            raise InputError(
                f"{first.name} is on {listing(first.dims)} in one file, and {other.name} on "
                f"{listing(other.dims)} in another; give them the same dimensions"
            )


def _in_one_calendar(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Datasets with one type of date. Years beyond 2262 are decoded to cftime, and others not."""
    indexes = [part.indexes[dim] for part in parts for dim in calendar.dated_dimensions(part)]
    kinds = {getattr(index, "calendar", None) for index in indexes}
    if len(kinds) <= 1:
        return parts
    if not kinds <= {None, "standard", "proleptic_gregorian"}:
        calendars = sorted({kind or "standard" for kind in kinds})
        raise InputError(f"the calendars differ ({listing(calendars)}); convert to one")
    converted = []
    for part in parts:
        for dim in calendar.dated_dimensions(part):
            part = part.convert_calendar("proleptic_gregorian", dim, use_cftime=True)
        converted.append(part)
    return converted


def _with_axes_of(first: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """`data` with its longitude, latitude and time under the names that `first` uses."""
    if set(data.dims) == set(first.dims):
        return data
    pairs = [(variables.find(data, role), variables.find(first, role)) for role in ("lon", "lat")]
    own, wanted = calendar.dated_dimensions(data), calendar.dated_dimensions(first)
    pairs += zip(own[:1], wanted, strict=False)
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
