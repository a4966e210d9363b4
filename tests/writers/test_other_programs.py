"""What GDAL, cdo and xclim make of the files that xfpl writes."""

import subprocess

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from helpers import PARAMETERS, coast, daily, on_grid, program
from numpy.testing import assert_allclose, assert_array_equal

import xfpl

CALENDARS = ["standard", "noleap", "360_day"]


def cdo(folder, line):
    """What cdo prints, and its warnings."""
    run = subprocess.run([program("cdo"), "-s", *line.split()], cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.decode(), run.stderr.decode()


def extremes(calendar="standard"):
    """A year of float32 days stamped at noon, with bounds, in uneven chunks."""
    data = daily(1, calendar, lat=5, lon=7)[["tasmin", "tasmax"]].astype("float32")
    for name, statistic in (("tasmin", "minimum"), ("tasmax", "maximum")):
        data[name].attrs |= {
            "standard_name": "air_temperature",
            "cell_methods": f"time: {statistic}",
        }
    starts, half = data.indexes["time"], pd.Timedelta(hours=12)
    data = data.assign_coords(time=starts + half).chunk(time=100, lat=(2, 1, 2), lon=4)
    data.coords["time_bnds"] = ("time", "ends"), np.stack([starts, starts + 2 * half], axis=1)
    data["time"].encoding["bounds"] = "time_bnds"
    return data


def longitudes(lon):
    """A raster that holds each cell's own longitude, from 0 to 360."""
    coords = {"lat": np.arange(50.0, 55), "lon": lon}
    return xr.DataArray(np.tile(lon % 360.0, (5, 1)), coords, name="v")


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_days_keep_their_calendar_bounds_and_precision(tmp_path, calendar, suffix):
    data = extremes(calendar)
    xfpl.write(data, tmp_path / f"days{suffix}")
    back = xr.load_dataset(tmp_path / f"days{suffix}")
    xr.testing.assert_equal(back.drop_vars("spatial_ref"), data)
    assert back["time"].attrs["bounds"] == "time_bnds"
    assert back["time"].encoding["units"] == "days since 2001-01-01"
    assert back["tasmax"].dtype == np.float32


def test_plain_time_units_are_kept_and_absent_bounds_are_not_named(tmp_path):
    data = extremes().drop_vars("time_bnds")
    data["time"].attrs["bounds"] = "time_bnds"
    data["time"].encoding = {
        "units": "hours since 1850-01-01",
        "calendar": "standard",
        "dtype": "i2",
    }
    xfpl.write(data, tmp_path / "days.nc")
    with netCDF4.Dataset(tmp_path / "days.nc") as file:
        time = file["time"]
        assert time.__dict__ == {"units": "hours since 1850-01-01", "calendar": "standard"}
        assert str(netCDF4.num2date(time[0], time.units)) == "2001-01-01 12:00:00"


def test_stamps_at_any_minute_come_back_exactly(tmp_path):
    data = xr.Dataset(
        {"v": ("time", np.ones(50))}, {"time": xr.date_range("2001", periods=50, freq="1447min")}
    )
    xfpl.write(data, tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), data)


@pytest.mark.parametrize("calendar", CALENDARS)
def test_cdo_takes_monthly_means(tmp_path, calendar):
    data = extremes(calendar)
    xfpl.write(data, tmp_path / "days.nc")
    assert cdo(tmp_path, "monmean days.nc months.nc") == ("", "")
    found = xr.load_dataset(tmp_path / "months.nc")["tasmax"]
    assert_allclose(found, data["tasmax"].groupby("time.month").mean(), rtol=1e-5)


@pytest.mark.parametrize("seasons", [["DJF", "JJAS"], {"våt": [11, 12], "a b": [6]}])
def test_cdo_opens_seasonal_fields(tmp_path, seasons):
    height = (), 2.0, {"standard_name": "height", "units": "m", "axis": "Z", "positive": "up"}
    params = extremes().compute().assign_coords(height=height).fpl.fit(seasons=seasons)
    xfpl.write(params, tmp_path / "fields.nc")
    printed, _ = cdo(tmp_path, "outputf,%.6f -fldmax -selname,location fields.nc")
    assert_allclose(np.array(printed.split(), float), params["location"].max(["lat", "lon"]), 1e-5)
    back = xr.load_dataset(tmp_path / "fields.nc")
    xr.testing.assert_equal(back.drop_vars("spatial_ref"), params)
    assert back["season"].attrs == params["season"].attrs


