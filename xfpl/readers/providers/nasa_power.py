"""NASA's Prediction Of Worldwide Energy Resources."""

from xfpl.readers.providers.facts import Provider

POWER = Provider(
    "NASA POWER",
    title="NASA/POWER",
    above={"alt": r"(?i)elevation from .*= *(-?[0-9.]+) meters"},
    local_time=r"\bin LST\b",
    units="degC",
)
