"""Users' layers, against planes, block means and GDAL's own average."""

import numpy as np
import pytest
import xarray as xr
from helpers import SEASONS, coast, lonlat_of, on_grid
from numpy.testing import assert_allclose, assert_array_equal
from raster_files import geotiff, netcdf
from rasterio.enums import Resampling

import xfpl
from xfpl import InputError, XfplWarning, raster_covariates

DEM = on_grid(coast(), "EPSG:4326", -1.5, 52, 0.05)
LAND = DEM.values > 0
NOISE = np.random.default_rng(0).random((160, 200))
FINE = on_grid(NOISE, "EPSG:4326", -1.5, 52, 0.0125)
SEASONAL = xr.concat([DEM + shift for shift in range(4)], "season").assign_coords(season=SEASONS)


def layer(given, dem=DEM, **options):
    return raster_covariates(dem, layers={"mine": given}, **options)["mine"]


def on_land(values):
    return np.where(LAND, values, np.nan)


def plane(crs, west, north, step, rows, columns):
    """A raster whose values are linear in longitude and latitude."""
    raster = on_grid(np.zeros((rows, columns)), crs, west, north, step)
    lon, lat = lonlat_of(raster)
    return raster.copy(data=(lon + 180) % 360 - 180 + 2 * (lat - 50))


def without_axes(raster):
    lon, lat = lonlat_of(raster)
    return xr.DataArray(
        raster.values, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}, ("j", "i")
    )


PLANES = {
    "coarse": plane("EPSG:4326", -3, 53, 0.5, 8, 12),
    "global from 0": plane("EPSG:4326", 0, 90, 1, 180, 360),
    "cut at the seam": plane("EPSG:4326", 0, 54, 1, 6, 360).isel(x=np.r_[0:4, 356:360]),
    "rising": plane("EPSG:4326", -3, 53, 0.5, 8, 12)[::-1].T,
    "shifted": plane("EPSG:4326", -1.62, 52.13, 0.05, 46, 56),
    "a little finer": plane("EPSG:4326", -2, 52.5, 0.037, 80, 90),
    "fine and global": plane("EPSG:4326", 0, 52.2, 0.025, 100, 14400),
    "coarse UTM": plane("EPSG:32630", 550e3, 5850e3, 20e3, 20, 15),
    "fine UTM": plane("EPSG:32630", 550e3, 5850e3, 1e3, 400, 300),
    "curvilinear": without_axes(plane("EPSG:32630", 550e3, 5850e3, 20e3, 20, 15)),
}


@pytest.mark.parametrize("name", PLANES)
def test_a_plane_on_any_grid_stays_that_plane(name):
    expected = on_land(plane("EPSG:4326", -1.5, 52, 0.05, 40, 50))
    assert_allclose(layer(PLANES[name]), expected, atol=0.01 if "finer" in name else 2e-3)


def test_a_coarser_layer_is_interpolated_bilinearly():
    coarse = on_grid(NOISE[:8, :12], "EPSG:4326", -3, 53, 0.5)
    found = layer(coarse)
    assert_allclose(found, on_land(coarse.interp(x=DEM["x"], y=DEM["y"])), atol=1e-6)
    assert found.attrs["layer"] == "interpolated"


def test_a_finer_layer_is_averaged_over_its_values():
    gappy = FINE.where(FINE > 0.2).assign_attrs(units="1", long_name="forest", comment="stale")
    found = layer(gappy)
    assert_allclose(found, on_land(gappy.coarsen(x=4, y=4).mean()), atol=1e-6)
    assert found.attrs == {
        "long_name": "forest",
        "units": "1",
        "layer": "averaged",
        "grid_mapping": "spatial_ref",
    }


def test_cells_that_straddle_two_are_shared_by_area():
    fine = on_grid(NOISE[:90, :100], "EPSG:4326", -1.8, 52.3, 0.03)
    # A third of its cell and a fifth of the DEM's have the same size.
    thirds = np.kron(fine.values, np.ones((3, 3)))[30:230, 30:280]
    assert_allclose(layer(fine), on_land(thirds.reshape(40, 5, 50, 5).mean((1, 3))), atol=1e-6)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_the_average_in_another_projection_is_close_to_gdals():
    rows, columns = np.indices((800, 600))
    stripes = on_grid(np.sin(rows / 3) * np.sin(columns / 2), "EPSG:32630", 550e3, 5850e3, 500)
    expected = stripes.rio.reproject_match(DEM, resampling=Resampling.average)
    assert_allclose(layer(stripes), on_land(expected), atol=0.06)


