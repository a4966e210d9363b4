"""Observations, settled once on entry: their variables, dates, units and places.

Every method that takes daily temperatures, of stations or of a climate model, makes `Observations`
of the user's data and asks those for screened values. So all methods share the same checks.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, declared, metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import UserData
from xfpl.observations import time_axis

_UNNAMED = "unnamed_variable"
_MOST_ZERO_RANGES = 0.01
DTR_ATTRS = {"long_name": "diurnal temperature range", **units.DIFFERENCE}
WRONG_UNITS = (
    "many temperatures are physically impossible in their declared units; if they are tenths of "
    'a degree, divide them by 10, and otherwise correct their "units"'
)
SWAPPED = (
    "the minimum is above the maximum on most days, so the two seem swapped; "
    "exchange tasmin and tasmax"
)


class ScreeningRules(NamedTuple):
    """How a row function tells which screened values to use."""

    is_range: bool
    positive: bool

    @property
    def noise(self) -> float:
        """Values that lie this close count as equal."""
        return screening.RANGE_NOISE if self.is_range else 0

    def find_implausible(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Which whole series seem swapped, or in wrong units."""
        return screening.implausible(rows, self.is_range)


@dataclass(frozen=True)
class DailySeries:
    """Screened values (see `screening`) along `dim`, and what they are."""

    screened: xr.DataArray
    dim: Hashable
    is_range: bool
    positive: bool
    variable: str = "dtr"
    is_temperature: bool = False  # a daily minimum, maximum or mean, with all their checks

    @property
    def rules(self) -> "ScreeningRules":
        return ScreeningRules(self.is_range, self.positive)

    @property
    def lazy(self) -> "DailySeries":
        return self if self.screened.chunks else replace(self, screened=self.screened.chunk())

    @property
    def watched(self) -> xr.DataArray:
        """The screened values, for a result without a status: an implausible series warns."""
        find_fault = partial(describe_implausible, is_range=self.is_range)
        return watched(self.screened, self.dim, find_fault, refuse=False)

    @property
    def valid(self) -> xr.DataArray:
        """The values, with NaN for all that is not used."""
        valid = _elementwise(screening.blank_unusable, self.watched, positive=self.positive)
        return metadata.with_attrs(valid, self.screened.name, **self.screened.attrs)

    def dates(self, purpose: str) -> Any:
        """The dates, or an error that says that `purpose` needs them."""
        if not calendar.is_dated(self.screened, self.dim):
            raise InputError(
                f"{purpose} needs dates, and {self.dim} holds none; decode it (xr.decode_cf), or "
                f"assign dates with assign_coords({self.dim}=xr.date_range(...))"
            )
        return calendar.dates(self.screened, self.dim)


