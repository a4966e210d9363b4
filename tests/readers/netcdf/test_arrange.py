"""What a NetCDF file declares about its times, values and places."""

import tracemalloc

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_files import GRID, assert_range, grid, with_bounds
from helpers import nothing_computed

from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.netcdf.collection import open_temperature
from xfpl.readers.open_observations import open_observations

STATIONS = (
    GRID.isel(lat=0, drop=True)
    .rename(lon="station")
    .assign_coords(station=["a", "b", "c"], lon=("station", [9.0, 10, 11]))
    .assign_coords(lat=("station", [59.0, 60, 61]))
)
SPELLED = {"lat": "latitude", "lon": "longitude", "time": "valid_time"}


@pytest.fixture(params=["by xfpl", "by xarray"])
def open_either_way(request, tmp_path):
    """One file must give one range, however it is opened."""

    def load(data, **options):
        data.to_netcdf(tmp_path / "a.nc", **options)
        opener = open_observations if request.param == "by xfpl" else xr.open_dataset
        with opener(tmp_path / "a.nc") as opened:
            return opened.load()

    return load


def days_of(data):
    return list(data.fpl.dtr().indexes["time"].floor("D"))


class TestAxes:
    def test_two_spellings_are_matched_in_files(self, read):
        assert_range(read(GRID[["tasmin"]], GRID[["tasmax"]].rename(SPELLED)))
        assert_range(read(GRID.sel(time="2019"), GRID.sel(time="2020").rename(SPELLED)))

    def test_two_spellings_are_matched_in_temperature_grids(self, tmp_path):
        GRID.sel(time="2019").to_netcdf(tmp_path / "a.nc")
        GRID.sel(time="2020").rename(SPELLED).to_netcdf(tmp_path / "b.nc")
        with open_temperature(tmp_path / "*.nc") as found:
            xr.testing.assert_equal(found, GRID)

    @pytest.mark.parametrize("first", [GRID[["tasmin"]], GRID.sel(time="2019")], ids=list)
    def test_axes_that_cannot_be_matched_are_refused(self, read, first):
        with pytest.raises(InputError, match="same dimensions"):
            read(first, GRID[["tasmax"]].sel(time="2020").rename(lat="j", lon="i"))

    def test_two_spellings_are_refused_in_memory(self):
        crossed = xr.merge([GRID[["tasmin"]], GRID[["tasmax"]].rename(lat="latitude")])
        with pytest.raises(InputError, match="on lat and tasmax on latitude"):
            crossed.fpl.dtr()


class TestTime:
    @pytest.mark.parametrize(
        "hours", [(0, 24, 24), (0, 24, 12), (0, 24, 0), (6, 30, 30), (-6, 18, -6), (12, 36, 36)]
    )
    def test_a_value_belongs_to_the_day_that_it_mostly_covers(self, open_either_way, hours):
        found = open_either_way(with_bounds(GRID, *hours))
        assert_range(found)
        assert days_of(found) == days_of(GRID)

    def test_extremes_that_are_stamped_differently_are_paired_by_their_bounds(self, read):
        low, high = (
            with_bounds(GRID[["tasmin"]], 0, 24, 12),
            with_bounds(GRID[["tasmax"]], 0, 24, 24),
        )
        with nothing_computed():
            found = read(low, high)
        assert_range(found)

    @pytest.mark.parametrize(
        ("data", "cause"),
        [
            (with_bounds(grid(freq="7D"), 0, 168, 84), "covers 7 days"),
            (with_bounds(grid(freq="2D"), 0, 48, 0), "covers 2 days"),
            (with_bounds(GRID, 6, 18, 18), "covers 12 h"),
            (with_bounds(grid(freq="12h"), 0, 12, 12), "day_starts"),
        ],
    )
    def test_extremes_of_other_spans_than_a_day_are_refused(self, open_either_way, data, cause):
        with pytest.raises(InputError, match=cause):
            open_either_way(data).fpl.dtr()

    def test_doubtful_steps_are_named(self, read):
        with pytest.warns(XfplWarning, match="steps are 7 days"):
            read(grid(freq="7D"))
        with pytest.warns(XfplWarning, match="left over from resampling"):
            assert_range(read(with_bounds(GRID, 23, 24, 0)))

    @pytest.mark.parametrize("calendar", ["standard", "noleap"])
    @pytest.mark.parametrize("zone", ["00:00:00 +10:00", "00:00+05:30", "22:00:00 -06:00"])
    def test_dates_are_those_of_the_files_own_zone(self, open_either_way, zone, calendar):
        attrs = {"units": f"days since 2019-12-20 {zone}", "calendar": calendar}
        found = open_either_way(GRID.assign_coords(time=("time", np.arange(24.0), attrs)))
        assert str(days_of(found)[0]).startswith("2019-12-20")


