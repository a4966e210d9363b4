"""`xfpl fit` and `xfpl score`."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

import xarray as xr

from xfpl.cli import outputs
from xfpl.cli.console import Console
from xfpl.core import metadata
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.chunks import CHUNK_BYTES
from xfpl.core.errors import InputError
from xfpl.core.paths import blaming, single
from xfpl.core.seasons import DEFAULT, Seasons, is_annual_cycle, with_season_dimension
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.fitting import seasonal
from xfpl.fitting.options import DEFAULT_MIN_OBS
from xfpl.observations.settled import Observations
from xfpl.parameters import dataset, tallies
from xfpl.readers.netcdf import files
from xfpl.scoring.scores import Pairing, score_table


def run_fit(options: Namespace, console: Console) -> None:
    """Fit each station or cell, and write the parameters."""
    targets = outputs.result_files(options)
    if not is_annual_cycle(options.seasons):
        Seasons.parse(options.seasons)  # a wrong season is refused before any file is read
    with outputs.read_observations(options, console) as data:
        params = on_scheduler(data, options).fpl.fit(
            options.var,
            seasons=options.seasons,
            method=options.method,
            min_obs=options.min_obs,
            harmonics=options.harmonics,
        )
        params.attrs["history"] = options.command_line
        outputs.deliver(params, targets, _describe_fits, console, "fitting")


def run_score(options: Namespace, console: Console) -> None:
    """Score parameters from a file, or else the observations' own seasonal fits."""
    targets = outputs.result_files(options)
    with outputs.read_observations(options, console) as data, ExitStack() as stack:
        observed = on_scheduler(data, options)
        if options.params is None:
            pairing = _with_own_fits(observed, options.var)
        else:
            pairing = _with_params(
                observed, _open_params(options.params, stack), options.var, console
            )
        scores = score_table(pairing)
        scores.attrs["history"] = options.command_line
        outputs.deliver(scores, targets, _describe_scores, console, "scoring")


def on_scheduler(data: xr.Dataset, options: Namespace) -> xr.Dataset:
    """Make data in memory lazy if a cluster is named, so that the cluster does the work."""
    is_lazy = any(values.chunks for values in data.values())
    return data.chunk() if options.scheduler and not is_lazy else data


def _open_params(path: str, stack: ExitStack) -> xr.Dataset:
    file = single(path, "name one with --params")
    if not files.is_netcdf(file):
        raise InputError(f"{file.name} is not NetCDF or Zarr; pass a .nc file from xfpl fit")
    opened = stack.enter_context(files.open_file(file))
    with blaming(file.name), files.reading():
        params = dataset.validate_parameters(opened)
        # A grid's parameters for every day of the year can be as large as its observations.
        return params.compute() if params.nbytes <= CHUNK_BYTES else files.chunked(params, file)


def _with_own_fits(data: xr.Dataset, var: str | None) -> Pairing:
    series = Observations.settle(data).series(var)
    # Fitting the very array that is scored lets both share one scratch file.
    valid = replace(series, screened=series.valid)
    params = seasonal.fit_seasons(
        valid, Seasons.parse(DEFAULT), Estimator(positive=series.positive), DEFAULT_MIN_OBS
    )
    return Pairing(valid.screened, dataset.validate_parameters(params), series.dim)


def _with_params(
    data: xr.Dataset, params: xr.Dataset, var: str | None, console: Console
) -> Pairing:
    pairing = Pairing.from_observations(data, params, var, "time")
    for dim, size in pairing.values.sizes.items():
        if dim != pairing.dim and (lost := data.sizes[dim] - size):
            console.note(f"{lost:,} of {data.sizes[dim]:,} along {dim} have no parameters")
    return pairing


def _describe_fits(params: xr.Dataset) -> list[str]:
    used, dropped = (int(params[name].astype(int).sum()) for name in ("n_obs", "n_dropped"))
    fits = "fits, one for each day of the year" if DAY_OF_YEAR in params.dims else "fits"
    return [
        f"used {used:,} values, and dropped {dropped:,} as invalid (crossed, impossible or marks)",
        f"{fits}: {tallies.in_words(tallies.statuses(params))}",
    ]


def _describe_scores(scores: xr.Dataset) -> list[str]:
    crps = with_season_dimension(scores["crps"])
    means = crps.mean(set(crps.dims) - {"season"}).to_numpy()
    by_season = zip(Seasons.from_dataset(scores).labels, means, strict=True)
    listed = ", ".join(f"{season} {mean:.3f}" for season, mean in by_season)
    return [
        f"scored {int(scores['n_obs'].astype(int).sum()):,} values; "
        f"{int(crps.isnull().sum()):,} of {crps.size:,} series have no valid values or no fit",
        f"mean CRPS ({metadata.difference_label(crps)}): {listed}",
    ]
