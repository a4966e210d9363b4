"""The flags of `xfpl trend`."""

import argparse
from typing import Any

from xfpl.cli.flags.reading import add_observations
from xfpl.cli.flags.shared import add_command, add_results, parse_count, parse_seasons
from xfpl.core.seasons import DEFAULT
from xfpl.fitting.options import DEFAULT_CONFIDENCE, DEFAULT_MIN_YEARS, TREND_LEVELS


def add_trend(commands: Any) -> Any:
    """Add `xfpl trend` to the commands, and return its parser."""
    summary = "Find the change of quantiles per decade, with intervals."
    example = "xfpl trend stations.nc --levels 0.1,0.5,0.9 --output trends.csv"
    command = add_command(commands, "trend", summary, example)
    add_results(command)
    command.add_argument(
        "--levels",
        type=_parse_levels,
        default=",".join(map(str, TREND_LEVELS)),
        help="probability levels (default: %(default)s)",
    )
    command.add_argument(
        "--seasons",
        type=parse_seasons,
        default=",".join(DEFAULT),
        help="months such as NDJFM,JJAS; or month or none (default: %(default)s)",
    )
    command.add_argument(
        "--confidence",
        metavar="P",
        type=_parse_probability,
        default=DEFAULT_CONFIDENCE,
        help="the chance that an interval holds the true slope (default: %(default)s)",
    )
    command.add_argument(
        "--min-years",
        metavar="N",
        type=parse_count,
        default=DEFAULT_MIN_YEARS,
        help="the fewest years for a slope (default: %(default)s)",
    )
    add_observations(command)
    return command


def _parse_levels(text: str) -> list[float]:
    return [_parse_probability(part) for part in text.split(",")]


def _parse_probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and below 1")
