"""CF metadata that every result carries."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpl._version import __version__
from xfpl.core import calendar, units, variables
from xfpl.core.errors import InputError
from xfpl.core.types import Data

# The newest format. A file that an earlier format can describe is still written in that one.
FORMAT_VERSION = 3
REFERENCE = "Vandeskog, Thorarinsdottir, Steinsland and Lindgren, doi:10.1002/env.2719"


_GRID_MAPPING_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref", "proj4", "proj4_params"}
# The key in a coordinate's encoding under which it carries its bounds.
KEPT_BOUNDS = "xfpl_bounds"
# Attributes that are true only of an input's own file, values or extent.
_OF_THE_FILE = re.compile(
    r"(tracking_|variable_|table_|dataset_|uu)?id|doi|checksum|product|creation_date|date_.*|"
    r"(external|ancillary)_variables|cmor_version|time_coverage_.*|geospatial_.*|.*most_l.*|"
    r"(valid|actual)_(range|min|max)|missing_value|scale_factor|add_offset|_.*|"
    r"grid_mapping|coordinates|cell_measures",
    re.IGNORECASE,
)
_OF_THE_GRID = re.compile(
    # A station is no mean over an area, so the methods of its cells go too.
    r"grid(_.*)?|.*resolution|(cordex_)?domain(_id)?|GRIB_.*|featureType|cdm_.*|cell_methods",
    re.IGNORECASE,
)


def _is_grid_mapping(variable: xr.Variable) -> bool:
    return variable.ndim == 0 and not _GRID_MAPPING_ATTRIBUTES.isdisjoint(variable.attrs)


def grid_mappings(data: xr.Dataset | xr.Coordinates) -> list[Hashable]:
    """The names of the variables that describe a CRS."""
    return [name for name, variable in data.variables.items() if _is_grid_mapping(variable)]


def with_places_as_coordinates(data: Data) -> Data:
    """Make coordinates of the grid mapping, longitude and latitude, so that results keep them."""
    if isinstance(data, xr.DataArray):
        return data
    return keep_bounds(data).set_coords(
        [
            name
            for name, values in data.data_vars.variables.items()
            if _is_grid_mapping(values)
            or (variables.role_by_attributes(values) or variables.role_by_name(name))
            in ("lon", "lat")
        ]
    )


def find_bounds(data: xr.Dataset) -> dict[Hashable, str]:
    """For each variable whose bounds are present, the name of those."""
    named = {n: (v.encoding | v.attrs).get("bounds") for n, v in data.variables.items()}
    return {n: ends for n, ends in named.items() if isinstance(ends, str) and ends in data}


def keep_bounds(data: xr.Dataset) -> xr.Dataset:
    """Let each coordinate carry its bounds in its encoding, from where `write` restores them.

    xarray drops bounds from every DataArray. In a result, their dimension would double its tables.
    """
    data = data.copy()
    for name, ends in find_bounds(data).items():
        kept = data[[name, ends]].drop_encoding()
        # Joining files repeats the bounds of a grid for each day.
        repeats = set(calendar.dated_dimensions(kept)) - set(data[name].dims)
        kept = kept.isel(dict.fromkeys(repeats, 0), drop=True)
        data.variables[name].encoding[KEPT_BOUNDS] = (
            ends,
            kept if kept[ends].chunks else kept.compute(),
        )
    return data


def only_kept_bounds(variable: xr.Variable) -> dict[Any, Any]:
    """A variable's encoding without all that describes how it was stored."""
    return {key: value for key, value in variable.encoding.items() if key == KEPT_BOUNDS}


def inherited(attrs: Mapping[Any, Any], on_same_grid: bool = True) -> dict[Any, Any]:
    """Those attributes of an input, or of its variable, that stay true of a daily result."""
    stale = [_OF_THE_FILE] if on_same_grid else [_OF_THE_FILE, _OF_THE_GRID]
    kept = {key: v for key, v in attrs.items() if not any(p.fullmatch(str(key)) for p in stale)}
    return kept | {"frequency": "day"} if "frequency" in kept else kept


