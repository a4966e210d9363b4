"""From a DEM as users bring it to plain altitudes in metres, and to its land and sea."""

import zlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, declared, metadata, units, variables
from xfpl.core.chunks import elementwise
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Raster
from xfpl.covariates import coast
from xfpl.covariates.coast import Mask
from xfpl.geography import cells, grid, projection
from xfpl.geography.grid import Grid, Indices

# Finding the sea takes masks of the whole DEM at once, at about 10 bytes a cell.
MOST_CELLS = 400_000_000
# A cell on the open sea is rarely higher than this, and as much again for each √km of its side.
_COASTAL_METRES = 100
_GRAVITY = 9.80665
_OTHER_NAMES = ("z", "height", "topo", "topography", "band1", "banddata", "hsurf", "geopotential")

# A mask's values fall into these classes, by the upper limits below. NaN is in the last.
_NOT_SEA, _UP_TO_ONE, _ABOVE_ONE, _FULL_BYTE, _NODATA = range(5)
_CLASS_LIMITS = (0.5, 1, 254.5, 255)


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
    name = altitude_name(dem, geometry.dims) or "altitude"
    values = choose_variable(dem, geometry.dims, name, "the DEM")
    if not values.chunks:
        values = values.chunk(dict.fromkeys(geometry.dims, chunk))
    altitude = grid.add_georeference(decode_altitude(values, geometry.dims), geometry)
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


def decode_altitude(values: xr.DataArray, dims: grid.Axes) -> xr.DataArray:
    """Altitudes in metres on `dims`, as float32, with NaN for every kind of nodata."""
    times = [dim for dim in values.dims if calendar.is_dated(values, dim)]
    values = only_on(values.isel(dict.fromkeys(times, 0), drop=True), dims, "the DEM")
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


def _metres_upward(values: xr.DataArray, dims: grid.Axes) -> float:
    """The altitude that a value of 1 stands for. It is negative where the values are depths."""
    attrs, by_crs = values.attrs, projection.vertical_metres(values, dims)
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


def choose_variable(
    data: Raster, dims: Iterable[Hashable], name: Hashable, what: str
) -> xr.DataArray:
    """A raster's only variable on `dims`, or else the one called `name`."""
    if isinstance(data, xr.DataArray):
        return data
    on_grid = [key for key, values in data.items() if set(dims) <= set(values.dims)]
    if len(on_grid) == 1:
        return data[on_grid[0]]
    if name not in data.variables or not set(dims) <= set(data[name].dims):
        raise InputError(
            f"{what} could be any of the variables {listing(on_grid)}; pass that variable alone, "
            f"or rename it to {name!r}"
        )
    return data[name]


def only_on(values: xr.DataArray, dims: Sequence[Hashable], what: str) -> xr.DataArray:
    """A raster on those of `dims` that it has, in their order. Any other must have one layer."""
    others = [dim for dim in values.dims if dim not in dims]
    for dim in others:
        if values.sizes[dim] != 1:
            raise InputError(
                f"{what} has {values.sizes[dim]} layers along {dim}, and may vary only along "
                f"{listing(dims)}; select one with .isel({dim}=0), or take their mean"
            )
    return values.squeeze(others, drop=True).transpose(*dims, missing_dims="ignore")


class Block(NamedTuple):
    """A chunk of a DEM that has some land."""

    rows: Indices
    columns: Indices
    altitude: NDArray[Any]
    land: Mask


