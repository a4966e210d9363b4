"""`write`: results to NetCDF, Zarr, GeoTIFF or CSV, whole or not at all."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from xfpl.core.errors import InputError, listing, require
from xfpl.core.paths import PathLike
from xfpl.core.public import public
from xfpl.writers import atomic, csv, geotiff, netcdf

_FORMATS = {
    ".nc": netcdf.write_netcdf,
    ".nc4": netcdf.write_netcdf,
    ".zarr": netcdf.write_zarr,
    ".tif": geotiff.write_geotiff,
    ".tiff": geotiff.write_geotiff,
    ".csv": csv.write_csv,
}


@public
def write(ds: xr.Dataset | xr.DataArray, path: PathLike) -> None:
    """Write a result, in the format that the suffix names.

    The file appears only once it is complete, so an interruption or a full disk leaves an earlier
    one intact. Lazy data are computed chunk by chunk. On a cluster the chunks come back to this
    process to be written, so the workers need no access to `path`.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        What to write.
    path : path
        Ends in ``.nc``, ``.zarr``, ``.tif`` or ``.csv``. An existing file is replaced. GeoTIFF
        takes a regular raster with a CRS, and gets one band for each variable and season or day.

    Notes
    -----
    Longitudes that jump, as in 0 … 10, 350 … 359, are written in order, as −10 … 10, since a GIS
    would misplace them.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(xr.Dataset({"crps": ("station", [1.5, 2.0])}), f"{folder}/scores.csv")
    ...     print(Path(folder, "scores.csv").read_text(), end="")
    station,crps
    0,1.5
    1,2.0
    """
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise InputError(f"got a {type(ds).__name__} to write; pass a Dataset or a DataArray")
    data = ds if isinstance(ds, xr.Dataset) else ds.to_dataset(name=ds.name or "values")
    target = Path(path).expanduser()
    check_format(target, data)
    with atomic.replacing(target) as partial:
        _FORMATS[target.suffix.lower()](data, partial)


def check_format(path: Path, data: xr.Dataset | None = None) -> None:
    """Refuse a suffix that names no format, or one that cannot hold the data. Nothing is read."""
    writer = _FORMATS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"{path.name} names no format; end it in one of {listing(_FORMATS)}")
    if writer is netcdf.write_zarr:
        require("zarr", "writing Zarr")
    if writer is csv.write_csv and data is not None:
        csv.check_size(data)
    if writer is geotiff.write_geotiff and data is not None:
        geotiff.as_bands(data)
