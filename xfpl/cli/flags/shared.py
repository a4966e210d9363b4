"""Flags that several commands share, and the parsers of their values."""

import argparse
from pathlib import Path
from typing import Any

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.seasons import DEFAULT

_RESULT = "a .nc, .zarr, .tif or .csv file; repeat the flag for several formats"


def help_options(summary: str, example: str) -> dict[str, Any]:
    """The options of an argparse parser that give it a summary and an example."""
    return {
        "description": summary,
        "epilog": f"example:\n  {example}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when a flag is added.
        "allow_abbrev": False,
    }


def add_command(commands: Any, name: str, summary: str, example: str) -> Any:
    """Add a command, and return its parser."""
    command = commands.add_parser(name, help=summary, **help_options(summary, example))
    command.set_defaults(run=name)
    return command


def add_results(command: Any) -> None:
    """Add --output, for one or more result files."""
    options = {"type": Path, "action": "append", "required": True}
    command.add_argument("-o", "--output", metavar="FILE", help=_RESULT, **options)


def add_folder(command: Any, **options: Any) -> None:
    """Add --output, for a folder of results."""
    command.add_argument("-o", "--output", metavar="DIR", type=Path, **options)


def add_seasons(command: Any, min_obs: int, consequence: str) -> None:
    """Add --seasons and --min-obs. `consequence` ends the sentence "the fewest days …"."""
    command.add_argument(
        "--seasons",
        type=parse_seasons,
        default=",".join(DEFAULT),
        help="months such as NDJFM,JJAS; or month, dayofyear or none (default: %(default)s)",
    )
    command.add_argument(
        "--min-obs",
        metavar="N",
        type=parse_count,
        default=min_obs,
        help=f"the fewest days {consequence} (default: {min_obs})",
    )


def add_running(command: Any) -> None:
    """Add the flags that every command has."""
    group = command.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="replace existing results")
    where = group.add_mutually_exclusive_group().add_argument
    where(
        "--workers",
        metavar="N",
        type=parse_count,
        help="threads on this machine (default: all cores)",
    )
    where("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed scheduler")
    group.add_argument("-q", "--quiet", action="store_true", help="print only notes and errors")


def parse_seasons(text: str) -> str | list[str] | None:
    """Turn the text of --seasons into the value of ``seasons=``."""
    special = {"none": None, "month": "month", DAY_OF_YEAR: DAY_OF_YEAR}
    return special.get(text.lower(), [label.strip() for label in text.split(",")])


def parse_count(text: str) -> int:
    """Parse a whole number above zero."""
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)
