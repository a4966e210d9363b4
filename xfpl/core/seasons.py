"""Seasons: named groups of months, and the coordinate that remembers them."""

import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError, listing

SeasonSpec = str | Iterable[str | Iterable[int]] | Mapping[str, Iterable[int]] | None
DEFAULT = ("DJF", "MAM", "JJA", "SON")

_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)
_MONTHS = (
    "January February March April May June July August September October November December"
).split()
_INITIALS = "".join(name[0] for name in _MONTHS) * 2
_WHOLE_YEAR = tuple(range(1, 13))
_EXAMPLES = (
    '["DJF", "JJAS"], {"wet": [11, 12, 1]}, [[6, 7, 8]], "month" or None '
    "(--seasons NDJFM,JJAS, month or none)"
)


@dataclass(frozen=True)
class Seasons:
    """Months by label. `pooled` stands for no seasons: one group, and no dimension in results."""

    months: Mapping[str, tuple[int, ...]]
    pooled: bool = False

    @classmethod
    def parse(cls, spec: SeasonSpec) -> Self:
        if spec is None:
            return cls({"all": _WHOLE_YEAR}, pooled=True)
        if isinstance(spec, xr.DataArray):
            return cls.from_dataset(spec)
        if is_annual_cycle(spec):
            raise InputError(
                f"seasons={DAY_OF_YEAR!r} is not possible here; give seasons as {_EXAMPLES}"
            )
        if isinstance(spec, str):
            spec = [name[:3] for name in _MONTHS] if spec == "month" else [spec]
        if isinstance(spec, Mapping):
            groups = [(str(label), _months(group)) for label, group in spec.items()]
        else:
            groups = [(_label(group), _months(group)) for group in _iterable(spec)]
        if not groups or len(dict(groups)) < len(groups):
            raise InputError(f"seasons is empty or repeats a season; use for instance {_EXAMPLES}")
        return cls(dict(groups))

    @classmethod
    def from_dataset(cls, data: xr.Dataset | xr.DataArray) -> Self:
        """The seasons of a result, from its coordinate's attribute or else from its labels."""
        if "season" not in data.coords:
            if "season" in data.dims:
                raise InputError(f"season has no labels; assign some, such as {list(DEFAULT)}")
            return cls.parse(None)
        labels = [str(label) for label in np.atleast_1d(data["season"].values)]
        if not labels:
            raise InputError("no season is selected; select at least one")
        try:
            known = dict(json.loads(data["season"].attrs.get("months", "{}")))
        except (TypeError, ValueError) as error:
            raise InputError('the "months" attribute of season is damaged; delete it') from error
        if len(set(labels)) < len(labels):
            raise InputError(f"the seasons repeat ({listing(labels)}); keep one of each")
        return cls({label: _months(known.get(label, label)) for label in labels})

    def __len__(self) -> int:
        return len(self.months)

    @property
    def labels(self) -> list[str]:
        return list(self.months)

    @property
    def has_month(self) -> NDArray[np.bool_]:
        """On (season, month)."""
        return np.array([np.isin(_WHOLE_YEAR, group) for group in self.months.values()])

    def label(self, data: _Data) -> _Data:
        """Finish a result whose `season` dimension follows these seasons."""
        if self.pooled:
            return data.squeeze("season", drop=True)
        attrs = {"long_name": "season", "months": json.dumps(dict(self.months))}
        return data.assign_coords(season=("season", self.labels, attrs))

    def membership(self, data: xr.DataArray, dim: Hashable) -> NDArray[np.bool_]:
        """On (season, day): whether the day lies in the season."""
        if self.pooled:
            return np.ones((1, data.sizes[dim]), dtype=bool)
        return self.has_month.take(np.asarray(calendar.dates(data, dim).month) - 1, axis=1)

    def of_each_day(self, data: xr.DataArray, dim: Hashable) -> NDArray[np.int8]:
        """The position of each day's season, or −1."""
        membership = self.membership(data, dim)
        if membership.sum(axis=0).max(initial=0) > 1:
            raise InputError(
                f"the seasons {listing(self.labels)} overlap, so a day has several distributions; "
                "select seasons that do not, with params.sel(season=[...])"
            )
        return np.where(membership.any(axis=0), membership.argmax(axis=0), -1).astype(np.int8)

    def years(self, data: xr.DataArray, dim: Hashable) -> NDArray[np.int64]:
        """On (season, day): the year in which the season began, so that a winter is one piece."""
        index = calendar.dates(data, dim)
        month_number = 12 * np.asarray(index.year, dtype=np.int64) + np.asarray(index.month)
        return np.array([(month_number - _first(group)) // 12 for group in self.months.values()])


def is_annual_cycle(spec: SeasonSpec) -> bool:
    """Whether `seasons` asks for a distribution for every day of the year."""
    return isinstance(spec, str) and spec == DAY_OF_YEAR


def with_season_dimension(data: _Data) -> _Data:
    """The same data, with a `season` dimension of length one if they had none."""
    return data if "season" in data.dims else data.expand_dims("season")


def check_same_months(wanted: Seasons, offered: Seasons, what: str) -> None:
    """Refuse an input, called `what`, that lacks a wanted season or gives it other months."""
    for label, months in wanted.months.items():
        if set(offered.months.get(label, ())) != set(months):
            have = "no seasons" if offered.pooled else f"the seasons {listing(offered.labels)}"
            raise InputError(
                f"season {label} (months {listing(months, 12)}) is needed, and the {what} have "
                f"{have}; pass the same seasons= in each step"
            )


def _iterable(value: Any) -> Iterable[Any]:
    if not isinstance(value, Iterable):
        raise InputError(f"{value!r} is not a group of months; give seasons as {_EXAMPLES}")
    return value


def _months(group: Any) -> tuple[int, ...]:
    if isinstance(group, str):
        return _months_of_label(group)
    months = tuple(_iterable(group))
    valid = all(isinstance(month, Integral) and month in _WHOLE_YEAR for month in months)
    if not months or not valid or len(set(months)) < len(months):
        raise InputError(f"a season has the months {months}; use distinct numbers from 1 to 12")
    return tuple(map(int, months))


def _months_of_label(label: str) -> tuple[int, ...]:
    for number, name in enumerate(_MONTHS, start=1):
        if label.title() in (name, name[:3]):
            return (number,)
    starts = [start for start in range(12) if _INITIALS.startswith(label.upper(), start)]
    if len(starts) != 1 or len(label) > 12:
        raise InputError(f"the months of season {label!r} are unknown; give seasons as {_EXAMPLES}")
    return tuple((starts[0] + step) % 12 + 1 for step in range(len(label)))


def _label(group: Any) -> str:
    if isinstance(group, str):
        return str(group)
    months = _months(group)
    if len(months) == 1:
        return _MONTHS[months[0] - 1][:3]
    if all(step % 12 == 1 for step in np.diff(months)):
        return "".join(_INITIALS[month - 1] for month in months)
    return "+".join(_MONTHS[month - 1][:3] for month in months)


def _first(months: tuple[int, ...]) -> int:
    """The month that follows the longest gap."""
    return max(months, key=lambda month: min((month - other - 1) % 12 for other in months))