def describe_days(result: xr.Dataset, source: Mapping[Any, Any]) -> xr.Dataset:
    """Say when the days of a result start, as in its `source`, and whether it holds stations."""
    attrs = {"day_starts": source.get("day_starts", 0.0)}
    if any(values.attrs.get("cf_role") == "timeseries_id" for values in result.coords.values()):
        attrs["featureType"] = "timeSeries"
    return result.assign_attrs(attrs)


def grid_mapping(data: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The name of the coordinate that holds the CRS."""
    candidates = grid_mappings(data.coords)
    users = data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data.variable]
    named = [(user.encoding | user.attrs).get("grid_mapping") for user in users]
    return next((name for name in candidates if name in named), next(iter(candidates), None))


def with_attrs(values: xr.DataArray, name: Hashable, **attrs: Any) -> xr.DataArray:
    """A result with fresh attributes, among them the link to its CRS."""
    result = values.rename(name)
    result.attrs, result.encoding = attrs | crs_link(values), {}
    return result


def rename_clashes(data: Data, names: Iterable[str]) -> Data:
    """Rename the coordinates and dimensions that are called like the variables of a result."""
    taken = {*data.dims, *data.coords}
    renamed = {name: f"{name}_" for name in names if name in taken}
    if "location" in renamed and "location" in data.dims and "station" not in taken:
        renamed["location"] = "station"
    return data.rename(renamed) if renamed else data


def build_dataset(title: str, variables: Mapping[str, Any], **attrs: Any) -> xr.Dataset:
    """Results on the coordinates of the first, with the global attributes."""
    coords = next(iter(variables.values())).coords
    return xr.Dataset(
        {name: getattr(values, "variable", values) for name, values in variables.items()},
        coords,
        global_attributes(title) | attrs,
    )


def global_attributes(title: str) -> dict[str, Any]:
    """The attributes that every result has."""
    return {"Conventions": "CF-1.11", "title": title, "source": f"xfpl {__version__}"}


def version_attributes(content: str, version: int = 2) -> dict[str, Any]:
    """The global attributes that say what a file holds, and in which version of its format."""
    return {"references": REFERENCE, "xfpl_content": content, "xfpl_format_version": version}


def check_version(data: xr.Dataset) -> None:
    """Refuse a file from a later xfpl, whose format this one does not know."""
    version = data.attrs.get("xfpl_format_version", FORMAT_VERSION)
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"this has format version {version}, and xfpl {__version__} reads up to "
            f"{FORMAT_VERSION}; upgrade xfpl"
        )


def flag_meanings(values: xr.DataArray) -> dict[Any, str]:
    """What each value of a CF flag means; empty for any other variable."""
    if not {"flag_values", "flag_meanings"} <= values.attrs.keys():
        return {}
    flags, meanings = np.ravel(values.attrs["flag_values"]), values.attrs["flag_meanings"].split()
    return dict(zip(flags, meanings, strict=False))


def units_of(values: xr.DataArray) -> dict[str, str]:
    """The attributes of a variable that state its units."""
    return {key: values.attrs[key] for key in ("units", "units_metadata") if key in values.attrs}


def difference_units(units: Mapping[str, str]) -> dict[str, str]:
    """The units of a distance between two values that have `units`."""
    if "units_metadata" in units:
        return {**units, "units_metadata": "temperature: difference"}
    return dict(units)


def difference_label(values: xr.DataArray) -> str:
    """The unit of a score or of a change, for a sentence. A difference in °C is one in K."""
    spelling = re.split(r"[ /]", str(values.attrs.get("units", "")))[0]
    unit = units.parse_temperature(spelling)
    return "K" if unit and unit.kelvins == 1 else spelling


def crs_link(values: xr.Dataset | xr.DataArray) -> dict[str, str]:
    """The attribute by which a variable names its CRS, if it has one."""
    # As an attribute, not an encoding, it leaves the CRS a coordinate when a file is reopened.
    name = grid_mapping(values)
    return {} if name is None else {"grid_mapping": str(name)}
