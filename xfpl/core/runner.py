"""Run a NumPy function on every place, in the same way for data in memory and in chunks.

A *row function* gets a batch of places. Each of its arguments has the place on its first axis. It
returns a dict of arrays that have the place first too, and each becomes a variable of the result.

A place is *empty* if the first argument is NaN throughout. The function sees only one empty place,
whose result stands for them all, so the sea costs next to nothing.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks, metadata
from xfpl.core.chunks import STEP
from xfpl.core.errors import InputError, listing
from xfpl.core.kernels import screening
from xfpl.core.types import Arrays

RowFunction = Callable[..., Arrays]
# A row function gets a DataArray as an array, and a Dataset as a dict of arrays.
Input = xr.DataArray | xr.Dataset

# A batch and its float64 copies stay within the processor's caches.
_VALUES_PER_BATCH = 2**19
# A place may need far more room than its few values, such as a number for each day of the year.
_MOST_ROWS = 2**12
_OUTPUT = "spread_output"


@dataclass(frozen=True)
class Output:
    """One of the arrays that a row function returns."""

    sizes: Mapping[str, int] = field(default_factory=dict)  # of its axes after the place
    attrs: Mapping[str, Any] = field(default_factory=dict)
    dtype: Any = float


Outputs = Mapping[str, Output]


def over_places(
    function: RowFunction,
    inputs: Sequence[Input],
    core: Sequence[Hashable],
    outputs: Outputs,
    *,
    steps: xr.Variable | None = None,
    shared: Mapping[str, xr.Variable] | None = None,
    rows_per_batch: int = 0,
) -> xr.Dataset:
    """Apply a row function to inputs that are paired already.

    A row holds those of the dimensions `core` that its input has, in that order. All other
    dimensions count places, and come first in the result.

    `steps` number the days, or the like, of work that can be cut in time. The function then gets
    one chunk of them as its keyword ``steps``. Their axis follows the place, in its results and in
    those inputs that have it. It gets each of the `shared` arrays whole, as a keyword.
    """
    arrays = [array for given in inputs for array in _arrays_of(given)]
    arrays = [
        chunks.in_one_chunk(array, *(dim for dim in core if dim in array.dims)) for array in arrays
    ]
    # Left to dask, an array in memory is cut by tasks that may run last, while large blocks wait.
    cuts = {
        dim: n for array in arrays if array.chunks for dim, n in array.variable.chunksizes.items()
    }
    arrays = [x if x.chunks else chunks.like(x, cuts) for x in arrays]
    # Under other names, their dimensions cannot be mistaken for those of the places.
    whole = [xr.Variable([f"shared {d}" for d in x.dims], x.data) for x in (shared or {}).values()]
    whole = [values.chunk(-1) if values.chunks else values for values in whole]
    held = [[dim for dim in dict.fromkeys(core) if dim in array.dims] for array in arrays]
    task = _Task(
        function,
        [list(given) if isinstance(given, xr.Dataset) else None for given in inputs],
        [len(dims) for dims in held],
        None if steps is None else [steps.dims[0] in array.dims for array in arrays],
        {name: output.dtype for name, output in outputs.items()},
        rows_per_batch,
        list(shared or ()),
    )
    # Listed first, the steps lie along the first axis of each block that has them.
    leading = [] if steps is None else [steps]
    known = {dim for array in arrays for dim in array.dims}
    sizes = {dim: n for output in outputs.values() for dim, n in output.sizes.items()}
    results = xr.apply_ufunc(
        task.run,
        *leading,
        *arrays,
        *whole,
        input_core_dims=[[]] * len(leading) + held + [list(values.dims) for values in whole],
        output_core_dims=[list(output.sizes) for output in outputs.values()],
        dask="parallelized",
        output_dtypes=list(task.dtypes.values()),
        dask_gufunc_kwargs={"output_sizes": {d: n for d, n in sizes.items() if d not in known}},
        keep_attrs=True,
    )
    return _label(
        dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True)), outputs
    )


def over_series(
    function: RowFunction,
    values: xr.DataArray,
    dim: Hashable,
    outputs: Outputs,
    *by_step: Input,
    rows_per_batch: int = 0,
) -> xr.Dataset:
    """Reduce each series, however it is chunked. The outputs' dimensions take the place of `dim`.

    Further inputs lie along `STEP`.
    """
    new = {name for output in outputs.values() for name in output.sizes}
    if taken := new & set(values.dims):
        raise InputError(f"the data already have the dimension {listing(taken)}; rename it")
    # A coordinate of that name, such as each day's season, would clash with the new dimension.
    values = values.drop_vars(new, errors="ignore")
    joined = chunks.join_series(values, dim, count_bytes(outputs))
    others = [_join_steps(other, joined, chunks.needs_disk(values, dim)) for other in by_step]
    result = over_places(
        function, [joined, *others], [dim, STEP], outputs, rows_per_batch=rows_per_batch
    )
    place_count, position = values.ndim - 1, values.dims.index(dim)
    for name, output in outputs.items():
        dims = result.variables[name].dims
        order = (*dims[:position], *output.sizes, *dims[position:place_count], ...)
        if order[:-1] != dims:
            result[name] = result.variables[name].transpose(*order)
    return result


def over_days(
    function: RowFunction,
    values: xr.DataArray,
    dim: Hashable,
    step_of_day: NDArray[np.int64],
    by_step: xr.Dataset,
) -> xr.DataArray:
    """Map each day to a number, which `function` calls "value". It gets `step_of_day` as steps."""
    by_step = _join_steps(by_step, values, is_on_disk=False)
    if chunks.needs_disk(values, dim) and _has_finer_places(by_step, values):
        # Each slice of time would wait in memory until all the parameters are computed.
        values = chunks.join_series(values, dim)
        by_step = _join_steps(by_step, values, is_on_disk=True)
    steps = xr.Variable(dim, step_of_day)
    steps = steps.chunk({dim: values.chunksizes[dim]}) if values.chunks else steps
    result = over_places(function, [values, by_step], [STEP], {"value": Output()}, steps=steps)
    return result["value"].transpose(*values.dims, ...)


def spread(
    function: RowFunction,
    sources: xr.Dataset,
    along: Sequence[Hashable],
    places: xr.Dataset,
    names: Sequence[Any],
    dtype: Any,
    rows_per_batch: int,
) -> xr.Dataset:
    """Give many places the days of a few `sources`, such as stations or a model's cells.

    The result is lazy, on the dimensions `along` (members and days) and then those of the places.
    The first of the sources has all of `along`, and its chunks set the blocks.
    ``function(sources, places)`` gets one block of the sources, with the axes `along` last, and a
    batch of the places at which the variable ``wanted`` is true. It returns the `names` on
    (place, *along). Other places are NaN.
    """
    import dask.array as da  # slow to import
    from dask import delayed

    wanted = places["wanted"]
    arguments, axes = [], (*along, *wanted.dims)
    for values in sources.data_vars.variables.values():
        values = values.transpose(..., *along, missing_dims="ignore")
        # The sources' own dimensions may be called the same as the places'.
        index = [dim if dim in along else f"{dim} of the sources" for dim in values.dims]
        arguments += [da.asarray(values.data), index]
    for values in places.data_vars.variables.values():
        values = values.transpose(*wanted.dims, ...)
        arguments += [da.asarray(values.data), values.dims]
    task = _Spreading(
        function, list(sources), list(places), names, len(along), dtype, rows_per_batch
    )
    stacked = da.blockwise(
        _Spreading.run,
        (_OUTPUT, *axes),
        *(delayed(task, traverse=False), None, *arguments),  # the graph holds the task only once
        new_axes={_OUTPUT: len(names)},
        concatenate=True,
        token="spread",
        meta=np.empty((0,) * (1 + len(axes)), dtype),
    )
    return xr.Dataset({name: (axes, values) for name, values in zip(names, stacked, strict=True)})


def count_bytes(outputs: Outputs) -> int:
    """The size of one place's result."""
    sizes = (math.prod(o.sizes.values()) * np.dtype(o.dtype).itemsize for o in outputs.values())
    return max(sum(sizes), 1)


