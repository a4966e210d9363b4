"""MET Norway: the exports of eKlima, and of Seklima, which followed it."""

from xfpl.readers.providers.facts import Provider, having

# Slightly (LU) and very (SU) uncertain values are kept, as in the paper.
EKLIMA = Provider(
    "eKlima",
    signature=having("stno|stnr", "tan|tax|tam"),
    numbers_stations=True,
    units="degC",
    date_order="dmy",
    encoding="cp1252",
    flags="f{}",
    bad_flag="FE$|SU-M$",
)
SEKLIMA = Provider(
    "Seklima",
    signature="^navn stasjon tid |^name station time .*m(in|ax)imumairtemperature",
    units="degC",
    date_order="dmy",
)
