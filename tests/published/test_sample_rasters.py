"""Real DEMs, temperature grids and model output, each against a plain reading."""

from contextlib import nullcontext

import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import on_grid
from numpy.testing import assert_allclose, assert_array_equal

import xfpl
from xfpl.cli.main import main


@pytest.mark.parametrize("name", ["fennodem_utm33.nc", "oslofjord_lambert.nc"])
@pytest.mark.filterwarnings("ignore:the DEM has no open sea")
def test_sample_dems(data, name, tmp_path):
    path = data / "samples/dems" / name
    with xr.open_dataset(path, decode_times=False) as file:
        plain = file["elevation" if "elevation" in file else "altitude"].squeeze().values
    is_cut = "fenno" in name  # at the border
    with pytest.warns(xfpl.XfplWarning, match="only a border") if is_cut else nullcontext():
        found = xfpl.raster_covariates(path)
    assert_allclose(found["altitude"].values[plain > 0], plain[plain > 0], rtol=1e-6)
    assert found["altitude"].where(np.isnan(plain)).isnull().all()
    step = np.hypot(
        *(found[axis].diff(found["altitude"].dims[1]) for axis in ("easting", "northing"))
    )
    assert_allclose(step.median(), 7 if "fenno" in name else 1, rtol=0.01)
    xfpl.write(found, tmp_path / "covariates.nc")
    assert_array_equal(xr.load_dataset(tmp_path / "covariates.nc")["altitude"], found["altitude"])


def test_a_temperature_grid_with_five_january_days(data):
    path = data / "samples/grids/CentralNorway.nc"
    with xr.open_dataset(path, decode_coords="all") as file:
        (plain,) = file.load().values()
    time, y, x = plain.dims
    dem = xr.full_like(plain[0], 100).drop_vars(time).where(plain[0].notnull(), 0)
    dem.attrs = {}
    with pytest.warns(xfpl.XfplWarning, match="no days in MAM, JJA, SON|lacks some months"):
        found = xfpl.raster_covariates(dem, path, open_sea_radius=0).sel(season="DJF")
    assert found["tas_mean"].dims == (y, x)
    assert_allclose(found["tas_mean"], plain.mean(time) - 273.15, atol=1e-3)
    assert_allclose(found["tas_sd"], plain.std(time, ddof=1), atol=1e-3)


def test_downscaling_a_real_model(data):
    model = xfpl.open_observations(data / "samples/grids/tas*_HadGEM2*")
    west, north = float(model["lon"].median()), float(model["lat"].median())
    location = on_grid(np.linspace(5, 9, 30).reshape(5, 6), "EPSG:4326", west, north, 0.03)
    fields = xr.Dataset(
        dict(location=location, scale=3.0, tail_weight=0.3, left_shape=0.5, right_shape=0.2)
    )
    result = xfpl.downscale(model, fields).compute()
    model.close()
    assert result["time"].dt.calendar == "360_day"
    assert (result["tasmin"] <= result["tasmax"]).all()
    assert_allclose(result["dtr"].median("time"), location, atol=0.3)


def test_a_map_straight_from_eklima_files(data, tmp_path, capsys):
    coarse = xfpl.raster_covariates(data / "norway/dem.tif")["altitude"].thin(x=6, y=4).fillna(0)
    xfpl.write(coarse, tmp_path / "dem.tif")
    files = str(data / "norway/eklima/*.txt")
    paths = ["--dem", str(tmp_path / "dem.tif"), "--output", str(tmp_path / "maps")]
    assert main(["map", files, *paths, "--model", "linear"]) == 0
    assert "kept 32 of 46 stations, with 190,090 days" in capsys.readouterr().out
    with rasterio.open(f"netcdf:{tmp_path / 'maps/fields.nc'}:location") as fields:
        assert fields.crs.to_epsg() == 4326
        assert 3 < np.nanmedian(fields.read(1)) < 7
