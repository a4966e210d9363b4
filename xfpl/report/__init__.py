"""The pictures of `xfpl map`, and the page that holds them."""

from xfpl.report.page import PICTURES, describe_stations, score_table, write
from xfpl.report.rendering import Run

__all__ = ["PICTURES", "Run", "describe_stations", "score_table", "write"]
