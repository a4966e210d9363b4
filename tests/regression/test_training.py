"""`regress` and `predict` for both models, by season and against an annual cycle that is known."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from helpers import LEVELS, PARAMETERS, TRUTH, check_loss, lonlat_of, nothing_computed
from numpy.testing import assert_allclose
from scipy import stats

import xfpl
from xfpl import InputError, Status, XfplWarning
from xfpl.regression.regression import Predictor

CYCLE = {"seasons": "dayofyear"}


def test_the_truth_is_recovered_within_its_sampling_error():
    region = xfpl.simulate_region()
    raster = xfpl.raster_covariates(region.dem, region.temperature).thin(x=4, y=4)
    truth = region.truth.thin(x=4, y=4)
    at_stations = region.stations.drop_vars("tas").fpl.covariates(
        xfpl.raster_covariates(region.dem, region.temperature)
    )
    fields = region.stations.fpl.regress(at_stations).predict(raster)
    inside = ~fields["extrapolated"]
    # A quantile from n independent days has the variance p(1 − p)/(n f²). Autocorrelation of 0.4
    # multiplies that by at most 1.4/0.6, and a fit of 7 coefficients by 7 on average.
    days = region.stations.fpl.dtr().count() / 4
    for level in (0.1, 0.5, 0.9):
        exact = truth.fpl.quantile(level)
        variance = level * (1 - level) / (days * truth.fpl.pdf(exact) ** 2) * 7 * 1.4 / 0.6
        squares = ((fields.fpl.quantile(level) - exact) ** 2 / variance).where(inside).mean()
        assert squares < stats.chi2.ppf(0.999, 28) / 28


def test_statsmodels_finds_the_same_minimum(region, raster):
    data, levels = region.stations.isel(time=slice(730)), [0.1, 0.3, 0.5, 0.7, 0.9]
    covariates = data.fpl.covariates(raster)[["altitude", "distance_to_sea"]]
    native, reference = (
        data.fpl.regress(covariates, levels=levels, seasons=None, engine=engine).quantiles(
            covariates
        )
        for engine in ("native", "statsmodels")
    )
    assert_allclose(native, reference, atol=0.02)
    for level in levels:
        residuals = [
            (data.fpl.dtr() - q.sel(quantile=level)).to_series().dropna()
            for q in (native, reference)
        ]
        ours, theirs = (check_loss(each, level) for each in residuals)
        assert ours <= theirs * (1 + 1e-9) <= ours * 1.0001


def test_coefficients_give_the_quantiles(region, raster):
    model, cell = region.stations.fpl.regress(raster), raster.isel(y=30, x=40)
    beta = model.coefficients
    terms = (cell.to_dataarray("covariate") - beta["centre"]) / beta["spread"]
    expected = beta.sel(covariate="intercept") + (beta * terms).sum("covariate")
    assert_allclose(model.quantiles(raster).isel(y=30, x=40), expected.T, rtol=1e-5)
    assert_allclose(beta["quantile"], LEVELS)


def test_predictions_are_fits_to_the_quantiles(model, raster):
    small = raster.thin(x=6, y=6)
    fields, expected = (
        model.predict(small, shapes="exact", uncertainty=False),
        xfpl.fit_quantiles(model.quantiles(small)),
    )
    xr.testing.assert_equal(fields[PARAMETERS], expected[PARAMETERS])
    assert ((fields["status"] == Status.NO_DATA) == small["altitude"].isnull()).all()


def test_chunks_and_saving_change_nothing(model, raster, tmp_path):
    small = raster.thin(x=3, y=3)
    model.save(tmp_path / "model.nc")
    loaded = xfpl.Regression.load(tmp_path / "model.nc")
    with nothing_computed():
        lazy = loaded.predict(small.chunk(x=7, y=9, season=1))
    xr.testing.assert_identical(lazy.compute(), model.predict(small))
    attrs = xr.load_dataset(tmp_path / "model.nc").attrs
    assert attrs["xfpl_format_version"] == {"linear": 1, "spatial": 3}[attrs["model"]]


def test_extrapolation_is_flagged_and_nonsense_has_no_parameters(region, raster):
    covariates = region.stations.fpl.covariates(raster)[["distance_to_sea", "altitude"]]
    model = region.stations.fpl.regress(covariates)
    assert not model.predict(covariates)["extrapolated"].any()
    for distance, status in ((-2000, Status.NO_VALID_DISTRIBUTION), (4000, Status.IMPLAUSIBLE)):
        absurd = model.predict(
            covariates.assign(distance_to_sea=covariates["distance_to_sea"] + distance)
        )
        assert absurd["extrapolated"].all() and absurd["location"].isnull().all()
        assert (absurd["status"] == status).all()


@pytest.mark.filterwarnings("ignore:.*only a border")  # Reprojecting leaves corners of nodata.
def test_another_projection_and_other_units(model, region, raster):
    small = raster.thin(x=5, y=5)
    lon, lat = lonlat_of(small)
    elsewhere = xfpl.raster_covariates(
        region.dem.rio.write_nodata(np.nan).rio.reproject("EPSG:3035")
    )
    moved = small.assign(altitude=(small["altitude"] / 1000).assign_attrs(units="km"))
    places = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(lon, lat)
    for name, metres in zip(("easting", "northing"), places, strict=True):
        moved[name] = small[name].dims, metres / 1000, elsewhere[name].attrs
    assert_allclose(model.quantiles(moved), model.quantiles(small), atol=1e-3)


def test_short_records_are_left_out_and_named(region, raster):
    data = region.stations.copy(deep=True)
    data["tasmax"][2, data["time.season"] == "JJA"] = np.nan
    with pytest.warns(XfplWarning, match="under 180 days in some season: 3 Simulated 3"):
        assert 3 not in data.fpl.regress(raster).stations


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.assign(twice=2 * c["altitude"] + 1), "twice is collinear with altitude"),
        (lambda c: c.assign(flat=0 * c["altitude"] + 0.1), "flat is the same"),
        (lambda c: c.assign(kind=c["station_name"]), "kind is not a covariate"),
        (lambda c: c.sel(season=["DJF"]), "season MAM"),
    ],
)
def test_bad_covariates_are_named(region, raster, change, message):
    with pytest.raises(InputError, match=message):
        region.stations.fpl.regress(change(region.stations.fpl.covariates(raster)))


def test_too_few_stations_and_missing_covariates(model, region, raster):
    with pytest.raises(InputError, match="5 stations for 7 coefficients"):
        region.stations.isel(station=slice(5)).fpl.regress(raster)
    with pytest.raises(InputError, match="tas_sd"):
        model.predict(raster.drop_vars("tas_sd"))


def test_a_file_that_is_no_model_is_refused(region, tmp_path):
    region.truth.to_netcdf(tmp_path / "fields.nc")
    with pytest.raises(InputError, match=r"fields\.nc: it holds xfpl's parameters"):
        xfpl.Regression.load(tmp_path / "fields.nc")


def test_a_model_with_a_damaged_chunk_is_refused(model, tmp_path):
    path = tmp_path / "model.nc"
    model.save(path)
    content = bytearray(path.read_bytes())
    at = content.index(b"\x78\x01") + 100  # inside the first deflated stream
    content[at : at + 40] = bytes(40)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"model\.nc: the values cannot be read"):
        xfpl.Regression.load(path)


def test_screening_matches_scipy(region, raster):
    covariates = region.stations.fpl.covariates(raster)
    found = region.stations.fpl.screen_covariates(covariates).sel(
        covariate="altitude", season="JJA"
    )
    medians = region.stations.fpl.dtr().groupby("time.season").median().sel(season="JJA")
    line = stats.linregress(stats.zscore(covariates["altitude"], ddof=1), medians)
    assert_allclose([found["slope"], found["p_value"]], [line.slope, line.pvalue], rtol=1e-4)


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


def test_chunks_and_saving_change_nothing_in_a_cycle(cycle, raster, tmp_path):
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
