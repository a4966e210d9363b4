"""DEMs, masks and layers from GeoTIFF, ESRI's ASCII grids, NetCDF or Zarr."""

import re
import warnings
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import rasterio
import rioxarray
import xarray as xr
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError

from xfpl.core.errors import InputError
from xfpl.core.paths import PathLike, single
from xfpl.core.seasons import Seasons
from xfpl.core.types import Raster
from xfpl.geography import grid
from xfpl.readers.netcdf.files import chunked, first_bytes, is_netcdf, open_file
from xfpl.readers.options import unreadable

# How the files of each of GDAL's drivers begin. Other formats can point to other files and hosts.
_DRIVERS = {"GTiff": rb"II[*+]\0|MM\0[*+]", "AAIGrid": rb"(?i)ncols\s"}
# About so many cells of a GeoTIFF are read at a time.
_CELLS_PER_READ = 2**20


def open_raster(path: PathLike, chunk: int | None = None) -> Raster:
    """Open one raster file lazily, in square chunks or else in chunks that suit the file."""
    file = single(path, "merge them into one raster")
    data = chunked(open_file(file), file) if is_netcdf(file) else _open_with_gdal(file)
    # Read as it is stored and only then cut, so that nothing is decompressed twice.
    return data if chunk is None else data.chunk(dict.fromkeys(grid.dimensions(data) or (), chunk))


def reading() -> AbstractContextManager[None]:
    """Explain a damaged block of a raster, which shows only when its values are read."""
    return unreadable("a GeoTIFF or ASCII grid is damaged", "fetch it again", RasterioIOError)


def _open_with_gdal(path: Path) -> xr.DataArray:
    start = first_bytes(path)
    driver = next((name for name, magic in _DRIVERS.items() if re.match(magic, start)), None)
    if driver is None:
        raise InputError(
            f"{path.name} is neither GeoTIFF nor NetCDF nor an ESRI ASCII grid; convert it, for "
            f"instance with gdal_translate {path.name} dem.tif"
        )
    problem = f"{path.name} is a damaged {'GeoTIFF' if driver == 'GTiff' else 'ASCII grid'}"
    with unreadable(problem, "fetch it again", RasterioError), warnings.catch_warnings():
        # The first has its own error below; the second is between rioxarray and affine.
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        with rasterio.open(path.resolve(), driver=driver) as file:
            if file.transform.is_identity:  # A file without one reads as if it had this.
                raise InputError(
                    f"{path.name} does not say where its cells lie; set its corners with "
                    "gdal_edit -a_ullr, or if it has control points, apply them with gdalwarp"
                )
            if driver == "AAIGrid" and not file.crs:
                raise InputError(
                    f"{path.name} does not say its CRS; put {path.stem}.prj beside it, or convert "
                    f"it, as in gdal_translate -a_srs EPSG:32633 {path.name} dem.tif"
                )
            chunks, colours, names = _whole_blocks(file), file.colorinterp, file.descriptions
        # Without a lock each read opens the file anew, so GDAL keeps no blocks in memory.
        raster = rioxarray.open_rasterio(
            path.resolve(), chunks=chunks, masked=True, lock=False, driver=driver
        )
    if not isinstance(raster, xr.DataArray) or "x" not in raster.coords:
        raise InputError(
            f"{path.name} is rotated or nested; make a plain raster of it with gdalwarp"
        )
    if colours[1:] == (ColorInterp.alpha,):  # it is the mask, which has been applied
        raster = raster.isel(band=[0])
    if raster.sizes["band"] > 1:
        # Bands whose names end in seasons, as in "forest DJF", become the dimension season.
        with suppress(InputError):
            seasons = Seasons.parse([str(name).rpartition(" ")[2] for name in names])
            raster = seasons.label(raster.rename(band="season"))
    return raster.rename(path.stem)


def _whole_blocks(file: rasterio.DatasetReader) -> dict[str, int]:
    """Chunks made of the file's own tiles or strips."""
    # A line of text is found only by reading all those before it.
    height, width = file.block_shapes[0] if file.driver == "GTiff" else file.shape
    width *= max(int(_CELLS_PER_READ**0.5) // width, 1)
    height *= max(_CELLS_PER_READ // (width * height), 1)
    return {"band": -1, "y": height, "x": width}
