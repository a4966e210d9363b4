"""The accessor's methods that learn from both extremes: the climate and the weather."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from xfpl.climate.climate import Climate
    from xfpl.weather.weather import Weather


class WeatherMethods:
    """On daily minima and maxima."""

    _data: xr.Dataset | xr.DataArray

    def climate(
        self, covariates: xr.Dataset | None = None, *, common_period: bool = False
    ) -> Climate:
        """Learn the distributions of ``tasmin`` and ``tasmax`` in each month, for indicators.

        A day counts if it has both, and a month needs 15 such days. The data are stations or a
        grid, in any units and calendar. Chunked data give a lazy climate, unless it is mapped.

        Parameters
        ----------
        covariates : xarray.Dataset, optional
            A raster or a Dataset on the stations, as for `regress`, with which the climate can be
            mapped. They should include ``altitude``. The map brings short records to the period of
            their neighbours.
        common_period : bool, default False
            Do that at the stations themselves too. By default each describes its own years.

        Returns
        -------
        xfpl.Climate

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=4, cells=60).stations
        >>> ds.fpl.climate().indicators(seasons="month")["frost_days"].dims
        ('station', 'season')
        """
        from xfpl.climate.climate import train_climate
        from xfpl.observations.settled import Observations

        return train_climate(Observations.settle(self._data), covariates, common_period)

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
