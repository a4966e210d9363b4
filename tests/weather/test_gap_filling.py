import numpy as np
import pytest
import xarray as xr
from helpers import nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import in_units, make_network, punch_gaps

import xfpl

BAND = [0.05, 0.95]


def span(data):
    return data.tasmax - data.tasmin


def error(filled, whole, where):
    return float(abs(filled[["tasmin", "tasmax"]] - whole).where(where).to_dataarray().mean())


def coverage(band, truth, where):
    inside = (band.isel(quantile=0) <= truth) & (truth <= band.isel(quantile=-1))
    return float(inside.where(where).mean())


@pytest.fixture(scope="module")
def filled(weather, gappy):
    return weather.fill(gappy, quantiles=BAND)


def test_observations_are_kept_and_the_rest_is_marked(filled, gappy):
    for name in ("tasmin", "tasmax"):
        np.testing.assert_array_equal(filled[name].where(~filled.filled), gappy[name])
        assert filled[name].dtype == gappy[name].dtype
    np.testing.assert_array_equal(filled.filled, gappy.tasmin.isnull())
    assert (span(filled) > 0).all()
    assert abs(filled.dtr_quantiles - span(gappy)).max() < 1e-4


def test_it_beats_the_neighbours_mean_anomaly_with_honest_intervals(filled, gappy, whole):
    months = gappy.groupby("time.month")
    anomalies = months - months.mean()
    simple = (anomalies.mean("station") + 0 * whole).groupby("time.month") + months.mean()
    assert error(filled, whole, filled.filled) < 0.9 * error(simple, whole, filled.filled)
    assert 0.87 < coverage(filled.dtr_quantiles, span(whole), filled.filled) < 0.94


@pytest.mark.parametrize(("lost", "kept"), [("tasmin", "tasmax"), ("tasmax", "tasmin")])
def test_a_lone_extreme_is_kept_and_used(weather, whole, lost, kept):
    whole = whole.isel(station=[0])  # with no neighbour, the other extreme says most
    gaps = whole.time.dt.day > 10
    neither = weather.fill(whole.where(~gaps))
    one = weather.fill(whole.assign({lost: whole[lost].where(~gaps)}), quantiles=BAND)
    np.testing.assert_array_equal(one[kept], whole[kept])
    np.testing.assert_array_equal(one.filled[0], gaps)
    assert abs(one - whole)[lost].mean() < 0.92 * abs(neither - whole)[lost].mean()
    np.testing.assert_allclose(
        abs(one - whole)[lost].mean(), abs(span(one) - span(whole)).mean(), 1e-4
    )
    assert 0.85 < coverage(one.dtr_quantiles, span(whole), gaps) < 0.95


def test_silent_days_get_the_adjacent_days_and_then_the_climate(weather, whole):
    lone, long = whole.time.dt.day == 15, whole.time.dt.year == 2003
    filled = weather.fill(whole.where(~lone & ~long), quantiles=BAND)
    assert error(filled, whole, lone & ~long) < 0.8 * error(filled, whole, long)
    assert 0.84 < coverage(filled.dtr_quantiles, span(whole), long) < 0.96
    assert abs(filled.tasmax.sel(time="2003-07").diff("time")).max() < 0.3


def test_stations_that_never_overlap_help_each_other():
    whole = make_network(8, years=8, side=60)
    is_old = xr.Variable("station", np.arange(8) < 4)
    apart = whole.where((whole.time.dt.year < 2005) == is_old)
    filled = apart.fpl.weather().fill(apart, quantiles=BAND)
    climate = (0 * whole).groupby("time.month") + apart.groupby("time.month").mean()
    assert error(filled, whole, filled.filled) < 0.45 * error(climate, whole, filled.filled)
    assert 0.82 < coverage(filled.dtr_quantiles, span(whole), filled.filled) < 0.96


def with_twin(whole):
    """A second thermometer at the first station."""
    twin = whole.isel(station=[0]).assign_coords(station=["twin"]).copy(deep=True)
    twin.tasmax.values += np.random.default_rng(0).uniform(0, 1, twin.tasmax.shape).astype("f4")
    return xr.concat([whole, twin], "station")


def error_of_oracle(whole, gappy):
    """Of regressing each extreme on all reports, with the moments of the hidden truth."""
    errors = []
    for name in ("tasmin", "tasmax"):
        months = whole[name].groupby("time.month")
        anomalies = (months - months.mean()).values
        covariance = np.cov(anomalies)
        patterns, which = np.unique(gappy[name].notnull(), axis=1, return_inverse=True)
        for number, seen in enumerate(patterns.T):
            days = anomalies[:, which.ravel() == number]
            slopes = covariance[~seen][:, seen] @ np.linalg.pinv(covariance[seen][:, seen])
            errors.extend(abs(days[~seen] - slopes @ days[seen]).ravel())
    return np.mean(errors)


