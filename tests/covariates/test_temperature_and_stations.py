"""Temperature grids on a DEM, and a raster's covariates at stations."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import SEASONS, coast, daily, on_grid
from numpy.testing import assert_allclose

import xfpl
from xfpl import InputError, XfplWarning, raster_covariates

DEM = on_grid(coast(), "EPSG:4326", -1.5, 52, 0.05)
LAND = DEM > 0


def statistics(lon=(-3, 3), step=0.5, orography=None):
    """A plane at sea level, which interpolation must reproduce."""
    coords = {"lat": np.arange(49, 53.1, step), "lon": np.arange(*lon, step), "season": SEASONS}
    grid = xr.Dataset(coords=coords)
    mean = plane((grid["lon"] + 180) % 360 - 180, grid["lat"]).expand_dims(season=SEASONS)
    if orography is not None:
        grid["orog"] = (orography + 0 * mean[0].drop_vars("season")).assign_attrs(units="m")
        mean = mean - 0.0065 * grid["orog"]
    return grid.assign(
        tas_mean=(mean + 273.15).assign_attrs(units="K"),
        tas_sd=(0 * mean + 3).assign_attrs(units="K"),
    )


def plane(lon, lat):
    return 10 - 2 * (lat - 50) + lon


def at(lon, lat, **coords):
    places = {name: ("station", v) for name, v in {"lon": lon, "lat": lat, **coords}.items()}
    return daily(station=len(lon)).assign_coords(places)


@pytest.mark.parametrize(
    "grid",
    [statistics(), statistics((0, 360)), statistics(step=0.02), statistics().sortby("lat", False)],
    ids=["coarse", "global from 0", "fine", "falling"],
)
def test_any_grid_is_interpolated(grid):
    found = raster_covariates(DEM, grid).sel(season="JJA")
    assert_allclose(
        found["tas_mean"], plane(DEM["x"], DEM["y"]).where(LAND).transpose("y", "x"), atol=1e-4
    )
    assert_allclose(found["tas_sd"], xr.where(LAND, 3, np.nan))


def test_the_mean_is_moved_to_the_altitude_of_the_dem():
    found = raster_covariates(DEM, statistics(orography=400))["tas_mean"].sel(season="DJF")
    assert_allclose(found, (-0.0065 * DEM + plane(DEM["x"], DEM["y"])).where(LAND), atol=1e-4)


def test_a_grid_that_differs_by_rounding_is_snapped():
    own = raster_covariates(DEM, statistics())[["tas_mean", "tas_sd"]]
    rounded = own.assign_coords(x=own["x"].astype(np.float32), y=own["y"].astype(np.float32))
    assert_allclose(raster_covariates(DEM, rounded)["tas_mean"], own["tas_mean"], atol=1e-3)


def test_coastal_land_gets_a_value_from_a_grid_without_sea():
    grid = statistics()
    found = raster_covariates(DEM, grid.where(grid["lon"] >= 0))
    assert (found["tas_mean"].notnull() == LAND).all()


def test_daily_temperatures_become_statistics():
    days = daily(lat=4, lon=5)[["tas"]].assign_coords(
        lat=[49.5, 50.5, 51.5, 52.5], lon=np.arange(-2.0, 3)
    )
    expected = raster_covariates(DEM, days.fpl.temperature_statistics())
    xr.testing.assert_allclose(raster_covariates(DEM, days), expected)


def test_a_grid_of_somewhere_else_is_refused():
    with pytest.raises(InputError, match="outside"):
        raster_covariates(DEM, statistics((60, 70)))


@pytest.mark.filterwarnings("ignore:the altitudes of 1 of 2 stations contradict")
def test_a_stations_own_altitude_and_record_win():
    raster = raster_covariates(DEM, statistics(orography=0), terrain=True)
    stations = at([0.025, 0.525], [51.025, 50.525], alt=[1000, np.nan])
    cells = raster.sel(x=stations["lon"], y=stations["lat"], method="nearest")
    found, rise = (
        stations.drop_vars("tas").fpl.covariates(raster),
        [1000 - float(cells["altitude"][0]), 0],
    )
    for name in ("altitude", "relative_altitude_3km"):
        assert_allclose(found[name], cells[name] + rise, atol=1e-3)
    assert_allclose(
        found["tas_mean"][:, 0], cells["tas_mean"][0] - 0.0065 * np.array(rise), atol=1e-4
    )
    own = stations.fpl.temperature_statistics()
    assert_allclose(stations.fpl.covariates(raster)["tas_sd"], own["tas_sd"].T)


@pytest.mark.filterwarnings("ignore:the altitudes of 1 of 2 stations contradict")
def test_a_stations_covariate_does_not_depend_on_which_others_are_kept():
    raster = raster_covariates(DEM, statistics(orography=0), terrain=[10])
    # The second is a lighthouse.
    stations = at([0.01, -0.75], [51.01, 51.0], alt=[1000, 30]).drop_vars("tas")
    together = stations.fpl.covariates(raster)
    for name in raster:
        alone = stations.fpl.covariates(raster[[name]])
        xr.testing.assert_allclose(alone[[name]], together[[name]])
        assert list(alone) == [name]
    with pytest.warns(XfplWarning, match="tas_mean cannot follow"):
        stations.fpl.covariates(raster[["tas_mean"]].drop_vars("dem_altitude"))


def test_a_sensors_height_is_not_the_altitude_of_a_temperature_grid():
    grid = statistics(orography=2).rename(orog="height")
    grid["height"].attrs["standard_name"] = "height"
    assert raster_covariates(DEM, grid)["tas_mean"].attrs["lapse_rate"] == 0


def test_statistics_outside_their_declared_limits_are_gaps():
    grid = statistics()
    grid["tas_sd"].attrs["valid_max"] = 20.0
    grid["tas_sd"].loc[{"lon": 0.5}] = 50
    assert_allclose(raster_covariates(DEM, grid)["tas_sd"].max(), 3)


def test_longitudes_from_0_to_360():
    raster = raster_covariates(DEM)
    west, east = (
        at([lon], [51.0]).fpl.covariates(raster).to_dataarray() for lon in (-0.21, 359.79)
    )
    assert_allclose(west, east, atol=1e-6)


def test_a_lighthouse_and_a_station_outside():
    raster = raster_covariates(DEM, terrain=True)
    stations = at([-1.2, 0.5, 30], [51.0, 51.0, 51.0], station_name=["light", "land", "far"])
    with pytest.warns(XfplWarning, match="12 far"):
        found = stations.fpl.covariates(raster)
    light = found.sel(station=10)
    assert found["station"].values.tolist() == [10, 11]
    assert light["distance_to_sea"] == light["altitude"] == light["land_fraction_1km"] == 0
    assert_allclose(found["easting"][1] - light["easting"], 1.7 * 70.2, rtol=0.01)


def test_a_station_far_out_at_sea_is_named():
    with pytest.warns(XfplWarning, match="far out at sea.*: 11"):
        at([0.5, -1.45], [51.0, 51.7]).fpl.covariates(raster_covariates(DEM))


def test_a_temperature_grid_of_too_few_days():
    days = daily(lat=2, lon=2)[["tas"]].assign_coords(lat=[50, 52], lon=[-1, 1])
    with pytest.warns(XfplWarning, match="lacks some months of DJF"):
        raster_covariates(DEM, days.sel(time=days["time.month"] != 2))
    with pytest.raises(InputError, match=r"temperature grid: .* monthly"):
        raster_covariates(DEM, days.resample(time="MS").mean(keep_attrs=True))


@pytest.mark.parametrize("chunks", [None, 25])
def test_altitudes_that_contradict_the_dem_are_named(region, chunks):
    raster, alt = xfpl.raster_covariates(region.dem, chunks=chunks), region.stations["alt"]
    slipped = alt.where(alt["station"] != 7, alt + 2000)
    for wrong, message in ((slipped, "1 of 30 stations.*: 7 "), (alt / 0.3048, "feet")):
        with pytest.warns(xfpl.XfplWarning, match=message):
            region.stations.assign_coords(alt=alt.copy(data=wrong.values)).fpl.covariates(raster)
    in_feet = alt.copy(data=alt.values / 0.3048).assign_attrs(units="ft")
    region.stations.assign_coords(alt=in_feet).fpl.covariates(raster)


@pytest.mark.parametrize("place", ["norway", "trentino"])
def test_real_altitudes_agree_with_a_coarse_dem(data, place):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the DEM has no sea|left out|far out at sea")
        raster = xfpl.raster_covariates(data / place / "dem.tif")
        found = xr.load_dataset(data / place / "stations.nc").fpl.covariates(raster)
    assert found["altitude"].size > 40
