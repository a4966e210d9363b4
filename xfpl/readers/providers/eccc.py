"""Environment and Climate Change Canada: the tables of its GeoMet service."""

from xfpl.readers.providers.facts import Provider, having

# Its bulk files declare their units and positions, so they need no facts.
ECCC = Provider(
    "ECCC",
    signature=having("climateidentifier", "localdate"),
    columns={"lon": "x", "lat": "y", "station": "climateidentifier", "time": "localdate"},
    units="degC",
)
