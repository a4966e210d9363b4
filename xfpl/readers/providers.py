"""What weather services leave unsaid in their files. No other module names a service.

To add one, describe it in `PROVIDERS`. A table that explains itself needs no entry.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from xfpl.core.errors import InputError
from xfpl.readers.options import ReadLog, ReadOptions
from xfpl.readers.records import Records
from xfpl.readers.text import dates
from xfpl.readers.text.split import HEAD_LINES, Row, Table, matching, reject
from xfpl.readers.vocabulary import fold_headings


@dataclass(frozen=True)
class Provider:
    """The facts about one kind of file. Each fills a part of its `TableLayout`.

    Headings are written as `fold_headings` gives them: without their unit, in lower case, and with
    letters and digits only. A pattern is a regular expression.
    """

    name: str  # The service, and in brackets the kind of file if the service has several.
    # How it is recognised: by a pattern for the headings with spaces between (see `_having`), or
    # by one for the lines above them.
    signature: str | None = None
    title: str | None = None

    # The headings that have each role, with spaces between. The first that is present is used.
    # The role "unused" takes away a heading's usual meaning.
    columns: Mapping[str, str] = field(default_factory=dict)
    # Patterns whose first group is a station's identifier, position and so on. They are searched
    # for in the lines above the header and in the name of the file.
    above: Mapping[str, str] = field(default_factory=dict)
    units: str | Callable[[Table], str | None] | None = None
    has_units_in_headings: bool = True  # False if what looks like a unit there is none.
    missing: tuple[float, ...] = ()
    date_order: str | None = None  # "dmy", "mdy", or "yj" for a short year and its day, as 96056.
    # A pattern that shows the clock not to be UTC, in the lines above or in the identifiers.
    local_time: str | None = None
    encoding: str | None = None  # Of the files that are not UTF-8.

    # The column with the flags of a temperature: a heading, in which {} stands for that of the
    # temperature, or how many columns further right it is.
    flags: str | int | None = None
    cell: str | None = None  # Or a pattern for cells, with the groups `value` and maybe `flag`.
    bad_flag: str = "."

    # A habit that no other service has is mended in the table, or in the rows that were read.
    mend_table: Callable[[Table, ReadLog], None] = lambda table, log: None
    mend_records: Callable[[Records], None] = lambda records: None


def _having(*headings: str) -> str:
    """Return the signature of a header that has a heading like each pattern, in any order."""
    return "^" + "".join(rf"(?=(?:.* )?(?:{heading})(?: |$))" for heading in headings)


def _columns_called(table: Table, pattern: str) -> list[int]:
    names = fold_headings(table.headings)
    return [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]


def _join_gsod_identifiers(table: Table, log: ReadLog) -> None:
    """The identifier is made of two columns. It goes in the first of them."""
    columns = _columns_called(table, "stn|usaf") + _columns_called(table, "wban")
    if len(columns) > 1:
        parts = [table.cells[at].str.strip() for at in columns]
        table.cells[columns[0]], table.headings[columns[0]] = sum(parts[1:], parts[0]), "station id"


def _find_noaa_tenths(table: Table) -> str | None:
    """The bulk files pad their tenths. Failing that, only size tells them from whole °F."""
    texts = pd.unique(table.cells[_columns_called(table, "tmin|tmax")].to_numpy().ravel())
    proof = re.compile(r" +-?[0-9]+$|-?(1[4-9]|[2-8][0-9])[0-9]$")
    return "0.1 degC" if any(map(proof.match, texts)) else None


def _keep_present_dwd_sites(table: Table, log: ReadLog) -> None:
    """The list has a row for each site that a station has had, and the present one is last."""
    stations = table.cells[_columns_called(table, "stationsid")[0]]
    table.keep(~stations.str.strip().duplicated(keep="last").to_numpy())


def _drop_corrected_midas_rows(table: Table, log: ReadLog) -> None:
    """Version 0 is a report as it was before its correction."""
    for at in _columns_called(table, "versionnum"):
        is_old = matching(table.cells[at], "0$")
        log.count("rows dropped since they were corrected later", is_old.sum())
        table.keep(~is_old)


def _lift_silo_notes(table: Table, log: ReadLog) -> None:
    """The cells of one column say what others write above the table."""
    notes = table.cells[_columns_called(table, "metadata")[0]].unique()[:HEAD_LINES]
    table.preamble = "\n".join([table.preamble, *notes])


def _number_eklima_stations(records: Records) -> None:
    labels = records.stations.categories
    if not all(label.isdecimal() and len(label) < 10 for label in labels):
        raise InputError("a station number is not a number; correct it")
    records.relabel({label: int(label) for label in labels})


def _end_campbell_days(records: Records) -> None:
    """A daily row at midnight is of the day before."""
    if not records.is_sub_daily:
        records.times = records.times - np.timedelta64(1, "s")


def _end_hours(records: Records) -> None:
    """The hours count from 1 to 24, and the next day may be from another year."""
    records.times = records.times - np.timedelta64(1, "m")


_ALWAYS = "^"
_EPW_COLUMNS = {"year": 1, "month": 2, "day": 3, "hour": 4, "tas": 7}
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
_MIDAS_KEY = r'"?\W"?G"?\W"?'  # What stands between the name of a global attribute and its value.
_MIDAS_NUMBER = _NUMBER.replace(r"\.", r'(?:\.|,(?=[0-9]+"?[;\t"]))')

_GHCN = Provider(
    "GHCN-Daily",
    _having("element", "mflag", "qflag"),
    columns={"station": "id", "unused": "obstime"},
    units="0.1 degC",
    flags="qflag",
)
# Climate Data Online delivers °F or °C as ordered, and does not say which. The attributes are
# the measurement, quality and source flags, with commas between.
_ONLINE = Provider(
    "NOAA (Climate Data Online)",
    r"(?:^| )(\w+) (?:.* )?\1attributes(?: |$)",
    flags="{}attributes",
    bad_flag="[^,]*, *[^, ]",
)
_DWD = Provider(
    "DWD",
    _having("stationsid", "messdatum"),
    columns={"tas": "tmk tttu tt10 lufttemperatur"},
    units="degC",
    encoding="cp1252",
)
_SILO = Provider(
    "SILO",
    _having("yyyymmdd", "m(in|ax)tempsource", "metadata"),
    units="degC",
    mend_table=_lift_silo_notes,
)

# The first that fits a file is taken, so a special form stands before a general one.
PROVIDERS = (
    _GHCN,
    Provider(
        "NOAA (Global Summary of the Day)",
        _having("max", "min", "frshtt|yearmoda") + "|" + _having("usaf", "wban"),
        columns={"time": "yearmoda", "tasmin": "min", "tasmax": "max", "tas": "temp"},
        units="degF",
        missing=(9999.9, 999.9, 99.99),
        cell=r"(?P<value>.*?) ?\*?",  # A star marks an extreme of hourly reports, which is kept.
        mend_table=_join_gsod_identifiers,
    ),
    Provider(
        "NOAA (Integrated Surface Database)",
        _having("reporttype", "tmp", "dew"),
        columns={"tas": "tmp"},
        units="0.1 degC",
        missing=(9999,),
        cell="(?P<value>[-+][0-9]{4}),(?P<flag>.)",
        bad_flag="[2367]",  # Suspect or erroneous.
    ),
    Provider(
        "NOAA (Local Climatological Data)",  # In °F or in °C, and it does not say which.
        _having("dailymaximumdrybulbtemperature"),
        columns={"tas": "dailyaveragedrybulbtemperature"},
        cell="(?P<value>.*?[0-9])(?P<flag>s?)",  # An "s" marks a suspect value.
    ),
    replace(
        _ONLINE,
        name="NOAA (station file of GHCN-Daily)",
        signature=r"^station date latitude longitude elevation name .*attributes",
        units=_find_noaa_tenths,
    ),
    _ONLINE,
    replace(_ONLINE, signature=_having("datatype", "attributes"), flags="attributes"),
    replace(_ONLINE, signature=" measurementflag qualityflag", flags=2, bad_flag="."),
    Provider(
        "ECA&D",
        _having("staid|souid") + r".* (\w+) q\1(?: |$)",
        above={"station": r"STAID:? ?0*([0-9]+)"},  # Older series have no column for it.
        units="0.1 degC",
        flags="q{}",
        bad_flag=r"(?!0(\.0)?$)",
    ),
    Provider(
        "AEMET",
        _having("indicativo", "provincia"),
        columns={"station": "indicativo"},
        units="degC",
        encoding="cp1252",
    ),
    Provider("BMKG", _having("tanggal", "tn", "tx"), units="degC", missing=(8888,)),
    Provider(
        "Bureau of Meteorology",
        _having("bureauofmeteorologystationnumber"),
        flags="daysofaccumulationof{}",
        bad_flag="(?![01]$)[0-9]",  # A thermometer that was not read gives the extreme of days.
    ),
    _DWD,
    replace(_DWD, signature=_having("stationsid", "vondatum"), mend_table=_keep_present_dwd_sites),
    Provider(
        "ECCC",  # Its GeoMet service. The bulk files declare their units and positions.
        _having("climateidentifier", "localdate"),
        columns={"lon": "x", "lat": "y", "station": "climateidentifier", "time": "localdate"},
        units="degC",
    ),
    Provider(
        "eKlima",
        _having("stno|stnr", "tan|tax|tam"),
        units="degC",
        date_order="dmy",
        encoding="cp1252",
        flags="f{}",
        bad_flag="FE$|SU-M$",  # Slightly (LU) and very (SU) uncertain values stay, as in the paper.
        mend_records=_number_eklima_stations,
    ),
    Provider(
        "Seklima",
        "^navn stasjon tid |^name station time .*m(in|ax)imumairtemperature",
        units="degC",
        date_order="dmy",
    ),
    Provider(
        "GeoSphere Austria",
        "^time station (.* )?tl(min|max|mittel)?( |$)",
        columns={"tasmin": "tlmin", "tasmax": "tlmax", "tas": "tlmittel tl"},
        units="degC",
    ),
    Provider(
        "Hong Kong Observatory",
        _having(r"\w*datacompleteness"),
        above={
            "station": "(?:CLM(?:MINT|MAXT|TEMP)|daily)_([A-Z0-9]+)_",
            "station_name": r'Temperature \(.C\).*?(?: at(?: the)?|,) ([^",;\t\n]+)',
        },
        units="degC",
        flags=1,
        bad_flag="#",  # Some hours are missing.
    ),
    Provider(
        "INMET",
        _having("temperaturadoarbulbosecohoraria"),
        columns={
            "tasmin": "temperaturaminimanahoraantaut",
            "tasmax": "temperaturamaximanahoraantaut",
            "tas": "temperaturadoarbulbosecohoraria",
        },
        encoding="cp1252",
    ),
    Provider(
        "JMA",
        title="ダウンロードした時刻",
        local_time=_ALWAYS,
        encoding="cp932",
        flags="{}品質情報",
        bad_flag="[0-4]",  # 8 is normal, and 5 is nearly complete.
    ),
    Provider("KNMI", "^stn yyyymmdd ", units="0.1 degC"),
    Provider(
        "Met Éireann",
        _having("date", "ind", "maxtp|maxt"),
        columns={"tasmin": "mintp mint", "tasmax": "maxtp maxt"},
        units="degC",
    ),
    Provider(
        "Météo-France",
        _having("numposte", "aaaammjj(hh)?"),
        columns={"time": "aaaammjj aaaammjjhh", "station_name": "nomusuel"},
        units="degC",
        local_time="(?m)^9[78][0-9]{6}$",  # The stations overseas.
        flags="q{}",
        bad_flag="2",  # Doubtful.
    ),
    Provider(
        "MeteoSwiss",
        # The last two letters are the step (day, hour or ten minutes) and the statistic.
        _having("tre200[dhs][0nx]|stationabbr"),
        columns={
            "tasmin": "tre200dn tre200hn",
            "tasmax": "tre200dx tre200hx",
            "tas": "tre200d0 tre200h0 tre200s0",
            "station": "stationabbr stationlocation stn",
            "lon": "stationcoordinateswgs84lon",
            "lat": "stationcoordinateswgs84lat",
            "alt": "stationheightmasl",
        },
        units="degC",
        date_order="dmy",
        encoding="cp1252",
    ),
    Provider(
        "MIDAS Open",
        _having("obendtime|obtime", "srcid"),
        # A station has several values of "id", one for each kind of report.
        columns={"time": "obendtime obtime", "station": "srcid", "period": "obhourcount"},
        above={
            "station_name": rf'observation_station{_MIDAS_KEY}([^,;"\t\n]+)',
            "lat": rf"location{_MIDAS_KEY}({_MIDAS_NUMBER})",
            "lon": rf'location{_MIDAS_KEY}{_MIDAS_NUMBER}"?[,;\t] ?"?({_MIDAS_NUMBER})',
            "alt": rf"height{_MIDAS_KEY}({_MIDAS_NUMBER})",
        },
        units="degC",
        flags="{}q",
        # The first of five digits marks a value of several days, and the third a suspect one.
        bad_flag=r"([23][0-9]{4}|[0-9]*1[0-9]{2})(\.0)?$",
        mend_table=_drop_corrected_midas_rows,
    ),
    # Each extreme is followed by the hours that it covers.
    Provider("NIWA", " tmax period tmin period ", flags=1, bad_flag="(?!24$)[0-9]"),
    # At a station, only source 0 is an observation. The cells of its grid have none to prefer.
    replace(_SILO, signature=f"{_SILO.signature}station ", flags="{}source", bad_flag="[1-9]"),
    _SILO,
    Provider(
        "SMHI", _having("representativtdygn|tidsutsnitt"), columns={"time": "representativtdygn"}
    ),
    Provider(
        "NASA POWER",
        title="NASA/POWER",
        above={"alt": r"(?i)elevation from .*= *(-?[0-9.]+) meters"},
        units="degC",
        local_time=r"\bin LST\b",
    ),
    Provider(
        "Open-Meteo",
        title="utc_offset_seconds",
        local_time=r"timezone_abbreviation.*\n.*[A-Za-z]/[A-Z](?!MT|TC)",
    ),
    # Its column "stations" lists the sources of each day's values.
    Provider(
        "Visual Crossing",
        _having("name", "datetime", "feelslike(max)?"),
        columns={"station": "name"},
        local_time=_ALWAYS,
    ),
    Provider(
        "FLUXNET",
        _having("timestampstart", "timestampend", "ta"),
        columns={"time": "timestampstart", "tas": "ta"},
        units="degC",
        has_units_in_headings=False,  # The F of TA_F means that gaps are filled.
        local_time=_ALWAYS,
        flags="{}fqc",
        bad_flag="[1-9]",  # A filled gap.
    ),
    Provider(
        "Campbell Scientific",
        title=r"^\W*TOA5\b",
        missing=(6999, 7999),
        mend_records=_end_campbell_days,
    ),
    Provider(
        "EnergyPlus",
        title=r"^LOCATION,(?s:.*)\nDATA PERIODS,",
        columns={role: f"column{number}" for role, number in _EPW_COLUMNS.items()},
        above={
            role: rf"^LOCATION,(?:[^,\n]*,){{{before}}}([^,\n]+)"
            for role, before in {"station_name": 0, "lat": 5, "lon": 6, "alt": 8}.items()
        },
        units="degC",
        local_time=_ALWAYS,
        mend_records=_end_hours,
    ),
    # The column "code" says where each value of a day came from.
    Provider(
        "APSIM",
        title=r"(?i)\[weather\.met\.weather\]",
        columns={"dayofyear": "day", "unused": "code"},
    ),
    Provider(
        "DSSAT",
        title=r"@ *INSI\b",
        columns={"station": "insi"},
        units="degC",
        missing=(-99,),
        date_order="yj",
    ),
)
# Any other table.
PLAIN = Provider("a table", local_time=r"(?i)local (standard )?time|(gmt|utc) ?[-+]0?[1-9]")
# More headings than this are those of stations, which no signature needs to see.
_MOST_HEADINGS = 300
# The names of the files of notes that come with a download, which can look like tables.
NOTES = re.compile(
    r"(?i:readme|licen[cs]e)\b"
    r"|(sources|elements|metadata|date_timestamp)\.txt$"  # ECA&D
    r"|.*_Note\.txt$"  # Bureau of Meteorology
    r"|Metadaten_(?!Geographie.*txt)|Beschreibung_"  # DWD
)

_GHCN_STATION, _GHCN_ELEMENT = "[A-Z]{2}[A-Za-z0-9_-]{9}", "[A-Z][A-Z0-9]{3}"
# GHCN's list is published with fixed widths, and with commas.
_GHCN_LISTED = (
    rf"^({_GHCN_STATION})[ ,]+({_NUMBER})[ ,]+({_NUMBER})[ ,]+({_NUMBER})"
    r"(?:[ ,](?:[A-Z ]{2})?[ ,](.{0,30}).*| *)$"
)
# The columns of DWD's list are not under their headings.
_DWD_LISTED = (
    rf"^ *([0-9]+) ([0-9]{{8}}) [0-9]{{8}} +({_NUMBER}) +({_NUMBER}) +({_NUMBER}) (.{{0,40}}).*$"
)
# In ECA&D's list, names with commas are not quoted, but they have a fixed width.
_ECAD_NAME = r'(?m)^( *[0-9]+),([^"\n]{38,42}),(?=[A-Z]{2} *, *[-+])'

_DLY_TEMPERATURES = {"tasmin": "TMIN", "tasmax": "TMAX", "tas": "TAVG"}
_DLY_START = rf"{_GHCN_STATION}[0-9]{{6}}{_GHCN_ELEMENT}"
_DLY_VALUE = "(?: {4}[0-9]| {3}[-0-9][0-9]| {2}[-0-9][0-9]{2}| [-0-9][0-9]{3}|[-0-9][0-9]{4})"
_DLY_DAY = [("value", "S5"), ("measurement", "S1"), ("quality", "S1"), ("source", "S1")]
_DLY_MONTH = [("station", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4")]
_DLY_LINE = np.dtype([*_DLY_MONTH, ("days", _DLY_DAY, 31)])


def provider_names() -> list[str]:
    """Return the name of each service once, for the help and the manual."""
    return list(dict.fromkeys(provider.name.partition(" (")[0] for provider in PROVIDERS))


def recognise(headings: Row, preamble: str) -> Provider:
    """Return the provider of a table, given its headings and the lines above them."""
    header = " ".join(fold_headings(headings[:_MOST_HEADINGS]))
    for provider in PROVIDERS:
        clues = ((provider.signature, header), (provider.title, preamble))
        if any(pattern and re.search(pattern, text) for pattern, text in clues):
            return provider
    return PLAIN


def usual_headings(first_row: Row) -> Row:
    """Return the header that a service leaves out above such a row; empty if there is none."""
    is_ghcn = re.match(rf"{_GHCN_STATION},[-/.0-9]{{8,10}},{_GHCN_ELEMENT},", ",".join(first_row))
    return "ID DATE ELEMENT DATA_VALUE M_FLAG Q_FLAG S_FLAG OBS_TIME".split() if is_ghcn else []


def as_ordinary_list(text: str) -> str:
    """Rewrite a service's list of stations as an ordinary table. Any other text stays as it is."""

    def with_tabs(match: re.Match[str]) -> str:
        return "\t".join(cell.replace('"', "'").strip() for cell in match.groups(""))

    first, _, rest = text.lstrip().partition("\n")
    if re.match(_GHCN_LISTED, first):
        header, row, rest = "station lat lon alt name", _GHCN_LISTED, f"{first}\n{rest}"
    elif first.startswith("Stations_id von_datum"):
        header, row = "stations_id von_datum alt lat lon name", _DWD_LISTED
    else:
        return re.sub(_ECAD_NAME, r'\1,"\2",', text)
    return "\t".join(header.split()) + "\n" + re.sub(row, with_tabs, rest, flags=re.MULTILINE)


