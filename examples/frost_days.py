"""Map frost days from stations and a DEM, and add a model's change. All data are simulated."""

import matplotlib.pyplot as plt

import xfpl

region = xfpl.simulate_region(stations=36, years=12)
raster = xfpl.raster_covariates(region.dem, terrain=True)
climate = region.stations.fpl.climate(raster)
future = climate.project(region.simulate_model(1991, 2002), region.simulate_model(2071, 2100))

today = climate.indicators(raster, which="frost_days")["frost_days"]
change = future.indicators(raster, which="frost_days")["frost_days"] - today
change.attrs["long_name"] = "change in frost days"

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
today.fpl.plot.map(stations=region.stations, ax=left)
change.fpl.plot.map(cmap="YlOrBr_r", ax=right)
left.set_title("Frost days a year, 1991-2002 (simulated)")
right.set_title("Change to 2071-2100")
figure.savefig("frost-days.png")
print("wrote frost-days.png")
