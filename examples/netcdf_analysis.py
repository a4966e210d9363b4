"""Fit and score the daily range in a NetCDF file. The file here is simulated; use your own."""

import xarray as xr

import xfpl

xfpl.write(xfpl.simulate_region(stations=25).stations, "simulated_stations.nc")

ds = xr.load_dataset("simulated_stations.nc")
early, late = ds.sel(time=slice("1991", "2000")), ds.sel(time=slice("2001", "2010"))
params = early.fpl.fit()

print("mean CRPS (K) in the later decade:", late.fpl.crps(params).mean("station").values.round(2))
print("share of days with a range over 15 K:", params.fpl.sf(15).mean("station").values.round(3))

replicates = early.isel(station=0).fpl.bootstrap(seed=0).sel(season="JJA")
low, high = replicates.fpl.quantile(0.95).fpl.interval(0.9)
print(f"summer's 95% quantile at the first station, 90% interval: {low:.1f} to {high:.1f} K")

early.isel(station=[0, 1]).fpl.plot.histogram(params).savefig("histograms.png")
xfpl.write(params, "params.csv")
print("wrote histograms.png and params.csv")
