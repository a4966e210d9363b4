"""Simple statistics of each series by season: of the daily mean, and the autocorrelation."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, metadata, runner, units, variables
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.runner import Output
from xfpl.core.seasons import Seasons
from xfpl.core.types import Arrays
from xfpl.observations.settled import WRONG_UNITS, DailySeries, Observations, diagnose, watched

STATISTIC_ATTRS = {
    "tas_mean": {
        "long_name": "mean of the daily mean temperature",
        "units": "degC",
        "units_metadata": "temperature: on_scale",
    },
    "tas_sd": {"long_name": "standard deviation of the daily mean temperature", **units.DIFFERENCE},
}

_LONGEST_LAG = 366
_FEWEST_PAIRS = 10


def seasonal_statistics(observed: Observations, seasons: Seasons, min_obs: int = 2) -> xr.Dataset:
    """The mean and standard deviation of the daily mean temperature in each season."""
    check_count("min_obs", min_obs)
    name = observed.array or variables.find(observed.data, "tas")
    if name is None:
        raise InputError(
            f"found no daily mean temperature among {listing(observed.data)}; name it tas, or take "
            "the midpoint of the daily minimum and maximum for it"
        )
    daily = units.to_celsius(observed.temperature(name))
    dim = calendar.time_dimension(daily)
    daily = watched(daily, dim, partial(diagnose, is_range=False), refuse=True)
    function = partial(_summarise, membership=seasons.membership(daily, dim), min_obs=min_obs)
    outputs = {
        key: Output({"season": len(seasons)}, attrs) for key, attrs in STATISTIC_ATTRS.items()
    }
    result = seasons.label(runner.over_series(function, daily, dim, outputs))
    title = "Seasonal statistics of the daily mean temperature"
    return result.assign_attrs(metadata.global_attributes(title))


def _summarise(rows: NDArray[Any], membership: NDArray[np.bool_], min_obs: int) -> Arrays:
    _, wrong_units, _ = screening.suspect_series(rows)
    if wrong_units.any():
        warn(f"some series of tas get NaN: {WRONG_UNITS}")
    rows = np.where(np.isfinite(rows) & ~wrong_units[:, None], rows, np.nan)
    summaries = np.stack([mean_sd_count(rows.compress(chosen, 1)) for chosen in membership], axis=1)
    mean, sd, count = np.moveaxis(summaries, -1, 0)
    mean[count < min_obs] = sd[count < min_obs] = np.nan
    return {"tas_mean": mean, "tas_sd": sd}


def autocorrelate(series: DailySeries, seasons: Seasons, lags: int) -> xr.DataArray:
    """The autocorrelation of each series and season, at lags of 0 to `lags` days."""
    check_count("lags", lags, most=_LONGEST_LAG)
    values = series.valid
    day = calendar.day_numbers(calendar.dates(values, series.dim))
    # Closing each long gap to just beyond the last lag keeps pairs apart, and the axis short.
    order = np.argsort(day)
    position = np.empty_like(day)
    position[order] = np.cumsum(np.minimum(np.diff(day[order], prepend=day.min()), lags + 1))
    membership = seasons.membership(values, series.dim)
    function = partial(_autocorrelate, membership=membership, position=position, lags=lags)
    attrs = {"long_name": "autocorrelation", "units": "1"}
    outputs = {"autocorrelation": Output({"season": len(seasons), "lag": lags + 1}, attrs)}
    result = seasons.label(runner.over_series(function, values, series.dim, outputs))
    lag = "lag", np.arange(lags + 1), {"long_name": "lag in days"}
    return result["autocorrelation"].assign_coords(lag=lag)


def _autocorrelate(
    rows: NDArray[Any], membership: NDArray[np.bool_], position: NDArray[Any], lags: int
) -> Arrays:
    from statsmodels.tsa.stattools import acf  # slow to import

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
    return {"autocorrelation": result}
