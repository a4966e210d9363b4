"""The covariates of a raster at stations, each from its own place."""

from collections.abc import Hashable

import dask
import numpy as np
import xarray as xr

from xfpl.core import metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats, UserData
from xfpl.covariates import coast, provenance, terrain
from xfpl.geography import grid, projection, regridding
from xfpl.geography.grid import Grid
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.observations import statistics
from xfpl.observations.settled import Observations

# The fewest days in a season for a station's own temperature record to count.
_OWN_RECORD = 30
# How far a station may be from its stated position, as when that is in minutes of arc; and from the
# altitudes around it, in flat land on a fine DEM.
_SLACK_KM, _SLACK_METRES = 2, 75


def covariates_at_stations(data: UserData, raster: xr.Dataset) -> xr.Dataset:
    """The raster's covariates on the stations' dimension, without the stations outside it."""
    if not isinstance(raster, xr.Dataset):
        raise InputError("raster must be a Dataset, such as that of xfpl.raster_covariates(dem)")
    data = metadata.with_places_as_coordinates(data)
    lazy = {name: v for name, v in data.coords.variables.items() if v.chunks}
    data = data.assign_coords({name: v.compute() for name, v in lazy.items()})
    raster = grid.join_at_seam(metadata.with_places_as_coordinates(raster))
    geometry = Grid.from_dataset(raster)
    raster = raster[[name for name in raster if set(geometry.dims) <= set(raster[name].dims)]]
    has_altitude = "altitude" in raster
    if not has_altitude and provenance.CELL_ALTITUDE in raster.coords and raster.data_vars:
        raster = raster.assign(altitude=raster[provenance.CELL_ALTITUDE].variable)
    placed = _StationsInRaster(data, raster, geometry)

    cells = (xr.Variable(placed.dim, cell) for cell in placed.land_cells)
    at_cells = dict(zip(geometry.dims, cells, strict=True))
    seasonal = {name: raster[name].variable for name in ("season",) if name in raster.coords}
    bare = raster.drop_vars(raster.coords).drop_encoding()
    result = bare.isel(at_cells).compute().astype(float).transpose(placed.dim, ...)
    for name, values in result.items():
        values.attrs = {k: v for k, v in raster[name].attrs.items() if k != "grid_mapping"}
    placed.move_to_own_place(result)
    own = {name: v for name, v in placed.data.coords.variables.items() if v.dims == (placed.dim,)}
    result = result.assign_coords(own | seasonal).drop_attrs(deep=False)
    placed.use_own_temperature(result)
    return result if has_altitude else result.drop_vars("altitude", errors="ignore")


def locate_stations(data: UserData) -> tuple[Hashable, Floats, Floats]:
    """The dimension of the stations, and their longitudes and latitudes."""
    lon, lat = station_lonlat(data) or (None, None)
    if lon is None or lat is None or lon.ndim != 1 or lon.dims != lat.dims or lon.isnull().all():
        raise InputError(
            "the stations need the coordinates lon and lat, along one dimension; assign them, "
            "or give a station table (stations=, --stations)"
        )
    return lon.dims[0], lon.to_numpy().astype(float), lat.to_numpy().astype(float)