class TestValues:
    @pytest.mark.parametrize(
        ("limits", "packing"),
        [
            ({"valid_range": np.array([230.0, 330.0])}, {}),
            ({"valid_min": np.int16(2300)}, {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}),
            (
                {"valid_range": np.uint16([1, 20000])},
                {"dtype": "u2", "scale_factor": 0.01, "add_offset": 220.0, "_FillValue": 65535},
            ),
        ],
    )
    def test_values_outside_their_limits_are_missing(self, open_either_way, limits, packing):
        data = GRID.copy(deep=True)
        data["tasmin"][::5] = 220
        data["tasmin"].attrs |= limits
        missing = open_either_way(data, encoding={"tasmin": packing}).fpl.dtr().isnull()
        assert np.flatnonzero(missing.any(["lat", "lon"])).tolist() == [0, 5, 10, 15, 20]

    def test_each_file_of_a_temperature_grid_has_its_own_limits(self, tmp_path):
        GRID.sel(time="2019").to_netcdf(tmp_path / "a.nc")
        late = GRID.sel(time="2020")
        late.assign(tasmin=late["tasmin"].assign_attrs(valid_max=270.0)).to_netcdf(
            tmp_path / "b.nc"
        )
        with open_temperature(tmp_path / "*.nc") as found:
            assert found["tasmin"].isnull().sum() == (late["tasmin"] > 270).sum() > 0

    def test_a_range_outranks_the_extremes(self, open_either_way):
        doubled = (2 * (GRID["tasmax"] - GRID["tasmin"])).assign_attrs(units="K")
        np.testing.assert_allclose(open_either_way(GRID.assign(dtr=doubled)).fpl.dtr(), doubled)

    def test_a_range_with_fewer_days_than_the_extremes_is_left_out(self, read):
        with pytest.warns(XfplWarning, match="left out.*dtr"):
            assert_range(read(GRID, (GRID["tasmin"][:5] * 0).rename("dtr").assign_attrs(units="K")))

    def test_the_missing_value_of_r_hides_nothing_and_gives_no_warning(self, open_either_way):
        data = GRID.copy(deep=True)
        data["tasmin"][0, 0, 0] = -9999
        data["tasmin"].values.view("u8")[-5:] = 0x7FF00000000007A2
        found = open_either_way(data)
        assert found.fpl.dtr().isnull().sum() == 31


class TestKeep:
    rain = GRID["tasmin"].rename("pr").drop_attrs().assign_attrs(units="mm") - 265

    def test_from_the_same_file_or_another(self, read):
        marked = self.rain.where(self.rain < 14, -9999)
        for files in ([GRID.assign(pr=marked, wind=marked)], [marked, GRID]):
            with nothing_computed():
                found = read(*files, keep="pr")
            assert list(found) == ["tasmin", "tasmax", "pr"]
            xr.testing.assert_identical(found["pr"].compute(), self.rain.where(self.rain < 14))

    def test_a_variable_without_time(self, read):
        found = read(GRID.assign(forest=self.rain[0].drop_vars("time")), keep=["forest"])
        np.testing.assert_array_equal(found["forest"], self.rain[0])

    def test_from_files_of_different_stations(self, read):
        data = STATIONS.assign(pr=STATIONS["tasmin"].assign_attrs(units="mm"))
        found = read(data.isel(station=[0]), data.isel(station=[1, 2]), keep=["pr"])
        np.testing.assert_array_equal(found["pr"], data["pr"].T)
        assert found["pr"].attrs["units"] == "mm"

    def test_refusals(self, read):
        with pytest.raises(InputError, match="snow"):
            read(GRID, keep=["snow"])
        with pytest.raises(InputError, match=r"pr holds .* on level"):
            read(GRID.assign(pr=self.rain.expand_dims(level=2)), keep=["pr"])


