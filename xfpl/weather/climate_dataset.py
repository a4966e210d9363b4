"""The joint climate with labels: a plain Dataset, which is lazy where its observations are."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, metadata, runner, units, variables
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels import screening
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.options import PARAMETERS
from xfpl.observations import settled, time_axis
from xfpl.observations.settled import Observations
from xfpl.weather.climate import COLUMN_COUNT, MIN_OBS, SHAPES, Climate, fit_climate
from xfpl.weather.copula import WINDOW_CENTRES

# The dimension along which `Climate.to_columns` lays out the climate of a place.
COLUMN = "climate_column"
# The dimensions of each variable, after those of the places.
DIMENSIONS = {
    "midpoint_mean": ("mean_term",),
    "midpoint_log_spread": ("spread_term",),
    "range_log_mean": ("mean_term",),
    "midpoint_fpl": ("window", "parameter"),
    "range_fpl": ("window", "parameter"),
    "correlation_atanh": ("spread_term",),
    "n_obs": ("window",),
    "status": (),
}
OWN_DIMENSIONS = ("mean_term", "spread_term", "window", "parameter")

ATTRS: dict[str, dict[str, Any]] = {
    "midpoint_mean": {"long_name": "harmonics of the mean midpoint", "units": "degC"},
    "midpoint_log_spread": {"long_name": "harmonics of the log of the midpoint's spread in K"},
    "range_log_mean": {"long_name": "harmonics of the log of the mean range in K"},
    "midpoint_fpl": {"long_name": "FPL parameters of the standardised midpoint"},
    "range_fpl": {"long_name": "FPL parameters of the range over its mean"},
    "correlation_atanh": {"long_name": "harmonics of atanh of the normal scores' correlation"},
    "n_obs": {"long_name": "number of days used"},
    "status": {
        "long_name": "status of the fit",
        "flag_values": np.array(list(Status), dtype=np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
}
_INTEGER_TYPES = {"n_obs": np.int32, "status": np.int8}


def select_extremes(data: object, name: str = "the data") -> xr.Dataset:
    """Only ``tasmin`` and ``tasmax``, under those names, with the places as coordinates."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{name} is a {type(data).__name__}; pass a Dataset with tasmin and tasmax"
        )
    data = metadata.with_places_as_coordinates(data)
    found = {role: variables.find(data, role) for role in variables.EXTREMES}
    if missing := [role for role, variable in found.items() if variable is None]:
        raise InputError(
            f"found no {' or '.join(missing)} in {name}, only {listing(data.data_vars)}; "
            "name the daily minimum and maximum tasmin and tasmax"
        )
    return xr.Dataset({role: data[variable] for role, variable in found.items()}, attrs=data.attrs)


def select_covered_extremes(data: object) -> xr.Dataset:
    """Like `select_extremes`, on the dates that the time bounds and the time zone give them."""
    extremes = select_extremes(data)
    assert isinstance(data, xr.Dataset)
    if "time" in extremes.coords and not extremes["time"].ndim:
        along_time = [*data.data_vars, time_axis.bounds_name(data["time"].variable)]
        data = data.reset_coords(set(along_time) & set(data.coords)).expand_dims("time")
    dim = calendar.time_dimension(select_extremes(data))
    extremes = select_extremes(time_axis.on_covered_days(data, dim)).copy()
    if dim in extremes.coords:
        # The bounds are gone, and a zone that stayed would move the dates a second time.
        time = extremes.variables[dim]
        time.attrs.pop("bounds", None)
        time.encoding.pop("bounds", None)
        if time_axis.zone_offset(extremes[dim]):
            time.encoding.pop("units", None)
    return extremes


def midpoint_and_range(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, Hashable]:
    """The screened midpoint in °C and range in K, one value a day, and their time dimension.

    Both are NaN on a day that lacks an extreme, or whose minimum is not below its maximum.
    """
    extremes = select_covered_extremes(data)
    series = Observations.settle(extremes).series()
    calendar.dates(series.screened, series.dim)
    lowest = calendar.one_per_day(settled.screen_temperature(extremes["tasmin"]), series.dim)
    unit = units.temperature_unit(extremes["tasmin"])
    ranges = series.valid
    midpoints = chunks.elementwise(_midpoint, ranges, lowest, dtype=ranges.dtype, unit=unit)
    return metadata.with_attrs(midpoints, "midpoint", units="degC"), ranges, series.dim


