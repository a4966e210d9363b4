"""Facts about the files of each weather service. Nothing outside this package names one.

To add a service, describe it in a file of its own, and put it in `PROVIDERS`. The command's help
reads this list, so no heavy library is imported here.
"""

import re
from collections.abc import Iterable

from xfpl.readers.providers import (
    aemet,
    apsim,
    bmkg,
    bom,
    campbell,
    dssat,
    dwd,
    ecad,
    eccc,
    eklima,
    fluxnet,
    geosphere,
    ghcn,
    hko,
    inmet,
    jma,
    knmi,
    met_eireann,
    meteo_france,
    meteoswiss,
    midas,
    nasa_power,
    niwa,
    noaa,
    open_meteo,
    silo,
    smhi,
    visual_crossing,
)
from xfpl.readers.providers.facts import Provider

# The first that fits a file is taken, so a special form stands before a general one.
PROVIDERS = (
    ghcn.GHCN,
    noaa.GSOD,
    noaa.ISD,
    noaa.LCD,
    noaa.BULK,
    noaa.ONLINE,
    noaa.ONLINE_STACKED,
    noaa.ONLINE_OLDER,
    ecad.ECAD,
    aemet.AEMET,
    bmkg.BMKG,
    bom.BOM,
    dwd.DWD,
    eccc.ECCC,
    eklima.EKLIMA,
    eklima.SEKLIMA,
    geosphere.GEOSPHERE,
    hko.HKO,
    inmet.INMET,
    jma.JMA,
    knmi.KNMI,
    met_eireann.MET_EIREANN,
    meteo_france.METEO_FRANCE,
    meteoswiss.METEOSWISS,
    midas.MIDAS,
    niwa.NIWA,
    silo.SILO,
    smhi.SMHI,
    nasa_power.POWER,
    open_meteo.OPEN_METEO,
    visual_crossing.VISUAL_CROSSING,
    fluxnet.FLUXNET,
    campbell.CAMPBELL,
    apsim.APSIM,
    dssat.DSSAT,
)
# Any other table.
PLAIN = Provider("a table")
# More headings than this are those of stations, which no signature needs to see.
_MOST_HEADINGS = 300


def provider_names() -> list[str]:
    """Return the name of each service once, for the help and the manual."""
    return list(dict.fromkeys(provider.service for provider in PROVIDERS))


def recognise(folded_headings: Iterable[str], preamble: str) -> Provider:
    """Return the provider of a table, given its headings and the lines above them."""
    header = " ".join(list(folded_headings)[:_MOST_HEADINGS])
    for provider in PROVIDERS:
        clues = ((provider.signature, header), (provider.title, preamble))
        if any(pattern and re.search(pattern, text) for pattern, text in clues):
            return provider
    return PLAIN


def usual_headings(first_row: Iterable[str]) -> tuple[str, ...]:
    """Return the header that a provider leaves out above such a row; empty if there is none."""
    row = ",".join(first_row)
    fitting = (one for one in PROVIDERS if one.first_row and re.match(one.first_row, row))
    return next(fitting, PLAIN).headings


def is_notes(file_name: str) -> bool:
    """Tell whether a file holds the notes that come with a download, which can look like tables."""
    patterns = [r"(?i:readme|licen[cs]e)\b", *(provider.notes for provider in PROVIDERS)]
    return any(pattern and re.match(pattern, file_name) for pattern in patterns)
