"""GHCN-Daily: fixed-width .dly files, CSV by station or year, and the list of stations."""

import re
from typing import Any

from xfpl.readers.providers.facts import NUMBER, Provider, having, tabulate

_STATION, _ELEMENT = "[A-Z]{2}[A-Za-z0-9_-]{9}", "[A-Z][A-Z0-9]{3}"
# The list is published with fixed widths, and with commas.
_LISTED = (
    rf"^({_STATION})[ ,]+({NUMBER})[ ,]+({NUMBER})[ ,]+({NUMBER})"
    r"(?:[ ,](?:[A-Z ]{2})?[ ,](.{0,30}).*| *)$"
)


def _station_list(text: str) -> str | None:
    text = text.lstrip()
    is_list = re.match(_LISTED, text, re.MULTILINE)
    return tabulate("station lat lon alt name", _LISTED, text) if is_list else None


def _read_months(text: str, source: str, options: Any) -> Any:
    line_start = rf"{_STATION}[0-9]{{6}}{_ELEMENT}"
    if not re.match(rf"\s*{line_start}", text):
        return None
    from xfpl.readers.providers import ghcn_months  # It loads pandas, which `--help` must not.

    return ghcn_months.read_months(text, source, options, line_start, GHCN)


GHCN = Provider(
    "GHCN-Daily",
    signature=having("element", "mflag", "qflag"),
    first_row=rf"{_STATION},[-/.0-9]{{8,10}},{_ELEMENT},",
    headings=("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"),
    columns={"station": "id"},
    units="0.1 degC",
    flags="qflag",
    station_list=_station_list,
    read=_read_months,
)
