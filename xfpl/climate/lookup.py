"""Find the tables of each place and member, and finish them into indicators or parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfpl.climate import tables
from xfpl.climate.change import Change, interpolate
from xfpl.climate.table_map import TableMap
from xfpl.climate.tables import DIMENSIONS, Tables
from xfpl.core import chunks, runner
from xfpl.core.seasons import Seasons
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats
from xfpl.geography import cells, grid
from xfpl.mapping.dissimilarity import describe_trust
from xfpl.mapping.places import Targets
from xfpl.mapping.space import Places

# The tables of a batch of places then stay within the processor's caches.
_PLACES_PER_BATCH = 1024
# A block of a raster then fits in memory with all indicators of a large ensemble.
_RASTER_CHUNK = 256
# The covariates may have seasons too, and other ones than are wanted.
_SEASON = "wanted_season"


@dataclass(frozen=True)
class Request:
    """What is wanted of each place's tables."""

    finish: Callable[[Tables], Arrays]  # gives arrays on (place, season)
    describe: Callable[..., runner.Outputs]  # gives their outputs, from the sizes of a row
    seasons: Seasons


def at_own_places(request: Request, own: xr.Dataset, change: Change | None) -> xr.Dataset:
    """From the variables of `tables.tabulate`."""
    places, shared, model_cells = tables.places_of(own), {}, None
    inputs: list[runner.Input] = [own]
    if change and change.is_matched:
        inputs = [own.assign(change=change.values.rename(score="change_score").variable)]
    elif change:
        shared, model_cells = {"change": change.values.variable}, change.cells
        lonlat = cells.flat_lonlat(places, places.dims) if model_cells.size > 1 else ()
        inputs += [places.copy(data=values.reshape(places.shape)) for values in lonlat]
    work = _Work(request, change.members if change else {}, model_cells)
    core = [*work.members, *DIMENSIONS, "change_score"]
    result = runner.over_places(
        work.on_own, inputs, core, work.outputs, shared=shared, rows_per_batch=_PLACES_PER_BATCH
    )
    return _label(result, request.seasons, change)


def on_map(
    request: Request,
    table_map: TableMap,
    change: Change | None,
    covariates: object,
    sites: object,
    with_errors: bool,
) -> xr.Dataset:
    """At the places of some covariates, or at `sites` on their raster."""
    if sites is None and isinstance(covariates, xr.Dataset) and chunks.is_lazy(covariates):
        dims = grid.dimensions(covariates) or ()
        large = [dim for dim in dims if max(covariates.chunksizes.get(dim, [0])) > _RASTER_CHUNK]
        covariates = covariates.chunk(dict.fromkeys(large, _RASTER_CHUNK))
    targets = Targets(covariates, table_map.space, table_map.state, sites)
    needs_lonlat = change is not None and change.cells.size > 1
    work = _Work(request, change.members, change.cells) if change else _Work(request, {}, None)
    # Without `extrapolated`, which is boolean, one result can be subtracted from another.
    trust = describe_trust(table_map.space.names, {}, np.float32)
    outputs = work.outputs | {name: trust[name] for name in ("dissimilarity", "most_unlike")}
    shared = {"change": change.values.variable} if change else {}
    function = partial(work.on_mapped, table_map, with_errors)
    result = targets.apply(function, outputs, shared=shared, needs_lonlat=needs_lonlat)
    return _label(result, request.seasons, change)


def _label(result: xr.Dataset, seasons: Seasons, change: Change | None) -> xr.Dataset:
    result = result.drop_vars("season", errors="ignore").rename({_SEASON: "season"})
    result = seasons.label(result.assign_coords(change.labels if change else {}))
    first = [*(change.members if change else ()), *(["season"] if grid.dimensions(result) else [])]
    return result.transpose(*first, ..., missing_dims="ignore")


@dataclass(frozen=True)
class _Work:
    """The row functions. Their keyword ``change`` lies on the model's own cells."""

    request: Request
    members: dict[str, int]
    model_cells: xr.DataArray | None

    @property
    def outputs(self) -> dict[str, runner.Output]:
        sizes = self.members | {_SEASON: len(self.request.seasons)}
        status = runner.Output(sizes, STATUS_ATTRS, np.int8)
        return {**self.request.describe(sizes), "status": status}

    def on_own(self, own: Arrays, *lonlat: Floats, change: Any = None) -> Arrays:
        status = np.nan_to_num(own["status"], nan=Status.NO_DATA)
        changes = own["change"] if "change" in own else self._at(change, lonlat, len(status))
        return self._finish(Tables.of(own), status, changes)

    def on_mapped(
        self, table_map: TableMap, with_errors: bool, places: Places, change: Any = None
    ) -> Arrays:
        batches = []
        for start in range(0, len(places.values), _PLACES_PER_BATCH):
            some = places.take(slice(start, start + _PLACES_PER_BATCH))
            found = table_map.predict(some, with_errors)
            status = np.where(np.isnan(found.sides[:, 0, 0, :, 0]), Status.NO_DATA, Status.GOOD)
            batches.append(self._finish(found, status, self._at(change, some.lonlat, len(status))))
        joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
        return joined | table_map.assess(places)

    def _at(self, change: Any, lonlat: Any, count: int) -> Floats | None:
        if self.model_cells is None:
            return None
        return interpolate(change, self.model_cells, lonlat or np.zeros((2, count)))

    def _finish(self, found: Tables, status: Any, changes: Any) -> Arrays:
        """`status` is on (place, month), and `changes` are as `interpolate` gives them."""
        count, has_month, by_member = len(status), self.request.seasons.has_month, []
        for member in range(math.prod(self.members.values())):
            change, by_month = None, status
            if changes is not None:
                change = changes.reshape(count, -1, *changes.shape[-3:])[:, member]
                is_unknown = np.isnan(change[..., 0]).any(axis=1)
                reason = np.where(is_unknown.all(axis=1), Status.OUTSIDE_MODEL, Status.TOO_FEW)
                by_month = np.where(is_unknown & (status == Status.GOOD), reason[:, None], status)
            result = self.request.finish(found.changed(change))
            worst = (by_month[:, None] * has_month).max(axis=-1)
            by_member.append(result | {"status": np.where(worst, worst, result.get("status", 0))})
        shape = count, *self.members.values(), len(has_month)
        stacked = {name: np.stack([each[name] for each in by_member], 1) for name in by_member[0]}
        return {name: values.reshape(shape) for name, values in stacked.items()}
