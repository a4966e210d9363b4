"""`xfpl demo`: simulated files, sent down the path of `xfpl map`."""

import shlex
from argparse import Namespace

import numpy as np
import xarray as xr

from xfpl.cli import arguments, map_predict
from xfpl.cli.console import Console
from xfpl.synthetic.region import simulate_region
from xfpl.writers.write import write

_FILES = (
    "simulated_stations.nc",
    "simulated_dem.tif",
    "simulated_temperature.nc",
    "simulated_truth.nc",
)
_COMMENT = "The region and its observations are simulated. Nothing here is a real place."
_COMPILING = (
    "A first run waits for the solvers to be compiled, mostly while it cross-validates. "
    "Later runs find them ready."
)
# Enough for a good map, and few enough to leave each station out in turn within seconds.
_STATIONS, _YEARS = 36, 12


def run_demo(options: Namespace, console: Console) -> None:
    """Simulate a region, save it as a user's files would be, and map those."""
    folder = map_predict.check_folder(options, (*_FILES, *map_predict.RESULTS))
    console.say(_COMMENT, _COMPILING, f"simulating {_YEARS} years at {_STATIONS} stations")
    region = simulate_region(options.seed, stations=_STATIONS, years=_YEARS)
    paths = [folder / name for name in _FILES]
    for position, path in enumerate(paths):
        write(region[position], path)

    # A leading hyphen would pass for a flag.
    stations, dem, temperature, _, output = (
        f"./{path}" if str(path).startswith("-") else str(path) for path in (*paths, folder)
    )
    argv = ["map", stations, "--dem", dem, "--temperature", temperature, "--output", output]
    as_map = arguments.parser().parse_args([*argv, "--overwrite"])
    as_map.command_line = shlex.join(["xfpl", *argv])
    map_predict.run_map(as_map, console, _COMMENT)

    with xr.open_dataset(folder / "fields.nc", engine="netcdf4") as fields:
        errors = fields["location"].to_numpy() - region.truth["location"].to_numpy()
    console.say(
        f"the mapped median is within {np.sqrt(np.nanmean(errors**2)):.2f} K (rms) of the truth"
    )
