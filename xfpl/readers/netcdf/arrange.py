"""Bring one NetCDF or Zarr file, in any of CF's layouts, into xfpl's names and dimensions.

The second half finds the variables that are the temperatures, the dates and the stations.
"""

import math
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, declared, metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.variables import EXTREMES, role_by_attributes
from xfpl.observations import time_axis
from xfpl.readers import temperature_scales as scales
from xfpl.readers.netcdf.files import LONGEST_AXIS
from xfpl.readers.options import PLACE_ROLES, ReadOptions, naming
from xfpl.readers.records import Records
from xfpl.readers.stations import known_altitudes, latest
from xfpl.readers.temperature_scales import TEMPERATURES
from xfpl.readers.text.split import MOST_CELLS
from xfpl.readers.vocabulary import PREFERRED_NAMES, role_of_file, station_of_file

# Real temperatures never compress to less than a byte for this many samples. A file with more
# has left most of them unwritten, and would fill the memory with nothing.
_MOST_SAMPLES_PER_BYTE, _FEW_SAMPLES = 20, 10_000_000
# Extremes of five days and more are common products, and few files of them have bounds.
_PENTAD, _SEVERAL_STEPS = 5, 10
# These attributes show that the samples of all stations lie along one dimension.
_RAGGED = {"instance_dimension", "sample_dimension"}
# Joining sub-daily data needs to know what their values cover.
_TIMING = ("cell_methods", "GRIB_stepType", "GRIB_paramId")

Roles = dict[str, xr.DataArray]

# The daily statistics of the Copernicus store, and of cdo, say in their names how they were made.
_DAILY_MEAN = re.compile(r"(?i)da(ily|y)[-_ ]?(mean|avg)")


def arrange(file: xr.Dataset, source: str, options: ReadOptions) -> xr.Dataset | Records | None:
    """The temperatures and kept variables along `time`, as lazy as the file; None if it has none.

    Station data are on (station, time), unless the stations share no time axis: the incomplete
    and ragged layouts come back as rows. Daily values are stamped within the day that they cover.
    """
    if "time" not in options.named(file.variables):
        file = time_axis.simplify_time(file)
    file = metadata.keep_bounds(file)
    found = temperatures(file, source, options)
    kept = _kept_variables(file, found, options)
    if not found and not kept:
        return None
    _explain(found, options)
    in_degrees = [{role: _in_degrees(values, role, options)} for role, values in found.items()]
    # An older xarray would read the coordinates to compare them, before their size is checked.
    data = xr.merge(in_degrees, compat="override", join="outer")
    data = data.assign({name: _without_marks(values) for name, values in kept.items()})
    dims = set(data.dims)
    time = time_variable(file, dims, options)
    if time.ndim > 1 or any(_RAGGED & x.attrs.keys() for x in file.variables.values()):
        _check_size(data, file.encoding.get("source"))
    located = locators(file, dims, options)
    _explain({"time": time} | located, options)
    dim = station_dimension(located, dims)
    if dim is None and dims - set(time.dims):
        grid = _with_positions(data, located, options)
        return _along_time(grid, time, file, options).assign_attrs(file.attrs)
    if dim in time.dims:
        _check_size(data, file.encoding.get("source"))
    # Of the coordinates, only further numbers about the stations stay, which have no role.
    used = {dim, *located, *(values.name for values in located.values())}
    free = {name for name in data.coords.keys() - used if variables.role_by_name(name) is None}
    numeric = {n for n in free if data[n].dims == (dim,) and data[n].dtype.kind in "fiu"}
    data = data.drop_vars(data.coords.keys() - numeric)
    if (count := file.sizes.get(dim, 1)) > LONGEST_AXIS:
        raise InputError(f"it has {count:,} stations, and the limit is {LONGEST_AXIS:,}; split it")
    places = _station_places(located, dim, count)
    owners = _ragged_owners(file, time)
    if dim in time.dims and (time.ndim > 1 or "station" in places):
        owners = xr.Variable([dim], places.index)
    if owners is not None:
        return _as_rows(data, _row_times(time, file, owners, options), places, owners, options)
    return _on_stations(_along_time(data, time, file, options), places, dim, source)


