"""A trained model as a plain Dataset, which is also the format of model files.

A seasonal model of the daily range is in format 1, which xfpl 1.0 reads too. A model by day of the
year, or of another variable, is in format 2.
"""

from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import metadata
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.core.errors import InputError
from xfpl.core.types import Floats
from xfpl.core.variables import STATION_COORDINATES
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior
from xfpl.parameters.dataset import Quantity
from xfpl.regression.covariate_space import CovariateSpace
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Hyperparameters, Sites
from xfpl.regression.model import Part, TrainedModel, raw_terms
from xfpl.regression.training_data import TrainingData

CONTENT = "regression"
# The constant, and then the cosine and sine of each harmonic of the year.
_HARMONIC_TERM = "harmonic_term"


def coefficients(model: TrainedModel) -> xr.DataArray:
    """The linear effects on (step, quantile, covariate), with the intercept first."""
    steps = range(model.step_count)
    by_part = [model.on_steps(part.coefficients, steps) for part in model.parts]
    return _label_coefficients(by_part, model, model.step_dim)


def to_dataset(model: TrainedModel, training: TrainingData) -> xr.Dataset:
    """All that a model holds, with the labels of the stations that it was trained on."""
    schema, by_station = model.schema, ("season", "station")
    linear = [part.coefficients for part in model.parts]
    data = _label_coefficients(linear, model, _outer_dim(model)).to_dataset()
    centres = [np.insert(part.centre, 0, 0) for part in model.parts]
    spreads = [np.insert(part.spread, 0, 1) for part in model.parts]
    data["centre"] = _by_part(model, "covariate", centres, "mean over the stations")
    data["spread"] = _by_part(model, "covariate", spreads, "standard deviation over the stations")
    data["n_obs"] = by_station, training.counts.astype(np.int32), _named("number of values used")
    if model.is_spatial:
        data = data.assign(_process_variables(model))
        data.coords["hyperparameter"] = list(Hyperparameters._fields)
    for name, values in training.stations.coords.items():
        if name == training.dim or name in STATION_COORDINATES:
            labels = values.to_numpy()
            labels = np.array([str(each) for each in labels]) if labels.dtype == object else labels
            new_name = "station" if name == training.dim else name
            data.coords[new_name] = "station", labels, values.attrs
    return (
        schema.seasons.label(data)
        .merge(model.space.to_dataset())
        .assign_attrs(_global_attributes(model))
    )


def from_dataset(data: xr.Dataset) -> TrainedModel:
    """The model in a Dataset of any released format."""
    if data.attrs.get("xfpl_content") != CONTENT:
        raise InputError(
            "this is not an xfpl model; pass a file from Regression.save or `xfpl map`"
        )
    metadata.check_version(data)
    try:
        return _read(data)
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(f"the model is damaged ({error!s:.80}); train it again") from error


def _named(text: str) -> dict[str, str]:
    return {"long_name": text}


def _outer_dim(model: TrainedModel) -> str:
    return _HARMONIC_TERM if model.is_cycle else "season"


def _split_columns(model: TrainedModel, by_part: list[Floats]) -> Floats:
    """Each part's numbers on (row, column), as one array on (step or harmonic term, row, level)."""
    return np.hstack(by_part).reshape(len(by_part[0]), -1, model.levels.size).transpose(1, 0, 2)


def _by_part(model: TrainedModel, dim: str, rows: list[Any], text: str) -> xr.Variable:
    """One row for each season, or the only row of an annual cycle."""
    variable = xr.Variable(("season", dim), np.array(rows), _named(text))
    return variable.squeeze("season") if model.is_cycle else variable


def _label_coefficients(by_part: list[Floats], model: TrainedModel, dim: str) -> xr.DataArray:
    attrs = _named("change in the quantile per standard deviation of the covariate")
    return xr.DataArray(
        _split_columns(model, by_part).transpose(0, 2, 1),
        {"quantile": model.levels, "covariate": ["intercept", *model.terms]},
        (dim, "quantile", "covariate"),
        "coefficients",
        attrs | model.quantity.difference_units,
    )