@dataclass(frozen=True)
class Observations:
    """A user's daily data, with the places as coordinates and each value on the day it covers."""

    data: xr.Dataset
    # The same with the user's own stamps, which time bounds or a time zone may have moved.
    stamped: xr.Dataset
    wanted_dim: Hashable
    what: str  # how messages refer to the data
    array: Hashable = None  # the name of the only variable, if the user gave a DataArray
    is_single_day: bool = False  # whether the time dimension was added

    @classmethod
    def settle(cls, given: object, dim: Hashable = "time", what: str = "the data") -> Self:
        """A single day gets a time dimension of length one."""
        if isinstance(given, cls):
            return given
        array = None
        if isinstance(given, xr.DataArray):
            array = _UNNAMED if given.name is None else given.name
            given = given.drop_vars([array], errors="ignore").to_dataset(name=array)
        if not isinstance(given, xr.Dataset):
            raise InputError(
                f"{what} is a {type(given).__name__}; pass a Dataset with tasmin and tasmax"
            )
        data = given if array else metadata.with_places_as_coordinates(given)
        if not all(data.sizes.values()):
            data = data.compute()  # there is nothing to compute, and dask trips over that
        dated = calendar.dated_dimensions(data)
        if is_single_day := dim in data.coords and not data[dim].ndim and not dated:
            bounds = {time_axis.bounds_name(data[dim].variable)} & set(data.coords)
            data, dated = data.reset_coords(bounds).expand_dims([dim]), [dim]
        covered = time_axis.on_covered_days(data, dated[0] if len(dated) == 1 else dim)
        return cls(covered, data, dim, what, array, is_single_day)

    @property
    def given(self) -> UserData:
        """The data in the form in which they came, for what needs only their coordinates."""
        return self.stamped if self.array is None else self.stamped[self.array]

    @cached_property
    def names(self) -> dict[str, Hashable]:
        """The user's names of ``tasmin``, ``tasmax`` and, if there is one, ``tas``."""
        mean = variables.find(self.data, "tas")
        return self._find_extremes() | ({} if mean is None else {"tas": mean})

    @property
    def template(self) -> xr.DataArray:
        """The minimum as it was given, for its dimensions and coordinates."""
        return self.stamped[self._find_extremes()["tasmin"]]

    @property
    def dim(self) -> Hashable:
        """The time dimension of the extremes."""
        return calendar.time_dimension(self.template, self.wanted_dim)

    def apply(self, change: Callable[[xr.Dataset], xr.Dataset]) -> Self:
        """The observations after a selection or a reordering of their places or days."""
        return replace(self, data=change(self.data), stamped=change(self.stamped))

    def series(self, var: Hashable = None, positive: bool | None = None) -> DailySeries:
        """The daily range, or another variable if `var` or a DataArray says so.

        Unless `positive` says otherwise, a temperature has any sign, and all else is positive.
        """
        name = self._find(var) if self.array is None else self.array
        if name is None:
            return _range_series(self._ranges(), self.wanted_dim)
        values = self.data[name].rename(None) if name == _UNNAMED else self.data[name]
        if values.dtype.kind not in "fiu":
            raise InputError(f"{values.name} holds {values.dtype} values; it must hold numbers")
        variable = "dtr" if name == _UNNAMED else str(self.array or var)
        role, unit = _role_of(values), units.parse_temperature(values.attrs.get("units"))
        if role in variables.TEMPERATURES and positive is not False:
            if positive:
                raise InputError(
                    f"{name} is a temperature, not a range, so it may have any sign; leave out "
                    'positive=, or call .rename("dtr") if it is a range'
                )
            return replace(self._temperature_series(name, role), variable=variable)
        if positive is not False and (role == "dtr" or unit):
            series = _range_series(_screen_range(values), self.wanted_dim)
        else:
            series = _other_series(values, self.wanted_dim, positive is not False)
        series = replace(series, variable=variable)
        return _telling_of_dropped(series) if positive is None and role != "dtr" else series

    def temperature(self, name: Hashable) -> xr.DataArray:
        """One screened temperature in its own unit, with one value a day."""
        values = self.data[name]
        screened = screen_temperature(values).assign_attrs(units=values.attrs["units"])
        dim = calendar.time_dimension(values, self.wanted_dim)
        return calendar.one_per_day(screened, dim) if calendar.is_dated(values, dim) else screened

    def ranges_of_extremes(self) -> DailySeries:
        """The maximum less the minimum, even where the data have a range of their own."""
        return _range_series(self._subtract_extremes(self._find_extremes()), self.wanted_dim)

    def extremes(self, warning: str = "", watch: bool = False) -> xr.Dataset:
        """``tasmin`` and ``tasmax`` in their own units, with the `warning` if a value is blanked.

        What cannot be a temperature is NaN, and so is a day whose minimum exceeds its maximum.
        With `watch`, a whole series that is implausible warns.
        """
        series = self.ranges_of_extremes()
        calendar.dates(series.screened, series.dim)
        parts, ranges = {}, series.watched if watch else series.screened
        for role, name in self._find_extremes().items():
            screened = self.temperature(name)
            usable = _elementwise(_blank_crossed, screened, ranges, warning=warning)
            parts[role] = usable.astype(screened.dtype, copy=False).assign_attrs(screened.attrs)
        return time_axis.without_bounds_and_zone(
            xr.Dataset(parts, attrs=self.data.attrs), series.dim
        )

    def days(self, *, keep_crossed: bool = False, with_position: bool = False) -> xr.Dataset:
        """Each day's ``midpoint`` in °C and ``range`` in K, which are NaN on the same days.

        A day whose minimum is not below its maximum is NaN, unless `keep_crossed` says otherwise.
        `with_position` adds the ``position`` of the daily mean within the range, if there is one.
        """
        series = self.ranges_of_extremes()
        calendar.dates(series.screened, series.dim)
        ranges = _elementwise(screening.blank_unusable, series.screened, positive=not keep_crossed)
        lowest = self._in_celsius(self.template.name)
        days = {"midpoint": _elementwise(_midpoint, ranges, lowest), "range": ranges}
        if with_position and "tas" in self.names:
            mean = self._in_celsius(self.names["tas"])
            days["position"] = _elementwise(_position, ranges, lowest, mean)
        return xr.Dataset(days)

    def _find(self, var: Hashable) -> Hashable:
        """The user's name of a variable, which may be given by its role."""
        if var is None or var in self.data.data_vars:
            return var
        name = variables.find(self.data, str(var)) if var in variables.TEMPERATURES else None
        if name is None and var != "dtr":
            raise InputError(
                f"there is no variable {var!r}; choose from {listing(self.data.data_vars)}"
            )
        return name

    def _temperature_series(self, name: Hashable, role: str) -> DailySeries:
        """An extreme is impossible on the days on which it crosses the other one."""
        values = self.data[name]
        dim, screened = calendar.time_dimension(values, self.wanted_dim), self.temperature(name)
        names = {each: variables.find(self.data, each) for each in variables.EXTREMES} | {
            role: name
        }
        pair = [self.data[each] for each in names.values() if each is not None]
        if role != "tas" and len(pair) == 2 and all(map(partial(_is_like, values), pair)):
            ranges = _range_series(self._subtract_extremes(names), dim).screened
            screened = _elementwise(_mark_crossed, screened, ranges)
        screened = _checked(screened, dim, is_range=False).assign_attrs(_describe(values))
        return DailySeries(screened, dim, is_range=False, positive=False, is_temperature=True)

    def _in_celsius(self, name: Hashable) -> xr.DataArray:
        screened = self.temperature(name)
        return _elementwise(_to_celsius, screened, unit=units.temperature_unit(screened))

    def _ranges(self) -> xr.DataArray:
        if (name := variables.find(self.data, "dtr")) is not None:
            return _screen_range(self.data[name])
        return self._subtract_extremes(self._find_extremes(" and no dtr"))

    def _find_extremes(self, nor: str = "") -> dict[str, Hashable]:
        if self.array is not None:
            raise InputError(f"{self.what} is a DataArray; pass a Dataset with tasmin and tasmax")
        names = {role: variables.find(self.data, role) for role in variables.EXTREMES}
        if missing := [role for role, name in names.items() if name is None]:
            _refuse_sub_daily(self.data)
            raise InputError(
                f"found no {' or '.join(missing)}{nor} in {self.what}, only "
                f"{listing(self.data.data_vars)}; name the daily minimum and maximum tasmin and "
                "tasmax"
            )
        return names

    def _subtract_extremes(self, names: dict[str, Hashable]) -> xr.DataArray:
        if any(dim in self.data.dims for dim in time_axis.FORECAST_STEPS):
            _refuse_sub_daily(self.data)
        low, high = (declared.decode(self.data[names[role]]) for role in variables.EXTREMES)
        check_same_axes(low, high)
        low_unit, high_unit = units.temperature_unit(low), units.temperature_unit(high)
        return _elementwise(_difference, low, high, low_unit=low_unit, high_unit=high_unit)


