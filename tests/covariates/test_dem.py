"""What the file of a DEM or a sea mask declares is honoured."""

import warnings

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from raster_files import geotiff, netcdf

import xfpl
from xfpl import InputError, raster_covariates

# Sea at 0 m in the west, and land that rises to 1000 m in the east.
DEPTHS = -np.tile(np.linspace(-600, 1000, 40), (40, 1))
SLOPE = (-DEPTHS).clip(0).astype("float32")
LAND = np.where(SLOPE > 0, SLOPE, np.nan)
ABROAD, VOID = np.s_[:12, 25:], np.s_[20:23, 30:33]
DEGREES = {"lat": 59 + np.arange(40) / 100, "lon": 10 + np.arange(40) / 50}


def on_degrees(values, **attrs):
    return xr.Dataset({"z": (("lat", "lon"), values, attrs)}, DEGREES)


def with_patch(values, where, patch):
    result = values.copy()
    result[where] = patch
    return result


def altitude(dem, **options):
    return raster_covariates(dem, **options)["altitude"].values


@pytest.mark.parametrize("offset", [500.001, 499.999])
def test_sea_level_survives_packing_into_sixteen_bits(tmp_path, offset):
    packing = dict(dtype="i2", scale_factor=0.02, add_offset=offset, _FillValue=-32768)
    path = netcdf(tmp_path / "dem.nc", on_degrees(SLOPE.astype(float)), encoding={"z": packing})
    assert_allclose(altitude(path), LAND, atol=0.02)


def test_a_packed_geotiff_is_unpacked(tmp_path):
    path = geotiff(tmp_path / "dem.tif", np.rint((SLOPE - 500.001) / 0.02).astype("int16"))
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.02], [500.001]
    assert_allclose(altitude(path), LAND, atol=0.02)


@pytest.mark.parametrize("how", ["mask band", "alpha band", "nodata", "valid_max"])
def test_cells_that_are_declared_missing_have_no_altitude(tmp_path, how):
    values = with_patch(SLOPE.round().astype("uint16"), VOID, 5000)
    valid = values != 5000
    if how == "mask band":
        dem = geotiff(tmp_path / "dem.tif", values, mask=valid)
    elif how == "alpha band":
        bands = np.array([values, 65535 * valid], "uint16")
        dem = geotiff(tmp_path / "dem.tif", bands, alpha="yes")
    elif how == "nodata":
        dem = geotiff(tmp_path / "dem.tif", values, nodata=5000)
    else:
        dem = netcdf(tmp_path / "dem.nc", on_degrees(values, valid_max=np.uint16(4000)))
    assert_array_equal(altitude(dem), with_patch(LAND.round(), VOID, np.nan))


def test_a_vertical_crs_in_feet_is_converted(tmp_path):
    tiff = geotiff(tmp_path / "dem.tif", SLOPE, crs="EPSG:26910+6360")
    assert_allclose(altitude(tiff), 0.3048006 * LAND, rtol=1e-6)
    in_memory = on_degrees(SLOPE, crs="EPSG:4269+6360")
    assert_allclose(altitude(in_memory), 0.3048006 * LAND, rtol=1e-6)


@pytest.mark.parametrize(
    "attrs",
    [
        {"positive": "Down"},
        {"standard_name": "sea_floor_depth_below_geoid"},
        {"crs": "EPSG:4326+5715"},
    ],
)
def test_depths_are_not_taken_for_heights(attrs):
    assert_allclose(altitude(on_degrees(DEPTHS, **attrs)), LAND, rtol=1e-6)