@pytest.mark.parametrize("dim", ["station", "member"])
def test_cdo_opens_days_whose_other_axis_is_text(tmp_path, dim):
    labels = ["Tromsø", "007", " a ", ""]
    data = daily(1, lat=2, lon=2) if dim == "member" else daily(1, station=1).isel(station=0)
    data = data.drop_vars("station", errors="ignore").expand_dims({dim: labels})
    xfpl.write(data.transpose("time", ...), tmp_path / "days.nc")
    assert cdo(tmp_path, "showname days.nc")[0].split() == list(data)
    assert xr.load_dataset(tmp_path / "days.nc")[dim].values.tolist() == labels


@pytest.mark.filterwarnings("ignore:::xclim", "ignore:::pint")
def test_xclim_and_udunits_read_the_unit_of_a_trend():
    units = pytest.importorskip("xclim.core.units")
    unit = daily(12, station=1).fpl.trend([0.5], seasons=None)["slope"].attrs["units"]
    assert units.convert_units_to(f"1 {unit}", "K yr-1") == pytest.approx(0.1)
    command = [program("udunits2"), "-H", unit, "-W", "K/year"]
    assert "= 0.1 K/year" in subprocess.check_output(command, text=True)


@pytest.mark.filterwarnings("ignore:::xclim", "ignore:::pint")
def test_xclim_counts_frost_days(tmp_path):
    xclim = pytest.importorskip("xclim")
    data = extremes("360_day")
    xfpl.write(data, tmp_path / "days.nc")
    found = xclim.atmos.frost_days(ds=xr.load_dataset(tmp_path / "days.nc"))
    assert_array_equal(found.squeeze("time"), (data["tasmin"] < 0).sum("time"))


@pytest.mark.parametrize("most_bytes", [2**26, 2**20], ids=["usual tiles", "small tiles"])
def test_days_are_bands_of_a_geotiff(tmp_path, monkeypatch, most_bytes):
    monkeypatch.setattr("xfpl.core.chunks.CHUNK_BYTES", most_bytes)
    data = extremes("360_day")
    xfpl.write(data, tmp_path / "days.tif")
    with rasterio.open(tmp_path / "days.tif") as file:
        assert file.block_shapes[0] == ((256, 256) if most_bytes == 2**26 else (16, 16))
        assert file.descriptions[360 + 59] == "tasmax 2001-02-30"
        assert_array_equal(file.read()[360:, ::-1], data["tasmax"])


def test_a_table_written_in_parts_is_the_same(tmp_path, monkeypatch):
    data = extremes().isel(time=slice(4)).drop_vars("lat")
    xfpl.write(data, tmp_path / "whole.csv")
    monkeypatch.setattr("xfpl.writers.write._ROWS_PER_PART", 20)
    xfpl.write(data, tmp_path / "parts.csv")
    assert (tmp_path / "parts.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert_allclose(
        pd.read_csv(tmp_path / "parts.csv")["tasmin"], data["tasmin"].values.ravel(), 1e-6
    )


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".tif"])
def test_parameters_for_each_day_of_the_year(region, tmp_path, suffix):
    winter = region.truth[PARAMETERS].isel(season=0, y=slice(20, 30), x=slice(30, 40), drop=True)
    cycle = winter.expand_dims(dayofyear=np.arange(1, 366)).astype("float32").chunk(dayofyear=73)
    xfpl.write(cycle, tmp_path / f"cycle{suffix}")
    if suffix == ".tif":
        with rasterio.open(tmp_path / "cycle.tif") as file:
            assert (file.descriptions[365], file.dtypes[0]) == ("scale 1", "float32")
    else:
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"cycle{suffix}"), cycle)


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
@pytest.mark.parametrize(
    ("lon", "west"),
    [
        (np.r_[0:10, 350:360] * 1.0, -10),
        (np.r_[0:10, 350:360], -10),
        (np.r_[350:360, 0:10] * 1.0, -10),
        (np.r_[0:10, 350:360][::-1] * 1.0, -10),
        (np.r_[-180:-170, 170:180] * 1.0, 170),
    ],
    ids=["sorted", "whole numbers", "in place", "falling", "date line"],
)
def test_gdal_places_longitudes_that_jump(tmp_path, lon, west, suffix):
    xfpl.write(longitudes(lon).chunk(lon=7), tmp_path / f"a{suffix}")
    wanted = west + np.arange(20)
    with rasterio.open(tmp_path / f"a{suffix}") as file:
        assert_array_equal(np.ravel([*file.sample((x, 52) for x in wanted)]), wanted % 360)