NETWORKS = {
    "sparse": lambda: make_network(6, 4, side=3000),
    "dense and flat": lambda: make_network(20, 4, side=5, summit=3),
    "tropical": lambda: make_network(6, 4, latitude=0, swing=1.5),
    "360 days": lambda: make_network(5, 4, calendar="360_day"),
    "no places": lambda: make_network(6, 4).drop_vars(["lon", "lat", "alt"]),
}


@pytest.mark.parametrize("kind", NETWORKS)
def test_other_networks_come_close_to_an_oracle(kind):
    whole = NETWORKS[kind]()
    gappy = punch_gaps(whole)
    filled = gappy.fpl.weather().fill(gappy, quantiles=BAND)
    assert (span(filled) > 0).all()
    assert error(filled, whole, filled.filled) < 1.15 * error_of_oracle(whole, gappy)
    assert 0.85 < coverage(filled.dtr_quantiles, span(whole), filled.filled) < 0.96


def test_a_twin_thermometer_is_put_to_use():
    whole = with_twin(make_network(5, 4))
    gaps = (whole.station == "twin") & (whole.time.dt.day < 8)
    shown = whole.where(~gaps)
    weather = shown.fpl.weather()
    without = weather.fill(shown.drop_sel(station="S0"))
    assert error(weather.fill(shown), whole, gaps) < 0.35 * error(without, whole, gaps)


def test_a_single_year_of_a_station_is_extended(whole):
    short = whole.where((whole.station != "S0") | (whole.time.dt.year == 2003))
    filled = short.fpl.weather().fill(short, quantiles=BAND)
    assert error(filled, whole, filled.filled) < 1.2 * error_of_oracle(whole, short)
    assert 0.84 < coverage(filled.dtr_quantiles, span(whole), filled.filled) < 0.96


def test_members_are_calibrated_and_keep_the_variance(weather, gappy, whole, filled):
    drawn = weather.fill(gappy, members=12, seed=1)
    assert (span(drawn) > 0).all()
    assert (drawn.tasmin.where(~drawn.filled).fillna(0) == gappy.tasmin.fillna(0)).all()
    for name in ("tasmin", "tasmax"):
        spread = drawn[name].var("member", ddof=1).where(drawn.filled).mean()
        assert 0.8 < spread / ((filled - whole)[name] ** 2).where(drawn.filled).mean() < 1.25
    assert 0.87 < coverage(filled.dtr_quantiles, span(drawn), drawn.filled) < 0.93
    xr.testing.assert_identical(weather.fill(gappy, members=2, seed=1), drawn.isel(member=[0, 1]))
    assert not weather.fill(gappy, members=2, seed=2).equals(drawn.isel(member=[0, 1]))


def test_members_of_a_general_outage_look_like_weather(weather, whole):
    drawn = weather.fill(whole.where(False), members=1).tasmax.squeeze("member")
    one, other = (
        part - part.rolling(time=91, center=True).mean() for part in (drawn, whole.tasmax)
    )
    for statistic in (lambda x: xr.corr(x[0], x[1]), lambda x: xr.corr(x, x.shift(time=1))):
        assert abs(statistic(one) - statistic(other)) < 0.07


@pytest.mark.parametrize(("units", "factor", "offset"), [("K", 1, 273.15), ("degF", 1.8, 32)])
def test_results_keep_the_units(weather, gappy, filled, units, factor, offset):
    other = in_units(gappy, units, factor, offset)
    found = weather.fill(other, quantiles=BAND)
    assert found.tasmin.units == found.dtr_quantiles.units == units
    np.testing.assert_array_equal(found.tasmax.where(~found.filled), other.tasmax)
    np.testing.assert_allclose(found.tasmin, factor * filled.tasmin + offset, atol=2e-3)
    np.testing.assert_allclose(found.dtr_quantiles, factor * filled.dtr_quantiles, atol=2e-3)


def test_order_and_absent_dates_do_not_matter(weather, gappy, filled):
    shuffled = gappy.isel(station=slice(None, None, -1), time=slice(None, None, -1))
    found = weather.fill(shuffled.transpose("time", "station"))
    assert found.tasmin.dims == ("time", "station")
    np.testing.assert_allclose(found.tasmin.T[::-1], filled.tasmin, atol=1e-4)
    kept = gappy.time.dt.day % 3 > 0
    blanked = weather.fill(gappy.where(kept)).sel(time=kept)
    xr.testing.assert_allclose(weather.fill(gappy.sel(time=kept)), blanked, atol=1e-4)


def test_blocks_and_chunks_leave_no_trace(weather, gappy, filled, monkeypatch):
    drawn = weather.fill(gappy, members=2)
    with nothing_computed():
        lazy = weather.fill(gappy.chunk(time=500, station=5), quantiles=BAND)
    xr.testing.assert_identical(lazy.compute(), filled)
    monkeypatch.setattr("xfpl.weather.station_days._LONGEST_BLOCK", 400)
    xr.testing.assert_allclose(weather.fill(gappy, quantiles=BAND), filled, atol=1e-5)
    xr.testing.assert_allclose(weather.fill(gappy, members=2), drawn, atol=1e-3)


