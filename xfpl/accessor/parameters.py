"""The accessor's methods that evaluate parameters."""

from __future__ import annotations

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike


class ParameterMethods:
    """On a parameter Dataset. Chunked parameters give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def quantile(self, p: ArrayLike) -> xr.DataArray:
        """The quantiles at the levels `p`. A list of levels gives a ``quantile`` dimension.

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

        `x` is a number, a list (which gives a ``threshold`` dimension) or a DataArray.
        """
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "cdf", x)

    def sf(self, x: ArrayLike) -> xr.DataArray:
        """The probability of a value above `x`, accurate far into the tail. `x` as in `cdf`."""
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "sf", x)

    def pdf(self, x: ArrayLike) -> xr.DataArray:
        """The density at `x`, which is as in `cdf`."""
        from xfpl.parameters import evaluation

        return evaluation.at_values(self._data, "pdf", x)

    def moments(self) -> xr.Dataset:
        """``mean``, ``variance``, ``skewness`` and excess ``kurtosis``.

        A moment that does not exist is infinite or NaN, as in scipy.
        """
        from xfpl.parameters import evaluation

        return evaluation.moments(self._data)

    def sample(self, time: Any, *, seed: Any = None) -> xr.DataArray:
        """A random value for each date in `time`, from the distribution of its season.

        Days and places are independent. With a `seed` the result is the same for any chunks.
        """
        from xfpl.parameters import evaluation

        return evaluation.sample(self._data, time, seed)
