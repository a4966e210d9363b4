"""Adjust a simulation: choose its days and members, and bring it to the trained places."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.status import Status
from xfpl.core.types import Integers
from xfpl.downscaling import interpolation, matching, moving_windows
from xfpl.downscaling.interpolation import CELL
from xfpl.downscaling.job import DAY, VARIABLE, Job, in_whole_series
from xfpl.downscaling.model_run import ModelRun
from xfpl.downscaling.model_site import check_site, describe_site
from xfpl.downscaling.signal import Timeline
from xfpl.downscaling.tiles import adjust_interpolated
from xfpl.downscaling.training import Mapping, Trained, average_members
from xfpl.observations.period import select_period
from xfpl.weather.climate_dataset import COLUMN
from xfpl.weather.copula import blend_windows


def adjust_run(trained: Trained, simulation: xr.Dataset, window: int, period: slice) -> xr.Dataset:
    """See `Adjustment.adjust`."""
    # A place that was chosen with .sel is a dimension of length one meanwhile.
    chosen = []
    if trained.interpolation is None and isinstance(simulation, xr.Dataset):
        chosen = [
            d for d in trained.status.dims if d in simulation.coords and d not in simulation.dims
        ]
    run = ModelRun.from_dataset(
        simulation.expand_dims(chosen) if chosen else simulation, "simulation"
    )
    if trained.interpolation is None or not matching.are_located(trained.status, run.days):
        run = matching.select_labelled(run, trained.status)
    check_site(trained.site, describe_site(run, trained.status, scalars_only=False))
    model_dims = matching.find_model_dimensions(run.days, run.dim, trained.status)
    wanted = select_period(run.dates, period, "the simulation")
    timeline, read = _plan_timeline(run, window, wanted)
    days = run.days.isel({run.dim: chunks.as_slice(read)})
    historical = _match_members(trained, run.days)
    job = Job(run, timeline, np.searchsorted(read, wanted))
    _warn_of_uncovered_days(job.days, trained.covered)
    if trained.interpolation is None:
        adjusted, status = _adjust_matches(trained, historical, days, model_dims, job)
    else:
        days = interpolation.select_cells(days, model_dims, trained.interpolation.cell_lonlat)
        adjusted, status = adjust_interpolated(trained, historical, days, job), trained.status
    adjusted = xr.DataArray(adjusted).rename({DAY: run.dim}).variable.transpose(VARIABLE, ...)
    return run.restore(adjusted, wanted, model_dims, status).squeeze(chosen)


def _plan_timeline(run: ModelRun, window: int, wanted: Integers) -> tuple[Timeline, Integers]:
    years = moving_windows.decimal_years(run.dates)
    windows, read = moving_windows.restrict_windows(
        moving_windows.plan_windows(years, window), wanted
    )
    return Timeline(calendar.day_of_year(run.dates)[read], years[read], windows), read


def _warn_of_uncovered_days(days: Integers, covered: NDArray[np.bool_]) -> None:
    _, windows, blend = blend_windows(days)
    is_known = (covered[windows[blend.earlier]] & covered[windows[blend.later]])[blend.slot_of_day]
    if not is_known.all():
        warn(
            f"{np.sum(~is_known):,} days are NaN, since they lie at times of the year for which "
            "the observations or the historical run had too few days; train on whole years"
        )


def _match_members(trained: Trained, days: xr.Dataset) -> xr.DataArray:
    """Each member gets its own historical climate if it has one, and otherwise the mean of all."""
    historical = trained.historical
    for dim in [d for d in historical.dims if d not in (*trained.status.dims, CELL, COLUMN)]:
        mean = average_members(historical, {dim})
        if dim in historical.indexes and dim in days.coords:
            own = historical.reindex({dim: np.atleast_1d(days[dim].to_numpy())}).fillna(mean)
            historical = own if dim in days.dims else own.squeeze(dim, drop=True)
        elif days.sizes.get(dim) != historical.sizes[dim]:
            historical = mean
    return historical


def _adjust_matches(
    trained: Trained,
    historical: xr.DataArray,
    days: xr.Dataset,
    model_dims: tuple[Hashable, ...],
    job: Job,
) -> tuple[xr.Variable, xr.DataArray]:
    """The result and its status at places that the model has itself, in the run's own chunks."""
    status, observed = trained.status, trained.observed
    observed = observed.predict().compute() if isinstance(observed, Mapping) else observed
    matches = matching.match_places(status, days, model_dims)
    if matches is None:
        raise InputError(
            f"the simulation (on {listing(model_dims)}) does not have the places of the historical "
            f"run (on {listing(status.dims)}); use the same grid or stations for both"
        )
    if (~matching.mark_matched(status, matches) & (status != Status.OUTSIDE_MODEL)).any():
        # The simulation is a part of the region, and so is the result.
        part = {dim: np.flatnonzero(match.positions >= 0) for dim, match in matches.items()}
        status, observed, historical = (x.isel(part) for x in (status, observed, historical))
        matches = {d: m._replace(positions=m.positions[part[d]]) for d, m in matches.items()}
    days = in_whole_series(matching.select_matches(days, matches), job)
    climates = [historical, observed]
    if days.chunks:
        climates = [c.chunk({d: days.chunksizes.get(d, -1) for d in c.dims}) for c in climates]
    sizes = {VARIABLE: len(job.scales), DAY: job.wanted.size}
    return job.over_series(job.adjust_rows, sizes, job.dtype, days, *climates), status
