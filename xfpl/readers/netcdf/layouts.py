"""Bring one NetCDF or Zarr file, in any of CF's layouts, into xfpl's names and dimensions."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, units
from xfpl.core.errors import InputError, listing
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers import temperature_scales
from xfpl.readers.netcdf import variables
from xfpl.readers.options import Request, naming
from xfpl.readers.places import latest
from xfpl.readers.records import Records
from xfpl.readers.text.headings import station_of_file
from xfpl.readers.text.split import MOST_CELLS

_UNWRITTEN_SHORT = -32767


def arrange(file: xr.Dataset, source: str, request: Request) -> xr.Dataset | Records | None:
    """The temperatures along `time`, as lazy as the file; None if it has none.

    Station data are on (station, time), unless the stations share no time axis: the incomplete
    and ragged layouts come back as rows.
    """
    found = variables.temperatures(file, source, request)
    if not found:
        return None
    data = xr.Dataset({role: _in_degrees(values, role, request) for role, values in found.items()})
    dims = set(data.dims)
    time, located = variables.time_variable(file, dims, request), variables.locators(file, request)
    dim = variables.station_dimension(located, dims)
    if dim is None and dims - set(time.dims):
        grid = _along_time(_with_positions(data, located, request), time)
        return grid.assign_attrs(file.attrs)
    data = data.drop_vars(list(data.coords))
    places = variables.station_places(located, dim, file.sizes.get(dim, 1))
    owners = variables.ragged_owners(file, time)
    if dim in time.dims and (time.ndim > 1 or "station" in places):
        owners = xr.Variable([dim], places.index)
    if owners is not None:
        return _as_rows(data, time, places, owners)
    return _on_stations(_along_time(data, time), places, dim, source)


def to_records(data: xr.Dataset) -> Records:
    """Station data as rows, to be merged with those of other stations."""
    if "station" not in data.coords:
        raise InputError(
            "files with different stations are joined by their identifiers, and this one has "
            f"none; name them with {naming('station')}"
        )
    places = {
        name: data[name].values for name in ("station", *STATION_COORDINATES) if name in data.coords
    }
    owners = xr.Variable("station", np.arange(data.sizes["station"]))
    return _as_rows(data, data["time"], pd.DataFrame(places), owners)


def _in_degrees(stored: xr.DataArray, role: str, request: Request) -> xr.DataArray:
    if stored.dtype.kind not in "fiu":
        raise InputError(f"{stored.name} holds {stored.dtype} values; it must hold numbers")
    scale = request.scale(stored.attrs.get("units"), stored.name)
    values = xr.apply_ufunc(
        temperature_scales.to_degrees,
        _without_invalid(stored),
        kwargs={"scale": scale, "role": role},
        dask="parallelized",
        output_dtypes=[np.float32 if stored.dtype == np.float32 else np.float64],
        keep_attrs=True,
    )
    values.attrs = temperature_scales.attributes(role, scale.unit)
    if stored.encoding.get("grid_mapping"):
        values.encoding["grid_mapping"] = stored.encoding["grid_mapping"]
    return values


def _without_invalid(stored: xr.DataArray) -> xr.DataArray:
    """Packed values that are unwritten or outside `valid_range` can unpack to possible ones."""
    packing, attrs = stored.encoding, stored.attrs
    if "scale_factor" not in packing or np.dtype(packing["dtype"]) != np.int16:
        return stored
    limits = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    # Limits of another type are in unpacked units, and often left over from other ones.
    is_limited = limits.size == 2 and limits.dtype == np.int16
    if "_Unsigned" in packing or (not is_limited and "_FillValue" in packing):
        return stored
    lowest, highest = limits if is_limited else (_UNWRITTEN_SHORT + 1, np.inf)
    packed = ((stored - packing.get("add_offset", 0)) / packing["scale_factor"]).round()
    return stored.where((packed >= lowest) & (packed <= highest))


def _with_positions(data: xr.Dataset, located: variables.Roles, request: Request) -> xr.Dataset:
    """A grid with its positions as coordinates, under xfpl's names where the user gave them."""
    for role, values in located.items():
        if role in ("lon", "lat", "alt") and set(values.dims) <= set(data.dims):
            data = data.assign_coords({values.name: values.variable})
            if role in request.variables and values.name != role:
                data = data.drop_vars(role, errors="ignore").rename({values.name: role})
    return data


def _along_time(data: xr.Dataset, time: xr.DataArray) -> xr.Dataset:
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
    data, known = data.assign_coords(time=stamps), pd.notna(stamps)
    if not known.any():
        raise InputError("it holds no days")
    data = data if known.all() else data.isel(time=known)
    calendar.check_daily(data.indexes["time"])
    return data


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
    data: xr.Dataset, time: xr.DataArray, places: pd.DataFrame, owners: xr.Variable
) -> Records:
    if time.dtype.kind != "M" or set(data.dims) != {*owners.dims, *time.dims}:
        raise InputError(
            "stations can be merged only in the standard calendar, and with no dimensions but "
            "station and time; put them in one file, on one time axis"
        )
    if math.prod(data.sizes.values()) > MOST_CELLS:
        raise InputError(
            f"merging it would load more than the limit of {MOST_CELLS:,} cells; read fewer "
            "stations at a time, or put them on one time axis"
        )
    if owners.values.max(initial=0) >= len(places):
        raise InputError("its station index points beyond its stations; fetch it again")

    def flat(variable: xr.Variable) -> NDArray[Any]:
        return variable.to_base_variable().set_dims(dict(data.sizes)).values.ravel()

    used = (flat(owners) >= 0) & ~np.isnat(flat(time.variable))
    labels = places.pop("station") if "station" in places else places.index
    records = Records(
        pd.Categorical(labels)[flat(owners)[used]],
        flat(time.variable)[used],
        latest(places.set_axis(np.asarray(labels))),
        {str(role): flat(values.variable)[used] for role, values in data.items()},
        {str(role): units.temperature_unit(values) for role, values in data.items()},
    )
    records.check_daily()
    return records
