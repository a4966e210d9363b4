"""The weather model's answers are right on average where its knowledge is thin."""

import numpy as np
import xarray as xr
from networks import make_network, site_covariates


def skewness_by_month(weather):
    """Of the range at the first station, by its deciles, in a long simulation."""
    days = weather.simulate(xr.date_range("2001", "2200", calendar="noleap")).isel(station=0)
    ranges = days["tasmax"] - days["tasmin"]
    low, median, high = ranges.groupby("time.month").quantile([0.1, 0.5, 0.9]).T.to_numpy()
    return (high + low - 2 * median) / (high - low)


def test_a_short_record_borrows_its_seasonal_shape_from_the_network():
    network = make_network(stations=6, years=12)
    network = network.where((network["station"] != "S0") | (network["time"].dt.year == 2005))
    # The true skewness is the same all year, so any change between the months is error.
    alone = skewness_by_month(network.isel(station=[0]).fpl.weather()).std()
    together = skewness_by_month(network.fpl.weather()).std()
    assert together < alone / 2


def test_quantiles_at_new_sites_allow_for_the_error_of_the_mapped_climate():
    network = make_network(stations=100, years=3, side=60.0)
    # Each site has a range of its own, which neither its altitude nor its neighbours tell.
    own = xr.DataArray(np.random.default_rng(0).lognormal(0, 0.25, 100), dims="station")
    ranges = (network["tasmax"] - network["tasmin"]) * own
    network["tasmax"] = (network["tasmin"] + ranges).assign_attrs(units="degC")
    known, new = network.isel(station=slice(30)), network.isel(station=slice(30, None))
    weather = known.fpl.weather(site_covariates(known))
    found = weather.interpolate(known, site_covariates(new), quantiles=[0.05, 0.95])
    low, high = found["dtr_quantiles"].to_numpy()
    assert 0.82 < ((low < ranges[30:]) & (ranges[30:] < high)).mean() < 0.96
