"""A station that is left out changes nothing for the others, wherever it stands in the list."""

import numpy as np
import pytest
import xarray as xr
from networks import make_network, site_covariates

import xfpl

NETWORK = make_network(stations=8, years=4)


@pytest.mark.parametrize("spatial", [False, True])
def test_a_station_with_a_yearly_gap_leaves_the_cycles_of_the_others_in_place(spatial):
    data = NETWORK.where((NETWORK["station"] != "S1") | (NETWORK["time.month"] != 7))
    options = {"seasons": "dayofyear", "spatial": spatial, "levels": [0.5]}
    with pytest.warns(xfpl.XfplWarning, match="gap in every year: S1"):
        found = data.fpl.regress(site_covariates(data), **options)
    expected = data.drop_sel(station="S1").fpl.regress(site_covariates(data), **options)
    xr.testing.assert_allclose(found.coefficients, expected.coefficients)


def test_a_station_without_covariates_leaves_the_climates_of_the_others_in_place():
    sites, july = site_covariates(NETWORK).assign_coords(NETWORK["lon"].coords), {"time": "2002-07"}
    with pytest.warns(xfpl.XfplWarning, match="missing covariates.*S1"):
        weather = NETWORK.fpl.weather(sites.where(sites["station"] != "S1"))
    found = weather.interpolate(NETWORK.sel(july), sites)["tasmax"].mean("time")
    assert np.abs(found - NETWORK["tasmax"].sel(july).mean("time")).max() < 1
