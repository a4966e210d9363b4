"""The accessor's methods that prepare and describe observations."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec


class ObservationMethods:
    """On daily observations. Chunked data give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def dtr(self) -> xr.DataArray:
        """The diurnal temperature range in K.

        It is ``dtr`` or ``tasrange`` if the data have one, and otherwise the daily maximum less
        the minimum. Values ≤ 0, missing-value marks and impossible values are NaN.

        Examples
        --------
        >>> import xfpl
        >>> ds = xr.Dataset(
        ...     {
        ...         "tasmin": ("time", [32.0, 50.0], {"units": "degF"}),
        ...         "tasmax": ("time", [5.0, 9.0], {"units": "degC"}),
        ...     }
        ... )
        >>> ds.fpl.dtr().values
        array([ 5., nan])
        """
        from xfpl.observations import daily_series

        return daily_series.daily_range(self._data)

    def autocorrelation(
        self, lags: int = 30, *, dim: Hashable = "time", seasons: SeasonSpec = DEFAULT
    ) -> xr.DataArray:
        """The autocorrelation of the range within each season, at lags of 0 to `lags` days."""
        from xfpl.observations import daily_series
        from xfpl.observations.autocorrelation import autocorrelate

        series = daily_series.select_series(self._data, None, dim)
        return autocorrelate(series, Seasons.parse(seasons), lags)

    def temperature_statistics(
        self, *, seasons: SeasonSpec = DEFAULT, min_obs: int = 2
    ) -> xr.Dataset:
        """The mean (``tas_mean``, °C) and standard deviation (``tas_sd``, K) of daily ``tas``.

        They are NaN for a season with under `min_obs` days.
        """
        from xfpl.observations.temperature_statistics import seasonal_statistics

        return seasonal_statistics(self._data, Seasons.parse(seasons), min_obs)
