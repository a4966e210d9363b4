"""`xfpl adjust`, as its user runs it."""

import re
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import daily

import xfpl
from xfpl.cli.adjust import _judge

COMMAND = "adjust future.nc --observed stations.nc --historical past.nc"


def in_kelvin(data):
    return xr.Dataset({name: v.astype("f4").assign_attrs(units="K") for name, v in data.items()})


@pytest.fixture
def model(inputs, region):
    """A coarse model that is 5 K too warm, and 3 K warmer still in its future."""
    lon, lat = (region.stations[name].to_numpy() for name in ("lon", "lat"))
    cells = {
        "lon": np.linspace(lon.min() - 1, lon.max() + 1, 3),
        "lat": [lat.min() - 1, lat.max() + 1],
    }
    past = daily(6, "360_day", 0, lat=2, lon=3).assign_coords(cells).transpose("time", ...)
    past = in_kelvin(past + 278.15)
    past["time"] = xr.date_range(
        str(region.stations["time.year"].data[0]), periods=2160, calendar="360_day"
    )
    future = in_kelvin(past + 3).assign_attrs(source_id="invented")
    future["time"] = xr.date_range("2071", periods=2160, calendar="360_day")
    past.to_netcdf("past.nc")
    future.to_netcdf("future.nc")
    return past, future


def test_stations_get_the_numbers_of_the_library_and_a_report(model, region, run):
    printed = run(f"{COMMAND} --start 2072 --end 2075-06 --output <i>").out
    adjusted = xr.load_dataset("<i>/adjusted.nc")
    wanted = xfpl.Adjustment.train(region.stations, model[0]).adjust(model[1])
    wanted = wanted.sel(time=slice("2072", "2075-06"))
    np.testing.assert_allclose(adjusted["tasmax"], wanted["tasmax"], atol=1e-3)
    assert adjusted["tasmax"].dims == ("time", "station")
    assert (adjusted["tasmax"].dtype, adjusted["time"].dt.calendar) == (np.float32, "360_day")
    assert adjusted.attrs["source_id"] == "invented"
    assert xfpl.Adjustment.load("<i>/adjustment.nc").adjust(model[1]).sizes["station"] == 30
    assert f"above the maximum: 0 of {wanted['tasmin'].size:,}" in printed

    def row(name):
        return np.array(re.search(f"{name} +(.*)", printed)[1].split(), float)

    assert (row("distance, after") < 0.7 * row("distance, before"))[:2].all()
    np.testing.assert_allclose(row("mean change, adjusted"), [3, 3, 0], atol=0.2)
    page = Path("<i>/report.html").read_text("utf-8")
    assert page.count("data:image/png;base64,i") == 2
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    assert page.index("The minimum is better: on years") < page.index("<table")
    assert "<b>lower</b>" in page and "frost days" in page


def test_the_report_names_what_got_worse(model, region, run):
    """A perfect model, but for a January and a station that were wrong only in the early years."""
    stations = region.stations[["tasmin", "tasmax"]].isel(station=slice(3))
    is_odd = (stations["time.month"] == 1) | (stations["station"] == stations["station"][1])
    past = stations + 9 + 30 * (is_odd & (stations["time.year"] < 1994))
    in_kelvin(past + 273.15 - 5).to_netcdf("past.nc")
    stations.to_netcdf("three.nc")
    printed = run("adjust past.nc --observed three.nc --historical past.nc -o a.nc").out
    worse = re.search("The maximum is no better.*got worse: (.*)", printed)[1]
    assert "Jan" in worse
    assert re.findall(r"station (\S+?)[ ,.]", worse) == [str(stations["station"].values[1])]


