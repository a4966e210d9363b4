"""NOAA's National Centers for Environmental Information, apart from GHCN's own files."""

from dataclasses import replace

from xfpl.readers.providers.facts import Provider, having

# A star marks an extreme that was taken from the hourly reports. Such values are kept.
GSOD = Provider(
    "NOAA",
    "Global Summary of the Day",
    signature=having("max", "min", "frshtt|yearmoda") + "|" + having("usaf", "wban"),
    columns={"time": "yearmoda", "tasmin": "min", "tasmax": "max", "tas": "temp"},
    joined_station=("stn|usaf", "wban"),
    units="degF",
    cell=r"(?P<value>.*?) ?\*?",
    missing=(9999.9, 999.9, 99.99),
)
# The quality codes 2, 3, 6 and 7 mean suspect or erroneous.
ISD = Provider(
    "NOAA",
    "Integrated Surface Database",
    signature=having("reporttype", "tmp", "dew"),
    columns={"tas": "tmp"},
    units="0.1 degC",
    cell="(?P<value>[-+][0-9]{4}),(?P<flag>.)",
    missing=(9999,),
    bad_flag="[2367]",
)
# These are in °F or in °C, and do not say which. An "s" marks a suspect value.
LCD = Provider(
    "NOAA",
    "Local Climatological Data",
    signature=having("dailymaximumdrybulbtemperature"),
    columns={"tas": "dailyaveragedrybulbtemperature"},
    cell="(?P<value>.*?[0-9])(?P<flag>s?)",
)
# Climate Data Online delivers °F or °C as ordered, and does not say which. The attributes are
# the measurement, quality and source flags, with commas between.
ONLINE = Provider(
    "NOAA",
    "Climate Data Online",
    signature=r"(?:^| )(\w+) (?:.* )?\1attributes(?: |$)",
    flags="{}attributes",
    bad_flag="[^,]*, *[^, ]",
)
ONLINE_STACKED = replace(ONLINE, signature=having("datatype", "attributes"), flags="attributes")
ONLINE_OLDER = replace(ONLINE, signature=" measurementflag qualityflag", flags=2, bad_flag=".")
# The bulk files pad their tenths. Failing that, only size tells them from whole °F.
BULK = replace(
    ONLINE,
    form="station file of GHCN-Daily",
    signature=r"^station date latitude longitude elevation name .*attributes",
    units="0.1 degC",
    tenths_proof=r" +-?[0-9]+$|-?(1[4-9]|[2-8][0-9])[0-9]$",
)
