"""Brazil's Instituto Nacional de Meteorologia: the hourly files of its automatic stations."""

from xfpl.readers.providers.facts import Provider, having

INMET = Provider(
    "INMET",
    signature=having("temperaturadoarbulbosecohoraria"),
    columns={
        "tasmin": "temperaturaminimanahoraantaut",
        "tasmax": "temperaturamaximanahoraantaut",
        "tas": "temperaturadoarbulbosecohoraria",
    },
    encoding="cp1252",
)
