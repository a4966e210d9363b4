"""Adjust a simulation: choose its days and members, and bring its signal to the trained places."""

import itertools
import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpl._version import __version__
from xfpl.climate.joint import SCORES
from xfpl.climate.kernels.margins import between_windows
from xfpl.core import chunks, metadata, runner, units, variables
from xfpl.core.chunks import as_slice
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.runner import Output
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Integers
from xfpl.downscaling.parts import DAY, DIMENSIONS, FIELDS, AdjustmentParts
from xfpl.downscaling.signal import SIGNAL, WINDOW_YEARS, Timeline, apply_signal, extract_signal
from xfpl.geography import grid, pairing, runs
from xfpl.geography.pairing import CELL, Interpolation, Match
from xfpl.geography.regridding import CellWeights
from xfpl.observations import time_axis
from xfpl.observations.period import select_period
from xfpl.observations.settled import Observations

_HISTORY = f"minimum and maximum adjusted together by xfpl {__version__} (xfpl.Adjustment)"
# The days that are read lie along `DAY`, and those of the result along this.
_WANTED = "adjusted_day"
# The many arrays of a batch then stay within the processor's caches.
_VALUES_PER_BATCH = 2**18
# A block of an interpolated result has about this many values of each variable, and at least a year
# of them, since the tables of a place cost as much as a year of its days.
_VALUES_PER_BLOCK, _FEWEST_DAYS = 2**22, 366


def adjust_run(parts: AdjustmentParts, run: Observations, window: int, period: slice) -> xr.Dataset:
    """See `Adjustment.adjust`."""
    is_matched = not isinstance(parts.paired, Interpolation)
    # A place that was chosen with .sel is a dimension of length one meanwhile.
    scalars = [name for name, values in run.data.coords.items() if not values.ndim]
    added = [dim for dim in parts.status.dims if is_matched and dim in scalars]
    run = run.apply(lambda data: data.expand_dims(added))
    model = runs.watch_days(run).days(keep_crossed=True, with_position=True)
    if is_matched or not pairing.are_located(parts.status, model):
        selected = pairing.find_selected(parts.status, model)
        run, model = run.apply(lambda data: data.isel(selected)), model.isel(selected)
    site = json.loads(parts.historical.attrs.get("site", "{}"))
    runs.check_site(site, runs.describe_site(run.stamped, parts.status, scalars_only=False))
    runs.check_same_model(parts.historical.attrs, runs.identify(run))
    parts = replace(parts, historical=runs.of_members(parts.historical, parts.member_dims, model))
    parts = _match(parts, model) if is_matched else parts

    dates = model.indexes[run.dim]
    wanted = select_period(dates, period, "the simulation")
    timeline, read = Timeline.plan(dates, window, wanted)
    _warn_of_uncovered_days(timeline.wanted_days, parts.covered.to_numpy())
    given = {role: run.data[name] for role, name in run.names.items()}
    scales = {role: units.temperature_unit(values) for role, values in given.items()}
    job = _Job(timeline, scales, screening.float_type(*(values.dtype for values in given.values())))
    assert parts.paired is not None
    days = along_day(parts.paired.select(model.isel({run.dim: as_slice(read)})), run.dim)
    adjusted = _adjust(parts, days, job).rename({_WANTED: run.dim})
    is_lacking = days["midpoint"].variable[{DAY: as_slice(timeline.wanted)}].isnull()
    is_lacking = parts.paired.largest(is_lacking.all(set(days.dims) - {CELL, *parts.status.dims}))
    marked = chunks.elementwise(_mark_lacking, parts.status.variable, is_lacking, dtype=np.int8)
    adjusted = adjusted.assign(status=marked)
    adjusted = chunks.compute_if_small(adjusted, model, parts.places, parts.historical)
    status = parts.status.copy(data=adjusted["status"].transpose(*parts.status.dims).data)
    return _in_form_of_run(adjusted, status, run, model, wanted, is_matched).squeeze(added)


