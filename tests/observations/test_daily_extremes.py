"""Daily extremes of sub-daily data, against pandas and against loops over the days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st

from xfpl.core.errors import InputError, XfplWarning
from xfpl.observations.daily_extremes import daily_extremes

LONGITUDES = [-170.0, -7.0, 0.0, 10.0, 135.0, 300.0]


def readings(freq="h", days=8, start="2020-02-25", calendar="standard", seed=0):
    count = pd.Timedelta(days=days) // pd.Timedelta(pd.tseries.frequencies.to_offset(freq))
    time = xr.date_range(start, periods=count, freq=freq, calendar=calendar)
    values = np.random.default_rng(seed).normal(280, 4, (count, len(LONGITUDES)))
    return xr.Dataset(
        {"tas": (("time", "station"), values, {"units": "K"})},
        {"time": time, "lon": ("station", LONGITUDES)},
    )


def intervals(freq, **options):
    """Extremes that are stamped at the end of their intervals, the first of which is at 00:00."""
    data = readings(freq, **options)
    data = data.assign_coords(time=data.indexes["time"].shift(1, freq))
    return xr.Dataset({"mn2t": data["tas"] - 1, "mx2t": data["tas"] + 1}).map(
        lambda values: values.assign_attrs(units="K")
    )


def by_pandas(values, hours, statistic, per_day=24):
    """One station's whole days, which begin at `hours`."""
    series = values.to_series()
    days = series.groupby((series.index - pd.Timedelta(hours=hours)).floor("D"))
    return days.agg(statistic)[days.count() >= per_day]


def assert_days(found, expected):
    found = found.to_series().dropna()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("day_starts", [0, 6, 18, -6, 5.5, "solar"])
@pytest.mark.parametrize(("freq", "per_day"), [("h", 24), ("3h", 8), ("10min", 139)])
def test_days_are_those_of_pandas(day_starts, freq, per_day):
    """A day of ten-minute readings is whole if it has no gap of over an hour."""
    data = readings(freq)
    daily = daily_extremes(data, day_starts)
    for station, lon in enumerate(LONGITUDES):
        hours = -(lon - 360 * (lon > 180)) / 15 if day_starts == "solar" else day_starts
        for name, statistic in [("tasmin", "min"), ("tasmax", "max"), ("tas", "mean")]:
            expected = by_pandas(data["tas"][:, station], hours, statistic, per_day)
            assert_days(daily[name][:, station], expected)
        assert daily["n_incomplete"][station] == len(
            by_pandas(data["tas"][:, station], hours, "min", 1)
        ) - len(expected)
    assert daily["tasmin"].notnull().any("station").all()


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_any_calendar(calendar):
    data = readings(calendar=calendar)
    expected = data["tas"].resample(time="1D").max()
    xr.testing.assert_equal(daily_extremes(data, 0)["tasmax"], expected)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(5, 200), st.integers(1, 6), st.sampled_from([0, 7, "solar"]), st.integers(0, 99))
def test_gaps_drop_their_days_in_any_chunks(time_chunk, station_chunk, day_starts, seed):
    data, random = readings(seed=seed), np.random.default_rng(seed)
    data["tas"].values[random.random(data["tas"].shape) < 0.01] = np.nan
    data = data.drop_isel(time=random.integers(192))
    eager = daily_extremes(data, day_starts)
    hours = 7 / 15 if day_starts == "solar" else day_starts
    assert_days(eager["tasmin"][:, 1], by_pandas(data["tas"][:, 1], hours, "min"))
    chunked = data.chunk(time=time_chunk, station=station_chunk)
    with nothing_computed():
        lazy = daily_extremes(chunked, day_starts)
    xr.testing.assert_identical(lazy.compute(scheduler="sync"), eager)


def test_blocks_in_memory_change_nothing(monkeypatch):
    whole = daily_extremes(readings(), "solar")
    monkeypatch.setattr("xfpl.observations.daily_extremes._VALUES_PER_BLOCK", 100)
    xr.testing.assert_identical(daily_extremes(readings(), "solar"), whole)


