"""Learn the observed climate and the model's historical climate, and where each place lies."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, metadata, runner
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.covariates import provenance
from xfpl.downscaling import interpolation, matching
from xfpl.downscaling.interpolation import CELL, Interpolation
from xfpl.downscaling.job import as_value
from xfpl.downscaling.model_run import ModelRun
from xfpl.downscaling.model_site import Site, describe_site
from xfpl.downscaling.signal import historical_scores
from xfpl.geography import grid, stations
from xfpl.weather import climate_dataset
from xfpl.weather.climate import MIN_OBS, WINDOW_DAYS, Climate, days_in_windows
from xfpl.weather.climate_dataset import COLUMN
from xfpl.weather.mapped_climate import MappedClimate

# So many days of the historical run tell how well neighbouring cells agree.
_SAMPLED_DAYS = 1024
_RASTER_CHUNK = 128
_REASONS = {
    Status.OUTSIDE_MODEL: "outside the model's grid",
    Status.NO_DATA: "without data",
    Status.TOO_FEW: f"with too few days (under {MIN_OBS} in some {WINDOW_DAYS} days of the year)",
}


@dataclass(frozen=True)
class Mapping:
    """The stations' climate as a function of covariates, and the covariates of the places."""

    climate: MappedClimate
    covariates: xr.Dataset

    def predict(self, tile: dict[Hashable, int] | None = None) -> xr.DataArray:
        """The climate of the places, lazily, in chunks of the size `tile`."""
        sizes = tile or dict.fromkeys(grid.dimensions(self.covariates) or (), _RASTER_CHUNK)
        return self.climate.predict_columns(self.covariates.chunk(sizes))


@dataclass(frozen=True)
class Trained:
    """All that an adjustment knows. Climates lie along `COLUMN`, in single precision."""

    status: xr.DataArray  # on the places, with their coordinates
    observed: xr.DataArray | Mapping
    historical: xr.DataArray  # on its members, and on the places or on `CELL`
    interpolation: Interpolation | None  # None if the model has the places itself
    covered: NDArray[np.bool_]  # the windows of the year for which both records have days
    site: Site = field(default_factory=dict)  # where the historical run was selected, if it was


def train_adjustment(
    observed: xr.Dataset, historical: xr.Dataset, covariates: xr.Dataset | None, pool_members: bool
) -> Trained:
    """See `Adjustment.train`."""
    extremes = climate_dataset.select_extremes(observed, "observed")
    # A file of one site may keep its lon and lat on a dimension that the temperatures lack.
    spare = [d for d, size in observed.sizes.items() if size == 1 and d not in extremes.dims]
    observed = matching.without_member_labels(observed.squeeze(spare))
    observed = grid.join_at_seam(metadata.with_places_as_coordinates(observed))
    run = ModelRun.from_dataset(historical, "historical")
    midpoints, ranges, dim = climate_dataset.midpoint_and_range(observed)
    covered = _find_covered_windows(calendar.dates(ranges, dim), run.dates)
    columns = climate_dataset.fit_columns(midpoints, ranges, dim)
    climate: xr.DataArray | Mapping
    if covariates is None:
        climate, status = _judge(columns.astype(np.float32).compute(), covered)
    else:
        climate, status = _map_climate(observed, columns, covariates)
    has_own_data = (status != Status.NO_DATA).to_numpy()

    if not matching.are_located(status, run.days):
        run = matching.select_labelled(run, status)
    model_dims = matching.find_model_dimensions(run.days, run.dim, status)
    # New sites that share a label with one of the model's places need not lie there.
    by_position = covariates is not None and (stations.station_lonlat(run.days) or not model_dims)
    matches = None if by_position else matching.match_places(status, run.days, model_dims)
    if matches is None:
        before, model_status, plan = _fit_cells(
            run, model_dims, status.copy(data=has_own_data), covered
        )
    else:
        before, model_status = _fit_matches(run, matches, status, covered)
        plan = None
    if pool_members:
        before = average_members(before, set(before.dims) - {*status.dims, CELL, COLUMN})

    takes_model_status = (status == Status.GOOD) | (
        has_own_data & (model_status == Status.OUTSIDE_MODEL)
    )
    status = status.copy(data=np.where(takes_model_status, model_status, status).astype(np.int8))
    _warn_of_failures(status, has_own_data)
    # Places along a dimension are paired anew in each run, unless one series serves them all.
    serves_all = plan is not None and all(run.days.sizes[name] == 1 for name in model_dims)
    site = describe_site(run, status, scalars_only=not serves_all)
    return Trained(status, climate, before, plan, covered, site)


def average_members(climates: xr.DataArray, dims: set[Hashable]) -> xr.DataArray:
    """The mean climate of the members that have one."""
    counts = climates.notnull().sum(dims)
    return (climates.sum(dims) / counts.where(counts > 0)).astype(climates.dtype)


def _find_covered_windows(*records: Any) -> NDArray[np.bool_]:
    counts = [(days_in_windows(calendar.day_of_year(r)) < len(r)).sum(axis=1) for r in records]
    covered = np.min(counts, axis=0) >= MIN_OBS
    if not (covered & np.roll(covered, 1)).any():
        raise InputError(
            f"observed ({len(records[0])} days) and historical ({len(records[1])} days) share too "
            "little of the year to learn from; give each at least one year, and better twenty"
        )
    return covered


