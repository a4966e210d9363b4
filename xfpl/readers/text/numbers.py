"""Numbers and positions, as people and spreadsheets write them."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core import units
from xfpl.core.errors import warn
from xfpl.core.kernels import screening
from xfpl.core.variables import STATION_COORDINATES
from xfpl.readers.stations import known_altitudes
from xfpl.readers.text.split import Row, distinct, reject
from xfpl.readers.vocabulary import parse_heading

DECIMAL = re.compile(r"[-+−]?[0-9]*[.,][0-9]+")
MEASURED = re.compile(r"(?!-99)-?[0-9]+[.,]?[0-9]*")  # A number that is no mark.

_MISSING = (
    r"|[-–—.*/?]+|[mx]|#?n[/.]?a\.?|<na>|[-+]?(nan|inf|infinity)|null|none|nil|missing|no ?data"
    r"|[ns][/.]?d\.?|mq|nulo|×|\\n|#(value!|div/0!|ref!|num!|nv)"
)
_NUMBER = r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]{1,3})?"
# −9999 after a spreadsheet has grouped its digits.
_GROUPED_MARK = r"-?9[.,' \u202f’]999([.,][09]+)?"
_PLAIN_NUMBER = re.compile(r"(?!-?9\.999)(-?[0-9]+(\.[0-9]+)?)?")
_SHORT_NUMBER = re.compile(r"[-+−]?(?:[0-9]*[.,])?[0-9]+")

# "Este" and "Est" are left out, since they are common words and east changes no sign.
_SIDES = {
    "N": r"north|norte|nord|noord|с\.? ?ш\.?",
    "S": r"south|sur|sul|sud|süd|zuid|ю\.? ?ш\.?",
    "E": r"east|leste|ost|oost|в\.? ?д\.?",
    "W": r"west|oeste|ouest|ovest|väst|vest|з\.? ?д\.?",
}
SIDE_WORDS = "|".join(_SIDES.values())
SIXTIETHS = r"[0-5]?[0-9](?:[.,][0-9]+)?"
_SIDE = re.compile(rf"(?i)(?<=[0-9°º'′’″”\"]) ?({SIDE_WORDS})(?![\w:=])")
_IN_WORDS = re.compile(
    rf"(?i)(?<![0-9.,])([0-9]{{1,3}}) ?deg[a-z]*\.? ?({SIXTIETHS}) ?min[a-z]*\.?"
    rf"(?: ?({SIXTIETHS}) ?sec[a-z]*\.?)?"
)
_WITH_HYPHENS = re.compile(
    rf"(?<![\w.,-])([0-9]{{1,3}})-({SIXTIETHS})(?:-({SIXTIETHS}))?(?= ?[NSEW]\b)"
)
# Without a compass point, only the end of the value shows that the numbers belong together.
_WITH_SPACES = re.compile(
    rf"(?i)((?:lat|lon)[^\W\d]* *[:=] *[-+−]?[0-9]{{1,3}}) ({SIXTIETHS})(?: ({SIXTIETHS}))?"
    r"(?=\s*$|  |[;,\t](?![0-9])| (?:lat|lon|alt|elev))"
)
_ANGLE = re.compile(
    r"(?i)(?P<first_side>[NSEW]?) ?(?P<sign>[-+]?)(?P<degrees>[0-9]+(?:\.[0-9]+)?)"
    r"(?: ?[:°º ] ?(?P<minutes>[0-6]?[0-9](?:\.[0-9]+)?))?"
    r"(?: ?[:'′’ ] ?(?P<seconds>[0-6]?[0-9](?:\.[0-9]+)?))?"
    r"""[°º'′’"″” ]*(?:deg[a-z]* ?)?(?P<side>[NSEW]?)"""
)
# Degrees, minutes and seconds in a row, as in 423015N. Only the compass point tells it.
_PACKED_ANGLE = re.compile(r"(?i)([0-9]{1,3})([0-5][0-9])([0-5][0-9]) ?([NSEW])")
_DEGREES = re.compile(r"(?i)^(°|deg(rees?)?)[ _]?")
_FEET = re.compile(r"(?i)(?<![a-z])(ft|feet|foot)(?![a-z])")
_METRES = re.compile(r"(?i)(?<![a-z])(m|met(er|re|ro)s?|msnm|a?msl|asl)(?![a-z])")
_WITH_UNIT = r"^([-+−]?[0-9][0-9.,]*) ?([^\W\d].*)$"


