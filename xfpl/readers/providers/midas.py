"""The Met Office's MIDAS Open, in the BADC-CSV format."""

from xfpl.readers.providers.facts import NUMBER, Provider, having

_GLOBAL = r'"?\W"?G"?\W"?'
_NUMBER = NUMBER.replace(r"\.", r'(?:\.|,(?=[0-9]+"?[;\t"]))')

# A station has several values of "id", one for each kind of report.
MIDAS = Provider(
    "MIDAS Open",
    signature=having("obendtime|obtime", "srcid"),
    columns={"time": "obendtime obtime", "station": "srcid", "period": "obhourcount"},
    above={
        "station_name": rf'observation_station{_GLOBAL}([^,;"\t\n]+)',
        "lat": rf"location{_GLOBAL}({_NUMBER})",
        "lon": rf'location{_GLOBAL}{_NUMBER}"?[,;\t] ?"?({_NUMBER})',
        "alt": rf"height{_GLOBAL}({_NUMBER})",
    },
    wanted_rows={"versionnum": "(?!0$)"},  # Version 0 is a report as it was before its correction.
    units="degC",
)
