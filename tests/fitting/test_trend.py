"""`trend` against statsmodels and against known slopes."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from helpers import nothing_computed
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from timed_series import as_ranges, cyclic_ranges, dates, persistent_ranges

import xfpl
from xfpl import Status

RANGES = persistent_ranges(3)


@pytest.mark.parametrize(("season", "shift"), [("JJA", 0), ("DJF", 1)])
def test_slopes_are_those_of_statsmodels(season, shift):
    found = RANGES[0].fpl.trend()["slope"].sel(season=season)
    days = RANGES[0].sel(time=RANGES["time.season"] == season)
    decades = (days["time.year"] - shift * (days["time.month"] < 3) - 2005).values / 10
    model = sm.QuantReg(days.values, sm.add_constant(decades))
    expected = [model.fit(level, max_iter=9000).params[1] for level in found["quantile"].values]
    assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("swing", [0, 0.3], ids=["days persist", "years persist too"])
def test_intervals_cover_the_truth(swing):
    trends = persistent_ranges(200, swing=swing, yearly=0.4).fpl.trend()
    covered = ((trends["lower"] < 0.3) & (trends["upper"] > 0.3)).mean(("station", "season"))
    assert ((covered >= 0.85) & (covered <= 0.95)).all()
    assert_allclose(trends["slope"].mean(), 0.3, atol=0.04)
    assert_array_equal(trends["p_value"] < 0.1, (trends["lower"] > 0) | (trends["upper"] < 0))


def test_an_interval_at_the_p_value_ends_at_zero():
    first = RANGES[0].fpl.trend(0.5, seasons=None)
    again = RANGES[0].fpl.trend(0.5, seasons=None, confidence=1 - float(first["p_value"]))
    assert not first.dims
    assert_allclose(min(abs(again["lower"]), abs(again["upper"])), 0, atol=1e-8)


def test_whole_degrees_show_a_small_slope():
    ranges = persistent_ranges(20, daily=0, swing=0, slope=0.1).round().assign_attrs(units="K")
    slopes = ranges.fpl.trend(0.5, seasons=None)["slope"]
    assert_allclose(slopes.mean(), 0.1, atol=0.025)
    assert slopes.std() < 0.06


def test_early_years_without_winters_feign_no_trend():
    ranges = cyclic_ranges(30, 1)
    is_lost = (ranges["time.year"] < 2001) & ~ranges["time.month"].isin([5, 6, 7, 8, 9])
    trends = ranges.where(~is_lost).fpl.trend(seasons=None)
    assert (trends["n_years"] == 20).all()
    assert abs(trends["slope"].sel(quantile=0.5)) < 0.15


def test_bad_series_get_a_status_and_change_no_other():
    rows = np.tile(RANGES.values[0], (6, 1))
    rows[1], rows[2], rows[3, 5 * 365 :], rows[4] = np.nan, 5, np.nan, -rows[4]
    rows[5, 4000:6000] = np.nan
    trends = as_ranges(rows, RANGES["time"].values).fpl.trend()
    expected = "GOOD NO_DATA CONSTANT TOO_FEW IMPLAUSIBLE GOOD".split()
    assert ([Status[name] for name in expected] == trends["status"].values.T).all()
    for name in ("slope", "lower", "upper", "p_value"):
        assert_array_equal(trends[name].notnull(), trends["status"] == Status.GOOD)
    own = trends.isel(station=0), RANGES[0].fpl.trend()
    xr.testing.assert_identical(*(x.drop_vars(["q_value", "field_p_value"]) for x in own))


def test_a_level_or_season_with_too_few_values_has_a_status():
    summers = RANGES[0].sel(time=RANGES["time.season"] == "JJA")
    status = summers.fpl.trend([0.001, 0.5])["status"]
    assert status.sel(season="JJA").values.tolist() == [Status.TOO_FEW, Status.GOOD]
    assert (status.drop_sel(season="JJA") == Status.NO_DATA).all()
    assert (RANGES[:, :0].fpl.trend()["status"] == Status.NO_DATA).all()


def test_another_variable_and_calendar():
    time = dates(12, "360_day")
    values = np.random.default_rng(0).normal(-20 + 0.1 * (time.year - 1991), 1)
    cold = xr.DataArray(values, {"time": time}, name="tasmin", attrs={"units": "degC"})
    slope = cold.fpl.trend(seasons=None, positive=False)["slope"]
    assert_allclose(slope, 1, atol=0.25)
    assert slope.attrs["units"] == "degC dayr-1"
    assert slope.attrs["units_metadata"] == "temperature: difference"


def test_chunks_and_order_change_nothing():
    with nothing_computed():
        lazy = RANGES.chunk(time=3000, station=1).fpl.trend()
    xr.testing.assert_identical(lazy.compute(), RANGES.fpl.trend(seed=1))
    backwards = RANGES[:, ::-1].fpl.trend()
    assert_allclose(backwards.to_dataarray(), lazy.to_dataarray(), atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [5, 95]}, "above 0 and below 1"),
        ({"confidence": 90}, "confidence is 90"),
        ({"seasons": "dayofyear"}, "not possible here"),
        ({"min_years": 2}, "min_years"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(xfpl.InputError, match=message):
        RANGES.fpl.trend(**options)


def test_a_series_that_repeats_each_year_has_no_trend():
    trends = as_ranges(5 + np.arange(3650) % 365 / 50, dates(10, "noleap")).fpl.trend(seasons=None)
    assert (trends["slope"] == 0).all() and (trends["p_value"] == 1).all()


def share_without_trend(trends):
    return ((trends["lower"] <= 0) & (trends["upper"] >= 0)).mean(("station", "season"))


@pytest.mark.parametrize("var", [None, "tasmax"])
@pytest.mark.parametrize("decimals", [1, 9])
def test_a_change_of_precision_feigns_no_trend(var, decimals):
    span = persistent_ranges(40, swing=0, slope=0) / 2 + 3
    low = span.copy(data=np.random.default_rng(1).normal(3, 0.5, span.shape))
    data = xr.Dataset({"tasmin": low, "tasmax": low + span})
    data = data.round().where(data["time.year"] < 2006, data.round(decimals))
    trends = data.assign({n: x.assign_attrs(units="degC") for n, x in data.items()}).fpl.trend(
        var=var
    )
    assert (share_without_trend(trends) > 0.83).all()
    assert abs(trends["slope"].mean(("station", "season"))).max() < 0.03


@pytest.mark.parametrize("last_day", [15, 25])
def test_gaps_within_months_feign_no_trend(last_day):
    noise = persistent_ranges(60, daily=0, swing=0, slope=0)
    ranges = noise + 9 - 9 * np.cos(2 * np.pi * (noise["time.dayofyear"] - 15) / 365)
    ranges = ranges.where((ranges["time.year"] > 2005) | (ranges["time.day"] <= last_day))
    slopes = ranges.assign_attrs(units="K").fpl.trend(0.5, seasons=["MAM"])["slope"]
    assert abs(slopes.mean()) < 0.08


def test_intervals_hold_at_the_farthest_level_that_is_accepted():
    trends = persistent_ranges(100, swing=0, slope=0).fpl.trend([0.99, 0.998])
    assert share_without_trend(trends)[0] > 0.84
    assert (trends["status"].sel(quantile=0.998) == Status.TOO_FEW).all()


def test_the_intercept_and_the_slope_give_the_line():
    trends = persistent_ranges(30, slope=1).fpl.trend(0.5, seasons=["JJA"])
    year = trends["intercept"].attrs["year"]
    assert year in (2005, 2006)
    assert_allclose(trends["intercept"].mean(), 8 + (year - 1991) / 10, atol=0.05)


def test_q_values_are_those_of_scipy_for_each_member_and_season():
    ranges = persistent_ranges(24, years=10, slope=0.8)
    ranges[5] = np.nan
    grid = ranges.coarsen(station=12).construct(station=("member", "cell"))
    grid = grid.coarsen(cell=3).construct(cell=("y", "x")).drop_vars("station")
    trends = grid.chunk(y=1, x=2).fpl.trend(0.5).compute()
    assert trends["field_p_value"].dims == ("member", "season")
    for member in range(2):
        field = trends.isel(member=member, season=2)
        p, q = (field[name].values[field["status"] == 0] for name in ("p_value", "q_value"))
        assert_allclose(q, stats.false_discovery_control(p))
        assert field["field_p_value"] == q.min()


def test_a_lazy_result_has_one_set_of_chunks(region):
    trends = region.stations.chunk(station=20).fpl.trend(min_years=4)
    assert dict(trends.chunks) == {"station": (20, 10), "season": (4,), "quantile": (3,)}
