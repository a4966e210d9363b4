"""The Royal Netherlands Meteorological Institute: daily and hourly values."""

from xfpl.readers.providers.facts import Provider

KNMI = Provider("KNMI", signature="^stn yyyymmdd ", units="0.1 degC")
