"""Training on networks with faulty stations, unknown places and odd records."""

import numpy as np
import pytest
import xarray as xr
from networks import make_network, punch_gaps, site_covariates

import xfpl


@pytest.fixture
def few():
    return make_network(5, years=4)


def test_summers_alone_are_enough_for_the_summer():
    whole = make_network(6, years=4)
    # In the leap year, 31 August is the only day of its quarter.
    summers = punch_gaps(whole.sel(time=whole.time.dt.season == "JJA"), years=0)
    with pytest.warns(xfpl.XfplWarning, match="6 of 6 stations"):
        weather = summers.fpl.weather()
    for result in (weather.fill(summers), weather.simulate(summers.time)):
        assert (result.tasmax > result.tasmin).all()
        assert abs(result.tasmax.mean() - summers.tasmax.mean()) < 1


def test_a_stuck_minimum_leaves_the_maximum_its_spread(few):
    few.tasmin[:] = -20.0  # so the midpoint and the range are one variable
    run = few.fpl.weather().simulate(few.time)
    assert float(run.tasmax.std() / few.tasmax.std()) == pytest.approx(1, abs=0.1)


def test_stations_in_tenths_or_swapped_get_no_estimates(few):
    sound = punch_gaps(few, years=0)
    data = sound.copy(deep=True)
    data.tasmin[0], data.tasmax[0] = 10 * sound.tasmin[0], 10 * sound.tasmax[0]
    data.tasmin[1], data.tasmax[1] = sound.tasmax[1], sound.tasmin[1]
    with pytest.warns(xfpl.XfplWarning, match="wrong units or swapped.*: S0, S1$"):
        weather = data.fpl.weather()
    with pytest.warns(xfpl.XfplWarning, match="filled as gaps"):
        filled = weather.fill(data)
    assert filled.status.values.tolist() == [xfpl.Status.IMPLAUSIBLE] * 2 + [0] * 3
    assert not filled.filled[:2].any()
    others = sound.isel(station=slice(2, None))
    found, expected = weather.validate(data), others.fpl.weather().validate(others)
    assert found["n_obs"].values.tolist()[:2] == [0, 0]
    xr.testing.assert_allclose(found.isel(station=slice(2, None)), expected)


def test_an_impossible_range_is_not_learned_from(few):
    wild, blank = few.copy(deep=True), few.copy(deep=True)
    wild.tasmin[0, 200], blank.tasmin[0, 200] = -60.0, np.nan
    one, other = (data.fpl.weather().simulate(few.time[:300]) for data in (wild, blank))
    xr.testing.assert_identical(one, other)


def test_a_missing_value_mark_is_no_place(few):
    few.lon[0], few.lat[1], few.alt[2] = -999, -99.9, -9999
    places = few.fpl.weather().to_dataset()["places"].values
    assert np.isnan(places[:, 0]).tolist() == [True, True, False, False, False]
    known = few.alt.values[[0, 1, 3, 4]] / 1000
    np.testing.assert_allclose(places[:, 3], np.insert(known, 2, np.median(known)))


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_station_without_covariates_keeps_its_distances(few, is_flat):
    covariates = site_covariates(few)
    if is_flat:  # a plane that cannot be related to longitudes and latitudes
        covariates["easting"] = "station", few.east.values, {"units": "km"}
        covariates["northing"] = "station", few.north.values, {"units": "km"}
    with pytest.warns(xfpl.XfplWarning, match="having no covariates: S0"):
        places = few.fpl.weather(covariates.drop_sel(station="S0")).to_dataset()["places"].values
    expected = np.hypot(few.east - few.east[1], few.north - few.north[1]).values
    expected[0] = np.nan if is_flat else expected[0]
    np.testing.assert_allclose(np.linalg.norm(places - places[1], axis=1), expected, rtol=0.03)
