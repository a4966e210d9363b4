"""The autocorrelation of the daily range within each season."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from statsmodels.tsa.stattools import acf

from xfpl.core import calendar, chunks, metadata
from xfpl.core.checks import check_count
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats
from xfpl.observations.daily_series import DailySeries

_LONGEST_LAG = 366
_FEWEST_PAIRS = 10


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
    sizes = {"season": len(seasons), "lag": lags + 1}
    result = seasons.label(chunks.over_series(function, values, series.dim, sizes))
    result = result.assign_coords(lag=("lag", np.arange(lags + 1), {"long_name": "lag in days"}))
    return metadata.with_attrs(result, "autocorrelation", long_name="autocorrelation", units="1")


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
