"""Results say what is true of them: their attributes, and the bounds of their cells and days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import daily
from numpy.testing import assert_array_equal

import xfpl

HOUR = pd.Timedelta(hours=1)
OF_THE_FILE = {
    "tracking_id": "hdl:21.14100/0",
    "product": "model-output",
    "variable_id": "tasmax",
    "external_variables": "areacella",
    "creation_date": "2019-01-01",
    "DOI": "10.0/0",
    "time_coverage_start": "2001-01-01",
    "geospatial_lat_min": 50.0,
    "title": "output prepared for CMIP6",
}
OF_THE_GRID = {"grid_label": "gn", "nominal_resolution": "100 km", "CORDEX_domain": "EUR-11"}
ALWAYS = {"source_id": "invented", "source": "a model", "license": "CC0", "my_note": "kept"}


@pytest.fixture(scope="module")
def model():
    """A grid with cells of unequal height, as a climate model's file describes it."""
    data = daily(3, lat=4, lon=2)[["tasmin", "tasmax"]].transpose("time", ...)
    data = data.assign_coords(lat=("lat", [50.0, 51, 52, 53], {"bounds": "lat_bnds"}), lon=[5.0, 6])
    data["lat_bnds"] = ("lat", "bnds"), [[49, 50.2], [50.2, 51.7], [51.7, 52.4], [52.4, 54]]
    for name, method in (("tasmin", "minimum"), ("tasmax", "maximum")):
        data[name].attrs |= {"cell_methods": f"area: mean time: {method}", "valid_max": 400}
    return data.assign_attrs(OF_THE_FILE | OF_THE_GRID | ALWAYS)


@pytest.fixture(scope="module")
def stations():
    return daily(3, seed=1, station=2).assign_coords(
        station=("station", [1, 2], {"cf_role": "timeseries_id"}),
        lon=("station", [5.2, 5.8]),
        lat=("station", [50.5, 51.5]),
    )


@pytest.fixture(scope="module")
def weather(stations):
    return stations.fpl.weather()


@pytest.fixture
def written(tmp_path):
    def written(result):
        xfpl.write(result, tmp_path / "result.nc")
        return xr.load_dataset(tmp_path / "result.nc")

    return written


def hourly():
    time = pd.date_range("2020-03-13", periods=120, freq="h")
    values = np.cos(time.hour.values / 4)[:, None, None] + time.day.values[:, None, None]
    tas = ("time", "lat", "lon"), np.tile(values, (1, 2, 2)), {"units": "degC"}
    return xr.Dataset({"tas": tas}, {"time": time, "lat": [50.0, 51], "lon": [5.0, 6]})


def with_day_bounds(data, start, stamp):
    """Days that start at the hour `start`, and bear the hour `stamp`."""
    days = data.indexes["time"]
    edges = np.stack([days + start * HOUR, days + (start + 24) * HOUR], axis=1)
    data = data.assign_coords(time=("time", days + stamp * HOUR, {"bounds": "time_bnds"}))
    return data.assign(time_bnds=(("time", "bnds"), edges))


def test_adjusted_stations_are_points_with_none_of_the_models_grid_or_file(stations, model):
    adjusted = xfpl.Adjustment.train(stations, model).adjust(model, period=slice("2002", "2003"))
    assert not adjusted.attrs.items() & (OF_THE_FILE | OF_THE_GRID).items()
    assert adjusted.attrs.items() >= (ALWAYS | {"featureType": "timeSeries"}).items()
    assert adjusted["tasmax"].attrs["cell_methods"] == "time: maximum"
    assert "valid_max" not in adjusted["tasmax"].attrs


def test_a_model_that_is_adjusted_on_its_own_grid_keeps_what_describes_that(model):
    adjusted = xfpl.Adjustment.train(model, model).adjust(model)
    assert not adjusted.attrs.items() & OF_THE_FILE.items()
    assert adjusted.attrs.items() >= (OF_THE_GRID | ALWAYS).items()
    assert adjusted["tasmax"].attrs["cell_methods"] == "area: mean time: maximum"


def test_filled_stations_are_not_the_file_that_they_came_from(stations, weather):
    filled = weather.fill(stations.assign_attrs(OF_THE_FILE | ALWAYS))
    assert not filled.attrs.items() & OF_THE_FILE.items() and filled.my_note == "kept"


