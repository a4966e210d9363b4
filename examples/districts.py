"""Average a map of indicators over districts. All data are simulated."""

import numpy as np
import rioxarray  # noqa: F401 (adds .rio)
import xarray as xr
from rasterio.features import rasterize

import xfpl


def polygon(*corners: tuple[float, float]) -> dict:
    """GeoJSON, from corners in km."""
    return {"type": "Polygon", "coordinates": [(1000 * np.array([*corners, corners[0]])).tolist()]}


region = xfpl.simulate_region(stations=30, years=8, cells=80)
raster = xfpl.raster_covariates(region.dem)
names = ["frost_days", "growing_degree_days"]
maps = region.stations.fpl.climate(raster).indicators(raster, which=names)

# Borders must be in the DEM's CRS. From a file: geopandas.read_file(path).to_crs(crs).geometry
borders = {
    "Coast": polygon((400, 5600), (470, 5600), (460, 5800), (400, 5800)),
    "North": polygon((465, 5700), (600, 5720), (600, 5800), (460, 5800)),
    "South": polygon((470, 5600), (600, 5600), (600, 5720), (465, 5700)),
}
cells = maps["frost_days"]
shapes = [(border, number) for number, border in enumerate(borders.values())]
numbers = rasterize(shapes, cells.shape, fill=-1, transform=cells.rio.transform())
is_inside = xr.concat([cells.copy(data=numbers == number) for _, number in shapes], "district")

# The sea is NaN, and does not count. On a grid in degrees, weigh by cos(latitude) too.
maps["share_unlike_the_stations"] = (maps["dissimilarity"] > 1).where(cells.notnull())
means = maps[[*names, "share_unlike_the_stations"]].weighted(is_inside).mean(cells.dims)
print(means.assign_coords(district=list(borders)).reset_coords(drop=True).to_pandas().round(2))
