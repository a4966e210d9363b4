"""From a DEM as users bring it to a plain array of altitudes, and its land and sea."""

import zlib
from collections.abc import Hashable
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, calendar, metadata, units, variables
from xfpl.core.chunks import elementwise
from xfpl.core.errors import InputError, listing
from xfpl.covariates.kernels import coast
from xfpl.covariates.kernels.coast import Mask
from xfpl.geography import georeference, grid
from xfpl.geography.cells import Chunks
from xfpl.geography.grid import Grid

# Finding the sea takes the whole DEM at once, at about 15 bytes a cell.
MOST_CELLS = 400_000_000
_GRAVITY = 9.80665
_OTHER_NAMES = ("z", "height", "topo", "topography", "band1", "banddata", "hsurf", "geopotential")


class Surface(NamedTuple):
    land: Mask
    sea: Mask


def altitude_name(data: xr.Dataset | xr.DataArray, dims: tuple[Hashable, ...]) -> Hashable | None:
    """The variable or coordinate that holds a grid's altitude."""
    data = data if isinstance(data, xr.Dataset) else data.coords.to_dataset()
    on_grid = [name for name, value in data.variables.items() if set(dims) <= set(value.dims)]
    candidates = xr.Dataset({name: data.variables[name] for name in on_grid})
    others = (name for name in on_grid if variables.simplify(name) in _OTHER_NAMES)
    return variables.find(candidates, "alt") or next(others, None)


def decode_altitude(values: xr.DataArray, dims: tuple[Hashable, Hashable]) -> xr.DataArray:
    """Altitudes on `dims` as float32, with NaN for every kind of nodata."""
    layers = [dim for dim in values.dims if dim not in dims]
    if several := [
        dim for dim in layers if values.sizes[dim] > 1 and not calendar.is_dated(values, dim)
    ]:
        raise InputError(
            f"the DEM has {values.sizes[several[0]]} layers along {several[0]}; "
            f"select one, with dem.isel({several[0]}=0)"
        )
    values = values.isel(dict.fromkeys(layers, 0), drop=True).transpose(*dims)
    attrs = values.attrs
    is_geopotential = variables.simplify(attrs.get("units")) == "m2s2"
    metres = 1 / _GRAVITY if is_geopotential else units.metres_per_unit(values)
    return elementwise(
        _decode,
        values,
        dtype=np.float32,
        marks=[attrs[key] for key in ("_FillValue", "missing_value", "nodata") if key in attrs],
        scale=float(attrs.get("scale_factor", 1)) * metres,
        offset=float(attrs.get("add_offset", 0)) * metres,
    )


def prepare_dem(dem: xr.Dataset | xr.DataArray, chunk: int) -> tuple[xr.DataArray, Grid]:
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


def find_surface(altitude: xr.DataArray, sea: xr.Dataset | xr.DataArray | None) -> Surface:
    values = altitude.to_numpy()
    if sea is None:
        land, water = coast.land_and_sea(values)
    else:
        water = _mask_on(altitude, sea)
        land, is_high = ~water & ~np.isnan(values), values > 0
        if water.any() and is_high[water].mean() > max(
            0.5, is_high[~water].sum() / max((~water).sum(), 1)
        ):
            raise InputError(
                "the sea mask marks the land; give one that is 1 or true at sea, and 0 on land"
            )
    if not land.any():
        raise InputError("the DEM has no land above 0 m; check its values, or pass a sea mask")
    return Surface(land, water)


def as_compressed_blocks(mask: Mask, chunks: Chunks) -> da.Array:
    """A lazy mask whose blocks travel in the graph compressed."""
    bands = np.split(mask, np.cumsum(chunks[0])[:-1])
    tiles = [np.split(band, np.cumsum(chunks[1])[:-1], axis=1) for band in bands]
    return da.block([[_packed(tile) for tile in band] for band in tiles])


def _packed(tile: Mask) -> da.Array:
    unpacked = dask.delayed(_unpack, pure=True)(
        zlib.compress(np.packbits(tile).tobytes()), tile.shape
    )
    return da.from_delayed(unpacked, tile.shape, bool)


def _unpack(packed: bytes, shape: tuple[int, int]) -> Mask:
    bits = np.unpackbits(
        np.frombuffer(zlib.decompress(packed), np.uint8), count=shape[0] * shape[1]
    )
    return bits.reshape(shape).view(bool)


def _decode(
    raw: NDArray[Any], marks: list[Any], scale: float, offset: float
) -> NDArray[np.float32]:
    is_marked = np.isin(raw, [*np.ravel(marks), *coast.NODATA_MARKS])
    return coast.blank_nodata(np.where(is_marked, np.nan, raw.astype(float) * scale + offset))


def _choose(dem: xr.Dataset, dims: tuple[Hashable, Hashable]) -> xr.DataArray:
    on_grid = [name for name, values in dem.items() if set(dims) <= set(values.dims)]
    name = on_grid[0] if len(on_grid) == 1 else altitude_name(dem, dims)
    if name is None:
        raise InputError(
            f"the DEM's altitude could be any of {listing(on_grid)}; pass that variable alone, "
            'or rename it to "altitude"'
        )
    return dem[name]


def _mask_on(altitude: xr.DataArray, sea: xr.Dataset | xr.DataArray) -> Mask:
    if isinstance(sea, xr.Dataset):
        masks = metadata.with_places_as_coordinates(sea)
        if len(masks) != 1:
            raise InputError(f"the sea mask could be any of {listing(masks)}; keep one variable")
        (sea,) = masks.values()
    sea = sea.squeeze([dim for dim, n in sea.sizes.items() if n == 1 and dim not in altitude.dims])
    if (dims := grid.dimensions(sea)) and set(dims) != set(altitude.dims):
        sea = sea.rename(dict(zip(dims, altitude.dims, strict=True)))
    if set(sea.dims) == set(altitude.dims):
        _, sea = alignment.pair(altitude, sea, what="sea mask")
    if sea.sizes != altitude.sizes:
        raise InputError(
            "the sea mask is not on the DEM's grid; put it there with sea.rio.reproject_match(dem)"
        )
    return sea.transpose(*altitude.dims).to_numpy() > 0.5
