"""The pictures of `xfpl map`, and the page that holds them."""

from xfpl.report.page import PICTURES, Run, describe_stations, score_table, write

__all__ = ["PICTURES", "Run", "describe_stations", "score_table", "write"]