def test_order_repeats_and_marks():
    data = readings()
    expected = daily_extremes(data, 0)
    shuffled = data.isel(time=np.random.default_rng(0).permutation(300) % 192)
    xr.testing.assert_identical(daily_extremes(shuffled, 0), expected)
    with pytest.warns(XfplWarning, match="conflicting"):
        clashing = daily_extremes(xr.concat([data, data.isel(time=[30]) + 1], "time"), 0)
    data["tas"][30] = -9999
    for found in (clashing, daily_extremes(data, 0)):
        assert np.flatnonzero(found["tasmin"][:, 0].isnull()).tolist() == [1]
        assert (found["n_incomplete"] == 1).all()


def test_each_station_is_judged_by_its_own_step():
    data = readings()
    for station, step in [(1, 3), (2, 6)]:
        data["tas"][data["time"].dt.hour % step != 0, station] = np.nan
    data["tas"][:, 3] = np.nan
    daily = daily_extremes(data, 0)
    assert daily["tasmax"].count("time").values.tolist() == [8, 8, 0, 0, 8, 8]
    assert daily["n_incomplete"].values.tolist() == [0, 0, 8, 0, 0, 0]


def test_extra_reports_between_the_hours_are_used():
    hourly, extra = readings(start="2020-02-25 00:51"), readings("7min", 1, "2020-02-26 00:01")
    data = xr.concat([hourly, extra.isel(time=slice(7, 40))], "time").sortby("time")
    data = data.drop_duplicates("time")
    expected = data["tas"].resample(time="1D").max()
    xr.testing.assert_equal(daily_extremes(data, 0)["tasmax"], expected)


@pytest.mark.parametrize("chunks", [None, 7])
@pytest.mark.parametrize(("freq", "per_day"), [("h", 24), ("6h", 4), ("12h", 2)])
def test_an_interval_that_ends_at_midnight_belongs_to_the_day_before(freq, per_day, chunks):
    data = intervals(freq)
    data["mx2t"][per_day * 2] = np.nan
    data["mx2t"][per_day * 4 : per_day * 5 : 2] = np.nan
    daily = daily_extremes(data.chunk(time=chunks) if chunks else data, 0)
    expected = by_pandas(data["mx2t"][:, 0], 0.01, "max", per_day)
    assert len(expected) == 6
    assert_days(daily["tasmax"][:, 0], expected)
    assert daily["tasmin"].notnull().all()
    assert list(daily) == ["tasmin", "tasmax", "n_incomplete"]


def test_interval_extremes_outrank_readings_at_the_stations_that_have_them():
    celsius = (readings()["tas"] - 273.15).assign_attrs(units="degC")
    data = xr.merge([intervals("h"), celsius], join="outer", compat="override")
    data["mx2t"][:, 0] = np.nan
    data["mx2t"][30, 1] = np.nan
    found = daily_extremes(data, 0)["tasmax"]
    assert_days(found[:, 0], by_pandas(readings()["tas"][:, 0], 0, "max"))
    assert_days(found[:, 1], by_pandas(data["mx2t"][:, 1], 0.01, "max"))


@pytest.mark.parametrize("stamped_at", [0, 0.5, 1])
def test_bounds_say_what_an_interval_covers(stamped_at):
    data = intervals("6h")
    ends, length = data.indexes["time"], pd.Timedelta(hours=6)
    bounded = data.assign_coords(time=("time", ends - (1 - stamped_at) * length, {"bounds": "b"}))
    bounded["b"] = ("time", "side"), np.stack([ends - length, ends], axis=1)
    xr.testing.assert_equal(daily_extremes(bounded, 6), daily_extremes(data, 6))
    bounded["b"][:, 0] = ends - length / 6
    bounded = bounded.assign_coords(time=("time", ends, {"bounds": "b"}))
    with pytest.raises(InputError, match="cover 1 h each and are 6 h apart"):
        daily_extremes(bounded, 6)
    bounded["b"][:, 0] = ends - pd.to_timedelta(np.where(np.arange(len(ends)) == 9, 3, 6), "h")
    assert np.flatnonzero(daily_extremes(bounded, 0)["tasmax"][:, 0].isnull()).tolist() == [2]


def test_a_day_that_cuts_long_intervals_is_reported():
    with pytest.warns(XfplWarning, match="6 hours off"):
        daily_extremes(intervals("12h"), 6)


