"""From a DEM as users bring it to a plain array of altitudes in metres."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, declared, metadata, units, variables
from xfpl.core.chunks import elementwise
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Raster
from xfpl.covariates.kernels import coast
from xfpl.geography import declared_crs, georeference, grid
from xfpl.geography.grid import Grid

# Finding the sea takes masks of the whole DEM at once, at about 10 bytes a cell.
MOST_CELLS = 400_000_000
_GRAVITY = 9.80665
_OTHER_NAMES = ("z", "height", "topo", "topography", "band1", "banddata", "hsurf", "geopotential")


def prepare_dem(dem: Raster, chunk: int) -> tuple[xr.DataArray, Grid]:
    """The DEM as a lazy, georeferenced array on (y, x), and its grid."""
    dem = metadata.with_places_as_coordinates(dem)
    if grid.dimensions(dem) in (("northing", "easting"), ("easting", "northing")):
        dem = dem.rename(northing="y", easting="x")  # those names are for the covariates
    geometry = Grid.from_dataset(dem)
    if np.prod(geometry.shape, dtype=float) > MOST_CELLS:
        raise InputError(
            f"the DEM has {geometry.shape[0]:,} × {geometry.shape[1]:,} cells, and the limit is "
            f"{MOST_CELLS:,}; coarsen it, or cut it into regions that each reach the open sea"
        )
    values = _choose(dem, geometry.dims) if isinstance(dem, xr.Dataset) else dem
    if not values.chunks:
        values = values.chunk(dict.fromkeys(geometry.dims, chunk))
    altitude = georeference.add_georeference(decode_altitude(values, geometry.dims), geometry)
    kept = {*geometry.dims, metadata.grid_mapping(altitude)}
    kept |= {variables.find(altitude, role) for role in ("lon", "lat")}
    return altitude.drop_vars(altitude.coords.keys() - kept), geometry


def altitude_name(data: Raster, dims: tuple[Hashable, ...]) -> Hashable | None:
    """The variable or coordinate that holds a grid's altitude."""
    data = data if isinstance(data, xr.Dataset) else data.coords.to_dataset()
    on_grid = {
        name: values
        for name, values in data.variables.items()
        # In CF, "height" is a sensor's height above the ground.
        if set(dims) <= set(values.dims) and values.attrs.get("standard_name") != "height"
    }
    others = (name for name in on_grid if variables.simplify(name) in _OTHER_NAMES)
    return variables.find(xr.Dataset(on_grid), "alt") or next(others, None)


def decode_altitude(values: xr.DataArray, dims: tuple[Hashable, Hashable]) -> xr.DataArray:
    """Altitudes in metres on `dims`, as float32, with NaN for every kind of nodata."""
    others = [dim for dim in values.dims if dim not in dims]
    for dim in others:
        if values.sizes[dim] > 1 and not calendar.is_dated(values, dim):
            raise InputError(
                f"the DEM has {values.sizes[dim]} layers along {dim}; "
                f"select one, with dem.isel({dim}=0)"
            )
    values = values.isel(dict.fromkeys(others, 0), drop=True).transpose(*dims)
    return elementwise(
        _to_metres,
        declared.decode(with_marks(values, coast.NODATA_MARKS)),
        dtype=np.float32,
        step=declared.packing_step(values),
        metres=_metres_upward(values, dims),
    )


def with_marks(values: xr.DataArray, marks: tuple[float, ...]) -> xr.DataArray:
    """Declare further marks of missing values, which files often use without saying so."""
    own = np.ravel(values.attrs.get("nodata", []))
    return values.assign_attrs(nodata=[*(own if own.dtype.kind in "fiu" else []), *marks])


def _metres_upward(values: xr.DataArray, dims: tuple[Hashable, Hashable]) -> float:
    """The altitude that a value of 1 stands for. It is negative where the values are depths."""
    attrs, by_crs = values.attrs, declared_crs.vertical_metres(values, dims)
    if variables.simplify(attrs.get("units")) == "m2s2":
        return 1 / _GRAVITY
    metres = units.metres_per_unit(values) if attrs.get("units") else abs(by_crs)
    is_depth = by_crs < 0 or str(attrs.get("standard_name")).startswith("sea_floor_depth")
    direction = str(attrs.get("positive", "down" if is_depth else "up"))
    return -metres if direction.strip().lower() == "down" else metres


def _to_metres(values: NDArray[Any], step: float, metres: float) -> NDArray[np.float32]:
    if step:
        # Packed values may have no step at exactly 0 m, and then the sea lies on the nearest.
        values = np.where(abs(values) <= 0.501 * step, 0, values)
    return coast.blank_nodata(values if metres == 1 else values.astype(float) * metres)


def _choose(dem: xr.Dataset, dims: tuple[Hashable, Hashable]) -> xr.DataArray:
    on_grid = [name for name, values in dem.items() if set(dims) <= set(values.dims)]
    name = on_grid[0] if len(on_grid) == 1 else altitude_name(dem, dims)
    if name is None:
        raise InputError(
            f"the DEM's altitude could be any of {listing(on_grid)}; pass that variable alone, "
            'or rename it to "altitude"'
        )
    return dem[name]
