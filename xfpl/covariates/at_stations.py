"""The covariates of a raster at stations, each from its own place."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, Observations
from xfpl.covariates import terrain
from xfpl.covariates.kernels import coast, gaussian_window
from xfpl.geography import grid, projection, regridding
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.observations import temperature_statistics

# The fewest days in a season for a station's own temperature record to count.
_OWN_RECORD = 30


def covariates_at_stations(data: Observations, raster: xr.Dataset) -> xr.Dataset:
    if not isinstance(raster, xr.Dataset):
        raise InputError("raster must be a Dataset, such as that of xfpl.raster_covariates(dem)")
    data = metadata.with_places_as_coordinates(data)
    data = data.assign_coords(
        {n: v.compute() for n, v in data.coords.variables.items() if v.chunks}
    )
    raster = grid.join_at_seam(metadata.with_places_as_coordinates(raster))
    geometry = Grid.from_dataset(raster)
    raster = raster[[name for name in raster if set(geometry.dims) <= set(raster[name].dims)]]
    sites = _Sites.from_observations(data, raster, geometry)

    at_cells = {
        dim: xr.Variable(sites.dim, cell)
        for dim, cell in zip(geometry.dims, sites.land_cells, strict=True)
    }
    seasonal = {name: raster[name].variable for name in ("season",) if name in raster.coords}
    bare = raster.drop_vars(raster.coords).drop_encoding()
    result = bare.isel(at_cells).compute().astype(float).transpose(sites.dim, ...)
    for name, values in result.items():
        values.attrs = {k: v for k, v in raster[name].attrs.items() if k != "grid_mapping"}
    _move_to_own_place(result, sites, raster, geometry)
    own = {name: v for name, v in sites.data.coords.variables.items() if v.dims == (sites.dim,)}
    result = result.assign_coords(own | seasonal).drop_attrs(deep=False)
    _use_own_temperature(result, sites)
    return result


@dataclass(frozen=True)
class _Sites:
    """The stations inside a raster."""

    data: Observations
    dim: Hashable
    lon: Floats
    lat: Floats
    cells: tuple[Indices, Indices]
    land_cells: tuple[Indices, Indices]  # the nearest, for a station in a sea cell
    offshore: Floats  # km to those

    @classmethod
    def from_observations(cls, data: Observations, raster: xr.Dataset, geometry: Grid) -> Self:
        located = station_lonlat(data)
        if located is None or located[0].ndim != 1 or located[0].dims != located[1].dims:
            raise InputError(
                "the stations need the coordinates lon and lat, along one dimension; assign them, "
                "or give a station table (stations=, --stations)"
            )
        (dim,), (lon, lat) = (
            located[0].dims,
            (values.to_numpy().astype(float) for values in located),
        )
        rows, columns = geometry.locate(lon, lat)
        inside = geometry.contains(rows, columns)
        if not inside.any():
            raise InputError(
                "no station has a lon and lat inside the raster; check them, and the raster's CRS"
            )
        if not inside.all():
            outside = listing(station_labels(data, dim)[~inside])
            warn(f"left out, being outside the raster or without coordinates: {outside}")
        cells = geometry.nearest(rows[inside], columns[inside])
        lon, lat = lon[inside], lat[inside]
        points = sphere.points(lon, lat)
        on_land = coast.nearest_land(_land(raster, geometry), cells, points, geometry.points)
        offshore = sphere.distance(points, geometry.points(*on_land))
        if (adrift := offshore > regridding.longest_gap(geometry)).any():
            suspects = listing(station_labels(data, dim)[inside][adrift])
            warn(f"far out at sea, so check their coordinates: {suspects}")
        data = data if dim in data.coords else data.assign_coords({dim: data[dim]})
        return cls(data.isel({dim: inside}), dim, lon, lat, cells, on_land, offshore)

    @property
    def at_sea(self) -> NDArray[np.bool_]:
        return (self.cells[0] != self.land_cells[0]) | (self.cells[1] != self.land_cells[1])


def _land(raster: xr.Dataset, geometry: Grid) -> coast.Mask:
    if not raster.data_vars:
        raise InputError("the raster has no variables on its grid; see xfpl.raster_covariates")
    known = raster["altitude" if "altitude" in raster else next(iter(raster))].notnull()
    land = known.any(set(known.dims) - set(geometry.dims)).transpose(*geometry.dims).to_numpy()
    if not land.any():
        raise InputError("the raster holds only NaN; check the DEM")
    return land


def _move_to_own_place(
    result: xr.Dataset, sites: _Sites, raster: xr.Dataset, geometry: Grid
) -> None:
    has_position = {"easting", "northing"} <= set(result)
    if has_position and (plane := result["easting"].attrs.get(projection.ATTRIBUTE)):
        _move_position(result, plane, sites, geometry)
    if "distance_to_sea" in result and sites.at_sea.any():
        offshore = sites.offshore / units.kilometres_per_unit(result["distance_to_sea"].attrs)
        distance = result["distance_to_sea"].data
        distance[:] = np.maximum(distance - np.where(sites.at_sea, offshore, 0), 0)
        if "log_distance_to_sea" in result:
            result["log_distance_to_sea"].data[sites.at_sea] = np.log1p(distance[sites.at_sea])
    if "altitude" in result:
        _move_to_own_altitude(result, sites)
        _terrain_at_sea(result, sites, raster["altitude"].transpose(*geometry.dims), geometry)


def _move_position(result: xr.Dataset, plane: str, sites: _Sites, geometry: Grid) -> None:
    own = projection.kilometres_from_lonlat(plane, sites.lon, sites.lat)
    of_cells = projection.kilometres_from_lonlat(plane, *geometry.lonlat(*sites.land_cells))
    for name, here, there in zip(("easting", "northing"), own, of_cells, strict=True):
        result[name].data[:] += (here - there) * 1000 / units.metres_per_unit(result[name])


def _move_to_own_altitude(result: xr.Dataset, sites: _Sites) -> None:
    metres = units.metres_per_unit(result["altitude"])
    of_cells = result["altitude"].variable * metres
    own = of_cells.where(xr.Variable(sites.dim, ~sites.at_sea), 0)
    name = variables.find(sites.data, "alt")
    if name is not None and sites.data[name].dims == (sites.dim,):
        given = units.to_metres(sites.data[name]).variable.compute()
        own = own.where(given.copy(data=np.isnan(coast.blank_nodata(given.to_numpy()))), given)
    rise = own - of_cells
    result["altitude"].data = own.to_numpy() / metres
    for covariate, values in result.data_vars.variables.items():
        if (terrain.parse(covariate) or "?")[0] == "relative_altitude":
            values += rise
        elif "lapse_rate" in values.attrs:
            values -= rise * values.attrs["lapse_rate"] / 1000


def _terrain_at_sea(
    result: xr.Dataset, sites: _Sites, altitude: xr.DataArray, geometry: Grid
) -> None:
    """The raster is NaN at sea, so the means around a lighthouse are taken afresh."""
    wanted = {name: parsed for name in result if (parsed := terrain.parse(name))}
    if not wanted or not sites.at_sea.any():
        return
    height, widths = geometry.cell_sizes()
    widest = max(scale for _, scale in wanted.values())
    down = gaussian_window.reach(widest, height, geometry.shape[0])
    spots = [(i, sites.cells[0][i], sites.cells[1][i]) for i in np.flatnonzero(sites.at_sea)]
    windows: list[Any] = []
    for _, row, column in spots:
        across = gaussian_window.reach(widest, widths[row], geometry.shape[1])
        windows.append(
            np.s_[
                max(row - down, 0) : row + down + 1, max(column - across, 0) : column + across + 1
            ]
        )
    patches = dask.compute(*(altitude.variable[window].data for window in windows))
    for (i, row, column), window, patch in zip(spots, windows, patches, strict=True):
        for name, (kind, scale) in wanted.items():
            means = terrain.smoothed(patch, kind, scale, height, widths[window[0]])
            mean = means[row - window[0].start, column - window[1].start]
            result[name].data[i] = (
                mean if kind == "land_fraction" else result["altitude"].data[i] - mean
            )


def _use_own_temperature(result: xr.Dataset, sites: _Sites) -> None:
    wanted = [name for name in temperature_statistics.STATISTIC_ATTRS if name in result]
    if not (wanted and isinstance(sites.data, xr.Dataset) and variables.find(sites.data, "tas")):
        return
    own = temperature_statistics.seasonal_statistics(
        sites.data, Seasons.from_dataset(result), _OWN_RECORD
    ).compute()
    for name in wanted:
        values = own[name].squeeze([d for d in own.dims if d not in result[name].dims]).variable
        factor, offset = units.conversion(name, values.attrs, result[name].attrs)
        merged = result[name].variable.where(values.isnull(), factor * values + offset)
        result[name].data = merged.to_numpy()
