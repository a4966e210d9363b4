"""Dates, in any spelling that has one meaning."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.errors import NoTemperatures
from xfpl.readers.text.numbers import parse_numbers
from xfpl.readers.text.split import distinct, reject

# The whole years that pandas can count in nanoseconds.
FIRST_YEAR, LAST_YEAR = 1678, 2261

MONTHLY = "monthly data give no daily range, so use daily minimum and maximum temperatures"

# How the names begin in the Germanic and Romance languages.
_MONTHS = (
    "jan|jän|ene|gen feb|f[eé]v mar|mär|mrz|maa|mrt apr|a[bv]r may|mai|maj|mei|mag jun|juin|giu "
    "jul|juil|lug aug|ago|ao[uû] sep|set oct|okt|ott|out nov d[eé]c|dez|des|dic"
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_CLOCK = (
    r"(?:(?:t|:|,? +)(?![0-9]$)(?P<hour>[0-2]?[0-9])(?::?(?P<minute>[0-5][0-9]))?"
    r"(?::?(?P<seconds>[0-5][0-9])(?:\.[0-9]+)?)?"
    r" ?(?P<half>[ap]m)?)? ?(?:z|utc|gmt)?(?:[-+][0-9]{2}:?(?:[0-9]{2})?)?"
)
# What follows the minutes or seconds of a time: Z, or an offset from UTC such as +02:00.
_ZONE = re.compile(r"(?i)[:t][0-9.]+ ?(?:[ap]m ?)?(?:z|(?:utc|gmt)?([-+])([0-9]{2}):?([0-9]{2})?)$")
_YEAR, _DAY = "(?P<year>[0-9]{4})", r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th|[.日일])?"
_NAME, _GAP = r"(?P<name>[^\W\d]{3,9})", "[-/., 年月년월]{1,2}"
_SPELLINGS = (
    rf"{_YEAR}{_GAP}(?P<month>[0-9]{{1,2}}){_GAP}{_DAY}{_CLOCK}",
    rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_CLOCK}",
    rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}})"
    r"(?:(?P<hour>[0-2][0-9])(?:(?P<minute>[0-5][0-9])(?P<seconds>[0-5][0-9])?)?|\.0)?",
    rf"(?P<first>[0-9]{{1,2}}){_GAP}(?P<second>[0-9]{{1,2}}){_GAP}{_YEAR}{_CLOCK}",
    rf"{_DAY}(?:{_GAP})?{_NAME}(?:{_GAP})?{_YEAR}{_CLOCK}",
    rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}{_CLOCK}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}",
)
_MONTH_ONLY = (
    r"[0-9]{4}[-/.][0-9]{1,2}|([0-9]{1,2}|[a-z]+)[-/. ][0-9]{4}|(1[6-9]|20)[0-9]{2}(0[1-9]|1[0-2])"
)
_FIELDS = ["year", "month", "day", "first", "second"]
# Wider than the spellings, so that a date with a fault is found, and then refused by name.
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS.split())})[^\W\d]*"
_SHORT_GAP = "[-/. 年月년월]{1,2}"  # A comma here would be the separator of three cells.
_LOOSE_DATE = re.compile(
    r"(?:[a-z]{3,9}\.?,? )?"
    rf"(?:[0-9]{{1,4}}{_SHORT_GAP}[0-9]{{1,2}}{_SHORT_GAP}[0-9]{{1,4}}[.日일]?"
    r"|(?:1[6-9]|2[0-2])[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9](?:(?:[0-9]{2}){1,3}|\.0)?"
    rf"|[0-9]{{1,4}}(?:st|nd|rd|th)?[-/., ]{{0,2}}{_MONTH_NAME}[-/., ]{{0,2}}[0-9]{{1,4}}"
    rf"|{_MONTH_NAME}{_GAP}{_DAY}{_GAP}[0-9]{{2,4}})"
    r"(?:(?:t|:|,? +)[0-9][0-9:.]*)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+][0-9:]{2,5})?"
    rf"|(?:1[6-9]|2[0-2])[0-9]{{2}}[-/][01]?[0-9]|(?:[01]?[0-9][-/]|{_MONTH_NAME}[-/ ])[0-9]{{4}}",
    re.IGNORECASE,
)
_LONGEST_DATE = 50
_ISO = re.compile(r"(1[7-9]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}([ T][0-9]{2}:[0-9]{2}(:[0-5][0-9])?)?")
_TIME_OF_DAY = (
    r"^(?P<hour>[0-2]?[0-9])"
    r"(?:[:.h]?(?P<minute>[0-5][0-9])(?::(?P<seconds>[0-5][0-9]))?|[.,]0|h)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?$"
)
# The century is no month, so such a date never has the year first.
YEAR_LAST = re.compile(r"([0-3][0-9])([0-3][0-9])((?:1[7-9]|20)[0-9]{2})")
_SHORT_YEAR = re.compile(r"^([0-9]{1,2}[-/.][0-9]{1,2}[-/.])([0-9]{2})(?= |$)")
# A year of two digits lies in the hundred years from this one.
_FIRST_SHORT_YEAR = 1940
SHORT_YEARS = f"{_FIRST_SHORT_YEAR} to {_FIRST_SHORT_YEAR + 99}"
# 24:00 ends the day that is written, so it becomes that day's last instant.
_LAST_INSTANT = np.timedelta64(24 * 3600 * 10**9 - 1, "ns")

Dates = NDArray[np.datetime64]


class DateStyle(NamedTuple):
    """What the cells of a column of dates do not say themselves."""

    order: str | None = None  # "dmy", "mdy" or "yj". Without one, a day above 12 must prove it.
    has_short_years: bool = False
    epoch: datetime | None = None  # Day zero of a workbook.


def looks_like_date(cell: str) -> bool:
    """Tell whether a cell has the shape of a date, or of a month."""
    return 5 < len(cell) < _LONGEST_DATE and _LOOSE_DATE.fullmatch(cell) is not None


def parse_days(cells: pd.DataFrame, roles: Mapping[str, int], style: DateStyle) -> Dates:
    """Return the date of each row: from one column, which may have times of day, or from parts."""
    if "time" in roles:
        codes, texts = distinct(cells[roles["time"]])
        return _parse_dates(texts, style)[codes]
    has_months = {"month", "day"} <= roles.keys()
    parts = ("year", "month", "day") if has_months else ("year", "dayofyear")
    texts = cells[[roles[part] for part in parts]]
    years = parse_numbers(cells[roles["year"]], "the years")
    days = parse_numbers(cells[roles[parts[-1]]], "the days")
    if not has_months:
        return _compose_ordinals(texts, years, days)
    codes, names = distinct(cells[roles["month"]])
    named = names.str.lower().map(month_number).to_numpy(float)
    months = np.fmax(named, parse_numbers(names.where(np.isnan(named), ""), "the months"))
    return compose(texts, years, months[codes], days)


def _parse_dates(texts: pd.Series, style: DateStyle) -> Dates:
    if style.has_short_years:
        texts = texts.str.replace(
            _SHORT_YEAR, lambda m: f"{m[1]}{_with_century(int(m[2]))}", regex=True
        )
    if (quick := _parse_iso(texts)) is not None:
        return quick
    if style.order == "yj" or all(re.fullmatch("[0-9]{7}", text) for text in texts):
        # A year and a day of it in one number: 2020041, or 20041.
        reject(texts, ~texts.str.fullmatch("[0-9]{1,5}|[0-9]{7}"), "is not a year and a day of it")
        years, days = np.divmod(texts.to_numpy(int), 1000)
        return _compose_ordinals(texts, np.where(years < 100, _with_century(years), years), days)
    texts = _without_serials(texts, style.epoch)
    if all(map(YEAR_LAST.fullmatch, texts)):
        texts = texts.str.replace(YEAR_LAST, r"\1-\2-\3", regex=True)
    if all(re.fullmatch(_MONTH_ONLY, text, re.IGNORECASE) for text in texts):
        raise NoTemperatures(f"line {texts.index[0]}: {texts.iloc[0]!r} is a month; {MONTHLY}")
    fields = _fields(texts.str.lower().str.replace(_WEEKDAY, "", regex=True).reset_index(drop=True))
    problem = "is not a date with a four-digit year; write dates like 2021-12-31"
    if has_short_years(texts):
        problem += ", or pass date_order= (--date-order) if the year is last"
    reject(texts, fields["year"].isna(), problem)
    if fields["first"].notna().any():
        is_day_first = _day_first(fields, texts, style.order)
        day, month = ("first", "second") if is_day_first else ("second", "first")
        fields = fields.fillna({"day": fields[day], "month": fields[month]})
    days = compose(texts, *(fields[name].to_numpy() for name in ("year", "month", "day")))
    return add_minutes(days, fields["minutes"].fillna(0).to_numpy())


def has_short_years(column: pd.Series) -> bool:
    """Tell whether a column begins with a date such as 31/12/21."""
    return bool(len(column) and _SHORT_YEAR.match(column.iloc[0].strip()))


def _with_century(short_years: Any) -> Any:
    return _FIRST_SHORT_YEAR + (short_years - _FIRST_SHORT_YEAR) % 100


def order_in_heading(heading: str) -> str | None:
    """Return the order of day and month that a heading such as "Date (MM/DD/YYYY)" states."""
    found = re.search(r"(?i)(dd\W?mm|mm\W?dd)\W?yy", heading)
    return {"d": "dmy", "m": "mdy"}[found[1][0].lower()] if found else None


def parse_times_of_day(column: pd.Series) -> NDArray[np.float64]:
    """Return the minutes since midnight of cells such as 7, 07:30 and 0730; NaN for any other."""
    codes, texts = distinct(column)
    return _minutes(texts.str.lower().str.extract(_TIME_OF_DAY)).to_numpy()[codes]


def parse_zones(column: pd.Series) -> NDArray[np.float64] | None:
    """Return the minutes by which each stamp says it is ahead of UTC; None if they do not say."""
    if not _ZONE.search(column.iloc[0].strip()):
        return None
    codes, texts = distinct(column)
    parts = texts.str.extract(_ZONE)
    hours, minutes = parts[[1, 2]].astype(float).fillna(0).to_numpy().T
    return (np.where(parts[0] == "-", -1, 1) * (60 * hours + minutes))[codes]


def add_minutes(days: Dates, minutes: NDArray[Any]) -> Dates:
    """Add the time of day, which never leads into the next day."""
    return days + np.minimum((60 * minutes).round().astype("timedelta64[s]"), _LAST_INSTANT)


def month_number(name: str) -> float:
    """Return the number of a month that is named in lower case; NaN for any other text."""
    months = enumerate(_MONTHS.split(), start=1)
    return next((number for number, start in months if re.match(start, name)), np.nan)


def _parse_iso(texts: pd.Series) -> Dates | None:
    """NumPy parses the commonest spellings quickly. Return None for any other, and for a fault."""
    stamps = texts.tolist()
    if all(len(text) == 8 and text.isdecimal() for text in stamps):
        stamps = [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in stamps]
    try:
        return np.array(stamps, "datetime64[ns]") if all(map(_ISO.fullmatch, stamps)) else None
    except ValueError:
        return None


def _compose_ordinals(texts: Any, years: NDArray[Any], days: NDArray[Any]) -> Dates:
    ones = np.ones_like(years)
    starts = compose(texts, years, ones, ones)
    length = np.where(pd.DatetimeIndex(starts).is_leap_year, 366, 365)
    reject(texts, ~_counts_to(days, length), "is not a day of that year; correct it")
    return starts + (days - 1).astype(int).astype("timedelta64[D]")


def _minutes(clock: pd.DataFrame) -> pd.Series:
    """From the parts of a time of day to the minutes since midnight; NaN without an hour."""
    hours = clock["hour"].astype(float)
    minutes, seconds = (clock[part].astype(float).fillna(0) for part in ("minute", "seconds"))
    if "half" in clock:
        hours = hours.mask(clock["half"].notna(), hours % 12 + 12 * (clock["half"] == "pm"))
    return 60 * hours + minutes + seconds / 60


def compose(texts: Any, year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Dates:
    """Make dates from their numbers; `texts` are the cells that each was written in."""
    outside = f"lies outside the years {FIRST_YEAR} to {LAST_YEAR}; correct the year"
    reject(texts, ~_counts_to(year, LAST_YEAR) | (year < FIRST_YEAR), outside)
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
    advice = "format the column as dates, and save it again"
    reject(texts, serial & (epoch is None), f"is a day number from an unknown origin; {advice}")
    # Shorter numbers alone could be years.
    serial = texts.str.fullmatch(r"[0-9]{3,5}(\.[0-9]+)?").to_numpy(bool)
    minutes = (texts.where(serial, "0").to_numpy(float) * 24 * 60).round().astype(int)
    stamps = np.datetime64(epoch, "m") + minutes.astype("timedelta64[m]")
    return texts.mask(serial, stamps.astype(str).astype(object))


def _counts_to(numbers: NDArray[Any], last: Any) -> NDArray[np.bool_]:
    return (numbers >= 1) & (numbers <= last) & (numbers == np.floor(numbers))


def _fields(texts: pd.Series) -> pd.DataFrame:
    """The numbers in each text, by the first spelling that fits it; NaN if none does."""
    found, rest = [], texts
    for spelling in _SPELLINGS:
        parts = rest.str.extract(f"^{spelling}$").dropna(subset="year")
        numbers = parts.reindex(columns=_FIELDS).astype(float).assign(minutes=_minutes(parts))
        if "name" in parts:
            numbers["month"] = parts["name"].map(month_number).astype(float)
        found.append(numbers)
        rest = rest.drop(parts.index)
        if rest.empty:
            break
    return pd.concat(found).reindex(texts.index)


def _day_first(fields: pd.DataFrame, texts: pd.Series, order: str | None) -> bool:
    """Whether the day comes before the month: as told, or as a number above 12 proves."""
    proofs = {"dmy": fields["first"] > 12, "mdy": fields["second"] > 12}
    if order is None and not any(proof.any() for proof in proofs.values()):
        is_unclear = fields["first"].notna() & (fields["first"] != fields["second"])
        advice = "pass date_order= (--date-order) as dmy or mdy"
        reject(texts, is_unclear, f"may have the day or the month first; {advice}")
    order = order or max(proofs, key=lambda name: proofs[name].sum())
    other = "mdy" if order == "dmy" else "dmy"
    reject(texts, proofs[other], f"is not in the order {order} of the other dates or of date_order")
    return order == "dmy"
