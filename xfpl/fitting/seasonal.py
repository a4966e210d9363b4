"""Fit the distribution to each series and season."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import runner
from xfpl.core.checks import check_count
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays
from xfpl.distribution.estimators.estimator import COLUMNS, STATUS, Estimator, sort_usable
from xfpl.fitting.time_varying import Coverage
from xfpl.observations.settled import DailySeries, ScreeningRules
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity

SAMPLE_OUTPUTS = (*COLUMNS, "n_obs", "n_dropped")


def fit_seasons(
    series: DailySeries, seasons: Seasons, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """Parameters on `season`, unless the seasons are pooled."""
    check_count("min_obs", min_obs)
    function = partial(
        fit_rows,
        membership=seasons.membership(series.screened, series.dim),
        coverage=Coverage.from_series(series, seasons),
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    sizes = {"season": len(seasons)}
    return seasons.label(run_fits(function, series, sizes, estimator, min_obs))


def run_fits(
    function: runner.RowFunction,
    series: DailySeries,
    sizes: Mapping[str, int],
    estimator: Estimator,
    min_obs: int,
) -> xr.Dataset:
    """The parameter Dataset of a row function that gives the `SAMPLE_OUTPUTS`, each of `sizes`."""
    quantity = Quantity.from_series(series)
    names = (*SAMPLE_OUTPUTS, "n_days") if "season" in sizes else SAMPLE_OUTPUTS
    outputs = dataset.parameter_outputs(names, sizes, quantity, estimator.method)
    return dataset.describe_parameters(
        runner.over_series(function, series.screened, series.dim, outputs),
        estimator.method,
        solver=estimator.solver,
        max_shape=float(estimator.max_shape),
        shapes=estimator.shapes,
        min_obs=int(min_obs),
    )


def fit_rows(
    rows: NDArray[Any],
    membership: NDArray[np.bool_],
    coverage: Coverage,
    estimator: Estimator,
    min_obs: int,
    rules: ScreeningRules,
) -> Arrays:
    """The `SAMPLE_OUTPUTS` and ``n_days`` on (row, season), for rows of screened values."""
    # One row for each series and season, so that the solver is called once.
    lengths = membership.sum(axis=1)
    values = np.full((len(rows), len(membership), lengths.max()), np.nan, rows.dtype)
    for season, in_season in enumerate(membership):
        values[:, season, : lengths[season]] = rows.compress(in_season, axis=1)
    values = values.reshape(len(rows) * len(membership), -1)
    implausible = np.repeat(rules.find_implausible(rows), len(membership))
    ordered, counts = sort_usable(values, rules.positive)
    counts[implausible] = 0
    dropped = values.shape[1] - screening.count(np.isnan(values)) - counts
    fits = estimator.fit_sorted(ordered, counts, min_obs, rules.noise)
    fits[implausible, STATUS] = Status.IMPLAUSIBLE
    found = runner.name_columns(COLUMNS, fits) | {"n_obs": counts, "n_dropped": dropped}
    found["n_days"] = coverage.count_days(rows)
    return {name: column.reshape(len(rows), -1) for name, column in found.items()}
