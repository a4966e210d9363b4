"""The spatial model, on regions with a pattern that no covariate explains."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

import xfpl
from xfpl.mapping.kernels import gaussian_process


@pytest.fixture(scope="module")
def patchy():
    region = xfpl.simulate_region(seed=2, stations=70, years=10, cells=80, patchiness=0.8)
    return region, xfpl.raster_covariates(region.dem)


def test_it_maps_the_truth_better_with_an_honest_error(patchy):
    region, raster = patchy
    linear, spatial = (
        region.stations.fpl.regress(raster, spatial=flag).predict(raster.thin(x=3, y=3))
        for flag in (False, True)
    )
    errors = [abs(fields["location"] - region.truth["location"]) for fields in (linear, spatial)]
    assert errors[1].mean() < 0.7 * errors[0].mean()
    held_out = region.stations.fpl.cross_validate(raster, spatial=True, folds=10)
    misses = abs(region.stations.fpl.dtr().groupby("time.season").median() - held_out["location"])
    # The seasons share one pattern, so each station counts once.
    coverage = (misses < 1.645 * held_out["location_se"]).mean()
    assert abs(coverage - 0.9) < 2 * (0.9 * 0.1 / 70) ** 0.5


def test_the_standard_error_grows_away_from_the_stations(patchy):
    region, raster = patchy
    south = region.stations.isel(station=region.stations["lat"] < 51.3)
    error = south.fpl.regress(raster, spatial=True).predict(raster.thin(x=4, y=20))["location_se"]
    assert (error.mean(["x", "season"]).sortby("y").diff("y")[1:] > 0).all()


def test_stations_in_the_same_place(patchy):
    region, raster = patchy
    few = region.stations.isel(station=slice(12))
    twice = xr.concat([few, few.assign_coords(station=few["station"] + 100)], "station")
    fields = twice.fpl.regress(raster, spatial=True).predict(few.fpl.covariates(raster))
    assert_allclose(fields["location"], few.fpl.fit()["location"], atol=0.3)


def test_longitude_and_latitude_suffice_as_places(patchy):
    region, raster = patchy
    fewer = raster[["altitude", "distance_to_sea"]]
    fields = region.stations.fpl.regress(fewer, spatial=True).predict(
        fewer.thin(x=5, y=5).chunk(x=6)
    )
    assert abs(fields["location"] - region.truth["location"]).mean() < 0.45


def test_two_thousand_stations():
    region = xfpl.simulate_region(seed=3, stations=2000, years=3, cells=100, patchiness=0.8)
    raster = xfpl.raster_covariates(region.dem)
    model = region.stations.fpl.regress(raster, spatial=True, seasons=["JJA"])
    fields = model.predict(raster.thin(x=5, y=5))
    assert abs(fields["location"] - region.truth["location"]).mean() < 0.2


def test_the_gradient_of_the_likelihood():
    generator = np.random.default_rng(0)
    sites = gaussian_process.Sites(
        generator.normal(size=(20, 3)), generator.uniform(0, 99, (20, 3))
    )
    group = gaussian_process._Subnetwork(
        sites, generator.uniform(200, 900, 20), generator.normal(size=(20, 2))
    )

    def deviance(logs):
        return group.deviance(gaussian_process.Hyperparameters(*np.exp(logs)))

    logs = np.log([0.5, 0.2, 1.5, 0.3, 40, 0.1, 30])
    assert_allclose(
        deviance(logs)[1], approx_fprime(logs, lambda x: deviance(x)[0], 1e-6), atol=1e-4
    )
