"""The flags of `xfpl fill` and `xfpl grid`."""

import argparse
import re
from typing import Any

from xfpl.cli.flags.map_predict import add_rasters
from xfpl.cli.flags.reading import add_observations
from xfpl.cli.flags.shared import add_command, add_results, parse_count


def add_fill(commands: Any) -> Any:
    """Add `xfpl fill` to the commands."""
    summary = "Fill the gaps in stations' daily minima and maxima."
    command = add_command(commands, "fill", summary, "xfpl fill stations.nc --output filled.nc")
    add_results(command)
    _add_estimates(command)
    add_observations(command)
    return command


def add_grid(commands: Any) -> Any:
    """Add `xfpl grid` to the commands."""
    summary = "Map the minimum and maximum of each day over a DEM, from stations."
    example = "xfpl grid stations.nc --dem dem.tif --start 2018 --end 2018 --output days.nc"
    command = add_command(commands, "grid", summary, example)
    add_rasters(command)
    add_results(command)
    _add_estimates(command)
    add_observations(command)
    return command


def _add_estimates(command: Any) -> None:
    for flag, which in (("--start", "first"), ("--end", "last")):
        command.add_argument(
            flag,
            metavar="DATE",
            type=parse_date,
            help=f"the {which} year, month or day to write; training uses all days",
        )
    command.add_argument(
        "--quantiles",
        metavar="LEVELS",
        type=_parse_levels,
        help="add the quantiles of each day's range at these levels, such as 0.05,0.95",
    )
    command.add_argument(
        "--members",
        metavar="N",
        type=parse_count,
        help="write so many random draws in place of the best estimate",
    )
    command.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")


def parse_date(text: str) -> str:
    """Check the value of a flag that is a year, a month or a day."""
    if not re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01]))?)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2018 or 2018-07-31")
    return text


def _parse_levels(text: str) -> list[float]:
    try:
        levels = sorted({float(level) for level in text.split(",")})
    except ValueError:
        levels = []
    if not levels or not all(0 < level < 1 for level in levels):
        raise argparse.ArgumentTypeError(f"{text!r} is not levels within 0 to 1, such as 0.05,0.95")
    return levels
