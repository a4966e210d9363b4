"""The weather files of the crop model APSIM."""

from xfpl.readers.providers.facts import Provider

# The column "code" says where each value of a day came from.
APSIM = Provider(
    "APSIM", title=r"(?i)\[weather\.met\.weather\]", columns={"dayofyear": "day"}, ignored=("code",)
)
