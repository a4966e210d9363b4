"""`xfpl fit` and `xfpl score`."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import xarray as xr

from xfpl.cli import outputs, staging
from xfpl.cli.console import Console
from xfpl.core.errors import InputError
from xfpl.core.paths import blaming, single
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.fitting import seasonal
from xfpl.observations import daily_series
from xfpl.parameters import dataset, tallies
from xfpl.readers.netcdf import files
from xfpl.scoring.scores import Pairing, score_table


def run_fit(options: Namespace, console: Console) -> None:
    targets, seasons = outputs.result_files(options), Seasons.parse(options.seasons)
    with outputs.read_observations(options, console) as data:
        series = daily_series.select_series(data)
        with _whole(series.screened, options, targets[0], console) as values:
            estimator = Estimator(options.method)
            params = seasonal.fit_seasons(
                replace(series, screened=values), seasons, estimator, options.min_obs
            )
            params.attrs["history"] = options.command_line
            outputs.deliver(params, targets, _describe_fits, console, "fitting")


def run_score(options: Namespace, console: Console) -> None:
    targets = outputs.result_files(options)
    with outputs.read_observations(options, console) as data:
        params = None if options.params is None else _read_params(options.params)
        if params is None:
            values = daily_series.select_series(data).valid
        else:
            values, params = _paired(data, params, console)
        with _whole(values, options, targets[0], console) as values:
            params = dataset.validate_parameters(values.fpl.fit()) if params is None else params
            scores = score_table(Pairing(values, params, "time"))
            scores.attrs["history"] = options.command_line
            outputs.deliver(scores, targets, _describe_scores, console, "scoring")


def _whole(
    values: xr.DataArray, options: Namespace, beside: Path, console: Console
) -> AbstractContextManager[xr.DataArray]:
    # A cluster rechunks through its own workers' disks.
    if options.scheduler:
        return nullcontext(values if values.chunks else values.chunk())
    return staging.in_whole_series(values, "time", beside, console)


def _read_params(path: str) -> xr.Dataset:
    file = single(path, "name one with --params")
    if not files.is_netcdf(file):
        raise InputError(f"{file.name} is not NetCDF or Zarr; pass a .nc file from xfpl fit")
    with files.open_file(file) as params, blaming(file.name), files.reading():
        return dataset.validate_parameters(params).compute()


def _paired(
    data: xr.Dataset, params: xr.Dataset, console: Console
) -> tuple[xr.DataArray, xr.Dataset]:
    pairing = Pairing.from_observations(data, params, None, "time")
    for dim, size in pairing.values.sizes.items():
        if dim != pairing.dim and (lost := data.sizes[dim] - size):
            console.note(f"{lost:,} of {data.sizes[dim]:,} along {dim} have no parameters")
    return pairing.values, pairing.params


def _describe_fits(params: xr.Dataset) -> list[str]:
    used, dropped = (int(params[name].astype(int).sum()) for name in ("n_obs", "n_dropped"))
    return [
        f"used {used:,} values, and dropped {dropped:,} as invalid (a range ≤ 0, or impossible)",
        f"fits: {tallies.in_words(tallies.statuses(params))}",
    ]


def _describe_scores(scores: xr.Dataset) -> list[str]:
    crps = with_season_dimension(scores["crps"])
    means = crps.mean(set(crps.dims) - {"season"}).to_numpy()
    listed = ", ".join(
        f"{s} {m:.3f}" for s, m in zip(Seasons.from_dataset(scores).labels, means, strict=True)
    )
    return [
        f"scored {int(scores['n_obs'].astype(int).sum()):,} values; "
        f"{int(crps.isnull().sum()):,} of {crps.size:,} series have no valid values or no fit",
        f"mean CRPS (K): {listed}",
    ]
