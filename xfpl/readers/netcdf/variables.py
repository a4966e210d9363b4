"""Which variables of a NetCDF or Zarr file are the temperatures, the dates and the stations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import units, variables
from xfpl.core.errors import InputError, listing
from xfpl.readers.options import Request, naming
from xfpl.readers.places import known_altitudes
from xfpl.readers.temperature_scales import TEMPERATURES, parse_scale
from xfpl.readers.text.headings import PREFERRED_NAMES, role_of_file

Roles = dict[str, xr.DataArray]


def temperatures(file: xr.Dataset, source: str, request: Request) -> Roles:
    named = request.named(file.variables)
    free = file.drop_vars(set(named.values()))
    names = {role: named.get(role) or variables.find(free, role) for role in TEMPERATURES}
    if not (names["tasmin"] or names["tasmax"] or names["dtr"]):
        # Some archives call every statistic "t2m", and let the name of the file say which it is.
        role = role_of_file(source, request)
        scaled = [name for name in file if parse_scale(file[name].attrs.get("units"))]
        is_undeclared = len(scaled) == 1 and not variables.role_by_attributes(
            file[scaled[0]].variable
        )
        if role and is_undeclared and not names[role]:
            request.log.remark("known by file name", [f"{scaled[0]} of {source} as {role}"])
            return {role: file[scaled[0]]}
    found = {role: file[name] for role, name in names.items() if name is not None}
    if {"tasmin", "tasmax"} <= found.keys():
        # Such as a monthly mean beside the daily extremes.
        dims = set(found["tasmin"].dims)
        needed = {"tasmin", "tasmax", *named}
        found = {role: v for role, v in found.items() if role in needed or set(v.dims) == dims}
    if len({frozenset(values.dims) for values in found.values()}) > 1:
        shapes = (f"{values.name} {values.dims}" for values in found.values())
        raise InputError(f"the dimensions differ between {listing(shapes)}; keep one set")
    return found


def time_variable(file: xr.Dataset, dims: set[Hashable], request: Request) -> xr.DataArray:
    """The date of each value of a variable on `dims`."""
    named = request.named(file.variables).get("time")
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


def locators(file: xr.Dataset, request: Request) -> Roles:
    """The variables that say where the values were taken."""
    named = request.named(file.variables)
    names = {role: named.get(role) or variables.find(file, role) for role in ("lon", "lat", "alt")}
    simple = {variables.simplify(name): name for name in file.variables}
    for role in ("station", "station_name"):
        usual = (simple[name] for name in PREFERRED_NAMES[role].split() if name in simple)
        names[role] = next(usual, None)
    declared = (n for n, v in file.variables.items() if v.attrs.get("cf_role") == "timeseries_id")
    names["station"] = named.get("station") or next(declared, names["station"])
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


def station_places(located: Roles, dim: Hashable | None, size: int) -> pd.DataFrame:
    """A row for each position along the station dimension, with `station` if that is known."""
    places = pd.DataFrame(index=range(size))
    for role, variable in located.items():
        if variable.dims == (dim,) or variable.size == 1:
            values = (units.to_metres(variable) if role == "alt" else variable).values.ravel()
            values = known_altitudes(values) if role == "alt" else _labels(values, role)
            places[role] = np.broadcast_to(values, size)
    if "station" not in places and "station_name" in places and places["station_name"].is_unique:
        places["station"] = places["station_name"]
    return places


def ragged_owners(file: xr.Dataset, time: xr.DataArray) -> xr.Variable | None:
    """In a ragged layout, the position of each sample's station; −1 for unused samples."""
    for variable in file.variables.values():
        if "instance_dimension" in variable.attrs and variable.dims == time.dims:
            return xr.Variable(time.dims, np.nan_to_num(variable.values, nan=-1).astype(int))
        if (variable.attrs.get("sample_dimension"),) == time.dims:
            counts = np.nan_to_num(variable.values).astype(int)
            if counts.min(initial=0) < 0 or counts.sum() > time.size:
                raise InputError("its row sizes do not add up to its samples; fetch it again")
            owners = np.full(time.size, -1)
            owners[: counts.sum()] = np.repeat(np.arange(counts.size), counts)
            return xr.Variable(time.dims, owners)
    return None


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
