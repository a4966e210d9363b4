"""Australia's Bureau of Meteorology: the daily files of Climate Data Online."""

from xfpl.readers.providers.facts import Provider, having

# A thermometer that was not read for days gives the extreme of them all.
BOM = Provider(
    "Bureau of Meteorology",
    signature=having("bureauofmeteorologystationnumber"),
    flags="daysofaccumulationof{}",
    bad_flag="(?![01]$)[0-9]",
    notes=r".*_Note\.txt$",
)
