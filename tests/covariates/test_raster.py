"""`raster_covariates` on DEMs of every kind, against geodesics and plain sums."""

from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import GEOD, coast, lonlat_of, on_grid
from numpy.testing import assert_allclose, assert_array_equal

import xfpl
from xfpl import InputError, XfplWarning, raster_covariates
from xfpl.covariates import raster as raster_module
from xfpl.covariates import terrain as terrain_module

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
GRIDS = {
    "lon/lat": ("EPSG:4326", 5, 70, 0.05),
    "date line": ("EPSG:4326", 178.8, -40, 0.04),
    "UTM": ("EPSG:32633", 400_000, 6_700_000, 2000),
    "UTM in km": ("+proj=utm +zone=33 +datum=WGS84 +units=km", 400, 6700, 2),
    "Lambert": ("+proj=lcc +lat_1=35 +lat_2=65 +lat_0=52 +lon_0=10 +datum=WGS84", 9e5, 8e5, 2500),
    "Mercator": ("EPSG:3857", 1e6, 9e6, 5000),
    "rotated pole": (ROTATED, -5, 10, 0.03),
}


def utm(values, step=2000):
    return on_grid(values, "EPSG:32633", 400_000, 6_700_000, step)


def geodesics(lon, lat, here, there):
    pairs = np.broadcast_arrays(lon[here][:, None], lat[here][:, None], lon[there], lat[there])
    return GEOD.inv(*pairs)[2] / 1000


@pytest.mark.parametrize("name", GRIDS)
def test_distance_to_the_sea_is_geodesic(name):
    dem = on_grid(coast(), *GRIDS[name])
    land, (lon, lat) = dem.values > 0, lonlat_of(dem)
    exact = geodesics(lon, lat, land, ~land).min(axis=1)
    found = raster_covariates(dem, open_sea_radius=0)
    assert_allclose(found["distance_to_sea"].values[land], exact, rtol=1e-3)
    assert (found.to_dataarray().notnull() == land).all()
    cell = GEOD.inv(lon[0, 0], lat[0, 0], lon[1, 0], lat[1, 0])[2] / 1000
    assert_allclose(
        raster_covariates(dem)["distance_to_sea"].values[land], exact, rtol=0.02, atol=cell
    )


def test_a_grid_known_only_by_its_longitudes_and_latitudes():
    dem = on_grid(coast(), *GRIDS["Lambert"])
    places = {name: (("j", "i"), v) for name, v in zip(("lon", "lat"), lonlat_of(dem), strict=True)}
    found = raster_covariates(xr.DataArray(dem.values, places, ("j", "i")))
    assert_allclose(found["distance_to_sea"], raster_covariates(dem)["distance_to_sea"], rtol=1e-5)


def test_easting_and_northing_are_kilometres():
    assert_allclose(raster_covariates(utm(coast()))["easting"][0, -1], 499)
    dem = on_grid(coast(), *GRIDS["lon/lat"])
    found, (lon, lat) = raster_covariates(dem), lonlat_of(dem)
    across = np.hypot(
        *(found[name][0, -1] - found[name][-1, 30] for name in ("easting", "northing"))
    )
    assert_allclose(
        across, GEOD.inv(lon[0, -1], lat[0, -1], lon[-1, 30], lat[-1, 30])[2] / 1000, rtol=1e-3
    )


def test_a_fjord_is_not_open_sea():
    altitude = coast()
    altitude[20, :45] = 0
    with_fjord, without = (
        raster_covariates(utm(a))["distance_to_sea"][19, 44] for a in (altitude, coast())
    )
    assert_allclose(with_fjord, without, atol=2)


@pytest.mark.parametrize("nodata", [np.nan, -9999, -32768, 3.4e38, -250])
def test_nodata_and_bathymetry_are_sea(nodata):
    found = raster_covariates(utm(np.where(coast() > 0, coast(), nodata)))
    xr.testing.assert_identical(found, raster_covariates(utm(coast())))


@pytest.mark.parametrize(
    "change",
    [
        lambda dem: dem[::-1],
        lambda dem: dem.T,
        lambda dem: dem.expand_dims(band=[1]),
        lambda dem: dem.expand_dims(time=xr.date_range("2001", periods=1)),
        lambda dem: (dem / 0.3048).assign_attrs(units="ft"),
        lambda dem: dem.assign_coords(x=dem["x"] % 360).sortby("x"),
    ],
    ids=["y rising", "transposed", "band", "time", "feet", "cut at the seam"],
)
def test_the_form_of_a_dem_makes_no_difference(change):
    dem = on_grid(coast(), "EPSG:4326", -1.5, 52, 0.05)
    expected, found = (raster_covariates(each, terrain=True) for each in (dem, change(dem)))
    found = found.assign_coords(x=((found["x"] + 180) % 360 - 180)).sortby("x").sortby("y", False)
    assert_allclose(found.to_dataarray(), expected.to_dataarray(), atol=2e-3)


