"""The Hong Kong Observatory, which has a file for each station and element."""

from xfpl.readers.providers.facts import Provider, having

HKO = Provider(
    "Hong Kong Observatory",
    signature=having(r"\w*datacompleteness"),
    above={
        "station": "(?:CLM(?:MINT|MAXT|TEMP)|daily)_([A-Z0-9]+)_",
        "station_name": r'Temperature \(.C\).*?(?: at(?: the)?|,) ([^",;\t\n]+)',
    },
    units="degC",
)
