"""The commands, each with its own flags. Those that several share are in `flags`."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from xfpl._version import __version__
from xfpl.cli import flags
from xfpl.cli.console import complain
from xfpl.distribution.options import METHODS
from xfpl.fitting.options import DEFAULT_MIN_OBS, DEFAULT_MIN_YEARS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message}; see {self.prog} --help")
        self.exit(2)


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    summary = "Model daily minimum and maximum temperature, and their range."
    top = _Parser(**_help_options(summary, "xfpl demo"), prog="xfpl")
    top.add_argument("--version", action="version", version=f"xfpl {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _add_demo(commands)
    _add_climate(commands)
    _add_fit(commands)
    _add_score(commands)
    _add_map(commands)
    _add_predict(commands)
    _add_trend(commands)
    _add_contrast(commands)
    _add_fill(commands)
    _add_grid(commands)
    _add_adjust(commands)
    for command in commands.choices.values():
        flags.add_running(command)
    _add_inspect(commands)
    _add_compile(commands)
    return top


def _help_options(summary: str, example: str) -> dict[str, Any]:
    return {
        "description": summary,
        "epilog": f"example:\n  {example}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when a flag is added.
        "allow_abbrev": False,
    }


def _add_command(commands: Any, name: str, module: str, summary: str, example: str) -> Any:
    """The command's module is imported only when it runs, so that --help answers at once."""
    command = commands.add_parser(name, help=summary, **_help_options(summary, example))
    command.set_defaults(run=f"xfpl.cli.{module}:run_{name}")
    return command


def _add_demo(commands: Any) -> None:
    summary = "Simulate a coastal region and map it. Needs no data or network."
    command = _add_command(commands, "demo", "demo", summary, "xfpl demo --output my-demo")
    flags.add_folder(command, default=Path("xfpl-demo"), help="the folder (default: xfpl-demo)")
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")


def _add_climate(commands: Any) -> None:
    summary = "Map frost days and other indicators, today and with a climate model's change."
    example = "xfpl climate stations.nc --dem dem.tif --historical past.nc --future ssp.nc -o maps"
    command = _add_command(commands, "climate", "climate", summary, example)
    add, files = command.add_argument, {"metavar": "FILE", "nargs": "+", "action": "extend"}
    flags.add_rasters(command, required=False)
    flags.add_folder(command, required=True, help="the folder for the maps and report.html")
    text = 'a condition to add, such as "tasmax > 30"; or a name, such as frost_days, to keep'
    add("--indicator", metavar="WHICH", action="append", default=[], help=text)
    add("--sites", metavar="FILE", help="a table of name, lon, lat and alt, to give sites.csv")
    add("--historical", help="a model's run, or an ensemble's, in the observed years", **files)
    add("--future", help="the same model's run in later years", **files)
    text = "years of --future, such as 2071-2100; repeat the flag for several (default: all)"
    add("--period", metavar="YEARS", type=flags.parse_years, action="append", help=text)
    flags.add_model_reading(command)
    flags.add_seasons(command, default="none")
    flags.add_confidence(command, "value")
    flags.add_observations(command)


def _add_fit(commands: Any) -> None:
    summary = "Fit a distribution to each station or cell, by season or day of the year."
    example = 'xfpl fit "tas*_day_*.nc" --output params.nc --output params.csv'
    command = _add_command(commands, "fit", "fit_score", summary, example)
    flags.add_var(command)
    flags.add_results(command)
    flags.add_seasons(command, with_cycle=True)
    flags.add_count(command, "--min-obs", DEFAULT_MIN_OBS, "the fewest days for a fit")
    text = "the estimator (default: quantiles)"
    command.add_argument("--method", choices=METHODS, default="quantiles", help=text)
    flags.add_observations(command)


def _add_score(commands: Any) -> None:
    summary = "Score parameters against observations: mean CRPS and PIT errors."
    example = "xfpl score stations.csv --units degC --params params.nc --output scores.csv"
    command = _add_command(commands, "score", "fit_score", summary, example)
    flags.add_var(command)
    text = "parameters from xfpl fit, in NetCDF or Zarr (default: the observations' own fits)"
    command.add_argument("--params", metavar="FILE", help=text)
    flags.add_results(command)
    flags.add_observations(command)


def _add_map(commands: Any) -> None:
    summary = "Train on stations, and map the distribution over a DEM."
    example = "xfpl map stations.nc --dem dem.tif --temperature tas.nc --output maps"
    command = _add_command(commands, "map", "map_predict", summary, example)
    flags.add_var(command)
    flags.add_rasters(command)
    flags.add_folder(
        command, required=True, help="the folder for fields.nc, model.nc and report.html"
    )
    command.add_argument(
        "--model",
        choices=("auto", "linear", "spatial"),
        default="auto",
        help="the paper's linear model, the spatial one, or the better in cross-validation "
        "(default: auto)",
    )
    flags.add_seasons(command, with_cycle=True)
    text = "the fewest days in every season to keep a station (default: 180 for the linear model)"
    command.add_argument("--min-obs", metavar="N", type=flags.parse_count, help=text)
    flags.add_prediction(command)
    flags.add_observations(command)


