"""`xfpl fit`, `xfpl score` and `xfpl trend`, which treat each series by itself."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import xarray as xr

from xfpl.cli import outputs, records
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
from xfpl.readers.netcdf import files as netcdf
from xfpl.scoring.scores import Pairing, score_table


def run_fit(options: Namespace, console: Console) -> None:
    """Fit each station or cell, and write the parameters."""
    if not is_annual_cycle(options.seasons):
        Seasons.parse(options.seasons)  # a wrong season is refused before any file is read
    with outputs.to_files(options, console) as files, _read(options, console, files) as data:
        params = data.fpl.fit(
            options.var,
            seasons=options.seasons,
            method=options.method,
            min_obs=options.min_obs,
            harmonics=options.harmonics,
        )
        with files.store(params, "fitting", remedy="check the observations and --min-obs") as fits:
            console.say(*_describe_fits(fits))


def run_score(options: Namespace, console: Console) -> None:
    """Score parameters from a file, or else the observations' own seasonal fits."""
    with ExitStack() as stack:
        files = stack.enter_context(outputs.to_files(options, console))
        observed = stack.enter_context(_read(options, console, files))
        if options.params is None:
            pairing = _with_own_fits(observed, options.var)
        else:
            params = _open_params(options.params, stack)
            pairing = _with_params(observed, params, options.var, console)
        with files.store(score_table(pairing), "scoring") as scores:
            console.say(*_describe_scores(scores))


def run_trend(options: Namespace, console: Console) -> None:
    """Find the trends of each station or cell, and write them."""
    Seasons.parse(options.seasons)  # a wrong season is refused before any file is read
    with outputs.to_files(options, console) as files, _read(options, console, files) as data:
        trends = data.fpl.trend(
            options.levels,
            var=options.var,
            seasons=options.seasons,
            confidence=options.confidence,
            min_years=options.min_years,
        )
        with files.store(trends, "regressing", remedy="a slope needs --min-years") as written:
            console.say(*_describe_trends(written))


@contextmanager
def _read(options: Namespace, console: Console, files: outputs.Delivery) -> Iterator[xr.Dataset]:
    """The observations, for a result at their own places. A cluster gets them as lazy data."""
    with records.read_observations(options, console) as data:
        files.check(next(iter(data.values())))
        is_lazy = any(values.chunks for values in data.values())
        yield data.chunk() if options.scheduler and not is_lazy else data


def _open_params(path: str, stack: ExitStack) -> xr.Dataset:
    file = single(path, "name one with --params")
    if not netcdf.is_netcdf(file):
        raise InputError(f"{file.name} is not NetCDF or Zarr; pass a .nc file from xfpl fit")
    opened = stack.enter_context(netcdf.open_file(file))
    with blaming(file.name), netcdf.reading():
        params = dataset.validate_parameters(opened)
        # A grid's parameters for every day of the year can be as large as its observations.
        return params.compute() if params.nbytes <= CHUNK_BYTES else netcdf.chunked(params, file)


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


def _describe_trends(trends: xr.Dataset) -> list[str]:
    rising, falling = int((trends["lower"] > 0).sum()), int((trends["upper"] < 0).sum())
    lines = [
        f"slopes: {tallies.in_words(tallies.statuses(trends))}",
        f"{rising:,} rise and {falling:,} fall, in that their "
        f"{100 * trends.attrs['confidence']:g}% interval leaves out zero",
    ]
    slopes = with_season_dimension(trends["slope"])
    means = slopes.mean(set(slopes.dims) - {"season", "quantile"}).transpose("quantile", "season")
    for level, row in zip(means["quantile"].to_numpy(), means.to_numpy(), strict=True):
        by_season = zip(Seasons.from_dataset(trends).labels, row, strict=True)
        found = [f"{season} {mean:+.3f}" for season, mean in by_season if np.isfinite(mean)]
        if found:
            unit = metadata.difference_label(slopes)
            lines.append(f"mean slope at {level:g} ({unit} a decade): {', '.join(found)}")
    return lines
