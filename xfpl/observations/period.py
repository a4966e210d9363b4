"""The days between two dates, which need not exist in the record's own calendar."""

import re
from typing import Any

import numpy as np

from xfpl.core import calendar
from xfpl.core.errors import InputError
from xfpl.core.types import Integers

# A record has one value a day, so a time of day is allowed and makes no difference.
_DATE = re.compile(r"(\d{1,4})(?:[-/](\d\d?)(?:[-/](\d\d?)(?:[T ]\d[\d:.+Z-]*)?)?)?")
_COMPACT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_LAST_MONTH, _LAST_DAY = 12, 31


def select_period(dates: Any, period: slice, name: str) -> Integers:
    """The positions of the dates within a period. Messages call their record `name`."""
    if not isinstance(period, slice) or period.step is not None:
        raise InputError(f'period is {period!r}; use a slice of dates, as in slice("2071", "2100")')
    keys = calendar.date_keys(dates)
    is_within = np.ones(keys.shape, bool)
    if period.start is not None:
        is_within &= keys >= _date_key(period.start, month=1, day=1)
    if period.stop is not None:
        is_within &= keys <= _date_key(period.stop, month=_LAST_MONTH, day=_LAST_DAY)
    if not is_within.any():
        first, last = dates[[keys.argmin(), keys.argmax()]].strftime("%Y-%m-%d")
        raise InputError(
            f"{name} has no day from {period.start or 'its start'} to {period.stop or 'its end'}; "
            f"its days cover {first} to {last}, so choose a period within them"
        )
    return np.flatnonzero(is_within)


def _date_key(date: object, month: int, day: int) -> int:
    """As `calendar.date_keys`. `month` and `day` stand in for those that the date leaves out."""
    # An array of one date, such as ds.time[0], prints as a date only once it is unwrapped.
    text = str(np.asarray(date)[()]).strip()
    if found := _DATE.fullmatch(text) or _COMPACT_DATE.fullmatch(text):
        year, month, day = int(found[1]), int(found[2] or month), int(found[3] or day)
        if 1 <= month <= _LAST_MONTH and 1 <= day <= _LAST_DAY:
            return 10_000 * year + 100 * month + day
    raise InputError(f'the period has the date {date!r}; use dates such as "2071" or "2071-06-01"')
