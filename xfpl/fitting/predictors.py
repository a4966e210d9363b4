"""The predictors of a conditional distribution: checked, dated, and laid out day by day."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, chunks, declared, metadata, units, variables
from xfpl.core.chunks import STEP
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.metadata import with_attrs
from xfpl.core.types import Integers, UserData
from xfpl.observations import time_axis
from xfpl.observations.settled import screen_unknown, watched
from xfpl.parameters.dataset import rename_clashes

# How long one value of a predictor holds, from the shortest to the longest.
PERIODS = ("day", "month", "year")
# What to divide the number YYYYMMDD by, so that it names the period.
_DIVISORS = {"day": 1, "month": 100, "year": 10_000}
# The fewest days from one stamp to the next.
_SHORTEST_GAPS = {"day": 0, "month": 28, "year": 360}
# For the remedy of a predictor that is coarser than its axis: the fewest days between its values.
_FREQUENCIES = {360: "YS", 84: "QS-DEC", 28: "MS"}
# Fewer values than this may be far apart by chance.
_FEWEST_VALUES = 3
# Each adds three terms to every regression.
_MOST_PREDICTORS = 20
_LAST_YEAR = 9998

_CLOCK, _DAYS = "predictor_stamp_seconds", "predictor_shift_days"
# Bounds shorter than this, on monthly or yearly values, are left over from resampling.
_SHORTEST_MONTH = 28 * calendar.DAY


def validate_predictors(given: object, needed: Sequence[str] | None = None) -> xr.Dataset:
    """The predictors as a Dataset of numbers along `time` or `year`. By default all are needed.

    The time bounds, if there are any, stay as a coordinate.
    """
    if isinstance(given, xr.DataArray):
        only = needed[0] if needed is not None and len(needed) == 1 else "predictor"
        given = given.to_dataset(name=only if given.name is None else given.name)
    if not isinstance(given, xr.Dataset):
        raise InputError(
            f"predictors is a {type(given).__name__}; pass a Dataset with a variable for each "
            'predictor, such as ds[["pr"]]'
        )
    data = metadata.with_places_as_coordinates(given)
    data = data.rename({name: str(name) for name in data.data_vars})
    if needed is None:
        bounds = {(v.attrs | v.encoding).get("bounds") for v in data.variables.values()}
        needed = [str(name) for name in data.data_vars if name not in bounds]
    if missing := [name for name in needed if name not in data.data_vars]:
        raise InputError(
            f"the predictors lack {listing(missing)}, and have {listing(data.data_vars)}; "
            "give those that the model was trained on"
        )
    if not 1 <= len(needed) <= _MOST_PREDICTORS:
        raise InputError(f"there are {len(needed)} predictors; give from 1 to {_MOST_PREDICTORS}")
    data = _keep_time_bounds(_name_time_axes(data[list(needed)]), data)
    for name, values in data.items():
        if values.dtype.kind not in "fiub":
            raise InputError(f"the predictor {name} holds {values.dtype}; it must hold numbers")
        if len({"time", "year"} & set(values.dims)) != 1:
            raise InputError(
                f"the predictor {name} is on ({listing(values.dims)}); it needs either time or "
                "year, so leave it out or give it one of them"
            )
    return data


def find_period(predictors: xr.Dataset, longest: str = "year") -> str:
    """How long each value along `time` holds, judged by the gaps between the stamps."""
    if "time" not in predictors.dims:
        return "year"
    gaps = np.diff(np.sort(calendar.day_numbers(predictors.indexes["time"])))
    possible = PERIODS[: PERIODS.index(longest) + 1]
    return [period for period in possible if (gaps >= _SHORTEST_GAPS[period]).all()][-1]


def list_days(predictors: xr.Dataset, period: str, calendar_of_years: str) -> Any:
    """All the dates on which the predictors have a value. Bare years take the given calendar."""
    if "time" in predictors.dims and period == "day":
        return predictors.indexes["time"]
    if "time" in predictors.dims:
        keys, kind = _keys_along_time(predictors, period), str(predictors["time"].dt.calendar)
    else:
        keys, kind = _keys_along_year(predictors), calendar_of_years
    years = keys * _DIVISORS[period] // _DIVISORS["year"]
    first, after = f"{years.min():04}-01-01", f"{years.max() + 1:04}-01-01"
    uses_cftime = isinstance(predictors.indexes.get("time"), xr.CFTimeIndex) or None
    days = xr.date_range(first, after, inclusive="left", calendar=kind, use_cftime=uses_cftime)
    return days[np.isin(calendar.date_keys(days) // _DIVISORS[period], keys)]


def lay_out_by_day(predictors: xr.Dataset, period: str, dates: Any) -> list[xr.DataArray]:
    """Each predictor's screened value on each date, along `STEP`. It is NaN where there is none."""
    date_keys, by_day = calendar.date_keys(dates), []
    for name, values in predictors.items():
        if "year" in values.dims:
            dim, own_period, keys = "year", "year", _keys_along_year(predictors)
        else:
            dim, own_period, keys = "time", period, _keys_along_time(predictors, period)
        if np.unique(keys).size < keys.size:
            raise InputError(
                f"the predictor {name} has several values for one date or year; keep one for each, "
                'for instance with resample(time="1D").mean()'
            )
        wanted, step_of_day = np.unique(date_keys // _DIVISORS[own_period], return_inverse=True)
        positions = pd.Index(keys).get_indexer(wanted)
        if not (positions >= 0).any():
            raise InputError(
                f"the predictor {name} has no value on any of the dates; give it for the same years"
            )
        labels = [n for n, v in values.coords.items() if dim in v.dims or n in ("time", "year")]
        if variables.role_by_name(name) is None:  # a sum of degrees has no limit like the air's
            values = with_attrs(declared.decode(values).copy(deep=False), values.name)
        by_step = _take(screen_unknown(values).drop_vars(labels).rename({dim: STEP}), positions)
        diagnose = partial(_diagnose_spacing, name=name, period=own_period)
        by_day.append(_take(watched(by_step, STEP, diagnose, own_period != "year"), step_of_day))
    return by_day


def pair_places(
    values: xr.DataArray, dim: Hashable, predictors: list[xr.DataArray], are_local: bool
) -> tuple[xr.DataArray, xr.Dataset]:
    """The values and the predictors, on the places that they share.

    Local predictors must say which places they belong to. Others hold for all places.
    """
    values = rename_clashes(values)
    given = rename_clashes(xr.Dataset({f"x{n}": one for n, one in enumerate(predictors)}))
    selected = [name for name in values.dims if name in given.coords and name not in given.dims]
    given = given.expand_dims(selected) if are_local else given.drop_vars(selected)
    return alignment.pair(values, given, dim if are_local else None, "predictors")


def check_units(predictor: xr.DataArray, trained: str) -> None:
    """Refuse a predictor whose units differ from those in training, if both are known."""
    given = str(predictor.attrs.get("units", ""))
    one, other = units.parse_temperature(given), units.parse_temperature(trained)
    if given and trained and given != trained and (one is None or one != other):
        raise InputError(
            f"the predictor {predictor.name} has units {given!r}, and had {trained!r} in training; "
            "convert it"
        )


def _diagnose_spacing(values: NDArray[Any], name: Hashable, period: str) -> str | None:
    """Notice values that are never next to each other, as seasonal ones are among months."""
    gaps = np.diff(np.flatnonzero(~np.isnan(values).all(axis=tuple(range(values.ndim - 1)))))
    if gaps.size + 1 < _FEWEST_VALUES or gaps.min() == 1:
        return None
    days = gaps.min() * max(_SHORTEST_GAPS[period], 1)
    frequency = next((text for least, text in _FREQUENCIES.items() if days >= least), f"{days}D")
    return (
        f"the predictor {name} has a value only every {gaps.min()} {period}s, so most days lack "
        f'it; repeat its values over the days that they hold for, as in {name}.resample(time="'
        f'{frequency}").mean().reindex(time=ds.time, method="ffill")'
    )


def _keep_time_bounds(chosen: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Give the chosen variables the time bounds that selecting them has dropped."""
    name = time_axis.bounds_name(chosen["time"].variable) if "time" in chosen.dims else ""
    if name not in whole.variables or name in chosen.variables:
        return chosen
    bounds, dated = whole.variables[name], calendar.dated_dimensions(whole)
    dims = ["time" if dim in dated else dim for dim in bounds.dims]
    bounds = xr.Variable(dims, bounds.data)
    if bounds.size != 2 * chosen.sizes["time"]:
        return chosen
    return chosen.assign_coords(
        {name: bounds if "time" in dims else bounds.set_dims(["time", *dims])}
    )


def _name_time_axes(data: xr.Dataset) -> xr.Dataset:
    """Make a dimension of one selected date or year, and call the dated dimension `time`."""
    dated = [dim for dim in data.dims if calendar.is_dated(data, dim)]
    if len(dated) == 1 and "time" not in data.variables:
        data = data.rename({dated[0]: "time"})
    for dim in ("time", "year"):
        lacking = [name for name in data if not {"time", "year"} & set(data[name].dims)]
        if lacking and dim in data.coords and not data[dim].ndim:
            label = data[dim].variable
            data = data.drop_vars(dim).assign({n: data[n].expand_dims(dim) for n in lacking})
            data[dim].attrs, data[dim].encoding = label.attrs, label.encoding
    if not all(data.sizes.values()):
        raise InputError("the predictors are empty; check the selection")
    if "time" in data.dims:
        if not calendar.is_dated(data, "time"):
            raise InputError(
                "the predictors' time holds no dates; decode it (xr.decode_cf), or rename it to "
                "year if it holds years"
            )
        calendar.dates(data, "time")  # refuses missing dates
    return data


def _keys_along_time(predictors: xr.Dataset, period: str) -> Integers:
    return calendar.date_keys(predictors.indexes["time"]) // _DIVISORS[period]


def _keys_along_year(predictors: xr.Dataset) -> Integers:
    years = predictors["year"].to_numpy()
    if "year" not in predictors.coords or not np.isin(years, np.arange(1, _LAST_YEAR + 1)).all():
        raise InputError("the predictors' year must be labelled by whole years, such as 1991")
    return years.astype(np.int64)


def _take(values: xr.DataArray, positions: Integers) -> xr.DataArray:
    taken = values.isel({STEP: chunks.as_slice(positions.clip(0))})
    return taken if positions.min() >= 0 else taken.where(xr.Variable(STEP, positions >= 0))


class Stamping(NamedTuple):
    """How daily values are usually stamped. It stands in for bounds that a selection has lost."""

    clock: int  # the stamp's seconds after midnight
    days: int  # from the stamp's date to the date that is covered

    @classmethod
    def from_stamps(cls, stamps: Any, covered: Any) -> Self:
        """From the stamps, and the dates that they cover."""
        days = calendar.day_numbers(covered) - calendar.day_numbers(stamps)
        return cls(_usual_clock(stamps), int(np.median(days)))

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self | None:
        """Undo `to_attrs`."""
        return cls(int(attrs[_CLOCK]), int(attrs[_DAYS])) if _DAYS in attrs else None

    def to_attrs(self) -> dict[str, int]:
        """The attributes of a model's file."""
        return {_CLOCK: self.clock, _DAYS: self.days}

    def fits(self, data: xr.Dataset) -> bool:
        """Whether the data have lost their bounds, and are stamped at this time of day."""
        had_bounds = bool(time_axis.bounds_name(data["time"].variable))
        is_lost = had_bounds and not _has_bounds(data)
        return is_lost and _usual_clock(data.indexes["time"]) == self.clock

    def move(self, data: xr.Dataset) -> xr.Dataset:
        """The data on the dates that they cover."""
        if not self.days:
            return data
        moved = time_axis.shift(data.indexes["time"], self.days * calendar.DAY)
        return data.assign_coords(time=moved.floor("D"))


def date_for_training(
    predictors: xr.Dataset, period: str, observed: UserData, dim: Hashable
) -> tuple[xr.Dataset, Stamping | None]:
    """The predictors on the dates that they cover, and their stamping if it says anything.

    Daily predictors without bounds move as the observations do, if they are stamped like them.
    """
    if period != "day":
        return _on_covered_periods(predictors), None
    stamps = predictors.indexes["time"]
    if not _has_bounds(predictors) and _declares_days(observed, dim):
        raw = observed.indexes[dim]
        covered = time_axis.on_covered_days(observed, dim).indexes[dim]
        stamping = Stamping.from_stamps(raw, covered)
        if np.array_equal(calendar.seconds(stamps), calendar.seconds(raw)):
            return predictors.assign_coords(time=covered.rename("time")), stamping
        if stamping.fits(predictors):
            return stamping.move(predictors), stamping
    dated = time_axis.on_covered_days(predictors, "time")
    if not _declares_days(predictors, "time"):
        return dated, None
    return dated, Stamping.from_stamps(stamps, dated.indexes["time"])


def date_for_prediction(
    predictors: xr.Dataset, period: str, trained: Stamping | None
) -> xr.Dataset:
    """The predictors on the dates that they cover. Those that lost their bounds move as before."""
    if period != "day":
        return _on_covered_periods(predictors)
    if trained is not None and trained.fits(predictors):
        return trained.move(predictors)
    if trained is not None and trained.days and not _declares_days(predictors, "time"):
        warn(
            f"in training, bounds or a time zone moved the predictors by {trained.days:+} day; "
            "these have neither, and keep the dates of their stamps; if they are stamped as in "
            "training, pass the whole Dataset, with its bounds and its time units"
        )
    return time_axis.on_covered_days(predictors, "time")


def _on_covered_periods(data: xr.Dataset) -> xr.Dataset:
    """Monthly or yearly values, each stamped within the period that it covers."""
    if "time" not in data.dims or getattr(data.indexes["time"], "tz", None) is not None:
        return data
    seconds: Any = time_axis.zone_offset(data["time"])
    if (bounds := time_axis.bounds_of(data, data["time"])) is not None:
        starts, ends = bounds
        seconds = seconds + np.where(ends - starts >= _SHORTEST_MONTH, (starts + ends) // 2, 0)
    return data.assign_coords(time=time_axis.shift(data.indexes["time"], seconds))


def _has_bounds(data: UserData, dim: Hashable = "time") -> bool:
    name = time_axis.bounds_name(data[dim].variable)
    return isinstance(data, xr.Dataset) and name in data.variables


def _declares_days(data: UserData, dim: Hashable) -> bool:
    return _has_bounds(data, dim) or bool(time_axis.zone_offset(data[dim]))


def _usual_clock(stamps: Any) -> int:
    return int(np.median(calendar.seconds(stamps) % calendar.DAY))
