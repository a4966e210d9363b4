import numpy as np
import pandas as pd
import pytest
import xarray as xr
from clusters import local_client
from helpers import lonlat_of, nothing_computed
from networks import in_units, make_network
from scipy import stats
from usual_maps import COUNTS, count_indicators

import xfpl
from xfpl import Status

LON, LAT = np.arange(9.0, 14.0), np.arange(45.0, 49.0)


def model_run(lon=LON, lat=LAT, **dates):
    """The same days in every cell, in °C."""
    series = make_network(stations=1, years=3, seed=5, **dates).isel(station=0, drop=True)
    return series.expand_dims(lat=lat, lon=lon).transpose("time", ...).astype(float)


def warmer(run, kelvins):
    return run.map(lambda values: (values + kelvins).assign_attrs(values.attrs))


def warming(climate, projected, *where):
    return (projected.indicators(*where) - climate.indicators(*where))["tasmin_mean"]


def test_each_quantile_gets_its_own_change():
    def normal_days(mean, spread, seed):
        days = make_network(stations=1, years=40).isel(station=0, drop=True)
        low = mean + spread * np.random.default_rng(seed).standard_normal(days.sizes["time"])
        return days.copy(data={"tasmin": low, "tasmax": low + 8})

    climate = normal_days(1, 5, seed=0).fpl.climate()
    found = climate.project(normal_days(-2, 4, seed=1), normal_days(0, 2, seed=2)).indicators()
    # Quantile delta mapping gives the mean 1 + 2 and the spread 5 − 2.
    assert found["frost_days"] == pytest.approx(365.25 * 0.1587, abs=3)


def test_the_change_is_interpolated_to_stations_and_sites(observed, covariates, climate):
    past = model_run(calendar="360_day")
    future = in_units(warmer(past, past["lon"] - 9 + (past["lat"] - 45) / 2), "K", 1, 273.15)
    projected = climate.project(past, future.isel(lat=slice(None)))
    expected = observed["lon"] - 9 + (observed["lat"] - 45) / 2
    for where in ((), (covariates,)):
        np.testing.assert_allclose(warming(climate, projected, *where), expected, atol=2e-3)
    assert "projected to 2001–2003" in repr(projected)


def test_a_raster_is_projected_lazily_beyond_its_stations(region, raster, tmp_path):
    lon, lat = lonlat_of(raster)
    past = model_run(np.arange(-31.0, -22, 0.5), np.arange(48.0, 55, 0.5))
    past["time"] = past["time"] - np.timedelta64(3653, "D")
    climate = region.stations.isel(station=slice(6)).fpl.climate(raster)
    future = warmer(past, past["lon"] + 31 - past["lat"] / 48)
    with nothing_computed():
        projected = climate.project(past.chunk(time=400), future.chunk(lon=5))
        lazy = warming(climate, projected, raster.chunk(x=25))
    expected = np.where(raster["altitude"].notnull(), lon + 31 - lat / 48, np.nan)
    np.testing.assert_allclose(lazy, expected, atol=2e-3)
    with local_client() as client:
        xr.testing.assert_allclose(client.compute(lazy).result(), lazy.compute())
    projected.save(tmp_path / "future.nc")
    xr.testing.assert_allclose(warming(climate, xfpl.load(tmp_path / "future.nc"), raster), lazy)


def test_a_rotated_model_keeps_its_projection_in_a_file(observed, climate, tmp_path):
    pole = {"grid_north_pole_latitude": 43.5, "grid_north_pole_longitude": -169.0}
    crs = xr.Variable((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole})
    past = model_run(np.arange(-2.0, 3), np.arange(-2.0, 3)).rename(lon="rlon", lat="rlat")
    past = past.map(lambda x: x.assign_attrs(grid_mapping="pole")).assign_coords(pole=crs)
    climate.project(past, warmer(past, past["rlat"])).save(tmp_path / "future.nc")
    found = warming(climate, xfpl.load(tmp_path / "future.nc"))
    np.testing.assert_allclose(found, observed["lat"] - 46.5, atol=0.02)
    assert "pole" not in found.coords


def test_members_pair_by_their_labels(climate, covariates):
    biases = xr.DataArray([0.0, 5.0, -3.0], {"member": ["a", "b", "c"]})
    past = warmer(model_run(), biases)
    future = warmer(past, biases.copy(data=[1.0, 2.0, 3.0])).sel(member=["c", "a"])
    for where in ((), (covariates,)):
        found = warming(climate, climate.project(past, future), *where).transpose("member", ...)
        assert found["member"].values.tolist() == ["c", "a"]
        np.testing.assert_allclose(found, [[3] * 12, [1] * 12], atol=2e-3)
    one = climate.project(past, future.sel(member="a")).indicators()
    assert one["member"] == "a" and one["frost_days"].dims == ("station",)


