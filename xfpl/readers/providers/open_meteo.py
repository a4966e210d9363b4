"""Open-Meteo, whose files declare their units and positions."""

from xfpl.readers.providers.facts import Provider

OPEN_METEO = Provider(
    "Open-Meteo",
    title="utc_offset_seconds",
    local_time=r"timezone_abbreviation.*\n.*[A-Za-z]/[A-Z](?!MT|TC)",
)
