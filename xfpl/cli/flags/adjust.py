"""The flags of `xfpl adjust`."""

from pathlib import Path
from typing import Any

from xfpl.cli.flags.map_predict import add_rasters
from xfpl.cli.flags.reading import add_reading, parse_role
from xfpl.cli.flags.shared import add_command, parse_count


def add_adjust(commands: Any) -> Any:
    """Add `xfpl adjust` to the commands."""
    summary = "Adjust a climate model's daily minima and maxima to observations."
    example = "xfpl adjust ssp245.nc --observed stations.nc --historical past.nc --output run.nc"
    command = add_command(commands, "adjust", summary, example)
    add = command.add_argument
    add("simulation", metavar="SIMULATION", nargs="+", help="files or globs of the run to adjust")
    files = {"metavar": "FILE", "nargs": "+", "action": "extend", "required": True}
    add("--observed", help="stations or a grid; the reading flags apply to these", **files)
    add("--historical", help="the model's run for about the observed years", **files)
    add(
        "-o",
        "--output",
        metavar="PATH",
        type=Path,
        required=True,
        help="a .nc, .zarr or .csv file, with the report beside it as .html; or a folder, for "
        "adjusted.nc, adjustment.nc and report.html",
    )
    add("--no-report", action="store_true", help="skip the report and the tests that it needs")
    for flag, which in (("--start", "first"), ("--end", "last")):
        add(flag, metavar="DATE", help=f"the {which} year, month or day to write")
    add(
        "--region",
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        nargs=4,
        type=float,
        help="write only the places within these longitudes and latitudes",
    )
    add(
        "--training-period",
        metavar=("START", "END"),
        nargs=2,
        help="the dates to train on (default: the years that both records have, if they are ten "
        "or more, and otherwise all)",
    )
    add(
        "--window",
        metavar="YEARS",
        type=parse_count,
        default=30,
        help="the length of the moving windows (default: %(default)s)",
    )
    add(
        "--pool-members",
        action="store_true",
        help="correct all members of an ensemble by the bias of their mean climate",
    )
    add("--model-units", metavar="UNITS", help="as --units, for the simulation and --historical")
    add(
        "--model-variable",
        metavar="ROLE=NAME",
        type=parse_role,
        action="append",
        default=[],
        help="as --variable, for the simulation and --historical",
    )
    add_rasters(command, required=False)
    add_reading(command)
    return command
