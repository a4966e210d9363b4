"""``ds.fpl.plot``: the signatures and docstrings of the figures."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xfpl.accessor.time_plots import TimePlotMethods
from xfpl.accessor.weather_plots import WeatherPlots
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.plotting import distributions, maps, regression
from xfpl.plotting.panels import Drawn
from xfpl.scoring.scores import Pairing


class PlotMethods(TimePlotMethods, WeatherPlots):
    """Matplotlib figures. Each returns its Axes if it has one panel, and otherwise its Figure.

    To draw into your own `ax`, select one panel's worth first, as in ``params.sel(season="JJA")``.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def histogram(
        self,
        params: xr.Dataset | None = None,
        *,
        models: Sequence[str] | None = None,
        seasons: SeasonSpec = DEFAULT,
        bins: int = 40,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: a histogram for each station and season, with fitted densities.

        Parameters
        ----------
        params : xarray.Dataset, optional
            Parameters whose density is drawn. Their seasons take the place of `seasons`. If they
            change daily, the density is the mean over each of the four usual seasons.
        models : list of str, optional
            Models of ``ds.fpl.compare`` to fit and draw. Without `params`, ``fpl_quantiles``.
        seasons
            As in ``ds.fpl.fit``.
        bins : int, default 40
            About how many bins. Their width is a whole number of the data's rounding steps.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.sel(station=1).fpl.plot.histogram()
        """
        if params is None:
            series, chosen = Observations.settle(self._data).series(), Seasons.parse(seasons)
            models = ["fpl_quantiles"] if models is None else models
            return distributions.histogram(series.valid, series.dim, chosen, None, models, bins, ax)
        pair = self._paired(params)
        chosen = pair.seasons
        return distributions.histogram(
            pair.values, pair.dim, chosen, pair.params, models or (), bins, ax
        )

    def pit(
        self,
        params: xr.Dataset,
        *,
        resolution: float | None = None,
        seed: Any = 0,
        bins: int = 20,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: a PIT histogram of all places for each season.

        Parameters
        ----------
        params, resolution, seed
            As in ``ds.fpl.pit``.
        bins : int, default 20
            The number of bins.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.pit(ds.fpl.fit(), resolution=0.1)
        """
        return distributions.pit(self._paired(params), resolution, seed, bins, ax)

    def qq(self, params: xr.Dataset, *, ax: Axes | None = None) -> Drawn:
        """On observations: their percentiles against those of `params`, one curve for each place.

        Of over 2,000 places, an even selection is drawn.

        Parameters
        ----------
        params : xarray.Dataset
            As in ``ds.fpl.crps``.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.plot.qq(ds.fpl.fit())
        """
        return distributions.qq(self._paired(params), ax)

    def covariates(
        self,
        covariates: xr.Dataset,
        *,
        level: float = 0.5,
        min_obs: int = 180,
        seasons: SeasonSpec = DEFAULT,
        ax: Axes | None = None,
    ) -> Drawn:
        """On observations: the stations' quantile at `level` against each covariate.

        Parameters
        ----------
        covariates, level, min_obs, seasons
            As in ``ds.fpl.screen_covariates``, whose lines are drawn.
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
        >>> figure = region.stations.fpl.plot.covariates(xfpl.raster_covariates(region.dem))
        """
        observed, months = Observations.settle(self._data), Seasons.parse(seasons)
        training = Stations.gather(observed, observed.series(), covariates, months, min_obs)
        return regression.plot_covariates(training, level, ax)

    def coefficients(self, *, ax: Axes | None = None) -> Drawn:
        """On ``model.coefficients``, or on a cross-validation that kept them: each effect by level.

        A band spans the folds. With one level selected, the folds are drawn as box plots.

        Parameters
        ----------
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
        >>> model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem))
        >>> figure = model.coefficients.fpl.plot.coefficients()
        """
        return regression.plot_coefficients(self._data, ax)

    def stations(
        self, var: Hashable = None, *, centred: bool | None = None, ax: Axes | None = None
    ) -> Drawn:
        """On a statistic of stations, such as a parameter or ``e_mu``: a map for each season.

        A cross marks a station without a value.

        Parameters
        ----------
        var, centred
            As in `map`.
        ax : matplotlib.axes.Axes, optional
            Where to draw, if there is one panel.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The Axes if there is one panel, and otherwise the Figure.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> figure = ds.fpl.fit().fpl.plot.stations("location")
        """
        return maps.station_map(self._data, var, centred, ax)

    def map(
        self,
        var: Hashable = None,
        *,
        stations: xr.Dataset | xr.DataArray | None = None,
        centred: bool | None = None,
        ax: Axes | None = None,
    ) -> Drawn:
        """On a raster: a map for each season, or for each of a few selected days.

        The sea is pale blue, and land without a value is grey.

        Parameters
        ----------
        var : str, optional
            The variable of a Dataset. By default its first, which for parameters is ``location``.
        stations : xarray.Dataset or xarray.DataArray, optional
            Stations to mark. If they have the variable too, it colours them.
        centred : bool, optional
            Use a diverging scale centred on zero. By default if the values have both signs. The
            colours span the 1st to the 99th percentile.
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
        >>> figure = region.truth.fpl.plot.map("location", stations=region.stations)
        """
        return maps.raster(self._data, var, stations, centred, ax)

    def _paired(self, params: xr.Dataset) -> Pairing:
        return Pairing.from_observations(self._data, params, None, "time")
