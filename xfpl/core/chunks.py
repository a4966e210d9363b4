"""Plan the chunks of lazy data, and draw random numbers that do not depend on them."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.errors import InputError
from xfpl.core.types import Floats

# The dimension along which parameters change in time, once they are paired with daily values.
STEP = "parameter_step"
_STACKED = "stacked_variable"
CHUNK_BYTES = 64 * 2**20
_MOST_EAGER_VALUES = 2**27
# These keep the seeded results of xfpl 1.0. Only "sample" draws by position, and the others feed
# NumPy's own generator, so they do not depend on each other either.
_PURPOSES_WITH_PLAIN_KEYS = {"sample", "region", "study", "folds", "permutation"}
# The constants of the SplitMix64 generator.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def whole_series(values: xr.DataArray, dim: Hashable, after: Any = None) -> xr.DataArray:
    """Join the chunks along `dim`, and split the others so that a chunk stays within the budget.

    Large data go by way of the disk, so that memory stays flat. A cluster does that by itself.
    They come back from there only `after` some other lazy data are computed, so that they need not
    wait for those in memory.
    """
    joined = join_series(values, dim)
    if not needs_disk(values, dim):
        return joined
    from dask.graph_manipulation import checkpoint  # slow to import

    earlier = () if after is None else (checkpoint(after),)
    data = joined.data.map_blocks(_read_tile, *earlier, meta=joined.data._meta)
    return joined.copy(deep=False, data=data)


def _read_tile(tile: Any, *_: None) -> NDArray[Any]:
    return np.asarray(tile)


def whole_series_together(data: xr.Dataset, dim: Hashable, after: Any = None) -> xr.Dataset:
    """As `whole_series`, for variables on the same dimensions that are used together.

    If each went to the disk by itself, the first would come back whole to wait for the others.
    """
    stacked = in_one_chunk(data.unify_chunks().to_dataarray(_STACKED), _STACKED)
    # The last dimension is the last to be split, so that all variables share a tile.
    return whole_series(stacked.transpose(..., _STACKED), dim, after).to_dataset(_STACKED)


def join_series(values: xr.DataArray, dim: Hashable, result_bytes: int = 0) -> xr.DataArray:
    """As `whole_series`, but blocks on the disk stay there until a row function needs them.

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


def split_for_result(values: xr.DataArray, dim: Hashable, result_bytes: int) -> xr.DataArray:
    """Chunk short series so that their far larger results, of so many bytes, fit the budget."""
    values = values.chunk({dim: -1})
    return values.chunk(_split_places(values, dim, CHUNK_BYTES // result_bytes))


def is_lazy(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether any of the values, coordinates aside, are in chunks."""
    arrays = data.data_vars.variables.values() if isinstance(data, xr.Dataset) else [data]
    return any(array.chunks for array in arrays)


def compute_if_small(result: xr.Dataset, *inputs: xr.Dataset) -> xr.Dataset:
    """The rule for work that is planned in chunks: it stays lazy if an input is, or it is large."""
    is_large = sum(values.size for values in result.values()) > _MOST_EAGER_VALUES
    return result if is_large or any(map(is_lazy, inputs)) else result.compute()


def as_slice(positions: NDArray[np.integer]) -> slice | NDArray[np.integer]:
    """Consecutive positions as a slice, which NumPy and dask take without a copy."""
    if positions.size and (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def even_parts(size: int, most: int) -> tuple[int, ...]:
    """The fewest parts of at most `most` that add up to `size`, as equal as they can be."""
    count = max(math.ceil(size / most), 1)
    return tuple((size + part) // count for part in reversed(range(count)))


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
    result.attrs = {}
    return result


def like(values: xr.DataArray, sizes: Mapping[Hashable, Any]) -> xr.DataArray:
    """The values in the chunks that others have, if those have any."""
    if not sizes:
        return values
    cut = values.variable.to_base_variable().chunk({d: sizes.get(d, -1) for d in values.dims})
    return values.copy(deep=False, data=cut.data)


def in_one_chunk(values: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """Join the chunks along short dimensions, and leave data in memory as they are."""
    is_cut = any(_is_sliced(values, dim) for dim in dims)
    return values.chunk(dict.fromkeys(dims, -1)) if is_cut else values


def uniform_at(*offsets: NDArray[Any], key: int) -> Floats:
    """A number strictly between 0 and 1 for each position, which is the sum of `offsets`."""
    with np.errstate(over="ignore"):
        position = np.asarray(sum(offsets)).astype(np.uint64)
        state = np.uint64(key) + position * _INCREMENT
        for shift, multiplier in zip((30, 27), _MULTIPLIERS, strict=True):
            state = (state ^ (state >> np.uint64(shift))) * multiplier
    state = state ^ (state >> np.uint64(31))
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52


def uniform_noise(
    sizes: Mapping[Hashable, int], chunks: Mapping[Hashable, Any], seed: Any, purpose: str
) -> xr.DataArray:
    """Random numbers on (0, 1) that depend neither on chunks nor on the order of dimensions."""
    offsets, stride = [], 1
    for dim in sorted(sizes, key=str):
        offset = xr.DataArray(np.arange(sizes[dim]) * stride, dims=[dim])
        offsets.append(offset.chunk({dim: chunks.get(dim, -1)}) if chunks else offset)
        stride *= sizes[dim]
    return elementwise(uniform_at, *offsets, key=random_key(seed, purpose)).transpose(*sizes)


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


def _is_sliced(values: xr.DataArray, dim: Hashable) -> bool:
    return len(values.variable.chunksizes.get(dim, ())) > 1


def needs_disk(values: xr.DataArray, dim: Hashable) -> bool:
    """Whether the chunks that hold the same series are together larger than the budget."""
    if not _is_sliced(values, dim):
        return False
    places = [max(sizes) for name, sizes in values.variable.chunksizes.items() if name != dim]
    return math.prod(places) * values.sizes[dim] * values.dtype.itemsize > CHUNK_BYTES