def test_days_made_from_hours_say_so(tmp_path, written):
    hourly().assign_attrs(frequency="1hr", tracking_id="a").to_netcdf(tmp_path / "hours.nc")
    with xfpl.open_observations(tmp_path / "hours.nc", day_starts=6) as days:
        assert days.attrs["frequency"] == "day" and "tracking_id" not in days.attrs
        assert (written(days)["time_bnds"].dt.hour == 6).all()
    hourly()["tas"][:, 0, 0].to_series().to_csv(tmp_path / "hours.csv")
    days = xfpl.open_observations(tmp_path / "hours.csv", day_starts=7, units="degC")
    assert (written(days)["time_bnds"].dt.hour == 7).all()


def _from_saved(observed, run):
    trained = xfpl.Adjustment.train(observed, run)
    trained.save("adjustment.nc")
    return xfpl.load("adjustment.nc").adjust(run)


def _through_reader(model):
    model.to_netcdf("model.nc")
    with xfpl.open_observations("model.nc") as data:
        return data.fpl.fit().compute()


ON_THE_GRID = {
    "fit": lambda model: model.fpl.fit(),
    "lazy fit": lambda model: model.chunk().fpl.fit(),
    "a part": lambda model: model.fpl.fit().isel(lat=[3, 2])["scale"],
    "quantile": lambda model: model.fpl.fit().fpl.quantile(0.5),
    "crps": lambda model: model.fpl.crps(model.fpl.fit()),
    "joined files": lambda model: xr.concat(
        [model.isel(time=slice(500)), model.isel(time=slice(500, None))], "time", data_vars="all"
    ).fpl.fit(),
    "reader": _through_reader,
    "the model's bounds": lambda model: _from_saved(model.drop_vars("lat_bnds"), model),
    "the observed bounds": lambda model: _from_saved(model, model.isel(lat=0, lon=0, drop=True)),
}


@pytest.mark.parametrize("method", ON_THE_GRID)
def test_the_bounds_of_cells_reach_the_file(model, written, tmp_path, monkeypatch, method):
    monkeypatch.chdir(tmp_path)
    result = ON_THE_GRID[method](model)
    assert "bnds" not in result.dims  # It would double the rows of to_dataframe.
    back = written(result)
    assert back["lat"].attrs["bounds"] == "lat_bnds"
    assert_array_equal(back["lat_bnds"], model["lat_bnds"].sel(lat=back["lat"]))


def test_other_cells_do_not_get_those_bounds(model, written):
    location = model.fpl.fit()["location"]
    moved = location.assign_coords(lat=location["lat"].copy(data=location["lat"].values + 1))
    for other in (moved, location.coarsen(lat=3, boundary="trim").mean(), location.isel(lat=1)):
        assert "lat_bnds" not in written(other).variables


@pytest.mark.parametrize("start", [0, 6, -6, 18, "solar"])
def test_days_have_the_bounds_of_their_hours_and_keep_their_dates(written, tmp_path, start):
    days = hourly().fpl.daily(day_starts=start)
    back, hour = written(days), 0 if start == "solar" else start
    assert back["time"].attrs["standard_name"] == "time"
    assert ((back["time_bnds"] - back["time"]) / HOUR == [hour, hour + 24]).all()
    assert_array_equal(back.fpl.dtr()["time"], days["time"])
    with xfpl.open_observations(tmp_path / "result.nc") as again:
        assert_array_equal(again["time"], days["time"])
        assert again.attrs["day_starts"] == start


@pytest.mark.parametrize(("start", "stamp"), [(0, 12), (6, 30), (-6, 18), (9, 9)])
def test_filled_days_cover_the_hours_of_the_given_ones(
    stations, weather, written, tmp_path, start, stamp
):
    given = with_day_bounds(stations, start, stamp)
    xfpl.write(given, tmp_path / "given.nc")
    for data in (given, xfpl.open_observations(tmp_path / "given.nc")):
        assert_array_equal(written(weather.fill(data))["time_bnds"], given["time_bnds"])


def test_days_of_unknown_hours_are_calendar_days(stations, model, weather, written):
    days = xr.date_range("2101-01-01", periods=40, calendar="360_day")
    for result in (weather.simulate(days), xfpl.Adjustment.train(stations, model).adjust(model)):
        back = written(result)
        assert_array_equal(back["time_bnds"][:-1, 0], result["time"][:-1])
        assert_array_equal(back["time_bnds"][:-1, 1], result["time"][1:])


def test_monthly_means_of_a_daily_result_get_no_bounds_of_days(stations, weather, written):
    filled = weather.fill(with_day_bounds(stations, 0, 0))[["tasmin"]]
    assert "time_bnds" not in written(filled.resample(time="MS").mean(keep_attrs=True)).variables
