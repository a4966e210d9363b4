"""Which variables of a NetCDF or Zarr file are the temperatures, the dates and the stations."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, declared, units, variables
from xfpl.core.errors import InputError, listing
from xfpl.readers.options import ReadOptions, naming
from xfpl.readers.stations import known_altitudes
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.vocabulary import PREFERRED_NAMES, role_of_file

Roles = dict[str, xr.DataArray]

# The daily statistics of the Copernicus store, and of cdo, say in their names how they were made.
_DAILY_MEAN = re.compile(r"(?i)da(ily|y)[-_ ]?(mean|avg)")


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


def kept_variables(file: xr.Dataset, found: Roles, options: ReadOptions) -> Roles:
    """The other variables that `keep=` asks for. Coordinates stay without being asked for."""
    used = {*TEMPERATURES, *(values.name for values in found.values())}
    names = options.kept(file.variables)
    kept = {
        new: file[old] for new, old in names.items() if old in file.data_vars and old not in used
    }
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


def descriptions(data: xr.Dataset, located: Roles, dim: Hashable | None) -> set[Hashable]:
    """The further numeric coordinates of the stations, which have no role of their own."""
    used = {dim, *located, *(values.name for values in located.values())}
    return {
        name
        for name, values in data.coords.items()
        if values.dims == (dim,) and values.dtype.kind in "fiu"
        if name not in used and variables.role_by_name(name) is None
    }


def station_places(located: Roles, dim: Hashable | None, size: int) -> pd.DataFrame:
    """A row for each position along the station dimension, with `station` if that is known."""
    places = pd.DataFrame(index=range(size))
    for role, variable in located.items():
        if variable.dims == (dim,) or variable.size == 1:
            places[role] = np.broadcast_to(_place_values(variable, role), size)
    if "station" not in places and "station_name" in places and places["station_name"].is_unique:
        places["station"] = places["station_name"]
    return places


def is_ragged(file: xr.Dataset) -> bool:
    """Whether the samples of all stations lie along one dimension. Nothing is read."""
    marks = {"instance_dimension", "sample_dimension"}
    return any(marks & variable.attrs.keys() for variable in file.variables.values())


def ragged_owners(file: xr.Dataset, time: xr.DataArray) -> xr.Variable | None:
    """In a ragged layout, the position of each sample's station; −1 for unused samples."""
    for name, variable in file.variables.items():
        if "instance_dimension" in variable.attrs and variable.dims == time.dims:
            return xr.Variable(time.dims, _whole_numbers(file[name], missing=-1))
        if (variable.attrs.get("sample_dimension"),) == time.dims:
            counts = _whole_numbers(file[name], missing=0)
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
    scaled = [name for name in file if parse_scale(file[name].attrs.get("units"))]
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


def _whole_numbers(variable: xr.DataArray, missing: int) -> NDArray[np.int64]:
    return np.nan_to_num(declared.decode(variable).values, nan=missing).astype(np.int64)


def _holds_dates(variable: xr.Variable) -> bool:
    is_cftime = variable.dtype == object and " since " in variable.encoding.get("units", "")
    return variable.dtype.kind == "M" or is_cftime


def _labels(values: NDArray[Any], role: str) -> NDArray[Any]:
    if values.dtype.kind in "SOUT":
        return np.array([_text(item) for item in values], dtype=object)
    # A fill value makes floats of station numbers.
    return values.astype(int) if role == "station" and np.all(values % 1 == 0) else values


def _text(item: object) -> str:
    if not isinstance(item, bytes):
        return str(item).strip()
    try:
        return item.decode().strip()
    except UnicodeDecodeError:
        return item.decode("latin-1").strip()
