"""NetCDF and Zarr: grids, CF's station layouts, and files that are split."""

import pickle

import made_up
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from array_files import GRID, assert_range, grid
from helpers import nothing_computed
from made_up import assert_places, assert_values

from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.netcdf import collection
from xfpl.readers.netcdf.collection import open_temperature
from xfpl.readers.open_observations import open_observations

STATIONS = made_up.observations()


def by_variable_and_year(data):
    return [part[[name]] for _, part in data.groupby("time.year") for name in data][::-1]


def test_files_by_variable_and_year_stay_lazy(read):
    with nothing_computed():
        found = read(*by_variable_and_year(GRID))
    assert found["tasmin"].chunks
    np.testing.assert_array_equal(found["time"], GRID["time"])
    assert_range(pickle.loads(pickle.dumps(found)))


def test_large_station_files_stay_lazy(read, monkeypatch):
    monkeypatch.setattr(collection, "_SMALL_BYTES", 0)
    with nothing_computed():
        found = read(STATIONS[["tasmin"]], STATIONS[["tasmax"]])
    assert found["tasmin"].chunks
    assert_values(found, STATIONS)
    assert_places(found, STATIONS)


def test_a_temperature_grid_joins_any_variables(tmp_path):
    for number, part in enumerate(by_variable_and_year(GRID)):
        part.to_netcdf(tmp_path / f"{number}.nc")
    with nothing_computed():
        found = open_temperature(tmp_path / "*.nc")
    with found:
        xr.testing.assert_equal(found, GRID)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr(tmp_path, zarr_format):
    GRID.to_zarr(tmp_path / "store", zarr_format=zarr_format, consolidated=False)
    with nothing_computed():
        found = open_observations(tmp_path / "store")
    assert_range(found)


@pytest.mark.parametrize(
    ("calendar", "start"),
    [("noleap", "2020-02-20"), ("360_day", "2020-02-20 12:00"), ("standard", "2020-02-20 12:00")],
)
def test_calendars_noon_stamps_and_any_order(read, calendar, start):
    data = grid(start, calendar=calendar)
    found = read(data.isel(time=slice(None, None, -1)).transpose("lat", "time", "lon"))
    assert_range(found, data)
    assert list(found.indexes["time"]) == list(data.indexes["time"].floor("D"))


def test_extremes_stamped_at_different_hours(read):
    evening = GRID.assign_coords(time=GRID["time"] + pd.Timedelta(hours=18))
    assert_range(read(GRID[["tasmin"]], evening[["tasmax"]]))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian"])
def test_a_run_beyond_the_year_2262(read, calendar):
    data = grid("2261-12-20", 200, calendar=calendar, cftime=True)
    found = read(*by_variable_and_year(data))
    assert_range(found, data)
    assert found["time"].dt.dayofyear.values.tolist() == data["time"].dt.dayofyear.values.tolist()


def test_mixed_units_and_packing(read):
    high = ((GRID["tasmax"] - 273.15) * 1.8 + 32).assign_attrs(units="degrees_F")
    high.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    early, late = (GRID.isel(time=part) for part in (slice(12), slice(12, None)))
    assert_range(read(early, late[["tasmin"]], high[12:].to_dataset()))


def test_undeclared_marks(read):
    data = GRID.copy(deep=True)
    data["tasmin"][:5, 0, 0] = [-9999, -999, -99.9, 1e20, np.inf]
    assert np.flatnonzero(read(data)["tasmin"].isnull()).tolist() == [0, 6, 12, 18, 24]


@pytest.mark.parametrize("limits", [None, [-30000, 30000]])
def test_packed_values_that_are_unwritten_or_invalid(read, limits):
    attrs = {"units": "K", "scale_factor": 0.001, "add_offset": 275.0}
    attrs |= {"valid_range": np.int16(limits)} if limits else {}
    packed = ((GRID - 275) * 1000).round().astype("int16")
    packed["tasmin"][0, 0, :2] = [-32767, 31000]
    found = read(packed.assign({name: packed[name].assign_attrs(attrs) for name in packed}))
    assert np.flatnonzero(found["tasmin"].isnull()).tolist() == ([0, 1] if limits else [0])
    assert_range(found.isel(lat=[1]), GRID.isel(lat=[1]))