def to_records(data: xr.Dataset, options: ReadOptions) -> Records:
    """Station data as rows, to be merged with those of other stations."""
    if "station" not in data.coords:
        raise InputError(
            "files with different stations are joined by their identifiers, and this one has "
            f"none; name them with {naming('station')}"
        )
    places = {name: data[name].values for name in PLACE_ROLES if name in data.coords}
    owners = xr.Variable("station", np.arange(data.sizes["station"]))
    time = data["time"]
    if time_axis.BOUNDS[1] in data.coords and data.keys() & set(EXTREMES):
        time = time + data[time_axis.BOUNDS[1]].astype("timedelta64[s]")
    return _as_rows(data, time, pd.DataFrame(places), owners, options)


def _explain(found: Roles, options: ReadOptions) -> None:
    for role, values in found.items():
        why = "its CF attributes" if role_by_attributes(values.variable) == role else "its name"
        unit = f", in {values.attrs['units']}" if "units" in values.attrs else ""
        shown = f"{values.name}({', '.join(map(str, values.dims))}){unit}"
        options.log.explain(role, shown, "variables=" if role in options.variables else why)


def _in_degrees(stored: xr.DataArray, role: str, options: ReadOptions) -> xr.DataArray:
    if stored.dtype.kind not in "fiu":
        raise InputError(f"{stored.name} holds {stored.dtype} values; it must hold numbers")
    scale = options.scale(stored.attrs.get("units"), stored.name)
    decoded = declared.decode(stored, is_difference=role == "dtr")
    dtype = screening.float_type(stored.dtype)
    values = chunks.elementwise(scales.to_degrees, decoded, dtype=dtype, scale=scale, role=role)
    values.attrs = scales.attributes(role, {"units": scale.unit.name})
    values.attrs |= {key: stored.attrs[key] for key in _TIMING if key in stored.attrs}
    if stored.encoding.get("grid_mapping"):
        values.encoding["grid_mapping"] = stored.encoding["grid_mapping"]
    return values


def _without_marks(stored: xr.DataArray) -> xr.DataArray:
    """A kept variable, with NaN where it is declared missing or holds a usual missing mark."""
    decoded = declared.decode(stored)
    dtype = screening.float_type(decoded.dtype)
    values = chunks.elementwise(scales.without_marks, decoded, dtype=dtype)
    return values.assign_attrs(decoded.attrs)


def _check_size(data: xr.Dataset, path: str | None = None) -> None:
    """Refuse rows that would fill the memory, before any is read."""
    samples = math.prod(data.sizes.values())
    if samples > MOST_CELLS:
        raise InputError(
            f"merging it would load more than the limit of {MOST_CELLS:,} cells; read fewer "
            "stations at a time, or put them on one time axis"
        )
    stored = Path(path).stat().st_size if path and Path(path).is_file() else math.inf
    if samples > max(_FEW_SAMPLES, _MOST_SAMPLES_PER_BYTE * stored):
        raise InputError(
            f"it declares {samples:,} samples in {stored:,} bytes, which is beyond the limit of "
            f"{_MOST_SAMPLES_PER_BYTE} a byte; write it again without the samples that are empty"
        )


def _with_positions(data: xr.Dataset, located: Roles, options: ReadOptions) -> xr.Dataset:
    """A grid with its positions as coordinates, under xfpl's names where the user gave them."""
    for role, values in located.items():
        if role in ("lon", "lat", "alt") and set(values.dims) <= set(data.dims):
            if values.name not in data.coords:
                data = data.assign_coords({values.name: values.variable})
            if role in options.variables and values.name != role:
                data = data.drop_vars(role, errors="ignore").rename({values.name: role})
    return data