def adjust_days(
    parts: AdjustmentParts, series: xr.Dataset, window: int = WINDOW_YEARS
) -> xr.Dataset:
    """All days of the series that the pairing has selected, in the form of `Observations.days`.

    The series are in that form too, or hold the `SCORES` of the historical run.
    """
    dates, names = series.indexes[DAY], ["midpoint", "range", *{"position"}.intersection(series)]
    timeline, _ = Timeline.plan(dates, window, np.arange(len(dates)))
    job = _Job(timeline, dict.fromkeys(names, units.CELSIUS), np.float32)
    return _adjust(parts, series, job)[names].rename({_WANTED: DAY}).assign_coords({DAY: dates})


def along_day(days: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """With the dates along `DAY`, and no other label of the days."""
    others = [name for name, values in days.coords.items() if dim in values.dims and name != dim]
    return days.drop_vars(others).rename({dim: DAY})


@dataclass(frozen=True)
class _Job:
    """The row functions, and what they need to know of a run. It holds none of the run's values."""

    timeline: Timeline
    scales: Mapping[str, units.TemperatureUnit]  # of each variable of the result
    dtype: Any

    def adjust_series(self, days: Arrays, historical: Arrays, observed: Arrays) -> Arrays:
        signal = self.extract(days, historical)
        return self._to_temperatures(signal, observed, self.timeline.wanted_days)

    def extract(self, days: Arrays, historical: Arrays) -> Arrays:
        return days if SCORES[0] in days else extract_signal(days, historical, self.timeline)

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
        outputs = dict.fromkeys(names, Output({_WANTED: self.timeline.wanted.size}, dtype=dtype))
        core, rows = [DAY, *DIMENSIONS], max(_VALUES_PER_BATCH // days.sizes[DAY], 1)
        return runner.over_places(function, [days, *climates], core, outputs, rows_per_batch=rows)

    def _to_temperatures(self, signal: Arrays, observed: Arrays, days: Integers) -> Arrays:
        found = apply_signal(signal, observed, days)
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


def in_whole_series(days: xr.Dataset, result_bytes: int = 0, after: Any = None) -> xr.Dataset:
    """Lazy days in chunks that hold whole series, and whose results fit the budget."""
    if not days.chunks:
        return days
    whole = chunks.whole_series_together(days, DAY, after)
    size = max(8 * len(days) * days.sizes[DAY], result_bytes)
    return whole.chunk(chunks.split_for_result(next(iter(whole.values())), DAY, size).chunksizes)


def _mark_lacking(status: Any, is_lacking: Any) -> Any:
    if (is_new := is_lacking & (status == Status.GOOD)).any():
        warn("the simulation has no days at some places, which are NaN; see the variable status")
    return np.where(is_new, np.int8(Status.NO_DATA), status)


def _match(parts: AdjustmentParts, model: xr.Dataset) -> AdjustmentParts:
    """Find the places in a run that has them itself. A part of the region gives that part."""
    status = parts.status
    match = Match.find(status, model)
    if match is None:
        raise InputError(
            f"the simulation (on {listing(pairing.model_dimensions(model, status.dims))}) does not "
            f"have the places of the historical run (on {listing(status.dims)}); use the same grid "
            "or stations for both"
        )
    if match.is_inside.all() or (match.is_inside | (status.variable == Status.OUTSIDE_MODEL)).all():
        return replace(parts, paired=match)
    part = {dim: as_slice(np.flatnonzero(at >= 0)) for dim, at in match.positions.items()}
    match = replace(match, positions={dim: at[part[dim]] for dim, at in match.positions.items()})
    places, historical = parts.places.isel(part), parts.historical.isel(part)
    return replace(parts, status=status[part], places=places, historical=historical, paired=match)


def _adjust(parts: AdjustmentParts, days: xr.Dataset, job: _Job) -> xr.Dataset:
    """From the series that the pairing has selected. Matched ones keep their own chunks."""
    days, historical = _unlabelled(days), _unlabelled(parts.historical[FIELDS])
    if isinstance(parts.paired, Interpolation):
        return _adjust_interpolated(parts, parts.paired.table, days, historical, job)
    inputs = in_whole_series(days), historical, _unlabelled(parts.observed())
    return job.over_series(job.adjust_series, job.scales, job.dtype, *inputs)


def _adjust_interpolated(
    parts: AdjustmentParts, table: xr.Dataset, days: xr.Dataset, historical: xr.Dataset, job: _Job
) -> xr.Dataset:
    """The result tile by tile. Each tile finds the signal of the few cells that it needs."""
    status, corners = parts.status, table["cells"].variable.compute()
    is_good, is_inside = status.variable == Status.GOOD, table["weights"].variable.any("corner")
    tile = _choose_tile(is_inside.compute(), days.sizes[CELL], days.sizes[DAY])
    places = _unlabelled(parts.observed(tile)).assign(_unlabelled(table[["weights", "gains"]]))

    edges = [[slice(i, i + n) for i in range(0, status.sizes[dim], n)] for dim, n in tile.items()]
    boxes = [dict(zip(tile, box, strict=True)) for box in itertools.product(*edges)]
    needed = [np.unique(corners[box]) for box in boxes]
    # The cells of a tile lie side by side. Otherwise they would come back from the disk in parts,
    # which wait in memory for each other.
    days = in_whole_series(days.isel({CELL: np.concatenate(needed)}))
    spans = itertools.pairwise(itertools.accumulate(map(len, needed), initial=0))
    along = [*(dim for dim in days.dims if dim not in (CELL, DAY)), _WANTED]
    length, tiles = max(_VALUES_PER_BLOCK // math.prod(tile.values()), _FEWEST_DAYS), []
    for box, cells, span in zip(boxes, needed, spans, strict=True):
        signal = _signal_of_cells(days.isel({CELL: slice(*span)}), historical[{CELL: cells}], job)
        signal = signal.chunk({_WANTED: chunks.even_parts(signal.sizes[_WANTED], length)})
        local = corners[box].copy(data=np.searchsorted(cells, corners[box]).astype(np.int32))
        here, names = places[box].assign(cells=local, wanted=is_good[box]), list(job.scales)
        rows = _VALUES_PER_BATCH // signal.chunksizes[_WANTED][0]
        tiles.append(runner.spread(job.adjust_tile, signal, along, here, names, job.dtype, rows))
    for dim, count in reversed(list(zip(tile, map(len, edges), strict=True))):
        tiles = [xr.concat(tiles[i : i + count], dim) for i in range(0, len(tiles), count)]
    return tiles[0].assign({name: places[name] for name in places.keys() & {"dissimilarity"}})


def _signal_of_cells(days: xr.Dataset, historical: xr.Dataset, job: _Job) -> xr.Dataset:
    """In one chunk for each member, and with the ``day_of_year``."""
    days = days.chunk(dict.fromkeys(days.dims, 1) | {CELL: -1, DAY: -1})
    names = [*(SCORES if SCORES[0] in days else SIGNAL), *days.keys() & {"position"}]
    signal = job.over_series(job.extract, names, np.float32, days, historical)
    return signal.assign(day_of_year=(_WANTED, job.timeline.wanted_days))


def _choose_tile(is_inside: xr.Variable, cell_count: int, day_count: int) -> dict[Hashable, int]:
    """A tile is small enough for a year of its places, and for the whole signal of its cells."""
    most_cells = 2 * chunks.CHUNK_BYTES // ((len(SIGNAL) + 1) * day_count * 8)
    places = _VALUES_PER_BLOCK // _FEWEST_DAYS
    if cell_count > most_cells:
        places = min(places, most_cells * int(is_inside.sum()) // cell_count)
    side = max(int(places ** (1 / max(is_inside.ndim, 1))), 1)
    return {dim: chunks.even_parts(size, side)[0] for dim, size in is_inside.sizes.items()}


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
    if "dissimilarity" in values:
        result["dissimilarity"] = values["dissimilarity"].variable.transpose(*status.dims)
    if (bounds := time_axis.bounds_name(labels[run.dim].variable)) in labels.variables:
        result[bounds] = labels[bounds].variable
    history = "\n".join(filter(None, [str(given.attrs.get("history", "")), _HISTORY]))
    attrs = metadata.global_attributes("Adjusted daily temperatures")
    attrs |= {"history": history, "source": given.attrs.get("source", attrs["source"])}
    result.attrs = metadata.inherited(given.attrs, is_same_grid) | attrs
    return metadata.describe_days(result, run.data.attrs)
