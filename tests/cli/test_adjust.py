"""`xfpl adjust`, as its user runs it."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import daily

import xfpl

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
        ("--training-period 1800 1810 -o a.nc", "--observed runs from"),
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
