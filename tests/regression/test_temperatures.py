"""Maps of a minimum or maximum, short records, honest tails and plain sites."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import LAPSE_RATE, in_units, make_network, site_covariates
from numpy.testing import assert_allclose
from scipy import stats

import xfpl
from xfpl import InputError, Status, XfplWarning
from xfpl.mapping.kernels.widening import widen_each_level

DS = make_network(stations=14, years=8)
SITES = site_covariates(DS).assign_coords(DS["lon"].coords)
both_models = pytest.mark.parametrize("spatial", [False, True])


@both_models
@pytest.mark.parametrize("seasons", [("DJF", "JJA"), "month", "dayofyear"])
def test_a_minimum_is_mapped_with_its_frost(spatial, seasons):
    options = {"var": "tasmin", "spatial": spatial, "seasons": seasons}
    held_out = DS.fpl.cross_validate(SITES, folds=3, **options)
    assert held_out["location"].attrs["fitted_variable"] == "tasmin"
    assert held_out["location"].attrs["units"] == "degC"
    own = DS.fpl.fit("tasmin", seasons=seasons)
    assert DS.fpl.crps(held_out).mean() < 1.02 * DS.fpl.crps(own).mean()
    frost = [p.fpl.exceedance_days(0, below=True, seasons=["DJF"]) for p in (held_out, own)]
    assert frost[1].min() > 30 and abs(frost[0] - frost[1]).mean() < 3


@pytest.mark.parametrize(("units", "factor", "offset"), [("K", 1, 273.15), ("degF", 1.8, 32)])
def test_above_the_stations_it_goes_on_falling_in_any_unit(units, factor, offset, tmp_path):
    data = in_units(DS, units, factor, offset)
    data.fpl.regress(SITES, var="tasmax", spatial=True).save(tmp_path / "model.nc")
    model = xfpl.load(tmp_path / "model.nc")
    high, higher = (model.predict(0 * SITES + metres)["location"] for metres in (3000, 4000))
    assert_allclose(high - higher, 6.5 * factor, atol=0.1)
    assert high.attrs["units"] == units and high.attrs["units_metadata"].endswith("on_scale")
    per_km = 1000 * model.coefficients / model.coefficients["spread"] / factor
    slope = per_km.sel(quantile=0.5, covariate="altitude")
    assert_allclose(slope, -LAPSE_RATE - 1, atol=0.7)  # the range narrows by 2 K a km


def test_a_late_station_is_brought_to_the_common_period():
    warming = xr.DataArray(np.linspace(-2, 2, DS.sizes["time"]), dims="time")
    whole = DS.copy(data={name: values + warming for name, values in DS.items()})
    cut = whole.where((whole["time.year"] == 2008) | (SITES["lon"] < SITES["lon"].median()))
    found, expected = (
        data.fpl.regress(SITES, var="tasmax", spatial=True).predict(SITES)["location"]
        for data in (cut, whole)
    )
    assert abs(found - expected).mean() < 0.25  # the last year is 1.75 K warmer


def test_records_that_no_neighbour_spans_are_named():
    is_early, is_first = DS["time.year"] < 2005, xr.DataArray(np.arange(14) < 7, dims="station")
    with pytest.warns(XfplWarning, match="common period.*S0"):
        DS.where(is_early == is_first).fpl.regress(SITES, var="tasmin", spatial=True)


def test_a_short_record_counts_in_the_seasons_that_it_has(tmp_path):
    is_kept = (DS["station"] != "S3") | (DS["time.month"] == 7) & (DS["time.year"] == 2001)
    data = DS.where(is_kept & (DS["station"] != "S5"))
    data["tasmax"][3] += 5
    with pytest.warns(XfplWarning, match="1 of 14 stations left out, having no usable day: S5"):
        data.fpl.regress(SITES, spatial=True).save(tmp_path / "model.nc")
    model = xfpl.load(tmp_path / "model.nc")
    assert list(model.to_dataset()["n_obs"].sel(station="S3")) == [0, 0, 31, 0]
    without = data.drop_sel(station=["S3", "S5"]).fpl.regress(SITES, spatial=True)
    change = (model.predict(SITES)["location"] - without.predict(SITES)["location"]).sel(
        station="S3"
    )
    assert change.sel(season="JJA") > 0.1 and abs(change.sel(season="DJF")) < 0.02
    for options in ({}, {"spatial": True, "min_obs": 180}):
        with pytest.warns(XfplWarning, match="under 180 days in some season: S3"):
            data.drop_sel(station="S5").fpl.regress(SITES, **options)


def test_a_temperature_needs_every_month():
    data = DS.where((DS["station"] != "S3") | (DS["time.month"] != 3))
    with pytest.warns(XfplWarning, match="in some month of the year: S3"):
        data.fpl.regress(SITES, var="tasmin", spatial=True)


def test_each_level_is_widened_by_its_own_error():
    levels = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
    quantiles = stats.norm.ppf(levels, 1, 3)[None, None]
    variances = np.array([[4.0, 0, 9, 4, 18]])
    expected = stats.norm.ppf(levels, 1, np.sqrt(9 + 4 * variances[0]))
    found = widen_each_level(quantiles, np.array([4.0]), variances, levels, positive=False)
    assert_allclose(found[0, 0], expected)
    found = widen_each_level(quantiles, np.array([4.0]), variances, levels, positive=True)
    assert_allclose(found[0, 0], expected.clip(0))


@pytest.mark.parametrize("seasons", [("DJF", "JJA"), "dayofyear"])
def test_tails_hold_at_new_places_by_default(seasons):
    data = make_network(stations=30, years=6, seed=1)
    data["tasmax"] *= xr.DataArray(np.random.default_rng(0).uniform(0.9, 1.1, 30), dims="station")
    data["tasmax"] += xr.DataArray(np.random.default_rng(1).uniform(0, 9, 30), dims="station")
    options = {"var": "tasmax", "spatial": True, "folds": 6, "seasons": seasons}
    shares = []
    for uncertainty in (None, False):
        held_out = data.fpl.cross_validate(
            site_covariates(data), uncertainty=uncertainty, **options
        )
        pit = data.fpl.pit(held_out)
        shares.append(float((abs(pit - 0.5) > 0.49).sum() / pit.count()))
    assert 0.012 < shares[0] < 0.028 and shares[1] > 1.4 * shares[0]


@both_models
def test_a_useless_covariate_flags_nothing_and_the_one_that_matters_is_named(spatial):
    sites = SITES.assign(noise=("station", np.random.default_rng(0).normal(size=14)))
    model = DS.fpl.regress(sites, spatial=spatial)
    assert (model.predict(sites.assign(noise=sites["noise"] + 6))["dissimilarity"] < 1).all()
    high = model.predict(sites.assign(altitude=sites["altitude"] + 2000, noise=sites["noise"] + 6))
    names = high["most_unlike"].attrs["flag_meanings"].split()
    assert (high["dissimilarity"] > 1).all()
    assert {names[flag] for flag in high["most_unlike"].values.ravel()} == {"altitude"}


def test_dissimilarity_follows_the_folds(tmp_path):
    altitude = np.r_[0:70:10, 1000:1070:10]  # two clusters, as blocks would cut them
    sites, between = SITES.assign(altitude=("station", altitude)), 0 * SITES + 500
    DS.fpl.regress(sites, folds=altitude > 500).save(tmp_path / "model.nc")
    assert_allclose(DS.fpl.regress(sites).predict(between)["dissimilarity"], 44, rtol=1e-3)
    found = xfpl.load(tmp_path / "model.nc").predict(between)["dissimilarity"]
    assert_allclose(found, 440 / 1000, rtol=1e-3)


def test_a_model_predicts_at_plain_sites(model, region, raster):
    stations = region.stations.drop_vars("tas").isel(station=[4, 2])
    expected = model.predict(stations.fpl.covariates(raster))["location"]
    lon, lat, alt = (stations[name].values for name in ("lon", "lat", "alt"))
    table = pd.DataFrame({"Longitude": lon, "latitude": lat, "altitude": alt}, ["b", "a"])
    for sites in (stations, table, {"lon": lon, "lat": lat, "alt": alt}):
        assert_allclose(model.predict(raster, sites=sites)["location"], expected)
    assert list(model.predict(raster, sites=table)["site"]) == ["b", "a"]
    assert model.predict(raster, sites=stations.isel(station=0))["location"].size == 4
    with pytest.warns(XfplWarning, match="outside the raster.* b"):
        found = model.predict(raster, sites=table.assign(Longitude=[-100, lon[1]]))
    assert list(found["status"].max("season")) == [Status.NO_DATA, Status.GOOD]
    for wrong in (stations, table):
        with pytest.raises(InputError, match="sites="):
            model.predict(wrong)
