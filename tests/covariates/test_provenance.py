"""Covariates say how they were made."""

import xarray as xr

from xfpl import raster_covariates
from xfpl.covariates import provenance


def attributes(raster):
    return {name: values.attrs for name, values in raster.items()}


def test_the_recorded_options_make_the_same_covariates(region):
    options = {"terrain": [2.5], "open_sea_radius": 0, "lapse_rate": 4}
    raster = raster_covariates(
        region.dem, region.temperature, layers={"own": region.dem}, **options
    )
    kept = ["log_distance_to_sea", "relative_altitude_2.5km", "tas_mean", "own"]
    recorded = attributes(raster[kept])
    assert provenance.raster_options(recorded) == options
    assert provenance.needed_layers(recorded) == ["own"]
    assert provenance.needs_temperature(recorded)
    assert not provenance.needs_temperature({"own": {}})


def test_each_difference_is_named_once(region, terrain):
    options = {"open_sea_radius": 0, "lapse_rate": 0, "sea": ~(region.dem > 0)}
    other = raster_covariates(region.dem, region.temperature, terrain=True, **options)
    radius, mask, rate = provenance.describe_differences(attributes(other), attributes(terrain))
    assert "pass open_sea_radius=0.0" in radius and "sea=" in mask and "lapse_rate=0.0" in rate
    # A mask that only the prediction has is no fault.
    assert len(provenance.describe_differences(attributes(terrain), attributes(other))) == 2


def test_what_is_not_recorded_is_not_compared(terrain):
    known, unknown = attributes(terrain), {name: {} for name in terrain}
    for pair in ((known, known), (known, unknown), (unknown, known)):
        assert provenance.describe_differences(*pair) == []


def test_the_annual_cycle_takes_the_usual_seasons(region, raster):
    found = raster_covariates(region.dem, region.temperature, seasons="dayofyear")
    xr.testing.assert_identical(found, raster)


def test_all_that_depends_on_the_coast_says_where_the_sea_came_from(region, terrain):
    masked = raster_covariates(region.dem, region.temperature, terrain=True, sea=~(region.dem > 0))
    independent = {"easting", "northing", "altitude", "tas_mean", "tas_sd"}
    for raster, source in ((terrain, "dem"), (masked, "mask")):
        recorded = {name: values.attrs.get("sea_from") for name, values in raster.items()}
        assert recorded == {name: None if name in independent else source for name in raster}