def daily_range(data: UserData) -> xr.DataArray:
    """The daily range in K, with NaN for all that is not used."""
    if isinstance(data, xr.DataArray):
        units.temperature_unit(data)
    ranges = Observations.settle(data).series().valid
    return ranges.squeeze("time") if "time" in ranges.dims and "time" not in data.dims else ranges


def diagnose(screened: NDArray[Any], is_range: bool = True) -> str | None:
    """What is wrong with most of the series along the last axis, if anything."""
    if not screening.implausible(screened, is_range).any():
        return None
    has_data, wrong_units, swapped = screening.suspect_series(screened)
    for suspects, message in ((wrong_units, WRONG_UNITS), (swapped & is_range, SWAPPED)):
        if np.sum(suspects) > np.sum(has_data) / 2:
            return message
    return None


def describe_implausible(screened: NDArray[Any], is_range: bool = True) -> str | None:
    """The warning if a few series are implausible. `diagnose` speaks if most of them are."""
    if not screening.implausible(screened, is_range).any() or diagnose(screened, is_range):
        return None
    return (
        "some series seem to have wrong units or swapped extremes, so their results are wrong; "
        "correct them or leave them out (they have the status IMPLAUSIBLE in fpl.fit)"
    )


def _role_of(values: xr.DataArray) -> str | None:
    """An array without a name is a range, since a subtraction keeps attributes but no name."""
    if values.name is None:
        return "dtr" if units.parse_temperature(values.attrs.get("units")) else None
    role = variables.role_by_name(values.name)
    if role is None and units.is_difference(values.attrs):
        return "dtr"
    return role or variables.role_by_attributes(values.variable)


def _range_series(screened: xr.DataArray, dim: Hashable) -> DailySeries:
    dim = calendar.time_dimension(screened, dim)
    if calendar.is_dated(screened, dim):
        screened = calendar.one_per_day(screened, dim)
    screened = _checked(screened, dim, is_range=True).copy(deep=False).rename("dtr")
    screened.attrs = DTR_ATTRS
    return DailySeries(screened, dim, is_range=True, positive=True)


def _other_series(values: xr.DataArray, dim: Hashable, positive: bool) -> DailySeries:
    """Of a variable that need not be daily, and may be an anomaly."""
    dim, screened = calendar.time_dimension(values, dim), screen_unknown(values)
    if calendar.is_dated(screened, dim):
        screened = calendar.merge_repeated_stamps(screened, dim)
    screened = _checked(screened, dim, is_range=False).assign_attrs(_describe(values))
    return DailySeries(screened, dim, is_range=False, positive=positive)


