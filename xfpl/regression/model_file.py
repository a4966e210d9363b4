"""A trained model as a plain Dataset, which is also the format of model files."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import metadata, units
from xfpl.core.errors import InputError
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.variables import STATION_COORDINATES
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Hyperparameters, Sites
from xfpl.regression.model import TrainedModel
from xfpl.regression.training_data import TrainingData

_CONTENT = "regression"


def coefficients(model: TrainedModel) -> xr.DataArray:
    """On (season, quantile, covariate), with the intercept first."""
    attrs = {"long_name": "change in the quantile per standard deviation of the covariate"}
    return xr.DataArray(
        model.coefficients.transpose(0, 2, 1),
        {"quantile": model.levels, "covariate": ["intercept", *model.terms]},
        ("season", "quantile", "covariate"),
        "coefficients",
        attrs | units.DIFFERENCE,
    )


def to_dataset(model: TrainedModel, training: TrainingData) -> xr.Dataset:
    schema, by_term, by_station = model.schema, ("season", "covariate"), ("season", "station")
    data = coefficients(model).to_dataset()
    data["centre"] = (
        by_term,
        np.insert(model.centre, 0, 0, axis=1),
        _named("mean over the stations"),
    )
    spread = np.insert(model.spread, 0, 1, axis=1)
    data["spread"] = by_term, spread, _named("standard deviation over the stations")
    inputs = model.station_values.transpose(1, 0, 2)
    data["station_inputs"] = (*by_station, "input"), inputs, _named("covariates of the stations")
    data["n_obs"] = by_station, training.counts.astype(np.int32), _named("number of values used")
    data.coords["input"] = schema.names
    data.coords["input_is_seasonal"] = "input", np.array(schema.seasonal)
    data.coords["input_attributes"] = (
        "input",
        [json.dumps(attrs) for attrs in schema.attrs.values()],
    )
    if model.is_spatial:
        data = data.assign(_process_variables(model)).assign_coords(
            hyperparameter=list(Hyperparameters._fields)
        )
    for name, values in training.stations.coords.items():
        labels = values.to_numpy()
        labels = np.array([str(label) for label in labels]) if labels.dtype == object else labels
        if name == training.dim or name in STATION_COORDINATES:
            data.coords["station" if name == training.dim else name] = (
                "station",
                labels,
                values.attrs,
            )
    return schema.seasons.label(data).assign_attrs(
        metadata.global_attributes("Regression of the diurnal temperature range on covariates"),
        **metadata.version_attributes(_CONTENT, version=1),
        model="spatial" if model.is_spatial else "linear",
        max_shape=float(model.max_shape),
    )


def from_dataset(data: xr.Dataset) -> TrainedModel:
    if data.attrs.get("xfpl_content") != _CONTENT:
        raise InputError(
            "this is not an xfpl model; pass a file from Regression.save or `xfpl map`"
        )
    metadata.check_version(data)
    try:
        return _read(data)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"the model is damaged ({error!s:.80}); train it again") from error


def _named(text: str) -> dict[str, str]:
    return {"long_name": text}


def _process_variables(model: TrainedModel) -> dict[str, Any]:
    processes, sites = model.processes, model.processes[0].stations
    return {
        "weights": (
            ("season", "station", "quantile"),
            np.array([process.weights for process in processes]),
            _named("weight of each station's covariance in the prediction"),
        ),
        "hyperparameters": (
            ("season", "hyperparameter"),
            np.array([process.hyperparameters for process in processes]),
            _named("hyperparameters of the covariance"),
        ),
        "median_variance": (
            "season",
            [process.median_variance for process in processes],
            _named("factor from the covariance to that of the median"),
        ),
        "station_points": (
            ("station", "axis"),
            sites.places,
            _named("Cartesian place") | {"units": "km"},
        ),
    }


def _read(data: xr.Dataset) -> TrainedModel:
    seasons = Seasons.from_dataset(data)

    def array(name: str, *dims: str) -> Any:
        return np.ascontiguousarray(with_season_dimension(data[name]).transpose(*dims), dtype=float)

    described = zip(data["input"].values, data["input_attributes"].values, strict=True)
    attrs = {str(name): dict(json.loads(text)) for name, text in described}
    schema = CovariateSchema(seasons, attrs, tuple(map(bool, data["input_is_seasonal"].values)))
    values = array("station_inputs", "station", "season", "input")
    centre, spread = (array(name, "season", "covariate")[:, 1:] for name in ("centre", "spread"))
    processes = []
    if data.attrs["model"] == "spatial":
        terms, places = schema.across_seasons(values), data["station_points"].to_numpy()
        processes = [
            GaussianProcess(
                Sites((terms - centre[season]) / spread[season], places),
                array("n_obs", "season", "station")[season],
                Hyperparameters(*array("hyperparameters", "season", "hyperparameter")[season]),
                array("weights", "season", "station", "quantile")[season],
                array("median_variance", "season")[season],
            )
            for season in range(len(seasons))
        ]
    slopes = array("coefficients", "season", "covariate", "quantile")
    levels, max_shape = data["quantile"].to_numpy(), float(data.attrs["max_shape"])
    return TrainedModel(schema, levels, max_shape, values, centre, spread, slopes, processes)
