"""`condition` against a known effect of rain, and with awkward predictors."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, nothing_computed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from timed_series import cyclic_ranges, rain_effect, rainy_ranges

import xfpl
from xfpl import Status

DATA = rainy_ranges(20)
RAIN = DATA[["rain"]]
MONTH = RAIN.isel(time=slice(31))
FRACTIONS = (np.arange(365) + 0.5) / 365


@pytest.fixture(scope="module")
def trained():
    return DATA.fpl.condition(RAIN)


def test_effects_are_the_true_ones(trained):
    for level in (0.1, 0.5, 0.9):
        expected = rain_effect(FRACTIONS) - stats.norm.ppf(level) / 4
        found = trained.effects.sel(quantile=level, predictor="rain")
        assert ((found - expected) ** 2).mean() < 0.07**2  # the standard error is about 0.045


def test_predictions_are_the_true_distributions(trained):
    unseen = rainy_ranges(1, seed=1)
    params, rain = trained.predict(unseen), unseen["rain"].values
    truth = stats.norm(14 + rain_effect(FRACTIONS) * rain, 2 - rain / 4)
    for level in (0.01, 0.5, 0.99):
        assert abs(params.fpl.quantile(level) - truth.ppf(level)).mean() < 0.2
    cycle = DATA.fpl.fit(seasons="dayofyear")
    assert unseen.fpl.crps(params).mean() < 0.85 * unseen.fpl.crps(cycle).mean()
    assert abs(unseen.fpl.pit(params).mean() - 0.5) < 0.03


def test_a_missing_predictor_gives_that_day_a_status(trained):
    gappy = MONTH.copy(deep=True)
    gappy["rain"][0, :3] = [np.nan, -9999, np.inf]
    params = trained.predict(gappy)
    assert (params["status"][0, :3] == Status.NO_DATA).all()
    assert params["location"][0, :3].isnull().all() and not params["extrapolated"].any()
    later = {"time": slice(3, None)}
    xr.testing.assert_identical(params.isel(later), trained.predict(MONTH.isel(later)))


@pytest.mark.parametrize("amount", [-1e9, -30, 4.1, 9, 30, 1e12])
def test_predictors_beyond_the_training_range_give_valid_flagged_distributions(trained, amount):
    params = trained.predict(xr.full_like(RAIN.isel(time=slice(0, 365, 9)), amount))
    assert params["extrapolated"].all() and (params["status"] == Status.GOOD).all()
    assert np.isfinite(params[PARAMETERS].to_dataarray()).all() and (params["scale"] > 0.1).all()
    assert (params.fpl.quantile(1e-4) >= 0).all() and (params.fpl.quantile(0.99) < 75).all()


def test_training_leaves_out_days_without_predictors():
    early = {"time": slice(2000)}
    expected = DATA.isel(early).fpl.condition(RAIN.isel(early)).effects
    noon = RAIN.isel(early).assign_coords(time=DATA["time"][:2000] + np.timedelta64(12, "h"))
    shuffled = noon.isel(time=slice(None, None, -1), station=[1, 0]).transpose()
    xr.testing.assert_identical(DATA.fpl.condition(shuffled).effects, expected)


@pytest.mark.parametrize("form", ["year", "yearly stamps", "monthly stamps"])
def test_a_yearly_predictor_holds_all_year(form):
    warming = (DATA["time.year"] - 1991).rename("warming") / 20
    ranges = (DATA["dtr"] + 2 * warming).rename("dtr").assign_attrs(units="K")
    given = {
        "year": warming.groupby("time.year").mean(),
        "yearly stamps": warming.resample(time="YS").mean(),
        "monthly stamps": warming.resample(time="MS").mean(),
    }[form]
    model = ranges.fpl.condition(given)
    assert_allclose(model.effects, ranges.fpl.condition(warming).effects, atol=0.02)
    assert_allclose(model.effects.sel(quantile=0.5).mean(), 2, atol=0.25)
    future = model.predict(xr.Dataset({"warming": ("year", [3.0, 0.0])}, {"year": [2051, 2053]}))
    assert future.sizes == {"station": 2, "time": 730}
    yearly = future.groupby("time.year").mean()
    assert_allclose(yearly["location"].diff("year"), -6, atol=0.9)
    assert (yearly["extrapolated"].transpose(..., "year").values == [1, 0]).all()


def test_chosen_dates_and_places(trained):
    whole = trained.predict(MONTH)
    chosen = trained.predict(RAIN, time=MONTH["time"][5:7])
    xr.testing.assert_identical(chosen, whole.isel(time=[5, 6]))
    one = trained.predict(MONTH.sel(station=1).isel(time=4))
    assert_array_equal(one["location"].squeeze(), whole["location"][1, 4])
    scenarios = trained.predict(MONTH.expand_dims(member=[0, 1]))
    assert_array_equal(scenarios["location"].sel(member=1), whole["location"])


def test_one_series_with_a_flag_and_a_constant():
    one = DATA.sel(station=0)
    given = xr.Dataset({"wet": one["rain"] > 0, "same": 0 * one["rain"] + 0.1})
    model = one.fpl.condition(given, harmonics=0)
    assert model.effects.sel(predictor="same").isnull().all()
    assert_allclose(model.effects.sel(predictor="wet", quantile=0.5), -2, atol=0.3)
    assert (model.predict(given.isel(time=slice(9)))["status"] == Status.GOOD).all()


def test_places_and_seasons_without_data_have_a_status():
    kept = (DATA["station"] == 0) & (DATA["time.month"] < 7)
    model = DATA[["dtr"]].where(kept).fpl.condition(RAIN)
    status = model.predict(RAIN.isel(time=[50, 250]))["status"]
    assert status.values.tolist() == [[Status.GOOD, Status.NO_DATA], [Status.NO_DATA] * 2]
    assert model.effects.sel(dayofyear=250).isnull().all()
    with pytest.warns(xfpl.XfplWarning, match="1 of 2 along station lack predictors"):
        DATA.fpl.condition(RAIN.isel(station=[0]))


def test_chunks_change_nothing(trained):
    with nothing_computed():
        model = DATA.chunk(time=2000).fpl.condition(RAIN.chunk(time=3000, station=1))
        results = model.predict(MONTH), trained.predict(MONTH.chunk(time=9)), model.effects
    for lazy in results[:2]:
        assert lazy.chunks
        xr.testing.assert_identical(lazy.compute(), trained.predict(MONTH))
    xr.testing.assert_identical(results[2].compute(), trained.effects)


def test_a_saved_model_predicts_the_same(trained, tmp_path):
    trained.save(tmp_path / "model.nc")
    loaded = xfpl.Conditional.load(tmp_path / "model.nc")
    xr.testing.assert_identical(loaded.predict(MONTH), trained.predict(MONTH))
    xr.testing.assert_identical(loaded.effects, trained.effects)
    xfpl.write(loaded.predict(MONTH), tmp_path / "params.nc")
    with pytest.raises(xfpl.InputError, match="holds xfpl's parameters"):
        xfpl.Conditional.load(tmp_path / "params.nc")
    state = xr.load_dataset(tmp_path / "model.nc")
    for damaged in (state.drop_vars("usual"), state.isel(term=slice(3))):
        damaged.to_netcdf(tmp_path / "damaged.nc")
        with pytest.raises(xfpl.InputError, match="again"):
            xfpl.Conditional.load(tmp_path / "damaged.nc")


def test_a_grid_keeps_its_crs_through_a_file(tmp_path):
    grid = DATA.isel(time=slice(800)).rename(station="x").expand_dims(y=[0.0, 1.0])
    grid = grid.rio.write_crs(32633)
    grid.fpl.condition(grid["rain"].isel(x=0, y=0, drop=True)).save(tmp_path / "model.nc")
    params = xfpl.Conditional.load(tmp_path / "model.nc").predict(MONTH.isel(station=0, drop=True))
    assert params["location"].dims == ("y", "x", "time") and params.rio.crs.to_epsg() == 32633


@pytest.mark.parametrize(
    ("predictors", "message"),
    [
        (np.ones(3), "is a ndarray"),
        (xr.Dataset(), "0 predictors"),
        (RAIN.mean("time"), "needs either time or year"),
        (RAIN.drop_vars("time"), "holds no dates"),
        (RAIN.astype(str), "must hold numbers"),
        (RAIN.isel(time=[0, 0, 1]), "several values for one date"),
        (MONTH.assign_coords(time=xr.date_range("1950", periods=31)), "no value on any"),
        (RAIN.rename(station="site"), "same places"),
        (RAIN.expand_dims(member=2), "also on member"),
        (RAIN.assign_coords(station=[7, 8]), "share no station"),
    ],
)
def test_wrong_predictors_are_refused(predictors, message):
    with pytest.raises(xfpl.InputError, match=message):
        DATA.fpl.condition(predictors)


def test_predicting_needs_the_same_predictors_in_the_same_units(trained):
    with pytest.raises(xfpl.InputError, match="lack rain"):
        trained.predict(MONTH.rename(rain="snow"))
    with pytest.raises(xfpl.InputError, match="units 'in', and had 'mm'"):
        trained.predict(MONTH["rain"].assign_attrs(units="in"))


def test_one_stations_predictor_can_serve_all_and_take_scenarios():
    model = DATA.fpl.condition(RAIN.sel(station=1))
    params = model.predict(MONTH.sel(station=1).expand_dims(member=3))
    assert params.sizes == {"station": 2, "time": 31, "member": 3}
    assert_allclose(model.effects.sel(quantile=0.5).mean("dayofyear").T, [[0, -1]], atol=0.1)


def test_bare_years_take_the_calendar_of_training():
    ranges = cyclic_ranges(4, 1, "360_day")
    warming = xr.DataArray([0, 1, 3, 2], {"year": np.arange(1991, 1995)}, name="warming")
    params = ranges.fpl.condition(warming).predict(warming)
    assert params.indexes["time"].equals(ranges.indexes["time"])


def test_a_shift_far_below_zero_leaves_a_narrow_positive_range():
    shift = DATA["rain"].rename("shift")
    ranges = (cyclic_ranges(20) + 3 * shift).rename("dtr").assign_attrs(units="K")
    params = ranges.fpl.condition(shift).predict(xr.full_like(shift[:, :3], -8))
    assert (params["status"] == Status.GOOD).all()
    assert ((params["location"] > 0) & (params["location"] < 1.5)).all()
