"""Made-up grids for the tests of NetCDF and GRIB, and checks that those tests share."""

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.observations.settled import daily_range


def grid(start="2019-12-20", days=24, freq="D", calendar="standard", cftime=None):
    time = xr.date_range(start, periods=days, freq=freq, calendar=calendar, use_cftime=cftime)
    low = np.random.default_rng(0).uniform(265, 280, (days, 2, 3))
    dims, attrs = ("time", "lat", "lon"), {"units": "K"}
    return xr.Dataset(
        {"tasmin": (dims, low, attrs), "tasmax": (dims, low + low % 5 + 1, attrs)},
        {"time": time, "lat": [60.0, 59.9], "lon": [0.1, 0.2, 0.3]},
    )


GRID = grid()


def with_bounds(data, begins, ends, stamped):
    """The data with new stamps and with time bounds, all in hours after the old stamps."""
    time = data.indexes["time"]
    begins, ends, stamps = (time + pd.Timedelta(hours=hours) for hours in (begins, ends, stamped))
    data = data.assign_coords(time=("time", stamps, {"bounds": "time_bnds"}))
    data["time"].encoding = {"units": "hours since 2000-01-01", "dtype": "float64"}
    return data.assign(time_bnds=(("time", "side"), np.stack([begins, ends], axis=1)))


def assert_range(found, expected=GRID):
    ranges = daily_range(found).transpose("time", ...)
    np.testing.assert_allclose(ranges, expected["tasmax"] - expected["tasmin"], atol=1e-2)
