"""Turn a coarse climate model into daily extremes on a DEM. All data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xfpl


def climate_model(first_year: int, warming: float) -> xr.Dataset:
    """Ten years on a one-degree grid, with too narrow a range and no mountains."""
    time = xr.date_range(f"{first_year}-01-01", periods=3600, calendar="360_day")
    coords = {"time": time, "lat": [50.5, 51.5, 52.5], "lon": [331.0, 332.0, 333.0, 334.0]}
    generator = np.random.default_rng(first_year)
    low = xr.DataArray(generator.normal(278 + warming, 4, (3600, 3, 4)), coords)
    high = low + generator.gamma(6, 0.8, low.shape)
    return xr.Dataset(
        {"tasmin": low.assign_attrs(units="K"), "tasmax": high.assign_attrs(units="K")}
    )


region = xfpl.simulate_region(stations=30, years=10, cells=60)
raster = xfpl.raster_covariates(region.dem)
past, future = climate_model(1991, warming=0), climate_model(2071, warming=3)

adjustment = xfpl.Adjustment.train(region.stations, past, covariates=raster)
fine = adjustment.adjust(future).sel(time="2075").compute()
print("days with the minimum above the maximum:", int((fine["tasmin"] > fine["tasmax"]).sum()))

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, title, days in zip(axes, ("Model", "Adjusted"), (future, fine), strict=True):
    days["tasmax"].sel(time="2075-07").mean("time", keep_attrs=True).fpl.plot.map(ax=ax)
    ax.set_title(f"{title}: mean maximum, July 2075")
figure.savefig("adjusted.png")
