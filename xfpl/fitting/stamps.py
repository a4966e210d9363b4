"""Which days the stamps of predictors stand for, when time bounds or a time zone move them."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xfpl.core import calendar
from xfpl.core.errors import warn
from xfpl.core.types import Observations
from xfpl.observations import time_axis

_CLOCK, _DAYS = "predictor_stamp_seconds", "predictor_shift_days"
# Bounds shorter than this, on monthly or yearly values, are left over from resampling.
_SHORTEST_MONTH = 28 * calendar.DAY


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
    predictors: xr.Dataset, period: str, observed: Observations, dim: Hashable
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


def _has_bounds(data: Observations, dim: Hashable = "time") -> bool:
    name = time_axis.bounds_name(data[dim].variable)
    return isinstance(data, xr.Dataset) and name in data.variables


def _declares_days(data: Observations, dim: Hashable) -> bool:
    return _has_bounds(data, dim) or bool(time_axis.zone_offset(data[dim]))


def _usual_clock(stamps: Any) -> int:
    return int(np.median(calendar.seconds(stamps) % calendar.DAY))
