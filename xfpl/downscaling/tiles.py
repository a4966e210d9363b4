"""Interpolate the signal of the model's cells to other places, and adjust it there."""

import itertools
import math
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from xfpl.core import chunks
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.core.units import TemperatureUnit
from xfpl.downscaling.interpolation import CELL, CORNERS, Interpolation
from xfpl.downscaling.job import DAY, VALUES_PER_BATCH, VARIABLE, Job, in_whole_series
from xfpl.downscaling.model_run import convert_to_scales
from xfpl.downscaling.signal import Signal, apply_signal
from xfpl.downscaling.training import Mapping, Trained
from xfpl.weather.climate import Climate
from xfpl.weather.climate_dataset import COLUMN

_FIELD = "signal_field"
# A block of the result has about this many values of each variable, and at least a year of them,
# since the tables of a place cost as much as a year of its days.
_VALUES_PER_BLOCK, _FEWEST_DAYS = 2**22, 366
# A larger result stays lazy even if the simulation is in memory.
_MOST_EAGER_BYTES = 256 * 2**20


def adjust_interpolated(
    trained: Trained, historical: xr.DataArray, days: xr.Dataset, job: Job
) -> xr.Variable:
    """The result tile by tile. Each tile finds the signal of the few cells that it needs."""
    plan, status = trained.interpolation, trained.status
    assert plan is not None
    members = {dim: size for dim, size in days.sizes.items() if dim not in (CELL, job.dim)}
    tile = _choose_tile(status, len(plan.cell_lonlat), job.timeline.days.size)
    observed = trained.observed
    is_lazy = bool(days.chunks or (isinstance(observed, Mapping) and observed.covariates.chunks))
    observed = observed.predict(tile) if isinstance(observed, Mapping) else observed
    columns = observed.transpose(*status.dims, COLUMN).data
    steps = chunks.even_parts(
        job.wanted.size, max(_VALUES_PER_BLOCK // math.prod(tile.values()), _FEWEST_DAYS)
    )
    of_year = da.from_array(job.days, chunks=(steps,))

    numbers = np.arange(status.size).reshape(status.shape)
    edges = [
        [slice(i, i + tile[dim]) for i in range(0, size, tile[dim])]
        for dim, size in status.sizes.items()
    ]
    tiles = np.empty([len(each) for each in edges], object)
    boxes = dict(zip(np.ndindex(tiles.shape), itertools.product(*edges), strict=True))
    has_result = status.to_numpy() == Status.GOOD
    plans = {
        position: _restrict(plan, np.asarray(numbers[box])[has_result[box]])
        for position, box in boxes.items()
        if has_result[box].any()
    }
    days_of_tiles = _select_days(days, [cells for _, cells in plans.values()], job)
    for position, box in boxes.items():
        is_good = has_result[box]
        if position not in plans:
            shape = (*members.values(), len(job.scales), job.wanted.size, *is_good.shape)
            blocks = (*[1] * len(members), -1, steps, *is_good.shape)
            tiles[position] = da.full(shape, np.nan, chunks=blocks, dtype=job.dtype)
            continue
        local, cells = plans[position]
        own = next(days_of_tiles).chunk({CELL: -1, job.dim: -1} | dict.fromkeys(members, 1))
        sizes = {_FIELD: len(Signal._fields), DAY: job.wanted.size}
        signal = job.over_series(
            job.extract_rows, sizes, np.float32, own, historical.isel({CELL: cells})
        )
        signal = signal.transpose(*members, CELL, _FIELD, DAY).chunk({DAY: steps})
        tiles[position] = _adjust_tile(signal.data, columns[box], of_year, local, is_good, job)
    result = xr.Variable((*members, VARIABLE, DAY, *status.dims), da.block(tiles.tolist()))
    return result if is_lazy or result.nbytes > _MOST_EAGER_BYTES else result.compute()


def _choose_tile(status: xr.DataArray, cell_count: int, day_count: int) -> dict[Hashable, int]:
    """A tile is small enough for a year of its places, and for the whole signal of its cells."""
    most_cells = 2 * chunks.CHUNK_BYTES // (len(Signal._fields) * day_count * 8)
    places = _VALUES_PER_BLOCK // _FEWEST_DAYS
    if cell_count > most_cells:
        places = min(places, most_cells * int(np.sum(status == Status.GOOD)) // cell_count)
    side = max(int(places ** (1 / max(status.ndim, 1))), 1)
    return {dim: chunks.even_parts(size, side)[0] for dim, size in status.sizes.items()}


def _restrict(plan: Interpolation, places: Integers) -> tuple[Interpolation, Integers]:
    """The plan of some places, on the cells that they need, and the numbers of those cells."""
    cells, local = np.unique(plan.cells[places], return_inverse=True)
    weights, gains = plan.weights[places], plan.gains[places]
    part = Interpolation(plan.cell_lonlat[cells], local.astype(np.int32), weights, gains)
    return part, cells.astype(np.int64)


def _select_days(days: xr.Dataset, selections: list[Integers], job: Job) -> Iterator[xr.Dataset]:
    """The whole series of each selection of cells, in turn."""
    # Without their labels, which dask would otherwise hash again for every tile.
    days = days.drop_vars(list(days.coords))
    if not (selections and chunks.needs_disk(days["midpoint"], job.dim)):
        days = in_whole_series(days, job)
        return (days.isel({CELL: cells}) for cells in selections)
    # A tile's cells go to the disk side by side. Otherwise they come back in parts, which wait in
    # memory for each other.
    days = in_whole_series(days.isel({CELL: np.concatenate(selections)}), job)
    ends = itertools.accumulate(map(len, selections), initial=0)
    return (days.isel({CELL: slice(*span)}) for span in itertools.pairwise(ends))


def _adjust_tile(
    signal: da.Array,
    columns: Any,
    days: da.Array,
    plan: Interpolation,
    is_good: NDArray[np.bool_],
    job: Job,
) -> da.Array:
    members = [f"member {axis}" for axis in range(signal.ndim - 3)]
    places = [f"place {axis}" for axis in range(is_good.ndim)]
    function = partial(
        _adjust_block, plan=plan, is_good=is_good, scales=job.scales, dtype=job.dtype
    )
    index = (*members, VARIABLE, DAY, *places)
    return da.blockwise(
        function,
        index,
        *(signal, (*members, CELL, _FIELD, DAY)),
        *(da.asarray(columns).rechunk(-1), (*places, COLUMN)),
        *(days, (DAY,)),
        new_axes={VARIABLE: len(job.scales)},
        concatenate=True,
        meta=np.empty((0,) * len(index), job.dtype),
    )


def _adjust_block(
    signal: NDArray[np.float32],
    columns: Floats,
    days: Integers,
    plan: Interpolation,
    is_good: NDArray[np.bool_],
    scales: tuple[TemperatureUnit, ...],
    dtype: Any,
) -> NDArray[Any]:
    """From one member's signal on (…, cell, field, day) to (…, variable, day, *places)."""
    members, by_cell = signal.shape[:-3], signal.reshape(signal.shape[-3], -1)
    good, columns = np.flatnonzero(is_good), columns.reshape(is_good.size, -1)
    starts = np.arange(good.size + 1) * CORNERS
    matrix = sparse.csr_array(
        (plan.weights.ravel(), plan.cells.ravel(), starts), (good.size, len(by_cell))
    )
    result = np.full((len(scales), days.size, is_good.size), np.nan, dtype)
    step = max(VALUES_PER_BATCH // days.size, 1)
    for start in range(0, good.size, step):
        batch = slice(start, start + step)
        fields = (matrix[batch] @ by_cell).reshape(-1, len(Signal._fields), days.size)
        fields[:, :2] *= plan.gains[batch, :, None]
        own = Signal(*fields.transpose(1, 0, 2))
        own.position.clip(0, 1, out=own.position)  # the weights add up to one only within rounding
        adjusted = apply_signal(own, Climate.from_columns(columns[good[batch]]), days)
        result[..., good[batch]] = convert_to_scales(adjusted, scales).transpose(1, 2, 0)
    return result.reshape(*members, len(scales), days.size, *is_good.shape)
