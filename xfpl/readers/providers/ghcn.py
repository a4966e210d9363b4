"""The two headerless forms of GHCN-Daily: fixed-width .dly, and CSV by station or year."""

import re

import numpy as np
import pandas as pd

from xfpl.readers.options import Request
from xfpl.readers.providers.tables import GHCN
from xfpl.readers.records import Records
from xfpl.readers.text import dates
from xfpl.readers.text.split import Table, read_table, reject

_ELEMENTS = {"TMIN": "tasmin", "TMAX": "tasmax", "TAVG": "tas"}
_MISSING = -9999
_HEADINGS = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]

_STATION, _ELEMENT = "[A-Z]{2}[A-Za-z0-9_-]{9}", "[A-Z][A-Z0-9]{3}"
_CSV = re.compile(rf'\s*"?{_STATION}"? *([,;\t|]) *"?[-/.0-9]{{8,10}}"? *\1 *"?{_ELEMENT}"? *\1')
# Lines that cannot be damaged rows, since they have neither a station first nor a date.
_TITLES = re.compile(rf'(?:(?!"?{_STATION}"?[,;\t|]|.*\b[0-9]{{8}}).*\n){{0,20}}')
_MONTH = re.compile(rf"\s*{_STATION}[0-9]{{6}}{_ELEMENT}")
_VALUE = "(?: {4}[0-9]| {3}[-0-9][0-9]| {2}[-0-9][0-9]{2}| [-0-9][0-9]{3}|[-0-9][0-9]{4})"
_LINE = rf"{_STATION}[0-9]{{6}}{_ELEMENT}(?:{_VALUE}[ -~][ A-Z][ -~]){{31}}"
_DAY = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
_RECORD = np.dtype(
    [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DAY, 31)]
)


def headerless_table(text: str, *, titles: bool = False) -> Table | None:
    start = _TITLES.match(text).end() if titles else 0  # type: ignore[union-attr]
    match = _CSV.match(text, start)
    return read_table(text, text.count("\n", 0, start), match[1], _HEADINGS) if match else None


def is_dly(text: str) -> bool:
    return _MONTH.match(text) is not None


def read_dly(text: str, source: str, request: Request) -> Records:
    """One line for each station, month and element, with room for 31 days."""
    lines = _temperature_lines(text)
    months = np.frombuffer("".join(lines).encode(), _RECORD)
    stored = months["days"]["value"].astype(int)
    line, day = np.nonzero(stored != _MISSING)
    if not len(line):
        return Records()
    request.log.read(source, GHCN.name)
    year, month = (months[name].astype(int)[line] for name in ("year", "month"))
    records = Records(
        pd.Categorical(months["station"].astype(str))[line].remove_unused_categories(),
        dates.compose(lines.iloc[line], year, month, day + 1),
    )
    flagged = months["days"]["quality"][line, day] != b" "
    for element, role in _ELEMENTS.items():
        if (chosen := (months["element"] == element.encode())[line]).any():
            values = np.where(chosen, stored[line, day], np.nan)
            records.add(role, values, request.scale(GHCN.units, element), request, flagged)
    records.check_daily()
    return records


def _temperature_lines(text: str) -> pd.Series:
    lines = pd.Series(text.split("\n"), dtype=object).str.strip()
    lines.index += 1
    # Editors strip the blank flags at the end of a line.
    lines = lines[lines != ""].str.ljust(_RECORD.itemsize)
    reject(
        lines,
        ~lines.str.fullmatch(_LINE).to_numpy(bool),
        "is not a whole line of a .dly file; it is cut short or garbled, so fetch it again",
    )
    return lines[lines.str[17:21].isin(_ELEMENTS)]