def test_one_station_and_one_day(weather, gappy):
    assert weather.fill(gappy.sel(station="S3")).tasmin.notnull().all()
    day = weather.fill(gappy.isel(time=400))
    assert day.tasmin.dims == ("station",)
    assert day.tasmin.notnull().all()
    alone = gappy.isel(station=0, drop=True)
    assert alone.fpl.weather().fill(alone).tasmin.notnull().all()


def test_what_cannot_be_observed_is_filled_with_a_warning(weather, whole):
    faulty = whole.copy(deep=True)
    faulty.tasmin[0, 10], faulty.tasmax[1, 20] = -9999, np.inf
    faulty.tasmin[2, 30] = faulty.tasmax[2, 30] + 3
    faulty.tasmin[3, 40] = faulty.tasmax[3, 40]  # rounding can do this, so it is kept
    with pytest.warns(xfpl.XfplWarning, match="filled as gaps"):
        filled = weather.fill(faulty)
    assert np.argwhere(filled.filled.values).tolist() == [[0, 10], [1, 20], [2, 30]]
    assert (span(filled) >= 0).all()
    assert span(filled)[3, 40] == 0


def test_bad_and_unknown_stations_keep_their_gaps(gappy, whole):
    data = gappy.isel(station=slice(7)).copy(deep=True)
    data.tasmin[0], data.tasmin[1], data.tasmax[1] = np.nan, 3.0, 8.0
    data.tasmin[2] = whole.tasmin[2].where(whole.time.dt.season == "JJA")
    data.tasmin[1, 5] = np.nan
    with pytest.warns(xfpl.XfplWarning, match="3 of 6 stations.*S0, S1, S2"):
        weather = data.isel(station=slice(6)).fpl.weather()
    with pytest.warns(xfpl.XfplWarning, match="unknown to the model: S6"):
        filled = weather.fill(data)
    assert (filled.status == xfpl.Status.GOOD).values.tolist() == [False] * 3 + [True] * 3 + [False]
    assert not filled.filled[[0, 1, 6]].any()
    np.testing.assert_array_equal(filled.tasmax[[0, 1, 6]], data.tasmax[[0, 1, 6]])
    assert filled.tasmin[2].sel(time=data.time.dt.month == 7).notnull().all()
    assert filled.tasmin[2].sel(time=data.time.dt.month == 1).isnull().all()
    assert filled.tasmin[3:6].notnull().all()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.floats(0, 1), st.floats(0, 40))
def test_extremes_never_cross_whatever_is_missing(weather, whole, seed, share, shift):
    generator = np.random.default_rng(seed)
    data = whole.isel(time=slice(40)).map(lambda x: x.where(generator.random(x.shape) >= share))
    data.tasmax[0] = data.tasmax[0] - shift
    data.tasmin[0] = np.nan
    for filled in (weather.fill(data), weather.fill(data, members=1)):
        assert (span(filled) > 0).all()


@pytest.mark.parametrize("members", [None, 2])
def test_max_gap_leaves_the_gaps_that_pandas_finds_longer(weather, whole, members):
    data, rng = whole.isel(time=slice(200)).copy(deep=True), np.random.default_rng(0)
    for name in ("tasmin", "tasmax"):
        data[name].values[rng.random(data[name].shape) < 0.6] = np.nan
    given = data.drop_isel(time=[20, 21, 90])
    options = dict(levels=BAND, members=members)
    with nothing_computed():
        limited = weather.fill(given.chunk(time=37, station=2), max_gap=3, **options)
    limited, unlimited = limited.compute(), weather.fill(given, **options)
    is_short = {}
    for name in ("tasmin", "tasmax"):
        gaps = given[name].reindex_like(data).isnull()
        table = gaps.to_pandas().T
        lengths = table.apply(lambda gap: gap.groupby((~gap).cumsum()).transform("sum") * gap)
        is_short[name] = gaps.copy(data=lengths.T.to_numpy() <= 3)
        xr.testing.assert_identical(limited[name], unlimited[name].where(is_short[name]))
    both = is_short["tasmin"] & is_short["tasmax"]
    xr.testing.assert_equal(limited.dtr_quantiles, unlimited.dtr_quantiles.where(both))
    gained = (limited[["tasmin", "tasmax"]].notnull() & given.isnull()).to_dataarray()
    assert (limited.filled == gained.any("variable")).all() and 0.2 < both.mean() < 0.8


def test_levels_is_the_newer_name_of_quantiles(weather, gappy, filled):
    xr.testing.assert_identical(weather.fill(gappy, levels=BAND), filled)
    for wrong in (dict(levels=BAND, quantiles=BAND), dict(max_gap=0), dict(max_gap="3D")):
        with pytest.raises(xfpl.InputError, match=next(iter(wrong))):
            weather.fill(gappy, **wrong)