def test_forecasts_are_read_at_their_valid_times():
    data = intervals("h", start="2020-02-25 06:00")
    starts, steps = data.indexes["time"][::12] - pd.Timedelta(hours=1), np.arange(1, 13)
    forecasts = xr.Dataset(
        {
            name: (("time", "step", "station"), x.values.reshape(-1, 12, 6), x.attrs)
            for name, x in data.items()
        },
        {"time": starts, "step": pd.to_timedelta(steps, "h"), "lon": data["lon"]},
    )
    forecasts.coords["valid_time"] = forecasts["time"] + forecasts["step"]
    with nothing_computed():
        lazy = daily_extremes(forecasts.chunk(time=3), 0)
    for found in (lazy.compute(), daily_extremes(forecasts, 0)):
        xr.testing.assert_identical(found, daily_extremes(data, 0))
    in_hours = forecasts.drop_vars("valid_time").assign_coords(
        step=("step", steps, {"units": "hours"})
    )
    xr.testing.assert_identical(daily_extremes(in_hours, 0), daily_extremes(data, 0))
    forecasts.coords["step"] = 2 * forecasts["step"]
    with pytest.raises(InputError, match="overlap"):
        daily_extremes(forecasts, 0)


def test_an_hour_is_on_the_clock_of_the_data_and_solar_time_is_not():
    data = readings(start="2020-02-24 14:00")
    declared = data.copy(deep=True)
    declared["time"].encoding["units"] = "hours since 2020-01-01 00:00:00 +10:00"
    local = data.indexes["time"].tz_localize("UTC").tz_convert("Australia/Brisbane")
    for zoned in (declared, data.assign_coords(time=local)):
        xr.testing.assert_equal(daily_extremes(zoned, 0), daily_extremes(readings(), 0))
        xr.testing.assert_equal(daily_extremes(zoned, "solar"), daily_extremes(data, "solar"))


def test_other_variables_become_means_or_declared_sums():
    data = readings()
    data["cloud"] = xr.ones_like(data["tas"]).assign_attrs(units="1")
    data["rain"] = data["cloud"].assign_attrs(units="mm", cell_methods="time: sum")
    daily = daily_extremes(data, 0, keep=["cloud", "rain"]).sel(time="2020-02-27")
    assert (daily["cloud"] == 1).all()
    assert (daily["rain"] == 24).all()


@pytest.mark.parametrize(
    ("data", "day_starts", "cause"),
    [
        (readings("6h"), 0, "6 hours apart.*mn2t"),
        (readings().isel(time=np.arange(192) % 24 < 13), 0, "gap of 12 hours"),
        (intervals("24h"), 0, "not sub-daily"),
        (readings().isel(time=slice(6, 36)), 0, "no whole day"),
        (readings().drop_vars("lon"), "solar", "longitude"),
        (readings().drop_attrs(), 0, "no units"),
        (readings().rename(tas="wind"), 0, "no temperature among wind"),
        *((readings(), wrong, "day_starts is") for wrong in (24, "noon", None, True, np.nan)),
    ],
)
def test_refusals(data, day_starts, cause):
    with pytest.raises(InputError, match=cause):
        daily_extremes(data, day_starts)


@pytest.mark.parametrize(("freq", "seconds"), [("h", 2), ("h", 120), ("3h", 45), ("10min", 3)])
@pytest.mark.parametrize("make", [readings, intervals])
def test_stamps_that_are_a_little_off_lose_no_day(make, freq, seconds):
    data = make(freq, days=40)
    off = np.random.default_rng(1).integers(-seconds, seconds + 1, data.sizes["time"])
    shaky = data.assign_coords(time=data.indexes["time"] + pd.to_timedelta(off, "s"))
    xr.testing.assert_identical(daily_extremes(shaky, 0), daily_extremes(data, 0))


def test_stations_on_one_axis_may_each_be_a_few_seconds_off():
    data, random = readings(), np.random.default_rng(0)
    stations = [
        one.assign_coords(time=data.indexes["time"] + pd.to_timedelta(off, "s"))
        for one, off in zip(data["tas"].T, random.integers(-2, 3, (6, 192)), strict=True)
    ]
    joined = xr.concat(stations, "station", join="outer", coords="all").T
    xr.testing.assert_equal(daily_extremes(joined, 0), daily_extremes(data, 0))


