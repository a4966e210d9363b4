"""Map a climate model's daily range onto predicted fields, keeping its relative change."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, chunks, metadata, runner, units
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.public import public
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Arrays, Floats
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.fpl import FPL
from xfpl.fitting import seasonal
from xfpl.geography import cells, grid, pairing, regridding, stations
from xfpl.geography.grid import Grid
from xfpl.geography.pairing import CELL
from xfpl.geography.runs import settle_run
from xfpl.observations import decomposition, settled
from xfpl.observations.settled import Observations
from xfpl.parameters import daily, dataset
from xfpl.parameters.dataset import Quantity

# A day at or beyond the end of the model's support gets this level, and so a finite range.
_RAREST_LEVEL = 1e-4
# A few decades cannot show how rarer quantiles change, so they change as this one does.
_RAREST_CHANGE = 0.01
_FEWEST_DAYS_PER_CHUNK, _VALUES_PER_BATCH = 32, 2**16


@public
def downscale(
    simulation: xr.Dataset,
    fields: xr.Dataset,
    *,
    reference: xr.Dataset | None = None,
    min_obs: int = 30,
    shapes: str = "steady",
) -> xr.Dataset:
    """Give a climate model's days the daily range of fine fields, by quantile mapping.

    It adjusts the range, not the mean: each place keeps the daily mean of the nearest model cell,
    with that cell's bias and altitude. `Adjustment` corrects both. A day whose range has the level
    p in the model's own FPL fit gets the range

        Q_fields(p) · Q_simulation(p) / Q_reference(p),

    so the model's relative change in each quantile is kept.

    Parameters
    ----------
    simulation : xarray.Dataset
        The model's daily ``tasmin``, ``tasmax`` and optionally ``tas`` in the period to adjust.
        It is on a grid, or at the same stations as `fields`, in any calendar.
    fields : xarray.Dataset
        Parameters of the true range, on a raster or at stations, as from `Regression.predict`.
        They are by season or by day of the year; the model is then fitted by month.
    reference : xarray.Dataset, optional
        The same model in the period that `fields` describe. Without it, `simulation` is taken to
        be of that period, and the result has the distribution of `fields`.
    min_obs : int, default 30
        The fewest days for a fit to a model cell and season.
    shapes : {"steady", "exact"}, default "steady"
        How the model's own range is fitted. ``"exact"`` gives the numbers of xfpl 1.0.

    Returns
    -------
    xarray.Dataset
        Lazy ``tasmin``, ``tasmax``, ``dtr``, and ``tas`` if the model has it, at the places of
        `fields`. Minimum ≤ mean ≤ maximum always holds. Places outside the model's grid, or
        without a fit, are NaN; the first get a warning.

    See Also
    --------
    Adjustment, decompose, recompose

    Examples
    --------
    >>> import xfpl
    >>> observed = xfpl.simulate_region(stations=3, years=4, cells=30).stations
    >>> model = observed.assign(tasmax=(observed["tasmax"] + 2).assign_attrs(units="degC"))
    >>> fine = xfpl.downscale(model, observed.fpl.fit(), reference=model)
    >>> bool(abs(fine["dtr"].mean() - observed.fpl.dtr().mean()) < 0.1)
    True
    """
    target = dataset.validate_parameters(fields)
    _check_is_range(Quantity.from_dataset(target))
    estimator = Estimator(shapes=shapes)
    given = {"simulation": simulation} | ({} if reference is None else {"reference": reference})
    runs = [settle_run(data, name).apply(_without_clashes) for name, data in given.items()]
    if is_gridded := grid.dimensions(runs[0].template):
        lon, lat = _sample_lonlat(target)
        runs = [run.apply(partial(pairing.crop_around, lon=lon, lat=lat)) for run in runs]
        coarse = Grid.from_dataset(runs[0].data)
        if (is_outside := ~coarse.contains(*coarse.locate(lon, lat), regridding.MARGIN)).any():
            _warn_of_places_outside(target, is_outside)
    schedule = daily.Schedule.from_dataset(target)
    seasons = schedule.seasons if schedule.labels is None else Seasons.parse("month")
    days, dim = _describe_model_days(runs, seasons, estimator, min_obs), runs[0].dim
    unit = days["tas"].attrs["units"]
    if is_gridded:
        days, target = _take_nearest_cells(days, dim, target, coarse)
    else:
        level, target = daily.pair(days["level"], target, dim)
        days = alignment.pair(level, days)[1].assign_coords(level.coords)

    mapped = daily.by_day(FPL.quantile, target, days["level"], dim)
    span = chunks.elementwise(_apply_change, mapped, days["change"])
    span = metadata.with_attrs(span, "dtr", **settled.DTR_ATTRS)
    mean = chunks.elementwise(_where_known, span, days["tas"]).assign_attrs(units=unit)
    parts = xr.Dataset({"tas": mean, "dtr": span, "position": days["position"]})
    result = decomposition.recompose(parts).assign(dtr=span)
    result = result.assign_attrs(
        title="Downscaled daily temperatures",
        comment="The daily range is adjusted. The daily mean is that of the nearest model cell.",
    )
    result = result.assign_coords({dim: runs[0].stamped[dim].variable})
    result = metadata.describe_days(result, runs[0].data.attrs)
    return result if "tas" in runs[0].names else result.drop_vars("tas")


def _check_is_range(quantity: Quantity) -> None:
    alignment.check_units({"units": "K"}, quantity.units, is_difference=True)
    if not quantity.positive or quantity.units.get("units_metadata") == "temperature: on_scale":
        raise InputError(
            f"the fields describe {quantity.variable}, which is not the daily range; pass those of "
            "ds.fpl.fit() or Regression.predict, or use xfpl.Adjustment for minimum and maximum"
        )


def _without_clashes(data: xr.Dataset) -> xr.Dataset:
    return dataset.rename_clashes(data.drop_vars("season", errors="ignore"))


def _sample_lonlat(target: xr.Dataset) -> tuple[Floats, Floats]:
    """Of every station, or of cells that are spread over a raster."""
    if grid.dimensions(target):
        fine = Grid.from_dataset(grid.join_at_seam(target))
        return fine.lonlat(*regridding.probes(fine))
    lon, lat = cells.lonlat(target)
    return lon.to_numpy(), lat.to_numpy()


def _warn_of_places_outside(target: xr.Dataset, is_outside: NDArray[np.bool_]) -> None:
    if grid.dimensions(target):
        which = f"about {max(is_outside.mean(), 0.01):.0%} of the raster's cells"
    else:
        labels = stations.station_labels(target, cells.lonlat(target)[0].dims[0])[is_outside]
        which = f"{labels.size} of {is_outside.size} places ({listing(labels, 4)})"
    warn(f"{which} lie outside the model's grid, and are left as NaN")


def _describe_model_days(
    runs: list[Observations], seasons: Seasons, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """On the model's own places, lazily: each day's level, change, mean and position."""
    series = [run.ranges_of_extremes() for run in runs]
    run, dim = runs[0], runs[0].dim
    if series[0].screened.sizes[dim] != run.template.sizes[dim]:
        raise InputError(
            f"the simulation repeats some days; drop them with drop_duplicates({dim!r})"
        )
    counts = np.array([seasons.membership(s.screened, s.dim).sum(axis=1) for s in series])
    for name, count in zip(("simulation", "reference"), counts, strict=False):
        if short := np.array(seasons.labels)[(count < min_obs) & (counts[0] > 0)].tolist():
            warn(f"the {name} has under {min_obs} days in {listing(short)}, so those days are NaN")
    fits = [seasonal.fit_seasons(each.lazy, seasons, estimator, min_obs) for each in series]
    fits = list(map(dataset.validate_parameters, fits))
    run = run.apply(xr.Dataset.chunk)
    days = run.days(keep_crossed=True, with_position=True)
    level = daily.by_day(_level, fits[0], days["range"], dim)
    change = xr.ones_like(level)
    if len(fits) > 1:
        paired, fits[1] = alignment.pair(level, fits[1], dim, "reference")
        if paired.sizes != level.sizes or set(fits[1].dims) - {"season", *level.dims}:
            raise InputError(
                f"the reference ({listing(fits[1].dims)}) does not cover the places of the "
                "simulation; take both from the same model grid"
            )
        now, before = (daily.by_day(_usual_quantile, fit, level, dim) for fit in fits)
        change = chunks.elementwise(np.divide, now, before)
    has_fit = with_season_dimension(fits[0]["location"].notnull()).any("season").variable
    if "tas" in run.names:
        mean, position = run.temperature(run.names["tas"]), days["position"]
    else:
        unit = units.temperature_unit(run.template)
        mean = units.CELSIUS.convert(days["midpoint"], unit).assign_attrs(units=unit.name)
        position = xr.full_like(level, 0.5)
    parts = {"level": level, "change": change, "tas": mean, "position": position}
    return xr.Dataset(parts).assign(has_fit=has_fit)


def _take_nearest_cells(
    days: xr.Dataset, dim: Hashable, target: xr.Dataset, coarse: Grid
) -> tuple[xr.Dataset, xr.Dataset]:
    """The model's days at the places of `target`, and `target` chunked alike."""
    places = [name for name in daily.place_sizes(target) if name != "replicate"]
    if not target.chunks:
        side = (chunks.CHUNK_BYTES / 8 / _FEWEST_DAYS_PER_CHUNK) ** (1 / max(len(places), 1))
        target = target.chunk(dict.fromkeys(places, int(side)))
    cell = chunks.elementwise(_nearest_cell, *cells.lonlat(target), dtype=np.intp, coarse=coarse)
    cell = cell.transpose(*(name for name in places if name in cell.dims))
    most_cells = max(math.prod(map(max, cell.chunksizes.values())), math.prod(coarse.shape))
    steps = chunks.even_parts(days.sizes[dim], max(chunks.CHUNK_BYTES // 8 // most_cells, 1))

    days = pairing.without_labels(days, coarse.dims)
    days = days.chunk({dim: steps} | dict.fromkeys(coarse.dims, -1))
    has_fit = days["has_fit"].any(set(days["has_fit"].dims) - set(coarse.dims))
    has_fit = has_fit.transpose(*coarse.dims)
    donor = chunks.elementwise(regridding.nearest_with_value, has_fit, dtype=np.intp, grid=coarse)
    days = days.drop_vars("has_fit")
    along, names = [name for name in days["level"].dims if name not in coarse.dims], list(days)
    sources = days.assign(donor=donor).stack({CELL: coarse.dims}, create_index=False)
    by_place = xr.Dataset({"cell": cell.variable, "wanted": cell.variable >= 0})
    rows = _VALUES_PER_BATCH // steps[0]
    gathered = runner.spread(_gather, sources, along, by_place, names, float, rows)
    located = {
        name: values
        for name, values in target.coords.variables.items()
        if name not in daily.STEP_DIMENSIONS and set(values.dims) <= set(places)
    }
    return gathered.assign_coords(days.coords).assign_coords(located), target


def _nearest_cell(lon: Floats, lat: Floats, coarse: Grid) -> NDArray[np.intp]:
    """Its number, or −1 outside the grid."""
    corners, weights = regridding.CellWeights.bilinear(coarse, lon, lat)
    return np.where(weights.any(axis=-1), corners[..., 0], -1)


def _gather(at_cells: Arrays, places: Arrays) -> Arrays:
    donors = at_cells["donor"][places["cell"]]
    return {name: values[donors] for name, values in at_cells.items()}


def _level(distribution: FPL, span: Floats) -> Floats:
    return distribution.cdf(np.maximum(span, 0)).clip(_RAREST_LEVEL, 1 - _RAREST_LEVEL)


def _usual_quantile(distribution: FPL, level: Floats) -> Floats:
    return distribution.quantile(level.clip(_RAREST_CHANGE, 1 - _RAREST_CHANGE))


def _apply_change(span: Floats, change: Floats) -> Floats:
    return np.clip(span * change, 0, screening.WIDEST_RANGE)


def _where_known(span: Floats, values: NDArray[Any]) -> Floats:
    return np.where(np.isfinite(span + values), values, np.nan)
