"""What a process does away from its stations, and the error that it states."""

import numpy as np
from networks import make_network, site_covariates
from numpy.testing import assert_allclose

NETWORK = make_network(stations=10, years=4)
SITES = site_covariates(NETWORK).assign_coords(NETWORK["lon"].coords)


def test_a_covariate_is_followed_for_half_the_stations_range_and_then_held():
    model, altitude = NETWORK.fpl.regress(SITES, spatial=True), SITES["altitude"]
    top, span = float(altitude.max()), float(altitude.max() - altitude.min())
    near, edge, far = (
        model.quantiles(SITES.assign(altitude=0 * altitude + top + share * span))
        for share in (0.3, 0.5, 3)
    )
    assert_allclose(far, edge)
    assert abs(near - edge).max() > 0.1


def test_each_season_has_its_own_error():
    quirks = np.random.default_rng(0).uniform(0, 4, 10)[:, None]
    data = NETWORK.copy(deep=True)
    data["tasmax"].values += quirks * (data["time.season"].values == "JJA")
    errors = data.fpl.regress(SITES, spatial=True).predict(SITES)["location_se"].mean("station")
    assert errors.sel(season="JJA") > 2 * errors.sel(season="DJF")