def _describe(values: xr.DataArray) -> dict[str, Any]:
    is_temperature = units.parse_temperature(values.attrs.get("units"))
    kept = {"long_name", "units", "units_metadata"} & values.attrs.keys()
    scale = {"units_metadata": "temperature: on_scale"} if is_temperature else {}
    return scale | {key: values.attrs[key] for key in sorted(kept)}


def _is_like(values: xr.DataArray, other: xr.DataArray) -> bool:
    has_unit = units.parse_temperature(other.attrs.get("units")) is not None
    return has_unit and set(other.dims) == set(values.dims)


def _mark_crossed(screened: NDArray[Any], ranges: NDArray[Any]) -> NDArray[Any]:
    return np.where((ranges < 0) & (ranges > screening.MARKED), screening.IMPOSSIBLE, screened)


def _checked(screened: xr.DataArray, dim: Hashable, is_range: bool) -> xr.DataArray:
    return watched(screened, dim, partial(diagnose, is_range=is_range), refuse=True)


def _telling_of_dropped(series: DailySeries) -> DailySeries:
    """A range under another name has a few zeros too, so those pass without a word."""
    tolerated = _MOST_ZERO_RANGES if series.is_range else 0
    describe = partial(_describe_dropped, name=series.variable, tolerated=tolerated)
    return replace(series, screened=watched(series.screened, series.dim, describe, refuse=False))


def _describe_dropped(screened: NDArray[Any], name: str, tolerated: float) -> str | None:
    known = screened[np.isfinite(screened)]
    share = np.count_nonzero(known <= 0) / max(known.size, 1)
    if share <= tolerated:
        return None
    return (
        f"{100 * share:.2g}% of the values of {name} are zero or less, and are dropped, so the "
        "result describes only the positive ones; pass positive=True if you mean that, or else "
        "positive=False, or name a temperature tasmin, tasmax or tas"
    )


def watched(
    values: xr.DataArray, dim: Hashable, find_fault: Callable[..., str | None], refuse: bool
) -> xr.DataArray:
    """The same values, after `find_fault` has seen them with `dim` as the last axis.

    Its message is an error if `refuse` says so, and else a warning. Lazy data cannot be looked at
    yet, so each block warns when it is computed.
    """
    if values.chunks:
        axis = values.get_axis_num(dim)
        lazy = _elementwise(_warn_of_fault, values, axis=axis, find_fault=find_fault)
        return lazy.assign_attrs(values.attrs)
    if message := find_fault(values.transpose(..., dim).to_numpy()):
        if refuse:
            raise InputError(message)
        warn(message)
    return values


def _warn_of_fault(block: NDArray[Any], axis: int, find_fault: Callable[..., Any]) -> NDArray[Any]:
    if message := find_fault(np.moveaxis(block, axis, -1)):
        warn(message)
    return block


def _refuse_sub_daily(data: xr.Dataset) -> None:
    with suppress(InputError):  # Forecasts that overlap can still be fitted step by step.
        data = time_axis.simplify_time(data)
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


def _to_celsius(screened: NDArray[Any], unit: units.TemperatureUnit) -> NDArray[Any]:
    return unit.convert(screening.blank_unusable(screened, positive=False), units.CELSIUS)


def _blank_crossed(screened: NDArray[Any], ranges: NDArray[Any], warning: str) -> NDArray[Any]:
    is_wrong = np.isinf(screened) | (np.isfinite(ranges) & (ranges < 0))
    if warning and is_wrong.any():
        warn(warning)
    return np.where(is_wrong, np.nan, screened)


def _midpoint(ranges: NDArray[Any], lowest: NDArray[Any]) -> NDArray[Any]:
    return lowest + ranges / 2


@np.errstate(divide="ignore", invalid="ignore")
def _position(ranges: NDArray[Any], lowest: NDArray[Any], mean: NDArray[Any]) -> NDArray[Any]:
    return np.where(ranges <= 0, 0.5, np.clip((mean - lowest) / ranges, 0, 1))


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


def screen_unknown(values: xr.DataArray) -> xr.DataArray:
    """Any variable, without its marks. In a unit of temperature it may also be an anomaly."""
    unit, values = units.parse_temperature(values.attrs.get("units")), declared.decode(values)
    if unit is None:
        return _elementwise(screening.screen_marks, values)
    hottest = units.CELSIUS.convert(screening.HOTTEST, unit)
    return _elementwise(
        screening.screen_limits, values, lowest=screening.ABOVE_MINUS_99, highest=hottest
    )


def _elementwise(
    function: Callable[..., NDArray[Any]], *arrays: xr.DataArray, **kwargs: Any
) -> xr.DataArray:
    dtype = screening.float_type(*(array.dtype for array in arrays))
    return chunks.elementwise(function, *arrays, dtype=dtype, **kwargs)
