"""Hourly tables, against pandas' resampling."""

import argparse

import numpy as np
import pandas as pd
import pytest
from made_up import lines, write

from xfpl.cli.flags import add_observations, reading_options
from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.open_observations import open_observations

TIMES = pd.date_range("2020-12-29", periods=6 * 24, freq="h")
HOURLY = pd.Series(np.random.default_rng(0).integers(-50, 150, len(TIMES)) / 10, TIMES)


def table(header="time,temperature", stamp="{:%Y-%m-%d %H:%M}".format, series=HOURLY):
    return lines(header, *(f"{stamp(time)},{value}" for time, value in series.items()))


def assert_days(found, start=0):
    days = HOURLY.shift(-start, "h").resample("D")
    whole = days.count() == 24
    for name, expected in {"tasmin": days.min(), "tasmax": days.max(), "tas": days.mean()}.items():
        ours = found[name].squeeze().to_series().dropna()
        np.testing.assert_array_equal(ours.index, expected[whole].index)
        np.testing.assert_allclose(ours, expected[whole])


def at_end_of_hour(time):
    """Hours from 1 to 24, in which midnight belongs to the day before."""
    return f"{time - pd.Timedelta('1h'):%Y%m%d},{time.hour or 24}"


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time,temperature", "{:%Y-%m-%dT%H:%M}".format),
        ("date,tas", "{:%Y%m%d%H}".format),
        ("Datum,Zeit,Lufttemperatur", "{:%d.%m.%Y,%H:%M}".format),
        ("date,time,temp", "{:%m/%d/%Y,%I:%M %p}".format),
        ("year,month,day,hour,t2m", "{:%Y,%m,%d,%H%M}".format),
        ("date,hour,temp", at_end_of_hour),
        ("time,variable,value", "{:%Y-%m-%d %H:%M},air_temperature".format),
    ],
)
def test_hours_in_any_spelling(read, header, stamp):
    with pytest.raises(InputError, match="day_starts"):
        read(table(header, stamp))
    assert_days(read(table(header, stamp), day_starts=6), 6)


def test_a_day_may_span_two_files(tmp_path):
    for year in ("2020", "2021"):
        write(tmp_path, f"vik_{year}.csv", table(series=HOURLY[year]))
    assert_days(open_observations(tmp_path / "*", units="degC", day_starts=9), 9)


def test_solar_days_take_the_longitude_from_the_station_table(read):
    sites = pd.DataFrame({"station": ["daily"], "lon": [-75], "lat": [40]})
    assert_days(read(table(), stations=sites, day_starts="solar"), 5)
    zoned = table(stamp=lambda time: f"{time - pd.Timedelta('5h'):%Y-%m-%dT%H:%M}-05:00")
    assert_days(read(zoned, stations=sites, day_starts="solar"), 5)
    with pytest.raises(InputError, match="needs times in UTC"):
        read(table("time (LST),temperature"), stations=sites, day_starts="solar")
    with pytest.raises(InputError, match="longitude"):
        read(table(), day_starts="solar")


def test_an_incomplete_day_is_dropped_and_counted(read):
    found = read(table(series=HOURLY.drop(TIMES[30:36])), day_starts=0)
    assert found["tasmax"].isnull().values.tolist() == [[False, True, False, False, False, False]]
    assert "incomplete days dropped: 1" in found.attrs["history"]


def test_a_station_with_long_steps_is_named(read):
    def rows(station, series):
        return table("station,time,temp", f"{station},{{:%Y-%m-%d %H:%M}}".format, series)

    with pytest.raises(InputError, match="6 hours apart"):
        read(rows("B", HOURLY[::6]), day_starts=0)
    with pytest.warns(XfplWarning, match="stations dropped.*6 hours apart.*: B"):
        assert_days(read(rows("A", HOURLY) + rows("B", HOURLY[::6]), day_starts=0))


def test_two_stations_without_identifiers_are_not_mixed(read):
    with pytest.raises(InputError, match="several stations"):
        read(table() + table(series=HOURLY + 1), day_starts=0)


@pytest.mark.parametrize("every", [1, 24])
def test_daily_extremes_in_an_hourly_table_are_daily(read, every):
    def stamp(time):
        return f"{time},{time.day},{time.day + 9}" if time.hour % every == 0 else f"{time},,"

    found = read(table("time,tmin,tmax,temp", stamp))
    assert found["tasmin"].values.tolist() == [[29, 30, 31, 1, 2, 3]]
    assert "tas" not in found


def test_the_flags_reach_the_reader_and_rain_is_summed(tmp_path):
    text = table("Nap,Óra,Rain (mm),Hő", "{:%Y-%m-%d,%H},0.5".format)
    add_observations(parser := argparse.ArgumentParser())
    flags = "--units degC --day-starts 6 --keep Rain --variable hour=Óra --variable tas=4"
    options = parser.parse_args([str(write(tmp_path, "a.csv", text)), *flags.split()])
    with pytest.warns(XfplWarning, match="kept as the sum of each day: Rain"):
        found = open_observations(options.observations, **reading_options(options))
    assert_days(found, 6)
    assert found["Rain"].max() == 12


@pytest.mark.parametrize("heading", ["Date and time", "Datum und Uhrzeit", "When it was read"])
def test_a_heading_of_several_words_does_not_make_separators_of_spaces(read, heading):
    assert_days(read(table(f"{heading},wind,temp", "{},1.5".format), day_starts=0))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [("time,temp", "{}"), ("time,temp", "{:%d.%m.%Y %X}"), ("date,time,temp", "{:%F,%X}")],
)
def test_stamps_a_few_seconds_off(read, header, stamp):
    off = pd.to_timedelta(np.random.default_rng(0).integers(-4, 3, len(TIMES)), "s")
    assert_days(read(table(header, stamp.format, HOURLY.set_axis(TIMES + off)), day_starts=0))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver", "Europe/London"])
@pytest.mark.parametrize("in_months", [False, True])
def test_summer_time_with_offsets_loses_no_day(tmp_path, zone, in_months):
    times = pd.date_range("2021-03-01", "2021-11-30 23:00", freq="h", tz=zone)
    series = pd.Series(np.random.default_rng(0).integers(0, 150, len(times)) / 10, times)
    for month, part in series.groupby(times.month * in_months):
        write(tmp_path, f"{month}.csv", "Station: roof\n" + table(stamp=str, series=part))
    found = open_observations(tmp_path / "*", units="degC", day_starts=0)
    np.testing.assert_array_equal(found["tasmax"][0], series.to_numpy().reshape(275, 24).max(1))


def test_the_marks_of_a_logger_are_gaps_that_max_gap_can_allow(tmp_path):
    above = '"TOA5","Meadow","CR1000"\n"TIMESTAMP","AirTC_Avg"\n"TS","Deg C"\n"","Avg"'
    marked = HOURLY.mask(TIMES[30] == TIMES, -7999).mask(TIMES[80] == TIMES, 7999)
    path = write(tmp_path, "meadow.dat", table(above, '"{}"'.format, marked))
    assert open_observations(path, day_starts=0)["tasmin"].count() == 4
    add_observations(parser := argparse.ArgumentParser())
    options = parser.parse_args([str(path), "--day-starts", "0", "--max-gap", "2"])
    found = open_observations(path, **reading_options(options))
    np.testing.assert_allclose(found["tas"][0], HOURLY.drop(TIMES[[30, 80]]).resample("D").mean())


def test_solar_days_heed_a_title_that_names_a_local_clock(read):
    with pytest.raises(InputError, match="needs times in UTC"):
        read("Lat: 5 Lon: 90\nAll in local standard time\n" + table(), day_starts="solar")
