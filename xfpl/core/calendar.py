"""The time axis: one value a day, in any calendar."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.errors import InputError, NoTemperatures, listing, warn
from xfpl.core.kernels.screening import MARKED, merge_runs
from xfpl.core.types import Floats

# The dimension of parameters that change daily, and the value of `seasons` that asks for them.
DAY_OF_YEAR = "dayofyear"
DAYS_PER_YEAR = 365
DAY_LABELS = (
    DAY_OF_YEAR,
    np.arange(1, DAYS_PER_YEAR + 1),
    {"long_name": "day of a year of 365 days"},
)
# The fraction of the year at noon of each of those days.
YEAR_FRACTIONS = (np.arange(DAYS_PER_YEAR) + 0.5) / DAYS_PER_YEAR

HOUR, DAY = 3600, 86_400  # in seconds
# Stamps of daily data may wander with the hour of observation, but not by this much.
LONGEST_SUB_DAILY_STEP = 18 * HOUR
SUB_DAILY = (
    "the time steps are hourly or otherwise sub-daily, so say at which hour a day starts: with "
    "day_starts= (--day-starts) on reading, or with ds.fpl.daily(day_starts=...); use 0 for "
    'midnight on the data\'s own clock, or "solar" for local midnight where the times are in UTC'
)

_SHORTEST_MONTH, _LONGEST_MONTH, _HANDFUL = 28, 31, 5
_JULIAN_DAY_OF_1970 = 2_440_588


def is_dated(data: xr.Dataset | xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension is labelled with dates, of any calendar."""
    return isinstance(data.indexes.get(dim), pd.DatetimeIndex | xr.CFTimeIndex)


