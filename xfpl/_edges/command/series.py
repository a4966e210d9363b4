"""`xfpl fit` and `xfpl score`."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import xarray as xr

from xfpl._edges.command import files, staging
from xfpl._edges.command.console import Console
from xfpl._edges.readers import netcdf
from xfpl._edges.readers.paths import blaming, expand
from xfpl._errors import InputError
from xfpl._labelled import fitting, observations, parameters, scoring, tallies
from xfpl._labelled.observations import Series
from xfpl._labelled.seasons import DEFAULT, Seasons, with_season_dimension
from xfpl._numerics.estimation import Estimator

# The default of `xfpl fit`.
_MIN_OBS = 30


def run_fit(options: Namespace, console: Console) -> None:
    targets, seasons = files.result_files(options), Seasons.parse(options.seasons)
    with files.read_observations(options, console) as data:
        series = _series(data, options)
        with _whole(series.screened, options, targets[0], console) as values:
            estimator = Estimator(options.method)
            params = fitting.fit(
                replace(series, screened=values), seasons, estimator, options.min_obs
            )
            params.attrs["history"] = options.command_line
            files.deliver(params, targets, _describe_fits, console, "fitting")


def run_score(options: Namespace, console: Console) -> None:
    targets = files.result_files(options)
    with files.read_observations(options, console) as data:
        if options.params is None:
            series = _series(data, options)
            params = fitting.fit(series.lazy, Seasons.parse(DEFAULT), Estimator(), _MIN_OBS)
        else:
            params = _read_params(options.params)
        pairing = scoring.Pairing.of(data, params, None, "time")
        _note_unpaired(data, pairing, console)
        with _whole(pairing.values, options, targets[0], console) as values:
            if options.params is None:
                own = Series(values, pairing.dim, is_range=True, positive=True)
                params = fitting.fit(own, Seasons.parse(DEFAULT), Estimator(), _MIN_OBS)
                pairing = replace(pairing, params=parameters.checked(params))
            scores = scoring.scores(replace(pairing, values=values))
            scores.attrs["history"] = options.command_line
            files.deliver(scores, targets, _describe_scores, console, "scoring")


def _series(data: xr.Dataset, options: Namespace) -> Series:
    series = observations.select(data)
    # Small data in memory are quicker done at once, unless a cluster was asked for.
    return series.lazy if options.scheduler else series


def _whole(
    values: xr.DataArray, options: Namespace, beside: Path, console: Console
) -> AbstractContextManager[xr.DataArray]:
    # A cluster rechunks through its own workers' disks.
    if options.scheduler:
        return nullcontext(values)
    return staging.in_whole_series(values, "time", beside, console)


def _read_params(path: str) -> xr.Dataset:
    file = expand(path)[0]
    if not netcdf.is_netcdf(file):
        raise InputError(f"{file.name} is not NetCDF or Zarr; pass a .nc file from xfpl fit")
    with netcdf.open_file(file) as params, blaming(file.name), netcdf.reading():
        return parameters.checked(params).compute()


def _note_unpaired(data: xr.Dataset, pairing: scoring.Pairing, console: Console) -> None:
    for dim, size in pairing.values.sizes.items():
        if dim != pairing.dim and (lost := data.sizes[dim] - size):
            console.note(f"{lost:,} of {data.sizes[dim]:,} along {dim} have no parameters")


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
        f"{s} {m:.3f}" for s, m in zip(Seasons.of(scores).labels, means, strict=True)
    )
    return [
        f"scored {int(scores['n_obs'].astype(int).sum()):,} values; "
        f"{int(crps.isnull().sum()):,} of {crps.size:,} series have no valid values or no fit",
        f"mean CRPS (K): {listed}",
    ]
