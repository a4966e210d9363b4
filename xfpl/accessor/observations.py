"""The accessor's methods that fit and score observations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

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

    def fit(
        self,
        var: Hashable = None,
        *,
        dim: Hashable = "time",
        seasons: SeasonSpec = DEFAULT,
        method: str = "quantiles",
        solver: str = "native",
        min_obs: int = 30,
        positive: bool = True,
        max_shape: float = 1.5,
        shapes: str = "exact",
    ) -> xr.Dataset:
        """Fit the FPL distribution to each series and season.

        Every observation lies inside the support of its fit.

        Parameters
        ----------
        var : str, optional
            The variable to fit. By default the diurnal temperature range.
        dim : str, default "time"
            The dimension along which each series lies.
        seasons : list, mapping, "month" or None, default ("DJF", "MAM", "JJA", "SON")
            Groups of months: runs of initials such as ``"JJAS"``, lists such as ``[[6, 7, 8]]``,
            or a mapping such as ``{"wet": [11, 12, 1]}``. None pools all days.
        method : {"quantiles", "likelihood", "starship"}, default "quantiles"
            Minimise the absolute distance to the sorted values, the negative log-likelihood, or
            the Anderson-Darling statistic.
        solver : {"native", "nlopt"}, default "native"
            ``"nlopt"`` is the paper's optimiser, a slow reference.
        min_obs : int, default 30
            The fewest values for a fit.
        positive : bool, default True
            Drop values ≤ 0 and require Q(1e-4) ≥ 0. Pass False to fit any other variable.
        max_shape : float, default 1.5
            The upper bound on both shapes.
        shapes : {"exact", "steady"}, default "exact"
            Optimise the two shapes, or average over all that fit about equally well. Steady shapes
            fit a little less closely, and have far tails that change little with the data.

        Returns
        -------
        xarray.Dataset
            ``location``, ``scale``, ``tail_weight``, ``left_shape`` and ``right_shape``, with
            ``loss``, ``status``, ``n_obs`` and ``n_dropped``. A series without a fit gets NaN,
            and a ``status`` that says why.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> params = ds.fpl.fit()
        >>> dict(params.sizes), int(params["status"].max())
        ({'station': 3, 'season': 4}, 0)
        """
        from xfpl.distribution.estimators.estimator import Estimator
        from xfpl.fitting import seasonal
        from xfpl.observations import daily_series

        estimator = Estimator(method, solver, positive, max_shape, shapes=shapes)
        series = daily_series.select_series(self._data, var, dim, positive)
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
        min_obs: int = 30,
        positive: bool = True,
        max_shape: float = 1.5,
        shapes: str = "exact",
    ) -> xr.Dataset:
        """Fit to resampled data, drawing whole season-years so as to keep autocorrelation.

        A winter stays in one piece. Of a series' n years, n − 1 are drawn, which makes the
        variance unbiased. The other options are those of `fit`.

        Parameters
        ----------
        replicates : int, default 200
            The number of resamples.
        seed : int, optional
            With a seed, the result is the same in every run and for any chunks.

        Returns
        -------
        xarray.Dataset
            Parameters with a ``replicate`` dimension.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> medians = ds.fpl.bootstrap(replicates=50, seed=0)["location"]
        >>> medians.quantile([0.05, 0.95], "replicate").shape
        (2, 1, 4)
        """
        from xfpl.distribution.estimators.estimator import Estimator
        from xfpl.fitting.bootstrap import bootstrap_seasons
        from xfpl.observations import daily_series

        estimator = Estimator(method, "native", positive, max_shape, shapes=shapes)
        series = daily_series.select_series(self._data, var, dim, positive)
        return bootstrap_seasons(
            series, Seasons.parse(seasons), estimator, min_obs, replicates, seed
        )

    def crps(
        self,
        params: xr.Dataset,
        *,
        reduce: bool = True,
        var: Hashable = None,
        dim: Hashable = "time",
    ) -> xr.DataArray:
        """The continuous ranked probability score, ∫ (F(x) − 1{y ≤ x})² dx. Lower is better.

        Parameters
        ----------
        params : xarray.Dataset
            Parameters. They are paired with the data by label, on the places that both have.
        reduce : bool, default True
            Return the mean for each series and season. False gives each day's score.
        var : str, optional
            The variable to score. By default the one that `params` were fitted to.
        dim : str, default "time"
            The dimension along which each series lies.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> ds.fpl.crps(ds.fpl.fit()).dims
        ('station', 'season')
        """
        from xfpl.scoring import scores

        return scores.crps(scores.Pairing.from_observations(self._data, params, var, dim), reduce)

    def pit(
        self,
        params: xr.Dataset,
        *,
        resolution: float | None = None,
        seed: Any = None,
        var: Hashable = None,
        dim: Hashable = "time",
    ) -> xr.DataArray:
        """The probability integral transform F(y) of each day, which is uniform if F is right.

        A value outside the support gets 0 or 1. `params`, `var` and `dim` are as in `crps`.

        Parameters
        ----------
        resolution : float, optional
            The step to which the values are rounded, such as 0.1. Each PIT is then drawn from
            the rounding interval, which removes the comb that ties leave in a histogram.
        seed : int, optional
            Seeds those draws.
        """
        from xfpl.scoring import scores

        return scores.pit(
            scores.Pairing.from_observations(self._data, params, var, dim), resolution, seed
        )

    def calibration(
        self, params: xr.Dataset, *, var: Hashable = None, dim: Hashable = "time"
    ) -> xr.Dataset:
        """How far the PIT u is from uniform, for each series and season. Options as in `crps`.

        Returns
        -------
        xarray.Dataset
            ``e_mu`` = mean(u) − 1/2, which is positive if the distribution lies too low;
            ``e_sigma`` = sd(u) − 1/√12, which is positive if it is too narrow; and ``n_obs``.
        """
        from xfpl.scoring import scores

        return scores.calibration(scores.Pairing.from_observations(self._data, params, var, dim))

    def compare(
        self,
        var: Hashable = None,
        *,
        models: Sequence[str] | None = None,
        dim: Hashable = "time",
        seasons: SeasonSpec = DEFAULT,
        min_obs: int = 30,
    ) -> xr.Dataset:
        """Fit the FPL and its competitors, and score each in sample. Other options as in `fit`.

        Parameters
        ----------
        models : list of str, optional
            By default all of ``fpl_quantiles``, ``fpl_likelihood``, ``fpl_starship``, ``gl`` (the
            FKML generalised lambda), ``gamma`` and ``lognormal``. The last three are fitted by
            maximum likelihood.

        Returns
        -------
        xarray.Dataset
            The mean ``crps`` over a ``model`` dimension. See `xfpl.permutation_test`.
        """
        from xfpl.observations import daily_series
        from xfpl.scoring import comparison

        series = daily_series.select_series(self._data, var, dim)
        return comparison.compare(series, Seasons.parse(seasons), models, min_obs)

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
