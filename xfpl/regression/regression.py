"""`Regression`: a trained model, as users hold, apply and save it."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xfpl.core.errors import listing
from xfpl.core.public import public
from xfpl.mapping.places import Targets
from xfpl.regression.model import coefficients, from_dataset
from xfpl.regression.prediction import Predictor
from xfpl.writers.trained import Trained


@public
class Regression(Trained):
    """A regression of a daily distribution on covariates. Get one from ``ds.fpl.regress``.

    Parameters
    ----------
    trained : xarray.Dataset
        The content of a model file.

    Examples
    --------
    >>> import xfpl
    >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
    >>> raster = xfpl.raster_covariates(region.dem)
    >>> model = region.stations.fpl.regress(raster)
    >>> model.covariates
    ['easting', 'northing', 'distance_to_sea', 'altitude']
    """

    _CONTENT = "regression"
    _USES = "predict(covariates), quantiles(covariates), coefficients"

    def _read(self, state: xr.Dataset) -> None:
        self._model = from_dataset(state)

    def _summary(self) -> str:
        model, steps = self._model, " by day of the year" * self._model.is_cycle
        return (
            f"{model.quantity.variable}, {model.kind}{steps}, {self.stations.size} stations, "
            f"covariates {listing(self.covariates, 20)}"
        )

    @property
    def coefficients(self) -> xr.DataArray:
        """The linear effects on (season, quantile, covariate), per standard deviation.

        The first covariate is the intercept. The coordinates ``centre`` and ``spread`` hold the
        mean and standard deviation of each covariate over the stations. An annual cycle has
        ``dayofyear`` in place of ``season``.
        """
        scaling = {name: self._state[name] for name in ("centre", "spread")}
        effects = self._model.label_steps(coefficients(self._model))
        return effects.assign_coords(scaling).copy()

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that the model needs."""
        return self._model.space.names

    @property
    def stations(self) -> xr.DataArray:
        """The stations that it was trained on."""
        return self._state["station"].copy()

    def predict(
        self,
        covariates: xr.Dataset,
        *,
        sites: Any = None,
        shapes: str = "steady",
        uncertainty: bool | None = None,
    ) -> xr.Dataset:
        """Predict the parameters at stations, or in every cell of a raster.

        Parameters
        ----------
        covariates : xarray.Dataset
            The model's covariates, on any grid or stations. Other units, and easting and northing
            in another projection, are converted.
        sites : xarray.Dataset, pandas.DataFrame or dict, optional
            Predict at these places, which have a longitude, a latitude and perhaps an altitude.
            `covariates` is then the raster that they lie in.
        shapes : {"steady", "exact"}, default "steady"
            Steady shapes average over all that fit the predicted quantiles about equally well, so
            the far tails are alike in neighbouring cells. They come in single precision.
            ``"exact"`` optimises the shapes, and gives the numbers of xfpl 1.0.
        uncertainty : bool, optional
            Widen each distribution by the spatial model's own error. It then describes a day at a
            place that is known only through the model. That is the default for a spatial model,
            unless xfpl 1.0 or 1.1 trained it. False gives the place's own spread.

        Returns
        -------
        xarray.Dataset
            Parameters, lazy if `covariates` is. An annual cycle is always lazy, and only the days
            that you select are computed. ``dissimilarity`` is above 1 where a place is so unlike
            all stations that cross-validation says nothing of it, and ``most_unlike`` names the
            covariate that differs most. ``extrapolated`` is true where any covariate lies outside
            the stations' range. The spatial model adds ``location_se``, the median's error.

        Warns
        -----
        XfplWarning
            If the covariates were made with other options than in training.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> region.stations.fpl.regress(raster).predict(raster)["location"].dims
        ('season', 'y', 'x')
        """
        return Predictor(self._model, shapes, uncertainty).predict(self._targets(covariates, sites))

    def quantiles(self, covariates: xr.Dataset, *, sites: Any = None) -> xr.DataArray:
        """Predict the quantiles, before an FPL distribution is fitted to them. They may cross.

        Parameters
        ----------
        covariates, sites
            As in `predict`.

        Returns
        -------
        xarray.DataArray
            On the dimension ``quantile`` and those of `predict`.

        Examples
        --------
        >>> import xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> raster = xfpl.raster_covariates(region.dem)
        >>> region.stations.fpl.regress(raster, levels=[0.1, 0.9]).quantiles(raster).shape[:2]
        (2, 4)
        """
        return Predictor(self._model, "exact").predict_quantiles(self._targets(covariates, sites))

    def _targets(self, covariates: object, sites: object = None) -> Targets:
        needs_all_seasons = self._model.is_spatial or self._model.is_cycle
        return Targets(covariates, self._model.space, self._state, sites, needs_all_seasons)
