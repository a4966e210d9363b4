"""`raster_covariates`: the covariates of every land cell of a DEM."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, declared, metadata, units, variables
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import PathLike, Paths, blaming
from xfpl.core.public import public
from xfpl.core.seasons import (
    DEFAULT,
    Seasons,
    SeasonSpec,
    check_same_months,
    is_annual_cycle,
    with_season_dimension,
)
from xfpl.core.types import Floats, Raster
from xfpl.covariates import coast, provenance
from xfpl.covariates import layers as user_layers
from xfpl.covariates.coast import distance_to_nearest
from xfpl.covariates.dem import Block, Surface, altitude_name, decode_altitude, only_on, prepare_dem
from xfpl.covariates.terrain import KINDS, RELATIVE_ALTITUDE, parse_scales, terrain_covariates
from xfpl.geography import cells, grid, projection, regridding
from xfpl.geography.cells import BlockFunction
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere
from xfpl.geography.regridding import CellWeights
from xfpl.observations import statistics
from xfpl.observations.settled import Observations
from xfpl.readers import rasters
from xfpl.readers.netcdf.collection import open_temperature

_CHUNK = 512
# A real coast has a smaller share of high cells.
_MOST_CLIFFS = 0.05
# The covariates of a DEM are computed at once, up to this size.
_MOST_EAGER_CELLS = 4_000_000
_ALTITUDE_ATTRS = {"standard_name": "surface_altitude", "long_name": "altitude", "units": "m"}

Variables = dict[str, xr.Variable]

# No seasonal mean in °C, and no standard deviation in K, is as large as this.
_IMPOSSIBLE = 90.0


@public
def raster_covariates(
    dem: PathLike | Raster,
    temperature: Paths | Raster | None = None,
    *,
    terrain: bool | Sequence[float] = False,
    layers: Mapping[str, PathLike | Raster] | None = None,
    sea: PathLike | xr.DataArray | None = None,
    seasons: SeasonSpec = DEFAULT,
    open_sea_radius: float = 5.0,
    lapse_rate: float = 6.5,
    chunks: int | None = None,
) -> xr.Dataset:
    """Make the covariates of every land cell of a DEM.

    Parameters
    ----------
    dem : path or xarray.DataArray
        Altitudes with a CRS, or with longitude and latitude, in GeoTIFF or NetCDF. The sea is what
        lies at or below 0 m, or is nodata, and reaches the raster's edge. An enclosed hollow below
        0 m is land.
    temperature : path, xarray.Dataset or xarray.DataArray, optional
        On any grid: daily mean temperature, or ``tas_mean`` and ``tas_sd`` by season. If it holds
        its grid's altitude (``orog``), the mean is moved to the DEM's altitude.
    terrain : bool or list of float, default False
        Add the logarithm of the distance to the sea, and the land fraction and relative altitude
        at these scales in km. True means 1, 3 and 10.
    layers : dict, optional
        Your own rasters by name, each a path or a DataArray on any grid, with or without
        ``season``. One that is coarser than the DEM is interpolated, and a finer one is averaged.
    sea : path or xarray.DataArray, optional
        True where there is sea, on the DEM's grid. Use it when nodata is a neighbouring country.
    seasons : optional
        The seasons of the temperature statistics and of seasonal layers, as in ``ds.fpl.fit``.
        With ``"dayofyear"`` they are the four usual seasons.
    open_sea_radius : float, default 5
        The open sea is what a disc of this radius in km can sweep, which leaves out fjords.
    lapse_rate : float, default 6.5
        The fall in temperature with height, in K per km.
    chunks : int, optional
        Return a lazy result in square chunks of so many cells a side. The result is also lazy if
        `dem` is chunked, or has over four million cells. Even so, this call reads the DEM once,
        chunk by chunk, because the sea decides which covariates there are.

    Returns
    -------
    xarray.Dataset
        On the DEM's grid and NaN at sea: ``easting``, ``northing`` and ``distance_to_sea`` in km,
        ``altitude`` in m, with `temperature` also ``tas_mean`` and ``tas_sd``, and each of
        `layers` under its name.

    Warns
    -----
    XfplWarning
        If the DEM has no open sea, which leaves out ``distance_to_sea``; if its coast seems to be a
        border; or if `temperature` or a layer misses some seasons or land.

    Examples
    --------
    >>> import xfpl
    >>> region = xfpl.simulate_region(stations=1, years=1, cells=60)
    >>> list(raster_covariates(region.dem, region.temperature))
    ['easting', 'northing', 'distance_to_sea', 'altitude', 'tas_mean', 'tas_sd']
    >>> upland = region.dem > 300
    >>> coarse = region.dem.coarsen(y=3, x=3).mean()
    >>> float(raster_covariates(coarse, layers={"upland": upland})["upland"].max())
    1.0
    """
    chunk = _CHUNK if chunks is None else chunks
    check_count("chunks", chunk)
    if not (isinstance(open_sea_radius, Real) and 0 <= open_sea_radius < np.inf):
        raise InputError(f"open_sea_radius is {open_sea_radius!r}; use kilometres, zero or more")
    if not (isinstance(lapse_rate, Real) and (lapse_rate == 0 or 0.1 <= abs(lapse_rate) <= 30)):
        raise InputError(f"lapse_rate is {lapse_rate!r}; use the fall in K per km, such as 6.5")
    scales = parse_scales(terrain)
    months = Seasons.parse(DEFAULT if is_annual_cycle(seasons) else seasons)
    is_lazy = chunks is not None or (isinstance(dem, Raster) and bool(dem.chunks))
    if not (temperature is None or isinstance(temperature, Raster)):
        temperature = open_temperature(temperature)
    with rasters.reading():
        given, own = _open(dem, "dem", chunk), _open_layers(layers)
        altitude, geometry = prepare_dem(grid.join_at_seam(given), chunk)
        user_layers.check_names(own, [*altitude.dims, *altitude.coords])
        surface = Surface(altitude, geometry, None if sea is None else _open(sea, "sea"))
        around: Variables = {}
        if scales:
            kinds = KINDS if surface.sea.any() else (RELATIVE_ALTITUDE,)
            surface.altitude, around = terrain_covariates(surface.altitude, geometry, kinds, scales)
        distance = _distance_to_sea(surface, open_sea_radius)
        sea_from = provenance.SEA_FROM_DEM if sea is None else provenance.SEA_FROM_MASK
        for values in (distance | around).values():
            values.attrs[provenance.SEA_FROM] = sea_from

        found = _position(surface) | distance
        found["altitude"] = xr.Variable(geometry.dims, surface.altitude, _ALTITUDE_ATTRS)
        if temperature is not None:
            found |= _temperature_covariates(temperature, surface, months, lapse_rate)
        if scales and distance:
            found["log_distance_to_sea"] = _logarithm(distance["distance_to_sea"])
        found |= around
        gaps = {}
        for name, layer in own.items():
            found[name], gaps[name] = user_layers.layer_covariate(name, layer, surface, months)

        result = _assemble(found, surface, months)
        x = geometry.dims[1]
        if x in given.indexes and not given.indexes[x].equals(result.indexes[x]):
            result = result.sel({x: given.indexes[x]})  # as it was before `join_at_seam`
        if not is_lazy and altitude.size <= _MOST_EAGER_CELLS:
            result = result.compute()
            gaps = {n: user_layers.share_without_value(result[n], result["altitude"]) for n in own}
    user_layers.report_gaps(gaps)
    return result


def _open_layers(layers: object) -> dict[str, Raster]:
    if isinstance(layers, xr.Dataset):
        return {str(name): layers[[name]] for name in metadata.with_places_as_coordinates(layers)}
    if not (layers is None or isinstance(layers, Mapping)):
        raise InputError(
            f'layers is a {type(layers).__name__}; name each one, as in {{"forest": "forest.tif"}}'
        )
    return {name: _open(one, f"layer {name!r}") for name, one in (layers or {}).items()}


def _open(given: object, what: str, chunk: int | None = None) -> Raster:
    if isinstance(given, str | os.PathLike):
        return rasters.open_raster(given, chunk)
    if not isinstance(given, Raster):
        raise InputError(
            f"{what} is a {type(given).__name__}; pass a path, or a DataArray with a CRS"
        )
    return given


def _assemble(found: Variables, surface: Surface, seasons: Seasons) -> xr.Dataset:
    result = xr.Dataset(found, surface.coords, metadata.global_attributes("Covariates"))
    if any(provenance.change_per_metre(name, values.attrs) for name, values in found.items()):
        attrs = {"long_name": "altitude of the DEM's cell", "units": "m"}
        result.coords[provenance.CELL_ALTITUDE] = surface.grid.dims, surface.altitude, attrs
    if "season" in result.dims:
        result = seasons.label(result)
    return grid.add_georeference(result, surface.grid)


def _position(surface: Surface) -> Variables:
    both = surface.map(partial(_position_of_block, cells.position_function(surface.grid)), 2, float)
    attrs = {"units": "km", projection.ATTRIBUTE: surface.grid.plane}
    return {
        name: xr.Variable(surface.grid.dims, values, {"long_name": name} | attrs)
        for name, values in zip(("easting", "northing"), both, strict=True)
    }


def _distance_to_sea(surface: Surface, radius: float) -> Variables:
    geometry, sea = surface.grid, surface.sea
    open_sea = coast.open_sea(sea, geometry, radius)
    shore = coast.border_places(open_sea, geometry)
    if not shore.size:
        why = f"no open sea, {2 * radius:g} km wide" if sea.any() else "no sea"
        warn(f"the DEM has {why}, so distance_to_sea is left out of the covariates")
        return {}
    # On a coarse DEM, even a fjord that is one cell wide is open sea.
    offshore = open_sea & ~coast.border(open_sea)
    coastline = coast.border(~offshore & ~coast.border(~offshore)) & ~sea
    if (share := coastline[surface.cliffs].sum() / max(coastline.sum(), 1)) > _MOST_CLIFFS:
        warn(
            f"on {share:.0%} of the DEM's coast, high land meets nodata, so that may be only a "
            "border; give a mask of the real sea with sea= (--sea)"
        )
    of_block = partial(_distance_of_block, cells.point_function(geometry), shore)
    (distance,) = surface.map(of_block, 1, np.float32)
    attrs = {
        "long_name": "distance to the open sea",
        "units": "km",
        provenance.OPEN_SEA_RADIUS: float(radius),
    }
    return {"distance_to_sea": xr.Variable(geometry.dims, distance, attrs)}


def _logarithm(distance: xr.Variable) -> xr.Variable:
    attrs = distance.attrs | {"long_name": "log(1 + distance to the open sea in km)", "units": "1"}
    return xr.Variable(distance.dims, da.log1p(distance.data), attrs)


def _position_of_block(position: BlockFunction, block: Block) -> Floats:
    return np.where(block.land, position(block.rows, block.columns), np.nan)


def _distance_of_block(points: BlockFunction, shore: Floats, block: Block) -> Floats:
    chords = distance_to_nearest(points(block.rows, block.columns), block.land, shore)
    return np.where(np.isfinite(chords), sphere.arc(chords), np.nan)[None]


def _temperature_covariates(
    given: Raster, surface: Surface, seasons: Seasons, lapse_rate: float
) -> Variables:
    """The lazy covariates `tas_mean` and `tas_sd`, on (season, y, x)."""
    data = grid.join_at_seam(metadata.with_places_as_coordinates(given))
    target, probes = surface.grid, regridding.probes(surface.grid)
    lon, lat = target.lonlat(*probes)
    data = regridding.crop_around(data, lon, lat, "the temperature grid")
    source = Grid.from_dataset(data)
    mean, sd = _statistics(grid.add_georeference(data, source), seasons, source)
    attrs: dict[str, dict[str, Any]] = {k: dict(v) for k, v in statistics.STATISTIC_ATTRS.items()}
    name = altitude_name(data, source.dims) if lapse_rate else None
    attrs["tas_mean"][provenance.LAPSE_RATE] = 0.0 if name is None else float(lapse_rate)
    rate = attrs["tas_mean"][provenance.LAPSE_RATE] / 1000
    if name is not None:
        # Interpolated at sea level, the field is free of the coarse grid's mountains.
        mean = mean + rate * decode_altitude(data[name], source.dims).to_numpy().clip(0)
    filled = [x.take(regridding.nearest_with_value(np.isfinite(x), source)) for x in (*mean, *sd)]
    layers, land = np.reshape(filled, (len(filled), -1)).T, surface.land[probes]
    _check_coverage(CellWeights.bilinear(source, lon[land], lat[land]).apply(layers).T, seasons)

    rates = np.repeat([rate, 0], len(seasons))
    of_block = partial(_temperature_of_block, source, target, layers, rates)
    both = surface.map(of_block, len(rates), np.float32)
    halves = both[: len(seasons)], both[len(seasons) :]
    return {
        name: xr.Variable(("season", *target.dims), half, attrs[name])
        for name, half in zip(attrs, halves, strict=True)
    }


def _statistics(data: Raster, seasons: Seasons, source: Grid) -> NDArray[Any]:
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
        mean, sd = _from_days(data, seasons).values()
    dims = source.dims if seasons.pooled else ("season", *source.dims)
    both = [only_on(values, dims, "the temperature").to_numpy() for values in (mean, sd)]
    return np.reshape(both, (2, len(seasons), *source.shape))


def _from_days(data: Raster, seasons: Seasons) -> xr.Dataset:
    # A file's only temperature is taken for the daily mean, unless it says that it is not.
    if isinstance(data, xr.Dataset) and variables.find(data, "tas") is None:
        names = [n for n, v in data.items() if units.parse_temperature(v.attrs.get("units"))]
        if len(names) == 1 and not variables.role_by_name(names[0]):
            data = data if variables.role_by_attributes(data[names[0]].variable) else data[names[0]]
    with blaming("the temperature grid"):
        found = statistics.seasonal_statistics(Observations.settle(data), seasons).compute()
    if calendar.is_dated(data, dim := calendar.time_dimension(data)):
        present = np.unique(calendar.dates(data, dim).month)
        shares = {name: np.isin(months, present).mean() for name, months in seasons.months.items()}
        if partly := [name for name, share in shares.items() if 0 < share < 1]:
            lacking = listing(partly)
            warn(f"the temperature grid lacks some months of {lacking}, which biases tas_mean")
    return found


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


def _temperature_of_block(
    source: Grid, target: Grid, layers: Floats, rates: Floats, block: Block
) -> NDArray[np.float32]:
    """`layers` are on (cell, layer), and each falls with the altitude at its rate."""
    down, across = np.nonzero(block.land)
    weights = CellWeights.bilinear(source, *target.lonlat(block.rows[down], block.columns[across]))
    result = np.full((len(rates), *block.land.shape), np.nan, np.float32)
    result[:, block.land] = weights.apply(layers).T - rates[:, None] * block.altitude[block.land]
    return result
