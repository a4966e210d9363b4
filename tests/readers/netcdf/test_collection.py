"""Sub-daily files, in the shapes that archives and models give them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_files import assert_range, grid, with_bounds
from helpers import nothing_computed

from xfpl.core.errors import InputError, XfplWarning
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


def described(name, values, **attrs):
    return values.rename(name).drop_attrs(deep=False).assign_attrs(units="K", **attrs).to_dataset()


DAYS = daily(HOURLY)
MEAN = {"cell_methods": "time: mean"}


def test_extremes_that_were_averaged_over_members_are_extremes(read):
    """E-OBS says "time: mean" of its tn and tx."""
    files = [
        described(name, DAYS[role], standard_name="air_temperature", long_name=words, **MEAN)
        for name, role, words in [("tn", "tasmin", "minimum"), ("tx", "tasmax", "Maximum temp.")]
    ]
    assert_range(read(*files), DAYS)
    np.testing.assert_allclose(xr.merge(files).fpl.dtr(), DAYS["tasmax"] - DAYS["tasmin"])


@pytest.mark.parametrize(
    ("attrs", "ending"),
    [(MEAN, ""), ({"cell_methods": "time: maximum time: mean"}, ""), ({}, "_0_daily-mean")],
)
def test_daily_means_of_hourly_extremes_are_refused(read, attrs, ending):
    files = [described("mn2t", DAYS["tasmin"]), described("mx2t", DAYS["tasmax"], **attrs)]
    names = ["a", f"b{ending}"]
    with pytest.raises(InputError, match="mx2t is a mean over time"):
        read(*files, names=names)
    assert_range(read(*files, names=names, variables={"tasmax": "mx2t"}), DAYS)
    if attrs:
        with pytest.raises(InputError, match="mx2t is a mean over time"):
            xr.merge(files).fpl.dtr()


@pytest.mark.parametrize("name", ["tasmax", "tmax"])
@pytest.mark.parametrize(
    "attrs",
    [
        MEAN,
        {"cell_methods": "time: minimum", "long_name": "maximum temperature"},
        {"standard_name": "sea_water_temperature"},
        {"long_name": "Maximum soil temperature"},
    ],
)
def test_attributes_that_contradict_the_name_are_reported(read, name, attrs):
    files = described("tasmin", DAYS["tasmin"]), described(name, DAYS["tasmax"], **attrs)
    with pytest.warns(XfplWarning, match=f"{name} is taken for the daily maximum"):
        read(*files)
    assert_range(read(*files, variables={"tasmax": name}), DAYS)


@pytest.mark.parametrize("name", ["t2m", "tas", "T2"])
def test_cell_methods_say_which_extreme_daily_readings_are(read, name):
    """`cdo daymin` and `daymax` keep the name."""
    files = [
        described(name, DAYS[role], standard_name="unknown", cell_methods=f"time: {method}")
        for role, method in [("tasmin", "minimum"), ("tasmax", "maximum")]
    ]
    assert_range(read(*files), DAYS)


def test_max_gap_reaches_a_grid(read):
    gappy = HOURLY.drop_isel(time=30)
    assert read(gappy, day_starts=0)["tasmin"][1].isnull().all()
    assert_range(read(gappy, day_starts=0, max_gap=2), daily(gappy))


@pytest.mark.parametrize(
    ("label", "labels"),
    [
        (lambda data, n: data.assign_attrs(variant_label=f"r{n}i1p1f1"), ["r1i1p1f1", "r2i1p1f1"]),
        (lambda data, n: data.assign_coords(realization=n), [1, 2]),
        (lambda data, n: data.expand_dims(number=[n]), [1, 2]),
        (lambda data, n: data, ["r1i1p1", "r2i1p1"]),
    ],
    ids=["attribute", "scalar", "dimension", "file name"],
)
def test_files_that_differ_in_their_member_make_an_ensemble(read, label, labels):
    runs = {1: grid(), 2: grid().map(lambda x: x.copy(data=x.values * 1.01))}
    files = {
        f"{name}_{labels[n - 1] if 'r1i1p1' in labels else n}_{half}": label(run[[name]], n).isel(
            time=slice(half, None, 2) if n == 1 else slice(5 * half, 5 + 999 * half)
        )
        for n, run in runs.items()
        for name in run
        for half in (0, 1)
    }
    with nothing_computed():
        found = read(*files.values(), names=files)
    assert found["member"].values.tolist() == labels
    for at, run in enumerate(runs.values()):
        assert_range(found.isel(member=at), run)


def test_a_member_may_continue_another_but_not_lend_it_an_extreme(read):
    one, two = (grid().assign_attrs(variant_label=label) for label in ("r1i1p1f1", "r2i1p1f1"))
    assert_range(read(one.isel(time=slice(5)), two.isel(time=slice(5, None))), one)
    with pytest.raises(InputError, match="r2i1p1f1 has tasmax; give each member"):
        read(one[["tasmin"]], two[["tasmax"]])