def test_duplicate_days(read):
    assert_range(read(GRID.isel(time=slice(15)), GRID.isel(time=slice(10, None))))
    again = GRID.isel(time=[0]).copy(deep=True)
    again["tasmin"] += 1
    with pytest.warns(XfplWarning, match="conflicting.*2019-12-20"):
        found = read(GRID, again).load()
    assert found["tasmin"].isnull().any(["lat", "lon"]).values.tolist() == [True] + [False] * 23


def test_variables_are_found_by_attributes_then_names(read):
    declared = GRID.rename(tasmin="a", tasmax="b")
    for name, method in (("a", "minimum"), ("b", "maximum")):
        attrs = {"standard_name": "air_temperature", "cell_methods": f"time: {method}"}
        declared[name] = declared[name].assign_attrs(attrs)
    assert_range(read(declared.assign(tmin=GRID["tasmax"])))
    assert_range(read(GRID.rename(tasmin="TMIN", tasmax="Tx", time="Day", lon="X")))
    named = {"tasmin": "LOW", "tasmax": "high"}
    assert_range(read(GRID.rename(tasmin="low", tasmax="high"), variables=named))


def test_daily_statistics_of_era5(read):
    def statistic(name):
        data = GRID[[name]].rename({name: "t2m", "time": "valid_time", "lat": "latitude"})
        data["t2m"] = data["t2m"].assign_attrs(standard_name="unknown")
        return data.assign_coords(number=0, expver=("valid_time", ["0001"] * 24))

    names = ["2m_temperature_0_daily-min", "2m_temperature_0_daily-max"]
    assert_range(read(statistic("tasmin"), statistic("tasmax"), names=names))


def test_a_mean_on_other_dimensions_is_left_out(read):
    found = read(GRID.assign(tas=GRID["tasmin"].mean("time", keep_attrs=True)))
    assert list(found) == ["tasmin", "tasmax"]


def test_a_curvilinear_grid_keeps_its_coordinates(read):
    lat, lon = (values.values for values in xr.broadcast(GRID["lat"], GRID["lon"]))
    data = GRID.rename(lat="rlat", lon="rlon").assign_coords(
        lat=(("rlat", "rlon"), lat + lon), lon=(("rlat", "rlon"), lon - lat)
    )
    data["pole"] = xr.DataArray(0, attrs={"grid_mapping_name": "rotated_latitude_longitude"})
    for name in ("tasmin", "tasmax"):
        data[name] = data[name].assign_attrs(grid_mapping="pole")
    found = read(data[["tasmin", "pole"]], data[["tasmax", "pole"]])
    assert_range(found)
    np.testing.assert_array_equal(found["lat"], lat + lon)
    assert found["tasmin"].encoding["grid_mapping"] == "pole"
    assert "pole" in found.coords


def test_grids_that_differ_by_rounding_are_one(read):
    rounded = GRID.assign_coords(lon=GRID["lon"].astype("float32"))
    assert_range(read(GRID[["tasmin"]], rounded[["tasmax"]]))


def changed(change):
    return GRID.assign({name: change(v).assign_attrs(units="K") for name, v in GRID.items()})


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([grid(freq="MS")], "monthly"),
        ([grid(freq="3h")], "hourly"),
        ([GRID[["tasmin"]]], "no tasmax"),
        ([GRID.drop_attrs()], "no units"),
        ([GRID.rename(tasmin="a", tasmax="b")], "among a, b.*--variable"),
        ([GRID.rename(tasmin="tn").assign(tmin=GRID["tasmin"])], "could be tasmin: tn, tmin"),
        ([GRID.rename(tasmin="tasmax", tasmax="tasmin")], "swapped"),
        ([changed(lambda values: (values - 260) * 10)], "tenths"),
        ([GRID.assign_coords(time=range(24))], "no dates"),
        ([GRID[["tasmin"]], grid("2001-01-01")[["tasmax"]]], "share no day"),
        ([GRID[["tasmin"]], grid(calendar="noleap")[["tasmax"]]], "calendars differ"),
        ([GRID, grid("2021-01-01", calendar="360_day")], "calendars differ"),
        ([GRID[["tasmin"]], GRID[["tasmax"]].assign_coords(lon=[1, 2, 3])], "differ in lon"),
        ([GRID, STATIONS], "is a grid"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, files, cause):
    with pytest.raises(InputError, match=f"a.nc.*{cause}"):
        read(*files)


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_a_file_that_is_cut_short_is_not_padded_with_zeros(tmp_path, form, unlimited):
    path = tmp_path / "whole.nc"
    data = GRID.assign(flag=("time", np.ones(24, "int8")))[["flag", "tasmin", "tasmax"]]
    data.assign_attrs(title="odd").to_netcdf(
        path, format=form, engine="netcdf4", unlimited_dims=unlimited
    )
    with open_observations(path) as found:
        assert_range(found)
    for size in (-4, 1000, 30):
        with pytest.raises(InputError, match=r"cut\.nc.*damaged"):
            open_observations(made_up.write(tmp_path, "cut.nc", path.read_bytes()[:size]))


