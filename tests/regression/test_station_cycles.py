"""Both models by day of the year, against a cycle that is known."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, TRUTH, nothing_computed
from numpy.testing import assert_allclose

import xfpl
from xfpl import InputError, XfplWarning
from xfpl.regression.prediction import Predictor

CYCLE = {"seasons": "dayofyear"}


def stretch(altitude, day):
    """The range is TRUTH times this. Its annual wave grows with altitude."""
    return 1 + (0.1 + altitude / 4000) * np.sin(2 * np.pi * (day - 0.5) / 365)


@pytest.fixture(scope="module")
def network(region, raster):
    at_stations = region.stations.isel(station=slice(16)).fpl.covariates(raster)
    at_stations = at_stations[["altitude", "easting", "northing"]]
    time = xr.DataArray(xr.date_range("2001", periods=3650, calendar="noleap"), dims="time")
    factor = stretch(at_stations["altitude"], time.dt.dayofyear).assign_coords(time=time)
    ranges = (factor * TRUTH.sample(factor.shape, 0)).drop_attrs(deep=False)
    return ranges.assign_attrs(units="K").to_dataset(name="dtr"), at_stations


@pytest.fixture(scope="module", params=[False, True], ids=["linear", "spatial"])
def spatial(request):
    return request.param


@pytest.fixture(scope="module")
def cycle(network, spatial):
    return network[0].fpl.regress(network[1], spatial=spatial, **CYCLE)


def test_the_true_cycle_is_mapped(cycle, raster):
    fields = cycle.predict(raster.thin(x=4, y=4)).sel(dayofyear=[1, 92, 200, 274]).compute()
    assert fields["location"].dims == ("dayofyear", "y", "x")
    assert fields.attrs["xfpl_format_version"] == 2
    factor = stretch(raster["altitude"], fields["dayofyear"])
    for level in (0.05, 0.5, 0.95):
        error = abs(fields.fpl.quantile(level) / factor - TRUTH.quantile(level))
        assert error.where(~fields["extrapolated"]).mean() < 0.2


def test_held_out_cycles_beat_held_out_seasons(network, spatial):
    data, covariates = network
    by_day, by_season = (
        data.fpl.cross_validate(covariates, spatial=spatial, folds=4, coefficients=True, **options)
        for options in (CYCLE, {})
    )
    assert by_day["coefficients"].dims == ("fold", "dayofyear", "quantile", "covariate")
    assert data.fpl.crps(by_day).mean() < 0.997 * data.fpl.crps(by_season).mean()
    held_out = by_day["station_fold"].values == 2
    model = data.isel(station=~held_out).fpl.regress(covariates, spatial=spatial, **CYCLE)
    expected = model.predict(covariates.isel(station=held_out)).sel(dayofyear=[3, 180])
    found = by_day.isel(station=held_out).sel(dayofyear=[3, 180])
    assert_allclose(found[PARAMETERS].to_dataarray(), expected[PARAMETERS].to_dataarray(), 1e-3)


def test_only_the_days_that_are_asked_for_are_computed(cycle, raster, monkeypatch):
    computed, original = [], Predictor.parameters

    def spy(self, places, steps):
        computed.extend(steps)
        return original(self, places, steps)

    monkeypatch.setattr(Predictor, "parameters", spy)
    with nothing_computed():
        fields = cycle.predict(raster.thin(x=6, y=6))
    fields.sel(dayofyear=200).compute()
    assert set(computed) == {199}
    drawn = fields.fpl.sample(xr.date_range("2001-01-30", periods=3), seed=0).compute()
    assert set(computed) == {199, 29, 30, 31} and drawn.notnull().any()


def test_chunks_and_saving_change_nothing(cycle, raster, tmp_path):
    small, days = raster.thin(x=5, y=5), {"dayofyear": [1, 365]}
    cycle.save(tmp_path / "model.nc")
    attrs = xr.load_dataset(tmp_path / "model.nc").attrs
    assert attrs["xfpl_format_version"] == {"linear": 2, "spatial": 3}[attrs["model"]]
    found = xfpl.Regression.load(tmp_path / "model.nc").predict(small.chunk(x=5, y=7))
    xr.testing.assert_identical(found.sel(days).compute(), cycle.predict(small).sel(days).compute())


def test_the_coefficients_give_the_linear_quantiles(network):
    data, covariates = network
    model = data.fpl.regress(covariates, levels=[0.3, 0.42], harmonics=1, **CYCLE)
    beta = model.coefficients.sel(dayofyear=100)
    terms = (covariates.to_dataarray("covariate") - beta["centre"]) / beta["spread"]
    expected = beta.sel(covariate="intercept") + (beta * terms).sum("covariate")
    assert_allclose(model.quantiles(covariates).sel(dayofyear=100), expected)


def test_seasonal_covariates(region, raster, spatial):
    model = region.stations.fpl.regress(raster, spatial=spatial, **CYCLE)
    small = raster.thin(x=5, y=5)
    found = model.predict(small.chunk(season=1, x=6)).sel(dayofyear=196)
    truth = region.truth["location"].sel(season="JJA")
    assert abs(found["location"] - truth).mean() < 0.1 * truth.mean()
    with pytest.raises(InputError, match="season MAM"):
        model.predict(small.sel(season=["DJF"]))


def test_a_station_that_lacks_part_of_every_year_is_left_out(network):
    data, covariates = network
    gappy = data.where((data["station"] != data["station"][3]) | (data["time.month"] != 7))
    with pytest.warns(XfplWarning, match="1 of 16 stations left out, having a gap in every year"):
        assert gappy.fpl.regress(covariates, **CYCLE).stations.size == 15
    with pytest.raises(InputError, match="harmonics"):
        data.fpl.regress(covariates, harmonics=40, **CYCLE)
