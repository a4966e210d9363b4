"""The Japan Meteorological Agency: its downloads of past weather."""

from xfpl.readers.providers.facts import Provider

# Of the quality codes, 8 is normal, 5 is nearly complete, and the lower ones are unreliable.
JMA = Provider(
    "JMA",
    title="ダウンロードした時刻",
    encoding="cp932",
    flags="{}品質情報",
    bad_flag="[0-4]",
    local_time=".",
)
