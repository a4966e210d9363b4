"""The weather files of the crop model DSSAT."""

from xfpl.readers.providers.facts import Provider

DSSAT = Provider(
    "DSSAT",
    title=r"@ *INSI\b",
    columns={"station": "insi"},
    units="degC",
    missing=(-99,),
    date_order="yj",
)