def _add_predict(commands: Any) -> None:
    example = "xfpl predict maps/model.nc --dem valley.tif --output valley.nc"
    command = _add_command(
        commands, "predict", "map_predict", "Apply a saved model to a DEM.", example
    )
    command.add_argument("saved_model", metavar="MODEL", help="a model.nc from xfpl map")
    flags.add_rasters(command)
    flags.add_prediction(command)
    flags.add_results(command)


def _add_trend(commands: Any) -> None:
    summary = "Find the change of quantiles per decade, with intervals."
    example = "xfpl trend stations.nc --levels 0.1,0.5,0.9 --output trends.csv"
    command = _add_command(commands, "trend", "fit_score", summary, example)
    flags.add_var(command)
    flags.add_results(command)
    flags.add_levels(command)
    flags.add_seasons(command)
    flags.add_confidence(command, "slope")
    flags.add_count(command, "--min-years", DEFAULT_MIN_YEARS, "the fewest years for a slope")
    flags.add_observations(command)


def _add_contrast(commands: Any) -> None:
    summary = "Test whether two periods differ, or how far models are from observations."
    example = "xfpl contrast stations.nc --periods 1961-1990 1991-2020 --output change"
    command = _add_command(commands, "contrast", "contrast", summary, example)
    add = command.add_argument
    text = "what to contrast with, such as observations; the result is on its places"
    add("--reference", metavar="FILE", nargs="+", action="extend", help=text)
    text = "the years of the reference and of the data, as in 1961-1990 1991-2020"
    add(
        "--periods",
        metavar="YEARS",
        nargs=2,
        type=flags.parse_years,
        help=text,
    )
    add("--pool-members", action="store_true", help="join an ensemble's members into one sample")
    add("--seed", type=int, default=0, help="of the permutations (default: 0)")
    flags.add_var(command)
    flags.add_results(command, "; or a folder. The figures go beside it")
    flags.add_levels(command)
    flags.add_seasons(command)
    flags.add_confidence(command, "difference")
    flags.add_observations(command)


def _add_fill(commands: Any) -> None:
    summary = "Fill the gaps in stations' daily minima and maxima."
    example = "xfpl fill stations.nc --output filled.nc"
    command = _add_command(commands, "fill", "fill_grid", summary, example)
    flags.add_results(command)
    text = "leave gaps of more than so many days unfilled (default: fill all)"
    command.add_argument("--max-gap-days", metavar="N", type=flags.parse_count, help=text)
    flags.add_estimates(command)
    flags.add_observations(command)


def _add_grid(commands: Any) -> None:
    summary = "Map the minimum and maximum of each day over a DEM, from stations."
    example = "xfpl grid stations.nc --dem dem.tif --start 2018 --end 2018 --output days.nc"
    command = _add_command(commands, "grid", "fill_grid", summary, example)
    flags.add_rasters(command)
    flags.add_results(command)
    flags.add_estimates(command)
    flags.add_observations(command)


def _add_adjust(commands: Any) -> None:
    summary = "Adjust a climate model's daily minima and maxima to observations."
    example = "xfpl adjust ssp245.nc --observed stations.nc --historical past.nc --output run.nc"
    command = _add_command(commands, "adjust", "adjust", summary, example)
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
        "--window",
        metavar="YEARS",
        type=flags.parse_count,
        default=30,
        help="the length of the moving windows (default: %(default)s)",
    )
    add(
        "--pool-members",
        action="store_true",
        help="correct all members of an ensemble by the bias of their mean climate",
    )
    flags.add_model_reading(command)
    flags.add_rasters(command, required=False)
    flags.add_reading(command)


def _add_inspect(commands: Any) -> None:
    """It computes and writes nothing, so no flag says how."""
    summary = "Show how files are read: each part of their layout, and the reason for it."
    example = "xfpl inspect odd.txt --layout header=3"
    command = _add_command(commands, "inspect", "inspect", summary, example)
    command.set_defaults(quiet=False, scheduler=None, workers=None)
    flags.add_observations(command)


def _add_compile(commands: Any) -> None:
    summary = "Compile all solvers now, so that no later run waits. For images and clusters."
    command = _add_command(commands, "compile", "compile", summary, "xfpl compile")
    text = "processes that compile (default: all cores)"
    command.add_argument("--workers", metavar="N", type=flags.parse_count, help=text)
    command.add_argument("-q", "--quiet", action="store_true", help="print only errors")
    command.set_defaults(scheduler=None)
