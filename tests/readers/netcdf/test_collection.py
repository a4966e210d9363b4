"""Sub-daily files, in the shapes that archives and models give them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_files import assert_range, grid, with_bounds
from helpers import nothing_computed

from xfpl.core.errors import InputError
from xfpl.readers.open_observations import open_observations

HOURLY = grid(days=24 * 6, freq="h")["tasmin"].rename("t2m")


def daily(readings, **options):
    days = readings.resample(time="1D", **options)
    return xr.Dataset({"tasmin": days.min(), "tasmax": days.max()})


def as_new_era5(data):
    data = data.rename(time="valid_time", lat="latitude", lon="longitude")
    return data.assign_coords(number=0, expver=("valid_time", ["0001"] * data.sizes["valid_time"]))


def test_sub_daily_data_ask_for_day_starts(read):
    for data in (HOURLY.to_dataset(), as_new_era5(HOURLY.to_dataset()), grid(freq="3h")):
        with pytest.raises(InputError, match="day_starts"):
            read(data)
        with pytest.raises(InputError, match="day_starts"):
            data.fpl.fit()
    with pytest.raises(InputError, match="day_starts"):
        HOURLY.fpl.fit()


def test_a_day_may_lie_in_two_files_of_old_and_new_era5(read):
    early = HOURLY[:60]
    final = early["time"] < early["time"][30]
    old = xr.concat([early.where(~final), early.where(final)], "expver")
    with nothing_computed():
        found = read(old.assign_coords(expver=[5, 1]), as_new_era5(HOURLY[60:]), day_starts=6)
    assert_range(found, daily(HOURLY, offset="6h").isel(time=slice(1, -1)))
    assert found["time"][0] == HOURLY["time"][0]
    assert (found["n_incomplete"] == 2).all()


def test_new_era5_with_its_extremes_in_another_file(read):
    extremes = grid("2019-12-20 01:00", 24 * 6, "h")
    files = HOURLY, extremes.rename(tasmin="mn2t", tasmax="mx2t")
    found = read(*map(as_new_era5, files), day_starts=0)
    days = extremes.resample(time="1D", closed="right")
    assert_range(found, {"tasmin": days.min()["tasmin"], "tasmax": days.max()["tasmax"]})
    np.testing.assert_allclose(found["tas"], HOURLY.resample(time="1D").mean())


def test_ensemble_members_stay_apart(read):
    members = xr.concat([HOURLY, HOURLY * 1.01], "number").transpose("time", ...)
    assert_range(read(members, day_starts=0), daily(members))


def test_three_hourly_output_of_a_climate_model(read):
    data = grid("2019-02-27 03:00", 8 * 6, "3h", "360_day").rename(tasmin="tas")[["tas"]]
    data["tas"].attrs |= {"standard_name": "air_temperature", "cell_methods": "time: point"}
    found = read(data.isel(time=slice(24)), data.isel(time=slice(24, None)), day_starts=0)
    assert_range(found, daily(data["tas"]).isel(time=slice(1, -1)))
    assert str(found.indexes["time"][2]).startswith("2019-02-30")


def test_half_days_with_bounds(read):
    halves = grid(freq="12h")
    days = halves.resample(time="1D")
    found = read(with_bounds(halves, 0, 12, 0), day_starts=0)
    assert_range(found, {"tasmin": days.min()["tasmin"], "tasmax": days.max()["tasmax"]})


def test_daily_files_are_read_as_they_are(read):
    assert_range(read(grid(), day_starts="solar"))


def test_an_hour_is_on_the_files_own_clock(read):
    attrs = {"units": "hours since 2019-12-20 00:00:00 +09:00"}
    zoned = HOURLY.assign_coords(time=("time", np.arange(24 * 6), attrs))
    assert_range(read(zoned, day_starts=0), daily(HOURLY))
    solar = read(zoned.assign_coords(lon=[135.0, 135.1, 135.2]), day_starts="solar")
    assert_range(solar, daily(HOURLY))


@pytest.mark.parametrize("steps_a_file", [1, 24])
def test_wrf_keeps_its_positions_and_times(tmp_path, steps_a_file):
    hourly, dims = HOURLY[:24], ("Time", "south_north", "west_east")
    lat, lon = (x.values for x in xr.broadcast(hourly["time"], hourly["lat"], hourly["lon"])[1:])
    staggered = ("Time", "south_north", "west_east_stag"), np.zeros((24, 2, 4))
    data = xr.Dataset(
        {
            "Times": ("Time", hourly["time"].dt.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S")),
            "T2": (dims, hourly.values, {"units": "K"}),
            "HGT": (dims, lat * 10, {"units": "m"}),
        },
        {
            "XLAT": (dims, lat + lon, {"units": "degree_north"}),
            "XLONG": (dims, lon, {"units": "degree_east"}),
            "XLONG_U": (*staggered, {"units": "degree_east"}),
        },
    )
    for first in range(0, 24, steps_a_file):
        data.isel(Time=slice(first, first + steps_a_file)).to_netcdf(tmp_path / f"wrfout_{first}")
    with open_observations(tmp_path / "*", day_starts=0) as read:
        for found in (read, data.fpl.daily(0)):
            assert_range(found, daily(hourly))
            assert found.indexes["time"][0] == pd.Timestamp("2019-12-20")
            np.testing.assert_array_equal(found["XLAT"], (lat + lon)[0])
            np.testing.assert_array_equal(found["HGT"], lat[0] * 10)
    with pytest.raises(InputError, match="day_starts"):
        open_observations(tmp_path / "*")
    with pytest.raises(InputError, match="moving nest"):
        data.assign_coords(XLAT=data["XLAT"].cumsum("Time")).fpl.daily(0)


class TestStations:
    readings = HOURLY.isel(lat=0, drop=True).rename(lon="station").rename("air_temperature")
    readings = readings.assign_coords(station=["a", "b", "c"])

    def test_incomplete_days_are_counted(self, read):
        gappy = self.readings.copy()
        gappy[30, 1] = np.nan
        found = read(gappy, day_starts=0)
        assert found["tasmin"].count("time").values.tolist() == [6, 5, 6]
        assert list(found) == ["tasmin", "tasmax", "tas"]
        assert "incomplete days dropped: 1" in found.attrs["history"]

    def test_solar_days_with_longitudes_from_a_table(self, read):
        places = pd.DataFrame({"station": ["a", "b", "c"], "lon": -90.0, "lat": 40.0})
        found = read(self.readings, day_starts="solar", stations=places)
        expected = daily(self.readings, offset="6h").isel(time=slice(1, -1))
        assert_range(found.dropna("time"), expected)

    def test_a_ragged_array(self, read):
        rows = self.readings.T.stack(obs=["station", "time"]).reset_index("obs")
        data = rows.drop_vars("station").to_dataset()
        data["sizes"] = "station", [144] * 3, {"sample_dimension": "obs"}
        data = data.assign_coords(station=["a", "b", "c"])
        assert_range(read(data, day_starts=0), daily(self.readings))
        with pytest.raises(InputError, match="day_starts"):
            read(data)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([HOURLY[::6]], "6 hours apart"),
        ([((HOURLY - 260) * 10).assign_attrs(units="degC")], "tenths"),
        ([grid(freq="3h").rename(tasmin="mx2t", tasmax="mn2t")], "swapped"),
        ([grid(), grid("2021", freq="3h")], "daily in a.nc and sub-daily in b.nc"),
    ],
)
def test_refusals(read, files, cause):
    with pytest.raises(InputError, match=cause):
        read(*files, day_starts=0)