def _along_time(
    data: xr.Dataset, time: xr.DataArray, file: xr.Dataset, options: ReadOptions
) -> xr.Dataset:
    """Make the dates the index of a dimension `time`."""
    if time.ndim > 1:
        raise InputError(f"{time.name} varies over {listing(time.dims)}; give it one dimension")
    varying = [name for name in data.coords if set(time.dims) & set(data[name].dims)]
    data = data.drop_vars({*varying, time.name, "time"}, errors="ignore")
    if time.ndim == 0:
        data = data.expand_dims("time")
    elif time.dims != ("time",):
        data = data.rename_dims({time.dims[0]: "time"})
    stamps = np.atleast_1d(time.values)
    known = pd.notna(stamps)
    if not known.any():
        raise InputError("it holds no days")
    data = data if known.all() else data.isel(time=known)
    index, bounds = time_axis.as_index(stamps[known]), time_axis.bounds_of(file, time)
    bounds = bounds and (bounds[0][known], bounds[1][known])
    # One or two stamps do not show the step, as when each hour has its own file.
    is_short = len(index) <= 2 and (bounds is None or time_axis.are_sub_daily(bounds))
    is_sub_daily = calendar.is_sub_daily(index) or (is_short and options.day_starts is not None)
    if is_sub_daily and options.day_starts is None:
        raise InputError(calendar.SUB_DAILY)
    index = time_axis.shift(index, _seconds_to_move(time, bounds, is_sub_daily, options))
    if not is_sub_daily:
        calendar.check_daily(index)
        dates = time if known.all() else time[known]
        options.log.day_starts.update(time_axis.find_day_starts(file, dates, bounds).values())
        steps = np.diff(np.unique(calendar.day_numbers(index)))
        if bounds is None and steps.size >= _SEVERAL_STEPS and steps.min() >= _PENTAD:
            warn(
                f"the time steps are {np.median(steps):g} days; each value is taken to be of one "
                "day, but if they are extremes of the whole step, they overstate the daily range"
            )
    return time_axis.with_bounds(data.assign_coords(time=index), bounds if is_sub_daily else None)


def _row_times(
    time: xr.DataArray, file: xr.Dataset, owners: xr.Variable, options: ReadOptions
) -> xr.DataArray:
    """The stamp of each sample: within the day that it covers, or at the end of its interval."""
    if time.dtype.kind != "M":
        return time
    time, bounds = time.compute(), time_axis.bounds_of(file, time)
    stamps, owner = time.values.ravel(), owners.set_dims(dict(time.sizes)).values.ravel()
    longest = np.bincount(owner[(owner >= 0) & ~np.isnat(stamps)], minlength=1).argmax()
    is_sub_daily = calendar.is_sub_daily(pd.DatetimeIndex(stamps[owner == longest]))
    seconds = _seconds_to_move(time, bounds, is_sub_daily, options)
    if is_sub_daily and bounds is not None:
        seconds = seconds + bounds[1]
    return time.copy(data=(stamps + np.asarray(seconds, "timedelta64[s]")).reshape(time.shape))


def _seconds_to_move(
    time: xr.DataArray, bounds: time_axis.Bounds | None, is_sub_daily: bool, options: ReadOptions
) -> Any:
    """From the stamps that xarray shows to the file's own clock. Solar days need UTC instead."""
    if is_sub_daily:
        return 0 if options.day_starts == "solar" else time_axis.zone_offset(time)
    return time_axis.zone_offset(time) + time_axis.seconds_to_covered_day(bounds)


def _on_stations(
    data: xr.Dataset, places: pd.DataFrame, dim: Hashable | None, source: str
) -> xr.Dataset:
    if dim in data.dims and dim != "time":
        data = data if dim == "station" else data.rename_dims({dim: "station"})
    elif len(places[places.columns.intersection(["lon", "lat", "station"])].drop_duplicates()) <= 1:
        data, places = data.expand_dims("station"), places[:1]
        if "station" not in places:
            years = data.indexes["time"].year
            places = places.assign(station=station_of_file(source, years.min(), years.max()))
    else:
        raise InputError(f"nothing says which station a value is from; use {naming('station')}")
    coordinates = {name: ("station", np.array(places[name].tolist())) for name in places}
    return data.assign_coords(coordinates).transpose("station", ..., "time")


def _as_rows(
    data: xr.Dataset,
    time: xr.DataArray,
    places: pd.DataFrame,
    owners: xr.Variable,
    options: ReadOptions,
) -> Records:
    if time.dtype.kind != "M" or set(data.dims) != {*owners.dims, *time.dims}:
        raise InputError(
            "stations can be merged only in the standard calendar, and with no dimensions but "
            "station and time; put them in one file, on one time axis"
        )
    _check_size(data)
    if owners.values.max(initial=0) >= len(places):
        raise InputError("its station index points beyond its stations; fetch it again")

    def flat(variable: xr.Variable) -> NDArray[Any]:
        return variable.to_base_variable().set_dims(dict(data.sizes)).values.ravel()

    stamps = flat(time.variable)
    used = (flat(owners) >= 0) & ~np.isnat(stamps)
    labels = places.pop("station") if "station" in places else places.index
    stations = pd.Categorical(labels)[flat(owners)[used]]
    records = Records(stations, stamps[used], latest(places.set_axis(np.asarray(labels))))
    for name, values in data.items():
        records.columns[str(name)] = xr.Variable("time", flat(values.variable)[used], values.attrs)
    records.check_steps(options)
    return records


