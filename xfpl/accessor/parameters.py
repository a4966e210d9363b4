"""The accessor's methods that evaluate parameters."""

from __future__ import annotations

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core.seasons import SeasonSpec
from xfpl.fitting.options import DEFAULT_CONFIDENCE


class ParameterMethods:
    """On a parameter Dataset. Chunked parameters give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def quantile(self, p: ArrayLike) -> xr.DataArray:
        """The quantiles at the levels `p`.

        Parameters
        ----------
        p : float, list of float or xarray.DataArray
            Probabilities from 0 to 1. A list gives a ``quantile`` dimension.

        Returns
        -------
        xarray.DataArray
            In the units of the fitted variable.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> params.fpl.quantile([0, 0.5, 1]).values
        array([ 2.,  6., 10.])
        """
        from xfpl.parameters import evaluation

        return evaluation.quantile(self._data, p)

    def cdf(self, x: ArrayLike) -> xr.DataArray:
        """The probability of a value of at most `x`.

        Parameters
        ----------
        x : float, list of float or xarray.DataArray
            The values. A list gives a ``threshold`` dimension.

        Returns
        -------
        xarray.DataArray
            On the dimensions of the parameters, and those of `x`.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> round(float(params.fpl.cdf(8)), 3)
        0.75
        """
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "cdf", x)

    def sf(self, x: ArrayLike) -> xr.DataArray:
        """The probability of a value above `x`, accurate far into the tail.

        Parameters
        ----------
        x : float, list of float or xarray.DataArray
            The values. A list gives a ``threshold`` dimension.

        Returns
        -------
        xarray.DataArray
            On the dimensions of the parameters, and those of `x`.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> round(float(params.fpl.sf(8)), 3)
        0.25
        """
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "sf", x)

    def pdf(self, x: ArrayLike) -> xr.DataArray:
        """The density at `x`.

        Parameters
        ----------
        x : float, list of float or xarray.DataArray
            The values. A list gives a ``threshold`` dimension.

        Returns
        -------
        xarray.DataArray
            On the dimensions of the parameters, and those of `x`.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> round(float(params.fpl.pdf(8)), 3)
        0.125
        """
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "pdf", x)

    def moments(self) -> xr.Dataset:
        """The first four moments. One that does not exist is infinite or NaN, as in scipy.

        Returns
        -------
        xarray.Dataset
            ``mean``, ``variance``, ``skewness`` and excess ``kurtosis``.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> round(float(params.fpl.moments()["mean"]), 3)
        6.0
        """
        from xfpl.parameters import evaluation

        return evaluation.moments(self._data)

    def sample(self, time: Any, *, seed: Any = None) -> xr.DataArray:
        """A random value for each date, from the distribution that holds on that date.

        Days and places are independent.

        Parameters
        ----------
        time : dates
            The dates, in any calendar.
        seed : int, optional
            With a seed, the result is the same in every run and for any chunks.

        Returns
        -------
        xarray.DataArray
            On the places and ``time``.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> params.fpl.sample(xr.date_range("2001-01-01", periods=3), seed=0).sizes["time"]
        3
        """
        from xfpl.parameters import evaluation

        return evaluation.sample(self._data, time, seed)

    def exceedance_days(
        self, threshold: ArrayLike, *, below: bool = False, seasons: SeasonSpec = "own"
    ) -> xr.DataArray:
        """The expected number of days above `threshold`, or below it, in a year of 365 days.

        Only the parts of the year that the parameters describe are counted: a fit to summer days
        counts 92. Parameters for single dates give the mean over their years, in which each month
        counts with its dates that have a fit. Fits to periods, as from ``resample``, stay apart.

        Parameters
        ----------
        threshold : float, list of float or xarray.DataArray
            In the units of the fitted variable. A list gives a ``threshold`` dimension.
        below : bool, default False
            Count the days below the threshold, such as frost days.
        seasons : list, mapping, "month", "own" or None, default "own"
            The seasons to count in, as in ``ds.fpl.fit``; None is the whole year. By default the
            parameters' own seasons, and the whole year for those on ``dayofyear`` or ``time``.

        Returns
        -------
        xarray.DataArray
            The days in each season, or in the year. NaN where a part of it has no fit.

        Examples
        --------
        >>> import xfpl
        >>> params = xr.Dataset(
        ...     dict(location=6.0, scale=4.0, tail_weight=0.0, left_shape=1.0, right_shape=1.0)
        ... )
        >>> round(float(params.fpl.exceedance_days(8)), 2)
        91.25
        """
        from xfpl.parameters import evaluation

        return evaluation.exceedance_days(self._data, threshold, seasons, below)

    def interval(self, level: float = DEFAULT_CONFIDENCE) -> xr.Dataset | xr.DataArray:
        """On bootstrap replicates, or anything computed from them: their central interval.

        Take the interval last. Bounds of the parameters are not themselves a distribution.

        Parameters
        ----------
        level : float, default 0.9
            The share of the replicates that lies between the bounds.

        Returns
        -------
        xarray.Dataset or xarray.DataArray
            With the dimension ``bound`` (``"lower"``, ``"upper"``) in place of ``replicate``. It is
            NaN where most replicates are. A Dataset loses its flags and counts.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=1, years=10, cells=60).stations
        >>> replicates = ds.fpl.bootstrap(replicates=50, seed=0)
        >>> lower, upper = replicates.fpl.quantile(0.95).fpl.interval(0.9)
        >>> bool((lower < upper).all())
        True
        """
        from xfpl.parameters import intervals

        return intervals.interval(self._data, level)
