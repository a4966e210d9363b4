"""Met Éireann: the daily series of its stations."""

from xfpl.readers.providers.facts import Provider, having

MET_EIREANN = Provider(
    "Met Éireann",
    signature=having("date", "ind", "maxtp|maxt"),
    columns={"tasmin": "mintp mint", "tasmax": "maxtp maxt"},
    units="degC",
)
