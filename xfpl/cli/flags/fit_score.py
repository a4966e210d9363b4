"""The flags of `xfpl fit` and `xfpl score`."""

from typing import Any

from xfpl.cli.flags.reading import add_observations
from xfpl.cli.flags.shared import add_command, add_results, add_seasons
from xfpl.distribution.options import METHODS
from xfpl.fitting.options import DEFAULT_HARMONICS, DEFAULT_MIN_OBS


def add_fit(commands: Any) -> Any:
    """Add `xfpl fit` to the commands, and return its parser."""
    summary = "Fit a distribution to each station or cell, by season or day of the year."
    example = 'xfpl fit "tas*_day_*.nc" --output params.nc --output params.csv'
    command = add_command(commands, "fit", summary, example)
    add_results(command)
    add_seasons(command, min_obs=DEFAULT_MIN_OBS, consequence="for a fit")
    command.add_argument(
        "--harmonics",
        metavar="N",
        type=int,
        default=DEFAULT_HARMONICS,
        help="waves in the annual cycle of --seasons dayofyear (default: %(default)s)",
    )
    command.add_argument(
        "--method",
        choices=METHODS,
        default="quantiles",
        help="the estimator (default: quantiles)",
    )
    add_observations(command)
    return command


def add_score(commands: Any) -> Any:
    """Add `xfpl score` to the commands, and return its parser."""
    summary = "Score parameters against observations: mean CRPS and PIT errors."
    example = "xfpl score stations.csv --units degC --params params.nc --output scores.csv"
    command = add_command(commands, "score", summary, example)
    command.add_argument(
        "--params",
        metavar="FILE",
        help="parameters from xfpl fit, in NetCDF or Zarr (default: the observations' own fits)",
    )
    add_results(command)
    add_observations(command)
    return command
