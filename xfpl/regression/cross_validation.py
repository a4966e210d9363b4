"""Cross-validation: predict each station from the others."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, chunks
from xfpl.core.checks import check_count, check_positive
from xfpl.core.errors import InputError
from xfpl.core.types import Floats, Observations
from xfpl.geography import projection, stations
from xfpl.geography.kernels import sphere
from xfpl.regression import model_file, prediction
from xfpl.regression.predictor import Predictor, check_options
from xfpl.regression.trainer import Trainer, check_enough
from xfpl.regression.training_data import TrainingData


def cross_validate(
    trainer: Trainer,
    folds: NDArray[Any],
    keep_coefficients: bool = False,
    shapes: str = "steady",
    uncertainty: bool = False,
) -> xr.Dataset:
    """The parameters of each station, from a model of the stations in the other folds."""
    training = trainer.training
    check_options(trainer.levels, trainer.spatial, shapes, uncertainty)
    values, places = training.values, trainer.places
    codes, labels = pd.factorize(folds, sort=True)
    fewest = len(training) - np.bincount(codes).max()
    check_enough(training, trainer.spatial, fewest, "a fold is left with")

    predicted: dict[int, Floats] = {}
    coefficients = []
    for code in range(labels.size):
        held_out = np.flatnonzero(codes == code)
        model = trainer.train(np.flatnonzero(codes != code))
        predictor = Predictor(model, shapes, uncertainty)
        rows = predictor.parameters(values[held_out], places[held_out], range(model.step_count))
        predicted |= dict(zip(held_out, rows, strict=True))
        if keep_coefficients:
            coefficients.append(model_file.coefficients(model))
    stacked = xr.DataArray(
        np.array([predicted[station] for station in range(len(training))], predictor.dtype),
        training.stations.assign_coords(station_fold=(training.dim, folds)).coords,
        (training.dim, model.step_dim, "column"),
    )
    result = prediction.assemble(model.label_steps(stacked), predictor)
    if keep_coefficients:
        by_fold = coefficients[0].expand_dims(fold=labels)
        result["coefficients"] = model.label_steps(by_fold.copy(data=np.array(coefficients)))
    return result


def assign_folds(
    data: Observations, training: TrainingData, folds: Any, block_size: float | None, seed: Any
) -> NDArray[Any]:
    """The label of each training station's fold."""
    if not (folds is None or isinstance(folds, Integral)):
        if block_size is not None:
            raise InputError("folds names each station's fold already; leave out block_size")
        return _own_folds(data, training, folds)
    groups = np.arange(len(training)) if block_size is None else _blocks(training, block_size)
    count = int(groups.max()) + 1
    if count < 2:
        if len(training) < 2:
            raise InputError("there is one station, so none is left to train on; add some")
        raise InputError("all stations lie in one block; use a smaller block_size")
    if folds is None:
        return groups
    check_count("folds", folds, least=2, most=count)
    # The largest blocks are dealt first, each to the smallest fold so far.
    sizes, totals, fold_of_group = np.bincount(groups), np.zeros(int(folds)), np.empty(count, int)
    shuffled = np.random.default_rng(chunks.random_key(seed, "folds")).permutation(count)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of_group[group] = totals.argmin()
        totals[totals.argmin()] += sizes[group]
    return fold_of_group[groups]


def _blocks(training: TrainingData, size: float) -> NDArray[np.intp]:
    check_positive("block_size", size)
    schema, located = training.schema, stations.station_lonlat(training.stations)
    if located is not None and np.isfinite(located).all():
        plane = projection.local(*sphere.centre(sphere.points(*located))).to_wkt()
        places = np.column_stack(projection.kilometres_from_lonlat(plane, *located))
    elif schema.position is not None:
        places = training.values[:, 0, schema.position] * schema.kilometres_per_unit
    else:
        raise InputError("spatial blocks need every station's place; assign lon and lat")
    return np.unique((places - places.min(axis=0)) // size, axis=0, return_inverse=True)[1].ravel()


def _own_folds(data: Observations, training: TrainingData, folds: Any) -> NDArray[Any]:
    dim = training.dim
    known = data.variables if isinstance(data, xr.Dataset) else data.coords
    if isinstance(folds, str) and folds in known:
        folds = data[folds]
    elif isinstance(folds, pd.Series):
        folds = xr.DataArray(folds.to_numpy(), {dim: folds.index.to_numpy()}, [dim])
    elif not isinstance(folds, xr.DataArray) and np.array(folds, object).shape == (
        data.sizes[dim],
    ):
        folds = xr.DataArray(np.asarray(folds), dims=[dim])
    if not isinstance(folds, xr.DataArray) or folds.dims != (dim,):
        raise InputError(
            f"folds must be None, a number, the name of a coordinate, or a label for each of the "
            f"{data.sizes[dim]} stations; for spatial blocks, pass block_size in km"
        )
    if dim not in folds.coords and folds.size == data.sizes[dim]:
        folds = folds.assign_coords({dim: data[dim].variable})
    labels = alignment.pair(training.stations[dim], folds, what="folds")[1].to_numpy()
    if labels.size < len(training) or pd.isna(labels).any() or np.unique(labels).size < 2:
        raise InputError("folds must give every station a fold, and have at least two of them")
    return labels
