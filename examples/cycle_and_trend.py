"""Fit the annual cycle of a station's daily range, and find its trend. The data are simulated."""

import matplotlib.pyplot as plt

import xfpl

station = xfpl.simulate_region(stations=1, years=40, cells=60).stations.isel(station=0)

# Let the range shrink by 3% a decade, so that the widest days lose the most.
decades = (station["time.year"] - 2010) / 10
ranges = (station.fpl.dtr() * (1 - 0.03 * decades)).rename("dtr").assign_attrs(units="K")

cycle = ranges.fpl.fit(seasons="dayofyear")
change = ranges.fpl.trend([0.05, 0.25, 0.5, 0.75, 0.95], seasons=None)
print(change[["slope", "lower", "upper"]].reset_coords(drop=True).to_pandas().round(2))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
ranges.fpl.plot.cycle(cycle, ax=left)
change.fpl.plot.trend(ax=right)
figure.savefig("cycle_and_trend.png")
