import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from helpers import daily

import xfpl

MAP = "climate stations.nc --dem dem.tif -o out"
MODEL = "--historical past.nc --future later.nc"


@pytest.fixture
def model(inputs, region):
    """Three members on a grid, which warm by 1, 2 and 4 K, and twice as much after 2070."""
    days = region.stations[["tasmin", "tasmax"]].isel(station=0, drop=True).ffill("time")
    past = days.isel(time=slice(730)).expand_dims(
        member=["a", "b", "c"], lat=[49.0, 54], lon=[-30.0, -23]
    )
    past["lat"].attrs, past["lon"].attrs = {"units": "degrees_north"}, {"units": "degrees_east"}
    past.to_netcdf("past.nc")
    warming, runs = xr.Variable("member", [1.0, 2.0, 4.0]), []
    for factor, year in ((1, "2069"), (2, "2071")):
        run = past.copy(data={name: past[name].variable + factor * warming for name in past})
        runs.append(run.assign_coords(time=xr.date_range(year, periods=730)))
    xr.concat(runs, "time").to_netcdf("later.nc")
    return past


def test_an_ensemble_gives_maps_of_today_and_of_the_change(model, region, run):
    pd.DataFrame(
        {"name": ["=Farm", "Far"], "lon": [region.stations["lon"].item(0), 9], "lat": [51.4, 9]}
    ).to_csv("sites.csv", index=False)
    periods = "--period 2069-2070 --period 2071-2080"
    printed = run(f"{MAP} {MODEL} {periods} --indicator tasmax>20 --sites sites.csv").out
    assert "--future has only 2071-2072" in printed and "the spline's" in printed
    today, future, changes = (
        xr.load_dataset(f"out/{name}.nc") for name in ("indicators", "future", "changes")
    )
    raster = xfpl.raster_covariates("dem.tif", terrain=True)
    expected = xfpl.load("out/climate.nc").indicators(raster, which="tasmax > 20", confidence=0.9)
    for name in expected:
        np.testing.assert_allclose(today[name], expected[name], rtol=1e-4, atol=1e-3)
    assert changes["period"].values.tolist() == ["2069-2070", "2071-2072"]
    warming = changes["tasmin_mean"].mean(["y", "x"])
    np.testing.assert_allclose(warming, [[1.2, 2, 3.6], [2.4, 4, 7.2]], atol=0.01)
    assert changes["tasmin_mean"].attrs["units_metadata"] == "temperature: difference"
    assert "standard_name" not in changes["frost_days"].attrs
    np.testing.assert_allclose(future["ice_days"] - today["ice_days"], changes["ice_days"])
    with rasterio.open("out/changes.tif") as file:
        band = [text.startswith("frost_days") for text in file.descriptions].index(True)
        np.testing.assert_array_equal(file.read(band + 1), changes["frost_days"][0, 0])
    sites = pd.read_csv("out/sites.csv").query("quantile == 0.5 and period == '2069-2070'")
    assert sites["station_name"].tolist() == ["'=Farm", "Far"]
    np.testing.assert_allclose(sites["tasmax_mean_change"], [2, np.nan], atol=0.01)
    assert "a site without alt" in printed
    judged = pd.read_csv("out/validation.csv")
    assert judged[["observed", "estimate"]].notna().all(axis=None)
    assert (judged["lower"].notna() == (judged["approach"] == "xfpl")).all()


def test_today_is_the_years_that_the_change_starts_from(inputs, run):
    days = daily(years=14, station=2)
    days.to_netcdf("long.nc")
    days.isel(time=slice(2 * 366, None)).to_netcdf("past.nc")
    run("climate long.nc --historical past.nc --future past.nc -o out")
    years = days["time.year"].values
    expected = f"{years[2 * 366]}–{years[-1]}"
    assert xr.load_dataset("out/indicators.nc").attrs["training_years"] == expected


def test_one_run_keeps_the_interval_of_the_map(model, run, inputs):
    model.sel(member="b", drop=True).to_netcdf("past.nc")
    xr.load_dataset("later.nc").sel(member="b", drop=True).to_netcdf("later.nc")
    run(f"{MAP} {MODEL} --indicator frost_days --seasons DJF,MAM")
    future, changes = (xr.load_dataset(f"out/{name}.nc") for name in ("future", "changes"))
    assert list(changes) == ["frost_days", "status"]
    assert future["frost_days_upper"].dims == ("period", "season", "y", "x")
    run("climate stations.nc -o out --overwrite")
    written = {path.name for path in (inputs / "out").iterdir()} - {"report.html"}
    assert written == {"indicators.nc", "indicators.csv", "climate.nc", "validation.csv"}


def test_a_grid_needs_no_dem(inputs, run):
    grid = daily(lat=3, lon=4)
    grid.to_netcdf("grid.nc")
    run("climate grid.nc -o out")
    with rasterio.open("out/indicators.tif") as file:
        means = file.read(1)[::-1]
    np.testing.assert_allclose(means, grid["tasmin"].mean("time"), atol=0.02)
    assert len(pd.read_csv("out/validation.csv")) == 2 * 11
    grid.sel(time="2001").to_netcdf("year.nc")
    assert "nothing is validated, since the data have only one" in run("climate year.nc -o one").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{MAP} --indicator frost", "unknown"),
        (f"{MAP} --future later.nc", "pass --historical and --future"),
        (f"{MAP} --period 2071-2100", "pass --historical and --future"),
        (f"{MAP} {MODEL} --period 2001-2030", "--future has no day from 2001"),
        (f"{MAP} --sites stations.nc", "stations.nc"),
        ("climate stations.nc -o out --sites past.nc", "pass --dem"),
        ("climate stations.nc -o out --temperature tas.nc", "pass --dem"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(model, inputs, run, line, message):
    assert message in run(line, status=1).err
    assert not list(inputs.glob("out/*"))
