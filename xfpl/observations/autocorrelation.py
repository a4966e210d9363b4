"""A first look at the data, through statsmodels."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.stattools import acf

from xfpl.core import calendar, chunks, metadata, units
from xfpl.core.errors import InputError, check_count
from xfpl.core.kernels.jit import Floats
from xfpl.core.seasons import Seasons
from xfpl.observations.daily_series import DailySeries
from xfpl.regression.kernels import design
from xfpl.regression.training_data import TrainingData

_LONGEST_LAG = 366
_FEWEST_PAIRS = 10


def screen_covariates(training: TrainingData, level: float) -> xr.Dataset:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level is {level!r}; use a probability strictly between 0 and 1")
    if len(training) < 3:
        raise InputError(f"there are {len(training)} stations; a slope's p-value needs three")
    quantiles = training.quantiles(np.array([level]))[..., 0]
    tables = training.values.transpose(1, 2, 0)
    lines = np.array(
        [[_line(x, y) for x in table] for table, y in zip(tables, quantiles, strict=True)]
    )
    described = {
        "intercept": {"long_name": "quantile at the covariate's mean", **units.DIFFERENCE},
        "slope": {
            "long_name": "change per standard deviation of the covariate",
            **units.DIFFERENCE,
        },
        "p_value": {"long_name": "two-sided p-value of the slope", "units": "1"},
        "r_squared": {"long_name": "share of the variance explained", "units": "1"},
    }
    coords = {"covariate": training.schema.names, "quantile": float(level)}
    stacked = xr.DataArray(lines, coords, ("season", "covariate", "column"))
    result = metadata.build_dataset(
        "Each covariate against a quantile of the diurnal temperature range",
        {
            name: stacked[..., i].assign_attrs(attrs)
            for i, (name, attrs) in enumerate(described.items())
        },
    )
    return training.schema.seasons.label(result).transpose("covariate", ...)


def autocorrelate(series: DailySeries, seasons: Seasons, lags: int) -> xr.DataArray:
    check_count("lags", lags, most=_LONGEST_LAG)
    values = series.valid
    day = calendar.day_numbers(calendar.dates(values, series.dim))
    # Closing each long gap to just beyond the last lag keeps pairs apart, and the axis short.
    order = np.argsort(day)
    position = np.empty_like(day)
    position[order] = np.cumsum(np.minimum(np.diff(day[order], prepend=day.min()), lags + 1))
    membership = seasons.membership(values, series.dim)
    function = partial(_autocorrelate, membership=membership, position=position, lags=lags)
    sizes = {"season": len(seasons), "lag": lags + 1}
    result = seasons.label(chunks.over_series(function, values, series.dim, sizes))
    result = result.assign_coords(lag=("lag", np.arange(lags + 1), {"long_name": "lag in days"}))
    return metadata.with_attrs(result, "autocorrelation", long_name="autocorrelation", units="1")


def _line(covariate: Floats, quantile: Floats) -> list[float]:
    centre, spread = design.centre_and_spread(covariate[:, None], abs(covariate).max())
    if np.isinf(spread[0]) or np.ptp(quantile) == 0:
        return [np.nan] * 4
    fit = OLS(
        quantile, np.column_stack([np.ones_like(covariate), (covariate - centre) / spread])
    ).fit()
    with np.errstate(divide="ignore", invalid="ignore"):
        return [*fit.params, fit.pvalues[1], fit.rsquared]


def _autocorrelate(
    rows: NDArray[Any], membership: NDArray[np.bool_], position: NDArray[Any], lags: int
) -> Floats:
    result = np.full((len(rows), len(membership), lags + 1), np.nan)
    for row, season in np.ndindex(result.shape[:2]):
        spaced = np.full(position.max() + lags + 1, np.nan)
        spaced[position[membership[season]]] = rows[row, membership[season]]
        present = ~np.isnan(spaced)
        if present.any() and np.ptp(spaced[present]) > 0:
            pairs = np.array(
                [
                    present[lag:] @ present[: present.size - lag].astype(int)
                    for lag in range(lags + 1)
                ]
            )
            estimate = acf(spaced, adjusted=True, nlags=lags, missing="conservative")
            result[row, season] = np.where(pairs >= _FEWEST_PAIRS, estimate, np.nan)
    return result
