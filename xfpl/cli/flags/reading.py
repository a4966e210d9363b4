"""The flags that say how to read observations."""

import argparse
from typing import Any

from xfpl.readers.providers import provider_names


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


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `open_observations` that the flags give."""
    names = ("stations", "units", "date_order", "encoding", "keep_flagged", "day_starts", "keep")
    return {name: getattr(options, name) for name in names} | {"variables": dict(options.variable)}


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