def name_columns(names: Sequence[str], rows: NDArray[Any]) -> Arrays:
    """The columns along the last axis of a solver's result, by name."""
    return dict(zip(names, np.moveaxis(rows, -1, 0), strict=True))


@dataclass(frozen=True)
class _Task:
    """A row function, with all that is needed to call it on the arrays of one block."""

    function: RowFunction
    names: list[list[Hashable] | None]  # for each input: its variables, if it is a Dataset
    core_counts: list[int]  # for each array: how many of its last axes a row holds
    has_steps: list[bool] | None  # for each array, if there are steps
    dtypes: Mapping[str, Any]
    rows_per_batch: int
    shared: list[str]  # the keywords of the last arrays

    def run(self, *blocks: Any) -> Any:
        arrays, core_counts = [np.asarray(block) for block in blocks], self.core_counts
        options = {name: arrays.pop() for name in reversed(self.shared)}
        if self.has_steps is None:
            results = self._by_batches(arrays, core_counts, options)
        else:
            options["steps"] = arrays.pop(0).ravel()
            for index in np.flatnonzero(self.has_steps):
                arrays[index] = np.moveaxis(arrays[index], 0, -1 - core_counts[index])
            core_counts = [sum(pair) for pair in zip(core_counts, self.has_steps, strict=True)]
            results = self._by_batches(arrays, core_counts, options)
            results = [np.moveaxis(result, blocks[0].ndim - 1, 0) for result in results]
        return tuple(results) if len(results) > 1 else results[0]

    def _by_batches(
        self, arrays: list[NDArray[Any]], core_counts: list[int], options: Arrays
    ) -> list[NDArray[Any]]:
        first = arrays[0] = screening.as_float(arrays[0])
        splits = [array.ndim - count for array, count in zip(arrays, core_counts, strict=True)]
        row_shapes = [array.shape[split:] for array, split in zip(arrays, splits, strict=True)]
        # The extra axis makes a single place a batch of one.
        places = (
            1,
            *np.broadcast_shapes(*(a.shape[:n] for a, n in zip(arrays, splits, strict=True))),
        )
        largest = np.fmax.reduce(first, axis=tuple(range(splits[0], first.ndim)), initial=np.nan)
        with_data = np.nonzero(np.broadcast_to(~np.isnan(largest), places))

        pairs = list(zip(arrays, row_shapes, strict=True))
        empty = (np.full((1, *row), np.nan, screening.float_type(a.dtype)) for a, row in pairs)
        blank = self._call(empty, options)
        results = {
            name: np.full((*places, *blank[name].shape[1:]), blank[name][0], dtype)
            for name, dtype in self.dtypes.items()
        }
        arrays = [np.broadcast_to(array, (*places, *row)) for array, row in pairs]
        fitting = _VALUES_PER_BATCH // max(math.prod(row_shapes[0]), 1)
        size = self.rows_per_batch or min(max(fitting, 1), _MOST_ROWS)
        for start in range(0, with_data[0].size, size):
            batch = tuple(index[start : start + size] for index in with_data)
            found = self._call((array[batch] for array in arrays), options)
            for name, result in results.items():
                result[batch] = found[name]
        return [result[0] for result in results.values()]

    def _call(self, rows: Iterator[NDArray[Any]], options: Arrays) -> Arrays:
        arguments = [
            next(rows) if names is None else {name: next(rows) for name in names}
            for names in self.names
        ]
        return self.function(*arguments, **options)


