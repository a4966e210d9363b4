"""The joint climate, its normal scores and its map, against a known truth and the exact FPL."""

import numpy as np
import pytest
import xarray as xr
from networks import LAPSE_RATE, make_network, site_covariates
from scipy import signal, stats

import xfpl
from xfpl.climate.joint import (
    JointClimate,
    MappedClimate,
    add_correlation,
    fit_climate,
    fit_series,
    map_climate,
    remove_correlation,
)
from xfpl.climate.kernels.harmonics import evaluate_cycle, fit_cycle
from xfpl.climate.kernels.margins import Margin, between_windows
from xfpl.core import calendar
from xfpl.mapping.mappers import with_prefix
from xfpl.observations.settled import Observations

YEAR = np.arange(1, 366)
DAYS = np.tile(YEAR, 60)


def truth(days):
    angle = 2 * np.pi * (days - 0.5) / 365
    mean, spread = 8 - 10 * np.cos(angle), 3 * np.exp(0.3 * np.cos(angle))
    return mean, spread, 8 * np.exp(-0.5 * np.cos(angle)), np.tanh(0.1 - 0.6 * np.cos(angle))


def draw(days, places=1):
    mean, spread, mean_range, rho = truth(days)
    first, second = np.random.default_rng(0).normal(size=(2, places, days.size))
    scores = rho * first + np.sqrt(1 - rho**2) * second
    return mean + spread * first, mean_range * stats.gamma(6).ppf(stats.norm.cdf(scores)) / 6


@pytest.mark.parametrize("missing", [0, 0.5])
def test_a_known_climate_is_found(missing):
    midpoints, ranges = draw(DAYS)
    ranges[:, np.random.default_rng(1).random(DAYS.size) < missing] = np.nan
    climate, n_obs, status, _ = fit_climate(midpoints, ranges, DAYS)
    mean, spread, mean_range, rho = truth(YEAR)
    assert status[0] == xfpl.Status.GOOD
    np.testing.assert_allclose(n_obs, 61 * 60 * (1 - missing), rtol=0.05)
    np.testing.assert_allclose(climate.correlation(YEAR)[0], rho, atol=0.05)
    for z in (-1.6, 0, 1.6):
        found = climate.on_days(YEAR).midpoint.from_scores(z)[0]
        np.testing.assert_allclose(found, mean + z * spread, atol=0.4)
        wanted = mean_range * stats.gamma(6).ppf(stats.norm.cdf(z)) / 6
        np.testing.assert_allclose(climate.on_days(YEAR).range.from_scores(z)[0], wanted, rtol=0.07)


def test_tables_follow_the_exact_distribution_in_both_directions():
    parameters = [1.0, 0.6, 0.2, 0.4, 0.1]
    fpl = np.tile(parameters, (1, 12, 1))
    margin = Margin(np.array([[5.0]]), np.log([[2.0]]), fpl, YEAR)
    scores = np.linspace(-3.9, 3.9, 365)[None]
    values = margin.from_scores(scores)
    exact = 5 + 2 * xfpl.FPL(*parameters).quantile(stats.norm.cdf(scores))
    np.testing.assert_allclose(values, exact, atol=2e-3)
    np.testing.assert_allclose(margin.to_scores(values), scores, atol=1e-9)
    ends = margin.to_scores(np.resize([-99, 99, np.nan], 365))[:, :3]
    np.testing.assert_allclose(ends, [[-4, 4, np.nan]])


def test_windows_are_blended_linearly_around_the_year():
    fpl = np.tile([0.0, 1, 0, 0.1, 0.1], (1, 12, 1))
    fpl[0, :, 0] = np.arange(12) ** 2
    wanted = np.interp((YEAR - 0.5) / 365, (np.arange(12) + 0.5) / 12, fpl[0, :, 0], period=1)
    for days in (YEAR, YEAR[[300, 4, 300]]):
        margin = Margin(np.zeros((1, 1)), np.zeros((1, 1)), fpl, days)
        for found in (margin.from_scores(0), between_windows(fpl[..., 0], days)):
            np.testing.assert_allclose(found[0], wanted[days - 1], atol=1e-9)


def test_correlation_is_removed_and_added():
    first, second = np.random.default_rng(0).normal(size=(2, 20_000))
    joined = add_correlation(first, second, np.array(0.6))
    np.testing.assert_allclose(np.cov(first, joined), [[1, 0.6], [0.6, 1]], atol=0.03)
    np.testing.assert_allclose(remove_correlation(first, joined, np.array(0.6)), second)


def test_bad_places_get_a_status_and_leave_the_others_alone():
    days = DAYS[: 365 * 3]
    midpoints, ranges = draw(days, 6)
    midpoints[1], ranges[2], midpoints[3, 20:], midpoints[5] = np.nan, 5.0, np.nan, 1.0
    midpoints[4, (days < 150) | (days > 245)] = np.nan
    fit = fit_climate(midpoints, ranges, days)
    names = [xfpl.Status(int(status)).name for status in fit.status]
    assert names == ["GOOD", "NO_DATA", "CONSTANT", "TOO_FEW", "TOO_FEW", "CONSTANT"]
    alone = fit_climate(midpoints[:1], ranges[:1], days).climate
    np.testing.assert_equal(fit.climate.take([0]), alone)
    # A place with summers only has a climate in summer.
    scores = fit.climate.on_days(days).midpoint.to_scores(midpoints)
    np.testing.assert_array_equal(np.isnan(scores[4]), np.isnan(midpoints[4]))
    assert np.isnan(scores[[1, 2, 3, 5]]).all()


