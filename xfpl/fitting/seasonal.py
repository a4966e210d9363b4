"""Fit the distribution to each series and season."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks, metadata
from xfpl.core.checks import check_count
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution.estimators.estimator import COLUMNS, STATUS, Estimator, sort_usable
from xfpl.observations.daily_series import DailySeries, ScreeningRules
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity

SAMPLE_COLUMNS = (*COLUMNS, "n_obs", "n_dropped")


def fit_seasons(
    series: DailySeries, seasons: Seasons, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """Parameters on `season`, unless the seasons are pooled."""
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


def assemble_fits(
    stacked: xr.DataArray, series: DailySeries, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """The parameter Dataset for fits whose `column` dimension follows `SAMPLE_COLUMNS`."""
    quantity = Quantity(series.variable, series.positive, metadata.units_of(series.screened))
    settings = {
        "solver": estimator.solver,
        "max_shape": float(estimator.max_shape),
        "shapes": estimator.shapes,
    }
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
    """On (row, season, `SAMPLE_COLUMNS`), for rows of screened values."""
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
