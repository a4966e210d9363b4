"""The far tails and the held-out scores of both models' maps, on two real networks."""

import pytest
from tail_checks import covariates_for, exceedances, jump_share, load_network

BOTH_MODELS = pytest.mark.parametrize("spatial", [False, True], ids=["linear", "spatial"])
# Leave-one-out CRPS in K with exact shapes, of the linear model and of the spatial one.
EXACT_CRPS = {"norway": (2.0585, 1.8507), "trentino": (2.0848, 2.0883)}


@pytest.fixture(scope="module", params=list(EXACT_CRPS))
def network(request, data):
    stations, raster = load_network(data / request.param)
    return request.param, stations, raster, stations.fpl.covariates(raster)


@BOTH_MODELS
def test_the_far_tail_is_believable_in_every_cell(network, spatial):
    _, stations, raster, at_stations = network
    model = stations.fpl.regress(covariates_for(at_stations, spatial), spatial=spatial)
    far = model.predict(raster).fpl.quantile([0.99, 0.9999])
    assert far.max() <= 1.35 * stations.fpl.dtr().max()
    assert jump_share(far) <= 0.002


@BOTH_MODELS
def test_steady_shapes_score_as_well_and_the_cycle_better(network, spatial):
    name, stations, _, at_stations = network
    covariates = covariates_for(at_stations, spatial)
    by_season, by_day = (
        stations.fpl.crps(stations.fpl.cross_validate(covariates, spatial=spatial, **options))
        for options in ({}, {"seasons": "dayofyear"})
    )
    assert by_season.mean() <= EXACT_CRPS[name][spatial] + 0.004
    assert by_day.mean() <= 0.99 * by_season.mean()


def test_by_default_each_tail_holds_about_one_day_in_a_hundred(network):
    _, stations, _, at_stations = network
    held_out = stations.fpl.cross_validate(at_stations, spatial=True)
    below, above = exceedances(stations, held_out)
    assert 0.006 <= below <= 0.014 and 0.007 <= above <= 0.013


def test_steady_fits_of_the_stations_hold_every_day_and_have_no_wild_tail(network):
    _, stations, _, _ = network
    params = stations.fpl.fit(shapes="steady")
    by_season = stations.fpl.dtr().groupby("time.season")
    assert (params.fpl.quantile(0) <= by_season.min()).all()
    assert (params.fpl.quantile(1) >= by_season.max()).all()
    assert params.fpl.quantile(0.9999).max() <= 1.35 * stations.fpl.dtr().max()
