"""Map the distribution of the daily range from stations and a DEM. All data are simulated."""

import xfpl

region = xfpl.simulate_region(stations=40, years=10, cells=100, patchiness=0.5)
raster = xfpl.raster_covariates(region.dem, terrain=True)
fields = region.stations.fpl.regress(raster, spatial=True).predict(raster)

wide_days = fields.fpl.exceedance_days(12).sel(season=["MAM", "JJA"])
wide_days.attrs["long_name"] = "days with a range above 12 K"
wide_days.fpl.plot.map(stations=region.stations).savefig("wide_days.png")
fields.fpl.explore("explore.html", stations=region.stations)
print("wrote wide_days.png and explore.html")