def read_dly(text: str, source: str, options: ReadOptions) -> list[Records] | None:
    """Read GHCN's lines of fixed width for each station, month and element; None for other text."""
    if not re.match(rf"\s*{_DLY_START}", text):
        return None
    options.log.explain("format", f"{_GHCN.name} (.dly)", "its first line; the layout is fixed")
    lines = pd.Series(text.split("\n"), dtype=object).str.strip()
    lines.index += 1
    # Editors strip the blank flags at the end of a line.
    lines = lines[lines != ""].str.ljust(_DLY_LINE.itemsize)
    is_whole = lines.str.fullmatch(rf"{_DLY_START}(?:{_DLY_VALUE}[ -~][ A-Z][ -~]){{31}}")
    problem = "is not a whole line of a .dly file; it is cut short or garbled, so fetch it again"
    reject(lines, ~is_whole.to_numpy(bool), problem)
    elements = lines.str[17:21]
    wanted = _DLY_TEMPERATURES | options.kept(elements.unique())
    lines = lines[elements.isin(wanted.values())]
    months = np.frombuffer("".join(lines).encode(), _DLY_LINE)
    stored = months["days"]["value"].astype(int)
    line, day = np.nonzero(stored != -9999)
    if not len(line):
        return []
    year, month = (months[name].astype(int)[line] for name in ("year", "month"))
    stations = pd.Categorical(months["station"].astype(str))[line].remove_unused_categories()
    records = Records(stations, dates.compose(lines.iloc[line], year, month, day + 1))
    flagged = months["days"]["quality"][line, day] != b" "
    for name, element in wanted.items():
        if (chosen := (months["element"] == element.encode())[line]).any():
            unit = options.scale(_GHCN.units, element) if name in _DLY_TEMPERATURES else None
            records.add(name, np.where(chosen, stored[line, day], np.nan), unit, flagged, options)
    records.check_steps(options)
    options.log.read(source, _GHCN.name)
    return [records]
