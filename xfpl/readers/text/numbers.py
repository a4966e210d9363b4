"""Numbers and positions, as people and spreadsheets write them."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.kernels import screening
from xfpl.readers.angles import simplify_angles
from xfpl.readers.text.split import distinct, reject

_MISSING = (
    r"|[-–—.*/?]+|[mx]|#?n[/.]?a\.?|<na>|[-+]?(nan|inf|infinity)|null|none|nil|missing|no ?data"
    r"|[ns][/.]?d\.?|mq|nulo|×|\\n|#(value!|div/0!|ref!|num!|nv)"
)
_NUMBER = r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]{1,3})?"
# −9999 after a spreadsheet has grouped its digits.
_GROUPED_MARK = r"-?9[.,' \u202f’]999([.,][09]+)?"
_PLAIN_NUMBER = re.compile(r"(?!-?9\.999)(-?[0-9]+(\.[0-9]+)?)?")
_SHORT_NUMBER = re.compile(r"[-+−]?(?:[0-9]*[.,])?[0-9]+")
_SIXTIETHS = ("degrees", "minutes", "seconds")
_ANGLE = re.compile(
    r"(?i)(?P<first_side>[NSEW]?) ?(?P<sign>[-+]?)(?P<degrees>[0-9]+(?:\.[0-9]+)?)"
    r"(?: ?[:°º ] ?(?P<minutes>[0-6]?[0-9](?:\.[0-9]+)?))?"
    r"(?: ?[:'′’ ] ?(?P<seconds>[0-6]?[0-9](?:\.[0-9]+)?))?"
    r"""[°º'′’"″” ]*(?:deg[a-z]* ?)?(?P<side>[NSEW]?)"""
)
# Degrees, minutes and seconds in a row, as in 423015N. Only the compass point tells it.
_PACKED_ANGLE = re.compile(r"(?i)([0-9]{1,3})([0-5][0-9])([0-5][0-9]) ?([NSEW])")


def parse_numbers(column: pd.Series, what: str, marks: Collection[str] = ()) -> NDArray[np.float64]:
    """Parse numbers with a decimal point or comma. What means missing, or is in `marks`, is NaN."""
    codes, texts = _distinct_signed(column)
    if not marks and all(map(_PLAIN_NUMBER.fullmatch, texts)):  # The usual case, and quicker.
        return np.array([text or "nan" for text in texts], float)[codes]
    missing = (
        texts.str.fullmatch(_MISSING, case=False).to_numpy(bool) | texts.isin(marks).to_numpy()
    )
    grouped = texts.str.fullmatch(_GROUPED_MARK).to_numpy(bool)
    if not texts[~grouped].str.contains(r"[.,][0-9]{3}").any():
        missing = missing | grouped
    texts = texts.mask(missing, "nan")
    valid = missing | texts.str.fullmatch(_NUMBER, case=False).to_numpy(bool)
    reject(texts, ~valid, f"in {what} is not a number; correct it, or leave the cell empty")
    points, commas = (texts.str.contains(mark, regex=False) for mark in ".,")
    reject(
        texts,
        min(points, commas, key=np.sum),
        f"in {what} has another decimal mark than the other values; use one throughout",
    )
    return texts.str.replace(",", ".").to_numpy(float)[codes]


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a plain number, with either decimal mark."""
    return _SHORT_NUMBER.fullmatch(cell) is not None


def is_number_or_missing(column: pd.Series) -> NDArray[np.bool_]:
    """Tell which cells `parse_numbers` can read."""
    codes, texts = _distinct_signed(column)
    return texts.str.fullmatch(f"{_NUMBER}|{_MISSING}", case=False).to_numpy(bool)[codes]


def holds_prose(cells: NDArray[np.object_]) -> NDArray[np.bool_]:
    """Tell which columns have words and no digits, as one of remarks does."""
    codes, texts = distinct(pd.Series(cells.ravel(), dtype=object))
    digits = texts.str.contains("[0-9]").to_numpy(bool)[codes].reshape(cells.shape)
    missing = texts.str.fullmatch(_MISSING, case=False).to_numpy(bool)[codes].reshape(cells.shape)
    return ~digits.any(axis=0) & ~missing.all(axis=0)


def parse_angles(column: pd.Series, role: str) -> NDArray[np.float64]:
    """Parse longitudes or latitudes, in decimal degrees or in degrees, minutes and seconds."""
    codes, texts = _distinct_signed(column)
    spelled = np.array([_spelled_angle(text) for text in texts], float)
    plain = parse_numbers(texts.where(np.isnan(spelled), "").str.rstrip("°º"), role)
    angles = np.fmax(spelled, plain)
    outside = abs(angles) > (90 if role == "lat" else 360)
    marked = screening.screen_limits(angles, -90, 90) == screening.MARKED
    reject(texts, outside & ~marked, f"is not a {role} in degrees; are the columns right?")
    return np.where(outside, np.nan, angles)[codes]


def _spelled_angle(text: str) -> float:
    """An angle with minutes or a compass point; NaN for any other text."""
    if _SHORT_NUMBER.fullmatch(text):
        return np.nan
    text = simplify_angles(text)
    packed = _PACKED_ANGLE.fullmatch(text)
    match = _ANGLE.fullmatch(" ".join(packed.groups()) if packed else text.replace(",", "."))
    side = (match["side"] or match["first_side"])[:1].upper() if match else ""
    if not match or not (match["minutes"] or side):
        return np.nan
    degrees, minutes, seconds = (float(match[part] or 0) for part in _SIXTIETHS)
    is_negative = match["sign"] == "-" or side in ("S", "W")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def _distinct_signed(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Distinct texts with the typographic minus made plain."""
    codes, texts = distinct(column)
    return codes, texts.str.replace("^[−–]", "-", regex=True)
