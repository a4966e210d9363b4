"""Hand the covariates of stations or of a raster to a NumPy function, block by block.

The function takes values on (place, season, covariate) and the `positions` of the places. It
returns an array whose first axis is the place.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats
from xfpl.geography import cells
from xfpl.regression import inputs
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.covariate_space import CovariateSpace
from xfpl.regression.model import positions

PlaceFunction = Callable[..., Floats]
_CELLS_PER_BATCH = 2**15


def over_places(
    function: PlaceFunction,
    space: CovariateSpace,
    covariates: object,
    trained_at: xr.Dataset,
    sizes: Mapping[str, int],
) -> xr.DataArray:
    """Apply a function of a spatial model. The result has the places' dimensions, then `sizes`."""
    table, seasons = inputs.convert_to_model_units(covariates, space, trained_at)
    return Blocks.from_table(table, space.schema, seasons).apply(function, sizes)


@dataclass(frozen=True)
class _Layout:
    """How the arrays of a block make up the arguments of the function."""

    schema: CovariateSchema
    slots: Sequence[int]  # of the given seasons among those of the model
    needs_positions: bool

    def on_block(self, function: PlaceFunction, dtype: type, *arrays: NDArray[Any]) -> NDArray[Any]:
        seasonal = zip_longest(arrays, self.schema.seasonal)
        columns = [array if is_seasonal else array[..., None] for array, is_seasonal in seasonal]
        on_rows = partial(self._on_rows, function)
        result = chunks.by_rows(*columns, function=on_rows, rows_per_batch=_CELLS_PER_BATCH)
        return result.astype(dtype, copy=False)

    def on_block_and_steps(
        self, function: PlaceFunction, dtype: type, *arrays: NDArray[Any]
    ) -> NDArray[Any]:
        """The last array holds the steps. The others have an axis of length one for them."""
        *columns, steps = arrays
        seasonal = zip_longest(columns, self.schema.seasonal)
        axes = [(array, -2 if is_seasonal else -1) for array, is_seasonal in seasonal]
        plain = (array.squeeze(axis) if array.ndim >= -axis else array for array, axis in axes)
        return self.on_block(partial(function, steps=steps.ravel().tolist()), dtype, *plain)

    def _on_rows(self, function: PlaceFunction, *columns: NDArray[Any]) -> Floats:
        """`columns` are the covariates on (place, season or 1), then maybe lon and lat."""
        schema, count = self.schema, len(self.schema.names)
        given = np.stack(np.broadcast_arrays(*columns[:count]), axis=-1, dtype=float)
        shape = len(given), len(schema.seasons), count
        if len(self.slots) == len(schema.seasons):
            values = np.broadcast_to(given, shape)
        else:
            values = np.full(shape, np.nan)
            values[:, self.slots] = given
        if not self.needs_positions:
            return function(values, np.empty((len(values), 0)))
        lonlat = [column[:, 0] for column in columns[count:]]
        return function(values, positions(schema, values, lonlat))


@dataclass(frozen=True)
class Blocks:
    """Covariates that are ready to be handed to a function."""

    arrays: list[xr.DataArray]
    layout: _Layout

    @classmethod
    def from_table(
        cls,
        table: xr.Dataset,
        schema: CovariateSchema,
        seasons: Seasons,
        needs_positions: bool = True,
    ) -> Self:
        """The blocks of what `inputs.convert_to_model_units` returns."""
        arrays = [table[name] for name in schema.names]  # one may be a coordinate, such as lat
        arrays += cells.lonlat(table) if needs_positions and schema.position is None else ()
        arrays = [chunks.in_one_chunk(a, "season") if "season" in a.dims else a for a in arrays]
        slots = [schema.seasons.labels.index(label) for label in seasons.labels]
        return cls(arrays, _Layout(schema, slots, needs_positions))

    def apply(
        self, function: PlaceFunction, sizes: Mapping[str, int], dtype: type = float
    ) -> xr.DataArray:
        """The function's result, with the dimensions `sizes` after those of the places."""
        return _apply(partial(self.layout.on_block, function, dtype), self.arrays, sizes, dtype)

    def apply_by_step(
        self, function: PlaceFunction, steps: xr.Variable, sizes: Mapping[str, int], dtype: type
    ) -> xr.DataArray:
        """Call the function with each chunk of `steps`, whose dimension comes before `sizes`."""
        arrays = [array.drop_vars(steps.dims, errors="ignore") for array in self.arrays]
        on_block = partial(self.layout.on_block_and_steps, function, dtype)
        return _apply(on_block, [*arrays, steps], sizes, dtype)


def _apply(
    on_block: Callable[..., NDArray[Any]], arrays: list[Any], sizes: Mapping[str, int], dtype: type
) -> xr.DataArray:
    known = {dim for array in arrays for dim in array.dims}
    result = xr.apply_ufunc(
        on_block,
        *arrays,
        input_core_dims=[["season"] if "season" in array.dims else [] for array in arrays],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": {d: n for d, n in sizes.items() if d not in known}},
        keep_attrs=True,
    )
    result.attrs = {}
    return result