def parse_numbers(column: pd.Series, what: str, marks: Collection[str] = ()) -> NDArray[np.float64]:
    """Parse numbers with a decimal point or comma. What means missing, or is in `marks`, is NaN."""
    codes, texts = _distinct_signed(column)
    if not marks and all(map(_PLAIN_NUMBER.fullmatch, texts)):  # The usual case, and quicker.
        return np.array([text or "nan" for text in texts], float)[codes]
    missing = (texts.str.fullmatch(_MISSING, case=False) | texts.isin(marks)).to_numpy(bool)
    grouped = texts.str.fullmatch(_GROUPED_MARK).to_numpy(bool)
    if not texts[~grouped].str.contains(r"[.,][0-9]{3}").any():
        missing = missing | grouped
    texts = texts.mask(missing, "nan")
    valid = missing | texts.str.fullmatch(_NUMBER, case=False).to_numpy(bool)
    reject(texts, ~valid, f"in {what} is not a number; correct it, or leave the cell empty")
    points, commas = (texts.str.contains(mark, regex=False) for mark in ".,")
    problem = f"in {what} has another decimal mark than the other values; use one throughout"
    reject(texts, min(points, commas, key=np.sum), problem)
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

    def is_prose(column: NDArray[np.object_]) -> bool:
        is_missing = (re.fullmatch(_MISSING, cell.strip(), re.IGNORECASE) for cell in column)
        return not re.search("[0-9]", "".join(column)) and not all(is_missing)

    return np.array([is_prose(column) for column in cells.T], bool)


def parse_stations(column: pd.Series) -> pd.Categorical:
    """Return the identifier on each row."""
    codes, texts = distinct(column)
    wrong = (texts == "") | texts.str.contains("\n")
    reject(texts, wrong, "gives no station identifier; write one on every row")
    return pd.Categorical(texts)[codes]


def parse_places(headings: Row, cells: pd.DataFrame, roles: Mapping[str, int]) -> pd.DataFrame:
    """Return the coordinates and the name on each row."""
    latitudes = cells[roles["lat"]] if "lat" in roles else None
    columns = {
        role: parse_place(role, headings[roles[role]], cells[roles[role]], latitudes)
        for role in STATION_COORDINATES
        if role in roles
    }
    return pd.DataFrame(columns, cells.index)


def parse_place(
    role: str, heading: str, column: pd.Series, latitudes: pd.Series | None = None
) -> np.ndarray:
    """Parse a column of coordinates or names. Latitudes show which decimal mark altitudes have."""
    if role == "alt":
        return _parse_altitudes(heading, column, latitudes)
    if role in ("lon", "lat"):
        angles = _parse_angles(column, role)
        side = _compass_point(_DEGREES.sub("", parse_heading(heading).unit or "").strip())
        return -abs(angles) if side in ("S", "W") else angles
    codes, names = distinct(column)
    return names.mask(names == "").to_numpy()[codes]


def simplify_angles(text: str) -> str:
    """Write the angles in a text with signs for their parts, and letters for compass points."""
    text = _SIDE.sub(lambda match: f" {_compass_point(match[1])}", text)
    for spelling in (_IN_WORDS, _WITH_HYPHENS, _WITH_SPACES):
        text = spelling.sub(lambda m: f"{m[1]}°{m[2]}′" + (f"{m[3]}″" if m[3] else ""), text)
    return text


def _compass_point(word: str) -> str | None:
    """Return N, S, E or W for a word or a letter that means it."""
    fitting = (side for side, words in _SIDES.items() if re.fullmatch(f"(?i){side}|{words}", word))
    return next(fitting, None)


def _parse_angles(column: pd.Series, role: str) -> NDArray[np.float64]:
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
    degrees, minutes, seconds = (
        float(match[part] or 0) for part in ("degrees", "minutes", "seconds")
    )
    is_negative = match["sign"] == "-" or side in ("S", "W")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)


def _parse_altitudes(heading: str, column: pd.Series, latitudes: pd.Series | None) -> np.ndarray:
    """Return metres. The unit may follow each value, or stand anywhere in the heading."""
    codes, texts = distinct(column)
    written = "" if latitudes is None else "".join(latitudes.unique())
    # The sign that the latitudes do not use as their decimal mark may group thousands.
    decimal_marks = {".", ","} & set(written)
    marks = "' \u202f’" + "".join({".", ","} - decimal_marks if decimal_marks else "")
    plain = texts.str.replace(rf"(?<=[0-9])[{marks}](?=[0-9]{{3}}(?![0-9]))", "", regex=True)
    parts = plain.str.extract(_WITH_UNIT)
    factors = parts[1].map(units.parse_length, na_action="ignore").to_numpy(float)
    numbers = parse_numbers(plain.where(np.isnan(factors), parts[0].to_numpy()), "alt")
    factors = np.where(np.isnan(factors), _metres_per_unit(heading), factors)
    return known_altitudes(numbers, factors)[codes]


def _metres_per_unit(heading: str) -> float:
    unit = parse_heading(heading).unit
    is_in_feet = not units.parse_length(unit) and _FEET.search(heading)
    if metres := units.parse_length("ft" if is_in_feet else unit):
        return metres
    if unit and not _METRES.search(unit):
        warn(f"the unit of {heading!r} is not known as a length, so its values are taken as metres")
    return 1.0


def _distinct_signed(column: pd.Series) -> tuple[NDArray[np.intp], pd.Series]:
    """Distinct texts with the typographic minus made plain."""
    codes, texts = distinct(column)
    return codes, texts.str.replace("^[−–]", "-", regex=True)
