"""What weather services leave unsaid in their tables: units, quality flags and stations.

Each is recognised by its headings, and otherwise read like any long table.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xfpl._edges.readers.cells import Table, matching
from xfpl._edges.readers.places import read_places
from xfpl._edges.readers.request import Request
from xfpl._labelled.variables import simplify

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
        names = [simplify(heading) for heading in table.headings]
        if self.flag_heading is None or (flags := self.flag_heading(names[column])) not in names:
            return None
        return matching(table.cells[names.index(flags)], self.bad_flag)


# Slightly (LU) and very (SU) uncertain values are kept, as in the paper.
EKLIMA = Provider("eKlima", "degC", "f{}".format, "FE$|SU-M$", "dmy")
ECAD = Provider("ECA&D", "0.1 degC", "q{}".format, "[19]")
GHCN = Provider("GHCN-Daily", "0.1 degC", lambda _: "qflag", ".")
DWD = Provider("DWD", "degC")
# The attributes are the measurement, quality and source flags, with commas between.
NCEI = Provider("GHCN-Daily (NCEI)", "0.1 degC", "{}attributes".format, "[^,]*, *[^, ]")
# Climate Data Online delivers °F or °C as ordered, and does not say which.
NOAA = Provider("a NOAA table", None, NCEI.flag_heading, NCEI.bad_flag)
PLAIN = Provider("a table")


def recognise(table: Table) -> Provider:
    order = [simplify(heading) for heading in table.headings]
    names = set(order)
    if names & {"stno", "stnr"} and names & {"tan", "tax", "tam"}:
        return EKLIMA
    if names & {"staid", "souid"} and names & {"qtn", "qtx", "qtg", "qdtr"}:
        return ECAD if _whole(table, {"tn", "tx", "tg", "dtr"}) else _unscaled(ECAD)
    if {"element", "mflag", "qflag"} <= names:
        return GHCN if _whole(table, {"value", "datavalue"}) else _unscaled(GHCN)
    if {"stationsid", "messdatum"} <= names:
        return DWD
    if names & {"tminattributes", "tmaxattributes", "tavgattributes"}:
        return NCEI if order[:6] == _NCEI_ACCESS and _whole(table, {"tmin", "tmax"}) else NOAA
    return PLAIN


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


def _unscaled(provider: Provider) -> Provider:
    return replace(provider, units=None)