def test_parameters_across_the_seam_still_pair_with_their_observations(tmp_path):
    data = daily(lat=2, lon=4).assign_coords(lon=[0.0, 1, 358, 359])
    params = data.fpl.fit()
    xfpl.write(params, tmp_path / "params.nc")
    back = xr.load_dataset(tmp_path / "params.nc")
    assert back["lon"].values.tolist() == [-2, -1, 0, 1]
    assert_array_equal(data.fpl.crps(back), data.fpl.crps(params))


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633"])
@pytest.mark.parametrize(("down", "across"), [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_gdal_places_each_cell_whichever_way_the_axes_run(tmp_path, down, across, crs, suffix):
    """GDAL 3.11 to 3.12.2 mirrors a NetCDF file that has a transform with the south up."""
    values = on_grid(np.arange(20.0).reshape(4, 5), crs, 10, 60, 1).rio.write_transform()
    xfpl.write(values[::down, ::across], tmp_path / f"a{suffix}")
    points = [(x, y) for y in values["y"].values for x in values["x"].values]
    with rasterio.open(tmp_path / f"a{suffix}") as file:
        assert_array_equal(np.ravel([*file.sample(points)]), values.values.ravel())
    if suffix == ".nc":
        back = xr.load_dataset(tmp_path / "a.nc")
        assert ("GeoTransform" in back["spatial_ref"].attrs) == (down == 1)
        assert back.rio.transform() == values[::down, ::across].rio.transform(recalc=True)


@pytest.mark.parametrize("crs", ["+proj=utm +zone=33 +datum=WGS84 +units=km", "EPSG:2263"])
def test_gdal_places_axes_that_are_not_in_metres(tmp_path, crs):
    xfpl.write(on_grid(coast(), crs, 400, 6600, 1), tmp_path / "a.nc")
    with rasterio.open(tmp_path / "a.nc") as file:
        assert file.bounds == (400, 6560, 450, 6600)


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_an_arcsecond_grid_with_single_precision_axes_is_regular(tmp_path, suffix):
    steps = np.arange(40) / 3600
    axes = {"lat": (steps - 41).astype("float32"), "lon": (steps + 174).astype("float32")}
    xfpl.write(xr.DataArray(coast(40, 40), axes, name="altitude"), tmp_path / f"a{suffix}")
    with rasterio.open(tmp_path / f"a{suffix}") as file:
        assert_allclose(file.res, 1 / 3600, rtol=0.01)


@pytest.mark.parametrize("option", ["TIFF_USE_OVR", "USE_RRD"])
def test_a_replaced_geotiff_does_not_show_the_earlier_ones_overviews(tmp_path, option):
    dem, path = on_grid(coast(), "EPSG:32633", 0, 0, 1000), tmp_path / "result.tif"
    xfpl.write(dem, path)
    with rasterio.Env(**{option: True}), rasterio.open(path, "r+") as file:
        file.build_overviews([5])  # beside the file, as a GIS does
    with rasterio.open(path) as file:
        file.stats()
    xfpl.write(dem + 5000, path)
    with rasterio.open(path) as file:
        assert file.read(1, out_shape=(8, 10)).min() == 5000
    assert list(tmp_path.iterdir()) == [path]


def test_another_programs_file_of_a_similar_name_is_left_alone(tmp_path):
    (tmp_path / "result.aux").write_text(r"\relax")
    xfpl.write(on_grid(coast(), "EPSG:32633", 0, 0, 1000), tmp_path / "result.tif")
    assert (tmp_path / "result.aux").exists()
