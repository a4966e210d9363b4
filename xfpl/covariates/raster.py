"""The covariates of every land cell of a DEM."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import metadata
from xfpl.core.errors import InputError, warn
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, Raster
from xfpl.covariates import layers as user_layers
from xfpl.covariates import provenance, terrain
from xfpl.covariates.dem import prepare_dem
from xfpl.covariates.kernels import coast
from xfpl.covariates.kernels.nearest import distance_to_nearest
from xfpl.covariates.surface import find_surface, keep_land
from xfpl.covariates.temperature import temperature_covariates
from xfpl.geography import block_places, cells, georeference, grid, projection
from xfpl.geography.block_places import BlockFunction
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere

CHUNK = 512
# The covariates of a DEM are computed at once, up to this size.
_MOST_EAGER_CELLS = 4_000_000
_ALTITUDE_ATTRS = {"standard_name": "surface_altitude", "long_name": "altitude", "units": "m"}

Variables = dict[str, xr.Variable]


def make_covariates(
    dem: Raster,
    temperature: Raster | None,
    *,
    scales: Sequence[float] = (),
    layers: Mapping[str, Raster] | None = None,
    sea: Raster | None = None,
    open_sea_radius: float = 5.0,
    lapse_rate: float = 6.5,
    seasons: Seasons,
    chunk: int = CHUNK,
    lazy: bool = False,
) -> xr.Dataset:
    """The work of `raster_covariates`, on rasters that are open."""
    _check_options(open_sea_radius, lapse_rate)
    layers = layers or {}
    altitude, geometry = prepare_dem(grid.join_at_seam(dem), chunk)
    user_layers.check_names(layers, [*altitude.dims, *altitude.coords])
    land, water = find_surface(altitude, sea)
    altitude = altitude.copy(data=keep_land(altitude.data, land))
    if scales:
        bands = terrain.Bands(altitude.data, geometry, scales)
        altitude = altitude.copy(data=bands.altitude)
    coast_attrs = {
        provenance.SEA_FROM: provenance.SEA_FROM_DEM if sea is None else provenance.SEA_FROM_MASK
    }

    found = _position(altitude.data, geometry)
    found |= _distance_to_sea(altitude.data, geometry, water, open_sea_radius, coast_attrs)
    found["altitude"] = xr.Variable(geometry.dims, altitude.data, _ALTITUDE_ATTRS)
    if temperature is not None:
        found |= temperature_covariates(temperature, altitude, geometry, land, seasons, lapse_rate)
    if scales:
        found |= _log_distance(found.get("distance_to_sea"))
        kinds = terrain.KINDS if water.any() else (terrain.RELATIVE_ALTITUDE,)
        found |= bands.make_covariates(kinds, coast_attrs)
    gaps = {}
    for name, layer in layers.items():
        found[name], gaps[name] = user_layers.layer_covariate(
            name, layer, altitude, geometry, land, seasons
        )

    result = _assemble(found, altitude, geometry, seasons)
    if (x := geometry.dims[1]) in dem.indexes and not dem.indexes[x].equals(result.indexes[x]):
        result = result.sel({x: dem.indexes[x]})  # as it was before `join_at_seam`
    if not lazy and land.size <= _MOST_EAGER_CELLS:
        result = result.compute()
        gaps = {n: user_layers.share_without_value(result[n], result["altitude"]) for n in layers}
    user_layers.report_gaps(gaps)
    return result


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
    function = cells.share_constant(block_places.position_function(geometry))
    both = cells.map_cells(
        _position_of_block, geometry, altitude.chunks, altitude, function, layers=2, dtype=float
    )
    attrs = {"units": "km", projection.ATTRIBUTE: geometry.plane}
    return {
        name: xr.Variable(geometry.dims, values, {"long_name": name} | attrs)
        for name, values in zip(("easting", "northing"), both, strict=True)
    }


def _distance_to_sea(
    altitude: da.Array, geometry: Grid, sea: coast.Mask, radius: float, coast_attrs: dict[str, str]
) -> Variables:
    points = block_places.point_function(geometry)
    shore = coast.open_shore(sea, coast.Geometry(geometry.points, points), radius)
    if not shore.size:
        why = f"no open sea, {2 * radius:g} km wide" if sea.any() else "no sea"
        warn(f"the DEM has {why}, so distance_to_sea is left out of the covariates")
        return {}
    shared = cells.share_constant(points), cells.share_constant(shore)
    distance = cells.map_cells(_distance_of_block, geometry, altitude.chunks, altitude, *shared)
    attrs = {
        "long_name": "distance to the open sea",
        "units": "km",
        provenance.OPEN_SEA_RADIUS: float(radius),
    }
    return {"distance_to_sea": xr.Variable(geometry.dims, distance, attrs | coast_attrs)}


def _log_distance(distance: xr.Variable | None) -> Variables:
    if distance is None:
        return {}
    attrs = distance.attrs | {"long_name": "log(1 + distance to the open sea in km)", "units": "1"}
    return {"log_distance_to_sea": xr.Variable(distance.dims, da.log1p(distance.data), attrs)}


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