@pytest.mark.parametrize(
    "given",
    [
        DEM,
        DEM.assign_coords(x=DEM["x"].astype("float32"), y=DEM["y"].astype("float32")),
        DEM.drop_vars("spatial_ref").drop_encoding(),
        DEM.expand_dims(band=[1]).astype("int16").to_dataset(name="other"),
        xr.Dataset({"mine": DEM, "other": -DEM}),
    ],
    ids=["same", "rounded", "no CRS", "only variable", "named variable"],
)
def test_a_layer_on_the_dems_grid_is_copied(given):
    found = layer(given)
    assert_array_equal(found, on_land(DEM))
    assert found.attrs["layer"] == "copied"


def test_tiles_and_chunks_change_nothing(monkeypatch):
    layers = {"fine": FINE, "coarse": PLANES["global from 0"], "utm": PLANES["fine UTM"]}
    whole = raster_covariates(DEM, layers=layers)
    xr.testing.assert_identical(raster_covariates(DEM, layers=layers, chunks=17).compute(), whole)
    monkeypatch.setattr("xfpl.covariates.layers._TILE", 13)
    xr.testing.assert_allclose(raster_covariates(DEM, layers=layers), whole, atol=1e-6)


def test_seasons_are_matched_by_label(tmp_path):
    expected = on_land(SEASONAL)
    assert_array_equal(layer(SEASONAL[::-1].transpose("x", "season", "y")), expected)
    assert_array_equal(layer(SEASONAL, seasons=["JJA"]), expected[[2]])
    assert layer(SEASONAL, seasons="dayofyear")["season"].values.tolist() == SEASONS
    for name in ("a.tif", "a.nc"):
        xfpl.write(SEASONAL, tmp_path / name)
        assert_array_equal(layer(tmp_path / name), expected)


def test_coastal_land_gets_a_value_from_a_coarse_layer_without_sea():
    coarse = PLANES["coarse"]
    assert_array_equal(layer(coarse.where(coarse["x"] > 0)).notnull(), LAND)


@pytest.mark.parametrize("how", ["nodata", "valid_range", "undeclared", "huge"])
def test_missing_values_stay_missing_and_are_reported(tmp_path, how):
    values = coast().astype("float32")
    values[5:15, 40:] = {"undeclared": -9999, "huge": 1e20}.get(how, 7777)
    if how == "nodata":
        path = geotiff(tmp_path / "a.tif", values, "EPSG:4326", DEM.rio.transform(), nodata=7777)
    else:
        attrs = {"valid_range": np.float32([0, 2000])} if how == "valid_range" else {}
        path = netcdf(tmp_path / "a.nc", DEM.copy(data=values).assign_attrs(attrs))
    with pytest.warns(XfplWarning, match=f"'mine' misses about {100 / LAND.sum():.1%}"):
        assert_array_equal(layer(path), on_land(np.where(values == coast(), values, np.nan)))


@pytest.mark.parametrize("chunks", [None, 30])
def test_land_outside_a_layer_is_reported(chunks):
    with pytest.warns(XfplWarning, match=r"misses about \d\d"):
        found = layer(FINE[:80], chunks=chunks)
    assert_array_equal(found.notnull(), LAND & (np.arange(40) < 20)[:, None])


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        (["forest.tif"], "name each one"),
        ({"altitude": DEM}, "another name"),
        ({"land_fraction_2km": DEM}, "another name"),
        ({"x": DEM}, "another name"),
        ({"Latitude": DEM}, "another name"),
        ({"a/b": DEM}, "letters, digits"),
        ({1: DEM}, "letters, digits"),
        ({"a": NOISE}, "layer 'a' is a ndarray"),
        ({"a": "absent.tif"}, "no such file"),
        ({"a": FINE.drop_vars("spatial_ref").drop_encoding()}, "layer 'a': .* no CRS"),
        ({"a": FINE.assign_coords(x=FINE["x"] + 90)}, "layer 'a': it lies wholly outside"),
        ({"a": FINE * np.nan}, "no values"),
        ({"a": FINE.astype(str)}, "pass numbers"),
        ({"a": FINE.assign_attrs(flag_values=[10, 20, 30])}, "layer == 30"),
        ({"a": FINE.expand_dims(time=3)}, "3 layers along time"),
        ({"a": SEASONAL[:2]}, "season JJA"),
        ({"a": xr.Dataset({"b": DEM, "c": DEM})}, "any of the variables b, c"),
    ],
)
def test_a_bad_layer_names_its_fault(layers, message):
    with pytest.raises(InputError, match=message):
        raster_covariates(DEM, layers=layers)
