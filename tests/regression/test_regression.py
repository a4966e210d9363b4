"""Steady shapes, uncertainty and dissimilarity in predictions, and what a model remembers."""

import numpy as np
import pytest
import xarray as xr
from helpers import LEVELS, PARAMETERS
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from tail_checks import exceedances

import xfpl
from xfpl import InputError, XfplWarning
from xfpl.mapping.kernels.widening import widen_in_proportion as widen
from xfpl.mapping.places import Familiarity


@pytest.fixture(scope="module")
def at_stations(region, raster):
    return region.stations.fpl.covariates(raster)


def as_in_version_1(model):
    state = model.to_dataset().copy()
    del state.attrs["shape_prior"], state.attrs["fitted_variable"], state.attrs["fitted_kind"]
    return xfpl.Regression(state)


def test_steady_shapes_keep_the_middle_in_single_precision(model, raster):
    small = raster.thin(x=4, y=4)
    steady = model.predict(small, uncertainty=False)
    exact = model.predict(small, shapes="exact", uncertainty=False)
    assert {steady[name].dtype for name in [*PARAMETERS, "loss"]} == {np.dtype("float32")}
    assert (steady.attrs["shapes"], exact.attrs["shapes"]) == ("steady", "exact")
    middle = [0.1, 0.5, 0.9]
    assert abs(steady.fpl.quantile(middle) - exact.fpl.quantile(middle)).mean() < 0.03
    assert steady["right_shape"].std() < exact["right_shape"].std()
    assert steady.fpl.quantile(1e-4).min() >= 0
    given = model.quantiles(small)
    loss = abs(steady.fpl.quantile(given["quantile"]) - given).mean("quantile")
    assert_allclose(steady["loss"], loss, rtol=1e-3)
    with pytest.raises(InputError, match="shapes"):
        model.predict(small, shapes="smooth")


def test_the_prior_comes_from_the_stations(region, at_stations):
    dtr = region.stations.fpl.dtr()
    means = []
    for shape in (-0.1, 0.5):
        ranges = dtr.copy(data=xfpl.FPL(9, 3, 0.3, 0.5, shape).sample(dtr.shape, 0))
        means.append(ranges.fpl.regress(at_stations).to_dataset().attrs["shape_prior"][2])
    assert_allclose(means, [-0.1, 0.5], atol=0.15)


def test_a_file_of_version_1_gets_the_default_prior(model, at_stations):
    found = as_in_version_1(model).predict(at_stations, uncertainty=False)
    expected = xfpl.fit_quantiles(model.quantiles(at_stations), shapes="steady")
    assert_allclose(found[PARAMETERS].to_dataarray(), expected[PARAMETERS].to_dataarray(), 1e-6)


def test_the_far_tail_stays_near_the_widest_day():
    wetness = xr.Dataset({"wetness": ("station", np.linspace(0, 1, 8))})
    excess = np.random.default_rng(0).exponential(size=(8, 1500)).clip(max=5.5)
    values = 3 + (1 + wetness["wetness"].values[:, None]) * excess
    ranges = xr.DataArray(
        values, {"time": xr.date_range("2001", periods=1500)}, ("station", "time")
    )
    beyond = xr.Dataset({"wetness": ("station", [0.0, 1.7])})
    model = ranges.assign_attrs(units="K").fpl.regress(wetness, seasons=None)
    free, held = model.predict(beyond).fpl.quantile(0.9999)
    assert free < 14 and held == pytest.approx(1.3 * 14, abs=0.05)
    rain = ranges.rename("pr").assign_attrs(units="mm").fpl.regress(wetness, seasons=None)
    assert rain.predict(beyond).fpl.quantile(0.9999)[1] > 21


def test_widening_a_narrow_normal_distribution_adds_the_variances():
    quantiles = stats.norm.ppf(LEVELS, 1000, [[2], [3]])
    widened = widen(quantiles, np.array([[1.5], [4]]) ** 2, LEVELS)
    assert_allclose(widened, stats.norm.ppf(LEVELS, 1000, [[2.5], [5]]), atol=0.03)


def test_widening_vanishes_toward_zero():
    quantiles = 12 * (LEVELS - 0.01)[None]
    change = widen(quantiles, np.ones(1), LEVELS)[0] - quantiles[0]
    assert change[0] == change[49] == 0 and (change[1:49] < 0).all() and change[-1] > 0.5


