"""The flags that say how to read observations."""

import argparse
from typing import Any


def add_observations(command: Any) -> None:
    command.add_argument(
        "observations",
        metavar="OBSERVATIONS",
        nargs="+",
        help="files or globs of daily minima and maxima: NetCDF, Zarr, tables, eKlima, GHCN, ECA&D",
    )
    add = command.add_argument_group("reading").add_argument
    add("--stations", metavar="FILE", action="append", help="a table of station, lon, lat and alt")
    add("--units", help='degC, degF, K or "0.1 degC", for files that declare none')
    add(
        "--variable",
        metavar="ROLE=NAME",
        type=_role,
        action="append",
        default=[],
        help="name a variable or column, as in tasmin=low",
    )
    add("--date-order", choices=("dmy", "mdy"), help="for dates such as 01/02/2020")
    add("--encoding", help="of text that is not UTF-8, UTF-16 or Windows-1252")
    add("--keep-flagged", action="store_true", help="keep values that failed quality checks")


def _role(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not (role and name):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form tasmin=NAME")
    return role, name
