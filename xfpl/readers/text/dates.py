"""Dates, in any spelling that has one meaning."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.readers.text.numbers import parse_numbers
from xfpl.readers.text.split import distinct, reject

# The whole years that pandas can count in nanoseconds.
FIRST_YEAR, LAST_YEAR = 1678, 2261

MONTHLY = "monthly data give no daily range, so use daily minimum and maximum temperatures"

# English, German, Scandinavian and Dutch.
_MONTHS = (
    "jan|jän feb mar|mär|mrz|maa|mrt apr may|mai|maj|mei jun jul aug sep oct|okt nov dec|dez|des"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
# The zone is ignored: an observation belongs to the day that is written.
_CLOCK = (
    r"(?:(?:t|,? +)(?![0-9]$)(?P<hour>[0-2]?[0-9])(?::?(?P<minute>[0-5][0-9]))?"
    r"(?::?[0-5][0-9](?:\.[0-9]+)?)?"
    r" ?(?P<half>[ap]m)?)? ?(?:z|utc|gmt)?(?:[-+][0-9]{2}:?(?:[0-9]{2})?)?"
)
_YEAR, _DAY = "(?P<year>[0-9]{4})", r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_NAME, _GAP = r"(?P<name>[^\W\d]{3,9})", "[-/., ]{1,2}"
_SPELLINGS = (
    rf"{_YEAR}{_GAP}(?P<month>[0-9]{{1,2}}){_GAP}{_DAY}{_CLOCK}",
    rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_CLOCK}",
    rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}})(?P<hour>[0-2][0-9])?(?:[0-9]{{2}}|\.0)?",
    rf"(?P<first>[0-9]{{1,2}}){_GAP}(?P<second>[0-9]{{1,2}}){_GAP}{_YEAR}{_CLOCK}",
    rf"{_DAY}(?:{_GAP})?{_NAME}(?:{_GAP})?{_YEAR}{_CLOCK}",
    rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}{_CLOCK}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
)
_MONTH_ONLY = (
    r"[0-9]{4}[-/.][0-9]{1,2}|([0-9]{1,2}|[a-z]+)[-/. ][0-9]{4}|(1[6-9]|20)[0-9]{2}(0[1-9]|1[0-2])"
)
_FIELDS = ["year", "month", "day", "hour", "minute", "first", "second"]


def parse_dates(
    column: pd.Series, order: str | None, epoch: datetime | None
) -> NDArray[np.datetime64]:
    """`epoch` is day zero of the workbook that the column is from, if it is from one."""
    codes, texts = distinct(column)
    texts = _without_serials(texts, epoch)
    if texts.str.fullmatch(_MONTH_ONLY, case=False).all():
        reject(texts, [True], f"is a month; {MONTHLY}")
    fields = _fields(texts.str.lower().str.replace(_WEEKDAY, "", regex=True).reset_index(drop=True))
    reject(
        texts,
        fields["year"].isna(),
        "is not a date with a four-digit year; write dates like 2021-12-31",
    )
    if fields["first"].notna().any():
        day, month = (
            ("first", "second") if _day_first(fields, texts, order) else ("second", "first")
        )
        fields = fields.fillna({"day": fields[day], "month": fields[month]})
    dates = compose(texts, *(fields[name].to_numpy() for name in ("year", "month", "day")))
    # 24:00 ends the day that is written.
    minutes = (60 * fields["hour"].fillna(0) + fields["minute"].fillna(0)).clip(upper=24 * 60 - 1)
    return (dates + minutes.to_numpy(int).astype("timedelta64[m]"))[codes]


def parse_date_parts(
    year: pd.Series, month: pd.Series | None, day: pd.Series
) -> NDArray[np.datetime64]:
    """Dates from separate columns. Without a month, `day` counts through the year."""
    years, numbers = parse_numbers(year, "the years"), parse_numbers(day, "the days")
    if month is not None:
        return compose(year + "-" + month + "-" + day, years, _parse_months(month), numbers)
    ones = np.ones_like(years)
    starts = compose(year, years, ones, ones)
    length = np.where(pd.DatetimeIndex(starts).is_leap_year, 366, 365)
    reject(day, ~_counts_to(numbers, length), "is no day of that year; correct it")
    return starts + (numbers - 1).astype(int).astype("timedelta64[D]")


def compose(
    texts: pd.Series, year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]
) -> NDArray[np.datetime64]:
    """Dates from their numbers; `texts` says where each was written."""
    reject(
        texts,
        ~_counts_to(year - FIRST_YEAR + 1, LAST_YEAR - FIRST_YEAR + 1),
        f"lies outside the years {FIRST_YEAR} to {LAST_YEAR}; correct the year",
    )
    impossible = "is not in the calendar; correct it"
    reject(texts, ~(_counts_to(month, 12) & _counts_to(day, 31)), impossible)
    months = (12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    dates = months + (day - 1).astype(int).astype("timedelta64[D]")
    reject(texts, dates.astype("datetime64[M]") != months, impossible)
    return dates.astype("datetime64[ns]")


def _without_serials(texts: pd.Series, epoch: datetime | None) -> pd.Series:
    """Day numbers as dates. Programs count from 1900, 1904, 1960 or 1970; a workbook says which."""
    serial = texts.str.fullmatch(r"[0-9]{5}(\.[0-9]+)?").to_numpy(bool)
    if not serial.any():
        return texts
    reject(
        texts,
        serial & (epoch is None),
        "is a day number from an unknown origin; format the column as dates, and save it again",
    )
    # Shorter numbers alone could be years.
    serial = texts.str.fullmatch(r"[0-9]{3,5}(\.[0-9]+)?").to_numpy(bool)
    minutes = (texts.where(serial, "0").to_numpy(float) * 24 * 60).round().astype(int)
    stamps = np.datetime64(epoch, "m") + minutes.astype("timedelta64[m]")
    return texts.mask(serial, stamps.astype(str).astype(object))


def _parse_months(column: pd.Series) -> NDArray[np.float64]:
    codes, texts = distinct(column)
    named = texts.str.lower().map(_month_number).to_numpy(float)
    return np.fmax(named, parse_numbers(texts.where(np.isnan(named), ""), "the months"))[codes]


def _counts_to(numbers: NDArray[Any], last: Any) -> NDArray[np.bool_]:
    return (numbers >= 1) & (numbers <= last) & (numbers == np.floor(numbers))


def _fields(texts: pd.Series) -> pd.DataFrame:
    """The numbers in each text, by the first spelling that fits it; NaN if none does."""
    found, rest = [], texts
    for spelling in _SPELLINGS:
        parts = rest.str.extract(f"^{spelling}$").dropna(subset="year")
        numbers = parts.reindex(columns=_FIELDS).astype(float)
        if "name" in parts:
            numbers["month"] = parts["name"].map(_month_number).astype(float)
        if "half" in parts:
            twelve = numbers["hour"] % 12 + 12 * (parts["half"] == "pm")
            numbers["hour"] = numbers["hour"].mask(parts["half"].notna(), twelve)
        found.append(numbers)
        rest = rest.drop(parts.index)
        if rest.empty:
            break
    return pd.concat(found).reindex(texts.index)


def _month_number(name: str) -> float:
    months = enumerate(_MONTHS.split(), start=1)
    return next((number for number, start in months if re.match(start, name)), np.nan)


def _day_first(fields: pd.DataFrame, texts: pd.Series, order: str | None) -> bool:
    """Whether the day comes before the month: as told, or as a number above 12 proves."""
    proofs = {"dmy": fields["first"] > 12, "mdy": fields["second"] > 12}
    if order is None and not any(proof.any() for proof in proofs.values()):
        reject(
            texts,
            fields["first"].notna() & (fields["first"] != fields["second"]),
            "may have the day or the month first; pass date_order= (--date-order) as dmy or mdy",
        )
    order = order or max(proofs, key=lambda name: proofs[name].sum())
    other = "mdy" if order == "dmy" else "dmy"
    reject(texts, proofs[other], f"is not in the order {order} of the other dates or of date_order")
    return order == "dmy"