def test_reports_that_always_come_before_the_hour_keep_their_day():
    data = readings(start="2020-02-25 00:58")
    xr.testing.assert_equal(daily_extremes(data, 0)["tasmax"], data["tas"].resample(time="D").max())


def test_two_reports_around_one_hour_are_both_used():
    data = readings()
    extra = data.isel(time=[30]) + 30
    extra["time"] = extra["time"] + np.timedelta64(1, "m")
    found = daily_extremes(xr.concat([data, extra], "time"), 0)
    np.testing.assert_array_equal(found["tasmax"][1], extra["tas"][0])


@pytest.mark.parametrize("mark", [-7999, 7999, 6999, 8888, -888, 850, 1e20])
@pytest.mark.parametrize("chunks", [None, 17])
def test_a_mark_or_a_stray_reading_is_a_gap(mark, chunks):
    data, gappy = readings(), readings()
    data["tas"][[30, 100], 1], gappy["tas"][[30, 100], 1] = mark, np.nan
    data = data.chunk(time=chunks) if chunks else data
    for max_gap in (None, 2):
        found, expected = (daily_extremes(x, 0, max_gap=max_gap) for x in (data, gappy))
        xr.testing.assert_identical(found.compute(), expected)


def test_readings_in_the_wrong_unit_still_show_it():
    days = daily_extremes(readings()["tas"].assign_attrs(units="degC"), 0)
    with pytest.raises(InputError, match="physically impossible"):
        days.fpl.fit()


@pytest.mark.parametrize("whole", [np.round, np.trunc])
def test_of_two_reports_of_one_minute_the_finer_is_used(whole):
    tenths = (readings()["tas"] - 280).round(1).assign_attrs(units="degC")
    both = xr.concat([tenths.copy(data=whole(tenths.values)), tenths], "time")
    xr.testing.assert_identical(daily_extremes(both, 0), daily_extremes(tenths, 0))


@pytest.mark.parametrize("max_gap", [1, 2, 3.5, 6])
def test_max_gap_keeps_the_days_whose_readings_are_near_enough(max_gap):
    data = readings()
    for day in range(8):  # So many hours are missing from 08:00 on.
        data["tas"][24 * day + 8 : 24 * day + 8 + day] = np.nan
    days = data["tas"].resample(time="D")
    found = data.chunk(time=50).fpl.daily(0, max_gap=max_gap)
    is_kept = xr.DataArray(np.arange(8) + 1 <= max_gap, dims="time")
    for name, expected in {"tasmin": days.min(), "tasmax": days.max(), "tas": days.mean()}.items():
        np.testing.assert_allclose(found[name], expected.where(is_kept))
    assert (found["n_incomplete"] == int((~is_kept).sum())).all()


def test_max_gap_counts_what_intervals_leave_uncovered_and_spares_no_sum():
    data = intervals("h")
    data["rain"] = xr.ones_like(data["mx2t"]).assign_attrs(units="mm", cell_methods="time: sum")
    found = daily_extremes(data.drop_isel(time=[30, 60, 61]), 0, ["rain"], max_gap=1)
    assert np.flatnonzero(found["tasmax"][:, 0].isnull()).tolist() == [2]
    assert np.flatnonzero(found["rain"][:, 0].isnull()).tolist() == [1, 2]


def test_max_gap_moves_the_longest_step_and_the_ends():
    assert daily_extremes(readings("6h"), 0, max_gap=6)["tasmax"].notnull().all()
    assert daily_extremes(readings().isel(time=slice(2, None)), 0, max_gap=3).sizes["time"] == 8
    with pytest.raises(InputError, match=r"3 hours apart.*max_gap"):
        daily_extremes(readings("3h"), 0, max_gap=2)


@pytest.mark.parametrize("wrong", [0, -1, 24, "3h", True, np.nan])
def test_max_gap_is_a_part_of_a_day(wrong):
    with pytest.raises(InputError, match="max_gap is"):
        daily_extremes(readings(), 0, max_gap=wrong)