def test_the_report_of_a_dem_has_a_map_and_the_stations_that_were_left_out(model, region, run):
    region.stations.isel(station=slice(12)).to_netcdf("twelve.nc")
    run(
        "adjust future.nc --observed twelve.nc --historical past.nc --dem dem.tif --end 2071 -o out"
    )
    page = Path("out/report.html").read_text("utf-8")
    assert "on stations that were left out" in page and "The mean adjusted minimum" in page
    assert page.count('<th scope="row">station ') == 12
    assert "dissimilarity" in xr.load_dataset("out/adjusted.nc")


def test_judging_reads_each_run_once(model, region):
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    sample = region.stations[["tasmin", "tasmax"]].isel(station=slice(3))
    lazy = in_kelvin(sample + 275).chunk(time=500)
    lazy["tasmin"].data = lazy["tasmin"].data.map_blocks(counted, meta=lazy["tasmin"].data._meta)
    trained, options = xfpl.Adjustment.train(sample, sample), Namespace(dem=None, window=30)
    assert all(_judge(trained, sample, [lazy, lazy], options))
    assert len(reads) == 2 * lazy["tasmin"].data.npartitions


def test_a_region_of_a_dem_is_written(model, region, run):
    lon, lat = (float(region.stations[name].median()) for name in ("lon", "lat"))
    box = f"{lon - 0.5} {lat - 0.3} {lon + 0.5} {lat + 0.3}"
    run(f"{COMMAND} --dem dem.tif --region {box} --end 2071-01 --no-report --output fine.nc")
    fine = xr.load_dataset("fine.nc")
    assert fine["tasmin"].dims == ("time", "y", "x")
    assert fine.sizes["time"] == 30
    assert 1 < fine.sizes["x"] < region.dem.sizes["x"]
    assert (fine["tasmin"] < fine["tasmax"]).any()
    assert not Path("fine.html").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--start 2200 -o a.nc", "has no day"),
        ("--training-period 1800 1810 -o a.nc", "--observed has no day"),
        ("--region 100 0 101 1 -o a.nc", "no place lies within"),
        ("--region 0 60 10 50 -o a.nc", "south below the north"),
        ("--temperature tas.nc -o a.nc", "pass --dem too"),
        ("--window 3 -o a.nc", "at least 10"),
        ("-o past.nc --overwrite", "would overwrite an input"),
    ],
)
def test_bad_flags_are_refused_and_leave_nothing(model, run, flags, message):
    before = set(Path().iterdir())
    assert message in run(f"{COMMAND} {flags}", status=1).err
    assert set(Path().iterdir()) == before


def test_a_simulation_without_days_at_the_stations_fails(model, run):
    far = model[1].isel(lon=[0]).assign_coords(lon=model[1]["lon"][:1] - 20)
    for name, data in zip(("past.nc", "future.nc"), model, strict=True):
        data = data if name == "past.nc" else data.where(False)
        xr.concat([far.assign_coords(time=data["time"]), data], "lon").to_netcdf(name)
    Path("a.nc").write_text("earlier")
    assert "no place" in run(f"{COMMAND} -o a.nc --overwrite", status=1).err
    assert Path("a.nc").read_text() == "earlier"


def test_a_table_without_positions_is_asked_for_them(model, region, run):
    table = region.stations.isel(station=slice(3)).to_dataframe()[["tasmin", "tasmax"]]
    table.assign(pr=1.0).to_csv("observed.csv")
    line = "adjust future.nc --observed observed.csv --units degC --historical past.nc --keep pr"
    printed = run(f"{line} -o a.nc", status=1)
    assert "--stations" in printed.err and "nan" not in printed.err
    assert "note: the result has no place for the variables of --keep" in printed.out


def test_too_many_places_are_refused_before_any_work(model, region, raster, run, monkeypatch):
    monkeypatch.setattr("xfpl.geography.pairing.MOST_PLACES", 20)
    monkeypatch.setattr("xfpl.climate.joint.fit_series", None)
    monkeypatch.setattr("xfpl.cli.adjust.make_covariates", None)
    assert "3,600 places" in run(f"{COMMAND} --dem dem.tif -o a.nc", status=1).err
    for covariates, count in ((raster, "3,600"), (None, "30")):
        with pytest.raises(xfpl.InputError, match=f"{count} places, and the limit is 20"):
            xfpl.Adjustment.train(region.stations, model[0], covariates)