def temperatures(file: xr.Dataset, source: str, options: ReadOptions) -> Roles:
    """The temperatures that a file holds, by role."""
    named = options.named(file.variables)
    free = file.drop_vars(set(named.values()))
    names = {role: named.get(role) or variables.find(free, role) for role in TEMPERATURES}
    if not (names["tasmin"] or names["tasmax"] or names["dtr"]):
        indexes = [file.indexes[dim] for dim in calendar.dated_dimensions(file)]
        is_sub_daily = any(map(calendar.is_sub_daily, indexes))
        if not is_sub_daily and (found := _unnamed_statistic(file, source, names, options)):
            return found
        # Rows of stations, and files of one hour each, do not yet show whether they are daily.
        is_undecided = all(len(index) <= 2 for index in indexes)
        if is_sub_daily or (is_undecided and any(map(_holds_dates, file.variables.values()))):
            names["tas"] = names["tas"] or variables.find_readings(free)
    found = {role: file[name] for role, name in names.items() if name is not None}
    for role in found.keys() & set(variables.EXTREMES) - named.keys():
        # `find` has seen neither the name of the file nor a variable under xfpl's own name.
        by_file = {"cell_methods": "time: mean"} if _DAILY_MEAN.search(source) else {}
        if names[role] == role or by_file:
            variables.check_extreme(names[role], by_file | found[role].attrs, role)
    if {"tasmin", "tasmax"} <= found.keys():
        # Such as a monthly mean beside the daily extremes.
        dims = set(found["tasmin"].dims)
        needed = {"tasmin", "tasmax", *named}
        found = {role: v for role, v in found.items() if role in needed or set(v.dims) == dims}
    if len({frozenset(values.dims) for values in found.values()}) > 1:
        shapes = (f"{values.name} {values.dims}" for values in found.values())
        raise InputError(f"the dimensions differ between {listing(shapes)}; keep one set")
    return found


def _kept_variables(file: xr.Dataset, found: Roles, options: ReadOptions) -> Roles:
    """The other variables that `keep=` asks for. Coordinates stay without being asked for."""
    used = {*TEMPERATURES, *(values.name for values in found.values())}
    names = options.kept(file.variables)
    kept = {new: file[old] for new, old in names.items() if old in file.data_vars.keys() - used}
    dims = set(next(iter((found or kept).values())).dims) if kept else set()
    for name, values in kept.items():
        if values.dtype.kind not in "fiub" or not set(values.dims) <= dims:
            raise InputError(
                f"{name} holds {values.dtype} values on {listing(values.dims)}, and keep= (--keep) "
                f"takes numbers on {listing(sorted(dims, key=str))}; open it with xarray instead"
            )
    return kept


def time_variable(file: xr.Dataset, dims: set[Hashable], options: ReadOptions) -> xr.DataArray:
    """The date of each value of a variable on `dims`."""
    named = options.named(file.variables).get("time")
    dated = [
        name
        for name, variable in file.variables.items()
        if _holds_dates(variable) and set(variable.dims) <= dims and named in (name, None)
    ]
    axes = [name for name in dated if name in dims]
    usual = [name for name in dated if "time" in (name, file[name].attrs.get("standard_name"))]
    candidates = axes or [name for name in usual if file[name].ndim] or usual or dated
    if len(candidates) > 1:
        raise InputError(f"the dates could be {listing(candidates)}; choose with {naming('time')}")
    if not candidates:
        raise InputError(
            "the temperatures have no dates; daily data need a time coordinate with units such "
            'as "days since 2000-01-01", and monthly data give no daily range'
        )
    return file[candidates[0]]


def locators(file: xr.Dataset, dims: set[Hashable], options: ReadOptions) -> Roles:
    """The variables that say where the values on `dims` were taken."""
    named = options.named(file.variables)
    # A staggered grid has further positions, on dimensions that the temperatures lack.
    staggered = [name for name, x in file.variables.items() if x.ndim > 1 and set(x.dims) - dims]
    own = file.drop_vars(staggered)
    names = {role: named.get(role) or variables.find(own, role) for role in ("lon", "lat", "alt")}
    if names["alt"] is None:
        heights = [name for name, x in own.variables.items() if variables.is_sensor_height(name, x)]
        options.log.warn("not taken for altitudes, being heights above the ground", heights)
    simple = {variables.simplify(name): name for name in file.variables}
    for role in ("station", "station_name"):
        usual = (simple[name] for name in PREFERRED_NAMES[role].split() if name in simple)
        names[role] = next(usual, None)
    marked = (n for n, v in file.variables.items() if v.attrs.get("cf_role") == "timeseries_id")
    names["station"] = named.get("station") or next(marked, names["station"])
    names["station_name"] = named.get("station_name") or names["station_name"]
    return {role: file[name] for role, name in names.items() if name is not None}