class Surface:
    """The land and the sea of a DEM, which is read once to find them. A lake is neither."""

    def __init__(self, dem: xr.DataArray, geometry: Grid, mask: Raster | None) -> None:
        self.grid, self.coords = geometry, dem.coords
        high = _COASTAL_METRES * (1 + np.sqrt(geometry.cell_sizes()[0]))
        levels = elementwise(coast.classify, dem, high=high, dtype=np.int8).to_numpy()
        if mask is None:
            self.land, self.sea = coast.land_and_sea(levels)
        else:
            self.sea = _read_mask(_on_grid_of(dem, mask))
            _check_marks_sea(self.sea, levels <= coast.ABOVE)
            self.land = ~self.sea & (levels != coast.NODATA)
        if not self.land.any():
            raise InputError("the DEM has no land above 0 m; check its values, or pass a sea mask")
        # The high cells beside nodata that was taken for sea.
        unknown = self.sea & (levels == coast.NODATA) & (mask is None)
        self.cliffs = np.nonzero(coast.border(~unknown) & (levels == coast.HIGH))
        self.altitude = _keep_land(dem.data, self.land)

    def map(self, function: Callable[[Block], Any], layers: int, dtype: Any) -> da.Array:
        """A function's values on (layer, y, x), lazily. Chunks without land are NaN."""
        given = self.altitude, function, np.full((layers, 1, 1), np.nan, dtype)
        return cells.map_cells(_of_block, self.altitude.chunks, *given, layers=layers, dtype=dtype)


def _of_block(rows: Indices, columns: Indices, altitude: Any, function: Any, blank: Any) -> Any:
    land = ~np.isnan(altitude)
    if not land.any():
        return np.tile(blank, land.shape)
    return function(Block(rows, columns, altitude, land)).astype(blank.dtype, copy=False)


def _keep_land(altitude: da.Array, land: Mask) -> da.Array:
    """The altitudes, with NaN off the land. The mask travels in the graph compressed."""
    blocks = (land[where] for where in da.core.slices_from_chunks(altitude.chunks))
    packed = np.array([zlib.compress(np.packbits(block).tobytes()) for block in blocks], object)
    masks = da.from_array(packed.reshape(altitude.numblocks), chunks=1)
    return altitude.map_blocks(_blank_water, masks, chunks=altitude.chunks, meta=altitude._meta)


def _blank_water(altitude: NDArray[Any], packed: NDArray[np.object_]) -> NDArray[Any]:
    bits = np.frombuffer(zlib.decompress(packed.item()), np.uint8)
    land = np.unpackbits(bits, count=altitude.size).reshape(altitude.shape).view(bool)
    return np.where(land, altitude, np.nan)


def _on_grid_of(altitude: xr.DataArray, sea: Raster) -> xr.DataArray:
    sea = choose_variable(metadata.with_places_as_coordinates(sea), (), "sea", "the sea mask")
    sea = sea.squeeze([dim for dim, n in sea.sizes.items() if n == 1 and dim not in altitude.dims])
    if (dims := grid.dimensions(sea)) and dims != altitude.dims:
        sea = sea.rename(dict(zip(dims, altitude.dims, strict=True)))
    if set(sea.dims) == set(altitude.dims):
        _, sea = alignment.pair(altitude, sea, what="sea mask")
    if sea.sizes != altitude.sizes:
        raise InputError(
            "the sea mask is not on the DEM's grid; put it there with sea.rio.reproject_match(dem)"
        )
    return sea.transpose(*altitude.dims)


def _read_mask(sea: xr.DataArray) -> Mask:
    is_percent = str(sea.attrs.get("units")).lower() in ("%", "percent")
    shares = declared.decode(sea)
    classes = elementwise(_classify_mask, shares / 100 if is_percent else shares, dtype=np.int8)
    values = classes.to_numpy()
    if _UP_TO_ONE in values and _FULL_BYTE in values and _ABOVE_ONE not in values:
        raise InputError(
            "the sea mask holds both 1 and 255, and declares no nodata; declare it, or pass "
            "mask == 1"
        )
    return (values != _NOT_SEA) & (values != _NODATA)


def _classify_mask(values: NDArray[Any]) -> NDArray[np.int8]:
    return np.searchsorted(_CLASS_LIMITS, values).astype(np.int8)


def _check_marks_sea(water: Mask, is_high: Mask) -> None:
    high_at_sea, high_on_land = (
        np.count_nonzero(is_high & part) / (np.count_nonzero(part) or 1) for part in (water, ~water)
    )
    if high_at_sea > max(0.5, high_on_land):
        raise InputError(
            "the sea mask marks the land; give one that is 1 or true at sea, and 0 on land"
        )
