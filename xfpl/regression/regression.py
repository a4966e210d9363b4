"""`Regression`: a trained model, as users hold, apply and save it."""

from __future__ import annotations

from typing import Any, Self

import xarray as xr

from xfpl.core.errors import listing
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.covariates import terrain
from xfpl.regression import model_file, prediction
from xfpl.writers.model_files import load_model, save_model


@public
class Regression:
    """A regression of the DTR distribution on covariates. Get one from ``ds.fpl.regress``.

    Examples
    --------
    >>> import xfpl
    >>> region = xfpl.simulate_region(stations=20, years=4, cells=60)
    >>> raster = xfpl.raster_covariates(region.dem)
    >>> model = region.stations.fpl.regress(raster)
    >>> model.predict(raster)["location"].dims
    ('season', 'y', 'x')
    """

    def __init__(self, trained: xr.Dataset) -> None:
        self._trained = trained
        self._model = model_file.from_dataset(trained)

    def __repr__(self) -> str:
        return (
            f"<xfpl.Regression: {self._trained.attrs['model']}, {self.stations.size} stations, "
            f"covariates {listing(self.covariates, 20)}>"
        )

    @property
    def coefficients(self) -> xr.DataArray:
        """The linear effects on (season, quantile, covariate), in K per standard deviation.

        The first covariate is the intercept. The coordinates ``centre`` and ``spread`` hold the
        mean and standard deviation of each covariate over the stations.
        """
        scaling = {name: self._trained[name] for name in ("centre", "spread")}
        return self._trained["coefficients"].assign_coords(scaling).copy()

    @property
    def covariates(self) -> list[str]:
        """The names of the covariates that the model needs."""
        return self._model.schema.names

    @property
    def stations(self) -> xr.DataArray:
        """The stations that it was trained on."""
        return self._trained["station"].copy()

    def predict(self, covariates: xr.Dataset) -> xr.Dataset:
        """Predict the parameters at stations, or in every cell of a raster.

        Parameters
        ----------
        covariates : xarray.Dataset
            The model's covariates, on any grid or stations. Other units, and easting and northing
            in another projection, are converted.

        Returns
        -------
        xarray.Dataset
            Parameters, lazy if `covariates` is. ``extrapolated`` is true where a covariate lies
            outside the stations' range. The spatial model adds ``location_se``, the standard
            error of the median.
        """
        return prediction.predict(self._model, covariates, self._trained)

    def quantiles(self, covariates: xr.Dataset) -> xr.DataArray:
        """The predicted quantiles, before an FPL distribution is fitted to them. They may cross."""
        return prediction.quantiles(self._model, covariates, self._trained)

    def save(self, path: PathLike) -> None:
        """Write the model as plain NetCDF, which every later version of xfpl opens."""
        save_model(self._trained, path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a model that `save` wrote."""
        return load_model(path, "regression", cls)


def raster_options(model: Regression) -> dict[str, Any]:
    """The options of `raster_covariates` that make covariates as the model's were made."""
    schema = model._model.schema
    scales = [parsed[1] for name in schema.names if (parsed := terrain.parse(name))]
    options = {
        "terrain": scales or "log_distance_to_sea" in schema.names,
        "seasons": None if schema.seasons.pooled else schema.seasons.months,
    }
    if "tas_mean" in schema.names:
        options["lapse_rate"] = schema.attrs["tas_mean"].get("lapse_rate", 0)
    if "open_sea_radius" in schema.attrs.get("distance_to_sea", {}):
        options["open_sea_radius"] = schema.attrs["distance_to_sea"]["open_sea_radius"]
    return options
