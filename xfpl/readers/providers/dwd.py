"""Deutscher Wetterdienst: daily and hourly products, old and new, and its lists of stations."""

from xfpl.readers.providers.facts import NUMBER, Provider, having, tabulate

# The columns of this list are not under their headings.
_LISTED = rf"^ *([0-9]+) [0-9]{{8}} [0-9]{{8}} +({NUMBER}) +({NUMBER}) +({NUMBER}) (.{{0,40}}).*$"


def _station_list(text: str) -> str | None:
    header, _, rows = text.lstrip().partition("\n")
    is_list = header.startswith("Stations_id von_datum")
    return (
        tabulate("stations_id alt lat lon name von_datum", _LISTED + "()", rows)
        if is_list
        else None
    )


DWD = Provider(
    "DWD",
    signature=having("stationsid", "messdatum|vondatum"),
    columns={"tas": "tmk tttu tt10 lufttemperatur"},
    units="degC",
    encoding="cp1252",
    station_list=_station_list,
    lists_past_sites=True,
    notes="Metadaten_(?!Geographie.*txt)|Beschreibung_",
)