class TestStations:
    def described(self, data):
        """With names that only the attributes explain."""
        return data.assign(
            code=("site", STATIONS["station"].values.astype("S"), {"cf_role": "timeseries_id"}),
            x=("site", STATIONS["lon"].values, {"units": "degrees_east"}),
            y=("site", STATIONS["lat"].values, {"standard_name": "latitude"}),
            z=("site", STATIONS["alt"].values / 1000, {"standard_name": "altitude", "units": "km"}),
        )

    def samples(self, rows):
        columns = {name: ("obs", rows[name], {"units": "degC"}) for name in ("tasmin", "tasmax")}
        return self.described(xr.Dataset(columns | {"time": ("obs", rows["time"])}))

    def check(self, found, gappy=True):
        kept = (STATIONS["station"] == "007") | (STATIONS["time"] > STATIONS["time"][2])
        assert_values(found, STATIONS.where(kept) if gappy else STATIONS)
        assert_places(found, STATIONS)

    rows = made_up.frame(STATIONS).drop([22, 23, 24])

    def test_orthogonal(self, read):
        bare = STATIONS.drop_vars(["station", *made_up.PLACES]).rename(station="site")
        self.check(read(self.described(bare).transpose("time", "site")), gappy=False)

    def test_incomplete(self, read):
        rows = self.rows.assign(obs=self.rows.groupby("station").cumcount())
        data = rows.set_index(["station", "obs"])[["time", "tasmin", "tasmax"]].to_xarray()
        data = self.described(data.drop_vars(["station", "obs"]).rename(station="site"))
        data["time"].encoding = {"dtype": "float64", "units": "days since 2000-01-01"}
        self.check(read(data, units="degC"))

    def test_contiguous_ragged(self, read):
        counts = ("site", [22, 19], {"sample_dimension": "obs"})
        self.check(read(self.samples(self.rows).assign(row_size=counts)))
        with pytest.raises(InputError, match="row sizes"):
            read(self.samples(self.rows).assign(row_size=("site", [22, 20], counts[2])))

    def test_indexed_ragged(self, read):
        rows = self.rows.sample(frac=1, random_state=0)
        index = ("obs", (rows["station"] == "0420").astype(int), {"instance_dimension": "site"})
        self.check(read(self.samples(rows).assign(index=index)))

    def test_a_file_for_each_station(self, read):
        files = STATIONS.isel(station=0), STATIONS.isel(station=1, time=slice(3, None))
        self.check(read(*files))

    def test_stations_in_another_order(self, read):
        reversed_ = STATIONS.isel(station=[1, 0])
        self.check(read(STATIONS[["tasmin"]], reversed_[["tasmax"]]), gappy=False)

    def test_with_a_table(self, tmp_path):
        STATIONS.isel(station=[0]).to_netcdf(tmp_path / "a.nc")
        made_up.frame(STATIONS.isel(station=[1])).to_csv(tmp_path / "b.csv", index=False)
        self.check(open_observations(tmp_path / "*", units="degC"), gappy=False)

    def test_coordinates_from_a_station_table(self, read):
        places = made_up.PLACES.assign(station=["007", "0420"])
        self.check(read(STATIONS.reset_coords(drop=True), stations=places), gappy=False)
        with pytest.raises(InputError, match="this is a grid"):
            read(GRID, stations=places)
