"""MeteoSwiss: its open data and its reference series."""

from xfpl.readers.providers.facts import Provider, having

# The last two letters of a code are the step (day, hour or ten minutes) and the statistic.
METEOSWISS = Provider(
    "MeteoSwiss",
    signature=having("tre200[dhs][0nx]|stationabbr"),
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
)
