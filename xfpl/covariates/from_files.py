"""`raster_covariates`: covariates from rasters in memory or in files."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import xarray as xr

from xfpl.core import metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.paths import PathLike, Paths
from xfpl.core.public import public
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, is_annual_cycle
from xfpl.core.types import Raster
from xfpl.covariates import raster
from xfpl.covariates.terrain import scales
from xfpl.readers import rasters


@public
def raster_covariates(
    dem: PathLike | Raster,
    temperature: Paths | Raster | None = None,
    *,
    terrain: bool | Sequence[float] = False,
    layers: Mapping[str, PathLike | Raster] | None = None,
    sea: PathLike | xr.DataArray | None = None,
    seasons: SeasonSpec = DEFAULT,
    open_sea_radius: float = 5.0,
    lapse_rate: float = 6.5,
    chunks: int | None = None,
) -> xr.Dataset:
    """Make the covariates of every land cell of a DEM.

    Parameters
    ----------
    dem : path or xarray.DataArray
        Altitudes with a CRS, or with longitude and latitude, in GeoTIFF or NetCDF. The sea is what
        lies at or below 0 m, or is nodata, and reaches the raster's edge. An enclosed hollow below
        0 m is land.
    temperature : path, xarray.Dataset or xarray.DataArray, optional
        On any grid: daily mean temperature, or ``tas_mean`` and ``tas_sd`` by season. If it holds
        its grid's altitude (``orog``), the mean is moved to the DEM's altitude.
    terrain : bool or list of float, default False
        Add the logarithm of the distance to the sea, and the land fraction and relative altitude
        at these scales in km. True means 1, 3 and 10.
    layers : dict, optional
        Your own rasters by name, each a path or a DataArray on any grid, with or without
        ``season``. One that is coarser than the DEM is interpolated, and a finer one is averaged.
    sea : path or xarray.DataArray, optional
        True where there is sea, on the DEM's grid. Use it when nodata is a neighbouring country.
    seasons : optional
        The seasons of the temperature statistics and of seasonal layers, as in ``ds.fpl.fit``.
        With ``"dayofyear"`` they are the four usual seasons.
    open_sea_radius : float, default 5
        The open sea is what a disc of this radius in km can sweep, which leaves out fjords.
    lapse_rate : float, default 6.5
        The fall in temperature with height, in K per km.
    chunks : int, optional
        Return a lazy result in square chunks of so many cells a side. The result is also lazy if
        `dem` is chunked, or has over four million cells. Even so, this call reads the DEM once,
        chunk by chunk, because the sea decides which covariates there are.

    Returns
    -------
    xarray.Dataset
        On the DEM's grid and NaN at sea: ``easting``, ``northing`` and ``distance_to_sea`` in km,
        ``altitude`` in m, with `temperature` also ``tas_mean`` and ``tas_sd``, and each of
        `layers` under its name.

    Warns
    -----
    XfplWarning
        If the DEM has no open sea, which leaves out ``distance_to_sea``, or if `temperature` or
        a layer misses some seasons or land.

    Examples
    --------
    >>> import xfpl
    >>> region = xfpl.simulate_region(stations=1, years=1, cells=60)
    >>> list(raster_covariates(region.dem, region.temperature))
    ['easting', 'northing', 'distance_to_sea', 'altitude', 'tas_mean', 'tas_sd']
    >>> upland = region.dem > 300
    >>> coarse = region.dem.coarsen(y=3, x=3).mean()
    >>> float(raster_covariates(coarse, layers={"upland": upland})["upland"].max())
    1.0
    """
    chunk = raster.CHUNK if chunks is None else chunks
    check_count("chunks", chunk)
    is_lazy = chunks is not None or (isinstance(dem, Raster) and bool(dem.chunks))
    if isinstance(layers, xr.Dataset):
        layers = {str(name): layers[[name]] for name in metadata.with_places_as_coordinates(layers)}
    if not (layers is None or isinstance(layers, Mapping)):
        raise InputError(
            f'layers is a {type(layers).__name__}; name each one, as in {{"forest": "forest.tif"}}'
        )
    if not (temperature is None or isinstance(temperature, Raster)):
        temperature = rasters.open_temperature(temperature)
    with rasters.reading():
        return raster.make_covariates(
            _open(dem, "dem", chunk),
            temperature,
            scales=scales(terrain),
            layers={name: _open(one, f"layer {name!r}") for name, one in (layers or {}).items()},
            sea=None if sea is None else _open(sea, "sea"),
            open_sea_radius=open_sea_radius,
            lapse_rate=lapse_rate,
            seasons=Seasons.parse(DEFAULT if is_annual_cycle(seasons) else seasons),
            chunk=chunk,
            lazy=is_lazy,
        )


def _open(given: object, what: str, chunk: int | None = None) -> Raster:
    if isinstance(given, str | os.PathLike):
        return rasters.open_raster(given, chunk)
    if not isinstance(given, Raster):
        raise InputError(
            f"{what} is a {type(given).__name__}; pass a path, or a DataArray with a CRS"
        )
    return given
