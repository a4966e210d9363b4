"""`Regression`, and how it is applied: from covariates to quantiles, and on to parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import runner
from xfpl.core.calendar import DAY_LABELS, DAY_OF_YEAR
from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, listing
from xfpl.core.public import public
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior
from xfpl.distribution.fpl import FPL
from xfpl.distribution.options import PARAMETERS, SHAPES
from xfpl.fitting.from_quantiles import check_enough_levels
from xfpl.geography import grid
from xfpl.mapping.kernels import widening
from xfpl.mapping.kernels.gaussian_process import Sites
from xfpl.mapping.mappers import Prediction
from xfpl.mapping.places import Places, Targets, describe_trust
from xfpl.parameters import dataset
from xfpl.regression.model import CEILING_FACTOR, TrainedModel, from_dataset, terms_by_mapper
from xfpl.writers.trained import Trained

# With fewer levels, the medians of steady and exact fits can differ by a tenth of a kelvin.
_MANY_LEVELS = 20
_FAR_LEVEL = 0.9999
# These only describe a prediction. Without their further digits, a map's file is a ninth smaller.
_SIGNIFICANT_BITS = {"loss": 11, "dissimilarity": 16}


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
        effects = self._model.label_steps(self._model.coefficients())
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


@dataclass(frozen=True)
class Predictor:
    """A model with the options of `Regression.predict`. Its row functions count steps from zero."""

    model: TrainedModel
    shapes: str = "steady"
    uncertainty: bool | None = False
    # An annual cycle is predicted lazily, for these days (1 to 365) or for all. The days of one
    # chunk share the work that depends on the place alone.
    days: Sequence[int] | None = None
    days_per_chunk: int = 1

    def __post_init__(self) -> None:
        check_choice("shapes", self.shapes, SHAPES)
        if self.uncertainty and not self.model.is_spatial:
            raise InputError(
                "uncertainty needs the spatial model's own error, and this model is linear; "
                "train with spatial=True (--model spatial)"
            )

    @property
    def widens(self) -> bool:
        """By default, only a model that holds the errors of each level does."""
        has_errors = self.model.level_variance is not None
        return has_errors if self.uncertainty is None else bool(self.uncertainty)

    def predict(self, targets: Targets) -> xr.Dataset:
        """The parameters at the targets."""
        return targets.mark_land(self.describe(self._apply(self.parameters, self.outputs, targets)))

    def predict_quantiles(self, targets: Targets) -> xr.DataArray:
        """The quantiles at the targets."""
        levels, quantity = self.model.levels, self.model.quantity
        attrs = {"long_name": "predicted quantile", **quantity.attrs}

        def outputs(sizes: dict[str, int]) -> runner.Outputs:
            return {"quantiles": runner.Output(sizes | {"quantile": levels.size}, attrs)}

        values = self._apply(self.quantiles, outputs, targets)["quantiles"]
        values = values.assign_coords(quantile=levels).transpose("quantile", ...)
        return values.rename(quantity.variable)

    def outputs(self, sizes: dict[str, int]) -> dict[str, runner.Output]:
        """The variables that `parameters` gives."""
        check_enough_levels(self.model.levels)
        model = self.model
        # Exact fits lie right on their constraints, which rounding would break.
        dtype = np.float32 if self.shapes == "steady" else np.float64
        describe = partial(
            dataset.parameter_outputs, sizes=sizes, quantity=model.quantity, dtype=dtype
        )
        outputs = describe(estimator.COLUMNS) | describe_trust(model.space.names, sizes, dtype)
        if model.covariate_weights is None:
            del outputs["most_unlike"]
        return outputs | describe(["location_se"] if model.is_spatial else [])

    def describe(self, params: xr.Dataset) -> xr.Dataset:
        """Finish the parameter Dataset."""
        model = self.model
        settings = {"max_shape": model.max_shape, "model": model.kind, "shapes": self.shapes}
        if model.harmonics is not None:
            settings["harmonics"] = model.harmonics
        if self.widens:
            settings["uncertainty"] = "included"
        return dataset.describe_parameters(params, "quantiles", **settings)

    def quantiles(self, places: Places, steps: Integers) -> Arrays:
        """The quantiles on (place, step, level)."""
        result = np.full((len(places.values), steps.size, self.model.levels.size), np.nan)
        for slots, found in self._batches(places, steps, with_errors=False):
            result[found.rows, slots] = found.columns
        return {"quantiles": result}

    def parameters(self, places: Places, steps: Integers) -> Arrays:
        """The `outputs` on (place, step). Quantiles exist for one batch at a time."""
        fits = np.full((len(places.values), steps.size, len(estimator.COLUMNS)), np.nan)
        result, errors = runner.name_columns(estimator.COLUMNS, fits), fits[..., 0].copy()
        result["status"][:] = Status.NO_DATA
        for slots, found in self._batches(places, steps, with_errors=True):
            quantiles = found.columns
            if found.variance is not None:
                variances = np.outer(found.variance, self.model.median_variance[steps[slots]])
                # BLAS rounds differently in blocks of other sizes; float32 hides that.
                errors[found.rows, slots] = np.sqrt(variances).astype(np.float32)
                if self.widens:
                    quantiles = self._widen(found, found.variance, steps[slots])
            fits[found.rows, slots] = self._fit(quantiles)
        result["location_se"] = np.where(np.isnan(result["location"]), np.nan, errors)
        result |= self.model.assess(places.values, steps, result["status"] != Status.NO_DATA)
        if self.shapes == "steady":
            result |= {name: _round(result[name], bits) for name, bits in _SIGNIFICANT_BITS.items()}
        return result

    @cached_property
    def prior(self) -> ShapePrior:
        """The prior of the steady shapes.

        A file of xfpl 1.0 lacks the widest day, so the stations' far quantile stands for it.
        """
        model = self.model
        if model.prior is not None or self.shapes == "exact":
            return model.prior or DEFAULT_PRIOR
        without_ceiling = Predictor(replace(model, prior=DEFAULT_PRIOR))
        stations = Places(model.space.station_values, model.station_points)
        fits = without_ceiling.parameters(stations, np.arange(model.step_count))
        far = FPL(*(fits[name] for name in PARAMETERS)).quantile(_FAR_LEVEL)
        widest = np.fmax.reduce(far, axis=None)
        return DEFAULT_PRIOR._replace(ceiling=CEILING_FACTOR * widest if widest > 0 else np.inf)

    def _apply(self, method: Any, outputs: Any, targets: Targets) -> xr.Dataset:
        """Apply a row function. `outputs` takes the size of the steps."""
        model, apply = self.model, partial(targets.apply, needs_points=self.model.is_spatial)
        if model.is_cycle:
            chosen = slice(None) if self.days is None else np.asarray(self.days) - 1
            labels = xr.Variable(*DAY_LABELS)[chosen]
            steps = xr.Variable(DAY_OF_YEAR, labels.to_numpy() - 1).chunk(self.days_per_chunk)
            result = apply(method, outputs({}), steps).assign_coords({DAY_OF_YEAR: labels})
        else:
            method = partial(method, steps=np.array(targets.slots))
            result = targets.seasons.label(apply(method, outputs({"season": len(targets.slots)})))
        order = (model.step_dim, ...) if grid.dimensions(targets.table) else (..., model.step_dim)
        return result.transpose(*order, missing_dims="ignore")

    def _widen(self, found: Prediction, variance: Floats, steps: Integers) -> Floats:
        model, quantiles = self.model, found.columns
        if model.level_variance is None:
            variances = np.outer(variance, model.median_variance[steps])[..., None]
            return widening.widen_in_proportion(quantiles, variances, model.levels)
        # Errors that no station has shown would give tails that no place can have.
        variance = np.minimum(variance, found.largest_tried)
        by_level, positive = model.level_variance[steps], model.quantity.positive
        return widening.widen_each_level(quantiles, variance, by_level, model.levels, positive)

    def _fit(self, quantiles: Floats) -> Floats:
        model, rows = self.model, quantiles.reshape(-1, self.model.levels.size)
        fits = estimator.fit_quantile_rows(
            rows, model.levels, model.quantity.positive, model.max_shape, self.shapes, self.prior
        )
        if self.shapes == "steady" and model.prior is None and model.levels.size < _MANY_LEVELS:
            _restore_exact_medians(fits, rows, model)
        fits = estimator.blank_impossible_ranges(fits) if model.is_range else fits
        return fits.reshape(*quantiles.shape[:2], -1)

    def _batches(
        self, places: Places, steps: Integers, with_errors: bool
    ) -> Iterator[tuple[slice, Prediction]]:
        """Those of the `steps` that share a mapper, with quantiles on (place, step, level)."""
        model, in_patches = self.model, self.shapes == "steady"
        tables = terms_by_mapper(model.space, places.values, model.is_spatial, model.is_cycle)
        falls = model.lapse_rate * model.space.altitudes(places.values)
        for slot, position in enumerate([0] if model.is_cycle else steps):
            slots = slice(None) if model.is_cycle else slice(slot, slot + 1)
            sites = Sites(tables[position], places.points)
            change = partial(model.on_steps, steps[slots])
            for found in model.mappers[position].predict(sites, change, with_errors, in_patches):
                quantiles = found.columns.reshape(found.rows.size, steps[slots].size, -1)
                if model.lapse_rate:
                    quantiles -= falls[found.rows, None, None]
                yield slots, found._replace(columns=quantiles)


def _restore_exact_medians(fits: Floats, quantiles: Floats, model: TrainedModel) -> None:
    """Stretch steady fits from zero to the medians that xfpl 1.0 predicted with the same file."""
    exact = estimator.fit_quantile_rows(quantiles, model.levels, True, model.max_shape)
    location, scale = PARAMETERS.index("location"), PARAMETERS.index("scale")
    stretch = np.nan_to_num(exact[:, location] / fits[:, location], nan=1)
    fits[:, [location, scale]] *= stretch[:, None]
    fitted = FPL(*fits.T[: len(PARAMETERS), :, None]).quantile(model.levels)
    fits[:, estimator.LOSS] = abs(fitted - quantiles).mean(axis=1)


def _round(values: Floats, bits: int) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.rint(fractions * 2**bits), exponents - bits)
