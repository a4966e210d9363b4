"""The pictures of `xfpl map`, and the page that holds them."""

from xfpl._edges.report.page import Run, describe_stations, score_table, write
from xfpl._edges.report.pictures import PICTURES

__all__ = ["PICTURES", "Run", "describe_stations", "score_table", "write"]
