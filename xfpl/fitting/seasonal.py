"""Fits to observations, to resampled observations, and to given quantiles."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xfpl.core import chunks, metadata
from xfpl.core.errors import InputError, check_count, listing
from xfpl.core.kernels import screening
from xfpl.core.kernels.jit import Floats
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.distribution.estimators.estimator import (
    COLUMNS,
    FEWEST_DISTINCT,
    STATUS,
    Estimator,
    check_max_shape,
    fit_quantile_rows,
    sort_usable,
)
from xfpl.fitting.kernels import resampling
from xfpl.observations.daily_series import DailySeries, ScreeningRules
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity

SAMPLE_COLUMNS = (*COLUMNS, "n_obs", "n_dropped")
_MOST_REPLICATES = 100_000


def fit_seasons(
    series: DailySeries, seasons: Seasons, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    check_count("min_obs", min_obs)
    function = partial(
        fit_rows,
        membership=seasons.membership(series.screened, series.dim),
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    sizes = {"season": len(seasons), "column": len(SAMPLE_COLUMNS)}
    stacked = seasons.label(chunks.over_series(function, series.screened, series.dim, sizes))
    return assemble_fits(stacked, series, estimator, min_obs)


def bootstrap_seasons(
    series: DailySeries,
    seasons: Seasons,
    estimator: Estimator,
    min_obs: int,
    replicates: int,
    seed: Any,
) -> xr.Dataset:
    check_count("min_obs", min_obs)
    check_count("replicates", replicates, most=_MOST_REPLICATES)
    function = partial(
        _bootstrap_rows,
        membership=seasons.membership(series.screened, series.dim),
        years=seasons.years(series.screened, series.dim).astype(np.int32),
        key=chunks.random_key(seed),
        replicates=replicates,
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    sizes = {"season": len(seasons), "replicate": replicates, "column": len(SAMPLE_COLUMNS)}
    stacked = seasons.label(chunks.over_series(function, series.screened, series.dim, sizes))
    stacked = stacked.assign_coords(replicate=np.arange(replicates)).transpose("replicate", ...)
    return assemble_fits(stacked, series, estimator, min_obs)


def fit_quantiles(q: xr.DataArray, *, positive: bool = True, max_shape: float = 1.5) -> xr.Dataset:
    """Fit the FPL distribution to given quantiles, by least absolute distance.

    Parameters
    ----------
    q : xarray.DataArray
        Quantiles, with their levels in the coordinate ``quantile``. At least five levels are
        needed. The quantiles may cross.
    positive : bool, default True
        Require Q(1e-4) ≥ 0. The support need not contain `q`.
    max_shape : float, default 1.5
        The upper bound on both shapes.

    Returns
    -------
    xarray.Dataset
        Parameters over the other dimensions, lazy if `q` is. A cell with a missing quantile, or
        whose quantiles mostly fall or are mostly negative, gets NaN and a ``status``.

    Examples
    --------
    >>> levels = np.arange(1, 100) / 100
    >>> q = xr.DataArray(2 + 8 * levels, {"quantile": levels})
    >>> round(float(fit_quantiles(q)["location"]), 3)
    6.0
    """
    if not isinstance(q, xr.DataArray) or "quantile" not in q.indexes:
        raise InputError(
            'q must be a DataArray with a "quantile" dimension whose coordinate holds the levels'
        )
    check_max_shape(max_shape)
    q = q if q.indexes["quantile"].is_monotonic_increasing else q.sortby("quantile")
    levels = validate_levels(q["quantile"])
    check_enough_levels(levels)
    function = partial(
        fit_quantile_rows,
        levels=levels,
        positive=positive,
        max_shape=max_shape,
    )
    stacked = chunks.over_series(function, q, "quantile", {"column": len(COLUMNS)})
    variable = str(q.attrs.get("fitted_variable", "dtr" if positive else q.name or "dtr"))
    quantity = Quantity(variable, positive, metadata.units_of(q))
    return dataset.assemble_parameters(
        stacked, COLUMNS, quantity, "quantiles", max_shape=float(max_shape)
    )


def validate_levels(levels: ArrayLike) -> Floats:
    """Probability levels, in increasing order."""
    given = np.asarray(levels)
    numeric = given.ndim == 1 and given.size and given.dtype.kind in "fiu"
    if not numeric or not ((given > 0) & (given < 1)).all() or np.unique(given).size < given.size:
        raise InputError(
            f"the levels are {listing(given.ravel())}; use distinct numbers above 0 and below 1"
        )
    return np.sort(given).astype(float)


def check_enough_levels(levels: Floats) -> None:
    if levels.size < FEWEST_DISTINCT:
        raise InputError(f"there are {levels.size} levels; five parameters need at least five")


def assemble_fits(
    stacked: xr.DataArray, series: DailySeries, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    quantity = Quantity(series.variable, series.positive, metadata.units_of(series.screened))
    settings = {"solver": estimator.solver, "max_shape": float(estimator.max_shape)}
    return dataset.assemble_parameters(
        stacked, SAMPLE_COLUMNS, quantity, estimator.method, **settings, min_obs=int(min_obs)
    )


def fit_rows(
    rows: NDArray[Any],
    membership: NDArray[np.bool_],
    estimator: Estimator,
    min_obs: int,
    rules: ScreeningRules,
) -> Floats:
    # One row for each series and season, so that the solver is called once.
    lengths = membership.sum(axis=1)
    values = np.full((len(rows), len(membership), lengths.max()), np.nan, rows.dtype)
    for season, in_season in enumerate(membership):
        values[:, season, : lengths[season]] = rows.compress(in_season, axis=1)
    values = values.reshape(len(rows) * len(membership), -1)
    implausible = np.repeat(screening.implausible(rows) & rules.is_range, len(membership))
    ordered, counts = sort_usable(values, rules.positive)
    counts[implausible] = 0
    dropped = values.shape[1] - screening.count(np.isnan(values)) - counts
    fits = estimator.fit_sorted(ordered, counts, min_obs, rules.noise)
    fits[implausible, STATUS] = Status.IMPLAUSIBLE
    return np.column_stack([fits, counts, dropped]).reshape(len(rows), len(membership), -1)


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
