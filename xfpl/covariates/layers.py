"""Users' own rasters as covariates on the grid of a DEM."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import declared, metadata, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.paths import blaming
from xfpl.core.seasons import Seasons, check_same_months
from xfpl.core.types import Raster
from xfpl.covariates import dem, provenance
from xfpl.covariates.kernels import coast
from xfpl.covariates.resampling import Resampling
from xfpl.geography import grid, regridding
from xfpl.geography.grid import Grid

# A name must suit NetCDF, and must not be one that results use for something else.
_NAME = re.compile(r"\w([\w .+-]{0,100}\w)?")
_RESERVED = ("season", "station", "time", "quantile", "intercept", provenance.CELL_ALTITUDE)
_KEPT_ATTRIBUTES = ("long_name", "units", "units_metadata")
_NODATA_MARKS = (*coast.NODATA_MARKS, -32768.0)
# No measured quantity is this large, but marks such as 1e20 and 3.4e38 are.
_HUGE = 1e19
_CHUNK = 2048


def check_names(names: Iterable[object], taken: Iterable[Hashable]) -> None:
    """Refuse names that a layer cannot have. `taken` are the DEM's coordinates and dimensions."""
    reserved = {*_RESERVED, *taken}
    for name in names:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"a layer is called {name!r}; use a short name of letters, digits and underscores"
            )
        is_place = variables.role_by_name(name) in ("lon", "lat")
        if is_place or name in reserved or provenance.is_built_in(name):
            raise InputError(
                f"a layer is called {name!r}, which xfpl uses for a covariate or a coordinate of "
                f"its own; choose another name, such as 'my_{name}'"
            )


def layer_covariate(
    name: str,
    given: Raster,
    altitude: xr.DataArray,
    target: Grid,
    land: coast.Mask,
    seasons: Seasons,
) -> tuple[xr.Variable, float]:
    """A lazy layer on (y, x) or (season, y, x), and the share of the land that lies outside it."""
    with blaming(f"layer {name!r}"):
        data = grid.join_at_seam(metadata.with_places_as_coordinates(given))
        source = target if _shares_axes(data, altitude) else Grid.from_dataset(data)
        values = _choose(data, name, source.dims)
        _check_quantity(values)
        values = _select_seasons(values, seasons, source.dims)
        outside = _share_outside(source, target, land)
    if not values.chunks:
        values = values.chunk(dict.fromkeys(source.dims, _CHUNK))
    stack = declared.decode(dem.with_marks(values, _NODATA_MARKS)).data
    stack = stack.map_blocks(_blank_huge, dtype=np.float32).reshape(-1, *source.shape)
    resampling = Resampling.from_grids(source, target)
    on_grid = resampling.resample(stack, land).rechunk((-1, *altitude.data.chunks))
    on_land = da.where(da.isnan(altitude.data), np.float32(np.nan), on_grid)
    attrs = {"long_name": name, provenance.LAYER: resampling.method}
    attrs |= {
        key: text for key in _KEPT_ATTRIBUTES if isinstance(text := values.attrs.get(key), str)
    }
    if "season" in values.dims:
        return xr.Variable(("season", *target.dims), on_land, attrs), outside
    return xr.Variable(target.dims, on_land[0], attrs), outside


def share_without_value(layer: xr.DataArray, altitude: xr.DataArray) -> float:
    """The share of the land's cells, over all seasons, in which a computed layer is NaN."""
    return 1 - float(layer.count() / layer.size) / float(altitude.count() / altitude.size)


def report_gaps(shares: Mapping[str, float]) -> None:
    """Warn of each layer that misses a share of the land, and refuse one that misses all."""
    for name, share in shares.items():
        if share == 1:
            raise InputError(f"layer {name!r} has no values over the DEM's land; check its nodata")
        if share > 1e-12:
            amount = f"about {share:.1%}" if share >= 0.001 else "under 0.1%"
            warn(f"layer {name!r} misses {amount} of the DEM's land, which gets NaN")


def _shares_axes(data: Raster, altitude: xr.DataArray) -> bool:
    """Whether a raster says nothing of its place, except that it has the DEM's own axes."""
    has_place = metadata.grid_mapping(data) is not None or variables.find(data, "lon") is not None
    return not has_place and all(
        dim in data.dims and np.array_equal(data[dim], altitude[dim]) for dim in altitude.dims
    )


def _choose(data: Raster, name: str, dims: tuple[Hashable, Hashable]) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    on_grid = [key for key, values in data.items() if set(dims) <= set(values.dims)]
    if name not in on_grid and len(on_grid) != 1:
        raise InputError(
            f"it could be any of the variables {listing(on_grid)}; give the layer the name of one "
            "of them, or pass that variable alone"
        )
    return data[name if name in on_grid else on_grid[0]]


def _check_quantity(values: xr.DataArray) -> None:
    if values.dtype.kind not in "fiub":
        raise InputError(f"it holds values of type {values.dtype}; pass numbers")
    classes = np.ravel(values.attrs.get("flag_values", []))
    if classes.dtype.kind in "fiu" and classes.size > 2:
        raise InputError(
            f"it holds codes of {classes.size} classes, whose mean has no meaning; pass one "
            f"layer for each class that matters, such as layer == {classes[-1]}"
        )


def _select_seasons(
    values: xr.DataArray, seasons: Seasons, dims: tuple[Hashable, Hashable]
) -> xr.DataArray:
    """The layer on (y, x), or on (season, y, x) with the wanted seasons in their order."""
    others = [dim for dim in values.dims if dim not in (*dims, "season")]
    for dim in others:
        if values.sizes[dim] != 1:
            raise InputError(
                f"it has {values.sizes[dim]} steps along {dim}, and only season may vary; select "
                f"one with .isel({dim}=0), take their mean, or give it a labelled season dimension"
            )
    values = values.squeeze(others, drop=True)
    if "season" in values.dims:
        if seasons.pooled:
            raise InputError("it varies by season, and seasons is None; select one, or the mean")
        check_same_months(seasons, Seasons.from_dataset(values), "values")
        values = values.sel(season=seasons.labels)
    return values.transpose(..., *dims)


def _share_outside(source: Grid, target: Grid, land: coast.Mask) -> float:
    if source is target:
        return 0.0
    probes = regridding.probes(target)
    inside = regridding.check_overlap(source, *target.lonlat(*probes), "it")
    # A sliver of land may lie between the probes, so this never claims that all is outside.
    return float((~inside & land[probes]).sum() / (land[probes].sum() + 1))


def _blank_huge(values: NDArray[Any]) -> NDArray[np.float32]:
    return np.where(abs(values) < _HUGE, values, np.nan).astype(np.float32, copy=False)
