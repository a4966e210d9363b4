"""Fit a grid in yearly files on a dask cluster. The data are simulated. Needs `distributed`."""

import numpy as np
import xarray as xr
from distributed import Client

import xfpl


def write_years() -> None:
    generator = np.random.default_rng(0)
    for year in range(2001, 2011):
        time = xr.date_range(f"{year}-01-01", f"{year}-12-31")
        coords = {"time": time, "lat": np.linspace(55, 60, 30), "lon": np.linspace(5, 15, 40)}
        ranges = xr.DataArray(generator.gamma(5, 1.5, (time.size, 30, 40)), coords, name="dtr")
        ranges.assign_attrs(units="K").to_netcdf(f"dtr_{year}.nc")


if __name__ == "__main__":
    write_years()
    # For a real cluster, use Client(ADDRESS). Its workers need xfpl, and must see the input files.
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0"),
        xfpl.open_observations("dtr_*.nc") as ds,
    ):
        params = ds.chunk(lat=10).fpl.fit()
        xfpl.write(params.assign(crps=ds.fpl.crps(params)), "params.nc")
    print("wrote params.nc")
