"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from xfpl._version import __version__
from xfpl.cli.console import complain

_RESULT = "a .nc, .zarr, .tif or .csv file; repeat the flag for several formats"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message}; see {self.prog} --help")
        self.exit(2)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        **_described("Fit, score and map the diurnal temperature range (DTR).", "xfpl demo"),
        prog="xfpl",
    )
    top.add_argument("--version", action="version", version=f"xfpl {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_add_demo, _add_fit, _add_score, _add_map, _add_predict):
        _add_running(add(commands))
    return top


def _described(summary: str, example: str) -> dict[str, Any]:
    return {
        "description": summary,
        "epilog": f"example:\n  {example}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when a flag is added.
        "allow_abbrev": False,
    }


def _command(commands: Any, name: str, module: str, summary: str, example: str) -> Any:
    command = commands.add_parser(name, help=summary, **_described(summary, example))
    command.set_defaults(run=(module, f"run_{name}"))
    return command


def _add_demo(commands: Any) -> Any:
    summary = "Simulate a coastal region and map it. Needs no data or network."
    command = _command(commands, "demo", "demo", summary, "xfpl demo --output my-demo")
    _add_folder(command, default=Path("xfpl-demo"), help="the folder (default: xfpl-demo)")
    command.add_argument("--seed", type=int, default=0, help="of the simulation (default: 0)")
    return command


def _add_fit(commands: Any) -> Any:
    summary = "Fit a distribution to each station or cell and season."
    example = 'xfpl fit "tas*_day_*.nc" --output params.nc --output params.csv'
    command = _command(commands, "fit", "fit_score", summary, example)
    _add_results(command)
    _add_seasons(command, min_obs=30, consequence="for a fit")
    command.add_argument(
        "--method",
        choices=("quantiles", "likelihood", "starship"),
        default="quantiles",
        help="the estimator (default: quantiles)",
    )
    _add_observations(command)
    return command


def _add_score(commands: Any) -> Any:
    summary = "Score parameters against observations: mean CRPS and PIT errors."
    example = "xfpl score stations.csv --units degC --params params.nc --output scores.csv"
    command = _command(commands, "score", "fit_score", summary, example)
    command.add_argument(
        "--params",
        metavar="FILE",
        help="parameters from xfpl fit, in NetCDF or Zarr (default: the observations' own fits)",
    )
    _add_results(command)
    _add_observations(command)
    return command


def _add_map(commands: Any) -> Any:
    summary = "Train on stations, and map the distribution over a DEM."
    example = "xfpl map stations.nc --dem dem.tif --temperature tas.nc --output maps"
    command = _command(commands, "map", "map_predict", summary, example)
    _add_rasters(command)
    _add_folder(command, required=True, help="the folder for fields.nc, model.nc and report.html")
    command.add_argument(
        "--model",
        choices=("auto", "linear", "spatial"),
        default="auto",
        help="the paper's linear model, the spatial one, or the better in cross-validation "
        "(default: auto)",
    )
    _add_seasons(command, min_obs=180, consequence="in every season to keep a station")
    _add_observations(command)
    return command


def _add_predict(commands: Any) -> Any:
    summary = "Apply a saved model to a DEM."
    example = "xfpl predict maps/model.nc --dem valley.tif --output valley.nc"
    command = _command(commands, "predict", "map_predict", summary, example)
    command.add_argument("saved_model", metavar="MODEL", help="a model.nc from xfpl map")
    _add_rasters(command)
    _add_results(command)
    return command


def _add_results(command: Any) -> None:
    options = {"type": Path, "action": "append", "required": True}
    command.add_argument("-o", "--output", metavar="FILE", help=_RESULT, **options)


def _add_folder(command: Any, **options: Any) -> None:
    command.add_argument("-o", "--output", metavar="DIR", type=Path, **options)


def _add_rasters(command: Any) -> None:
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


def _add_seasons(command: Any, min_obs: int, consequence: str) -> None:
    command.add_argument(
        "--seasons",
        type=_seasons,
        default="DJF,MAM,JJA,SON",
        help="runs of months such as NDJFM,JJAS; or month, or none (default: DJF,MAM,JJA,SON)",
    )
    command.add_argument(
        "--min-obs",
        metavar="N",
        type=_count,
        default=min_obs,
        help=f"the fewest days {consequence} (default: {min_obs})",
    )


def _add_observations(command: Any) -> None:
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


def _add_running(command: Any) -> None:
    group = command.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="replace existing results")
    where = group.add_mutually_exclusive_group().add_argument
    where(
        "--workers", metavar="N", type=_count, help="threads on this machine (default: all cores)"
    )
    where("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed scheduler")
    group.add_argument("-q", "--quiet", action="store_true", help="print only notes and errors")


def _seasons(text: str) -> str | list[str] | None:
    special = {"none": None, "month": "month"}
    return special.get(text.lower(), [label.strip() for label in text.split(",")])


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def _role(text: str) -> tuple[str, str]:
    role, _, name = text.partition("=")
    if not (role and name):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form tasmin=NAME")
    return role, name
