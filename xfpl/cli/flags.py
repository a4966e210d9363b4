"""Flags that several commands share, and the parsers of their values."""

import argparse
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.seasons import DEFAULT
from xfpl.distribution.options import SHAPES
from xfpl.fitting.options import DEFAULT_CONFIDENCE, DEFAULT_HARMONICS, TREND_LEVELS
from xfpl.readers.options import ReadOptions
from xfpl.readers.providers import provider_names

# An annual cycle is written whole for a DEM of up to so many cells, which takes about 200 MB.
MOST_CELLS_FOR_ALL_DAYS = 25_000
_RESULT = "a .nc, .zarr, .tif or .csv file; repeat the flag for several formats"

# The values of --layout that are hard to type in a shell.
_LAYOUT_WORDS = {"separator=tab": "\t", "separator=space": " ", "header=none": None}


def add_results(command: Any, more: str = "") -> None:
    """Add --output, for one or more result files."""
    options = {"type": Path, "action": "append", "required": True}
    command.add_argument("-o", "--output", metavar="FILE", help=_RESULT + more, **options)


def add_folder(command: Any, **options: Any) -> None:
    """Add --output, for a folder of results."""
    command.add_argument("-o", "--output", metavar="DIR", type=Path, **options)


def add_seasons(command: Any, default: str = ",".join(DEFAULT), with_cycle: bool = False) -> None:
    """Add --seasons, and --harmonics if the command can fit an annual cycle."""
    words = "month, dayofyear or none" if with_cycle else "month or none"
    text = f"months such as NDJFM,JJAS; or {words} (default: %(default)s)"
    command.add_argument("--seasons", type=parse_seasons, default=default, help=text)
    if with_cycle:
        text = "waves in the annual cycle of --seasons dayofyear (default: %(default)s)"
        command.add_argument(
            "--harmonics", metavar="N", type=int, default=DEFAULT_HARMONICS, help=text
        )


def add_var(command: Any) -> None:
    """Add --var, which chooses the variable."""
    text = "the variable, such as tasmin or tasmax (default: the daily range)"
    command.add_argument("--var", metavar="NAME", help=text)


def add_levels(command: Any) -> None:
    """Add --levels, for the quantiles that are compared."""
    levels, text = ",".join(map(str, TREND_LEVELS)), "probability levels (default: %(default)s)"
    command.add_argument("--levels", type=parse_levels, default=levels, help=text)


def add_count(command: Any, flag: str, default: int, text: str) -> None:
    """Add a flag that takes a whole number above zero."""
    text += " (default: %(default)s)"
    command.add_argument(flag, metavar="N", type=parse_count, default=default, help=text)


def add_confidence(command: Any, subject: str) -> None:
    """Add --confidence, for the intervals of some `subject`."""
    command.add_argument(
        "--confidence",
        metavar="P",
        type=_parse_probability,
        default=DEFAULT_CONFIDENCE,
        help=f"the chance that an interval holds the true {subject} (default: %(default)s)",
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
    text = "for sub-daily data: the longest gap that a complete day may have"
    add("--max-gap", metavar="HOURS", type=float, help=text)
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


def add_model_reading(command: Any) -> None:
    """Add the flags that say how to read a climate model's runs."""
    add = command.add_argument
    add(
        "--training-period",
        metavar=("START", "END"),
        nargs=2,
        help="the dates to learn from (default: the years that the observations and --historical "
        "share, if they are ten or more, and otherwise all)",
    )
    add("--model-units", metavar="UNITS", help="as --units, for the model's files")
    add(
        "--model-variable",
        metavar="ROLE=NAME",
        type=parse_role,
        action="append",
        default=[],
        help="as --variable, for the model's files",
    )


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `open_observations` that the flags give."""
    marks = [value for part, value in options.layout if part == "missing"]
    layout = dict(options.layout) | {"missing": marks}
    mappings = {"variables": dict(options.variable), "layout": layout}
    names = (option.name for option in fields(ReadOptions) if option.name not in mappings)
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


def add_rasters(command: Any, required: bool = True) -> None:
    """Add the flags that name a DEM and the other rasters that become covariates."""
    command.add_argument(
        "--dem", metavar="FILE", required=required, help="altitudes: GeoTIFF, NetCDF or .asc"
    )
    command.add_argument(
        "--temperature",
        metavar="FILE",
        action="append",
        help="gridded daily mean temperature or its seasonal statistics; a file or a quoted glob",
    )
    command.add_argument(
        "--sea", metavar="FILE", help="1 at sea and 0 on land, if the DEM's nodata is not all sea"
    )
    command.add_argument(
        "--layer",
        metavar="NAME=FILE",
        type=_parse_layer,
        action="append",
        help="a raster of your own as a covariate, on any grid; repeat the flag for several",
    )


def add_prediction(command: Any) -> None:
    """Add the flags that say how a regression predicts."""
    command.add_argument(
        "--shapes",
        choices=SHAPES,
        default="steady",
        help="tails that are alike in neighbouring cells, or the closest fit in each "
        "(default: steady)",
    )
    command.add_argument(
        "--uncertainty",
        action=argparse.BooleanOptionalAction,
        help="widen the distributions by the model's own error (default: if the model is spatial)",
    )
    command.add_argument(
        "--days",
        type=_parse_days,
        help="the days of an annual cycle to write, such as 1,200; or all (default: all for a DEM "
        f"of up to {MOST_CELLS_FOR_ALL_DAYS:,} cells, and else the 15th of each month)",
    )


def _parse_layer(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not (name and file):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=FILE, as in forest=forest.tif")
    return name, file


def _parse_days(text: str) -> list[int]:
    if text.lower() == "all":
        return list(range(1, DAYS_PER_YEAR + 1))
    days = sorted({parse_count(day.strip()) for day in text.split(",")})
    if days[-1] > DAYS_PER_YEAR:
        raise argparse.ArgumentTypeError(f"{days[-1]} is not a day from 1 to {DAYS_PER_YEAR}")
    return days


def add_estimates(command: Any) -> None:
    """Add the flags that say which days the weather model estimates, and how."""
    for flag, which in (("--start", "first"), ("--end", "last")):
        command.add_argument(
            flag,
            metavar="DATE",
            type=parse_date,
            help=f"the {which} year, month or day to write; training uses all days",
        )
    command.add_argument(
        "--levels",
        "--quantiles",
        metavar="LEVELS",
        type=parse_levels,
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


def parse_years(text: str) -> slice:
    """Parse a period such as 1961-1990."""
    if not (found := re.fullmatch(r"(\d{1,4})[-–:](\d{1,4})", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a period such as 1961-1990")
    return slice(int(found[1]), int(found[2]))


def parse_levels(text: str) -> list[float]:
    """Parse probability levels such as 0.05,0.95."""
    return sorted({_parse_probability(part) for part in text.split(",")})


def _parse_probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and below 1")
