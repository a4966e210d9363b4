"""Visual Crossing's weather history, whose unit is as ordered and is not stated."""

from xfpl.readers.providers.facts import Provider, having

# Its column "stations" lists the sources of each day's values.
VISUAL_CROSSING = Provider(
    "Visual Crossing",
    signature=having("name", "datetime", "feelslike(max)?"),
    columns={"station": "name"},
)
