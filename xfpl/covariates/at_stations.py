"""The covariates of a raster at stations, each from its own place."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, UserData
from xfpl.covariates import provenance, terrain
from xfpl.covariates.kernels import coast, gaussian_window
from xfpl.geography import grid, projection, regridding
from xfpl.geography.grid import Grid, Indices
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.observations import statistics
from xfpl.observations.settled import Observations

# The fewest days in a season for a station's own temperature record to count.
_OWN_RECORD = 30


def covariates_at_stations(data: UserData, raster: xr.Dataset) -> xr.Dataset:
    """The raster's covariates on the stations' dimension, without the stations outside it."""
    if not isinstance(raster, xr.Dataset):
        raise InputError("raster must be a Dataset, such as that of xfpl.raster_covariates(dem)")
    data = metadata.with_places_as_coordinates(data)
    data = data.assign_coords(
        {n: v.compute() for n, v in data.coords.variables.items() if v.chunks}
    )
    raster = grid.join_at_seam(metadata.with_places_as_coordinates(raster))
    geometry = Grid.from_dataset(raster)
    raster = raster[[name for name in raster if set(geometry.dims) <= set(raster[name].dims)]]
    has_altitude = "altitude" in raster
    if not has_altitude and provenance.CELL_ALTITUDE in raster.coords and raster.data_vars:
        raster = raster.assign(altitude=raster[provenance.CELL_ALTITUDE].variable)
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
    return result if has_altitude else result.drop_vars("altitude", errors="ignore")


@dataclass(frozen=True)
class _Sites:
    """The stations inside a raster."""

    data: UserData
    dim: Hashable
    lon: Floats
    lat: Floats
    cells: tuple[Indices, Indices]
    land_cells: tuple[Indices, Indices]  # the nearest land cell, for a station in a sea cell
    offshore: Floats  # the distance to that cell, in km

    @classmethod
    def from_observations(cls, data: UserData, raster: xr.Dataset, geometry: Grid) -> Self:
        located = station_lonlat(data)
        if located is None or located[0].ndim != 1 or located[0].dims != located[1].dims:
            raise InputError(
                "the stations need the coordinates lon and lat, along one dimension; assign them, "
                "or give a station table (stations=, --stations)"
            )
        (dim,) = located[0].dims
        lon, lat = (values.to_numpy().astype(float) for values in located)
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
    for axis, name in enumerate(("easting", "northing")):
        if name in result and (plane := result[name].attrs.get(projection.ATTRIBUTE)):
            own = projection.kilometres_from_lonlat(plane, sites.lon, sites.lat)
            of_cells = projection.kilometres_from_lonlat(plane, *geometry.lonlat(*sites.land_cells))
            kilometres = units.metres_per_unit(result[name]) / 1000
            result[name].data[:] += (own[axis] - of_cells[axis]) / kilometres
    if sites.at_sea.any():
        _move_out_to_sea(result, sites)
    if "altitude" in result:
        _move_to_own_altitude(result, sites)
        _terrain_at_sea(result, sites, raster["altitude"].transpose(*geometry.dims), geometry)
        return
    fixed = [name for name in result if provenance.change_per_metre(name, result[name].attrs)]
    if fixed and variables.find(sites.data, "alt") is not None:
        warn(
            f"the raster has no altitude, so {listing(fixed)} cannot follow the stations' own; "
            f"keep altitude or the coordinate {provenance.CELL_ALTITUDE} in it"
        )


def _move_out_to_sea(result: xr.Dataset, sites: _Sites) -> None:
    """A station in a sea cell is that much nearer to the open sea than its land cell is."""
    at_sea, offshore = sites.at_sea, sites.offshore[sites.at_sea]
    if "distance_to_sea" in result:
        distance = result["distance_to_sea"]
        nearer = distance.data[at_sea] - offshore / units.kilometres_per_unit(distance.attrs)
        distance.data[at_sea] = np.maximum(nearer, 0)
    if "log_distance_to_sea" in result:
        logarithm = result["log_distance_to_sea"].data
        logarithm[at_sea] = np.log1p(np.maximum(np.expm1(logarithm[at_sea]) - offshore, 0))


def _move_to_own_altitude(result: xr.Dataset, sites: _Sites) -> None:
    metres = units.metres_per_unit(result["altitude"])
    of_cells = result["altitude"].to_numpy() * metres
    own = np.where(sites.at_sea, 0, of_cells)
    name = variables.find(sites.data, "alt")
    if name is not None and sites.data[name].dims == (sites.dim,):
        given = units.to_metres(sites.data[name]).to_numpy()
        own = np.where(np.isnan(coast.blank_nodata(given)), own, given)
    rise = xr.Variable(sites.dim, own - of_cells)
    result["altitude"].data = own / metres
    for covariate, values in result.data_vars.variables.items():
        if change := provenance.change_per_metre(covariate, values.attrs):
            values += change * rise


def _terrain_at_sea(
    result: xr.Dataset, sites: _Sites, altitude: xr.DataArray, geometry: Grid
) -> None:
    """The raster is NaN at sea, so the means around a lighthouse are taken afresh."""
    wanted = {name: window for name in result if (window := terrain.parse(name))}
    if not wanted or not sites.at_sea.any():
        return
    height, widths = geometry.cell_sizes()
    widest = max(window.scale for window in wanted.values())
    down = gaussian_window.reach(widest, height, geometry.shape[0])
    stations = np.flatnonzero(sites.at_sea)
    rows, columns = (index[stations] for index in sites.cells)
    areas = [
        (
            _around(row, down),
            _around(column, gaussian_window.reach(widest, widths[row], geometry.shape[1])),
        )
        for row, column in zip(rows, columns, strict=True)
    ]
    patches = dask.compute(*(altitude.variable[area].data for area in areas))
    for station, row, column, area, patch in zip(
        stations, rows, columns, areas, patches, strict=True
    ):
        own_row, sizes = _around(row - area[0].start, 0), (height, widths[area[0]])
        for name, (kind, scale) in wanted.items():
            means = terrain.window_means(patch, [kind], scale, sizes, own_row)
            mean = means[0, 0, column - area[1].start]
            is_share = kind == terrain.LAND_FRACTION
            result[name].data[station] = (
                mean if is_share else result["altitude"].data[station] - mean
            )


def _around(index: int, cells: int) -> slice:
    return slice(max(index - cells, 0), index + cells + 1)


def _use_own_temperature(result: xr.Dataset, sites: _Sites) -> None:
    wanted = [name for name in statistics.STATISTIC_ATTRS if name in result]
    if not (wanted and isinstance(sites.data, xr.Dataset) and variables.find(sites.data, "tas")):
        return
    own = statistics.seasonal_statistics(
        Observations.settle(sites.data), Seasons.from_dataset(result), _OWN_RECORD
    ).compute()
    for name in wanted:
        values = own[name].squeeze([d for d in own.dims if d not in result[name].dims]).variable
        factor, offset = units.conversion(name, values.attrs, result[name].attrs)
        merged = result[name].variable.where(values.isnull(), factor * values + offset)
        result[name].data = merged.to_numpy()
