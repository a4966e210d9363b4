"""Queensland's SILO: the CSV of a station or of a grid point."""

from xfpl.readers.providers.facts import Provider, having

SILO = Provider(
    "SILO",
    signature=having("yyyymmdd", "m(in|ax)tempsource", "metadata"),
    notes_column="metadata",
    units="degC",
)
