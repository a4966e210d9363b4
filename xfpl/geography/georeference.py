"""Say where a raster lies in the way that CF, rioxarray and GDAL all understand."""

import numpy as np
import rioxarray  # noqa: F401 (registers the rio accessor)
import xarray as xr
from affine import Affine

from xfpl.core import metadata
from xfpl.core.types import Data
from xfpl.geography import projection, regridding
from xfpl.geography.grid import Grid


def transform(grid: Grid) -> Affine | None:
    """The transform from column and row to the CRS, or None if the grid is not regular."""
    for axis, step in zip((grid.y, grid.x), grid.steps, strict=True):
        misfit = abs(axis - axis[0] - step * np.arange(axis.size)).max()
        if misfit > regridding.ROUNDING * abs(step):
            return None
    dy, dx = grid.steps
    return (grid.wkt and Affine(dx, 0, grid.x[0] - dx / 2, 0, dy, grid.y[0] - dy / 2)) or None


def add_georeference(data: Data, grid: Grid) -> Data:
    """Make the grid's CRS and transform the only grid mapping, and give the axes CF attributes."""
    crs, old = grid.crs, projection.mapping_name(data, grid.dims)
    stored = None if old is None else data[old].attrs.get("GeoTransform")
    result = data.drop_vars(metadata.grid_mappings(data.coords)).copy(deep=False)
    if crs is not None:
        name = old or "spatial_ref"
        mapping = xr.DataArray(0).rio.write_crs(crs, grid_mapping_name=name)[name].variable
        # GDAL 3.11 to 3.12.2 turns rising rows north up, and would then mirror them by this.
        if (affine := transform(grid)) and affine.e < 0:
            mapping.attrs["GeoTransform"] = _geotransform(affine, stored)
        result.coords[name] = mapping
        for dim, attrs in zip(grid.dims, _axis_attributes(grid), strict=True):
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


def _axis_attributes(grid: Grid) -> list[dict[str, str]]:
    crs = projection.parse(str(grid.wkt))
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
