"""The accessor's method that trains the weather model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from xfpl.weather.weather import Weather


class WeatherMethods:
    """On daily minima and maxima at stations."""

    _data: xr.Dataset | xr.DataArray

    def weather(self, covariates: xr.Dataset | None = None) -> Weather:
        """Train a model of the stations' daily weather, to fill gaps, map days and simulate.

        It needs ``tasmin`` and ``tasmax`` on (station, time), and computes at once. It takes up to
        5,000 stations and 100 million station-days. A station needs about a year of days, and
        gains from up to ten. The coordinates ``lon``, ``lat`` and ``alt`` help where records
        overlap little.

        Parameters
        ----------
        covariates : xarray.Dataset, optional
            A raster or a Dataset on the stations, as for `regress`. `Weather.interpolate` needs
            them. They should include ``altitude``.

        Returns
        -------
        xfpl.Weather

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> list(ds.fpl.weather().fill(ds))
        ['tasmin', 'tasmax', 'filled', 'status']
        """
        from xfpl.weather.training import train_state
        from xfpl.weather.weather import Weather

        return Weather(train_state(self._data, covariates))
