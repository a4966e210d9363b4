"""What weather services leave unsaid in their tables: units, quality flags and stations.

Each is recognised by its headings, and otherwise read like any long table.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl.core.variables import simplify
from xfpl.readers.options import Request
from xfpl.readers.places import read_places
from xfpl.readers.text.headings import parse_heading
from xfpl.readers.text.split import Table, matching

_NCEI_ACCESS = ["station", "date", "latitude", "longitude", "elevation", "name"]


@dataclass(frozen=True)
class Provider:
    """`flag_heading` names the flags of a column, and `bad_flag` matches those to drop."""

    name: str
    units: str | None = None
    flag_heading: Callable[[str], str] | None = None
    bad_flag: str = ""
    date_order: str | None = None

    def flagged(self, table: Table, column: int) -> NDArray[np.bool_] | None:
        names = [simplify(parse_heading(heading).name) for heading in table.headings]
        # Older orders from Climate Data Online repeat these headings after each element.
        if names[column + 1 : column + 3] == ["measurementflag", "qualityflag"]:
            return matching(table.cells[column + 2], ".")
        if self.flag_heading is None or (flags := self.flag_heading(names[column])) not in names:
            return None
        return matching(table.cells[names.index(flags)], self.bad_flag)


# Slightly (LU) and very (SU) uncertain values are kept, as in the paper.
EKLIMA = Provider("eKlima", "degC", "f{}".format, "FE$|SU-M$", "dmy")
ECAD = Provider("ECA&D", "0.1 degC", "q{}".format, r"(?!0(\.0)?$)")
GHCN = Provider("GHCN-Daily", "0.1 degC", lambda _: "qflag", ".")
DWD = Provider("DWD", "degC")
# The attributes are the measurement, quality and source flags, with commas between.
NCEI = Provider("GHCN-Daily (NCEI)", "0.1 degC", "{}attributes".format, "[^,]*, *[^, ]")
# Climate Data Online delivers °F or °C as ordered, and does not say which.
NOAA = Provider("a NOAA table", None, NCEI.flag_heading, NCEI.bad_flag)
NOAA_STACKED = replace(NOAA, flag_heading=lambda _: "attributes")
# A thermometer that was not read for days gives the extreme of them all.
BOM = Provider("Bureau of Meteorology", None, "daysofaccumulationof{}".format, "(?![01]$)[0-9]")
PLAIN = Provider("a table")


def recognise(table: Table) -> Provider:
    order = [simplify(heading) for heading in table.headings]
    names = set(order)
    if names & {"stno", "stnr"} and names & {"tan", "tax", "tam"}:
        return EKLIMA
    if names & {"staid", "souid"} and any(f"q{name}" in names for name in names):
        return ECAD if _whole(table, {"tn", "tx", "tg", "dtr"}) else _unscaled(ECAD)
    if {"element", "mflag", "qflag"} <= names:
        return GHCN if _whole(table, {"value", "datavalue"}) else _unscaled(GHCN)
    if {"stationsid", "messdatum"} <= names:
        return DWD
    if any(f"{name}attributes" in names for name in names if name):
        return NCEI if order[:6] == _NCEI_ACCESS and _in_tenths(table) else NOAA
    if {"datatype", "attributes"} <= names:
        return NOAA_STACKED
    return BOM if "bureauofmeteorologystationnumber" in names else PLAIN


def ecad_station(table: Table, source: str) -> str | None:
    """Older ECA&D series name their station only above the table, and in the file name."""
    match = re.search(r"STAID:? ?0*([0-9]+)", f"{table.preamble}\n{source}")
    return match[1] if match else None


def eklima_places(table: Table, request: Request) -> pd.DataFrame:
    """The station list, which is one of several sections above the observations."""
    is_listed = re.compile(r' *"?(st\.?n[ro]|[0-9]+)"? *[;,\t|]', re.IGNORECASE).match
    lines = [line if is_listed(line) else "" for line in table.preamble.split("\n")[:-1]]
    places = read_places("\n".join([*lines, ""]), request)
    return pd.DataFrame() if places is None else places


def _whole(table: Table, names: set[str]) -> bool:
    """Whether the columns hold whole numbers, as tenths are until someone converts them."""
    columns = [at for at, heading in enumerate(table.headings) if simplify(heading) in names]
    return not any(matching(table.cells[at], ".*[.,]0*[1-9]").any() for at in columns)


def _in_tenths(table: Table) -> bool:
    """NCEI's bulk files pad their tenths. Failing that, only size tells them from whole °F."""
    names = {"tmin", "tmax"}
    cells = [table.cells[at] for at, name in enumerate(table.headings) if simplify(name) in names]
    padded_or_large = r" +-?[0-9]+|-?(1[4-9]|[2-8][0-9])[0-9]"
    texts = (text for column in cells for text in column.unique())
    return _whole(table, names) and any(re.fullmatch(padded_or_large, text) for text in texts)


def _unscaled(provider: Provider) -> Provider:
    return replace(provider, units=None)
