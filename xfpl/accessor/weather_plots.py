"""The figures of ``ds.fpl.plot`` that show daily weather."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from xfpl.plotting.panels import Drawn


class WeatherPlots:
    """On the results of `xfpl.Weather`."""

    _data: xr.Dataset | xr.DataArray

    def filled(self, var: str | None = None, *, ax: Axes | None = None) -> Drawn:
        """On one station of ``Weather.fill``: its series, with the filled days and their band.

        The range's band spans its outermost ``dtr_quantiles``. With members, each panel shows
        their median, and a band from 5 to 95%.

        Parameters
        ----------
        var : {"tasmin", "tasmax", "dtr"}, optional
            Draw only this one. By default there is a panel for each.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=3, cells=60).stations
        >>> filled = ds.fpl.weather().fill(ds, quantiles=[0.05, 0.95])
        >>> figure = filled.sel(station=1, time="1992-07").fpl.plot.filled()
        """
        from xfpl.plotting.weather import plot_filled

        return plot_filled(self._data, var, ax)

    def day(
        self,
        date: Any = None,
        var: str | None = None,
        *,
        stations: xr.Dataset | None = None,
        ax: Axes | None = None,
    ) -> Drawn:
        """On daily fields, as from ``Weather.interpolate``: one day's minimum, maximum and range.

        Parameters
        ----------
        date : str or date, optional
            The day, as in "2018-07-27". It is needed if the data have several.
        var : {"tasmin", "tasmax", "dtr"}, optional
            Map only this one. By default there is a panel for each.
        stations : xarray.Dataset, optional
            Observations. The stations that reported on that day are drawn in their own colours.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=12, years=3, cells=60)
        >>> ds, raster = region.stations, xfpl.raster_covariates(region.dem)
        >>> fields = ds.fpl.weather(raster).interpolate(ds.sel(time="1992-07"), raster)
        >>> figure = fields.fpl.plot.day("1992-07-15", stations=ds)
        """
        from xfpl.plotting.weather import plot_day

        return plot_day(self._data, date, var, stations, ax)
