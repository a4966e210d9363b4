"""Open-Meteo, whose files declare their units and positions."""

from xfpl.readers.providers.facts import Provider

OPEN_METEO = Provider("Open-Meteo", title="utc_offset_seconds")
