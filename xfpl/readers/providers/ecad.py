"""The European Climate Assessment & Dataset: its series and its list of stations."""

import re

from xfpl.readers.providers.facts import Provider, having

# Names with commas are not quoted, but they have a fixed width.
_NAME = re.compile(r'(?m)^( *[0-9]+),([^"\n]{38,42}),(?=[A-Z]{2} *, *[-+])')


def _station_list(text: str) -> str | None:
    quoted, count = _NAME.subn(r'\1,"\2",', text)
    return quoted if count else None


ECAD = Provider(
    "ECA&D",
    signature=having("staid|souid") + r".* (\w+) q\1(?: |$)",
    # Older series name their station only above the table, and in the file name.
    above={"station": r"STAID:? ?0*([0-9]+)"},
    units="0.1 degC",
    flags="q{}",
    bad_flag=r"(?!0(\.0)?$)",
    station_list=_station_list,
    notes=r"(sources|elements|metadata|date_timestamp)\.txt$",
)