@dataclass(frozen=True)
class _Spreading:
    """The function of `spread`, with all that is needed to call it on the arrays of one block."""

    function: RowFunction
    of_sources: list[Hashable]
    of_places: list[Hashable]
    outputs: Sequence[str]
    along_count: int
    dtype: Any
    rows_per_batch: int

    def run(self, *blocks: NDArray[Any]) -> NDArray[Any]:
        sources = dict(zip(self.of_sources, map(np.ascontiguousarray, blocks), strict=False))
        places = dict(zip(self.of_places, blocks[len(sources) :], strict=True))
        wanted = places.pop("wanted")
        rows = {n: x.reshape(wanted.size, *x.shape[wanted.ndim :]) for n, x in places.items()}
        shape = blocks[0].shape[-self.along_count :]
        result = np.full((len(self.outputs), *shape, wanted.size), np.nan, self.dtype)
        chosen, size = np.flatnonzero(wanted), max(self.rows_per_batch, 1)
        for start in range(0, chosen.size, size):
            batch = chunks.as_slice(chosen[start : start + size])
            found = self.function(sources, {name: array[batch] for name, array in rows.items()})
            for name, values in zip(self.outputs, result, strict=True):
                values[..., batch] = np.moveaxis(found[name], 0, -1)
        return result.reshape(*result.shape[:-1], *wanted.shape)


def _arrays_of(given: Input) -> list[xr.DataArray]:
    return list(given.values()) if isinstance(given, xr.Dataset) else [given]


def _label(results: Mapping[str, xr.DataArray], outputs: Outputs) -> xr.Dataset:
    first = metadata.rename_clashes(next(iter(results.values())), outputs)
    renamed = dict(zip(next(iter(results.values())).dims, first.dims, strict=True))
    first.attrs, link = {}, metadata.crs_link(first)
    variables = {
        name: xr.Variable(
            [renamed.get(dim, dim) for dim in values.dims],
            values.data,
            {**outputs[name].attrs, **link},
        )
        for name, values in results.items()
    }
    return xr.Dataset(variables, first.coords)


def _join_steps(other: Any, values: xr.DataArray, is_on_disk: bool) -> Any:
    """Values that are on the disk set the chunks, so that dask need not cut those."""
    if isinstance(other, xr.Dataset):
        if not any(array.chunks for array in other.variables.values()) and not is_on_disk:
            return other
        return other.assign(
            {n: _join_steps(a, values, is_on_disk).variable for n, a in other.items()}
        )
    joined, sizes = chunks.join_series(other, STEP), values.variable.chunksizes
    return joined.chunk({d: sizes[d] for d in other.dims if d in sizes}) if is_on_disk else joined


def _has_finer_places(other: xr.Dataset, values: xr.DataArray) -> bool:
    ours = values.variable.chunksizes
    return any(
        len(sizes) > len(ours.get(dim, sizes))
        for array in other.data_vars.variables.values()
        for dim, sizes in array.chunksizes.items()
    )
