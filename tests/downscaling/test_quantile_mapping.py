import numpy as np
import pytest
import xarray as xr
from helpers import daily, nothing_computed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xfpl

LEVELS = [0.1, 0.5, 0.9]


def climate_model(stretch, seed=0, calendar="360_day"):
    """Coarse cells over the simulated region, whose range is `stretch` of TRUTH's."""
    parts = xfpl.decompose(daily(20, calendar, seed, lat=3, lon=4))
    parts["dtr"] = stretch(parts["dtr"]).assign_attrs(units="K")
    parts["tas"] = (parts["tas"] + 273.15).assign_attrs(units="K")
    return xfpl.recompose(parts).assign_coords(lat=[50.5, 51.5, 52.5], lon=[331.0, 332, 333, 334])


def empirical(values):
    summer = values.sel(time=values["time.season"] == "JJA").transpose("time", ...)
    return np.quantile(summer, LEVELS, axis=0)


def assert_ordered(result):
    known = result["dtr"].notnull()
    assert known.any()
    assert (
        ((result["tasmin"] <= result["tas"]) & (result["tas"] <= result["tasmax"])) == known
    ).all()
    assert_allclose(result["tasmax"] - result["tasmin"], result["dtr"], atol=1e-9)


@pytest.fixture(scope="module")
def fields(region):
    return region.truth.isel(y=slice(None, None, 10), x=slice(None, None, 10))


@pytest.fixture(scope="module")
def biased():
    return climate_model(lambda span: 0.6 * span + 1)


def test_the_reference_period_gets_the_target_distribution(biased, fields):
    with nothing_computed():
        result = xfpl.downscale(biased.chunk(time=3600), fields)
    result = result.compute()
    assert_allclose(
        empirical(result["dtr"]), fields.sel(season="JJA").fpl.quantile(LEVELS), rtol=0.03
    )
    assert_ordered(result)
    assert result.rio.crs == fields.rio.crs
    xr.testing.assert_identical(xfpl.downscale(biased, fields.chunk(y=2)).compute(), result)


def test_the_relative_change_of_each_quantile_is_kept(biased, fields):
    future = climate_model(lambda span: (0.6 * span + 1) ** 1.2 / 1.3)
    result = xfpl.downscale(future, fields, reference=biased).compute()
    change = empirical(future.fpl.dtr()) / empirical(biased.fpl.dtr())
    found = empirical(result["dtr"]) / fields.sel(season="JJA").fpl.quantile(LEVELS).values
    assert change[2].min() > 1.1 * change[0].max()
    assert_allclose(np.nanmean(found, axis=(1, 2)), change.mean(axis=(1, 2)), rtol=0.015)
    assert_ordered(result)


def test_each_place_keeps_the_mean_of_its_nearest_cell(biased, region):
    params = region.stations.isel(station=slice(5)).fpl.fit()
    nearest = biased["tas"].sel(lon=params["lon"] % 360, lat=params["lat"], method="nearest")
    assert_allclose(xfpl.downscale(biased, params)["tas"].transpose(*nearest.dims), nearest)


def test_wild_days_stay_bounded(biased, fields):
    wild = biased.drop_vars("tas").copy(deep=True)
    wild["tasmax"][0], wild["tasmax"][1] = wild["tasmin"][0] + 40, wild["tasmin"][1] - 0.5
    result = xfpl.downscale(wild, fields, reference=biased).compute()
    assert "tas" not in result
    assert (result["dtr"].notnull() == fields["location"][0].notnull()).all()
    assert (
        result["dtr"].min() >= 0 and result["dtr"].max() < 1.5 * fields.fpl.quantile(1 - 1e-4).max()
    )


def test_a_model_of_somewhere_else_is_refused(biased, fields):
    with pytest.raises(xfpl.InputError, match="outside"):
        xfpl.downscale(biased.assign_coords(lat=[0, 1, 2]), fields)


@given(st.floats(-40, 40), st.floats(-5, 30), st.floats(-1, 2))
def test_the_transform_cannot_break_the_order(mean, span, position):
    parts = xr.Dataset(
        {
            "tas": ((), mean, {"units": "degF"}),
            "dtr": ((), span, {"units": "K"}),
            "position": position,
        }
    )
    day = xfpl.recompose(parts)
    assert day["tasmin"] <= day["tas"] <= day["tasmax"]
    assert_allclose(day["tasmax"] - day["tasmin"], 1.8 * max(span, 0), atol=1e-9)


def test_the_transform_goes_both_ways():
    data = daily()
    xr.testing.assert_allclose(xfpl.recompose(xfpl.decompose(data)), data)


@pytest.mark.parametrize(
    "options", [{"var": "tasmax", "positive": False}, {"var": "dtr", "positive": False}]
)
def test_parameters_that_are_not_of_the_range_are_refused(options):
    observed = daily(2, station=2)
    observed["dtr"] = observed.fpl.dtr()
    with pytest.raises(xfpl.InputError, match="not the daily range"):
        xfpl.downscale(observed, observed.fpl.fit(**options))


@pytest.mark.parametrize("shapes", ["steady", "exact"])
def test_a_model_is_left_alone_by_its_own_fit_with_the_same_shapes(shapes):
    model = daily(3, station=1)
    options = {"shapes": "exact"} if shapes == "exact" else {}
    result = xfpl.downscale(model, model.fpl.fit(shapes=shapes), **options)
    assert abs(result["dtr"] - model.fpl.dtr()).quantile(0.98) < 1e-6


def test_fields_by_day_of_the_year_are_followed():
    model = daily(10, "360_day", station=1)
    cycle = model.fpl.fit(seasons="dayofyear")
    cycle["location"] = cycle["location"].copy(
        data=cycle["location"].data + np.arange(365)[:, None] / 36.5
    )
    added = (xfpl.downscale(model, cycle)["dtr"] - model.fpl.dtr()).groupby("time.month").mean()
    assert_allclose(added.squeeze(), (np.arange(12) + 0.5) / 1.2, atol=0.4)


def test_a_station_outside_the_grid_is_named():
    places = {
        "station": ["in", "far"],
        "lon": ("station", [-28.0, 5]),
        "lat": ("station", [51.0, 51]),
    }
    fields = daily(2, station=2).assign_coords(places).fpl.fit()
    with pytest.warns(xfpl.XfplWarning, match=r"1 of 2 places \(far\) lie outside"):
        xfpl.downscale(climate_model(lambda span: span), fields)


def test_a_place_in_a_cell_without_data_takes_the_nearest_that_has(biased):
    fields = daily(2, station=1).assign_coords(lon=("station", [-29.0]), lat=("station", [51.5]))
    coast = biased.where((biased["lon"] > 331) | (biased["lat"] != 51.5))
    found = xfpl.downscale(coast, fields.fpl.fit())["tas"].squeeze()
    assert_allclose(found, biased["tas"].sel(lon=332, lat=51.5))
