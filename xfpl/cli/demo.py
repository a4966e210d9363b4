"""`xfpl demo`: simulated files, sent down the paths of `xfpl climate` and `xfpl map`."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfpl.cli import arguments, climate, map_predict, outputs
from xfpl.cli.console import Console
from xfpl.synthetic.region import simulate_region
from xfpl.writers.write import write

_CLIMATE = (
    "climate simulated_stations.nc --dem simulated_dem.tif "
    "--historical simulated_historical.nc --future simulated_future.nc"
)
_MAP = "map simulated_stations.nc --dem simulated_dem.tif --temperature simulated_temperature.nc"
_FILES = [
    f"simulated_{name}"
    for name in "stations.nc dem.tif temperature.nc truth.nc historical.nc future.nc".split()
]
_COMMENT = "The region and its observations are simulated. Nothing here is a real place."
# Enough for a good map, and few enough to leave each station out in turn within seconds.
_STATIONS, _YEARS = 36, 12
_RUNS = (1991, 1990 + _YEARS), (2071, 2100)


def run_demo(options: Namespace, console: Console) -> None:
    """Simulate a region, save it as a user's files would be, and map those."""
    # Both commands write a report.html, so the climate has a folder of its own.
    nested = {name: f"climate/{name}" for name in climate.RESULTS}
    names = *_FILES, *nested.values(), *map_predict.RESULTS
    with outputs.to_folder(options, console, names) as files:
        console.say(_COMMENT, f"simulating {_YEARS} years at {_STATIONS} stations")
        region = simulate_region(options.seed, stations=_STATIONS, years=_YEARS)
        runs = (region.simulate_model(*years, seed=options.seed) for years in _RUNS)
        for name, simulated in zip(_FILES, list[Any]([*region, *runs]), strict=True):
            write(simulated, files[name])
        console.say("", "frost days and their change, with xfpl climate")
        command = _parse(_CLIMATE, files, options.output, options.output / "climate")
        paths = {name: files[path] for name, path in nested.items()}
        delivery = outputs.Delivery(paths, command.command_line, console)
        climate.make_climate(command, console, delivery, _COMMENT)
        console.say("", "the daily range, with xfpl map")
        command = _parse(_MAP, files, options.output, options.output)
        files.command_line = command.command_line
        map_predict.make_map(command, console, files, _COMMENT)
        with xr.open_dataset(files["fields.nc"], engine="netcdf4") as fields:
            errors = fields["location"].to_numpy() - region.truth["location"].to_numpy()
        error = np.sqrt(np.nanmean(errors**2))
        console.say(f"the mapped median is within {error:.2f} K (rms) of the truth")


def _parse(line: str, files: dict[str, Path], folder: Path, output: Path) -> Namespace:
    """The command reads the hidden `files`, and its command line names those in `folder`."""
    words: list[Any] = [*line.split(), "--output", output]
    command = arguments.parser().parse_args([_spell(files.get(word, word)) for word in words])
    shown = (_spell(folder / word if word in _FILES else word) for word in words)
    command.command_line = shlex.join(["xfpl", *shown])
    return command


def _spell(word: str | Path) -> str:
    """A path with a leading hyphen would pass for a flag."""
    return f"./{word}" if isinstance(word, Path) and str(word).startswith("-") else str(word)
