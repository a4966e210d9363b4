"""The accessor's methods that score distributions against observations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec
from xfpl.fitting.options import DEFAULT_CONFIDENCE, TREND_LEVELS


class ScoringMethods:
    """On daily observations. Chunked data give lazy results."""

    _data: xr.Dataset | xr.DataArray

    def crps(
        self,
        params: xr.Dataset,
        *,
        reduce: bool = True,
        above: float | None = None,
        below: float | None = None,
        var: Hashable = None,
        dim: Hashable = "time",
    ) -> xr.DataArray:
        """The continuous ranked probability score, ∫ (F(x) − 1{y ≤ x})² dx. Lower is better.

        Call it on the observations, with the parameters of the model: that way round, no model
        gains by being too narrow. To compare a model's days with observed ones, see `contrast`.

        Parameters
        ----------
        params : xarray.Dataset
            Parameters by season, by day of the year or by date. They are paired with the data by
            label, on the places that both have.
        reduce : bool, default True
            Return the mean for each series and season. Parameters that change daily are summarised
            by the four usual seasons. False gives each day's score.
        above, below : float, optional
            Integrate only above or only below this threshold, to judge one tail. It is in the
            units of the parameters.
        var : str, optional
            The variable to score. By default the one that `params` were fitted to.
        dim : str, default "time"
            The dimension along which each series lies.

        Returns
        -------
        xarray.DataArray
            Scores in the units of the data.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> ds.fpl.crps(ds.fpl.fit()).dims
        ('station', 'season')
        """
        from xfpl.scoring import scores

        pairing = scores.Pairing.from_observations(self._data, params, var, dim)
        return scores.crps(pairing, reduce, above, below)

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

        Parameters
        ----------
        params, var, dim
            As in `crps`.
        resolution : float, optional
            The step to which the values are rounded, such as 0.1. Each PIT is then drawn from
            the rounding interval, which removes the comb that ties leave in a histogram.
        seed : int, optional
            Seeds those draws.

        Returns
        -------
        xarray.DataArray
            A probability for each day. A value outside the support gets 0 or 1.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> round(float(ds.fpl.pit(ds.fpl.fit()).mean()), 1)
        0.5
        """
        from xfpl.scoring import scores

        return scores.pit(
            scores.Pairing.from_observations(self._data, params, var, dim), resolution, seed
        )

    def calibration(
        self, params: xr.Dataset, *, var: Hashable = None, dim: Hashable = "time"
    ) -> xr.Dataset:
        """How far the PIT u is from uniform, for each series and season.

        Parameters
        ----------
        params, var, dim
            As in `crps`.

        Returns
        -------
        xarray.Dataset
            ``e_mu`` = mean(u) − 1/2, which is positive if the distribution lies too low;
            ``e_sigma`` = sd(u) − 1/√12, which is positive if it is too narrow; and ``n_obs``.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> list(ds.fpl.calibration(ds.fpl.fit()))
        ['e_mu', 'e_sigma', 'n_obs']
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
        """Fit the FPL and its competitors, and score each in sample.

        Parameters
        ----------
        var, dim, seasons, min_obs
            As in `fit`.
        models : list of str, optional
            By default all of ``fpl_quantiles``, ``fpl_likelihood``, ``fpl_starship``, ``gl`` (the
            FKML generalised lambda), ``gamma`` and ``lognormal``. A temperature has ``normal``
            and ``skew_normal`` in place of the last two. All but the FPL are fitted by likelihood.

        Returns
        -------
        xarray.Dataset
            The mean ``crps`` over a ``model`` dimension. See `xfpl.permutation_test`.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=2, cells=60).stations
        >>> ds.fpl.compare(models=["fpl_quantiles", "gamma"])["crps"].dims
        ('model', 'station', 'season')
        """
        from xfpl.observations.settled import Observations
        from xfpl.scoring import comparison

        series = Observations.settle(self._data, dim).series(var)
        return comparison.compare(series, Seasons.parse(seasons), models, min_obs)

    def contrast(
        self,
        reference: xr.Dataset | xr.DataArray,
        *,
        var: Hashable = None,
        levels: ArrayLike = TREND_LEVELS,
        seasons: SeasonSpec = DEFAULT,
        confidence: float = DEFAULT_CONFIDENCE,
        seed: Any = 0,
        pool_members: bool = False,
        positive: bool | None = None,
    ) -> xr.Dataset:
        """How far these days are from those of `reference`, and whether that is more than chance.

        Parameters
        ----------
        reference : xarray.Dataset or xarray.DataArray
            An earlier period, or the observations, in any calendar. Each of its places gets the
            data's own series there, or that of the nearest cell.
        var, seasons, positive
            As in `fit`.
        levels, confidence
            As in `trend`.
        seed : int, default 0
            Seeds the 999 permutations of whole years.
        pool_members : bool, default False
            Join an ensemble's members into one sample. By default each gets its own result.

        Returns
        -------
        xarray.Dataset
            On the reference's places, ``season`` and any members: ``distance`` (Wasserstein),
            ``lower_tail_distance``, ``upper_tail_distance``, ``p_value``, ``q_value`` and
            ``status``. Also on ``quantile``: the ``reference``, and the ``difference`` from it with
            its bounds ``lower`` and ``upper``. ``field_p_value`` is for all places together.

        Examples
        --------
        >>> import xfpl
        >>> ds = xfpl.simulate_region(stations=3, years=10, cells=60).stations
        >>> early, late = ds.sel(time=slice("1995")), ds.sel(time=slice("1996", None))
        >>> dict(late.fpl.contrast(early, var="tasmax")["difference"].sizes)
        {'station': 3, 'season': 4, 'quantile': 3}
        """
        from xfpl.geography.grid import join_at_seam
        from xfpl.observations.settled import Observations
        from xfpl.scoring.contrast import contrast

        own, other = (
            Observations.settle(given, what=what).apply(join_at_seam).series(var, positive)
            for given, what in ((self._data, "the data"), (reference, "the reference"))
        )
        return contrast(own, other, levels, Seasons.parse(seasons), confidence, seed, pool_members)
