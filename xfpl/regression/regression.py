"""`Regression`: a trained model, as users hold, apply and save it."""

from __future__ import annotations

from typing import Self

import xarray as xr

from xfpl.core.errors import listing
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.regression import model_file, prediction
from xfpl.regression.model import TrainedModel
from xfpl.writers.model_files import load_model, save_model


@public
class Regression:
    """A regression of the DTR distribution on covariates. Get one from ``ds.fpl.regress``.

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

    def __init__(self, trained: xr.Dataset) -> None:
        self._trained = trained
        self._model = model_file.from_dataset(trained)

    def __repr__(self) -> str:
        steps = " by day of the year" if self._model.is_cycle else ""
        return (
            f"<xfpl.Regression: {self._model.kind}{steps}, {self.stations.size} stations, "
            f"covariates {listing(self.covariates, 20)}>"
        )

    @property
    def coefficients(self) -> xr.DataArray:
        """The linear effects on (season, quantile, covariate), in K per standard deviation.

        The first covariate is the intercept. The coordinates ``centre`` and ``spread`` hold the
        mean and standard deviation of each covariate over the stations. An annual cycle has
        ``dayofyear`` in place of ``season``.
        """
        scaling = {name: self._trained[name] for name in ("centre", "spread")}
        effects = self._model.label_steps(model_file.coefficients(self._model))
        return effects.assign_coords(scaling).copy()

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that the model needs."""
        return self._model.schema.names

    @property
    def stations(self) -> xr.DataArray:
        """The stations that it was trained on."""
        return self._trained["station"].copy()

    def predict(
        self, covariates: xr.Dataset, *, shapes: str = "steady", uncertainty: bool = False
    ) -> xr.Dataset:
        """Predict the parameters at stations, or in every cell of a raster.

        Parameters
        ----------
        covariates : xarray.Dataset
            The model's covariates, on any grid or stations. Other units, and easting and northing
            in another projection, are converted.
        shapes : {"steady", "exact"}, default "steady"
            Steady shapes average over all that fit the predicted quantiles about equally well, so
            the far tails are alike in neighbouring cells. They come in single precision.
            ``"exact"`` optimises the shapes, and gives the numbers of xfpl 1.0.
        uncertainty : bool, default False
            Widen each distribution by the spatial model's own error. It then describes a day at a
            place that is known only through the model.

        Returns
        -------
        xarray.Dataset
            Parameters, lazy if `covariates` is. An annual cycle is always lazy, and only the days
            that you select are computed. ``dissimilarity`` is above 1 where a place is so unlike
            all stations that cross-validation says nothing of it. ``extrapolated`` is true where
            any covariate lies outside the stations' range. The spatial model adds
            ``location_se``, the standard error of the median.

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
        return prediction.predict(self._model, covariates, self._trained, shapes, uncertainty)

    def quantiles(self, covariates: xr.Dataset) -> xr.DataArray:
        """Predict the quantiles, before an FPL distribution is fitted to them. They may cross.

        Parameters
        ----------
        covariates : xarray.Dataset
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
        return prediction.quantiles(self._model, covariates, self._trained)

    def save(self, path: PathLike) -> None:
        """Write the model as plain NetCDF, which every later version of xfpl opens.

        Parameters
        ----------
        path : path
            The file to write. It appears whole or not at all.

        Examples
        --------
        >>> import tempfile, xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.nc")
        """
        save_model(self._trained, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` or ``xfpl map`` wrote.

        Parameters
        ----------
        path : path
            The model file.

        Returns
        -------
        xfpl.Regression

        Examples
        --------
        >>> import tempfile, xfpl
        >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
        >>> model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     model.save(f"{folder}/model.nc")
        ...     xfpl.Regression.load(f"{folder}/model.nc").stations.size
        20
        """
        return load_model(path, model_file.CONTENT, cls)


def unwrap(regression: Regression) -> tuple[TrainedModel, xr.Dataset]:
    """The model inside a `Regression` and its Dataset, for the other parts of xfpl."""
    return regression._model, regression._trained