def _judge(columns: xr.DataArray, covered: NDArray[np.bool_]) -> tuple[xr.DataArray, xr.DataArray]:
    """The climates, blank where they lack a window that is needed, and their status."""
    climate = Climate.from_columns(columns.to_numpy())
    is_whole = ~np.isnan(climate.midpoint_fpl[:, covered, 0]).any(axis=1)
    status = np.where(is_whole, Status.GOOD, climate.status).astype(np.int8)
    places = columns.isel({COLUMN: 0}).copy(data=status.reshape(columns.shape[:-1]))
    return columns.where(places == Status.GOOD), _as_status(places)


def _as_status(places: xr.DataArray) -> xr.DataArray:
    places = places.drop_vars([provenance.CELL_ALTITUDE, "status"], errors="ignore")
    flags = climate_dataset.ATTRS["status"] | {"long_name": "status of the adjustment"}
    return metadata.with_attrs(places.astype(np.int8).compute(), "status", **flags)


def _map_climate(
    observed: xr.Dataset, columns: xr.DataArray, covariates: object
) -> tuple[Mapping, xr.DataArray]:
    if columns.ndim != 2:
        raise InputError(
            f"observed is on {listing(columns.dims[:-1])}, and covariates= needs stations along "
            "one dimension; leave covariates= out to adjust to a grid of observations"
        )
    if isinstance(covariates, xr.DataArray):
        covariates = covariates.to_dataset(name=covariates.name or "altitude")
    mapped = MappedClimate.train(observed, Climate.from_columns(columns.to_numpy()), covariates)
    assert isinstance(covariates, xr.Dataset)
    mapping = Mapping(mapped, metadata.with_places_as_coordinates(covariates))
    return mapping, _as_status(mapping.predict().isel({COLUMN: -1}))


def _fit_matches(
    run: ModelRun, matches: matching.Matches, places: xr.DataArray, covered: NDArray[np.bool_]
) -> tuple[xr.DataArray, NDArray[Any]]:
    """The historical climate and its status, at places that the model has itself."""
    days = matching.select_matches(run.days, matches)
    is_matched = matching.mark_matched(places, matches)
    columns = climate_dataset.fit_columns(days["midpoint"], days["range"], run.dim)
    climate, status = _judge(columns.astype(np.float32).compute(), covered)
    status = status.min(set(status.dims) - set(places.dims)).transpose(*places.dims)
    return climate.where(is_matched), np.where(is_matched, status, Status.OUTSIDE_MODEL)


def _fit_cells(
    run: ModelRun,
    model_dims: tuple[Hashable, ...],
    places: xr.DataArray,
    covered: NDArray[np.bool_],
) -> tuple[xr.DataArray, NDArray[Any], Interpolation]:
    """The historical climate of the surrounding cells, the places' status, and the weights."""
    plan = interpolation.plan_interpolation(places, run.days, run.dim, model_dims)
    days = interpolation.select_cells(run.days, model_dims, plan.cell_lonlat)
    columns = climate_dataset.fit_columns(days["midpoint"], days["range"], run.dim)
    columns = columns.astype(np.float32)
    first_member = dict.fromkeys(set(columns.dims) - {CELL, COLUMN}, 0)
    scores = _sample_scores(days.isel(first_member), columns.isel(first_member), run.dim)
    columns, scores = dask.compute(columns, scores)
    climate, status = _judge(columns, covered)
    of_places = status.min(list(first_member)).to_numpy()[plan.cells].max(axis=1)
    of_places[~plan.weights.any(axis=1)] = Status.OUTSIDE_MODEL
    plan = plan._replace(gains=interpolation.estimate_gains(plan, scores.to_numpy()))
    return climate, of_places.reshape(places.shape), plan


def _sample_scores(days: xr.Dataset, columns: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The two scores of the signal on (cell, 2, day), on days spread over the run."""
    sample = days.isel({dim: slice(None, None, max(days.sizes[dim] // _SAMPLED_DAYS, 1))})
    function = partial(_score_rows, days=calendar.day_of_year(calendar.dates(sample, dim)))
    sample = sample.drop_vars(list(sample.coords))
    others = sample["range"].rename({dim: chunks.STEP})
    sizes = {"score": 2, "day": sample.sizes[dim]}
    inputs = chunks.whole_series(sample["midpoint"], dim), chunks.whole_series(others, chunks.STEP)
    outputs = {"value": runner.Output(sizes, dtype=np.float16)}
    core = [dim, chunks.STEP, COLUMN]
    return runner.over_places(partial(as_value, function), [*inputs, columns], core, outputs)[
        "value"
    ]


def _score_rows(midpoints: Floats, ranges: Floats, columns: Floats, days: Integers) -> Floats:
    return np.stack(
        historical_scores(midpoints, ranges, Climate.from_columns(columns), days), axis=1
    )


def _warn_of_failures(status: xr.DataArray, has_own_data: NDArray[np.bool_]) -> None:
    """One warning for all places without a result. The sea of a raster is not among them."""
    counted = has_own_data if grid.dimensions(status) else np.ones(status.shape, bool)
    found = np.where(counted, status, Status.GOOD)
    parts = []
    for code in map(Status, np.unique(found[found != Status.GOOD])):
        part = f"{np.sum(found == code):,} {_REASONS.get(code, 'with too few distinct values')}"
        if status.ndim == 1:
            part += (
                f": {listing(stations.station_labels(status, status.dims[0])[found == code], 4)}"
            )
        parts.append(part)
    if parts:
        warn(
            f"{np.count_nonzero(found):,} of {np.sum(counted):,} places are left as NaN "
            f"({'; '.join(parts)}); see the variable status"
        )