def _global_attributes(model: TrainedModel) -> dict[str, Any]:
    subject = "the diurnal temperature range" if model.is_range else model.quantity.variable
    version = 1 if model.is_range and not model.is_cycle else 2
    attrs = {
        **metadata.global_attributes(f"Regression of {subject} on covariates"),
        **metadata.version_attributes(CONTENT, version),
        "model": model.kind,
        "max_shape": float(model.max_shape),
        "shape_prior": np.array(model.prior or DEFAULT_PRIOR),
        "fitted_variable": model.quantity.variable,
        "fitted_kind": "range" if model.is_range else "other",
    }
    return attrs if model.harmonics is None else attrs | {"harmonics": model.harmonics}


def _process_variables(model: TrainedModel) -> dict[str, Any]:
    processes = [part.process for part in model.parts if part.process is not None]
    return {
        "weights": (
            (_outer_dim(model), "station", "quantile"),
            _split_columns(model, [process.weights for process in processes]),
            _named("weight of each station's covariance in the prediction"),
        ),
        "hyperparameters": _by_part(
            model,
            "hyperparameter",
            [process.hyperparameters for process in processes],
            "hyperparameters of the covariance",
        ),
        "median_variance": (
            model.step_dim,
            np.ravel([process.median_variance for process in processes]),
            _named("factor from the covariance to that of the median"),
        ),
        "station_points": (
            ("station", "axis"),
            processes[0].stations.places,
            _named("Cartesian place") | {"units": "km"},
        ),
    }


def _read(data: xr.Dataset) -> TrainedModel:
    space = CovariateSpace.from_dataset(data)
    harmonics = int(data.attrs["harmonics"]) if "harmonics" in data.attrs else None
    is_spatial = data.attrs["model"] == "spatial"
    tables = raw_terms(space.schema, space.station_values, is_spatial, harmonics is not None)
    if harmonics is None:
        states = [data.isel(season=s, missing_dims="ignore") for s in range(len(tables))]
    elif data.sizes[_HARMONIC_TERM] != 2 * harmonics + 1:
        raise ValueError("the coefficients do not match the harmonics")
    else:
        states = [data.assign(n_obs=data["n_obs"].sum("season"))]
    variable = str(data.attrs.get("fitted_variable", "dtr"))
    return TrainedModel(
        space,
        data["quantile"].to_numpy(),
        float(data.attrs["max_shape"]),
        [_read_part(state, table) for state, table in zip(states, tables, strict=True)],
        ShapePrior(*map(float, data.attrs["shape_prior"])) if "shape_prior" in data.attrs else None,
        Quantity(variable, units=metadata.units_of(data["coefficients"])),
        data.attrs.get("fitted_kind", "range") == "range",
        harmonics,
    )


def _read_part(state: xr.Dataset, raw: Floats) -> Part:
    centre, spread = (_array(state[name], "covariate")[1:] for name in ("centre", "spread"))
    linear = _columns(state["coefficients"], "covariate")
    if state.attrs["model"] != "spatial":
        return Part(centre, spread, linear, None)
    variance = state["median_variance"]
    process = GaussianProcess(
        Sites((raw - centre) / spread, _array(state["station_points"], "station", "axis")),
        _array(state["n_obs"], "station"),
        Hyperparameters(*_array(state["hyperparameters"], "hyperparameter")),
        _columns(state["weights"], "station"),
        _array(variance, DAY_OF_YEAR) if variance.ndim else float(variance),
    )
    return Part(centre, spread, linear, process)


def _columns(values: xr.DataArray, row_dim: str) -> Floats:
    return _array(values, row_dim, ..., "quantile").reshape(values.sizes[row_dim], -1)


def _array(values: xr.DataArray, *dims: Any) -> Floats:
    return np.ascontiguousarray(values.transpose(*dims), dtype=float)
