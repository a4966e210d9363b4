"""Seasonal temperature statistics from a grid of any resolution, on the cells of a DEM."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, declared, metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import blaming
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.covariates import dem, provenance
from xfpl.covariates.coast import Mask
from xfpl.geography import cells, georeference, grid, regridding
from xfpl.geography.grid import Grid, Indices
from xfpl.observations import statistics
from xfpl.observations.settled import Observations

# No seasonal mean in °C, and no standard deviation in K, is as large as this.
_IMPOSSIBLE = 90.0


def temperature_covariates(
    given: xr.Dataset | xr.DataArray,
    altitude: xr.DataArray,
    target: Grid,
    land: Mask,
    seasons: Seasons,
    lapse_rate: float,
) -> dict[str, xr.Variable]:
    """The lazy covariates `tas_mean` and `tas_sd`, on (season, y, x)."""
    data = grid.join_at_seam(metadata.with_places_as_coordinates(given))
    probes = regridding.probes(target)
    lon, lat = target.lonlat(*probes)
    data = regridding.crop_around(data, lon, lat, "the temperature grid")
    source = Grid.from_dataset(data)
    mean, sd = _statistics(georeference.add_georeference(data, source), seasons, source)
    attrs: dict[str, dict[str, Any]] = {k: dict(v) for k, v in statistics.STATISTIC_ATTRS.items()}
    name = dem.altitude_name(data, source.dims) if lapse_rate else None
    attrs["tas_mean"][provenance.LAPSE_RATE] = 0.0 if name is None else float(lapse_rate)
    rate = attrs["tas_mean"][provenance.LAPSE_RATE] / 1000
    if name is not None:
        # Interpolated at sea level, the field is free of the coarse grid's mountains.
        mean = mean + rate * dem.decode_altitude(data[name], source.dims).to_numpy().clip(0)
    layers = np.array([regridding.fill_gaps(layer, source) for layer in (*mean, *sd)])
    _check_coverage(
        regridding.bilinear(layers, source, lon[land[probes]], lat[land[probes]]), seasons
    )

    rates = np.repeat([rate, 0], len(seasons))
    arguments = altitude.data, cells.share_constant(source), cells.share_constant(layers), rates
    both = cells.map_cells(_on_block, target, altitude.data.chunks, *arguments, layers=len(layers))
    halves = both[: len(seasons)], both[len(seasons) :]
    return {
        name: xr.Variable(("season", *target.dims), half, attrs[name])
        for name, half in zip(attrs, halves, strict=True)
    }


def _statistics(data: xr.Dataset | xr.DataArray, seasons: Seasons, source: Grid) -> NDArray[Any]:
    """The mean in °C and the standard deviation in K, each on (season, y, x)."""
    if isinstance(data, xr.Dataset) and {"tas_mean", "tas_sd"} <= set(data):
        mean = units.to_celsius(declared.decode(data["tas_mean"]))
        sd = declared.decode(data["tas_sd"], is_difference=True)
        sd = sd * units.temperature_unit(data["tas_sd"]).kelvins
        if not seasons.pooled:
            check_same_months(seasons, Seasons.from_dataset(data), "temperature statistics")
            mean, sd = (with_season_dimension(v).sel(season=seasons.labels) for v in (mean, sd))
        mean, sd = mean.where(abs(mean) < _IMPOSSIBLE), sd.where((sd >= 0) & (sd < _IMPOSSIBLE))
    else:
        mean, sd = _from_days(_daily(data), seasons).values()
    dims = source.dims if seasons.pooled else ("season", *source.dims)
    both = [dem.only_on(values, dims, "the temperature").to_numpy() for values in (mean, sd)]
    return np.reshape(both, (2, len(seasons), *source.shape))


def _from_days(data: xr.Dataset | xr.DataArray, seasons: Seasons) -> xr.Dataset:
    with blaming("the temperature grid"):
        found = statistics.seasonal_statistics(Observations.settle(data), seasons).compute()
    if calendar.is_dated(data, dim := calendar.time_dimension(data)):
        present = np.unique(calendar.dates(data, dim).month)
        shares = {name: np.isin(months, present).mean() for name, months in seasons.months.items()}
        if partly := [name for name, share in shares.items() if 0 < share < 1]:
            names = listing(partly)
            warn(f"the temperature grid lacks some months of {names}, which biases tas_mean")
    return found


def _daily(data: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """A file's only temperature is taken for the daily mean, unless it says that it is not."""
    if isinstance(data, xr.DataArray) or variables.find(data, "tas") is not None:
        return data
    found = [v for v in data.values() if units.parse_temperature(v.attrs.get("units"))]
    roles = [
        variables.role_by_attributes(v.variable) or variables.role_by_name(v.name) for v in found
    ]
    return found[0] if roles == [None] else data


def _check_coverage(at_probes: NDArray[Any], seasons: Seasons) -> None:
    missing = np.isnan(at_probes).reshape(2, len(seasons), -1).any(axis=0)
    if not missing.any():
        return
    if missing.all():
        raise InputError("the temperature grid has no values over the DEM; use one that covers it")
    empty = missing.all(axis=1)
    if empty.any():
        names = listing(np.array(seasons.labels)[empty])
        warn(f"the temperature grid has no days in {names}, so tas_mean and tas_sd are NaN there")
    if share := missing[~empty].mean():
        warn(f"the temperature grid misses about {share:.1%} of the DEM's land, which gets NaN")


def _on_block(
    target: Grid,
    rows: Indices,
    columns: Indices,
    altitude: NDArray[Any],
    source: Grid,
    layers: NDArray[Any],
    rates: NDArray[Any],
) -> NDArray[np.float32]:
    land, lon, lat = cells.land_places(target, rows, columns, altitude)
    result = np.full((len(layers), *altitude.shape), np.nan, np.float32)
    result[:, land] = (
        regridding.bilinear(layers, source, lon, lat) - rates[:, None] * altitude[land]
    )
    return result
