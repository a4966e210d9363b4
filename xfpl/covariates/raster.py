"""`raster_covariates`: the covariates of every land cell of a DEM."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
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
from xfpl.covariates.coast import Mask, distance_to_nearest
from xfpl.covariates.dem import (
    altitude_name,
    decode_altitude,
    find_surface,
    keep_land,
    only_on,
    prepare_dem,
)
from xfpl.covariates.terrain import KINDS, RELATIVE_ALTITUDE, parse_scales, terrain_covariates
from xfpl.geography import cells, georeference, grid, projection, regridding
from xfpl.geography.cells import BlockFunction
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere
from xfpl.observations import statistics
from xfpl.observations.settled import Observations
from xfpl.readers import rasters
from xfpl.readers.netcdf.collection import open_temperature

_CHUNK = 512
# The covariates of a DEM are computed at once, up to this size.
# A real coast has a smaller share of high cells.
_MOST_CLIFFS = 0.05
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
    _check_options(open_sea_radius, lapse_rate)
    scales, months = (
        parse_scales(terrain),
        Seasons.parse(DEFAULT if is_annual_cycle(seasons) else seasons),
    )
    is_lazy = chunks is not None or (isinstance(dem, Raster) and bool(dem.chunks))
    if not (temperature is None or isinstance(temperature, Raster)):
        temperature = open_temperature(temperature)
    with rasters.reading():
        given, own = _open(dem, "dem", chunk), _open_layers(layers)
        altitude, geometry = prepare_dem(grid.join_at_seam(given), chunk)
        user_layers.check_names(own, [*altitude.dims, *altitude.coords])
        mask = None if sea is None else _open(sea, "sea")
        land, water, cliffs = find_surface(altitude, geometry, mask)
        altitude.data = keep_land(altitude.data, land)
        around: Variables = {}
        if scales:
            kinds = KINDS if water.any() else (RELATIVE_ALTITUDE,)
            altitude.data, around = terrain_covariates(altitude.data, geometry, kinds, scales)
        distance = _distance_to_sea(altitude.data, geometry, water, cliffs, open_sea_radius)
        sea_from = provenance.SEA_FROM_DEM if sea is None else provenance.SEA_FROM_MASK
        for values in (distance | around).values():
            values.attrs[provenance.SEA_FROM] = sea_from

        found = _position(altitude.data, geometry) | distance
        found["altitude"] = xr.Variable(geometry.dims, altitude.data, _ALTITUDE_ATTRS)
        if temperature is not None:
            found |= _temperature_covariates(
                temperature, altitude, geometry, land, months, lapse_rate
            )
        if scales and distance:
            found["log_distance_to_sea"] = _logarithm(distance["distance_to_sea"])
        found |= around
        gaps = {}
        for name, layer in own.items():
            found[name], gaps[name] = user_layers.layer_covariate(
                name, layer, altitude, geometry, land, months
            )

        result = _assemble(found, altitude, geometry, months)
        x = geometry.dims[1]
        if x in given.indexes and not given.indexes[x].equals(result.indexes[x]):
            result = result.sel({x: given.indexes[x]})  # as it was before `join_at_seam`
        if not is_lazy and land.size <= _MOST_EAGER_CELLS:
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


def _check_options(open_sea_radius: float, lapse_rate: float) -> None:
    if not (isinstance(open_sea_radius, Real) and 0 <= open_sea_radius < np.inf):
        raise InputError(f"open_sea_radius is {open_sea_radius!r}; use kilometres, zero or more")
    if not (isinstance(lapse_rate, Real) and (lapse_rate == 0 or 0.1 <= abs(lapse_rate) <= 30)):
        raise InputError(f"lapse_rate is {lapse_rate!r}; use the fall in K per km, such as 6.5")


def _assemble(
    found: Variables, altitude: xr.DataArray, geometry: Grid, seasons: Seasons
) -> xr.Dataset:
    result = xr.Dataset(found, altitude.coords, metadata.global_attributes("Covariates"))
    if any(provenance.change_per_metre(name, values.attrs) for name, values in found.items()):
        attrs = {"long_name": "altitude of the DEM's cell", "units": "m"}
        result.coords[provenance.CELL_ALTITUDE] = geometry.dims, altitude.data, attrs
    if "season" in result.dims:
        result = seasons.label(result)
    return georeference.add_georeference(result, geometry)


def _position(altitude: da.Array, geometry: Grid) -> Variables:
    function = cells.share_constant(cells.position_function(geometry))
    both = cells.map_cells(
        _position_of_block, geometry, altitude.chunks, altitude, function, layers=2, dtype=float
    )
    attrs = {"units": "km", projection.ATTRIBUTE: geometry.plane}
    return {
        name: xr.Variable(geometry.dims, values, {"long_name": name} | attrs)
        for name, values in zip(("easting", "northing"), both, strict=True)
    }


def _distance_to_sea(
    altitude: da.Array, geometry: Grid, sea: coast.Mask, cliffs: coast.Cells, radius: float
) -> Variables:
    points = cells.point_function(geometry)
    places = coast.CellPoints(geometry.points, points)
    open_sea = coast.open_sea(sea, places, radius)
    shore = coast.border_places(open_sea, places)
    if not shore.size:
        why = f"no open sea, {2 * radius:g} km wide" if sea.any() else "no sea"
        warn(f"the DEM has {why}, so distance_to_sea is left out of the covariates")
        return {}
    # On a coarse DEM, even a fjord that is one cell wide is open sea.
    offshore = open_sea & ~coast.border(open_sea)
    coastline = coast.border(~offshore & ~coast.border(~offshore)) & ~sea
    if (share := coastline[cliffs].sum() / max(coastline.sum(), 1)) > _MOST_CLIFFS:
        warn(
            f"on {share:.0%} of the DEM's coast, high land meets nodata, so that may be only a "
            "border; give a mask of the real sea with sea= (--sea)"
        )
    shared = cells.share_constant(points), cells.share_constant(shore)
    distance = cells.map_cells(_distance_of_block, geometry, altitude.chunks, altitude, *shared)
    attrs = {
        "long_name": "distance to the open sea",
        "units": "km",
        provenance.OPEN_SEA_RADIUS: float(radius),
    }
    return {"distance_to_sea": xr.Variable(geometry.dims, distance, attrs)}


def _logarithm(distance: xr.Variable) -> xr.Variable:
    attrs = distance.attrs | {"long_name": "log(1 + distance to the open sea in km)", "units": "1"}
    return xr.Variable(distance.dims, da.log1p(distance.data), attrs)


def _position_of_block(
    geometry: Grid, rows: Indices, columns: Indices, altitude: NDArray[Any], position: BlockFunction
) -> Floats:
    land = ~np.isnan(altitude)
    if not land.any():
        return np.full((2, *land.shape), np.nan)
    return np.where(land, position(rows, columns), np.nan)


def _distance_of_block(
    geometry: Grid,
    rows: Indices,
    columns: Indices,
    altitude: NDArray[Any],
    points: BlockFunction,
    shore: Floats,
) -> NDArray[np.float32]:
    land = ~np.isnan(altitude)
    if not land.any():
        return np.full(land.shape, np.nan, np.float32)
    chords = distance_to_nearest(points(rows, columns), land, shore)
    return np.where(np.isfinite(chords), sphere.arc(chords), np.nan).astype(np.float32)


def _temperature_covariates(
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
    name = altitude_name(data, source.dims) if lapse_rate else None
    attrs["tas_mean"][provenance.LAPSE_RATE] = 0.0 if name is None else float(lapse_rate)
    rate = attrs["tas_mean"][provenance.LAPSE_RATE] / 1000
    if name is not None:
        # Interpolated at sea level, the field is free of the coarse grid's mountains.
        mean = mean + rate * decode_altitude(data[name], source.dims).to_numpy().clip(0)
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
    both = [only_on(values, dims, "the temperature").to_numpy() for values in (mean, sd)]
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
