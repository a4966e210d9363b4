"""Which cells of a DEM are land and which are sea, by its altitudes or by a mask."""

import zlib
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, declared, metadata
from xfpl.core.chunks import elementwise
from xfpl.core.errors import InputError, listing
from xfpl.core.types import Raster
from xfpl.covariates.kernels import coast
from xfpl.covariates.kernels.coast import Mask
from xfpl.geography import grid
from xfpl.geography.cells import Chunks

# A mask's values fall into these classes, by the upper limits below. NaN is in the last.
_NOT_SEA, _UP_TO_ONE, _ABOVE_ONE, _FULL_BYTE, _NODATA = range(5)
_CLASS_LIMITS = (0.5, 1, 254.5, 255)


class Surface(NamedTuple):
    """The land and the sea. A cell may be neither, such as a lake or a neighbouring country."""

    land: Mask
    sea: Mask


def find_surface(altitude: xr.DataArray, sea: Raster | None) -> Surface:
    """Read a DEM once, block by block, and keep only where its land and sea are."""
    levels = elementwise(coast.classify, altitude, dtype=np.int8).to_numpy()
    if sea is None:
        land, water = coast.land_and_sea(levels)
    else:
        water = _read_mask(_on_grid_of(altitude, sea))
        _check_marks_sea(water, levels == coast.ABOVE)
        land = ~water & (levels != coast.NODATA)
    if not land.any():
        raise InputError("the DEM has no land above 0 m; check its values, or pass a sea mask")
    return Surface(land, water)


def keep_land(altitude: da.Array, land: Mask) -> da.Array:
    """The altitudes, with NaN off the land. The mask travels in the graph compressed."""
    return da.map_blocks(
        _keep_land_of_block,
        altitude,
        da.from_array(_compress_blocks(land, altitude.chunks), chunks=1),
        chunks=altitude.chunks,
        meta=altitude._meta,
    )


def _compress_blocks(mask: Mask, chunks: Chunks) -> NDArray[np.object_]:
    bands = np.split(mask, np.cumsum(chunks[0])[:-1])
    blocks = [np.split(band, np.cumsum(chunks[1])[:-1], axis=1) for band in bands]
    packed = [[zlib.compress(np.packbits(block).tobytes()) for block in band] for band in blocks]
    return np.array(packed, dtype=object)


def _keep_land_of_block(altitude: NDArray[Any], packed: NDArray[np.object_]) -> NDArray[Any]:
    bits = np.frombuffer(zlib.decompress(packed.item()), np.uint8)
    land = np.unpackbits(bits, count=altitude.size).reshape(altitude.shape).view(bool)
    return np.where(land, altitude, np.nan)


def _on_grid_of(altitude: xr.DataArray, sea: Raster) -> xr.DataArray:
    if isinstance(sea, xr.Dataset):
        masks = metadata.with_places_as_coordinates(sea)
        if len(masks) != 1:
            raise InputError(f"the sea mask could be any of {listing(masks)}; keep one variable")
        (sea,) = masks.values()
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
    has_ones, has_others, has_255 = (
        (values == kind).any() for kind in (_UP_TO_ONE, _ABOVE_ONE, _FULL_BYTE)
    )
    if has_ones and has_255 and not has_others:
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
