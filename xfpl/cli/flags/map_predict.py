"""The flags of `xfpl demo`, `xfpl map` and `xfpl predict`."""

import argparse
from pathlib import Path
from typing import Any

from xfpl.cli.flags.reading import add_observations
from xfpl.cli.flags.shared import add_command, add_folder, add_results, add_seasons, parse_count
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.distribution.options import SHAPES

# An annual cycle is written whole for a DEM of up to so many cells, which takes about 200 MB.
MOST_CELLS_FOR_ALL_DAYS = 25_000


def add_demo(commands: Any) -> Any:
    """Add `xfpl demo` to the commands."""
    summary = "Simulate a coastal region and map it. Needs no data or network."
    command = add_command(commands, "demo", summary, "xfpl demo --output my-demo")
    add_folder(command, default=Path("xfpl-demo"), help="the folder (default: xfpl-demo)")
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    return command


def add_map(commands: Any) -> Any:
    """Add `xfpl map` to the commands."""
    summary = "Train on stations, and map the distribution over a DEM."
    example = "xfpl map stations.nc --dem dem.tif --temperature tas.nc --output maps"
    command = add_command(commands, "map", summary, example)
    add_rasters(command)
    add_folder(command, required=True, help="the folder for fields.nc, model.nc and report.html")
    command.add_argument(
        "--model",
        choices=("auto", "linear", "spatial"),
        default="auto",
        help="the paper's linear model, the spatial one, or the better in cross-validation "
        "(default: auto)",
    )
    add_seasons(command, min_obs=180, consequence="in every season to keep a station")
    command.add_argument(
        "--harmonics",
        metavar="N",
        type=int,
        default=3,
        help="the waves in a year, with --seasons dayofyear (default: 3)",
    )
    _add_prediction(command)
    add_observations(command)
    return command


def add_predict(commands: Any) -> Any:
    """Add `xfpl predict` to the commands."""
    summary = "Apply a saved model to a DEM."
    example = "xfpl predict maps/model.nc --dem valley.tif --output valley.nc"
    command = add_command(commands, "predict", summary, example)
    command.add_argument("saved_model", metavar="MODEL", help="a model.nc from xfpl map")
    add_rasters(command)
    _add_prediction(command)
    add_results(command)
    return command


def add_rasters(command: Any, required: bool = True) -> None:
    """Add the flags that name a DEM and the other rasters that become covariates."""
    command.add_argument(
        "--dem", metavar="FILE", required=required, help="altitudes, in GeoTIFF or NetCDF"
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


def _add_prediction(command: Any) -> None:
    command.add_argument(
        "--shapes",
        choices=SHAPES,
        default="steady",
        help="tails that are alike in neighbouring cells, or the closest fit in each "
        "(default: steady)",
    )
    command.add_argument(
        "--uncertainty",
        action="store_true",
        help="widen the distributions by the model's own error; needs the spatial model",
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
