"""Each predictor is paired with the days that it covers."""

import numpy as np
import pytest
import xarray as xr
from helpers import nothing_computed
from numpy.testing import assert_allclose, assert_array_equal
from stamped import STAMPINGS, restamp, with_time_bounds

import xfpl

TIME = xr.date_range("1991-01-01", "1994-12-31")
X, NOISE = np.random.default_rng(0).uniform(size=(2, TIME.size))
DATA = xr.Dataset(
    {"dtr": ("time", 8 + 2 * X + NOISE, {"units": "K"}), "x": ("time", X)}, {"time": TIME}
)
MONTHLY = DATA["x"].resample(time="MS").mean()


@pytest.fixture(scope="module")
def plain():
    model = DATA.fpl.condition(DATA[["x"]])
    assert_allclose(model.effects.sel(quantile=0.5).mean(), 2, atol=0.15)
    return model


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_predictors_move_with_the_observations(plain, stamping, tmp_path):
    data = restamp(DATA, stamping)
    bare = xr.DataArray(X, {"time": data["time"].values}, name="x")
    for given in (DATA[["x"]], bare, data.drop_vars("dtr"), data["x"], data[["x"]]):
        model = data.fpl.condition(given)
        assert_allclose(model.effects, plain.effects)
    model.save(tmp_path / "model.nc")
    expected = plain.predict(DATA.isel(time=slice(9)))
    for given in (data, data[["x"]]):
        found = xfpl.Conditional.load(tmp_path / "model.nc").predict(given.isel(time=slice(9)))
        assert_array_equal(found["time"].dt.floor("D"), expected["time"])
        assert_allclose(found["location"], expected["location"], rtol=1e-5)


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_predictors_may_be_longer_than_the_observations(stamping):
    data = restamp(DATA, stamping)
    model = data.isel(time=slice(99, None)).fpl.condition(data[["x"]])
    assert_allclose(model.effects.sel(quantile=0.5).mean(), 2, atol=0.15)


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_predictors_follow_their_own_axis(plain, stamping):
    model = DATA.fpl.condition(restamp(DATA[["x"]], stamping))
    assert_allclose(model.effects, plain.effects)


def test_a_prediction_warns_of_stamps_that_it_cannot_place():
    data = restamp(DATA, "end of day")
    with pytest.warns(UserWarning, match="dates of their stamps"):
        params = data.fpl.condition(data[["x"]]).predict(DATA.isel(time=slice(3)))
    assert_array_equal(params["time"], TIME[:3])


def test_monthly_predictors_follow_their_bounds_and_zone():
    starts, ends = MONTHLY["time"].values, xr.date_range("1991-02", periods=48, freq="MS").values
    late = with_time_bounds(MONTHLY.to_dataset().assign_coords(time=ends), starts, ends)
    for given in (late, restamp(MONTHLY.to_dataset(), "zone")):
        assert_allclose(DATA.fpl.condition(given).effects, DATA.fpl.condition(MONTHLY).effects)


@pytest.mark.parametrize(("stamps", "start"), [("MS", "MS"), ("ME", "MS"), ("YS", "YS")])
def test_mixed_periods_are_refused_with_a_remedy(stamps, start):
    slow = DATA["x"].resample(time=stamps).mean()
    mixed = DATA[["x"]].assign(m=slow)
    with pytest.raises(xfpl.InputError, match=f'predictor m .*resample.time="{start}"'):
        DATA.fpl.condition(mixed)
    mended = mixed.assign(m=slow.resample(time=start).mean().reindex(time=TIME, method="ffill"))
    model = DATA.fpl.condition(mended)
    assert_allclose(model.effects.sel(quantile=0.5, predictor="x").mean(), 2, atol=0.15)
    with pytest.raises(xfpl.InputError, match="predictor m "):
        model.predict(mixed)


def test_lazy_mixed_periods_speak_up_when_computed():
    with nothing_computed():
        model = DATA.fpl.condition(DATA[["x"]].assign(m=MONTHLY).chunk(time=500))
    with pytest.warns(UserWarning, match="predictor m "):
        model.effects.compute()


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_a_single_day_follows_its_own_axis(plain, stamping):
    params = plain.predict(restamp(DATA, stamping).isel(time=5))
    assert_array_equal(params["time"].dt.floor("D"), TIME[5:6])


@pytest.mark.parametrize("step", ["QS-DEC", "8D"])
def test_a_predictor_that_skips_most_days_is_refused_with_a_remedy(step):
    slow = DATA["x"].resample(time=step).mean()
    with pytest.raises(xfpl.InputError, match=f'predictor x .*resample.time="{step}"'):
        DATA.fpl.condition(slow)
    mended = slow.resample(time=step).mean().reindex(time=TIME, method="ffill")
    assert DATA.fpl.condition(mended).predict(mended)["location"].count() == TIME.size


def test_observations_may_skip_the_same_days():
    sparse = DATA.isel(time=slice(None, None, 2))
    effects = sparse.fpl.condition(sparse[["x"]]).effects
    assert_allclose(effects.sel(quantile=0.5).mean(), 2, atol=0.2)


@pytest.mark.parametrize("units", ["degC", "mm"])
@pytest.mark.parametrize("mark", [9999, -99, 999.9, -9.99, -32768, 1e20])
def test_marks_count_as_gaps(mark, units):
    is_gap = np.arange(TIME.size) % 50 == 0
    marked, blank = (DATA["x"].where(~is_gap, x).assign_attrs(units=units) for x in (mark, np.nan))
    model = DATA.fpl.condition(marked)
    assert_allclose(model.effects, DATA.fpl.condition(blank).effects)
    assert_array_equal(model.predict(marked[:60])["status"] == xfpl.Status.NO_DATA, is_gap[:60])


@pytest.mark.parametrize(("offset", "units"), [(999, "hPa"), (350, "K")])
def test_values_that_could_be_marks_elsewhere_are_kept(offset, units):
    given = (DATA["x"] + offset).round(1).assign_attrs(units=units)
    assert DATA.fpl.condition(given).predict(given)["location"].count() == TIME.size
