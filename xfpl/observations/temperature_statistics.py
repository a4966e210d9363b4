"""Seasonal statistics of the daily mean temperature."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, metadata, units
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import mean_sd_count
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, Observations
from xfpl.observations import daily_series

STATISTIC_ATTRS = {
    "tas_mean": {
        "long_name": "mean of the daily mean temperature",
        "units": "degC",
        "units_metadata": "temperature: on_scale",
    },
    "tas_sd": {"long_name": "standard deviation of the daily mean temperature", **units.DIFFERENCE},
}


def seasonal_statistics(data: Observations, seasons: Seasons, min_obs: int = 2) -> xr.Dataset:
    """The mean and standard deviation of the daily mean temperature in each season."""
    check_count("min_obs", min_obs)
    daily = daily_series.mean_temperature(data)
    if daily is None:
        raise InputError(
            f"found no daily mean temperature among {listing(data)}; name it tas, or take the "
            "midpoint of the daily minimum and maximum for it"
        )
    dim = calendar.time_dimension(daily)
    function = partial(_rows, membership=seasons.membership(daily, dim), min_obs=min_obs)
    sizes = {"season": len(seasons), "column": len(STATISTIC_ATTRS)}
    stacked = seasons.label(chunks.over_series(function, daily, dim, sizes))
    return metadata.build_dataset(
        "Seasonal statistics of the daily mean temperature",
        {
            name: metadata.with_attrs(stacked.isel(column=position), name, **attrs)
            for position, (name, attrs) in enumerate(STATISTIC_ATTRS.items())
        },
    )


def _rows(rows: NDArray[Any], membership: NDArray[np.bool_], min_obs: int) -> Floats:
    _, wrong_units, _ = screening.suspect_series(rows)
    if wrong_units.any():
        warn(f"some series of tas get NaN: {daily_series.WRONG_UNITS}")
    rows = np.where(np.isfinite(rows) & ~wrong_units[:, None], rows, np.nan)
    summaries = np.stack([mean_sd_count(rows.compress(chosen, 1)) for chosen in membership], axis=1)
    return np.where(summaries[..., 2:] >= min_obs, summaries[..., :2], np.nan)
