"""Spain's Agencia Estatal de Meteorología: daily series and their list of stations."""

from xfpl.readers.providers.facts import Provider, having

AEMET = Provider(
    "AEMET",
    signature=having("indicativo", "provincia"),
    columns={"station": "indicativo"},
    units="degC",
    encoding="cp1252",
)