def test_a_model_at_the_stations_pairs_by_name(observed, covariates, climate):
    past = observed.reset_coords(drop=True).isel(station=slice(None, None, -1))
    future = warmer(past, past["station"].copy(data=np.arange(12.0)[::-1]))
    for where in ((), (covariates,)):
        found = warming(climate, climate.project(past, future), *where)
        np.testing.assert_allclose(found, np.arange(12), atol=2e-3)


def test_the_minimum_never_passes_the_maximum(climate):
    past = model_run().isel(lon=0, lat=0, drop=True)
    past["tasmax"] = past["tasmax"].copy(data=past["tasmax"] + 30)
    future = past.assign(tasmin=warmer(past, 25)["tasmin"])
    found = climate.project(past, future).indicators()
    assert (found["tasmin_mean"] <= found["tasmax_mean"]).all() and (found["dtr_mean"] == 0).all()


def test_places_and_months_that_the_model_lacks_have_a_status(observed, climate):
    past = model_run(lon=np.arange(8.0, 11.1, 0.5))
    with pytest.warns(xfpl.XfplWarning, match="of 12 places lie outside"):
        found = climate.project(past, warmer(past, 1)).indicators()
    is_outside = found["status"] == Status.OUTSIDE_MODEL
    assert (is_outside == found["frost_days"].isnull()).all()
    assert is_outside[observed["lon"] > 11.3].all() and not is_outside[observed["lon"] < 11].any()
    summers = model_run().isel(time=model_run()["time.season"] == "JJA")
    found = climate.project(model_run(), summers).indicators(seasons=["JJA", "DJF"])
    assert (found["status"] == xr.Variable("season", [Status.GOOD, Status.TOO_FEW])).all()


def test_runs_that_do_not_belong_together_are_named(climate):
    past = model_run()
    refused = {
        "outside|does not cover|not overlap": (model_run(lon=LON + 60),) * 2,
        "same grid": (past, model_run(lon=LON + 0.3)),
        "no days": (past, past.isel(time=slice(0))),
        "another place": (past.isel(lon=1, lat=1), past.isel(lon=2, lat=1)),
    }
    for message, runs in refused.items():
        with pytest.raises(xfpl.InputError, match=message):
            climate.project(*runs)
    earlier = past.assign_coords(time=past["time"] - np.timedelta64(40 * 365, "D"))
    doubted = {
        "shares no year": (earlier, past),
        "model of the simulation": (
            past.assign_attrs(source_id="A"),
            past.assign_attrs(source_id="B"),
        ),
        "km from": (model_run(lon=[70.0], lat=[10.0]).squeeze(),) * 2,
    }
    for message, runs in doubted.items():
        with pytest.warns(xfpl.XfplWarning, match=message):
            climate.project(*runs)
    with pytest.raises(xfpl.InputError, match="projected already"):
        climate.project(past, past).project(past, past)


def test_projected_counts_are_those_of_adjusted_days(data):
    runs = [
        xr.load_dataset(data / "pairs" / f"{name}.nc")[["tasmin", "tasmax"]]
        for name in ("observed", "historical", "future")
    ]

    def quantile_delta_mapping(observed, past, future):
        levels = (stats.rankdata(future) - 0.5) / future.size
        return future + np.quantile(observed, levels) - np.quantile(past, levels) - 273.15

    options = {"input_core_dims": [["time"]] * 3, "output_core_dims": [["day"]], "vectorize": True}
    months = []
    for month in range(1, 13):
        days = [run.isel(time=run["time.month"] == month) for run in runs]
        adjusted = xr.apply_ufunc(quantile_delta_mapping, *days, exclude_dims={"time"}, **options)
        months.append(adjusted.rename(day="time").assign_coords(time=days[2]["time"]))
    expected = count_indicators(xr.concat(months, "time"))
    found = runs[0].fpl.climate().project(*runs[1:]).indicators()
    assert abs(found - expected)[COUNTS].to_dataarray().max() < 3


def test_land_beyond_the_model_is_named(region, raster):
    past = model_run(np.arange(-31.0, -26.9, 0.5), np.arange(48.0, 55, 0.5))
    past["time"] = past["time"] - np.timedelta64(3653, "D")
    western = region.stations.isel(station=region.stations["lon"] < -27)
    climate = western.fpl.climate(raster[["altitude"]])
    with pytest.warns(xfpl.XfplWarning, match="map lie outside the model"):
        change = warming(climate, climate.project(past, warmer(past, 2)), raster)
    assert 0 < change.count() < raster["altitude"].count()


def test_a_change_from_other_years_than_the_observed_ones_is_named(climate):
    past = model_run()
    longer = xr.concat(
        [past, past.assign_coords(time=past["time"] + pd.Timedelta(days=7305))], "time"
    )
    with pytest.warns(xfpl.XfplWarning, match="lost or doubled"):
        climate.project(longer, past)
