"""The accessor's methods that relate stations to covariates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec

if TYPE_CHECKING:
    from xfpl.regression.regression import Regression


class RegressionMethods:
    """On daily observations at stations. These methods compute at once."""

    _data: xr.Dataset | xr.DataArray

    def covariates(self, raster: xr.Dataset) -> xr.Dataset:
        """The covariates of a raster at the stations.

        A station's own altitude and its own ``tas`` record win over the raster's. One in a sea
        cell, such as a lighthouse, gets covariates for its own place. One outside the raster is
        left out, with a warning that names it.

        Parameters
        ----------
        raster : xarray.Dataset
            Covariates on a grid, as from `xfpl.raster_covariates`.

        Returns
        -------
        xarray.Dataset
            The same variables, on the stations.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> region.stations.fpl.covariates(raster)["altitude"].shape
        (20,)
        """
        from xfpl.covariates import at_stations

        return at_stations.covariates_at_stations(self._data, raster)

    def regress(
        self,
        covariates: xr.Dataset,
        *,
        var: Hashable = None,
        levels: ArrayLike | None = None,
        min_obs: int | None = None,
        spatial: bool = False,
        engine: str = "native",
        seasons: SeasonSpec = DEFAULT,
        harmonics: int = 3,
        max_shape: float = 1.5,
        folds: Any = None,
        block_size: float | None = None,
    ) -> Regression:
        """Train a model that predicts the distribution of the range, or of an extreme.

        Parameters
        ----------
        covariates : xarray.Dataset
            A raster, as from `xfpl.raster_covariates`, or a Dataset on the stations. Each data
            variable is one covariate, with or without ``season``.
        var : str, optional
            As in `fit`. A temperature is mapped as its departure from a fall of 6.5 K a km, after
            short records are brought to the period of their neighbours.
        levels : list of float, default 0.01, 0.02 … 0.99
            The levels whose quantiles are predicted, and then fitted by an FPL distribution. The
            spatial model adds three in each tail. An annual cycle has 25, from 0.002 to 0.998.
        min_obs : int, optional
            A station with fewer days in any season is left out, with a warning that names it. The
            linear model's default is 180. By default the spatial model uses a station in each
            season in which it has 15 days; for a temperature it needs so many in every month.
        spatial : bool, default False
            In place of the paper's linear quantile regressions, use a Gaussian process with
            shrunken linear effects, smooth nonlinear ones and a spatial effect.
        engine : {"native", "statsmodels"}, default "native"
            What solves the quantile regressions. The native solver is exact; statsmodels is a
            slow reference.
        seasons, harmonics, max_shape
            As in `fit`. With ``seasons="dayofyear"`` the model predicts each day of the year;
            `min_obs` and seasonal covariates then go by the four usual seasons.
        folds, block_size
            As in `cross_validate`: the folds by which ``dissimilarity`` is to be judged.

        Returns
        -------
        xfpl.Regression

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> model = region.stations.fpl.regress(raster, seasons="dayofyear", spatial=True)
        >>> model.predict(raster).sel(dayofyear=200)["location"].dims
        ('y', 'x')
        """
        from xfpl.mapping.stations import assign_folds
        from xfpl.observations.settled import Observations
        from xfpl.regression.model import to_dataset
        from xfpl.regression.regression import Regression
        from xfpl.regression.training import Trainer, gather_stations

        observed = Observations.settle(self._data)
        gathered = gather_stations(
            observed, covariates, var, seasons, min_obs, harmonics, levels, spatial
        )
        trainer = Trainer(*gathered, bool(spatial), engine, max_shape)
        is_asked = folds is not None or block_size is not None
        assigned = (
            assign_folds(self._data, trainer.stations, folds, block_size, 0) if is_asked else None
        )
        return Regression(to_dataset(trainer.train(folds=assigned), trainer.stations))

    def cross_validate(
        self,
        covariates: xr.Dataset,
        *,
        folds: Any = None,
        block_size: float | None = None,
        seed: Any = 0,
        coefficients: bool = False,
        var: Hashable = None,
        levels: ArrayLike | None = None,
        min_obs: int | None = None,
        spatial: bool = False,
        engine: str = "native",
        seasons: SeasonSpec = DEFAULT,
        harmonics: int = 3,
        max_shape: float = 1.5,
        shapes: str = "steady",
        uncertainty: bool | None = None,
    ) -> xr.Dataset:
        """Predict each station's parameters from the others.

        Nothing of a held-out station's range reaches its prediction. As in the paper, it keeps
        its own ``tas_mean`` and ``tas_sd``, which no map cell has; to score a map, drop ``tas``
        from the observations first.

        Parameters
        ----------
        covariates : xarray.Dataset
            As in `regress`.
        folds : int, str or array_like, optional
            A number of random folds, or each station's fold as labels or as the name of a
            coordinate. By default each station, or each block, is left out in turn.
        block_size : float, optional
            Keep the stations of each square of this side in km in one fold.
        seed : int, default 0
            Seeds the random folds.
        coefficients : bool, default False
            Add the variable ``coefficients``, on (fold, season, quantile, covariate).
        var, levels, min_obs, spatial, engine, seasons, harmonics, max_shape
            As in `regress`.
        shapes, uncertainty
            As in `Regression.predict`.

        Returns
        -------
        xarray.Dataset
            Parameters, ready for `crps` and `pit`. The coordinate ``station_fold`` holds each
            station's fold.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> held_out = region.stations.fpl.cross_validate(xfpl.raster_covariates(region.dem))
        >>> region.stations.fpl.crps(held_out).shape
        (20, 4)
        """
        from xfpl.mapping.stations import assign_folds
        from xfpl.observations.settled import Observations
        from xfpl.regression.training import Trainer, gather_stations
        from xfpl.regression.validation import cross_validate

        observed = Observations.settle(self._data)
        gathered = gather_stations(
            observed, covariates, var, seasons, min_obs, harmonics, levels, spatial
        )
        trainer = Trainer(*gathered, bool(spatial), engine, max_shape)
        assigned = assign_folds(self._data, trainer.stations, folds, block_size, seed)
        return cross_validate(trainer, assigned, coefficients, shapes, uncertainty)

    def screen_covariates(
        self,
        covariates: xr.Dataset,
        *,
        var: Hashable = None,
        level: float = 0.5,
        min_obs: int = 180,
        seasons: SeasonSpec = DEFAULT,
    ) -> xr.Dataset:
        """Fit a line to the stations' quantile at `level` against each covariate alone.

        Parameters
        ----------
        covariates, var, min_obs
            As in `regress`.
        level : float, default 0.5
            The level of the quantile.
        seasons : optional
            Groups of months, as in `fit`.

        Returns
        -------
        xarray.Dataset
            ``slope`` per standard deviation, ``intercept``, ``p_value`` and ``r_squared``,
            on (covariate, season).

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> region.stations.fpl.screen_covariates(raster)["slope"].dims
        ('covariate', 'season')
        """
        from xfpl.mapping.stations import Stations
        from xfpl.observations.settled import Observations
        from xfpl.regression.covariate_screening import screen_covariates

        observed, months = Observations.settle(self._data), Seasons.parse(seasons)
        stations = Stations.gather(observed, observed.series(var), covariates, months, min_obs)
        return screen_covariates(stations, level)
