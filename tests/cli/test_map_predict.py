"""`xfpl map`, `predict` and `demo`, and the report."""

import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("xfpl.report.page.write", lambda *args: None)


def printed_scores(text, label):
    return [
        float(number) for number in re.search(rf"  {label}.*?((?: +\d\.\d+)+)", text)[1].split()
    ]


def test_the_demo(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run("demo").out
    fields, truth = (
        xr.load_dataset(f"xfpl-demo/{name}.nc") for name in ("fields", "simulated_truth")
    )
    assert float(abs(fields["location"] - truth["location"]).mean()) < 0.1
    report = Page("xfpl-demo/report.html")
    assert all("simulated" in text for text in (printed, report.text, fields.attrs["comment"]))
    assert len(report.addresses) >= 9 and all(
        a.startswith("data:image/png") for a in report.addresses
    )
    assert printed.index("open xfpl-demo/climate/report.html") < printed.index("open xfpl-demo/rep")
    assert "simulated" in Page("xfpl-demo/climate/report.html").text
    changes = xr.load_dataset("xfpl-demo/climate/changes.nc")
    assert changes["frost_days"].max() < 0 and "simulated" in changes.attrs["comment"]
    assert "--overwrite" in run("demo", status=1).err


@pytest.mark.usefixtures("no_report")
def test_scores_use_only_what_a_cell_has_and_the_better_model_maps(inputs, run, terrain):
    patchy = xfpl.simulate_region(seed=1, stations=30, years=6, cells=60, patchiness=1).stations
    xfpl.write(patchy, "stations.nc")
    printed = run("map stations.nc --dem dem.tif --temperature tas.nc -o maps").out
    blind = patchy.drop_vars("tas")
    for label, covariates in (("linear", terrain[list(terrain)[:6]]), ("spatial", terrain)):
        held_out = blind.fpl.cross_validate(covariates, spatial=label == "spatial")
        assert_allclose(
            printed_scores(printed, label)[:4], blind.fpl.crps(held_out).mean("station"), atol=6e-4
        )
    assert printed_scores(printed, "spatial")[4] < printed_scores(printed, "linear")[4]
    assert xr.load_dataset("maps/fields.nc").attrs["model"] == "spatial"

    run("predict maps/model.nc --dem dem.tif --temperature tas.nc -o again.nc")
    xr.testing.assert_equal(xr.load_dataset("again.nc"), xr.load_dataset("maps/fields.nc"))
    assert "--temperature" in run("predict maps/model.nc --dem dem.tif -o no.nc", status=1).err

    statistics = xr.load_dataset("tas.nc")
    statistics["tas_mean"][2] = np.nan
    statistics.to_netcdf("no_summer.nc")
    line = "predict maps/model.nc --dem dem.tif --temperature no_summer.nc -o no.nc"
    assert "every season" in run(line, status=1).err
    assert not Path("no.nc").exists()

    Path("maps/location_se.png").touch()
    run("map stations.nc --dem dem.tif -o maps --model linear --overwrite")
    assert xr.load_dataset("maps/fields.nc").attrs["model"] == "linear"
    assert not Path("maps/location_se.png").exists()


@pytest.mark.usefixtures("no_report")
def test_predict_on_a_dem_in_another_crs(inputs, run, region):
    run("map stations.nc --dem dem.tif -o maps --model linear")
    xfpl.write(region.dem.rio.write_nodata(0).rio.reproject("EPSG:4326"), "lonlat.tif")
    run("predict maps/model.nc --dem lonlat.tif -o fields.nc -o fields.tif")
    found = xr.load_dataset("fields.nc")["location"]
    expected = (
        xr.load_dataset("maps/fields.nc")["location"]
        .rio.write_nodata(np.nan)
        .rio.reproject_match(found)
    )
    assert np.nanmedian(abs(found.values - expected.values)) < 0.1


@pytest.mark.usefixtures("no_report")
def test_a_small_inland_network(inputs, run, region):
    xfpl.write(region.dem + 300, "dem.tif")
    xfpl.write(region.stations.isel(station=slice(6)), "stations.nc")
    printed = run("map stations.nc --dem dem.tif --temperature tas.nc -o maps").out
    assert "no sea" in printed and "the linear model is left out" in printed
    assert (xr.load_dataset("maps/fields.nc")["status"] == 0).all()
    assert (
        "coefficients"
        in run("map stations.nc --dem dem.tif --temperature tas.nc -o m --model linear", 1).err
    )


def test_predict_makes_covariates_as_the_model_had_them(inputs, run, region):
    raster = xfpl.raster_covariates(region.dem, open_sea_radius=0, terrain=True)
    model = region.stations.fpl.regress(raster[["log_distance_to_sea", "altitude"]])
    model.save("model.nc")
    run("predict model.nc --dem dem.tif -o fields.nc --shapes exact")
    expected = model.predict(raster, shapes="exact")["right_shape"]
    assert np.nanmedian(abs(xr.load_dataset("fields.nc")["right_shape"] - expected)) < 1e-4
    assert_allclose(
        xr.load_dataset("fields.nc")["location"], model.predict(raster)["location"], atol=0.1
    )
    for flag, remedy in (("--uncertainty", "--model spatial"), ("--days 5", "dayofyear")):
        assert remedy in run(f"predict model.nc --dem dem.tif -o no.nc {flag}", status=1).err


@pytest.mark.usefixtures("no_report")
def test_a_layer_is_used_and_asked_for_again(inputs, run, region):
    rows = xr.DataArray(np.arange(region.dem.sizes["y"]), dims="y")
    forest = (np.sin(rows / 4) + xr.ones_like(region.dem)).transpose(*region.dem.dims)
    forest = region.dem.copy(data=forest.values).rename("forest").drop_attrs(deep=False)
    xfpl.write(forest, "forest.tif")
    raster = xfpl.raster_covariates(region.dem, layers={"forest": "forest.tif"})
    stations = region.stations.copy(deep=True)
    stations["tasmax"].values += 2 * stations.fpl.covariates(raster)["forest"].values[:, None]
    xfpl.write(stations, "stations.nc")
    run("map stations.nc --dem dem.tif --layer forest=forest.tif -o maps --model linear")
    fields = xr.load_dataset("maps/fields.nc")
    assert abs(fields["location"] - region.truth["location"] - 2 * raster["forest"]).mean() < 0.3

    predict = "predict maps/model.nc --dem dem.tif"
    assert "--layer forest=FILE" in run(f"{predict} -o no.nc", status=1).err
    predict += " --layer forest=forest.tif"
    printed = run(f"{predict} --layer soil=dem.tif -o again.nc")
    assert "does not use soil" in printed.out + printed.err
    xr.testing.assert_equal(xr.load_dataset("again.nc"), fields)
    assert "more than once" in run(f"{predict} --layer forest=dem.tif -o no.nc", status=1).err
    assert "an input" in run(f"{predict} -o forest.tif --overwrite", status=1).err
    assert "NAME=FILE" in run(f"{predict} --layer forest.tif -o no.nc", status=2).err


def test_an_annual_cycle_with_uncertainty(inputs, run, region, monkeypatch):
    xfpl.write(region.stations.isel(station=slice(10)), "stations.nc")
    monkeypatch.setattr("xfpl.cli.map_predict.MOST_CELLS_FOR_ALL_DAYS", 1000)
    line = "map stations.nc --dem dem.tif -o maps --seasons dayofyear --harmonics 2 --uncertainty"
    assert "15th of each month" in run(line).out
    assert "spatial" in run(f"{line} --model linear --overwrite", status=1).err
    fields = xr.load_dataset("maps/fields.nc")
    assert (fields.sizes["dayofyear"], fields.attrs["harmonics"]) == (12, 2)
    assert "15th of each month" in Page("maps/report.html").text

    run("predict maps/model.nc --dem dem.tif -o days.nc --days 196,15 --uncertainty")
    xr.testing.assert_equal(xr.load_dataset("days.nc"), fields.sel(dayofyear=[15, 196]))
    xfpl.write(region.dem.thin(x=3, y=3), "small.tif")
    run("predict maps/model.nc --dem small.tif -o year.nc")
    assert xr.load_dataset("year.nc").sizes["dayofyear"] == 365
    assert "365" in run("predict maps/model.nc --dem dem.tif -o no.nc --days 366", status=2).err


def test_a_minimum_is_mapped_and_named(inputs, run):
    run("map stations.nc --dem dem.tif --var tasmin --no-uncertainty -o nights")
    fields = xr.load_dataset("nights/fields.nc")
    assert fields["location"].attrs["fitted_variable"] == "tasmin"
    assert "uncertainty" not in fields.attrs and fields["location"].min() < 0
    assert "Maps of the daily minimum temperature" in Path("nights/report.html").read_text()
