"""For `downscale`: give each place the days of the climate model's nearest cell."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks
from xfpl.core.errors import listing, warn
from xfpl.core.types import Floats
from xfpl.geography import cells, grid, regridding, stations
from xfpl.geography.grid import Grid
from xfpl.parameters import daily

_FEWEST_DAYS_PER_CHUNK = 32


def crop_to_places(period: xr.Dataset, target: xr.Dataset) -> xr.Dataset:
    """The part of the model's grid that surrounds the places of `target`."""
    return regridding.crop_around(period, *_sample_lonlat(target), "the model's grid")


def warn_of_places_outside(target: xr.Dataset, coarse: Grid) -> None:
    """Say which stations, or how much of a raster, the model's grid does not reach."""
    is_outside = ~coarse.contains(*coarse.locate(*_sample_lonlat(target)), regridding.MARGIN)
    if not is_outside.any():
        return
    if grid.dimensions(target):
        which = f"about {max(is_outside.mean(), 0.01):.0%} of the raster's cells"
    else:
        labels = stations.station_labels(target, cells.lonlat(target)[0].dims[0])[is_outside]
        which = f"{labels.size} of {is_outside.size} places ({listing(labels, 4)})"
    warn(f"{which} lie outside the model's grid, and are left as NaN")


def _sample_lonlat(target: xr.Dataset) -> tuple[Floats, Floats]:
    """Of every station, or of cells that are spread over a raster."""
    if grid.dimensions(target):
        fine = Grid.from_dataset(grid.join_at_seam(target))
        return fine.lonlat(*regridding.probes(fine))
    lon, lat = cells.lonlat(target)
    return lon.to_numpy(), lat.to_numpy()


def take_nearest_cells(
    days: xr.Dataset, dim: Hashable, target: xr.Dataset, coarse: Grid
) -> tuple[xr.Dataset, xr.Dataset]:
    """The model's days at the places of `target`, and `target` chunked alike."""
    places = [name for name in daily.place_sizes(target) if name != "replicate"]
    if not target.chunks:
        side = (chunks.CHUNK_BYTES / 8 / _FEWEST_DAYS_PER_CHUNK) ** (1 / max(len(places), 1))
        target = target.chunk(dict.fromkeys(places, int(side)))
    cell = chunks.elementwise(_nearest_cell, *cells.lonlat(target), dtype=np.intp, coarse=coarse)
    cell = cell.transpose(*(name for name in places if name in cell.dims))
    most_cells = max(math.prod(map(max, cell.chunksizes.values())), math.prod(coarse.shape))

    # The model's dimensions get other names, as they may be called the same as the target's.
    bare = days.drop_vars(
        [name for name, v in days.coords.items() if not v.dims or set(v.dims) & set(coarse.dims)]
    )
    core = ["model_row", "model_column"]
    bare = bare.rename_dims(dict(zip(coarse.dims, core, strict=True)))
    steps = chunks.even_parts(days.sizes[dim], max(chunks.CHUNK_BYTES // 8 // most_cells, 1))
    bare = bare.chunk({dim: steps, **dict.fromkeys(core, -1)})
    on_cells = partial(xr.apply_ufunc, dask="parallelized", keep_attrs=True)
    has_fit = bare["has_fit"].any(set(bare["has_fit"].dims) - set(core))
    donor = on_cells(
        partial(regridding.nearest_with_value, grid=coarse),
        has_fit,
        input_core_dims=[core],
        output_core_dims=[core],
        output_dtypes=[np.intp],
    )
    gathered = {
        name: on_cells(
            _gather, values, donor, cell, input_core_dims=[core, core, []], output_dtypes=[float]
        )
        for name, values in bare.drop_vars("has_fit").items()
    }
    located = {
        name: values
        for name, values in target.coords.variables.items()
        if name not in daily.STEP_DIMENSIONS and set(values.dims) <= set(places)
    }
    return xr.Dataset(gathered).assign_coords(located), target


def _nearest_cell(lon: Floats, lat: Floats, coarse: Grid) -> NDArray[np.intp]:
    """Its flat index, or −1 outside the grid."""
    rows, columns = coarse.locate(lon, lat)
    flat = np.ravel_multi_index(coarse.nearest(rows, columns), coarse.shape)
    return np.where(coarse.contains(rows, columns, regridding.MARGIN), flat, -1)


def _gather(values: Floats, donor: NDArray[np.intp], cell: NDArray[np.intp]) -> Floats:
    days = values.reshape(*values.shape[: values.ndim - 2 - cell.ndim], -1)
    return np.where(cell >= 0, days[..., donor.ravel()[cell]], np.nan)
