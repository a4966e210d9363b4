"""Turn a coarse climate model into daily extremes on a DEM. All data are simulated."""

import matplotlib.pyplot as plt

import xfpl

region = xfpl.simulate_region(stations=30, years=10, cells=60)
raster = xfpl.raster_covariates(region.dem)
past, future = region.simulate_model(1991, 2000), region.simulate_model(2071, 2080)

adjustment = xfpl.Adjustment.train(region.stations, past, covariates=raster)
fine = adjustment.adjust(future).sel(time="2075").compute()
print("days with the minimum above the maximum:", int((fine["tasmin"] > fine["tasmax"]).sum()))

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, title, days in zip(axes, ("Model", "Adjusted"), (future, fine), strict=True):
    days["tasmax"].sel(time="2075-07").mean("time", keep_attrs=True).fpl.plot.map(ax=ax)
    ax.set_title(f"{title}: mean maximum, July 2075")
figure.savefig("adjusted.png")