def station_dimension(located: Roles, dims: set[Hashable]) -> Hashable | None:
    """The dimension that counts stations; None for a grid, or for a single site without one."""
    spans = {role: values.dims for role, values in located.items()}
    if len({*spans.get("lon", ()), *spans.get("lat", ())}) > 1:
        return None
    if len(spans.get("station", ())) == 1:
        return spans["station"][0]
    if spans.get("lon") and spans["lon"] == spans.get("lat"):
        return spans["lon"][0]
    usual = [*PREFERRED_NAMES["station"].split(), "nstations"]
    return next((dim for dim in dims if variables.simplify(dim) in usual), None)


def _station_places(located: Roles, dim: Hashable | None, size: int) -> pd.DataFrame:
    """A row for each position along the station dimension, with `station` if that is known."""
    places = pd.DataFrame(index=range(size))
    for role, variable in located.items():
        if variable.dims == (dim,) or variable.size == 1:
            places[role] = np.broadcast_to(_place_values(variable, role), size)
    if "station" not in places and "station_name" in places and places["station_name"].is_unique:
        places["station"] = places["station_name"]
    return places


def _ragged_owners(file: xr.Dataset, time: xr.DataArray) -> xr.Variable | None:
    """In a ragged layout, the position of each sample's station; −1 for unused samples."""
    for name, variable in file.variables.items():
        if "instance_dimension" in variable.attrs and variable.dims == time.dims:
            return declared.decode(file[name]).variable.compute().fillna(-1).astype(int)
        if (variable.attrs.get("sample_dimension"),) == time.dims:
            counts = declared.decode(file[name]).fillna(0).values.astype(int)
            if counts.min(initial=0) < 0 or counts.sum() > time.size:
                raise InputError("its row sizes do not add up to its samples; fetch it again")
            owners = np.full(time.size, -1)
            owners[: counts.sum()] = np.repeat(np.arange(counts.size), counts)
            return xr.Variable(time.dims, owners)
    return None


def _unnamed_statistic(
    file: xr.Dataset, source: str, names: dict[str, Hashable | None], options: ReadOptions
) -> Roles:
    """Some archives call every statistic "t2m", and let `cell_methods` or the file say which."""
    if "tas" not in options.variables and (readings := variables.find_readings(file)):
        role = variables.role_by_methods(file[readings].attrs)
        if role in variables.EXTREMES:
            return {role: file[readings]}
    role = role_of_file(source, options)
    scaled = [name for name in file if scales.parse_scale(file[name].attrs.get("units"))]
    if not role or names[role] or len(scaled) != 1:
        return {}
    if variables.role_by_attributes(file[scaled[0]].variable):
        return {}
    options.log.remark("known by file name", [f"{scaled[0]} of {source} as {role}"])
    return {role: file[scaled[0]]}


def _place_values(variable: xr.DataArray, role: str) -> NDArray[Any]:
    if role not in ("lon", "lat", "alt") or variable.dtype.kind not in "fiu":
        return _labels(variable.values.ravel(), role)
    values = declared.decode(variable)
    if role != "alt":
        return units.to_degrees_east_or_north(values).values.ravel()
    sign = -1 if str(variable.attrs.get("positive")).lower() == "down" else 1
    return known_altitudes(sign * values.values.ravel(), units.metres_per_unit(values))


def _holds_dates(variable: xr.Variable) -> bool:
    is_cftime = variable.dtype == object and " since " in variable.encoding.get("units", "")
    return variable.dtype.kind == "M" or is_cftime


def _labels(values: NDArray[Any], role: str) -> NDArray[Any]:
    if values.dtype.kind in "SOUT":
        return np.array([_text(item).strip() for item in values], dtype=object)
    # A fill value makes floats of station numbers.
    return values.astype(int) if role == "station" and np.all(values % 1 == 0) else values


def _text(item: object) -> str:
    try:
        return item.decode() if isinstance(item, bytes) else str(item)
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")
