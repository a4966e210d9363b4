"""Worker processes on loopback give the eager numbers."""

import os
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from clusters import local_client
from helpers import daily

import xfpl

GRID = daily(lat=6, lon=8)


@pytest.fixture(scope="module")
def client():
    with local_client(workers=2) as client:
        yield client


def test_fits_and_scores(client):
    lazy, params = GRID.chunk(time=365, lat=2), GRID.fpl.fit()
    fitted = lazy.fpl.fit()
    found = dask.compute(fitted, lazy.fpl.crps(fitted), lazy.fpl.pit(fitted), scheduler=client)
    for ours, eager in zip(
        found, (params, GRID.fpl.crps(params), GRID.fpl.pit(params)), strict=True
    ):
        xr.testing.assert_identical(ours, eager)


def test_cycles_trends_predictors_and_contrasts(client):
    def analyse(data):
        predictors = data[["tas"]]
        given = data.fpl.condition(predictors).predict(predictors.isel(time=slice(20)))
        change = data.isel(time=slice(1826, None)).fpl.contrast(data.isel(time=slice(1826)))
        return data.fpl.fit(seasons="dayofyear"), data.fpl.trend(), given, change

    data = daily(years=10, lat=2, lon=2)
    with dask.config.set(scheduler=client):
        found = dask.compute(*analyse(data.chunk(time=1000, lat=1)))
    for ours, eager in zip(found, analyse(data), strict=True):
        xr.testing.assert_identical(ours, eager)


def test_adjustment_and_daily_weather(client, region, raster):
    stations = region.stations.isel(station=slice(8))
    model = stations[["tasmin", "tasmax"]].mean("station", keep_attrs=True)
    adjustment, weather = xfpl.Adjustment.train(stations, model), stations.fpl.weather(raster)
    july = stations.sel(time=slice("1992-07-01", "1992-07-04"))
    lazy = (
        adjustment.adjust(model.chunk(time=500)),
        weather.fill(stations.chunk(time=500), members=2),
        weather.interpolate(july, raster.chunk(x=25), quantiles=[0.1, 0.9]),
    )
    eager = (
        adjustment.adjust(model),
        weather.fill(stations, members=2),
        weather.interpolate(july, raster, quantiles=[0.1, 0.9]).compute(),
    )
    for ours, expected in zip(dask.compute(*lazy, scheduler=client), eager, strict=True):
        xr.testing.assert_equal(ours, expected)


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".tif"])
def test_covariates_predictions_and_writing(client, model, region, raster, tmp_path, suffix):
    xfpl.write(model.predict(raster), tmp_path / f"eager{suffix}")
    with dask.config.set(scheduler=client):
        lazy = xfpl.raster_covariates(region.dem, region.temperature, chunks=25)
        xfpl.write(model.predict(lazy), tmp_path / f"lazy{suffix}")
    xr.testing.assert_equal(
        *(xr.load_dataset(tmp_path / f"{name}{suffix}") for name in ("lazy", "eager"))
    )


def test_losing_a_worker_changes_nothing(client, tmp_path):
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[1] == 4 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    lazy = GRID.chunk(lat=1)
    lazy["tasmax"].data = lazy["tasmax"].data.map_blocks(die_once, meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler=client):
        xfpl.write(lazy.fpl.fit(), tmp_path / "params.nc")
    assert marker.exists()
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "params.nc", drop_variables="spatial_ref"), GRID.fpl.fit()
    )
    client.wait_for_workers(2)


def count_tasks(client):
    """How many tasks the scheduler has been given so far."""
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def test_the_commands_take_a_scheduler(client, inputs, region, run, monkeypatch):
    monkeypatch.setattr("xfpl.report.page._draw", lambda *args: ())
    monkeypatch.setattr("xfpl.report.page.render_page", lambda *args, **values: "")
    for year, part in GRID.groupby("time.year"):
        part.to_netcdf(f"day_{year}.nc")

    def run_on_the_cluster(line):
        before = count_tasks(client)
        run(f"{line} --scheduler {client.scheduler.address}")
        assert count_tasks(client) > before

    run_on_the_cluster("fit day_*.nc -o params.nc")
    run_on_the_cluster("score day_*.nc --params params.nc -o scores.nc")
    run_on_the_cluster("map stations.nc --dem dem.tif -o cluster")
    region.simulate_model(1991, 1996).to_netcdf("run.nc")
    model = "--historical run.nc --future run.nc --indicator frost_days"
    run_on_the_cluster(f"climate stations.nc --dem dem.tif {model} -o climate")
    run("map stations.nc --dem dem.tif -o local")
    np.testing.assert_array_equal(
        xr.load_dataset("scores.nc")["crps"], GRID.fpl.crps(GRID.fpl.fit())
    )
    xr.testing.assert_equal(
        *(xr.load_dataset(f"{name}/fields.nc") for name in ("cluster", "local"))
    )


def test_graphs_carry_no_large_constants(model, region, tmp_path):
    xfpl.write(
        region.dem.rio.reproject(region.dem.rio.crs, shape=(1500, 1500)), tmp_path / "dem.tif"
    )
    fields = model.predict(
        xfpl.raster_covariates(tmp_path / "dem.tif", region.temperature, chunks=256)
    )
    assert len(pickle.dumps(fields.__dask_graph__())) < 1e6 < fields.nbytes / 100