class _StationsInRaster:
    """The stations inside a raster. Its methods mend the values of their cells, in place."""

    def __init__(self, data: UserData, raster: xr.Dataset, geometry: Grid) -> None:
        dim, lon, lat = locate_stations(data)
        rows, columns = geometry.locate(lon, lat)
        inside = geometry.contains(rows, columns)
        if not inside.any():
            raise InputError(
                "no station has a lon and lat inside the raster; check them, and the raster's CRS"
            )
        if not inside.all():
            outside = listing(station_labels(data, dim)[~inside])
            warn(f"left out, being outside the raster or without coordinates: {outside}")
        data = data if dim in data.coords else data.assign_coords({dim: data[dim]})
        self.data = data.isel({dim: inside})
        self.dim, self.lon, self.lat, self.grid = dim, lon[inside], lat[inside], geometry
        self.cells = geometry.nearest(rows[inside], columns[inside])
        if "altitude" in raster:
            self.altitude = raster.variables["altitude"].transpose(*geometry.dims)
        # For a station in a sea cell: the nearest land cell, and the distance to it in km.
        points, land = sphere.points(self.lon, self.lat), _land(raster, geometry)
        self.land_cells = coast.nearest_land(land, self.cells, points, geometry)
        self.offshore = sphere.distance(points, geometry.points(*self.land_cells))
        self.at_sea = ~land[self.cells]
        if (adrift := self.offshore > regridding.longest_gap(geometry)).any():
            suspects = listing(station_labels(self.data, dim)[adrift])
            warn(f"far out at sea, so check their coordinates: {suspects}")

    def move_to_own_place(self, result: xr.Dataset) -> None:
        for axis, name in enumerate(("easting", "northing")):
            if name in result and (plane := result[name].attrs.get(projection.ATTRIBUTE)):
                places = (self.lon, self.lat), self.grid.lonlat(*self.land_cells)
                own, of_cells = (projection.kilometres_from_lonlat(plane, *at) for at in places)
                kilometres = units.metres_per_unit(result[name]) / 1000
                result[name].data[:] += (own[axis] - of_cells[axis]) / kilometres
        if self.at_sea.any():
            self._move_out_to_sea(result)
        if "altitude" in result:
            self._move_to_own_altitude(result)
            self._check_altitudes(result["altitude"])
            self._terrain_at_sea(result)
            return
        fixed = [name for name in result if provenance.change_per_metre(name, result[name].attrs)]
        if fixed and variables.find(self.data, "alt") is not None:
            warn(
                f"the raster has no altitude, so {listing(fixed)} cannot follow the stations' own; "
                f"keep altitude or the coordinate {provenance.CELL_ALTITUDE} in it"
            )

    def _move_out_to_sea(self, result: xr.Dataset) -> None:
        """A station in a sea cell is that much nearer to the open sea than its land cell is."""
        at_sea, offshore = self.at_sea, self.offshore[self.at_sea]
        if "distance_to_sea" in result:
            distance = result["distance_to_sea"]
            nearer = distance.data[at_sea] - offshore / units.kilometres_per_unit(distance.attrs)
            distance.data[at_sea] = np.maximum(nearer, 0)
        if "log_distance_to_sea" in result:
            logarithm = result["log_distance_to_sea"].data
            logarithm[at_sea] = np.log1p(np.maximum(np.expm1(logarithm[at_sea]) - offshore, 0))

    def _move_to_own_altitude(self, result: xr.Dataset) -> None:
        metres = units.metres_per_unit(result["altitude"])
        of_cells = result["altitude"].to_numpy() * metres
        own = np.where(self.at_sea, 0, of_cells)
        name = variables.find(self.data, "alt")
        if name is not None and self.data[name].dims == (self.dim,):
            given = units.to_metres(self.data[name]).to_numpy()
            own = np.where(np.isnan(coast.blank_nodata(given)), own, given)
        rise = xr.Variable(self.dim, own - of_cells)
        result["altitude"].data = own / metres
        for covariate, values in result.data_vars.variables.items():
            if change := provenance.change_per_metre(covariate, values.attrs):
                values += change * rise

    def _check_altitudes(self, own: xr.DataArray) -> None:
        """A station may lie on a peak or in a valley that the DEM is too coarse or rugged for."""
        size = np.fmax(self.grid.cell_sizes()[0], 0.001)  # in km; that of a single cell is unknown
        steps = np.arange(-2, 3) * max(round(_SLACK_KM / 2 / size), 1)
        rows, columns = (
            xr.Variable(("station", dim), (cell[:, None] + steps).clip(0, count - 1))
            for cell, dim, count in zip(self.cells, self.grid.dims, self.grid.shape, strict=True)
        )
        metres = units.metres_per_unit(own)
        around = np.nan_to_num(self.altitude[rows, columns].to_numpy()) * metres
        low, high, own_metres = around.min((1, 2)), around.max((1, 2)), own.to_numpy() * metres
        slack = _SLACK_METRES * (1 + np.sqrt(size)) + (high - low) / 2
        if (is_off := (own_metres < low - slack) | (own_metres > high + slack)).any():
            warn(
                f"the altitudes of {is_off.sum()} of {is_off.size} stations contradict the DEM; "
                "check their positions, and that both are in the declared units and not in feet: "
                + listing(station_labels(self.data, self.dim)[is_off])
            )

    def _terrain_at_sea(self, result: xr.Dataset) -> None:
        """The raster is NaN at sea, so the means around a lighthouse are taken afresh."""
        wanted = {name: window for name in result if (window := terrain.parse(name))}
        if not wanted or not self.at_sea.any():
            return
        height, widths = self.grid.cell_sizes()
        widest = max(window.scale for window in wanted.values())
        down = terrain.reach(widest, height, self.grid.shape[0])
        areas = {}
        for station in np.flatnonzero(self.at_sea):
            row, column = (index[station] for index in self.cells)
            across = terrain.reach(widest, widths[row], self.grid.shape[1])
            areas[station] = _around(row, down), _around(column, across)
        patches = dask.compute(*(self.altitude[area].data for area in areas.values()))
        for (station, (rows, columns)), patch in zip(areas.items(), patches, strict=True):
            row = self.cells[0][station] - rows.start
            column, sizes = self.cells[1][station] - columns.start, (height, widths[rows])
            for name, (kind, scale) in wanted.items():
                means = terrain.window_means(patch, [kind], scale, sizes, _around(row, 0))
                mean, own = means[0, 0, column], result["altitude"].data[station]
                result[name].data[station] = mean if kind == terrain.LAND_FRACTION else own - mean

    def use_own_temperature(self, result: xr.Dataset) -> None:
        wanted = [name for name in statistics.STATISTIC_ATTRS if name in result]
        if not (wanted and isinstance(self.data, xr.Dataset) and variables.find(self.data, "tas")):
            return
        observed, seasons = Observations.settle(self.data), Seasons.from_dataset(result)
        own = statistics.seasonal_statistics(observed, seasons, _OWN_RECORD).compute()
        for name in wanted:
            values = own[name].squeeze([d for d in own.dims if d not in result[name].dims]).variable
            factor, offset = units.conversion(name, values.attrs, result[name].attrs)
            merged = result[name].variable.where(values.isnull(), factor * values + offset)
            result[name].data = merged.to_numpy()


def _land(raster: xr.Dataset, geometry: Grid) -> coast.Mask:
    if not raster.data_vars:
        raise InputError("the raster has no variables on its grid; see xfpl.raster_covariates")
    known = raster["altitude" if "altitude" in raster else next(iter(raster))].notnull()
    land = known.any(set(known.dims) - set(geometry.dims)).transpose(*geometry.dims).to_numpy()
    if not land.any():
        raise InputError("the raster holds only NaN; check the DEM")
    return land


def _around(index: int, cells: int) -> slice:
    return slice(max(index - cells, 0), index + cells + 1)
