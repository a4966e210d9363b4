"""Small raster files, written without xfpl."""

import rasterio
from affine import Affine

UTM = Affine(1000, 0, 500_000, 0, -1000, 6_600_000)


def geotiff(path, values, crs="EPSG:32633", transform=UTM, mask=None, **options):
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    profile = dict(crs=crs, transform=transform, dtype=values.dtype, **options)
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(path, "w", "GTiff", width, height, count, **profile) as file,
    ):
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
    return path


def netcdf(path, data, **options):
    data.to_netcdf(path, **options)
    return path