def test_a_geotiff_with_a_crs_but_no_position_is_refused(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        dem = geotiff(tmp_path / "dem.tif", SLOPE, crs="EPSG:4326", transform=None)
    with pytest.raises(InputError, match="does not say where"):
        raster_covariates(dem)


def test_a_geotiff_that_was_cut_short_is_refused(tmp_path):
    dem = geotiff(tmp_path / "dem.tif", SLOPE)
    dem.write_bytes(dem.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        raster_covariates(dem)


@pytest.mark.parametrize("how", ["nodata", "mask band", "undeclared"])
def test_nodata_in_a_sea_mask_is_not_sea(tmp_path, how):
    dem = geotiff(tmp_path / "dem.tif", with_patch(SLOPE, ABROAD, -9999), nodata=-9999)
    sea = (SLOPE == 0).astype("uint8")
    expected = raster_covariates(dem, sea=geotiff(tmp_path / "whole.tif", sea))
    sea[ABROAD] = 255
    options = {"nodata": {"nodata": 255}, "mask band": {"mask": sea != 255}}.get(how, {})
    mask = geotiff(tmp_path / "cut.tif", sea, **options)
    if how == "undeclared":
        with pytest.raises(InputError, match="both 1 and 255"):
            raster_covariates(dem, sea=mask)
    else:
        xr.testing.assert_equal(raster_covariates(dem, sea=mask), expected)


@pytest.mark.parametrize(
    "sea",
    [
        on_degrees(np.where(SLOPE > 0, 20, 90), units="%"),
        on_degrees(np.where(SLOPE > 0, 0, 255)),
        on_degrees(np.where(SLOPE > 0, 1e20, 1)),
        on_degrees(np.where(SLOPE > 0, 20, 90), scale_factor=0.01),
        on_degrees(SLOPE == 0).rename(lat="latitude", lon="longitude").transpose(),
    ],
    ids=["percent", "bytes", "huge mark", "packed", "other axes"],
)
def test_masks_of_every_form(sea):
    assert_array_equal(altitude(on_degrees(SLOPE), sea=sea), LAND)


def transverse_mercator(false_easting, units=("km", "km"), per_km=1):
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 15.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": false_easting,
        "false_northing": 0.0,
    }
    y, x = per_km * (6600.0 - np.arange(40)), per_km * (500.0 + np.arange(40))
    return xr.Dataset(
        {"z": (("y", "x"), SLOPE, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"y": ("y", y, {"units": units[0]}), "x": ("x", x, {"units": units[1]})},
    )


@pytest.mark.parametrize(
    "dem",
    [
        transverse_mercator(500.0),
        transverse_mercator(500_000.0),
        transverse_mercator(500_000.0, ("m", "m"), 1000),
        transverse_mercator(5.0, ("100 km", "100 km"), 0.01),
        transverse_mercator(500 / 0.0003048, ("ft", "ft"), 1 / 0.0003048),
    ],
    ids=["km", "metres on km", "metres", "100 km", "feet"],
)
def test_a_false_easting_is_in_the_unit_of_the_x_axis(tmp_path, dem):
    raster = raster_covariates(netcdf(tmp_path / "dem.nc", dem))
    to_degrees = pyproj.Transformer.from_crs(raster["crs"].attrs["crs_wkt"], 4326, always_xy=True)
    place = to_degrees.transform(float(raster["x"][0]), float(raster["y"][0]))
    assert_allclose(place, (15, 59.538), atol=1e-3)
    assert_allclose(raster["easting"].max(), 539)


@pytest.mark.parametrize("units", [("m", "km"), ("rad", "rad")])
def test_axes_in_unequal_or_unknown_units_are_refused(units):
    with pytest.raises(InputError, match="one unit of length"):
        raster_covariates(transverse_mercator(500.0, units))


@pytest.mark.parametrize("link", ["globe: lat lon crs: x y", "other: lat lon crs: x y", "crs"])
def test_of_several_grid_mappings_the_one_for_the_axes_is_used(tmp_path, link):
    dem = transverse_mercator(500.0).assign(
        globe=((), 0, {"grid_mapping_name": "latitude_longitude"}),
        other=((), 0, pyproj.CRS(32630).to_cf()),
    )
    to_degrees = pyproj.Transformer.from_crs(32633, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(1000 * dem["x"], 1000 * dem["y"]))
    dem = dem[["globe", "other", "crs", "z"]]
    dem = dem.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    dem["z"].attrs["grid_mapping"] = link
    assert_allclose(raster_covariates(netcdf(tmp_path / "dem.nc", dem))["easting"].max(), 539)


def test_a_border_through_the_hills_is_not_taken_for_a_coast_in_silence(region):
    inland = region.dem["x"] > region.dem["x"][40]
    xfpl.raster_covariates(region.dem.where(region.dem > 0))
    with pytest.warns(xfpl.XfplWarning, match="only a border.*sea="):
        xfpl.raster_covariates(region.dem.where(~inland))
    xfpl.raster_covariates(region.dem.where(~inland), sea=region.dem <= 0)
