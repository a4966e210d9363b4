"""The accessor's methods that prepare and describe observations."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Literal

import xarray as xr

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec


class ObservationMethods:
    """On daily observations. Chunked data give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def dtr(self) -> xr.DataArray:
        """The diurnal temperature range in K.

        It is ``dtr`` or ``tasrange`` if the data have one, and otherwise the daily maximum less
        the minimum. Values ≤ 0, missing-value marks and impossible values are NaN.

        Returns
        -------
        xarray.DataArray
            ``dtr``, with one value a day.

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
        from xfpl.observations.settled import daily_range

        return daily_range(self._data)

    def daily(
        self,
        day_starts: float | Literal["solar"] | None = None,
        *,
        keep: Iterable[str] = (),
        max_gap: float | None = None,
    ) -> xr.Dataset:
        """The daily minimum, maximum and mean of sub-daily temperatures.

        The extremes come from those of each interval (such as ``mn2t`` and ``mx2t``) where the
        data have them, and otherwise from readings that are at most three hours apart. An
        interval ends at its stamp, unless the time axis has bounds. Incomplete days are dropped.

        Parameters
        ----------
        day_starts : float or "solar"
            The hour on the data's own clock at which a day starts. With 6, the 1st of May runs
            from 06:00 on that date; with -6, it runs from 18:00 on the evening before. With
            ``"solar"`` it starts at local midnight by longitude, and the times must be in UTC.
            There is no default, since the range depends on the choice.
        keep : list of str, optional
            Other variables to keep, as daily means. One whose ``cell_methods`` is
            ``"time: sum"`` becomes a daily sum.
        max_gap : float, optional
            The longest gap in hours that a complete day may have: between two readings, or
            uncovered by intervals. By default one missing value drops a day; with 2, hourly
            readings may lack single hours.

        Returns
        -------
        xarray.Dataset
            ``tasmin`` and ``tasmax``, and ``tas`` if there are readings, with NaN on incomplete
            days. ``n_incomplete`` counts those days at each place, among them the partial days
            at either end, which are left out.

        Examples
        --------
        >>> import numpy as np, xfpl
        >>> time = xr.date_range("2020-05-01", periods=50, freq="h")
        >>> hourly = xr.Dataset({"tas": ("time", np.arange(50), {"units": "degC"})}, {"time": time})
        >>> daily = hourly.fpl.daily(day_starts=0)
        >>> daily["tasmax"].values, int(daily["n_incomplete"])
        (array([23., 47.]), 1)
        """
        from xfpl.observations.daily_extremes import daily_extremes

        names = [keep] if isinstance(keep, str) else keep
        return daily_extremes(self._data, day_starts, names, max_gap)

    def autocorrelation(
        self,
        lags: int = 30,
        *,
        var: Hashable = None,
        dim: Hashable = "time",
        seasons: SeasonSpec = DEFAULT,
    ) -> xr.DataArray:
        """The autocorrelation within each season, at lags of 0 to `lags` days.

        Parameters
        ----------
        lags : int, default 30
            The longest lag, in days.
        var, dim, seasons
            As in `fit`. A temperature's annual cycle counts as correlation, so take short seasons.

        Returns
        -------
        xarray.DataArray
            On ``season`` and ``lag``. It is NaN at a lag with under ten pairs of days.

        Examples
        --------
        >>> import xfpl
        >>> stations = xfpl.simulate_region(seed=1, stations=8, years=2, cells=30).stations
        >>> stations.fpl.autocorrelation(5).sizes["lag"]
        6
        """
        from xfpl.observations.settled import Observations
        from xfpl.observations.statistics import autocorrelate

        series = Observations.settle(self._data, dim).series(var)
        return autocorrelate(series, Seasons.parse(seasons), lags)

    def temperature_statistics(
        self, *, seasons: SeasonSpec = DEFAULT, min_obs: int = 2
    ) -> xr.Dataset:
        """The mean (``tas_mean``, °C) and standard deviation (``tas_sd``, K) of daily ``tas``.

        Parameters
        ----------
        seasons : str, mapping or None, optional
            The seasons, as for `fit`.
        min_obs : int, default 2
            A season with fewer days gets NaN.

        Returns
        -------
        xarray.Dataset
            ``tas_mean`` and ``tas_sd``, on ``season``.

        Examples
        --------
        >>> import xfpl
        >>> time = xr.date_range("2020-01-01", periods=3)
        >>> ds = xr.Dataset({"tas": ("time", [1.0, 2.0, 3.0], {"units": "degC"})}, {"time": time})
        >>> float(ds.fpl.temperature_statistics()["tas_mean"].sel(season="DJF"))
        2.0
        """
        from xfpl.observations.settled import Observations
        from xfpl.observations.statistics import seasonal_statistics

        return seasonal_statistics(Observations.settle(self._data), Seasons.parse(seasons), min_obs)
