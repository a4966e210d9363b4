"""From a user's Dataset or DataArray to the screened daily values that are fitted and scored."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, declared, metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import Observations
from xfpl.observations import model_output, time_axis

DTR_ATTRS = {"long_name": "diurnal temperature range", **units.DIFFERENCE}


class ScreeningRules(NamedTuple):
    """How a row function tells which screened values to use."""

    is_range: bool
    positive: bool

    @property
    def noise(self) -> float:
        return screening.RANGE_NOISE if self.is_range else 0


@dataclass(frozen=True)
class DailySeries:
    """Screened values (see `screening`) along `dim`, and what they are."""

    screened: xr.DataArray
    dim: Hashable
    is_range: bool
    positive: bool
    variable: str = "dtr"

    @property
    def rules(self) -> "ScreeningRules":
        return ScreeningRules(self.is_range, self.positive)

    @property
    def lazy(self) -> "DailySeries":
        return self if self.screened.chunks else replace(self, screened=self.screened.chunk())

    @property
    def valid(self) -> xr.DataArray:
        """The values, with NaN for all that is not used."""
        valid = _elementwise(screening.blank_unusable, self.screened, positive=self.positive)
        return metadata.with_attrs(valid, self.screened.name, **self.screened.attrs)


def select_series(
    data: Observations, var: Hashable = None, dim: Hashable = "time", positive: bool = True
) -> DailySeries:
    """The daily range, or another variable if `var` or a DataArray says so."""
    data = metadata.with_places_as_coordinates(data)
    if not all(data.sizes.values()):
        data = data.compute()  # there is nothing to compute, and dask trips over that
    data = _on_covered_days(data, dim)
    if isinstance(data, xr.Dataset) and var is None:
        return _range_series(_range_of_dataset(data), dim)
    values = data if isinstance(data, xr.DataArray) else _variable(data, var)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{values.name} holds {values.dtype} values; it must hold numbers")
    role = variables.role_by_name(values.name)
    is_temperature = units.parse_temperature(values.attrs.get("units")) is not None
    if positive and role in variables.TEMPERATURES:
        _refuse_sub_daily(values.to_dataset())
        raise InputError(
            f"{values.name} is a temperature, not a range; pass the minimum and the maximum "
            'together, or call .rename("dtr") if it is a range; only ds.fpl.fit and '
            f'ds.fpl.bootstrap take a temperature as it is: ds.fpl.fit("{values.name}", '
            "positive=False)"
        )
    variable = "dtr" if values.name is None else str(values.name)
    if positive and (role == "dtr" or is_temperature):
        return replace(_range_series(_screen_range(values), dim), variable=variable)
    dim = calendar.time_dimension(values, dim)
    screened = _elementwise(screening.screen_marks, declared.decode(values))
    if calendar.is_dated(screened, dim):
        screened = calendar.merge_repeated_stamps(screened, dim)
    screened.attrs = {"units_metadata": "temperature: on_scale"} if is_temperature else {}
    for key in {"long_name", "units", "units_metadata"} & values.attrs.keys():
        screened.attrs[key] = values.attrs[key]
    return DailySeries(screened, dim, is_range=False, positive=positive, variable=variable)


def daily_range(data: Observations) -> xr.DataArray:
    """The daily range in K, with NaN for all that is not used."""
    if isinstance(data, xr.DataArray):
        units.temperature_unit(data)
    if "time" in data.coords and not data["time"].ndim:
        return select_series(data.expand_dims("time")).valid.squeeze("time")
    return select_series(data).valid


def mean_temperature(data: Observations) -> xr.DataArray | None:
    """Daily mean temperature in °C, screened, or None if there is none."""
    if isinstance(data, xr.Dataset):
        name = variables.find(data, "tas")
        if name is None:
            return None
        data = _on_covered_days(metadata.with_places_as_coordinates(data), "time")[name]
    screened = screen_temperature(data)
    dim = calendar.time_dimension(screened)
    if not screened.chunks:
        has_data, wrong_units, _ = screening.suspect_series(screened.transpose(..., dim).values)
        if np.sum(wrong_units) > np.sum(has_data) / 2:
            raise InputError(WRONG_UNITS)
    daily = calendar.one_per_day(screened.assign_attrs(units=data.attrs["units"]), dim)
    return units.to_celsius(daily)


WRONG_UNITS = (
    "many temperatures are physically impossible in their declared units; if they are tenths of "
    'a degree, divide them by 10, and otherwise correct their "units"'
)
SWAPPED = (
    "the minimum is above the maximum on most days, so the two seem swapped; "
    "exchange tasmin and tasmax"
)


def diagnose_ranges(ranges: NDArray[Any]) -> str | None:
    """What is wrong with most of the series along the last axis, if anything."""
    if screening.all_within(ranges, 0, screening.WIDEST_RANGE):
        return None
    has_data, wrong_units, swapped = screening.suspect_series(ranges)
    for suspects, message in ((wrong_units, WRONG_UNITS), (swapped, SWAPPED)):
        if np.sum(suspects) > np.sum(has_data) / 2:
            return message
    return None


def _on_covered_days(data: Observations, dim: Hashable) -> Observations:
    dated = calendar.dated_dimensions(data)
    return time_axis.on_covered_days(data, dated[0] if len(dated) == 1 else dim)


def _range_series(screened: xr.DataArray, dim: Hashable) -> DailySeries:
    dim = calendar.time_dimension(screened, dim)
    screened = screened.copy(deep=False).rename("dtr")
    screened.attrs = DTR_ATTRS
    if calendar.is_dated(screened, dim):
        screened = calendar.one_per_day(screened, dim)
    if screened.chunks:
        # Lazy data cannot be looked at yet, so each block speaks up when it is computed.
        axis = screened.get_axis_num(dim)
        screened = _elementwise(_warn_if_suspect, screened, axis=axis).assign_attrs(DTR_ATTRS)
    elif message := diagnose_ranges(screened.transpose(..., dim).values):
        raise InputError(message)
    return DailySeries(screened, dim, is_range=True, positive=True)


def _warn_if_suspect(ranges: NDArray[Any], axis: int) -> NDArray[Any]:
    if message := diagnose_ranges(np.moveaxis(ranges, axis, -1)):
        warn(message)
    return ranges


def _variable(data: xr.Dataset, name: Hashable) -> xr.DataArray:
    if name not in data.data_vars:
        raise InputError(f"there is no variable {name!r}; choose from {listing(data.data_vars)}")
    return data[name]


def _range_of_dataset(data: xr.Dataset) -> xr.DataArray:
    if (name := variables.find(data, "dtr")) is not None:
        return _screen_range(data[name])
    names = {role: variables.find(data, role) for role in variables.EXTREMES}
    if missing := [role for role, name in names.items() if name is None]:
        _refuse_sub_daily(data)
        raise InputError(
            f"found no {' or '.join(missing)} and no dtr among the variables "
            f"({listing(data.data_vars)}); name the daily minimum and maximum tasmin and tasmax"
        )
    if any(dim in data.dims for dim in model_output.FORECAST_STEPS):
        _refuse_sub_daily(data)
    low, high = (declared.decode(data[names[role]]) for role in variables.EXTREMES)
    check_same_axes(low, high)
    scales = {"low_unit": units.temperature_unit(low), "high_unit": units.temperature_unit(high)}
    return _elementwise(_difference, low, high, **scales)


def _refuse_sub_daily(data: xr.Dataset) -> None:
    with suppress(InputError):  # Forecasts that overlap can still be fitted step by step.
        data = model_output.simplify_time(data)
    if any(calendar.is_sub_daily(data.indexes[dim]) for dim in calendar.dated_dimensions(data)):
        raise InputError(calendar.SUB_DAILY)


def check_same_axes(one: xr.DataArray, other: xr.DataArray) -> None:
    """Refuse axes under two spellings, which arithmetic would cross with each other."""
    own, others = (
        [dim for dim in a.dims if dim not in b.dims] for a, b in [(one, other), (other, one)]
    )
    if own and others:
        raise InputError(
            f"{one.name} is on {listing(own)} and {other.name} on {listing(others)}; give the "
            "axes the same names in both, with rename, before you merge them"
        )


def _difference(
    low: NDArray[Any],
    high: NDArray[Any],
    low_unit: units.TemperatureUnit,
    high_unit: units.TemperatureUnit,
) -> NDArray[Any]:
    dtype = screening.float_type(low.dtype, high.dtype)
    low = screening.screen_temperature(low, low_unit.kelvins, low_unit.freezing)
    high = screening.screen_temperature(high, high_unit.kelvins, high_unit.freezing)
    if low_unit == high_unit and low_unit.kelvins == 1:
        return screening.screened_difference(high, low)
    low = low_unit.convert(low.astype(float), units.CELSIUS)
    high = high_unit.convert(high.astype(float), units.CELSIUS)
    difference = screening.screened_difference(high, low)
    return np.where(abs(difference) < screening.RANGE_NOISE, 0, difference).astype(dtype)


def _screen_range(values: xr.DataArray) -> xr.DataArray:
    kelvins = units.temperature_unit(values).kelvins
    widest = screening.WIDEST_RANGE / kelvins
    limits = {"lowest": max(-widest, screening.ABOVE_MINUS_99), "highest": widest}
    values = declared.decode(values, is_difference=True)
    screened = _elementwise(screening.screen_limits, values, **limits)
    return screened if kelvins == 1 else screened * kelvins


def screen_temperature(values: xr.DataArray) -> xr.DataArray:
    """A temperature in its own unit, with each unusable value replaced by its reason."""
    unit = units.temperature_unit(values)
    scale = {"kelvins": unit.kelvins, "freezing": unit.freezing}
    return _elementwise(screening.screen_temperature, declared.decode(values), **scale)


def _elementwise(
    function: Callable[..., NDArray[Any]], *arrays: xr.DataArray, **kwargs: Any
) -> xr.DataArray:
    dtype = screening.float_type(*(array.dtype for array in arrays))
    return chunks.elementwise(function, *arrays, dtype=dtype, **kwargs)
