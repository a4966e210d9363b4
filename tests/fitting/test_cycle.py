"""`fit(seasons="dayofyear")` against a known cycle, and on awkward series."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from timed_series import as_ranges, cyclic_ranges, dates, day_numbers, true_cycle

import xfpl
from xfpl import Status

LEVELS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
TRUTH = true_cycle((np.arange(365) + 0.5) / 365).ppf(LEVELS[:, None])
RANGES = cyclic_ranges()


def fit(data, **options):
    return data.fpl.fit(seasons="dayofyear", **options)


def error(params):
    """The root mean square error at each level, relative to the true quantile."""
    quantiles = params.isel(station=0).fpl.quantile(LEVELS).values
    return np.sqrt(np.nanmean((quantiles / TRUTH - 1) ** 2, axis=1))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_it_finds_a_known_cycle(calendar):
    params = fit(cyclic_ranges(30, 1, calendar))
    assert_array_equal(params["dayofyear"], np.arange(1, 366))
    assert (params["status"] == Status.GOOD).all()
    assert (error(params) < [0.06, 0.025, 0.015, 0.02, 0.04]).all()
    rare = params.fpl.quantile(0.999)
    assert abs(rare - rare.roll(dayofyear=1)).max() < 0.35  # the truth moves by up to 0.15
    assert (params.fpl.quantile(1e-4) >= 0).all()


def test_whole_degrees_in_a_narrow_tropical_range():
    time = dates(15)
    median = 7 + 0.4 * np.cos(2 * np.pi * day_numbers(time) / 365.25)
    params = fit(as_ranges(np.random.default_rng(0).normal(median, 1).round(), time))
    assert_allclose(params["location"][0], median[:365], atol=0.15)
    assert_allclose(params["scale"], 1.349, rtol=0.17)


def test_a_variable_that_is_not_positive():
    cold = (RANGES - 30).rename("tasmin").assign_attrs(units="degC")
    params = fit(cold, positive=False)
    assert_allclose(params["location"] + 30, fit(RANGES)["location"], atol=0.05)
    assert params["location"].attrs["fitted_variable"] == "tasmin"


def test_harmonics_set_how_much_it_can_bend():
    assert np.ptp(fit(RANGES, harmonics=0)["location"].values, axis=1).max() == 0
    assert error(fit(RANGES, harmonics=1))[2] > 2 * error(fit(RANGES, harmonics=2))[2]


def test_a_part_of_the_year_without_data_has_a_status():
    params = fit(RANGES.where(RANGES["time"].dt.month.isin([5, 6, 7, 8, 9])))
    assert (params["status"].sel(dayofyear=slice(121, 273)) == Status.GOOD).all()
    outside = params.drop_sel(dayofyear=np.arange(113, 282))
    assert (outside["status"] == Status.NO_DATA).all() and outside["location"].isnull().all()
    assert error(params)[2] < 0.05


def test_a_short_gap_is_bridged_and_a_stray_day_is_not_trusted():
    day = RANGES["time"].dt.dayofyear
    assert (fit(RANGES.where((day < 100) | (day > 110)))["status"] == Status.GOOD).all()
    params = fit(RANGES.where((day < 150) | (day.time == day.time[260])), min_obs=1)
    assert (params["status"].sel(dayofyear=261) == Status.TOO_FEW).all()


def test_min_obs_counts_the_season_around_a_day():
    year = RANGES.isel(time=slice(365))
    assert (fit(year, min_obs=91)["status"] == Status.GOOD).all()
    assert (fit(year, min_obs=92)["status"] == Status.TOO_FEW).all()


def test_bad_series_get_a_status_and_change_no_other():
    rows = np.tile(RANGES.values[0], (7, 1))
    rows[1], rows[2], rows[3], rows[4, 9:] = np.nan, 5, 1 + np.arange(rows.shape[1]) % 3, np.nan
    rows[5], rows[6, :3] = -rows[5], (-9999, 0, np.inf)
    params = fit(as_ranges(rows, RANGES["time"].values))
    expected = "GOOD NO_DATA CONSTANT TOO_FEW_DISTINCT TOO_FEW IMPLAUSIBLE GOOD".split()
    assert ([Status[name] for name in expected] == params["status"].values.T).all()
    assert_array_equal(params["location"][0], fit(RANGES)["location"][0])
    assert params["n_obs"][6].sum() == rows.shape[1] - 3
    assert params["n_dropped"][6].values[:4].tolist() == [1, 1, 1, 0]


@settings(max_examples=15)
@given(st.integers(0, 99), st.integers(0, 900), st.floats(0, 0.95), st.integers(0, 6))
def test_any_record_gives_a_sane_distribution_or_a_status(seed, days, missing, harmonics):
    ranges = cyclic_ranges(3, 1, seed=seed)[:, :days].round()
    ranges = ranges.where(np.random.default_rng(seed).random(ranges.shape) > missing)
    params = fit(ranges.assign_attrs(units="K"), harmonics=harmonics)
    good = (params["status"] == Status.GOOD).values
    assert not (params["status"] == Status.NOT_CONVERGED).any()
    assert_array_equal(np.isfinite(params[PARAMETERS].to_dataarray()).all("variable"), good)
    assert (abs(params["location"].values - TRUTH[2])[good] < 6).all()


def test_chunks_change_nothing():
    with nothing_computed():
        lazy = fit(RANGES.chunk(time=1000, station=1))
    xr.testing.assert_identical(lazy.compute(), fit(RANGES))


def test_other_methods_take_the_result(tmp_path):
    xfpl.write(fit(RANGES), tmp_path / "cycle.nc")
    params = xr.load_dataset(tmp_path / "cycle.nc")
    assert params.attrs["shapes"] == "steady" and RANGES.fpl.fit().attrs["shapes"] == "exact"
    assert RANGES.fpl.crps(params).mean() < RANGES.fpl.crps(RANGES.fpl.fit()).mean()
    assert abs(RANGES.fpl.calibration(params)["e_mu"]).max() < 0.02
    drawn = params.fpl.sample(RANGES["time"], seed=0)
    assert_allclose(*(d.groupby("time.month").mean() for d in (drawn, RANGES)), rtol=0.08)


def test_the_bootstrap_of_a_cycle_shows_its_error():
    many = cyclic_ranges(8, 25)
    replicates = many[0].fpl.bootstrap(seasons="dayofyear", replicates=25, seed=0)
    assert replicates["location"].dims == ("replicate", "dayofyear")
    spreads = replicates["location"].std("replicate"), fit(many)["location"].std("station")
    assert 0.7 < spreads[0].mean() / spreads[1].mean() < 1.4
    one_year = many[0, :365].fpl.bootstrap(seasons="dayofyear", replicates=2)
    assert (one_year["status"] == Status.TOO_FEW).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "likelihood"}, "quantile regression"),
        ({"solver": "nlopt"}, "quantile regression"),
        ({"harmonics": 13}, "from 0 to 12"),
        ({"harmonics": 2.5}, "harmonics is 2.5"),
        ({"min_obs": 0}, "min_obs"),
    ],
)
def test_what_is_not_possible_is_refused(options, message):
    with pytest.raises(xfpl.InputError, match=message):
        fit(RANGES, **options)


@pytest.mark.parametrize("seasons", [None, "month", "dayofyear"])
def test_a_bootstrap_without_dates_asks_for_dates(seasons):
    with pytest.raises(xfpl.InputError, match="needs dates") as raised:
        RANGES.drop_vars("time").fpl.bootstrap(seasons=seasons)
    assert "seasons=None" not in str(raised.value)
