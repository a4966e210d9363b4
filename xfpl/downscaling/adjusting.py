"""Adjust a simulation: choose its days and members, and bring its signal to the trained places."""

import itertools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl._version import __version__
from xfpl.climate.joint import DIMENSIONS, SCORES, JointClimate
from xfpl.climate.kernels.margins import between_windows
from xfpl.core import chunks, metadata, runner, units, variables
from xfpl.core.chunks import as_slice
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.runner import Output
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Integers
from xfpl.downscaling.signal import SIGNAL, Timeline, apply_signal, extract_signal
from xfpl.downscaling.training import AdjustmentParts
from xfpl.geography import grid, pairing, runs
from xfpl.geography.pairing import CELL, Match
from xfpl.geography.regridding import CellWeights
from xfpl.observations import time_axis
from xfpl.observations.period import select_period
from xfpl.observations.settled import Observations

_HISTORY = f"minimum and maximum adjusted together by xfpl {__version__} (xfpl.Adjustment)"
# The dimensions that count the days that are read, and those of the result.
_READ_DAY, _DAY = "read_day", "adjusted_day"
# The many arrays of a batch then stay within the processor's caches.
_VALUES_PER_BATCH = 2**16
# A block of an interpolated result has about this many values of each variable, and at least a year
# of them, since the tables of a place cost as much as a year of its days.
_VALUES_PER_BLOCK, _FEWEST_DAYS = 2**22, 366


def adjust_run(parts: AdjustmentParts, run: Observations, window: int, period: slice) -> xr.Dataset:
    """See `Adjustment.adjust`."""
    status, is_matched = parts.status.compute(), parts.interpolation is None
    # A place that was chosen with .sel is a dimension of length one meanwhile.
    scalars = [name for name, values in run.data.coords.items() if not values.ndim]
    added = [dim for dim in status.dims if is_matched and dim in scalars]
    run = run.apply(lambda data: data.expand_dims(added))
    model = runs.watch_days(run).days(keep_crossed=True, with_position=True)
    if is_matched or not pairing.are_located(status, model):
        selected = pairing.find_selected(status, model)
        run, model = run.apply(lambda data: data.isel(selected)), model.isel(selected)
    runs.check_site(parts.site, runs.describe_site(run.stamped, status, scalars_only=False))
    runs.check_same_model(parts.identity, runs.identify(run))

    dates = model.indexes[run.dim]
    wanted = select_period(dates, period, "the simulation")
    timeline, read = Timeline.plan(dates, window, wanted)
    _warn_of_uncovered_days(timeline.wanted_days, parts.covered.to_numpy())
    days = model.isel({run.dim: as_slice(read)}).rename({run.dim: _READ_DAY})
    given = {role: run.data[name] for role, name in run.names.items()}
    scales = {role: units.temperature_unit(values) for role, values in given.items()}
    job = _Job(timeline, scales, screening.float_type(*(values.dtype for values in given.values())))
    if is_matched:
        adjusted, status = _adjust_matched(parts, status, days, job)
    else:
        adjusted = _adjust_interpolated(parts, status, days, job)
    adjusted = chunks.compute_if_small(adjusted.rename({_DAY: run.dim}), model, parts.state)
    return _in_form_of_run(adjusted, status, run, model, wanted, is_matched).squeeze(added)


