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
_STACKED = "stacked_variable"
CHUNK_BYTES = 64 * 2**20
# A batch and its float64 copies stay within the processor's caches.
_VALUES_PER_BATCH = 2**19
# These keep the seeded results of xfpl 1.0. Only "sample" draws by position, and the others feed
# NumPy's own generator, so they do not depend on each other either.
_PURPOSES_WITH_PLAIN_KEYS = {"sample", "region", "study", "folds", "permutation"}


def whole_series(values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Join the chunks along `dim`, and split the others so that a chunk stays within the budget.

    Large data go by way of the disk, so that memory stays flat. A cluster does that by itself.
    """
    joined = _join_series(values, dim)
    if not needs_disk(values, dim):
        return joined
    return joined.copy(deep=False, data=joined.data.map_blocks(np.asarray, meta=joined.data._meta))


def whole_series_together(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """As `whole_series`, for variables on the same dimensions that are used together.

    If each went to the disk by itself, the first would come back whole to wait for the others.
    """
    stacked = in_one_chunk(data.unify_chunks().to_dataarray(_STACKED), _STACKED)
    return whole_series(stacked, dim).to_dataset(_STACKED)


def _join_series(values: xr.DataArray, dim: Hashable, result_bytes: int = 0) -> xr.DataArray:
    """As `whole_series`, but blocks on the disk stay there until `by_rows` reads them.

    The budget also holds for a result of `result_bytes` for each series.
    """
    if not _is_sliced(values, dim):
        return values
    series_bytes = max(values.sizes[dim] * values.dtype.itemsize, result_bytes)
    tiles = _split_places(values, dim, CHUNK_BYTES // series_bytes)
    if needs_disk(values, dim):
        from xfpl.core import staging

        if staging.computes_in_this_process():
            ordered = values.transpose(dim, ...)
            data = staging.rechunk_on_disk(ordered.data, tuple(tiles[d] for d in ordered.dims[1:]))
            return ordered.copy(deep=False, data=data).transpose(*values.dims)
    return values.chunk({dim: -1, **tiles})


def split_for_result(values: xr.DataArray, dim: Hashable, sizes: Mapping[str, int]) -> xr.DataArray:
    """Chunk short series so that their far larger results, of `sizes` each, fit the budget."""
    values = values.chunk({dim: -1})
    return values.chunk(_split_places(values, dim, CHUNK_BYTES // _count_bytes(sizes)))


def as_slice(positions: NDArray[np.integer]) -> slice | NDArray[np.integer]:
    """Consecutive positions as a slice, which NumPy and dask take without a copy."""
    if positions.size and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def even_parts(size: int, most: int) -> tuple[int, ...]:
    """The fewest parts of at most `most` that add up to `size`, as equal as they can be."""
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
    joined = _join_series(values, dim, _count_bytes(sizes))
    others = [_join_series(other, STEP) for other in by_step]
    if needs_disk(values, dim):
        others = [_chunk_places_like(joined, other) for other in others]
    result = xr.apply_ufunc(
        by_rows,
        joined,
        *others,
        kwargs={"function": function},
        input_core_dims=[[dim], *[[STEP]] * len(by_step)],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(sizes)},
        keep_attrs=True,
    )
    order = [new for name in values.dims for new in (sizes if name == dim else [name])]
    return _without_attrs(result).transpose(*order, ...)


def over_days(
    function: RowFunction,
    values: xr.DataArray,
    dim: Hashable,
    step_of_day: NDArray[np.int64],
    *by_step: xr.DataArray,
) -> xr.DataArray:
    """Map each day to a number. `function` also gets `step_of_day`."""
    others = [_join_series(other, STEP) for other in by_step]
    if needs_disk(values, dim) and any(_has_finer_places(other, values) for other in others):
        # Each slice of time would wait in memory until all the parameters are computed.
        values = _join_series(values, dim)
        others = [_chunk_places_like(values, other) for other in others]
    steps = xr.Variable(dim, step_of_day)
    result = xr.apply_ufunc(
        _by_rows_and_days,
        # Listed first, their dimensions come before `dim` in each block.
        *others,
        values.transpose(..., dim),
        steps.chunk({dim: values.chunksizes[dim]}) if values.chunks else steps,
        kwargs={"function": function},
        input_core_dims=[*[[STEP]] * len(by_step), [], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,
    )
    return _without_attrs(result).transpose(*values.dims, ...)


def by_rows(
    values: NDArray[Any], *others: NDArray[Any], function: RowFunction, rows_per_batch: int = 0
) -> NDArray[Any]:
    """Run a row function on a block, whose arrays broadcast in all but their last axis."""
    values, others = screening.as_float(np.asarray(values)), tuple(map(np.asarray, others))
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
    return _without_attrs(result)


def in_one_chunk(values: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """Join the chunks along short dimensions, and leave data in memory as they are."""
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


def _split_places(
    values: xr.DataArray, dim: Hashable, most: int
) -> dict[Hashable, tuple[int, ...]]:
    """Split the chunks of the dimensions other than `dim`, so that none has over `most` places."""
    room, tiles = max(most, 1), {}
    for other in reversed([name for name in values.dims if name != dim]):
        sizes = values.variable.chunksizes[other]
        tiles[other] = tuple(part for size in sizes for part in even_parts(size, room))
        room = max(room // max(*tiles[other], 1), 1)
    return tiles


def _count_bytes(sizes: Mapping[str, int]) -> int:
    return max(math.prod(sizes.values()), 1) * np.dtype(float).itemsize


def _is_sliced(values: xr.DataArray, dim: Hashable) -> bool:
    return len(values.variable.chunksizes.get(dim, ())) > 1


def needs_disk(values: xr.DataArray, dim: Hashable) -> bool:
    """Whether the chunks that hold the same series are together larger than the budget."""
    if not _is_sliced(values, dim):
        return False
    places = [max(sizes) for name, sizes in values.variable.chunksizes.items() if name != dim]
    return math.prod(places) * values.sizes[dim] * values.dtype.itemsize > CHUNK_BYTES


def _has_finer_places(other: xr.DataArray, values: xr.DataArray) -> bool:
    theirs, ours = other.variable.chunksizes, values.variable.chunksizes
    return any(len(theirs[name]) > len(ours[name]) for name in theirs.keys() & ours.keys())


def _chunk_places_like(values: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Chunk `other` to match, so that dask need not cut the far larger `values`."""
    sizes = values.variable.chunksizes
    return other.chunk({name: sizes[name] for name in other.dims if name in sizes})


def _without_attrs(result: xr.DataArray) -> xr.DataArray:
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
