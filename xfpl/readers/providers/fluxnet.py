"""FLUXNET and the networks that share its format: hourly and half-hourly tables."""

from xfpl.readers.providers.facts import Provider, having

# The F of TA_F means that gaps are filled. Any flag but 0 marks such a value.
FLUXNET = Provider(
    "FLUXNET",
    signature=having("timestampstart", "timestampend", "ta"),
    columns={"time": "timestampstart", "tas": "ta"},
    units="degC",
    has_units_in_headings=False,
    flags="{}fqc",
    bad_flag="[1-9]",
)
