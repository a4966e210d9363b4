"""The sign and the screening follow the variable."""

import numpy as np
import pytest
import xarray as xr
from networks import in_units, make_network
from numpy.testing import assert_allclose
from scipy import integrate, stats

import xfpl
from xfpl import InputError, Status, XfplWarning
from xfpl.distribution.competitors import SkewNormal

DS = make_network(stations=3, years=10)
both_ways = pytest.mark.parametrize("prepare", [xr.Dataset.copy, xr.Dataset.chunk])


def test_frost_days_of_a_minimum_need_no_option():
    found = DS.fpl.fit("tasmin", seasons="month").fpl.exceedance_days(-0.05, below=True)
    assert_allclose(found.sum("season"), 365 * (DS["tasmin"] < 0).mean("time"), atol=2)


def test_a_variable_is_found_by_its_role():
    expected = DS.fpl.fit("tasmin")
    xr.testing.assert_identical(DS.rename(tasmin="tn").fpl.fit("tasmin"), expected)
    xr.testing.assert_identical(DS.fpl.fit("dtr"), DS.fpl.fit())
    low = DS["tasmin"].rename("low")
    low.attrs |= {"standard_name": "air_temperature", "cell_methods": "time: minimum"}
    assert_allclose(low.fpl.fit()["location"], expected["location"])


@both_ways
@pytest.mark.parametrize(
    ("units", "factor", "offset", "mark"),
    [("degC", 1, 0, -99), ("degC", 1, 0, 99.9), ("K", 1, 273.15, 0), ("degF", 1.8, 32, -99)],
)
def test_marks_are_dropped_and_counted(prepare, units, factor, offset, mark):
    clean = in_units(DS, units, factor, offset)
    spoiled, gaps = clean.copy(deep=True), clean.copy(deep=True)
    spoiled["tasmin"][:, ::50], gaps["tasmin"][:, ::50] = mark, np.nan
    found = prepare(spoiled).fpl.fit("tasmin", seasons=None)
    assert_allclose(found["location"], gaps.fpl.fit("tasmin", seasons=None)["location"])
    assert (found["n_dropped"] == 74).all()
    assert_allclose(prepare(spoiled).fpl.crps(found), gaps.fpl.crps(found))


@both_ways
def test_crossed_days_are_dropped_and_a_swapped_station_is_implausible(prepare):
    data = DS.copy(deep=True)
    data["tasmin"][0], data["tasmax"][0] = DS["tasmax"][0], DS["tasmin"][0]
    data["tasmin"][1, :7] = data["tasmax"][1, :7] + 1
    data["tasmin"][2, :7] = np.nan
    found = prepare(data).fpl.fit("tasmax", seasons=None)
    assert list(found["status"].values) == [Status.IMPLAUSIBLE, 0, 0]
    assert list(found["n_obs"].values[1:]) == [3645, 3652]


def test_an_anomaly_in_kelvins_is_still_fitted_when_the_sign_is_given():
    anomalies = DS - DS.mean("time")
    for values in anomalies.values():
        values.attrs = {"units": "K"}
    params = anomalies.fpl.fit("tasmin", positive=False, seasons=None)
    assert (params["n_dropped"] == 0).all() and anomalies.fpl.crps(params).notnull().all()


@both_ways
@pytest.mark.parametrize(("name", "units"), [("pr", "mm d-1"), ("night_low", "degC")])
def test_values_that_are_dropped_for_their_sign_are_told(prepare, name, units):
    values = DS["tasmin"] - DS["tasmin"].quantile(0.25, "time").drop_vars("quantile")
    data = prepare(values.clip(0).drop_attrs().assign_attrs(units=units).to_dataset(name=name))
    with pytest.warns(XfplWarning, match=f"25% of the values of {name} are zero or less"):
        told = data.fpl.fit(name).compute()
    xr.testing.assert_identical(data.fpl.fit(name, positive=True).compute(), told)


def test_a_temperature_cannot_be_declared_positive():
    with pytest.raises(InputError, match="leave out positive="):
        DS.fpl.trend(var="tasmax", positive=True)


def test_fit_quantiles_keeps_the_sign_of_its_input():
    params = DS.fpl.fit("tasmin", seasons=["DJF"])
    again = xfpl.fit_quantiles(params.fpl.quantile(np.linspace(0.01, 0.99, 25)))
    assert_allclose(again.fpl.quantile(0.01), params.fpl.quantile(0.01), atol=0.1)


def test_a_dimension_called_location_pairs_with_its_own_fit():
    ds = DS.rename(station="location")
    chance = ds.fpl.fit(seasons=None).fpl.sf(ds.fpl.dtr().median("time"))
    assert_allclose(chance, [0.5] * 3, atol=0.02)


def test_a_temperature_is_compared_with_the_normal_and_the_skew_normal():
    skewed = stats.skewnorm.rvs(-6, 5, 8, size=730, random_state=0)
    data = DS["tasmin"][0, :730].copy(data=skewed)
    crps = data.fpl.compare(seasons=None)["crps"]
    assert list(crps["model"].values[-2:]) == ["normal", "skew_normal"] and crps.notnull().all()
    assert crps.sel(model="skew_normal") < 0.995 * crps.sel(model="normal")
    with pytest.raises(InputError, match="skew_normal"):
        data.fpl.compare(models=["gamma"])


@pytest.mark.parametrize("slant", [0, -3, 12])
def test_the_crps_of_the_skew_normal_is_its_integral(slant):
    cdf, values = stats.skewnorm(slant, 2, 3).cdf, np.array([-4, 1.5, 9])
    expected = [
        integrate.quad(lambda x: cdf(x) ** 2, -30, y)[0]
        + integrate.quad(lambda x: (1 - cdf(x)) ** 2, y, 30)[0]
        for y in values
    ]
    assert_allclose(SkewNormal(slant, 2, 3).crps(values), expected, rtol=1e-6)


def test_the_autocorrelation_of_a_temperature():
    july = DS.fpl.autocorrelation(1, var="tasmin", seasons=["Jul"]).sel(lag=1)
    assert_allclose(july, 0.6, atol=0.12)
