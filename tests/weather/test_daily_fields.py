import numpy as np
import pytest
import xarray as xr
from helpers import nothing_computed
from networks import LAPSE_RATE, in_units, make_network, punch_gaps, site_covariates

import xfpl


@pytest.fixture(scope="module")
def parts():
    whole = make_network(26, years=4, seed=3)
    known, unseen = punch_gaps(whole.isel(station=slice(18))), whole.isel(station=slice(18, None))
    return known.fpl.weather(site_covariates(known)), known, unseen


@pytest.fixture(scope="module")
def on_raster(region, raster):
    return region.stations.fpl.weather(raster), region.stations.sel(time="1993-07")


def test_new_sites_beat_the_nearest_station_with_honest_intervals(parts):
    weather, known, unseen = parts
    found = weather.interpolate(known, site_covariates(unseen), quantiles=[0.05, 0.95])
    sites = unseen.rename(station="site")
    distance = np.hypot(known.east - sites.east.variable, known.north - sites.north.variable)
    nearest = known.isel(station=distance.argmin("station").variable)
    for name in ("tasmin", "tasmax"):
        moved = (
            nearest[name].values
            + LAPSE_RATE * (nearest.alt.values - sites.alt.values)[:, None] / 1000
        )
        assert abs(found[name] - unseen[name]).mean() < 0.85 * np.nanmean(
            abs(moved - unseen[name].values)
        )
    span = unseen.tasmax - unseen.tasmin
    assert 0.86 < ((found.dtr_quantiles[0] < span) & (span < found.dtr_quantiles[1])).mean() < 0.94


def test_members_agree_with_the_errors_and_the_quantiles(parts):
    weather, known, unseen = parts
    known, sites = known.sel(time="2002"), site_covariates(unseen)
    drawn = weather.interpolate(known, sites, members=10, quantiles=[0.05, 0.95])
    span, band = drawn.tasmax - drawn.tasmin, drawn.dtr_quantiles
    assert (span > 0).all()
    assert 0.87 < ((band[0] < span) & (span < band[1])).mean() < 0.93
    squares = ((weather.interpolate(known, sites) - unseen) ** 2).mean()
    variances = drawn[["tasmin", "tasmax"]].var("member", ddof=1).mean()
    assert 0.8 < variances.to_dataarray().sum() / squares.to_dataarray().sum() < 1.3
    # Wide days are warm here, so errors add up in the maximum and partly cancel in the minimum.
    assert variances.tasmin < 0.9 * variances.tasmax


def test_a_day_without_reports_has_the_spread_of_the_climate(parts):
    weather, known, unseen = parts
    found = weather.interpolate(known.where(False), site_covariates(unseen), quantiles=[0.05, 0.95])
    span = unseen.tasmax - unseen.tasmin
    assert 0.86 < ((found.dtr_quantiles[0] < span) & (span < found.dtr_quantiles[1])).mean() < 0.94


def test_members_are_coherent_in_space_and_time(parts):
    weather, known, _ = parts
    coords = {"lon": ("site", [10.9, 10.905, 11.7]), "lat": ("site", [46.7, 46.7, 46.2])}
    sites = xr.Dataset({"altitude": ("site", [500.0] * 3, {"units": "m"})}, coords)
    drawn = weather.interpolate(known.sel(time="2002-06"), sites, members=15).tasmax
    errors = drawn - drawn.mean("member")
    assert xr.corr(errors[:, 0], errors[:, 1]) > 0.9
    assert xr.corr(errors[:, 0], errors[:, 2]) < 0.4
    assert 0.3 < xr.corr(errors, errors.shift(time=1)) < 0.8
    alone = weather.interpolate(known.sel(time="2002-06"), sites.isel(site=[2]), members=3).tasmax
    np.testing.assert_allclose(alone, drawn[:3, [2]], atol=1e-3)


def test_a_raster_is_lazy_and_keeps_its_sea_and_crs(on_raster, raster, tmp_path):
    weather, days = on_raster
    with nothing_computed():
        fields = weather.interpolate(days.chunk(time=7), raster, quantiles=0.5)
    assert fields.tasmin.dims == ("time", "y", "x")
    assert fields.tasmin.grid_mapping in fields.coords
    xfpl.write(fields, tmp_path / "days.nc")
    fields, land = xr.load_dataset(tmp_path / "days.nc"), raster.altitude.notnull().values
    np.testing.assert_array_equal((fields.tasmax > fields.tasmin).all("time"), land)
    np.testing.assert_array_equal(fields.status, np.where(land, 0, xfpl.Status.NO_DATA))
    np.testing.assert_allclose(fields.dtr_quantiles[0], fields.tasmax - fields.tasmin, atol=1e-4)


def test_members_do_not_depend_on_chunks_or_tiles(on_raster, raster, monkeypatch):
    weather, days = on_raster
    whole = weather.interpolate(days, raster.compute(), members=2).compute()
    chunked = weather.interpolate(days.chunk(time=4), raster.chunk(x=17, y=25), members=2)
    xr.testing.assert_identical(chunked.compute(), whole)
    monkeypatch.setattr("xfpl.weather.daily_fields._PLACES_PER_TILE", 40**2)
    monkeypatch.setattr("xfpl.weather.station_days._SHORTEST_BLOCK", 20)
    monkeypatch.setattr("xfpl.weather.station_days._LONGEST_BLOCK", 20)
    tiled = weather.interpolate(days, raster, members=2)
    assert tiled.tasmin.data.numblocks == (1, 2, 2, 2)
    xr.testing.assert_allclose(tiled.compute(), whole, atol=2e-3)


def test_one_day_in_fahrenheit(on_raster, raster):
    weather, days = on_raster
    day = days[["tasmin", "tasmax"]].isel(time=3)
    fahrenheit = in_units(day, "degF", 1.8, 32)
    found, usual = (weather.interpolate(given, raster).tasmin for given in (fahrenheit, day))
    assert (found.dims, found.units) == (("y", "x"), "degF")
    np.testing.assert_allclose(found, 1.8 * usual + 32, atol=1e-3)


def test_plain_sites_get_their_days_and_say_how_unlike_they_are(on_raster, raster, region):
    weather, days = on_raster
    fields = weather.interpolate(days, raster)
    np.testing.assert_array_equal(fields.dissimilarity.notnull(), raster.altitude.notnull())
    assert fields.dissimilarity.max() > 1
    sites = {name: region.stations[name].values[:3] for name in ("lon", "lat", "alt")}
    found = weather.interpolate(days, raster, sites=sites)
    assert (found.dissimilarity < 0.05).all()
    wanted = weather.interpolate(days, region.stations.fpl.covariates(raster))
    np.testing.assert_allclose(found.tasmax, wanted.tasmax[:3], atol=0.5)
