"""The accessor's methods that fit distributions to observations."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, is_annual_cycle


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
        min_obs: int = 30,
        positive: bool = True,
        max_shape: float = 1.5,
        shapes: str | None = None,
        harmonics: int = 3,
    ) -> xr.Dataset:
        """Fit the FPL distribution to each series, by season or for each day of the year.

        In a fit by season, every observation lies inside the support of its fit.

        Parameters
        ----------
        var : str, optional
            The variable to fit. By default the diurnal temperature range.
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
        positive : bool, default True
            Drop values ≤ 0 and require Q(1e-4) ≥ 0. Pass False to fit any other variable.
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
            ``loss``, ``status``, ``n_obs`` and ``n_dropped``. A series without a fit gets NaN,
            and a ``status`` that says why.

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
        from xfpl.distribution.estimators.estimator import Estimator
        from xfpl.fitting import cycle, seasonal
        from xfpl.observations import daily_series

        is_cycle = is_annual_cycle(seasons)
        if is_cycle:
            cycle.check_method(method, solver)
        if shapes is None:
            shapes = "steady" if is_cycle else "exact"
        estimator = Estimator(method, solver, positive, max_shape, shapes=shapes)
        series = daily_series.select_series(self._data, var, dim, positive)
        if is_cycle:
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
