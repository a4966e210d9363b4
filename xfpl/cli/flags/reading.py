"""The flags that say how to read observations."""

import argparse
from typing import Any

from xfpl.cli.flags.shared import add_command
from xfpl.readers.providers import provider_names

# The values of --layout that are hard to type in a shell.
_LAYOUT_WORDS = {"separator=tab": "\t", "separator=space": " ", "header=none": None}


def add_inspect(commands: Any) -> None:
    """Add `xfpl inspect` to the commands. It computes and writes nothing, so no flag says how."""
    summary = "Show how files are read: each part of their layout, and the reason for it."
    command = add_command(commands, "inspect", summary, "xfpl inspect odd.txt --layout header=3")
    command.set_defaults(quiet=False, scheduler=None, workers=None)
    add_observations(command)


def add_observations(command: Any) -> None:
    """Add the argument that names the files, and the flags that say how to read them."""
    command.add_argument(
        "observations",
        metavar="OBSERVATIONS",
        nargs="+",
        help="files or globs of temperatures: NetCDF, Zarr, GRIB, any table, and the files of "
        + ", ".join(provider_names()),
    )
    add_reading(command)


def add_reading(command: Any) -> None:
    """Add the flags that say how to read observations."""
    add = command.add_argument_group("reading").add_argument
    add("--stations", metavar="FILE", action="append", help="a table of station, lon, lat and alt")
    add("--units", help='degC, degF, K or "0.1 degC", for files that declare none')
    add(
        "--variable",
        metavar="ROLE=NAME",
        type=parse_role,
        action="append",
        default=[],
        help="name a variable or column, as in tasmin=low, or number a column, as in tasmin=5",
    )
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2020")
    add("--encoding", help="of text that is not UTF-8 or UTF-16, such as cp1250")
    add("--keep-flagged", action="store_true", help="keep values that failed quality checks")
    add(
        "--day-starts",
        metavar="HOUR",
        type=_day_start,
        help='for sub-daily data: the hour at which a day begins, or "solar" for local midnight',
    )
    add(
        "--keep",
        metavar="NAME",
        action="append",
        default=[],
        help="keep another variable or column, such as rain",
    )
    add(
        "--layout",
        metavar="PART=VALUE",
        type=_parse_layout,
        action="append",
        default=[],
        help="overrule a guess that xfpl inspect shows: separator (a sign, tab or space), header "
        "(a line or none), first_row, last_row or missing",
    )


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `open_observations` that the flags give."""
    names = ("stations", "units", "date_order", "encoding", "keep_flagged", "day_starts", "keep")
    marks = [value for part, value in options.layout if part == "missing"]
    layout = dict(options.layout) | {"missing": marks}
    mappings = {"variables": dict(options.variable), "layout": layout}
    return {name: getattr(options, name) for name in names} | mappings


def _parse_layout(text: str) -> tuple[str, str | int | None]:
    part, _, value = text.partition("=")
    if not (part and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form header=3")
    return part, _LAYOUT_WORDS.get(text.lower(), int(value) if value.isdecimal() else value)


def _day_start(text: str) -> float | str:
    try:
        return text if text == "solar" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f'{text!r} is neither an hour nor "solar"') from None


def parse_role(text: str) -> tuple[str, str | int]:
    """Parse ROLE=NAME, where a name of digits alone is the number of a column."""
    role, _, name = text.partition("=")
    if not (role and name):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form tasmin=NAME")
    return role, int(name) if name.isdecimal() else name