@dataclass(frozen=True)
class _Job:
    """The row functions, and what they need to know of a run. It holds none of the run's values."""

    timeline: Timeline
    scales: Mapping[str, units.TemperatureUnit]  # of each variable of the result
    dtype: Any

    def adjust_series(self, days: Arrays, historical: Arrays, observed: Arrays) -> Arrays:
        signal = extract_signal(days, historical, self.timeline)
        return self._to_temperatures(signal, observed, self.timeline.wanted_days)

    def adjust_tile(self, at_cells: Arrays, places: Arrays) -> Arrays:
        """From the signal of one member at the cells, to temperatures on (place, day)."""
        weights, days = CellWeights(places["cells"], places["weights"]), at_cells["day_of_year"]
        names = at_cells.keys() - {"day_of_year"}
        signal = {name: weights.apply(at_cells[name]).reshape(-1, days.size) for name in names}
        for name, gains in zip(SCORES, places["gains"].T, strict=True):
            signal[name] *= gains[:, None]
        return self._to_temperatures(signal, places, days)

    def over_series(self, function: Any, names: Any, dtype: Any, *inputs: xr.Dataset) -> xr.Dataset:
        """The inputs are the model's days, and then climates of the same places."""
        days, *climates = inputs
        if any(each.chunks for each in inputs):
            climates = [c.chunk({d: days.chunksizes.get(d, -1) for d in c.dims}) for c in climates]
        outputs = dict.fromkeys(names, Output({_DAY: self.timeline.wanted.size}, dtype=dtype))
        core, rows = [_READ_DAY, *DIMENSIONS], max(_VALUES_PER_BATCH // days.sizes[_READ_DAY], 1)
        return runner.over_places(function, [days, *climates], core, outputs, rows_per_batch=rows)

    def _to_temperatures(self, signal: Arrays, observed: Arrays, days: Integers) -> Arrays:
        found = apply_signal(signal, JointClimate.of(observed), days)
        return {name: units.CELSIUS.convert(found[name], to) for name, to in self.scales.items()}


def _warn_of_uncovered_days(days: Integers, covered: Integers) -> None:
    if count := np.isnan(between_windows(np.where(covered, 0, np.nan), days)).sum():
        warn(
            f"{count:,} days are NaN, since they lie at times of the year for which "
            "the observations or the historical run had too few days; train on whole years"
        )


def _unlabelled(data: xr.Dataset) -> xr.Dataset:
    """For data that are paired already. xarray would align labels again, and dask hash them."""
    return data.drop_vars(list(data.coords))


def _in_whole_series(days: xr.Dataset) -> xr.Dataset:
    """Lazy days in chunks that hold whole series, and whose results fit the budget."""
    if not days.chunks:
        return days
    whole = chunks.whole_series_together(days, _READ_DAY)
    size = 8 * len(days) * days.sizes[_READ_DAY]
    return whole.chunk(chunks.split_for_result(whole["midpoint"], _READ_DAY, size).chunksizes)


def _adjust_matched(
    parts: AdjustmentParts, status: xr.DataArray, model: xr.Dataset, job: _Job
) -> tuple[xr.Dataset, xr.DataArray]:
    """The result and its status at places that the model has itself, in the run's own chunks."""
    match = Match.find(status, model)
    if match is None:
        raise InputError(
            f"the simulation (on {listing(pairing.model_dimensions(model, status.dims))}) does not "
            f"have the places of the historical run (on {listing(status.dims)}); use the same grid "
            "or stations for both"
        )
    inputs = [
        match.select(model),
        runs.of_members(parts.historical, parts.member_dims, model),
        parts.observed(),
    ]
    if (~match.is_inside & (status.variable != Status.OUTSIDE_MODEL)).any():
        # The simulation is a part of the region, and so is the result.
        part = {dim: as_slice(np.flatnonzero(at >= 0)) for dim, at in match.positions.items()}
        status, inputs = status.isel(part), [each.isel(part) for each in inputs]
    days, *climates = map(_unlabelled, inputs)
    days = _in_whole_series(days)
    return job.over_series(job.adjust_series, job.scales, job.dtype, days, *climates), status


def _adjust_interpolated(
    parts: AdjustmentParts, status: xr.DataArray, model: xr.Dataset, job: _Job
) -> xr.Dataset:
    """The result tile by tile. Each tile finds the signal of the few cells that it needs."""
    assert parts.interpolation is not None
    days, table = _unlabelled(parts.interpolation.select(model)), parts.interpolation.table
    is_good, corners = status.variable == Status.GOOD, table["cells"].variable.compute()
    tile = _choose_tile(is_good, days.sizes[CELL], days.sizes[_READ_DAY])
    places = _unlabelled(parts.observed(tile)).assign(_unlabelled(table[["weights", "gains"]]))
    historical = _unlabelled(runs.of_members(parts.historical, parts.member_dims, model))

    edges = [[slice(i, i + n) for i in range(0, status.sizes[dim], n)] for dim, n in tile.items()]
    boxes = [dict(zip(tile, box, strict=True)) for box in itertools.product(*edges)]
    needed = [np.unique(corners[box]) for box in boxes]
    # The cells of a tile lie side by side. Otherwise they would come back from the disk in parts,
    # which wait in memory for each other.
    days = _in_whole_series(days.isel({CELL: np.concatenate(needed)}))
    spans = itertools.pairwise(itertools.accumulate(map(len, needed), initial=0))
    along = [*(dim for dim in days.dims if dim not in (CELL, _READ_DAY)), _DAY]
    length, tiles = max(_VALUES_PER_BLOCK // math.prod(tile.values()), _FEWEST_DAYS), []
    for box, cells, span in zip(boxes, needed, spans, strict=True):
        signal = _signal_of_cells(days.isel({CELL: slice(*span)}), historical[{CELL: cells}], job)
        signal = signal.chunk({_DAY: chunks.even_parts(signal.sizes[_DAY], length)})
        local = corners[box].copy(data=np.searchsorted(cells, corners[box]).astype(np.int32))
        here, names = places[box].assign(cells=local, wanted=is_good[box]), list(job.scales)
        rows = _VALUES_PER_BATCH // signal.chunksizes[_DAY][0]
        tiles.append(runner.spread(job.adjust_tile, signal, along, here, names, job.dtype, rows))
    for dim, count in reversed(list(zip(tile, map(len, edges), strict=True))):
        tiles = [xr.concat(tiles[i : i + count], dim) for i in range(0, len(tiles), count)]
    return tiles[0]


def _signal_of_cells(days: xr.Dataset, historical: xr.Dataset, job: _Job) -> xr.Dataset:
    """In one chunk for each member, and with the ``day_of_year``."""
    days = days.chunk(dict.fromkeys(days.dims, 1) | {CELL: -1, _READ_DAY: -1})
    names = [*SIGNAL, "position"] if "position" in days else SIGNAL
    extract = partial(extract_signal, timeline=job.timeline)
    signal = job.over_series(extract, names, np.float32, days, historical)
    return signal.assign(day_of_year=(_DAY, job.timeline.wanted_days))


def _choose_tile(is_good: xr.Variable, cell_count: int, day_count: int) -> dict[Hashable, int]:
    """A tile is small enough for a year of its places, and for the whole signal of its cells."""
    most_cells = 2 * chunks.CHUNK_BYTES // ((len(SIGNAL) + 1) * day_count * 8)
    places = _VALUES_PER_BLOCK // _FEWEST_DAYS
    if cell_count > most_cells:
        places = min(places, most_cells * int(is_good.sum()) // cell_count)
    side = max(int(places ** (1 / max(is_good.ndim, 1))), 1)
    return {dim: chunks.even_parts(size, side)[0] for dim, size in is_good.sizes.items()}


def _in_form_of_run(
    values: xr.Dataset,
    status: xr.DataArray,
    run: Observations,
    model: xr.Dataset,
    wanted: Integers,
    is_matched: bool,
) -> xr.Dataset:
    """A Dataset like the given run on the `wanted` days, with the places of `status`."""
    given, model_dims = run.stamped, pairing.model_dimensions(model, status.dims)
    order = list(run.template.dims)
    if set(model_dims) != set(status.dims):
        first = min(map(order.index, model_dims), default=len(order))
        order = [dim for dim in order if dim not in model_dims]
        order[first:first] = status.dims
    # The result has the given stamps, unless repeated days were merged.
    is_whole = given.sizes[run.dim] == model.sizes[run.dim]
    labels = given.drop_vars(list(run.names.values())) if is_whole else model
    labels = labels.isel({run.dim: wanted})
    others = set(model.dims) - set(model_dims)
    # The observations set the places, so nothing may say where the model's series lay.
    of_model = {n for n in labels.coords if variables.role_by_name(n) in ("lon", "lat", "alt")}
    of_model |= {*metadata.grid_mappings(labels.coords), "station", "station_name"}
    kept = {
        name: values
        for name, values in labels.coords.variables.items()
        if set(values.dims) <= others and (values.ndim or name not in of_model)
    }
    result = xr.Dataset(coords=kept).assign_coords(status.coords)
    is_same_grid = bool(is_matched and grid.dimensions(status))
    for name in result.coords.keys() & given.coords.keys() if is_same_grid else ():
        result.variables[name].encoding |= metadata.only_kept_bounds(given.variables[name])
    for role, name in run.names.items():
        attrs = metadata.inherited(given[name].attrs, is_same_grid)
        attrs = variables.temperature_attrs(role, attrs["units"]) | attrs
        own = values[role].astype(screening.float_type(given[name].dtype), copy=False)
        result[role] = order, own.transpose(*order).data, metadata.crs_link(status) | attrs
    result["status"] = status.variable
    if (bounds := time_axis.bounds_name(labels[run.dim].variable)) in labels.variables:
        result[bounds] = labels[bounds].variable
    history = "\n".join(filter(None, [str(given.attrs.get("history", "")), _HISTORY]))
    attrs = metadata.global_attributes("Adjusted daily temperatures")
    attrs |= {"history": history, "source": given.attrs.get("source", attrs["source"])}
    result.attrs = metadata.inherited(given.attrs, is_same_grid) | attrs
    return metadata.describe_days(result, run.data.attrs)
