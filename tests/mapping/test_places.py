"""Stations and covariates in the forms that users have them."""

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xfpl import InputError, XfplWarning


@pytest.fixture(scope="module")
def covariates(region, raster):
    return region.stations.fpl.covariates(raster)


def test_chunked_stations(region, terrain):
    found = region.stations.chunk(station=7, time=500).fpl.regress(terrain.chunk(x=20))
    xr.testing.assert_allclose(
        found.coefficients, region.stations.fpl.regress(terrain).coefficients
    )


@pytest.mark.parametrize("spatial", [False, True])
def test_latitude_as_a_covariate(region, covariates, spatial):
    with_lat = covariates[["altitude"]].reset_coords("lat")
    renamed = covariates[["altitude"]].assign(north=covariates["lat"].variable.to_base_variable())
    renamed["north"].attrs = {}
    found, expected = (
        region.stations.fpl.regress(each, spatial=spatial).predict(each)
        for each in (with_lat, renamed)
    )
    assert_allclose(found["location"], expected["location"])
    assert set(found.coords) == set(expected.coords)


def test_covariates_left_over_from_the_observations(region, covariates):
    model = region.stations.fpl.regress(covariates.assign_coords(time=region.stations["time"]))
    assert model.covariates == list(covariates)


def test_few_levels_give_quantiles_but_no_distribution(region, covariates):
    model = region.stations.fpl.regress(covariates, levels=[0.5])
    assert_allclose(
        model.quantiles(covariates)[0], region.stations.fpl.fit()["location"], rtol=0.15
    )
    with pytest.raises(InputError, match="at least five"):
        model.predict(covariates)


def test_a_stuck_instrument_is_left_out(region, covariates):
    data = region.stations.copy(deep=True)
    data["tasmax"][1] = data["tasmin"][1] + 1
    with pytest.warns(XfplWarning, match="constant range in some season: 2 Simulated 2"):
        assert data.fpl.regress(covariates).stations.size == 29


def test_missing_covariates_are_named(region, covariates):
    with pytest.raises(InputError, match=r"missing covariates \(tas_sd\)"):
        region.stations.fpl.regress(covariates.assign(tas_sd=covariates["tas_sd"].where(False)))


def test_stations_along_a_dimension_called_location(region, raster):
    data = region.stations.rename(station="location")
    expected = region.stations.fpl.cross_validate(raster, folds=3)
    xr.testing.assert_equal(data.fpl.cross_validate(raster, folds=3), expected)
