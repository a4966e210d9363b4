"""`Weather.validate` against errors that are worked out by hand, from the public methods."""

import numpy as np
import pytest
import xarray as xr
from networks import in_units, make_network, site_covariates
from numpy.testing import assert_allclose

import xfpl


def errors_of(found, truth):
    errors = (found - truth)[["tasmin", "tasmax"]]
    return errors.assign(dtr=errors["tasmax"] - errors["tasmin"]).to_dataarray("quantity")


def test_a_station_that_is_left_out_has_the_errors_of_a_model_that_never_saw_it(weather, gappy):
    skill = weather.validate(gappy)
    assert skill["error"].dims == ("approach", "quantity", "station")
    assert skill.attrs["left_out"] == "stations"
    others, new = gappy.drop_sel(station="S4"), gappy.sel(station=["S4"])
    found = others.fpl.weather(site_covariates(others)).interpolate(others, site_covariates(new))
    own = skill.sel(approach="xfpl", station="S4")
    assert_allclose(own["error"], abs(errors_of(found, new)).mean(["station", "time"]), rtol=0.05)
    assert_allclose(own["bias"], errors_of(found, new).mean(["station", "time"]), atol=0.03)
    assert own["n_obs"] == new["tasmin"].count()
    assert 0.86 < skill["coverage"].mean() < 0.94


def test_the_baseline_of_a_new_site_is_its_three_nearest_neighbours(weather, whole):
    site = whole.isel(station=0, drop=True)
    distances = np.hypot(whole["east"] - whole["east"][0], whole["north"] - whole["north"][0])
    nearest = whole.isel(station=np.argsort(distances.values)[1:4])
    moved = (nearest + 0.0065 * (nearest["alt"] - whole["alt"].values[0])).mean("station")
    baseline = weather.validate(whole).sel(approach="baseline", station="S0")
    assert_allclose(baseline["error"], abs(errors_of(moved, site)).mean("time"), rtol=1e-3)
    assert_allclose(baseline["bias"], errors_of(moved, site).mean("time"), atol=1e-3)


def test_hidden_years_tell_the_error_of_real_gaps_in_any_order_and_units(weather, gappy, whole):
    data = in_units(gappy, "degF", 1.8, 32).isel(station=slice(None, None, -1))
    skill = weather.validate(data, leave_out="years")
    assert skill.indexes["station"].equals(data.indexes["station"])
    filled = weather.fill(gappy)
    in_long_gap = filled["filled"].rolling(time=9, center=True).mean() == 1
    actual = abs(errors_of(filled, whole)).where(in_long_gap).mean("time")
    found = skill["error"].sel(approach="xfpl")
    assert_allclose(found.mean("station"), actual.mean("station"), rtol=0.15)
    xr.testing.assert_equal(skill["alt"], data["alt"])
    assert (found.mean("station") < skill["error"].sel(approach="baseline").mean("station")).all()
    assert ((skill["n_obs"] > 300) & (skill["n_obs"] <= 366)).all()


def test_a_hidden_year_is_not_learnt_from():
    data = make_network(4, years=3, side=20)
    # No neighbour can tell that the first station is 3 K cooler in its second year.
    data = data + 3 * (data["station"] == "S0") * (data["time.year"] - 2002) ** 2
    data = in_units(data, "degC", 1, 0)
    bias = data.fpl.weather().validate(data)["bias"].sel(approach="xfpl", quantity="tasmin")
    assert abs(bias[0]) > 1.3


def test_fewer_stations_can_be_asked_for(weather, gappy):
    skill = weather.validate(gappy.isel(time=slice(60)), max_stations=3)
    assert 1 <= (skill["n_obs"] > 0).sum() <= 4
    assert (skill["error"].notnull() == (skill["n_obs"] > 0)).all()


def test_what_cannot_be_validated_is_refused(weather, whole):
    few = whole.isel(station=[0, 1], time=slice(730))
    for call, message in [
        (lambda: weather.validate(whole, leave_out="days"), "leave_out"),
        (lambda: weather.validate(whole, max_stations=0), "max_stations"),
        (lambda: weather.validate(few, leave_out="years"), "none can be hidden"),
        (lambda: weather.validate(whole.isel(station=[0], time=slice(9))), "more stations"),
        (lambda: few.fpl.weather().validate(few, leave_out="stations"), "no covariates"),
    ]:
        with pytest.raises(xfpl.InputError, match=message):
            call()


def test_a_station_that_the_map_lacks_does_not_disturb_the_others(whole):
    others = whole.isel(station=slice(1, 7))
    with pytest.warns(xfpl.XfplWarning, match="having no covariates: S0"):
        weather = whole.isel(station=slice(7)).fpl.weather(site_covariates(others))
    expected = others.fpl.weather(site_covariates(others)).validate(others)
    assert_allclose(weather.validate(others)["bias"], expected["bias"], atol=0.03)
