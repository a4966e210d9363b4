"""The figures of ``ds.fpl.plot`` that show change in time."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes

from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.observations.settled import Observations
from xfpl.plotting import time_varying
from xfpl.plotting.panels import Drawn
from xfpl.scoring.scores import Pairing


class TimePlotMethods:
    """The annual cycle, trends, and the effects of predictors."""

    _data: xr.Dataset | xr.DataArray

    def cycle(self, params: xr.Dataset | None = None, *, ax: Axes | None = None) -> Drawn:
        """On observations: a fan of quantiles through the year, over the observed days.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters by day of the year or by season. By default the range's own annual cycle.
        ax : matplotlib.axes.Axes, optional
            Where to draw one place.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=4, cells=60).stations
        >>> ds.fpl.plot.cycle().get_ylabel()
        'DTR (K)'
        """
        if params is None:
            series = Observations.settle(self._data).series()
            time_varying.check_few_places(series.screened, series.dim, ax)
            params = self._data.fpl.fit(seasons=DAY_OF_YEAR)
        pairing = Pairing.from_observations(self._data, params, None, "time")
        return time_varying.plot_cycle(pairing, ax)

    def trend(self, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.trend``: each quantile's slope, with its interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw one place and season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place and season.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> len(ds.fpl.trend().fpl.plot.trend().axes)
        4
        """
        return time_varying.plot_trends(self._data, ax)

    def trend_map(self, level: float | None = None, *, ax: Axes | None = None) -> Drawn:
        """On the result of ``ds.fpl.trend``: a map of the slopes, for stations or a grid.

        A black dot marks a place whose interval leaves out zero.

        Parameters
        ----------
        level : float, optional
            The probability level. By default the only one, or else the median.
        ax : matplotlib.axes.Axes, optional
            Where to draw one season.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each season.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=5, years=10, cells=60).stations
        >>> ds.fpl.trend().sel(season="JJA").fpl.plot.trend_map(0.95).get_title()
        'JJA'
        """
        return time_varying.map_trends(self._data, level, ax)

    def effects(self, levels: Sequence[float] | None = None, *, ax: Axes | None = None) -> Drawn:
        """On ``Conditional.effects``: each predictor's effect through the year.

        Parameters
        ----------
        levels : list of float, optional
            The quantiles to draw. By default 0.1, 0.5 and 0.9, or the few that were selected.
        ax : matplotlib.axes.Axes, optional
            Where to draw one place and predictor.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            With a panel for each place and predictor.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=4, cells=60).stations
        >>> ds.fpl.condition(ds[["tas"]]).effects.fpl.plot.effects().get_ylabel()
        'change per unit (K)'
        """
        return time_varying.plot_effects(self._data, levels, ax)
