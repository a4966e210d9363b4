"""Météo-France: the daily and hourly files of its open climate data."""

from xfpl.readers.providers.facts import Provider, having

# The quality code 2 means doubtful.
METEO_FRANCE = Provider(
    "Météo-France",
    signature=having("numposte", "aaaammjj(hh)?"),
    columns={"time": "aaaammjj aaaammjjhh", "station_name": "nomusuel"},
    units="degC",
    flags="q{}",
    bad_flag="2",
)
