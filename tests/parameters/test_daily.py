"""Which distribution holds on a date, for parameters by day of the year and by date."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, SEASONS, as_fpl, daily, nothing_computed
from numpy.testing import assert_allclose, assert_array_equal

import xfpl


def parameters(medians):
    """Distributions that differ in their median alone, which shows which one was used."""
    others = dict(zip(PARAMETERS[1:], (4.0, 0.3, 0.45, 0.15), strict=True))
    params = xr.Dataset({"location": medians.assign_attrs(units="K"), **others})
    return xr.broadcast(params)[0]


DAYS = xr.DataArray(np.arange(1, 366), dims="dayofyear")
STATIONS = xr.DataArray([0.0, 1, 2], {"station": [10, 11, 12]})
CYCLE = parameters((STATIONS + 6 + DAYS / 100).assign_coords(dayofyear=DAYS))


def by_hand(data, year_lengths):
    days = np.ceil((data["time.dayofyear"] - 0.5) / year_lengths * 365 + 1e-9).astype(int)
    return CYCLE.sel(dayofyear=days).drop_vars("dayofyear").transpose("time", ...)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
def test_a_date_takes_the_distribution_at_its_fraction_of_the_year(calendar):
    data = daily(years=4, calendar=calendar)
    lengths = data["time"].groupby("time.year").count().sel(year=data["time.year"])
    expected = as_fpl(by_hand(data, lengths)).crps(data.fpl.dtr().values)
    assert_allclose(data.fpl.crps(CYCLE, reduce=False), expected)
    means = data.fpl.dtr().copy(data=expected).groupby("time.season").mean().sel(season=SEASONS)
    assert_allclose(data.fpl.crps(CYCLE).transpose("season", ...), means)


def test_parameters_by_date_pair_by_date_and_by_station():
    data = daily(years=1)
    dated = by_hand(data, 365)
    at_noon = dated.assign_coords(time=dated["time"] + np.timedelta64(12, "h"))
    shuffled = at_noon.isel(time=slice(None, 30, -1), station=[2, 0, 1])
    found = data.fpl.pit(shuffled)
    assert found[:31].isnull().all()
    assert_allclose(found[31:], as_fpl(dated).cdf(data.fpl.dtr().values)[31:])
    assert data.fpl.calibration(shuffled)["n_obs"].sum() == 3 * (365 - 31)


def test_one_selected_day_holds_on_that_day_alone():
    found = daily(years=2).fpl.pit(CYCLE.sel(dayofyear=40)).dropna("time")
    assert_array_equal(found["time.dayofyear"], [40, 40])


@pytest.mark.parametrize("steps", ["dayofyear", "time"])
def test_lazy_parameters_give_the_eager_numbers(steps):
    data = daily(years=1)
    params = CYCLE if steps == "dayofyear" else by_hand(data, 365)
    lazy = params.chunk({steps: 50, "station": 2})
    with nothing_computed():
        found = data.chunk(time=100).fpl.crps(lazy), lazy.fpl.sample(data["time"][::9], seed=1)
    xr.testing.assert_identical(found[0].compute(), data.fpl.crps(params))
    xr.testing.assert_identical(found[1].compute(), params.fpl.sample(data["time"][::9], seed=1))


def test_only_the_days_that_are_asked_for_are_computed():
    computed = []

    def record(block, block_id=None):
        computed.append(block_id[1])
        return block

    lazy = CYCLE.transpose("station", ...).chunk(dayofyear=1)
    lazy["location"].data = lazy["location"].data.map_blocks(record, meta=np.empty((0, 0)))
    lazy.fpl.sample(xr.date_range("2001-01-05", periods=2), seed=0).compute()
    assert sorted(computed) == [4, 5]


def test_figures_show_the_mixture_of_a_seasons_days():
    steep = parameters((STATIONS + 8 + DAYS / 10).assign_coords(dayofyear=DAYS))
    days = steep.fpl.sample(xr.date_range("1901", "2000"), seed=0).sel(station=[10])
    for axes in days.fpl.plot.qq(steep).axes[1:]:
        predicted, observed = axes.lines[0].get_data()
        assert_allclose(predicted, observed, atol=0.5)
    spring = days.fpl.plot.histogram(steep).axes[1]
    x, density = spring.lines[0].get_data()
    mean = days.sel(time=days["time.season"] == "MAM").mean()
    assert_allclose(np.trapezoid(x * density, x), mean, rtol=0.01)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (
            by_hand(daily(years=1), 365).assign_coords(time=xr.date_range("1950", periods=365)),
            "other dates",
        ),
        (CYCLE.isel(dayofyear=[0, 0]), "repeat"),
        (CYCLE.drop_vars("dayofyear"), "no labels"),
    ],
)
def test_steps_that_cannot_be_paired_are_refused(params, message):
    with pytest.raises(xfpl.InputError, match=message):
        daily(years=1).fpl.crps(params)
