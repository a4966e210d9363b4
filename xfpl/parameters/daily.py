"""Which distribution holds on given dates."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.chunks import over_days
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Floats
from xfpl.distribution.fpl import FPL


def by_day(
    method: Callable[[FPL, Floats], Floats], five: xr.Dataset, values: xr.DataArray, dim: Hashable
) -> xr.DataArray:
    """Apply to each day's value the distribution of that day's season; NaN if it has none."""
    season_of_day = Seasons.from_dataset(five).of_each_day(values, dim)
    function = partial(_rows_by_day, method=method)
    return over_days(function, values, dim, season_of_day, *with_season_dimension(five).values())


def _rows_by_day(
    rows: NDArray[Any],
    *five: Floats,
    method: Callable[[FPL, Floats], Floats],
    season_of_day: NDArray[np.int8],
) -> Floats:
    result = np.full(rows.shape, np.nan)
    for season in range(five[0].shape[1]):
        chosen = np.flatnonzero(season_of_day == season)
        distribution = FPL(*(parameter[:, season, None] for parameter in five))
        result[:, chosen] = method(distribution, rows.take(chosen, axis=1))
    return result
