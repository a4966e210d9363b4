"""`exceedance_days` on uniform distributions, whose chances are plain."""

import numpy as np
import pytest
import xarray as xr
from helpers import SEASONS, TRUTH, daily, nothing_computed
from numpy.testing import assert_allclose

import xfpl


def above_ten(chances, **coords):
    """Uniform distributions of width 8 that exceed 10 with these chances."""
    shapes = {"scale": 4.0, "tail_weight": 0.0, "left_shape": 1.0, "right_shape": 1.0}
    return xr.Dataset({"location": 6 + 8 * xr.DataArray(chances, coords), **shapes})


SEASONAL = above_ten([0.1, 0.2, 0.5, 1.0], season=SEASONS)
CHANCES = np.linspace(0, 1, 365)
CYCLE = above_ten(CHANCES, dayofyear=np.arange(1, 366))


def test_seasons_count_their_own_days():
    assert_allclose(SEASONAL.fpl.exceedance_days(10), [9, 18.4, 46, 91])
    assert_allclose(SEASONAL.sel(season="JJA").fpl.exceedance_days([0, 10]), [92, 46])
    assert_allclose(SEASONAL.fpl.exceedance_days(10, seasons=None), 164.4)
    assert_allclose(SEASONAL.fpl.exceedance_days(10, seasons=[[2, 3]]), [2.8 + 6.2])


def test_a_cycle_counts_the_year_or_the_seasons_that_are_asked_for():
    assert_allclose(CYCLE.fpl.exceedance_days(10), 182.5)
    by_month = CYCLE.fpl.exceedance_days(10, seasons="month")
    assert_allclose(by_month.sel(season="Feb"), CHANCES[31:59].sum())
    january = CYCLE.isel(dayofyear=slice(31)).fpl.exceedance_days(10, seasons=SEASONS)
    assert_allclose(january, [CHANCES[:31].sum(), np.nan, np.nan, np.nan])
    assert CYCLE.where(CYCLE["dayofyear"] != 9).fpl.exceedance_days(10).isnull()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_dates_give_the_mean_over_years_whatever_the_gaps(calendar):
    time = xr.date_range("2001", "2003", inclusive="left", calendar=calendar)
    chances = np.where(time.day == 5, np.nan, np.where(time.year == 2001, 0.2, 0.4))
    assert_allclose(above_ten(chances, time=time).fpl.exceedance_days(10), 0.3 * 365)


def test_it_is_lazy_and_saves_as_numbers(tmp_path):
    with nothing_computed():
        lazy = CYCLE.chunk(dayofyear=50).fpl.exceedance_days([10, 11], seasons=SEASONS)
    lazy.to_netcdf(tmp_path / "days.nc")
    eager = CYCLE.fpl.exceedance_days([10, 11], seasons=SEASONS)
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "days.nc"), eager)


DATA = daily(years=12, station=1).isel(station=0)
DATE = 100 * DATA["time.month"] + DATA["time.day"]


@pytest.mark.parametrize("drop", [True, False], ids=["selected", "masked"])
@pytest.mark.parametrize(("first", "last", "days"), [(601, 831, 92), (615, 815, 62)])
def test_a_fit_to_part_of_the_year_counts_the_days_of_that_part(first, last, days, drop):
    part = DATA.where((first <= DATE) & (last >= DATE), drop=drop)
    pooled, summer = part.fpl.fit(seasons=None), part.chunk().fpl.fit(seasons=["JJA"])
    for params in (pooled, summer):
        assert_allclose(params.fpl.exceedance_days(8), days * TRUTH.sf(8), rtol=0.1)
        assert_allclose(params.fpl.exceedance_days(-1, seasons=None), days)
    assert pooled.fpl.exceedance_days(8, seasons="month").isnull().all()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_scattered_gaps_leave_the_seasons_whole(calendar):
    data = daily(years=1, calendar=calendar)
    data = data.where(np.random.default_rng(0).random(data["tas"].shape) < 0.6)
    assert (data.fpl.fit().fpl.exceedance_days(-99).T.round() == [90, 92, 92, 91]).all()


def test_joined_fits_each_count_their_own_days():
    months = DATA.groupby("time.month").map(lambda part: part.fpl.fit(seasons=None))
    assert months.fpl.exceedance_days(-1).values.tolist()[:4] == [31, 28, 31, 30]


def test_fits_by_period_are_not_taken_for_single_days():
    periods = DATA.resample(time="4YS").map(lambda part: part.fpl.fit(seasons=None))
    days = periods.fpl.exceedance_days(8)
    assert days.dims == ("time",)
    assert_allclose(days, 365 * TRUTH.sf(8), rtol=0.1)
    for use in (lambda: DATA.fpl.crps(periods), lambda: periods.fpl.sample(DATA["time"])):
        with pytest.raises(xfpl.InputError, match="select one"):
            use()
    by_date = periods.isel(time=0, drop=True).expand_dims(time=DATA["time"][:9])
    assert DATA.fpl.crps(by_date, reduce=False).count() == 9


def test_a_parameter_that_became_a_dimension_is_named():
    given = {"location": 6, "scale": 4, "tail_weight": [0, 0.5], "left_shape": 1, "right_shape": 1}
    with pytest.raises(xfpl.InputError, match="a dimension of tail_weight"):
        xr.Dataset(given).fpl.quantile(0.5)