def test_uncertainty_mends_both_tails_of_a_range_at_held_out_stations():
    shares = []
    for seed in range(3):
        region = xfpl.simulate_region(seed=seed, stations=25, years=6, cells=60, patchiness=1)
        ds, raster = region.stations, xfpl.raster_covariates(region.dem)
        plain, wide = (
            ds.fpl.cross_validate(
                ds.fpl.covariates(raster), spatial=True, folds=5, uncertainty=flag
            )
            for flag in (False, None)
        )
        assert (wide.fpl.quantile(0.99) > plain.fpl.quantile(0.99)).all()
        assert_allclose(wide["location"], plain["location"], atol=0.15)
        shares.append([exceedances(ds, plain), exceedances(ds, wide)])
    misses = abs(np.mean(shares, axis=0) - 0.01)
    assert (misses[1] < np.minimum(misses[0], 0.005)).all()
    with pytest.raises(InputError, match="spatial=True"):
        ds.fpl.cross_validate(raster, uncertainty=True)


def test_dissimilarity_follows_its_definition(model, raster, at_stations):
    small = raster.thin(x=5, y=5)
    found = model.predict(small)["dissimilarity"].sel(season="JJA")
    seen, cells = (
        each.sel(season="JJA").to_dataarray().values.reshape(6, -1).T
        for each in (at_stations, small)
    )
    variances = seen.var(axis=0) / model.to_dataset()["covariate_weight"].values.clip(1e-12) ** 2
    gaps = np.sort(cdist(seen, seen, "seuclidean", V=variances))[:, 1]
    usual = gaps[gaps <= np.quantile(gaps, 0.75) + 1.5 * stats.iqr(gaps)].max()
    expected = cdist(cells, seen, "seuclidean", V=variances).min(axis=1) / usual
    assert_allclose(found.values.ravel(), expected, rtol=1e-4)
    assert model.predict(at_stations)["dissimilarity"].max() < 1e-6


def test_twins_and_a_remote_station_do_not_set_the_usual_distance():
    seen = np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 50.0])[:, None]
    found = Familiarity(seen).assess(np.array([[0.5], [7], [np.nan]]))["dissimilarity"]
    assert_allclose(found, [0.5, 3, np.nan])


def test_land_without_a_covariate_is_told_from_the_sea(model, raster):
    small = raster.thin(x=5, y=5)
    fields = model.predict(small.assign(tas_sd=small["tas_sd"].where(small["y"] > small["y"][6])))
    assert (fields["land"] == small["altitude"].notnull()).all()
    assert (fields["land"] & (fields["status"] == xfpl.Status.NO_DATA)).any()
    assert (fields["dissimilarity"].isnull() == fields["location"].isnull()).all()


@pytest.mark.parametrize("spatial", [False, True])
def test_a_regression_keeps_what_it_was_given(region, at_stations, tmp_path, spatial):
    rain = (20 * region.stations.fpl.dtr()).drop_attrs().rename("pr").assign_attrs(units="mm/day")
    rain.fpl.regress(at_stations, spatial=spatial).save(tmp_path / "model.nc")
    assert xr.load_dataset(tmp_path / "model.nc").attrs["xfpl_format_version"] == 2 + spatial
    model = xfpl.Regression.load(tmp_path / "model.nc")
    params = model.predict(at_stations)
    results = (
        params["location"],
        params["scale"],
        model.quantiles(at_stations),
        model.coefficients,
        rain.fpl.cross_validate(at_stations, folds=3)["location"],
        rain.fpl.screen_covariates(at_stations)["slope"],
    )
    assert {result.attrs["units"] for result in results} == {"mm/day"}
    # Amounts that no daily range could have are not refused.
    assert_allclose(params["location"], rain.fpl.fit()["location"], rtol=0.15)
    assert rain.to_dataset().fpl.crps(params).notnull().all()


def test_covariates_made_another_way_do_not_pass_silently(region):
    model = region.stations.fpl.regress(xfpl.raster_covariates(region.dem, open_sea_radius=0))
    with pytest.warns(XfplWarning, match="open_sea_radius=0"):
        model.predict(xfpl.raster_covariates(region.dem).thin(x=9, y=9))
