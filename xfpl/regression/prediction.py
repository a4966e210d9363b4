"""Apply a model to stations or rasters of covariates."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.core import metadata
from xfpl.core.calendar import DAY_OF_YEAR
from xfpl.fitting.cycle import DAY_LABELS
from xfpl.geography import grid
from xfpl.parameters import dataset
from xfpl.regression import inputs
from xfpl.regression.blocks import Blocks, PlaceFunction
from xfpl.regression.model import TrainedModel
from xfpl.regression.predictor import Predictor, check_options


def predict(
    model: TrainedModel,
    covariates: object,
    trained_at: xr.Dataset,
    shapes: str = "steady",
    uncertainty: bool = False,
    days: Sequence[int] | None = None,
    days_per_chunk: int = 1,
) -> xr.Dataset:
    """The parameters at the places of `covariates`. `trained_at` is the model as a Dataset.

    An annual cycle is predicted lazily, for `days` (1 to 365) or for all. The days of one chunk
    share the work that depends on the place alone.
    """
    check_options(model.levels, model.is_spatial, shapes, uncertainty)
    predictor = Predictor(model, shapes, bool(uncertainty))
    columns = {"column": len(predictor.outputs)}
    stacked = _apply(
        predictor.parameters,
        columns,
        predictor.dtype,
        model,
        covariates,
        trained_at,
        days,
        days_per_chunk,
    )
    return _mark_land(assemble(stacked, predictor), covariates)


def quantiles(model: TrainedModel, covariates: object, trained_at: xr.Dataset) -> xr.DataArray:
    """The quantiles at the places of `covariates`, from all stations."""
    method, levels = Predictor(model, "exact").quantiles, {"quantile": model.levels.size}
    values = _apply(method, levels, float, model, covariates, trained_at)
    return metadata.with_attrs(
        values.assign_coords(quantile=model.levels).transpose("quantile", ...),
        model.quantity.variable,
        long_name="predicted quantile",
        **model.quantity.attrs,
    )


def assemble(stacked: xr.DataArray, predictor: Predictor) -> xr.Dataset:
    """The parameter Dataset for an array whose `column` dimension follows the predictor's."""
    model = predictor.model
    settings = {"max_shape": model.max_shape, "model": model.kind, "shapes": predictor.shapes}
    if model.harmonics is not None:
        settings["harmonics"] = model.harmonics
    if predictor.uncertainty:
        settings["uncertainty"] = "included"
    return dataset.assemble_parameters(
        stacked, predictor.outputs, model.quantity, "quantiles", **settings
    )


def _mark_land(fields: xr.Dataset, covariates: Any) -> xr.Dataset:
    """Add `land` to a raster, since the status is the same at sea and where a covariate lacks."""
    dims = grid.dimensions(fields)
    if dims is None or "altitude" not in covariates or set(covariates["altitude"].dims) != {*dims}:
        return fields
    land = fields["status"].isel({d: 0 for d in fields["status"].dims if d not in dims}, drop=True)
    land = land.copy(data=covariates["altitude"].variable.notnull().transpose(*land.dims).data)
    return fields.assign(land=metadata.with_attrs(land, "land", long_name="the cell is land"))


def _apply(
    method: PlaceFunction,
    last: dict[str, int],
    dtype: type,
    model: TrainedModel,
    covariates: object,
    trained_at: xr.Dataset,
    days: Sequence[int] | None = None,
    days_per_chunk: int = 1,
) -> xr.DataArray:
    """Apply a method of a `Predictor`, whose result ends in the dimension `last`."""
    table, seasons = inputs.convert_to_model_units(
        covariates, model.space, trained_at, model.needs_all_seasons
    )
    blocks = Blocks.from_table(table, model.schema, seasons, model.is_spatial)
    if model.is_cycle:
        labels = DAY_LABELS if days is None else DAY_LABELS[np.asarray(days) - 1]
        steps = xr.Variable(DAY_OF_YEAR, labels.to_numpy() - 1).chunk(days_per_chunk)
        result = blocks.apply_by_step(method, steps, last, dtype)
        result = result.assign_coords({DAY_OF_YEAR: labels})
    else:
        method = partial(method, steps=blocks.layout.slots)
        result = seasons.label(blocks.apply(method, {"season": len(seasons), **last}, dtype))
    is_raster = grid.dimensions(table) is not None
    return result.transpose(model.step_dim, ..., missing_dims="ignore") if is_raster else result
