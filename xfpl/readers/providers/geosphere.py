"""GeoSphere Austria: the station data of its data hub."""

from xfpl.readers.providers.facts import Provider

GEOSPHERE = Provider(
    "GeoSphere Austria",
    signature="^time station (.* )?tl(min|max|mittel)?( |$)",
    columns={"tasmin": "tlmin", "tasmax": "tlmax", "tas": "tlmittel tl"},
    units="degC",
)
