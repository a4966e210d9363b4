"""The flags of `xfpl demo`, `xfpl map` and `xfpl predict`."""

from pathlib import Path
from typing import Any

from xfpl.cli.flags.reading import add_observations
from xfpl.cli.flags.shared import add_command, add_folder, add_results, add_seasons


def add_demo(commands: Any) -> Any:
    summary = "Simulate a coastal region and map it. Needs no data or network."
    command = add_command(commands, "demo", summary, "xfpl demo --output my-demo")
    add_folder(command, default=Path("xfpl-demo"), help="the folder (default: xfpl-demo)")
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    return command


def add_map(commands: Any) -> Any:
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
    add_observations(command)
    return command


def add_predict(commands: Any) -> Any:
    summary = "Apply a saved model to a DEM."
    example = "xfpl predict maps/model.nc --dem valley.tif --output valley.nc"
    command = add_command(commands, "predict", summary, example)
    command.add_argument("saved_model", metavar="MODEL", help="a model.nc from xfpl map")
    add_rasters(command)
    add_results(command)
    return command


def add_rasters(command: Any) -> None:
    command.add_argument(
        "--dem", metavar="FILE", required=True, help="altitudes, in GeoTIFF or NetCDF"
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
