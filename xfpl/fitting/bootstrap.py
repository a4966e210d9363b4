"""Fit to resampled years, which shows how uncertain a fit is."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.checks import check_count
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution.estimators.estimator import STATUS, Estimator
from xfpl.fitting import cycle, time_varying
from xfpl.fitting.kernels import resampling
from xfpl.fitting.seasonal import SAMPLE_COLUMNS, assemble_fits, fit_rows
from xfpl.observations.daily_series import DailySeries, ScreeningRules

_MOST_REPLICATES = 100_000


def bootstrap_seasons(
    series: DailySeries,
    seasons: Seasons,
    estimator: Estimator,
    min_obs: int,
    replicates: int,
    seed: Any,
) -> xr.Dataset:
    """Parameters on `replicate` and `season`."""
    _check_request(series, min_obs, replicates)
    function = partial(
        _bootstrap_rows,
        membership=seasons.membership(series.screened, series.dim),
        years=seasons.years(series.screened, series.dim).astype(np.int32),
        key=chunks.random_key(seed, "bootstrap"),
        replicates=replicates,
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    sizes = {"season": len(seasons), "replicate": replicates, "column": len(SAMPLE_COLUMNS)}
    stacked = seasons.label(chunks.over_series(function, series.screened, series.dim, sizes))
    return assemble_fits(_label_replicates(stacked), series, estimator, min_obs)


def bootstrap_cycle(
    series: DailySeries,
    harmonics: int,
    estimator: Estimator,
    min_obs: int,
    replicates: int,
    seed: Any,
) -> xr.Dataset:
    """Parameters on `replicate` and `dayofyear`."""
    _check_request(series, min_obs, replicates)
    function = partial(
        _bootstrap_cycle_rows,
        year=cycle.YearTerms.from_dates(series.screened, series.dim, harmonics),
        years=np.asarray(series.screened.indexes[series.dim].year),
        key=chunks.random_key(seed, "bootstrap"),
        replicates=replicates,
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    sizes = {DAY_OF_YEAR: DAYS_PER_YEAR, "replicate": replicates, "column": len(SAMPLE_COLUMNS)}
    stacked = _label_replicates(chunks.over_series(function, series.screened, series.dim, sizes))
    return cycle.assemble_cycle(stacked, series, harmonics, estimator, min_obs)


def _check_request(series: DailySeries, min_obs: int, replicates: int) -> None:
    check_count("min_obs", min_obs)
    check_count("replicates", replicates, most=_MOST_REPLICATES)
    time_varying.require_dates(series, "drawing whole years")


def _label_replicates(stacked: xr.DataArray) -> xr.DataArray:
    numbers = np.arange(stacked.sizes["replicate"])
    return stacked.assign_coords(replicate=numbers).transpose("replicate", ...)


def _bootstrap_rows(
    rows: NDArray[Any],
    membership: NDArray[np.bool_],
    years: NDArray[np.int32],
    key: int,
    replicates: int,
    estimator: Estimator,
    min_obs: int,
    rules: ScreeningRules,
) -> Floats:
    # A series without a fit of its own keeps that verdict in every replicate.
    own = fit_rows(rows, membership, estimator, min_obs, rules)
    result = np.repeat(own[:, :, None], replicates, axis=2)
    usable = screening.usable(rows, rules.positive)
    for row, season in np.argwhere(np.isfinite(own[..., 0])):
        days = usable[row] & membership[season]
        ordered, counts = resampling.resample_years(
            rows[row, days], years[season, days], replicates, key
        )
        fits = estimator.fit_sorted(ordered, counts, 1, rules.noise)
        fits[counts == 0, STATUS] = Status.TOO_FEW
        result[row, season, :, :-1] = np.column_stack([fits, counts])
    return result


def _bootstrap_cycle_rows(
    rows: NDArray[Any],
    year: cycle.YearTerms,
    years: NDArray[Any],
    key: int,
    replicates: int,
    estimator: Estimator,
    min_obs: int,
    rules: ScreeningRules,
) -> Floats:
    own = cycle.fit_rows(rows, year, estimator, min_obs, rules)
    result = np.repeat(own[:, :, None], replicates, axis=2)
    fitted = np.isfinite(own[..., 0])
    for row in np.flatnonzero(fitted.any(axis=1)):
        days = np.flatnonzero(screening.usable(rows[row], rules.positive))
        times_drawn, year_of_day = resampling.count_copies(years[days], replicates, key)
        for replicate, copies in enumerate(times_drawn):
            drawn = np.repeat(days, copies[year_of_day])
            values = rows[row, drawn][None]
            fits = cycle.fit_rows(values, year.take(drawn), estimator, 1, rules)[0]
            fits[fits[:, STATUS] == Status.NO_DATA, STATUS] = Status.TOO_FEW
            result[row, fitted[row], replicate, :-1] = fits[fitted[row], :-1]
    return result
