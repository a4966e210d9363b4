"""Where the cells of a raster lie, which cell a place falls in, and how a file says so."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from affine import Affine
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from xfpl.core import metadata, variables
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Data, Floats, Raster
from xfpl.geography import projection
from xfpl.geography.kernels import sphere

Indices = NDArray[np.integer[Any]]
Axes = tuple[Hashable, Hashable]  # the dimensions y and x

_AXIS_NAMES = {
    "Y": "y lat latitude rlat northing yc projectionycoordinate gridlatitude",
    "X": "x lon longitude long rlon easting xc projectionxcoordinate gridlongitude",
}
# The share of a cell by which the axes of a grid may be off, from rounding.
ROUNDING = 0.02
# The share of a cell by which an axis may jitter and still be used as it is.
_NEGLIGIBLE = 1e-3
_NO_CRS = (
    "the raster has no CRS and no longitude and latitude; set one with rioxarray, as in "
    'raster.rio.write_crs("EPSG:32633"), or on a file with: gdal_edit -a_srs EPSG:32633 FILE'
)


@dataclass(frozen=True, eq=False)
class Grid:
    """A raster's geometry: axes in a CRS or, if `wkt` is None, each cell's `lon` and `lat`."""

    dims: Axes
    y: Floats
    x: Floats
    wkt: str | None
    lon: Floats | None = None
    lat: Floats | None = None

    @classmethod
    def from_dataset(cls, data: Raster) -> Self:
        """The grid of a raster. Its axes are used unless its longitudes and latitudes disagree."""
        dims = dimensions(data)
        if dims is None:
            raise InputError(
                f"found no raster among the dimensions {listing(data.dims)}; call its two "
                "horizontal dimensions y and x, or lat and lon"
            )
        if max(data.sizes[dim] for dim in dims) < 2 or min(data.sizes[dim] for dim in dims) < 1:
            raise InputError("the raster is empty or a single cell; use a larger one")
        places = _places_of_cells(data, dims)
        try:
            by_axes = cls._by_axes(data, dims)
        except InputError:
            if places is None:
                raise
            by_axes = None  # each cell's own place is enough
        if by_axes and (places is None or by_axes._agrees_with(*places)):
            return by_axes
        if places is None:
            raise InputError(_NO_CRS)
        lon, lat = (np.asarray(values, dtype=float) for values in places)
        if not np.isfinite(lon + lat).all():
            raise InputError("some cells have no longitude or latitude; fill them in, or set a CRS")
        rows, columns = (np.arange(size, dtype=float) for size in lon.shape)
        return cls(dims, rows, columns, None, lon, lat)

    @classmethod
    def _by_axes(cls, data: Raster, dims: Axes) -> Self | None:
        crs = projection.horizontal_crs(data, dims)
        if crs is None or not all(dim in data.coords for dim in dims):
            return None
        y = _read_axis(data[dims[0]], is_longitude=False)
        if crs.is_geographic and abs(y).max() > 90.001:
            raise InputError(
                f"{dims[0]} reaches {abs(y).max():g}, which is not a latitude; set the "
                'true CRS of the raster, as in raster.rio.write_crs("EPSG:32633")'
            )
        x = _read_axis(data[dims[1]], is_longitude=crs.is_geographic)
        return cls(dims, y, x, crs.to_wkt())

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.y.size, self.x.size

    @property
    def crs(self) -> CRS | None:
        """The CRS of the axes, or None if only the place of each cell is known."""
        return None if self.wkt is None else projection.parse(self.wkt)

    @property
    def is_geographic(self) -> bool:
        """Whether the axes are longitude and latitude, with or without a rotated pole."""
        return self.crs is not None and self.crs.is_geographic

    @cached_property
    def steps(self) -> tuple[float, float]:
        """The mean step of y and of x. An axis of one cell borrows the other's."""
        dy, dx = ((axis[-1] - axis[0]) / max(axis.size - 1, 1) for axis in (self.y, self.x))
        return dy or abs(dx), dx or abs(dy)

    @property
    def transform(self) -> Affine | None:
        """The transform from column and row to the CRS, or None if the grid is not regular."""
        for axis, step in zip((self.y, self.x), self.steps, strict=True):
            if abs(axis - axis[0] - step * np.arange(axis.size)).max() > ROUNDING * abs(step):
                return None
        dy, dx = self.steps
        return Affine(dx, 0, self.x[0] - dx / 2, 0, dy, self.y[0] - dy / 2) if self.wkt else None

    @cached_property
    def is_periodic(self) -> bool:
        """Whether the last column borders on the first."""
        step = abs(self.steps[1])
        return self.is_geographic and abs(step * self.x.size - 360) < step / 2

    @cached_property
    def plane(self) -> str:
        """The projection of easting and northing: the grid's own, or else a local one."""
        if self.crs is not None and self.crs.is_projected:
            return self.crs.to_wkt()
        corners = np.ix_(*([0, (size - 1) // 2, size // 2, size - 1] for size in self.shape))
        return projection.local(*sphere.centre(self.points(*corners))).to_wkt()

    def lonlat(self, rows: Indices, columns: Indices) -> tuple[Floats, Floats]:
        """Longitude and latitude of the cells at rows and columns, which broadcast."""
        if self.wkt is not None:
            return projection.to_lonlat(self.wkt, self.x[columns], self.y[rows])
        return np.asarray(self.lon)[rows, columns], np.asarray(self.lat)[rows, columns]

    def points(self, rows: Indices, columns: Indices) -> Floats:
        """The `sphere.points` of the cells at rows and columns, which broadcast."""
        return sphere.points(*self.lonlat(rows, columns))

    def cell_sizes(self) -> tuple[float, Floats]:
        """In km down the middle column: the mean height of the cells, and each row's width."""
        rows, middle = np.arange(self.y.size), np.array((self.x.size - 1) // 2)
        here = self.points(rows, middle)
        widths = sphere.distance(here, self.points(rows, np.minimum(middle + 1, self.x.size - 1)))
        heights = sphere.distance(here[1:], here[:-1]) if rows.size > 1 else widths
        return float(heights.mean()), widths if self.x.size > 1 else np.full(rows.size, heights[0])

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """The fractional rows and columns of places. They go on beyond the edges."""
        if self.wkt is None:
            return self._locate_among_cells(sphere.points(lon, lat))
        return self.locate_in_crs(*projection.from_lonlat(self.wkt, lon, lat))

    def locate_in_crs(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The fractional rows of some `y`, and columns of some `x`, in the grid's own CRS."""
        if self.is_geographic:
            west = (self.x[0] + self.x[-1]) / 2 - 180
            x = (x - west) % 360 + west
        return _position(y, self.y, self.steps[0]), _position(x, self.x, self.steps[1])

    def contains(self, rows: Floats, columns: Floats, margin: float = 0) -> NDArray[np.bool_]:
        """Whether fractional positions lie in a cell, or within `margin` cells of one."""
        (height, width), reach = self.shape, margin + 1e-6
        is_in_rows = abs(rows - (height - 1) / 2) <= height / 2 + reach
        return is_in_rows & (abs(columns - (width - 1) / 2) <= width / 2 + reach)

    def nearest(self, rows: Floats, columns: Floats) -> tuple[Indices, Indices]:
        """The cells nearest to fractional rows and columns."""
        row, column = (
            np.clip(np.nan_to_num(np.rint(position)), 0, size - 1).astype(np.intp)
            for position, size in zip((rows, columns), self.shape, strict=True)
        )
        return row, column

    def _agrees_with(self, lon: xr.DataArray, lat: xr.DataArray) -> bool:
        ends = np.s_[:: max(min(self.shape) - 1, 1)]
        rows, columns = self.locate(lon[ends, ends].values, lat[ends, ends].values)
        down, across = np.ix_(*(np.arange(size)[ends] for size in self.shape))
        return not (np.hypot(rows - down, columns - across) > 1).any()

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and most grids need none

        return KDTree(sphere.points(np.asarray(self.lon), np.asarray(self.lat)).reshape(-1, 3))

    def _locate_among_cells(self, places: Floats) -> tuple[Floats, Floats]:
        """For a grid without axes: the nearest cell, plus the offset towards its neighbours."""
        cells, (height, width) = self._tree.data.reshape(*self.shape, 3), self.shape
        row, column = np.unravel_index(self._tree.query(np.nan_to_num(places))[1], self.shape)
        here = cells[row, column]
        down, across = np.where(row > 0, -1, 1), np.where(column > 0, -1, 1)
        # The offset is written as rows·u + columns·v, by least squares.
        u = (cells[(row + down) % height, column] - here) * down[..., None]
        v = (cells[row, (column + across) % width] - here) * across[..., None]
        offset = places - here
        uu, uv, vv = np.vecdot(u, u), np.vecdot(u, v), np.vecdot(v, v)
        uo, vo = np.vecdot(u, offset), np.vecdot(v, offset)
        with np.errstate(invalid="ignore", divide="ignore"):
            rows, columns = np.array([vv * uo - uv * vo, uu * vo - uv * uo]) / (uu * vv - uv**2)
        # A place on the far side of the earth lies straight below some cell.
        along = np.linalg.norm(rows[..., None] * u + columns[..., None] * v, axis=-1)
        is_near = np.linalg.norm(offset, axis=-1) < 2 * along + np.sqrt(uu)
        return np.where(is_near, row + rows, np.nan), np.where(is_near, column + columns, np.nan)


def dimensions(data: Raster) -> Axes | None:
    """The y and x dimensions, or None if this is not a raster."""
    found = {_axis(data, dim): dim for dim in data.dims}
    if "Y" in found and "X" in found:
        return found["Y"], found["X"]
    lon = variables.find(data, "lon")
    return data[lon].dims if lon is not None and data[lon].ndim == 2 else None  # type: ignore[return-value]


def join_at_seam(data: Data) -> Data:
    """Rejoin a region that sorting by longitude has cut at the seam, as in 0…10, 350…359."""
    dims = dimensions(data)
    if dims is None or not _has_longitude_axis(data, dims):
        return data
    jumps = abs(np.diff(data[dims[1]].to_numpy()))
    if jumps.size < 2:
        return data
    across_seam, usual = 360 - jumps.sum(), 1.5 * np.median(jumps[jumps.argsort()[:-1]])
    if 0 < across_seam < usual < jumps.max() < 360 - usual:
        return data.roll({dims[1]: -int(jumps.argmax()) - 1}, roll_coords=True)
    return data


def _has_longitude_axis(data: Raster, dims: Axes) -> bool:
    try:
        crs = projection.horizontal_crs(data, dims)
    except InputError:  # only a projection's axes can be at fault
        return False
    return crs is not None and crs.is_geographic and dims[1] in data.coords


def _axis(data: Raster, dim: Hashable) -> str | None:
    attrs = data[dim].attrs if dim in data.coords else {}
    role = variables.role_by_attributes(data[dim].variable) if attrs else None
    clues = set(map(variables.simplify, (dim, attrs.get("axis"), attrs.get("standard_name"), role)))
    return next((axis for axis, names in _AXIS_NAMES.items() if clues & set(names.split())), None)


def _read_axis(axis: xr.DataArray, is_longitude: bool) -> Floats:
    """The values of an axis, without the jump at a seam or the jitter of single precision."""
    stored = axis.to_numpy().astype(float)
    values = np.unwrap(stored, period=360) if is_longitude else stored
    steps = np.diff(values)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{axis.name} is not in order; sort it with raster.sortby({axis.name!r})")
    if values.size > 2 and (stored == stored.astype(np.float32)).all():
        index = np.arange(values.size) - (values.size - 1) / 2
        step = index @ (values - values.mean()) / (index @ index)
        line = values.mean() + step * index
        precision = np.spacing(np.float32(abs(stored).max()))
        if _NEGLIGIBLE * abs(step) < abs(values - line).max() <= precision:
            return line
    return values


def _places_of_cells(data: Raster, dims: Axes) -> tuple[xr.DataArray, xr.DataArray] | None:
    beyond_axes = data.drop_vars(list(dims), errors="ignore")
    lon, lat = (variables.find(beyond_axes, role) for role in ("lon", "lat"))
    if lon is None or lat is None or not set(data[lon].dims) == set(data[lat].dims) == set(dims):
        return None
    return data[lon].transpose(*dims), data[lat].transpose(*dims)


def _position(values: Floats, axis: Floats, step: float) -> Floats:
    sign = np.sign(step)
    inside = np.interp(sign * values, sign * axis, np.arange(axis.size))
    return inside + (values - np.clip(values, axis.min(), axis.max())) / step


def add_georeference(data: Data, grid: Grid) -> Data:
    """Make the grid's CRS and transform the only grid mapping, and give the axes CF attributes.

    CF, rioxarray and GDAL then all understand where the raster lies.
    """
    import rioxarray  # noqa: F401 (registers the rio accessor, and is slow to import)

    crs, old = grid.crs, projection.mapping_name(data, grid.dims)
    stored = None if old is None else data[old].attrs.get("GeoTransform")
    result = data.drop_vars(metadata.grid_mappings(data.coords)).copy(deep=False)
    if crs is not None:
        name = old or "spatial_ref"
        mapping = xr.DataArray(0).rio.write_crs(crs, grid_mapping_name=name)[name].variable
        # GDAL 3.11 to 3.12.2 turns rising rows north up, and would then mirror them by this.
        if (affine := grid.transform) and affine.e < 0:
            mapping.attrs["GeoTransform"] = _geotransform(affine, stored)
        result.coords[name] = mapping
        for dim, attrs in zip(grid.dims, _axis_attributes(crs), strict=True):
            axis = result[dim]
            bounds = str((axis.encoding | axis.attrs).get("bounds"))
            if bounds in result.coords:
                attrs["bounds"] = bounds
            result.coords[dim] = dim, axis.values, attrs, metadata.only_kept_bounds(axis.variable)
    users = result.data_vars.variables if isinstance(result, xr.Dataset) else {0: result.variable}
    for values in users.values():
        values.encoding.pop("grid_mapping", None)
        values.attrs.pop("grid_mapping", None)
        if crs is not None and set(grid.dims) <= set(values.dims):
            values.attrs["grid_mapping"] = str(name)
    return result


def _geotransform(affine: Affine, stored: object) -> str:
    """The stored one if it still holds, as it is exact; selecting cells makes it stale."""
    fresh = affine.to_gdal()
    try:
        holds = np.allclose(np.array(str(stored).split(), float), fresh, 0, 1e-9 * abs(affine.a))
    except ValueError:
        holds = False
    return str(stored) if holds else " ".join(str(float(number)) for number in fresh)


def _axis_attributes(crs: CRS) -> list[dict[str, str]]:
    if projection.is_lonlat(crs):
        described = [("latitude", "degrees_north"), ("longitude", "degrees_east")]
    elif crs.is_geographic:
        described = [("grid_latitude", "degrees"), ("grid_longitude", "degrees")]
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        unit = {1.0: "m", 1000.0: "km"}.get(metres, f"{metres} m")
        described = [("projection_y_coordinate", unit), ("projection_x_coordinate", unit)]
        if unit != "m":
            # GDAL takes an "X" axis in any other unit for longitude, and moves it by 360.
            return [{"standard_name": name, "units": unit} for name, unit in described]
    return [
        {"axis": axis, "standard_name": name, "units": unit}
        for axis, (name, unit) in zip("YX", described, strict=True)
    ]
