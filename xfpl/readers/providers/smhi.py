"""The Swedish Meteorological and Hydrological Institute: its open data."""

from xfpl.readers.providers.facts import Provider, having

# The lines above the table say which column is the minimum, and give the unit and the sites.
SMHI = Provider(
    "SMHI",
    signature=having("representativtdygn|tidsutsnitt"),
    columns={"time": "representativtdygn"},
)
