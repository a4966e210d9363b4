"""New Zealand's National Institute of Water and Atmospheric Research: the exports of CliFlo."""

from xfpl.readers.providers.facts import Provider

# Each extreme is followed by the hours that it covers.
NIWA = Provider("NIWA", signature=" tmax period tmin period ", flags=1, bad_flag="(?!24$)[0-9]")
