"""The accessor's methods that fit distributions to observations."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, is_annual_cycle
from xfpl.fitting.options import (
    DEFAULT_CONFIDENCE,
    DEFAULT_HARMONICS,
    DEFAULT_MIN_OBS,
    DEFAULT_MIN_YEARS,
    TREND_LEVELS,
)

if TYPE_CHECKING:
    from xfpl.fitting.conditional import Conditional


class FittingMethods:
    """On daily observations. Chunked data give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def fit(
        self,
        var: Hashable = None,
        *,
        dim: Hashable = "time",
        seasons: SeasonSpec = DEFAULT,
        method: str = "quantiles",
        solver: str = "native",
        min_obs: int = DEFAULT_MIN_OBS,
        positive: bool | None = None,
        max_shape: float = 1.5,
        shapes: str | None = None,
        harmonics: int = DEFAULT_HARMONICS,
    ) -> xr.Dataset:
        """Fit the FPL distribution to each series, by season or for each day of the year.

        In a fit by season, every observation lies inside the support of its fit.

        Parameters
        ----------
        var : str, optional
            The variable to fit, such as ``"tasmin"``. By default the diurnal temperature range.
        dim : str, default "time"
            The dimension along which each series lies.
        seasons : list, mapping, "month", "dayofyear" or None, default ("DJF", "MAM", "JJA", "SON")
            Groups of months: runs of initials such as ``"JJAS"``, lists such as ``[[6, 7, 8]]``,
            or a mapping such as ``{"wet": [11, 12, 1]}``. None pools all days. ``"dayofyear"``
            gives a smooth annual cycle, with a distribution for each of 365 days.
        method : {"quantiles", "likelihood", "starship"}, default "quantiles"
            Minimise the absolute distance to the sorted values, the negative log-likelihood, or
            the Anderson-Darling statistic. An annual cycle takes only the default.
        solver : {"native", "nlopt"}, default "native"
            ``"nlopt"`` is the paper's optimiser, a slow reference.
        min_obs : int, default 30
            The fewest values for a fit. In an annual cycle, those within 45 days of a day count.
        positive : bool, optional
            Drop values ≤ 0 and require Q(1e-4) ≥ 0. By default a range is positive and a
            temperature is not. Any other variable is positive, with a warning if values are lost.
        max_shape : float, default 1.5
            The upper bound on both shapes.
        shapes : {"exact", "steady"}, optional
            Optimise the two shapes, or average over all that fit about equally well. Steady shapes
            fit a little less closely, and have far tails that change little with the data. The
            default is exact for seasons, and steady for an annual cycle.
        harmonics : int, default 3
            The number of waves that make up an annual cycle, from 0 to 12. Seasons do not use it.

        Returns
        -------
        xarray.Dataset
            ``location``, ``scale``, ``tail_weight``, ``left_shape`` and ``right_shape``, with
            ``loss``, ``status``, ``n_obs``, ``n_dropped`` and, by season, ``n_days``. A series
            without a fit gets NaN, and a ``status`` that says why.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> params = ds.fpl.fit()
        >>> dict(params.sizes), int(params["status"].max())
        ({'station': 3, 'season': 4}, 0)
        >>> dict(ds.fpl.fit(seasons="dayofyear").sizes)
        {'station': 3, 'dayofyear': 365}
        """
        from xfpl.fitting import cycle, seasonal
        from xfpl.observations.settled import Observations

        series = Observations.settle(self._data, dim).series(var, positive)
        estimator = cycle.choose_estimator(
            seasons, method, solver, series.positive, max_shape, shapes
        )
        if is_annual_cycle(seasons):
            return cycle.fit_cycle(series, harmonics, estimator, min_obs)
        return seasonal.fit_seasons(series, Seasons.parse(seasons), estimator, min_obs)

    def bootstrap(
        self,
        var: Hashable = None,
        *,
        replicates: int = 200,
        seed: Any = None,
        dim: Hashable = "time",
        seasons: SeasonSpec = DEFAULT,
        method: str = "quantiles",
        min_obs: int = DEFAULT_MIN_OBS,
        positive: bool | None = None,
        max_shape: float = 1.5,
        shapes: str | None = None,
        harmonics: int = DEFAULT_HARMONICS,
    ) -> xr.Dataset:
        """Fit to resampled data, drawing whole season-years so as to keep autocorrelation.

        A winter stays in one piece. Of a series' n years, n − 3 are drawn, so that intervals
        allow for the doubt about their own width. An annual cycle draws calendar years.

        Parameters
        ----------
        var : str, optional
            The variable to fit, such as ``"tasmin"``. By default the diurnal temperature range.
        replicates : int, default 200
            The number of resamples.
        seed : int, optional
            With a seed, the result is the same in every run and for any chunks.
        dim, seasons, method, min_obs, positive, max_shape, shapes, harmonics
            As in `fit`.

        Returns
        -------
        xarray.Dataset
            Parameters with a ``replicate`` dimension.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> medians = ds.fpl.bootstrap(replicates=50, seed=0)["location"]
        >>> medians.fpl.interval(0.9).shape
        (2, 1, 4)
        """
        from xfpl.fitting import bootstrap, cycle
        from xfpl.observations.settled import Observations

        series = Observations.settle(self._data, dim).series(var, positive)
        estimator = cycle.choose_estimator(
            seasons, method, "native", series.positive, max_shape, shapes
        )
        return bootstrap.bootstrap(series, seasons, harmonics, estimator, min_obs, replicates, seed)

    def trend(
        self,
        levels: ArrayLike = TREND_LEVELS,
        *,
        seasons: SeasonSpec = DEFAULT,
        confidence: float = DEFAULT_CONFIDENCE,
        seed: Any = None,
        var: Hashable = None,
        dim: Hashable = "time",
        positive: bool | None = None,
        min_years: int = DEFAULT_MIN_YEARS,
    ) -> xr.Dataset:
        """The change of quantiles per decade, by quantile regression on the year.

        The intervals and p-values allow for the dependence between days and between years. Neither
        a change of precision nor gaps, such as early years without a winter, count as a trend.

        Parameters
        ----------
        levels : float or list of float, default (0.05, 0.5, 0.95)
            The probability levels. A list gives a ``quantile`` dimension.
        seasons : list, mapping, "month" or None, default ("DJF", "MAM", "JJA", "SON")
            As in `fit`. A winter belongs to the year in which it begins.
        confidence : float, default 0.9
            The chance that an interval holds the true slope.
        seed : int, optional
            It has no effect: the intervals need no random numbers, so every run gives the same.
        var, dim, positive
            As in `fit`.
        min_years : int, default 8
            The fewest years for a slope, at least 4. A year counts if it has a quarter of the days
            of the fullest year.

        Returns
        -------
        xarray.Dataset
            ``slope``, ``lower``, ``upper``, ``intercept`` (the line's value in the middle year),
            ``p_value``, ``q_value``, ``status`` and ``n_years``, on the places, ``season`` and
            ``quantile``; and ``field_p_value``, for all places together. Too short a record gets
            NaN and the status ``TOO_FEW``.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=12, cells=60).stations
        >>> change = ds.fpl.trend()
        >>> dict(change["slope"].sizes), int(change["status"].max())
        ({'station': 2, 'season': 4, 'quantile': 3}, 0)
        """
        from xfpl.fitting.trend import fit_trends
        from xfpl.observations.settled import Observations

        series = Observations.settle(self._data, dim).series(var, positive)
        return fit_trends(series, levels, Seasons.parse(seasons), confidence, min_years)

    def condition(
        self,
        predictors: xr.Dataset | xr.DataArray,
        *,
        harmonics: int = DEFAULT_HARMONICS,
        var: Hashable = None,
        dim: Hashable = "time",
        positive: bool | None = None,
        min_obs: int = DEFAULT_MIN_OBS,
    ) -> Conditional:
        """Model the distribution of each day, given the time of year and some predictors.

        Each quantile is linear in each predictor, with a slope that changes through the year.

        Parameters
        ----------
        predictors : xarray.Dataset or xarray.DataArray
            Each variable is a predictor, such as rain, cloud or a warming level. It lies along
            ``time`` (daily, monthly or yearly) or ``year``, and may have the places' dimensions.
            Days that lack a predictor are left out.
        harmonics : int, default 3
            The number of waves in the annual cycle, from 0 to 12.
        var, dim, positive, min_obs
            As in `fit` for an annual cycle.

        Returns
        -------
        Conditional
            The model. On chunked data it is lazy, and is trained each time that a result is
            computed; save and load it to train it once.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=2, years=4, cells=60).stations
        >>> given = ds.fpl.condition(ds[["tas"]]).predict(ds)
        >>> given["location"].dims
        ('station', 'time')
        """
        from xfpl.fitting.conditional import train_conditional
        from xfpl.observations.settled import Observations

        observed = Observations.settle(self._data, dim)
        series = observed.series(var, positive)
        return train_conditional(observed, series, predictors, harmonics, min_obs)