def fit_climate_dataset(data: xr.Dataset, min_obs: int = MIN_OBS) -> xr.Dataset:
    """The climate of each series of ``tasmin`` and ``tasmax``."""
    return climate_from_columns(fit_columns(*midpoint_and_range(data), min_obs))


def fit_columns(
    midpoints: xr.DataArray, ranges: xr.DataArray, dim: Hashable, min_obs: int = MIN_OBS
) -> xr.DataArray:
    """The climate of each series, along `COLUMN` in place of `dim`."""
    check_count("min_obs", min_obs)
    days = calendar.day_of_year(calendar.dates(ranges, dim))
    along_time = [name for name, values in ranges.coords.items() if dim in values.dims]
    others = ranges.drop_vars(along_time).rename({dim: chunks.STEP})
    function = partial(_fit_rows, days=days, min_obs=min_obs)
    outputs = {"columns": runner.Output({COLUMN: COLUMN_COUNT})}
    columns = runner.over_series(function, midpoints, dim, outputs, others)["columns"]
    return columns.transpose(..., COLUMN)


def climate_from_columns(columns: xr.DataArray) -> xr.Dataset:
    """The Dataset for the rows of `Climate.to_columns`, which lie along `COLUMN`."""
    if taken := set(OWN_DIMENSIONS) & set(columns.dims):
        raise InputError(f"the data already have the dimension {listing(taken)}; rename it")
    columns = columns.drop_vars([*OWN_DIMENSIONS, *SHAPES], errors="ignore").transpose(..., COLUMN)
    places, start = columns.isel({COLUMN: 0}), 0
    parts = {}
    for name, shape in SHAPES.items():
        end = start + int(np.prod(shape))
        values = columns.data[..., start:end].reshape((*places.shape, *shape))
        values = values.astype(_INTEGER_TYPES.get(name, float))
        labelled = xr.DataArray(values, places.coords, (*places.dims, *DIMENSIONS[name]))
        parts[name], start = metadata.with_attrs(labelled, name, **ATTRS[name]), end
    return metadata.build_dataset("Joint climate of midpoint and range", parts).assign_coords(
        window=("window", WINDOW_CENTRES, {"long_name": "day of the year at the window's centre"}),
        parameter=("parameter", list(PARAMETERS)),
    )


def climate_to_columns(climate: xr.Dataset) -> xr.DataArray:
    """Undo `climate_from_columns`. `Climate.from_columns` takes any block of the result."""
    places = climate["status"]
    parts = []
    for name, dims in DIMENSIONS.items():
        values = chunks.in_one_chunk(climate[name], *dims).transpose(*places.dims, *dims)
        parts.append(values.data.reshape((*places.shape, int(np.prod(SHAPES[name])))).astype(float))
    columns = xr.DataArray(np.concatenate(parts, axis=-1), places.coords, (*places.dims, COLUMN))
    return chunks.in_one_chunk(columns, COLUMN)


def load_climate(climate: xr.Dataset) -> Climate:
    """NumPy rows, with the places in the order of the dimensions of ``status``."""
    return Climate.from_columns(climate_to_columns(climate).to_numpy())


def _midpoint(
    ranges: NDArray[Any], lowest: NDArray[Any], unit: units.TemperatureUnit
) -> NDArray[Any]:
    lowest = screening.blank_unusable(lowest, positive=False).astype(float)
    return (unit.convert(lowest, units.CELSIUS) + ranges / 2).astype(ranges.dtype)


def _fit_rows(midpoints: Floats, ranges: Floats, days: Integers, min_obs: int) -> Arrays:
    return {"columns": fit_climate(midpoints, ranges, days, min_obs).to_columns()}