@pytest.mark.parametrize("name", ["standard", "360_day"])
def test_the_dataset_is_the_same_in_any_units_and_chunks_and_can_be_saved(name, tmp_path):
    time = xr.date_range("2001", periods=1500, calendar=name)
    days = calendar.day_of_year(time)
    midpoints, ranges = draw(days, 3)
    low, high = (midpoints - ranges / 2).T * 1.8 + 32, (midpoints + ranges / 2).T + 273.15
    dims = "time", "station"
    data = xr.Dataset(
        {"tmin": (dims, low, {"units": "degF"}), "tmax": (dims, high, {"units": "K"})},
        {"time": time, "station": list("abc")},
    )
    eager = fit_series(Observations.settle(data).days(), "time")
    lazy = fit_series(Observations.settle(data.chunk(time=400, station=2)).days(), "time")
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), eager)
    lazy.to_netcdf(tmp_path / "climate.nc")
    with xr.open_dataset(tmp_path / "climate.nc", chunks={}) as saved:
        found = JointClimate.of(saved)
    for part, expected in zip(found, fit_climate(midpoints, ranges, days).climate, strict=True):
        np.testing.assert_allclose(part, expected, atol=1e-4)


def test_higher_harmonics_are_kept_only_where_the_data_show_them():
    days = DAYS[: 365 * 15]
    weather = signal.lfilter(
        [0.6], [1, -0.8], np.random.default_rng(0).normal(size=(20, days.size))
    )
    monsoon = -6 * ((days > 160) & (days < 270))
    smooth, sudden = (fit_cycle(weather + step, days, 8) for step in (0, monsoon))
    assert abs(smooth[:, 7:]).max() < 1e-6
    errors = [
        abs(evaluate_cycle(cycle, YEAR) - monsoon[:365]).mean()
        for cycle in (sudden, fit_cycle(weather + monsoon, days, 3))
    ]
    assert errors[0] < 0.8 * errors[1]


@pytest.fixture(scope="module")
def whole():
    return make_network()


def fit(data):
    return fit_series(Observations.settle(data).days(), "time")


def train(data, covariates):
    return map_climate(Observations.settle(data), fit(data), covariates)


def column_of_sites(altitudes, units="m"):
    same = np.ones(len(altitudes))
    coords = {"lon": ("site", 11 * same), "lat": ("site", 46.6 * same)}
    return xr.Dataset({"altitude": ("site", altitudes, {"units": units})}, coords)


def test_a_known_climate_is_found_on_a_map(whole):
    found = train(whole, site_covariates(whole)).predict(
        column_of_sites([200.0, 1000.0, np.nan]), with_errors=True
    )
    assert found.status.values.tolist() == [0, 0, xfpl.Status.NO_DATA]
    climate, height = JointClimate.of(found.isel(site=[0, 1])), np.array([[0.2], [1.0]])
    season = -np.cos(2 * np.pi * YEAR / 365)
    midpoints = 12 - LAPSE_RATE * height + 9 * season
    assert abs(climate.on_days(YEAR).midpoint.from_scores(0) - midpoints).mean() < 0.5
    for score in (-2, 0, 2):
        ranges = (9 - 2 * height) * np.exp(9 / 40 * season + 0.35 * score)
        assert abs(climate.on_days(YEAR).range.from_scores(score) / ranges - 1).mean() < 0.05
    assert 0.15 < climate.correlation(YEAR).mean() < 0.35
    assert ((found.range_error[:2] > 0.003) & (found.range_error[:2] < 0.1)).all()


@pytest.mark.parametrize("summit", [20, 1200])
def test_the_midpoint_falls_far_above_the_highest_station(summit):
    data = make_network(8, years=3, summit=summit)
    found = train(data, site_covariates(data)).predict(column_of_sites([0.0, 2.0, 4.0], "km"))
    np.testing.assert_allclose(np.diff(found.midpoint_mean[:, 0]), -2 * LAPSE_RATE, atol=1.6)
    assert (JointClimate.of(found).on_days(YEAR).range.from_scores(-2) > 1).all()


def test_the_state_survives_inside_another_file(region, raster, tmp_path):
    mapped = train(region.stations, raster)
    other = xr.Dataset({"lon": ("station", [1.0]), "n_obs": ("window", [3])})
    assert MappedClimate.find_in(other) is None
    other.merge(with_prefix(mapped.state)).to_netcdf(tmp_path / "state.nc")
    loaded = MappedClimate.find_in(xr.load_dataset(tmp_path / "state.nc"))
    assert loaded.predict(raster.chunk()).midpoint_mean.chunks
    xr.testing.assert_identical(loaded.predict(raster).compute(), mapped.predict(raster).compute())


def test_stations_without_a_climate_or_covariates_are_left_out(whole):
    data = whole.where((whole.station != "S2") | (whole.time.dt.month < 4))
    with pytest.warns(xfpl.XfplWarning) as caught:
        mapped = train(
            data, site_covariates(whole).drop_sel(station="S0").isel(station=slice(None, None, -1))
        )
    assert all(name in str([str(w.message) for w in caught]) for name in ("S0", "S2"))
    assert mapped.positions.tolist() == [1, *range(3, 12)]
    np.testing.assert_allclose(
        mapped.space.altitudes(mapped.stations.values), whole.alt[mapped.positions] / 1000
    )


def test_a_missing_value_mark_is_no_altitude(whole):
    covariates = site_covariates(whole).copy(deep=True)
    covariates.altitude[3] = -9999
    with pytest.warns(xfpl.XfplWarning, match="impossible altitude: S3"):
        mapped = train(whole, covariates)
    assert 3 not in mapped.positions
    found = mapped.predict(column_of_sites([-430.0, 8848.0, -999.0, 9999.0, 1e20]))
    assert found.status.values.tolist() == [0, 0] + [xfpl.Status.NO_DATA] * 3
    assert found.midpoint_mean[2:].isnull().all()
