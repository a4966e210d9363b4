"""Fill a station's outage from its neighbours, and check the result. The data are simulated."""

import xfpl

truth = xfpl.simulate_region(stations=25, years=8, cells=60, coherence=300).stations
outage = (truth["station"] == 1) & truth["time"].dt.strftime("%Y-%m").isin("1995-06")
gappy = truth.where(~outage)

filled = gappy.fpl.weather().fill(gappy, levels=[0.05, 0.95])

errors = abs(filled["tasmax"] - truth["tasmax"]).where(outage)
print(f"mean error of the filled maxima: {float(errors.mean()):.1f} K")
filled.sel(station=1, time=slice("1995-05", "1995-07")).fpl.plot.filled().savefig("filled.png")
