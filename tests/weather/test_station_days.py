"""The weather model on time axes with bounds, and on stacked grids."""

import numpy as np
import pytest
import xarray as xr
from networks import site_covariates
from numpy.testing import assert_array_equal
from stamped import DAY, STAMPINGS, restamp, with_time_bounds

import xfpl
from xfpl.observations.settled import Observations
from xfpl.weather.dependence.days import Days
from xfpl.weather.station_days import Reports


def test_weekly_extremes_are_refused(weather, gappy):
    weekly = gappy.isel(time=slice(None, None, 7))
    weekly = with_time_bounds(weekly, weekly.time.values, weekly.time.values + 7 * DAY)
    for call in (weekly.fpl.weather, lambda: weather.fill(weekly)):
        with pytest.raises(xfpl.InputError, match="covers 7 days"):
            call()


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_days_are_dated_as_their_axis_says(weather, gappy, stamping):
    days = gappy.isel(time=slice(40))
    filled = weather.fill(restamp(days, stamping))
    assert "bounds" not in filled.time.attrs | filled.time.encoding
    assert_array_equal(filled.tasmax, weather.fill(days).tasmax)
    midpoints = Observations.settle(restamp(days, stamping)).days()
    for result in (filled, weather.fill(filled), midpoints):
        assert_array_equal(result.time.dt.floor("D"), days.time)


@pytest.mark.parametrize("has_covariates", [False, True])
def test_a_stacked_grid_is_saved_and_loaded(gappy, tmp_path, has_covariates):
    axes = {"lat": np.float32([60.1, 60.4, 60.7]), "lon": [8.0, 8.5, 9.0, 9.5]}
    grid = xr.Dataset(coords=axes | {"time": gappy.time})
    for name in ("tasmin", "tasmax"):
        values = gappy[name].transpose("station", "time")
        grid[name] = ("lat", "lon", "time"), values.values.reshape(3, 4, -1), values.attrs
    stacked = grid.stack(station=("lat", "lon"))
    altitude = site_covariates(gappy)["altitude"]
    sites = xr.Dataset({"altitude": altitude.variable}, stacked.station.coords)
    weather = stacked.fpl.weather(sites if has_covariates else None)
    weather.save(tmp_path / "weather.nc")
    loaded, days = xfpl.Weather.load(tmp_path / "weather.nc"), stacked.isel(time=slice(60))
    for data in (days, days.isel(station=[7, 2, 3])):
        xr.testing.assert_identical(loaded.fill(data), weather.fill(data))
    for result in (loaded.fill(days), loaded.simulate(days.time)):
        assert result.indexes["station"].equals(stacked.indexes["station"])
        assert result.tasmin.unstack().notnull().all()


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_a_single_day_is_dated_as_its_axis_says(weather, gappy, stamping):
    filled = weather.fill(restamp(gappy, stamping).isel(time=5))
    assert filled.tasmin.dims == ("station",)
    assert filled.time.dt.floor("D") == gappy.time[5].values


def test_stations_are_found_by_another_of_their_labels(weather, gappy):
    days = gappy.isel(time=slice(40), station=[7, 2, 3])
    assert_array_equal(
        weather.fill(days.swap_dims(station="east")).tasmax, weather.fill(days).tasmax
    )


def test_a_block_does_not_reach_across_absent_years():
    days = Days(np.array([0, 1, 100_000, 100_001]), np.zeros(4))

    def count_days(reports, members):
        days = reports.days
        yield {"count": np.full((1, days.size), np.ptp(days.numbers) + 1)}

    found = Reports([0], days, np.zeros(4), [0]).over_blocks(count_days, None, ["count"], 1)
    assert_array_equal(found["count"], 2)
