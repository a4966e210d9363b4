"""The pictures of `xfpl map`, and the page that holds them."""

from xfpl.report.page import Run, describe_stations, score_table, write
from xfpl.report.pictures import PICTURES

__all__ = ["PICTURES", "Run", "describe_stations", "score_table", "write"]
