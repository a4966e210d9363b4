"""Downscale a coarse climate model's daily range, and map the result. All data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfpl


def climate_model(first_year: int, mean_range: float) -> xr.Dataset:
    """Ten years on a one-degree grid, with the same range everywhere."""
    time = xr.date_range(f"{first_year}-01-01", periods=3600, calendar="360_day")
    coords = {"time": time, "lat": [50.5, 51.5, 52.5], "lon": [331.0, 332.0, 333.0, 334.0]}
    generator = np.random.default_rng(first_year)
    low = xr.DataArray(generator.normal(278, 4, (3600, 3, 4)), coords, attrs={"units": "K"})
    high = low.copy(data=low + generator.gamma(6, mean_range / 6, low.shape))
    return xr.Dataset({"tasmin": low, "tasmax": high})


region = xfpl.simulate_region(cells=100)
raster = xfpl.raster_covariates(region.dem, terrain=True)
fields = region.stations.fpl.regress(raster, spatial=True).predict(raster)

past, future = climate_model(2001, mean_range=5.0), climate_model(2071, mean_range=5.5)
fine = xfpl.downscale(future, fields, reference=past)

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, title, days in zip(axes, ("Model", "Downscaled"), (future, fine), strict=True):
    summers = days.fpl.dtr().sel(time=days["time.season"] == "JJA")
    summers.mean("time").assign_attrs(long_name="mean range", units="K").fpl.plot.map(ax=ax)
    ax.set_title(f"{title}, summers of 2071–2080 (simulated)")
figure.savefig("downscaled.png")
print("wrote downscaled.png")
