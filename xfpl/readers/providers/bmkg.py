"""Indonesia's Badan Meteorologi, Klimatologi, dan Geofisika: its daily reports."""

from xfpl.readers.providers.facts import Provider, having

BMKG = Provider("BMKG", signature=having("tanggal", "tn", "tx"), units="degC", missing=(8888,))