def dated_dimensions(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that are labelled with dates."""
    return [dim for dim in data.dims if is_dated(data, dim)]


def time_dimension(data: xr.Dataset | xr.DataArray, dim: Hashable = "time") -> Hashable:
    """`dim`, or the only dated dimension when the default name is absent."""
    if dim in data.dims:
        return dim
    dated = dated_dimensions(data)
    if dim == "time" and len(dated) == 1:
        return dated[0]
    raise InputError(
        f"the data have no dimension {dim!r}, only {listing(data.dims)}; "
        f"rename the time dimension to {dim!r}, with .rename"
    )


def dates(data: xr.Dataset | xr.DataArray, dim: Hashable) -> Any:
    """The pandas or cftime index along `dim`."""
    if not is_dated(data, dim):
        raise InputError(
            f"{dim} holds no dates; decode it (xr.decode_cf), or assign dates with "
            f"assign_coords({dim}=xr.date_range(...))"
        )
    index = data.indexes[dim]
    if isinstance(index, pd.DatetimeIndex) and index.hasnans:
        raise InputError(
            f"{dim} has missing dates; drop them with ds.sel({dim}=ds.{dim}.notnull())"
        )
    return index


def day_numbers(index: Any) -> NDArray[np.int64]:
    """Consecutive integers for consecutive days. Gregorian dates of any type count from 1970."""
    if isinstance(index, xr.CFTimeIndex):
        numbers = np.array([stamp.toordinal() for stamp in index], dtype=np.int64)
        is_gregorian = numbers.size and index.calendar in ("standard", "proleptic_gregorian")
        return numbers - _JULIAN_DAY_OF_1970 if is_gregorian else numbers
    return index.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)


def in_utc(index: Any) -> Any:
    """The stamps without a time zone. Those that had one are in UTC."""
    return index if getattr(index, "tz", None) is None else index.tz_convert(None)


def seconds(index: Any) -> NDArray[np.int64]:
    """Each stamp in whole seconds since the midnight at which `day_numbers` is zero."""
    index = in_utc(index)
    if isinstance(index, xr.CFTimeIndex):
        clock = [HOUR * t.hour + 60 * t.minute + t.second + t.microsecond / 1e6 for t in index]
        return DAY * day_numbers(index) + np.round(clock).astype(np.int64)
    milliseconds = index.to_numpy().astype("datetime64[ms]").astype(np.int64)
    return (milliseconds + 500) // 1000


def usual_step(times: NDArray[np.int64]) -> int:
    """The median of the steps between distinct `times` in seconds; a day if there is no step."""
    steps = np.diff(np.sort(times))  # `np.unique` takes many times longer.
    steps = np.sort(steps[steps > 0])
    return int(steps[(steps.size - 1) // 2]) if steps.size else DAY


def is_sub_daily(index: Any) -> bool:
    """Whether days usually have several stamps."""
    index = index.dropna() if isinstance(index, pd.DatetimeIndex) else index
    if (np.diff(day_numbers(index)) > 0).all():
        return False
    times = np.unique(seconds(index))
    has_repeats = np.unique(times // DAY).size < times.size
    return bool(times.size > 2 and has_repeats and usual_step(times) < LONGEST_SUB_DAILY_STEP)


def date_keys(index: Any) -> NDArray[np.int64]:
    """Each date as the number YYYYMMDD, which is the same in every calendar."""
    year, month, day = (np.asarray(part, np.int64) for part in (index.year, index.month, index.day))
    return 10_000 * year + 100 * month + day


def fraction_of_year(index: Any) -> NDArray[np.float64]:
    """How much of its year has passed at noon of each date."""
    if isinstance(index, xr.CFTimeIndex):
        _, first, year_of_day = np.unique(index.year, return_index=True, return_inverse=True)
        lengths = np.array([_days_in_year(stamp) for stamp in index[first]])[year_of_day]
        days = np.array([stamp.dayofyr for stamp in index])
    else:
        lengths = DAYS_PER_YEAR + np.asarray(index.is_leap_year)
        days = np.asarray(index.day_of_year)
    return (days - 0.5) / lengths


def day_of_year(index: Any) -> NDArray[np.int64]:
    """The day from 1 to 365 that lies at the same fraction of the year as each date."""
    return (fraction_of_year(index) * DAYS_PER_YEAR).astype(np.int64) + 1


def harmonic_basis(fractions: Floats, harmonics: int) -> Floats:
    """On (day, term): a constant, and then the cosine and sine of each harmonic of the year."""
    angles = 2 * np.pi * np.outer(fractions, np.arange(1, harmonics + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.column_stack([np.ones(len(angles)), waves.reshape(len(angles), 2 * harmonics)])


def _days_in_year(stamp: Any) -> int:
    december = stamp.replace(month=12, day=1)
    return int(december.dayofyr + december.daysinmonth - 1)


def check_daily(index: Any) -> None:
    """Refuse monthly and sub-daily data, whose range is not the daily one."""
    if len(index) < 3:
        return
    days = np.unique(day_numbers(index))
    gaps = np.diff(days)
    # A handful of days picked from a daily series are far apart too.
    is_picked = days.size <= _HANDFUL and gaps.max(initial=0) > _LONGEST_MONTH
    if days.size > 2 and gaps.min() >= _SHORTEST_MONTH and not is_picked:
        raise NoTemperatures(
            "the time steps are monthly or longer, which says nothing of single days; "
            "use daily temperatures"
        )
    if days.size < len(index) and is_sub_daily(index):
        raise InputError(SUB_DAILY)


def one_per_day(screened: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Merge repeated days. Values that conflict are reported and become invalid."""
    index = dates(screened, dim)
    days = day_numbers(index)
    if days.size > 1 and np.diff(days).min() == 1:  # in order, daily and without repeats
        return screened
    check_daily(index)
    return _merge_equal_keys(screened, dim, days)


def merge_repeated_stamps(screened: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Like `one_per_day`, for a variable that need not be daily.

    In sub-daily data, only equal stamps are repeats.
    """
    index = screened.indexes[dim]
    if pd.isna(index).any():
        return screened
    days = day_numbers(index)
    if (np.diff(days) > 0).all():
        return screened
    return _merge_equal_keys(screened, dim, seconds(index) if is_sub_daily(index) else days)


def _merge_equal_keys(screened: xr.DataArray, dim: Hashable, keys: NDArray[Any]) -> xr.DataArray:
    index = screened.indexes[dim]
    _, first, day_of_stamp = np.unique(keys, return_index=True, return_inverse=True)
    if first.size == keys.size:
        return screened
    if screened.chunks:
        screened = screened.chunk(dict.fromkeys(screened.dims, "auto") | {dim: -1})
    merged = xr.apply_ufunc(
        _merge_repeats,
        screened,
        kwargs={"day_of_stamp": day_of_stamp, "labels": index[first]},
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[screened.dtype],
        dask_gufunc_kwargs={"output_sizes": {dim: first.size}},
        keep_attrs=True,
    )
    return merged.assign_coords({dim: screened[dim][first]}).transpose(*screened.dims)


def _merge_repeats(values: NDArray[Any], day_of_stamp: NDArray[Any], labels: Any) -> NDArray[Any]:
    order = np.argsort(day_of_stamp, kind="stable")
    starts = np.searchsorted(day_of_stamp[order], np.arange(len(labels)))
    lowest, conflict = merge_runs(values[..., order], starts, axis=-1)
    if conflict.any():
        days = labels[conflict.reshape(-1, len(labels)).any(axis=0)].strftime("%Y-%m-%d")
        warn(f"duplicate days have conflicting values, which are dropped: {listing(days, 3)}")
    return np.where(conflict, MARKED, lowest)
