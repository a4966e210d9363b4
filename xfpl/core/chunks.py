"""Hand blocks of series to NumPy functions, the same way for eager and chunked data.

A *row function* takes a batch of series on (row, day), and any further arrays on (row, ...), and
returns an array whose first axis is the row. It sees no series that is all missing, save one whose
result stands for them all, so the sea costs next to nothing.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.errors import InputError, listing
from xfpl.core.kernels import random, screening

RowFunction = Callable[..., NDArray[Any]]

# The dimension along which parameters change in time, once they are paired with daily values.
STEP = "parameter_step"
CHUNK_BYTES = 64 * 2**20
# A batch and its float64 copies stay within the processor's caches.
_VALUES_PER_BATCH = 2**19
# These keep the seeded results of xfpl 1.0. Only "sample" draws by position, and the others feed
# NumPy's own generator, so they do not depend on each other either.
_PURPOSES_WITH_PLAIN_KEYS = {"sample", "region", "study", "folds", "permutation"}


def whole_series(values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Join the chunks along `dim`, and split the others so that a chunk stays within the budget."""
    if not values.chunks or len(values.chunksizes[dim]) == 1:
        return values
    room = max(CHUNK_BYTES // (values.sizes[dim] * values.dtype.itemsize), 1)
    chunks: dict[Hashable, Any] = {dim: -1}
    for other in reversed([name for name in values.dims if name != dim]):
        chunks[other] = tuple(
            part for size in values.chunksizes[other] for part in even_parts(size, room)
        )
        room = max(room // max(*chunks[other], 1), 1)
    return values.chunk(chunks)


def even_parts(size: int, most: int) -> tuple[int, ...]:
    count = max(math.ceil(size / most), 1)
    return tuple((size + part) // count for part in reversed(range(count)))


def over_series(
    function: RowFunction,
    values: xr.DataArray,
    dim: Hashable,
    sizes: Mapping[str, int],
    *by_step: xr.DataArray,
) -> xr.DataArray:
    """Reduce each series to an array whose dimensions, `sizes`, take the place of `dim`."""
    if taken := [name for name in sizes if name in values.dims]:
        raise InputError(f"the data already have the dimension {listing(taken)}; rename it")
    # A coordinate of that name, such as each day's season, would clash with the new dimension.
    values = values.drop_vars(list(sizes), errors="ignore")
    result = xr.apply_ufunc(
        by_rows,
        whole_series(values, dim),
        *(whole_series(other, STEP) for other in by_step),
        kwargs={"function": function},
        input_core_dims=[[dim], *[[STEP]] * len(by_step)],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(sizes)},
        keep_attrs=True,
    )
    order = [new for name in values.dims for new in (sizes if name == dim else [name])]
    return _bare(result).transpose(*order, ...)


def over_days(
    function: RowFunction,
    values: xr.DataArray,
    dim: Hashable,
    step_of_day: NDArray[np.int64],
    *by_step: xr.DataArray,
) -> xr.DataArray:
    """Map each day to a number, with no rechunking. `function` also gets `step_of_day`."""
    steps = xr.Variable(dim, step_of_day)
    result = xr.apply_ufunc(
        _by_rows_and_days,
        # Listed first, their dimensions come before `dim` in each block.
        *(whole_series(other, STEP) for other in by_step),
        values.transpose(..., dim),
        steps.chunk({dim: values.chunksizes[dim]}) if values.chunks else steps,
        kwargs={"function": function},
        input_core_dims=[*[[STEP]] * len(by_step), [], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,
    )
    return _bare(result).transpose(*values.dims, ...)


def by_rows(
    values: NDArray[Any], *others: NDArray[Any], function: RowFunction, rows_per_batch: int = 0
) -> NDArray[Any]:
    """Run a row function on a block, whose arrays broadcast in all but their last axis."""
    values = screening.as_float(values)
    shape = np.broadcast_shapes(values.shape[:-1], *(other.shape[:-1] for other in others))
    has_data = ~np.isnan(np.fmax.reduce(values, axis=-1, initial=np.nan))
    # The extra axis makes a single series a batch of one.
    rows = np.nonzero(np.broadcast_to(has_data, (1, *shape)))
    arrays = [np.broadcast_to(array, (1, *shape, array.shape[-1])) for array in (values, *others)]
    blank = function(
        *(
            np.full((1, array.shape[-1]), np.nan, screening.float_type(array.dtype))
            for array in arrays
        )
    )[0]
    result = np.full((1, *shape, *blank.shape), blank, dtype=float)
    step = rows_per_batch or max(_VALUES_PER_BATCH // max(values.shape[-1], 1), 1)
    for start in range(0, rows[0].size, step):
        batch = tuple(index[start : start + step] for index in rows)
        result[batch] = function(*(array[batch] for array in arrays))
    return result[0]


def elementwise(
    function: Callable[..., NDArray[Any]], *arrays: Any, dtype: Any = float, **kwargs: Any
) -> xr.DataArray:
    """Apply a NumPy function, keeping the coordinates' attributes and dropping the data's."""
    result = xr.apply_ufunc(
        function,
        *arrays,
        kwargs=kwargs,
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=True,
    )
    return _bare(result)


def in_one_chunk(values: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    return values.chunk(dict.fromkeys(dims, -1)) if values.chunks else values


def uniform_noise(
    sizes: Mapping[Hashable, int], chunks: Mapping[Hashable, Any], seed: Any, purpose: str
) -> xr.DataArray:
    """Random numbers on (0, 1) that depend neither on chunks nor on the order of dimensions."""
    offsets, stride = [], 1
    for dim in sorted(sizes, key=str):
        offset = xr.DataArray(np.arange(sizes[dim]) * stride, dims=[dim])
        offsets.append(offset.chunk({dim: chunks.get(dim, -1)}) if chunks else offset)
        stride *= sizes[dim]
    return elementwise(random.uniform, *offsets, key=random_key(seed, purpose)).transpose(*sizes)


def random_key(seed: Any, purpose: str) -> int:
    """The key of the random numbers for one purpose. Purposes are independent under equal seeds.

    It is drawn once per call, so an unseeded lazy result is the same each time it is computed.
    """
    try:
        key = int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}; use a whole number ≥ 0, or None") from error
    if purpose in _PURPOSES_WITH_PLAIN_KEYS:
        return key
    return int(np.random.default_rng([key, *purpose.encode()]).integers(2**63))


def _bare(result: xr.DataArray) -> xr.DataArray:
    result.attrs = {}
    return result


def _by_rows_and_days(*arrays: NDArray[Any], function: RowFunction) -> NDArray[Any]:
    *by_step, values, step_of_day = arrays
    without_day_axis = (np.atleast_2d(other)[..., 0, :] for other in by_step)
    return by_rows(
        values,
        *without_day_axis,
        function=lambda *rows: function(*rows, step_of_day=step_of_day.ravel()),
    )