def test_the_31st_ends_a_period_in_a_calendar_of_360_days(model, run):
    training = "--training-period 1991-01-01 1994-12-31"
    run(f"{COMMAND} {training} --end 2071-12-31 --no-report -o a.nc")
    assert xr.load_dataset("a.nc").sizes["time"] == 360


@pytest.mark.parametrize(
    ("layout", "calendar", "stamp", "dims"),
    [
        ("stations", "standard", 0.5, ("time", "station")),
        ("grid", "noleap", 1.0, ("station", "time")),
        ("series", "360_day", 0.5, ("time", "station")),
    ],
)
def test_the_result_has_the_form_of_the_first_file(
    model, region, run, layout, calendar, stamp, dims
):
    past = {
        "stations": in_kelvin(region.stations[["tasmin", "tasmax"]] + 275).transpose("time", ...),
        "grid": model[0].transpose("lon", "lat", "time"),
        "series": model[0].isel(lat=0, lon=0, drop=True),
    }[layout]
    past.to_netcdf("past.nc")
    files = ["part0.nc"] if layout == "series" else ["part0.nc", "part1.nc"]
    for number, dtype in enumerate(["f4", "f8"]):
        days = 400.0 * number + np.arange(400)
        part = past.isel(time=slice(400)).astype(dtype).drop_encoding()
        clock = {"units": "days since 2071-01-01", "calendar": calendar, "bounds": "time_bnds"}
        part = part.assign_coords(time=("time", days + stamp, clock | {"axis": "T"}), height=2.0)
        part["time_bnds"] = ("time", "bnds"), np.column_stack([days, days + 1])
        part["tasmax"].attrs |= {"comment": f"part {number}", "units": "kelvin"}
        part.attrs = {"source_id": f"model {number}", "history": "made"}
        part.to_netcdf(f"part{number}.nc")
    flags = "--observed stations.nc --historical past.nc --start 2071-01-02 -o a.nc"
    run(f"adjust {' '.join(files)} {flags} {'' if layout == 'series' else '--no-report'}")

    adjusted = xr.load_dataset("a.nc")
    assert (adjusted["tasmax"].dims, adjusted["tasmax"].dtype) == (dims, np.float32)
    assert {"comment": "part 0", "units": "kelvin"}.items() <= adjusted["tasmax"].attrs.items()
    assert adjusted.attrs["source_id"] == "model 0"
    assert re.fullmatch("made\n.*adjusted together.*adjust part0.*", adjusted.history, re.DOTALL)
    assert adjusted["height"] == 2
    assert adjusted["time"].encoding["calendar"] == calendar
    assert {"axis": "T", "bounds": "time_bnds"}.items() <= adjusted["time"].attrs.items()
    given = xr.concat([xr.load_dataset(name)["time_bnds"] for name in files], "time")
    np.testing.assert_array_equal(adjusted["time"], given["time"][1:])
    np.testing.assert_array_equal(adjusted["time_bnds"], given[1:])


def test_the_advice_for_a_model_file_works(model, run):
    command = f"{COMMAND} --end 2071-01 --no-report -o"
    run(f"{command} wanted.nc")
    for name, data in zip(("past.nc", "future.nc"), model, strict=True):
        data[["tasmin", "tasmax"]].drop_attrs().rename(tasmin="a", tasmax="b").to_netcdf(name)
    assert "--model-variable tasmin=" in run(f"{command} a.nc", status=1).err
    command = f"{command} a.nc --model-variable tasmin=a --model-variable tasmax=b"
    assert "--model-units" in run(command, status=1).err
    run(f"{command} --model-units K")
    xr.testing.assert_equal(xr.load_dataset("a.nc"), xr.load_dataset("wanted.nc").drop_vars("tas"))
