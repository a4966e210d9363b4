"""The covariates of every land cell of a DEM."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xfpl.core import metadata
from xfpl.core.errors import InputError, warn
from xfpl.core.seasons import Seasons
from xfpl.covariates import provenance, terrain
from xfpl.covariates.dem import as_compressed_blocks, find_surface, prepare_dem
from xfpl.covariates.kernels import coast
from xfpl.covariates.temperature import temperature_covariates
from xfpl.geography import cells, georeference, grid, projection
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere

CHUNK = 512
# The covariates of a DEM are computed at once, up to this size.
_MOST_EAGER_CELLS = 4_000_000

Variables = dict[str, xr.Variable]


def make_covariates(
    dem: xr.Dataset | xr.DataArray,
    temperature: xr.Dataset | xr.DataArray | None,
    *,
    scales: Sequence[float] = (),
    sea: xr.Dataset | xr.DataArray | None = None,
    open_sea_radius: float = 5.0,
    lapse_rate: float = 6.5,
    seasons: Seasons,
    chunk: int = CHUNK,
    lazy: bool = False,
) -> xr.Dataset:
    if not (isinstance(open_sea_radius, Real) and 0 <= open_sea_radius < np.inf):
        raise InputError(f"open_sea_radius is {open_sea_radius!r}; use kilometres, zero or more")
    if not (isinstance(lapse_rate, Real) and (lapse_rate == 0 or 0.1 <= abs(lapse_rate) <= 30)):
        raise InputError(f"lapse_rate is {lapse_rate!r}; use the fall in K per km, such as 6.5")
    altitude, geometry = prepare_dem(grid.join_at_seam(dem), chunk)
    land, water = find_surface(altitude, sea)
    on_land = da.where(as_compressed_blocks(land, altitude.data.chunks), altitude.data, np.nan)
    altitude = altitude.copy(data=on_land)

    found = _position(on_land, geometry)
    found |= _coast(on_land, geometry, water, open_sea_radius)
    attrs = {"standard_name": "surface_altitude", "long_name": "altitude", "units": "m"}
    found["altitude"] = xr.Variable(geometry.dims, on_land, attrs)
    if temperature is not None:
        found |= temperature_covariates(temperature, altitude, geometry, land, seasons, lapse_rate)
    if scales:
        found |= _terrain(found, geometry, scales, has_sea=bool(water.any()))
    for name, values in found.items():
        if name.endswith("distance_to_sea"):
            values.attrs[provenance.OPEN_SEA_RADIUS] = float(open_sea_radius)
        if name.endswith("distance_to_sea") or terrain.parse(name):
            values.attrs[provenance.SEA_FROM] = "dem" if sea is None else "mask"
    result = (
        metadata.build_dataset("Covariates", {"altitude": altitude})
        .drop_vars("altitude")
        .assign(found)
    )
    result = georeference.add_georeference(
        result if temperature is None else seasons.label(result), geometry
    )
    if (x := geometry.dims[1]) in dem.indexes and not dem.indexes[x].equals(result.indexes[x]):
        result = result.sel({x: dem.indexes[x]})  # as it was before `join_at_seam`
    return result if lazy or land.size > _MOST_EAGER_CELLS else result.compute()


def _position(altitude: da.Array, geometry: Grid) -> Variables:
    both = cells.map_cells(
        _position_of_block, geometry, altitude.chunks, altitude, layers=2, dtype=float
    )
    return {
        name: xr.Variable(
            geometry.dims,
            values,
            {"long_name": name, "units": "km", projection.ATTRIBUTE: geometry.plane},
        )
        for name, values in zip(("easting", "northing"), both, strict=True)
    }


def _coast(altitude: da.Array, geometry: Grid, sea: coast.Mask, radius: float) -> Variables:
    shore = coast.open_shore(sea, geometry.points, radius)
    if not len(shore):
        why = f"no open sea, {2 * radius:g} km wide" if sea.any() else "no sea"
        warn(f"the DEM has {why}, so distance_to_sea is left out of the covariates")
        return {}
    tree = dask.delayed(coast.tree_of, pure=True)(shore)
    distance = cells.map_cells(_distance_of_block, geometry, altitude.chunks, altitude, tree)
    attrs = {
        "long_name": "distance to the open sea",
        "units": "km",
        "open_sea_radius": float(radius),
    }
    return {"distance_to_sea": xr.Variable(geometry.dims, distance, attrs)}


def _terrain(basic: Variables, geometry: Grid, scales: Sequence[float], has_sea: bool) -> Variables:
    found = {}
    if "distance_to_sea" in basic:
        attrs = {"long_name": "log(1 + distance to the open sea in km)", "units": "1"}
        logarithm = da.log1p(basic["distance_to_sea"].data)
        found["log_distance_to_sea"] = xr.Variable(geometry.dims, logarithm, attrs)
    for kind in terrain.KINDS if has_sea else ["relative_altitude"]:
        for scale in scales:
            values = terrain.covariate(basic["altitude"].data, geometry, kind, scale)
            attrs = terrain.attributes(kind, scale)
            found[terrain.name(kind, scale)] = xr.Variable(geometry.dims, values, attrs)
    return found


def _position_of_block(
    geometry: Grid, rows: Indices, columns: Indices, altitude: NDArray[Any]
) -> NDArray[Any]:
    land, lon, lat = cells.land_places(geometry, rows, columns, altitude)
    result = np.full((2, *land.shape), np.nan)
    result[:, land] = projection.kilometres_from_lonlat(geometry.plane, lon, lat)
    return result


def _distance_of_block(
    geometry: Grid, rows: Indices, columns: Indices, altitude: NDArray[Any], shore: KDTree
) -> NDArray[np.float32]:
    land, lon, lat = cells.land_places(geometry, rows, columns, altitude)
    result = np.full(land.shape, np.nan, np.float32)
    result[land] = coast.distance_to(shore, sphere.points(lon, lat))
    return result
