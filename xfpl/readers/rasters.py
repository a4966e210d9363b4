"""DEMs, masks and temperature grids from GeoTIFF, NetCDF or Zarr."""

import warnings
from pathlib import Path

import rioxarray
import xarray as xr
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from xfpl.core.errors import InputError, listing
from xfpl.core.paths import PathLike, Paths, expand, single
from xfpl.core.types import Raster
from xfpl.geography import grid
from xfpl.readers.netcdf.files import chunked, is_netcdf, open_file, open_files

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_raster(path: PathLike, chunk: int) -> Raster:
    """One raster file, lazily, in square chunks."""
    file = single(path, "merge them into one raster")
    if is_netcdf(file):
        # Read as it is stored and only then cut, so that nothing is decompressed twice.
        data = chunked(open_file(file), file)
        return data.chunk(dict.fromkeys(grid.dimensions(data) or (), chunk))
    return _open_tiff(file, chunk)


def open_temperature(paths: Paths) -> xr.Dataset:
    files = expand(paths)
    if others := [path.name for path in files if not is_netcdf(path)]:
        raise InputError(
            f"{listing(others, 3)} is not NetCDF or Zarr; give daily mean temperatures, or "
            "tas_mean and tas_sd by season, in one of those"
        )
    return open_files(files)


def _open_tiff(path: Path, chunk: int) -> xr.DataArray:
    with path.open("rb") as file:
        # GDAL has formats that point to other files and hosts, so only GeoTIFF gets through.
        if file.read(4) not in _TIFF_SIGNATURES:
            raise InputError(
                f"{path.name} is neither GeoTIFF nor NetCDF; convert it, for instance with "
                f"gdal_translate {path.name} dem.tif"
            )
    try:
        with warnings.catch_warnings():
            # The first has its own error later; the second is between rioxarray and affine.
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            warnings.simplefilter("ignore", PendingDeprecationWarning)
            chunks = {"y": chunk, "x": chunk}
            raster = rioxarray.open_rasterio(path.resolve(), chunks=chunks, driver="GTiff")
    except RasterioError as error:
        raise InputError(f"{path.name} is a damaged GeoTIFF ({error}); fetch it again") from error
    if not isinstance(raster, xr.DataArray) or "x" not in raster.coords:
        raise InputError(
            f"{path.name} is rotated or nested; make a plain raster of it with gdalwarp"
        )
    return raster.rename(path.stem)
