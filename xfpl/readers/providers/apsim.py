"""The weather files of the crop model APSIM."""

from xfpl.readers.providers.facts import Provider

APSIM = Provider("APSIM", title=r"(?i)\[weather\.met\.weather\]", columns={"dayofyear": "day"})
