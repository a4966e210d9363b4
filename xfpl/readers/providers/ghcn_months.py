"""GHCN's .dly files, which have a line of fixed width for each station, month and element."""

import numpy as np
import pandas as pd

from xfpl.readers.options import ReadOptions
from xfpl.readers.providers.facts import Provider
from xfpl.readers.records import Records
from xfpl.readers.text import dates
from xfpl.readers.text.split import reject

_TEMPERATURES = {"TMIN": "tasmin", "TMAX": "tasmax", "TAVG": "tas"}
_MISSING = -9999
_VALUE = "(?: {4}[0-9]| {3}[-0-9][0-9]| {2}[-0-9][0-9]{2}| [-0-9][0-9]{3}|[-0-9][0-9]{4})"
_DAYS = rf"(?:{_VALUE}[ -~][ A-Z][ -~]){{31}}"
_DAY = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
_LINE = np.dtype(
    [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DAY, 31)]
)


def read_months(
    text: str, source: str, options: ReadOptions, line_start: str, provider: Provider
) -> Records:
    """Read the temperatures and the kept elements. `line_start` matches a line up to its days."""
    lines = _split_lines(text, line_start)
    elements = lines.str[17:21]
    kept = options.kept(elements.unique())
    lines = lines[elements.isin([*_TEMPERATURES, *kept])]
    months = np.frombuffer("".join(lines).encode(), _LINE)
    stored = months["days"]["value"].astype(int)
    line, day = np.nonzero(stored != _MISSING)
    if not len(line):
        return Records()
    options.log.read(source, provider.name)
    year, month = (months[name].astype(int)[line] for name in ("year", "month"))
    records = Records(
        pd.Categorical(months["station"].astype(str))[line].remove_unused_categories(),
        dates.compose(lines.iloc[line], year, month, day + 1),
    )
    flagged = months["days"]["quality"][line, day] != b" "
    for element in (*_TEMPERATURES, *kept):
        chosen = (months["element"] == element.encode())[line]
        values = np.where(chosen, stored[line, day], np.nan)
        if element in kept:
            records.others[kept[element]] = options.without_flagged(values, flagged)
        elif chosen.any():
            scale = options.scale(provider.units, element)
            records.add(_TEMPERATURES[element], values, scale, options, flagged)
    records.check_steps(options)
    return records


def _split_lines(text: str, line_start: str) -> pd.Series:
    lines = pd.Series(text.split("\n"), dtype=object).str.strip()
    lines.index += 1
    # Editors strip the blank flags at the end of a line.
    lines = lines[lines != ""].str.ljust(_LINE.itemsize)
    reject(
        lines,
        ~lines.str.fullmatch(line_start + _DAYS).to_numpy(bool),
        "is not a whole line of a .dly file; it is cut short or garbled, so fetch it again",
    )
    return lines