def test_land_below_sea_level_is_land():
    altitude = coast()
    altitude[10:14, 35:39] = -20
    assert (raster_covariates(utm(altitude))["altitude"][10:14, 35:39] == -20).all()


def test_a_dem_without_sea():
    with pytest.warns(XfplWarning, match="no sea"):
        found = raster_covariates(utm(coast() + 100), terrain=[5])
    assert list(found) == ["easting", "northing", "altitude", "relative_altitude_5km"]


def test_a_mask_tells_the_sea_from_a_neighbouring_country():
    dem = utm(coast())
    clipped = dem.where(dem["x"] < 485_000)
    found = raster_covariates(clipped, sea=dem == 0)["distance_to_sea"]
    assert_array_equal(found, raster_covariates(dem)["distance_to_sea"].where(clipped.notnull()))


@pytest.mark.parametrize("name", ["lon/lat", "UTM"])
def test_terrain_windows_are_in_kilometres(name):
    dem = on_grid(coast(), *GRIDS[name])
    found, (lon, lat) = raster_covariates(dem, terrain=True), lonlat_of(dem)
    here = (np.array([20, 15, 24]), np.array([19, 24, 17]))
    weights = np.exp(-0.5 * (geodesics(lon, lat, here, np.ones(dem.shape, bool)) / 10) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    altitude = dem.values.ravel()
    assert_allclose(found["land_fraction_10km"].values[here], weights @ (altitude > 0), atol=0.01)
    assert_allclose(
        found["relative_altitude_10km"].values[here], dem.values[here] - weights @ altitude, atol=2
    )
    assert_allclose(found["log_distance_to_sea"], np.log1p(found["distance_to_sea"]), rtol=1e-6)


def test_terrain_on_a_dem_coarser_than_its_windows():
    found = raster_covariates(utm(coast(), step=25_000), terrain=True)
    assert (found.to_dataarray().notnull() == (coast() > 0)).all()
    assert_allclose(found["relative_altitude_1km"].fillna(0), 0, atol=1e-3)
    assert found["land_fraction_10km"].min() < 0.95


def test_chunks_and_files_change_nothing(region, terrain, tmp_path):
    xfpl.write(region.dem, tmp_path / "dem.tif")
    xfpl.write(region.dem, tmp_path / "dem.nc")
    for name in ("dem.tif", "dem.nc"):
        lazy = raster_covariates(tmp_path / name, region.temperature, terrain=True, chunks=17)
        assert all(max(values.chunksizes["x"]) == 17 for values in lazy.values())
        assert_allclose(lazy.to_dataarray(), terrain.to_dataarray(), rtol=1e-6, atol=1e-6)


def test_a_lazy_call_reads_each_chunk_of_the_dem_once_and_computes_no_covariate(monkeypatch):
    calls = Counter()

    def counted(name, function):
        def call(*args, **kwargs):
            calls[name] += 1
            return function(*args, **kwargs)

        return call

    def watched(name):
        lazy = utm(coast()).chunk(y=20, x=25)
        return lazy.copy(data=lazy.data.map_blocks(counted(name, np.copy), meta=lazy.data._meta))

    for module, name in (
        (raster_module, "distance_to_nearest"),
        (terrain_module, "gaussian_means"),
    ):
        monkeypatch.setattr(module, name, counted(name, getattr(module, name)))
    with dask.config.set(scheduler="synchronous"):
        lazy = raster_covariates(watched("dem"), terrain=True, layers={"own": watched("layer")})
        assert calls == {"dem": 4}
        lazy.compute()
    assert calls == {"dem": 8, "layer": 4, "distance_to_nearest": 4, "gaussian_means": 3}


def test_bands_and_tiles_change_nothing(monkeypatch):
    dem = on_grid(coast(), *GRIDS["lon/lat"])
    whole = raster_covariates(dem, terrain=True)
    monkeypatch.setattr("xfpl.covariates.terrain._BAND", 3)
    monkeypatch.setattr("xfpl.covariates.coast._TILE", 7)
    xr.testing.assert_allclose(raster_covariates(dem, terrain=True), whole, atol=1e-4)


@pytest.mark.parametrize(
    ("dem", "message"),
    [
        (utm(coast()).drop_vars("spatial_ref").drop_encoding(), "write_crs"),
        (utm(coast()).rio.write_crs(4326), "not a latitude"),
        (utm(0 * coast()), "no land"),
        (utm(coast()).expand_dims(band=3), "3 layers"),
        (coast(), "ndarray"),
        (utm(np.broadcast_to(np.int8(1), (30_000, 30_000)), 10), "limit"),
    ],
)
def test_a_bad_dem_names_its_fault(dem, message):
    with pytest.raises(InputError, match=message):
        raster_covariates(dem)


def test_a_mask_may_hold_fractions_but_must_mark_the_sea():
    dem = utm(coast())
    xr.testing.assert_equal(
        raster_covariates(dem, sea=0.02 + 0.9 * (dem == 0)), raster_covariates(dem)
    )
    with pytest.raises(InputError, match="marks the land"):
        raster_covariates(dem, sea=dem > 0)