class TestPlaces:
    def altitudes(self, read, **coordinates):
        given = {name: ("station", *described) for name, described in coordinates.items()}
        return read(STATIONS.assign_coords(given))["alt"].values.tolist()

    def test_further_coordinates_of_the_stations_are_kept(self, read):
        data = STATIONS.assign_coords(slope=("station", [1.0, 5, 9], {"units": "degree"}))
        found = read(data[["tasmin"]], data[["tasmax"]])
        xr.testing.assert_identical(found["slope"].variable, data["slope"].variable)

    def test_the_height_of_a_thermometer_is_no_altitude(self, read):
        sensor = [2.0, 2.0, 1.5], {"standard_name": "height", "units": "m"}
        ground = [900.0, 30, 400], {"standard_name": "surface_altitude"}
        assert self.altitudes(read, alt=sensor, ground=ground) == ground[0]
        with pytest.warns(XfplWarning, match="above the ground: alt"):
            assert np.isnan(self.altitudes(read, alt=sensor)).all()
        assert self.altitudes(read, alt=(ground[0], sensor[1])) == ground[0]

    @pytest.mark.parametrize(
        ("attrs", "metres"),
        [
            ({"units": "ft MSL"}, 30.48),
            ({"units": "m", "positive": "down"}, -100),
            ({"valid_max": 50.0}, np.nan),
        ],
    )
    def test_what_an_altitude_declares(self, read, attrs, metres):
        found = self.altitudes(read, alt=([100.0, 0, 0], attrs))
        assert found[0] == pytest.approx(metres, nan_ok=True)

    @pytest.mark.parametrize(("unit", "degrees"), [("radians", 57.296), ("degrees_west", -1)])
    def test_what_a_longitude_declares(self, read, unit, degrees):
        found = read(STATIONS.assign_coords(lon=("station", [1.0, 2, 3], {"units": unit})))
        assert found["lon"][0] == pytest.approx(degrees, abs=1e-3)


def add_temperatures(file, dims, **storage):
    for name in ("tasmin", "tasmax"):
        variable = file.createVariable(name, "f4", dims, **storage)
        variable.setncatts({"units": "K", "coordinates": "time"})


@pytest.mark.parametrize("kind", ["f8", "f4", "i4"])
def test_short_series_may_leave_their_times_unwritten(tmp_path, kind):
    lengths = [24, 20, 10]
    with netCDF4.Dataset(tmp_path / "incomplete.nc", "w") as file:
        file.createDimension("station", 3)
        file.createDimension("obs", 24)
        file.createVariable("station", "i4", "station")[:] = [1, 2, 3]
        file.createVariable("time", kind, ("station", "obs")).units = "days since 2001-01-01"
        add_temperatures(file, ("station", "obs"))
        for row, length in enumerate(lengths):
            file["time"][row, :length] = np.arange(length)
            for name in ("tasmin", "tasmax"):
                file[name][row, :length] = STATIONS[name].values[:length, row]
    found = open_observations(tmp_path / "incomplete.nc")
    assert found["tasmin"].count("time").values.tolist() == lengths
    assert found.indexes["time"][0] == pd.Timestamp("2001-01-01")


@pytest.mark.parametrize("samples", [600_000_000, 100_000_000])
@pytest.mark.parametrize("layout", ["contiguous", "indexed", "points", "on a time axis"])
def test_a_tiny_file_of_countless_samples_is_refused_unread(tmp_path, layout, samples):
    dim = "time" if layout == "on a time axis" else "obs"
    storage = {"chunksizes": [2**16], "zlib": True}
    with netCDF4.Dataset(tmp_path / "ragged.nc", "w") as file:
        file.createDimension("site", 1000)
        file.createDimension(dim, samples)
        if layout == "contiguous":
            sizes = file.createVariable("sizes", "i4", "site")
            sizes[:], sizes.sample_dimension = samples // 1000, dim
        elif layout == "indexed":
            file.createVariable("index", "i4", dim, **storage).instance_dimension = "site"
        owner = dim if layout == "points" else "site"
        file.createVariable("station_id", "i4", owner, zlib=True)[:3] = [1, 2, 3]
        time = file.createVariable("time", "f8", dim, **storage)
        time.units, time[:3] = "days since 2001-01-01", [0, 1, 2]
        add_temperatures(file, dim, **storage)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            open_observations(tmp_path / "ragged.nc")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
