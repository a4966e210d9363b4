"""Apply a model to stations or rasters of covariates, block by block."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks, metadata
from xfpl.core.types import Floats
from xfpl.fitting.from_quantiles import check_enough_levels
from xfpl.geography import cells, grid
from xfpl.parameters import dataset
from xfpl.parameters.dataset import Quantity
from xfpl.regression import inputs
from xfpl.regression.model import TrainedModel, positions

_Method = Callable[[TrainedModel, Floats, Floats, Sequence[int]], Floats]
_CELLS_PER_BATCH = 2**16


def predict(model: TrainedModel, covariates: object, trained_at: xr.Dataset) -> xr.Dataset:
    check_enough_levels(model.levels)
    stacked = _apply(
        TrainedModel.parameters, model, covariates, trained_at, {"column": len(model.outputs)}
    )
    return assemble(stacked, model)


def quantiles(model: TrainedModel, covariates: object, trained_at: xr.Dataset) -> xr.DataArray:
    values = _apply(
        TrainedModel.quantiles, model, covariates, trained_at, {"quantile": model.levels.size}
    )
    values = values.assign_coords(quantile=model.levels).transpose("quantile", ...)
    return metadata.with_attrs(values, "dtr", long_name="predicted quantile", **Quantity().attrs)


def assemble(stacked: xr.DataArray, model: TrainedModel) -> xr.Dataset:
    kind = "spatial" if model.is_spatial else "linear"
    return dataset.assemble_parameters(
        stacked, model.outputs, Quantity(), "quantiles", max_shape=model.max_shape, model=kind
    )


def _apply(
    method: _Method,
    model: TrainedModel,
    covariates: object,
    trained_at: xr.Dataset,
    last: dict[str, int],
) -> xr.DataArray:
    table, seasons = inputs.convert_to_model_units(covariates, model, trained_at)
    needs_lonlat = model.is_spatial and model.schema.position is None
    arrays = [table[name] for name in model.schema.names]  # one may be a coordinate, such as lat
    arrays += cells.lonlat(table) if needs_lonlat else ()
    slots = [model.schema.seasons.labels.index(label) for label in seasons.labels]
    sizes = {"season": len(seasons), **last}
    result = xr.apply_ufunc(
        partial(_on_block, method=method, model=model, slots=slots),
        *(chunks.in_one_chunk(a, "season") if "season" in a.dims else a for a in arrays),
        input_core_dims=[["season"] if "season" in array.dims else [] for array in arrays],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "output_sizes": {d: n for d, n in sizes.items() if d not in table.dims}
        },
        keep_attrs=True,
    )
    result.attrs = {}
    return seasons.label(result.transpose("season", ...) if grid.dimensions(table) else result)


def _on_block(
    *arrays: NDArray[Any], method: _Method, model: TrainedModel, slots: list[int]
) -> Floats:
    seasonal = zip_longest(arrays, model.schema.seasonal)
    columns = [array if is_seasonal else array[..., None] for array, is_seasonal in seasonal]
    function = partial(_on_rows, method=method, model=model, slots=slots)
    return chunks.by_rows(*columns, function=function, rows_per_batch=_CELLS_PER_BATCH)


def _on_rows(
    *columns: NDArray[Any], method: _Method, model: TrainedModel, slots: list[int]
) -> Floats:
    """`columns` are the covariates on (place, season or 1), then maybe longitude and latitude."""
    schema, count = model.schema, len(model.schema.names)
    values = np.full((len(columns[0]), len(schema.seasons), count), np.nan)
    values[:, slots] = np.stack(np.broadcast_arrays(*columns[:count]), axis=-1)
    lonlat = [column[:, 0] for column in columns[count:]]
    places = positions(schema, values, lonlat) if model.is_spatial else np.empty((len(values), 0))
    return method(model, values, places, slots)
