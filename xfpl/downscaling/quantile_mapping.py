"""Map a climate model's daily range onto predicted fields, keeping its relative change."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, chunks, metadata, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.public import public
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Floats
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.fpl import FPL
from xfpl.downscaling.model_cells import crop_to_places, take_nearest_cells, warn_of_places_outside
from xfpl.fitting import seasonal
from xfpl.geography import grid
from xfpl.geography.grid import Grid
from xfpl.observations import decomposition, settled
from xfpl.observations.settled import DailySeries, Observations
from xfpl.parameters import daily, dataset
from xfpl.parameters.dataset import Quantity

# A day at or beyond the end of the model's support gets this level, and so a finite range.
_RAREST_LEVEL = 1e-4
# A few decades cannot show how rarer quantiles change, so they change as this one does.
_RAREST_CHANGE = 0.01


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
    periods = [_select_temperatures(simulation, "simulation")]
    if reference is not None:
        periods.append(_select_temperatures(reference, "reference"))
    is_gridded = grid.dimensions(periods[0]) is not None
    if is_gridded:
        periods = [crop_to_places(period, target) for period in periods]
        warn_of_places_outside(target, Grid.from_dataset(periods[0]))
    schedule = daily.Schedule.from_dataset(target)
    seasons = schedule.seasons if schedule.labels is None else Seasons.parse("month")
    days, dim = _describe_model_days(periods, seasons, estimator, min_obs)
    if is_gridded:
        days, target = take_nearest_cells(days, dim, target, Grid.from_dataset(periods[0]))
    else:
        level, target = daily.pair(days["level"], target, dim)
        days = alignment.pair(level, days)[1].assign_coords(level.coords)

    mapped = daily.by_day(FPL.quantile, target, days["level"], dim)
    span = chunks.elementwise(_apply_change, mapped, days["change"])
    span = metadata.with_attrs(span, "dtr", **settled.DTR_ATTRS)
    mean = chunks.elementwise(_where_known, span, days["tas"]).assign_attrs(
        units=days["tas"].attrs["units"]
    )
    result = decomposition.recompose(
        xr.Dataset({"tas": mean, "dtr": span, "position": days["position"]})
    )
    result = result.assign(dtr=span).assign_attrs(
        title="Downscaled daily temperatures",
        comment="The daily range is adjusted. The daily mean is that of the nearest model cell.",
    )
    return result if variables.find(periods[0], "tas") else result.drop_vars("tas")


def _check_is_range(quantity: Quantity) -> None:
    alignment.check_units({"units": "K"}, quantity.units, is_difference=True)
    if not quantity.positive or quantity.units.get("units_metadata") == "temperature: on_scale":
        raise InputError(
            f"the fields describe {quantity.variable}, which is not the daily range; pass those of "
            "ds.fpl.fit() or Regression.predict, or use xfpl.Adjustment for minimum and maximum"
        )


def _select_temperatures(data: object, name: str) -> xr.Dataset:
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{name} is a {type(data).__name__}; pass a Dataset with tasmin and tasmax, "
            'such as model.sel(time=slice("1981", "2010"))'
        )
    data = grid.join_at_seam(metadata.with_places_as_coordinates(data))
    found = [variables.find(data, role) for role in variables.TEMPERATURES]
    if None not in found[:2]:
        data = data[[name for name in found if name is not None]].unify_chunks()
    return dataset.rename_clashes(data.drop_vars("season", errors="ignore"))


def _describe_model_days(
    periods: list[xr.Dataset], seasons: Seasons, estimator: Estimator, min_obs: int
) -> tuple[xr.Dataset, Hashable]:
    """On the model's own places, lazily: each day's level, change, mean and position."""
    series = [Observations.settle(period).series() for period in periods]
    dim = series[0].dim
    if series[0].screened.sizes[dim] != periods[0].sizes[dim]:
        raise InputError(
            f"the simulation repeats some days; drop them with drop_duplicates({dim!r})"
        )
    _check_days(series, seasons, min_obs)
    fits = [
        dataset.validate_parameters(seasonal.fit_seasons(each.lazy, seasons, estimator, min_obs))
        for each in series
    ]
    parts = decomposition.decompose(periods[0] if periods[0].chunks else periods[0].chunk())
    level = daily.by_day(_level, fits[0], parts["dtr"], dim)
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
    return parts.drop_vars("dtr").assign(level=level, change=change, has_fit=has_fit), dim


def _check_days(series: list[DailySeries], seasons: Seasons, min_obs: int) -> None:
    counts = np.array([seasons.membership(s.screened, s.dim).sum(axis=1) for s in series])
    for name, count in zip(("simulation", "reference"), counts, strict=False):
        if short := np.array(seasons.labels)[(count < min_obs) & (counts[0] > 0)].tolist():
            warn(f"the {name} has under {min_obs} days in {listing(short)}, so those days are NaN")


def _level(distribution: FPL, span: Floats) -> Floats:
    return distribution.cdf(span).clip(_RAREST_LEVEL, 1 - _RAREST_LEVEL)


def _usual_quantile(distribution: FPL, level: Floats) -> Floats:
    return distribution.quantile(level.clip(_RAREST_CHANGE, 1 - _RAREST_CHANGE))


def _apply_change(span: Floats, change: Floats) -> Floats:
    return np.clip(span * change, 0, screening.WIDEST_RANGE)


def _where_known(span: Floats, values: NDArray[Any]) -> Floats:
    return np.where(np.isnan(span), np.nan, values)
