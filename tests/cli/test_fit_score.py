"""`xfpl fit` and `xfpl score`, and what all commands share."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import daily
from numpy.testing import assert_allclose

import xfpl
from xfpl.core import chunks


def test_fit_and_score_give_the_numbers_of_the_api(inputs, run, region):
    printed = run("fit stations.nc -o params.nc -o params.csv --seasons NDJFM,JJAS").out
    params = region.stations.fpl.fit(seasons=["NDJFM", "JJAS"])
    xr.testing.assert_equal(xr.load_dataset("params.nc"), params)
    assert_allclose(pd.read_csv("params.csv")["scale"], params["scale"].values.ravel())
    assert "read stations.nc as NetCDF" in printed and "fits: 60 good" in printed
    assert run("score stations.nc --params params.nc -o scores.csv -q").out == ""
    assert_allclose(
        pd.read_csv("scores.csv")["crps"], region.stations.fpl.crps(params).values.ravel()
    )


def test_score_without_parameters_is_in_sample(inputs, run, region):
    run("score stations.nc -o scores.zarr")
    assert_allclose(
        xr.load_dataset("scores.zarr")["crps"], region.stations.fpl.crps(region.stations.fpl.fit())
    )


def test_it_says_what_it_dropped(inputs, run):
    days = pd.date_range("2001-01-01", periods=60).strftime("%d/%m/%Y")
    table = pd.DataFrame(
        {"station": "007", "date": days, "low": 0.0, "high": np.arange(60) / 4 - 0.25}
    )
    table.to_csv("daily.csv", index=False)
    printed = run(
        "fit daily.csv --units degC --variable tasmin=low --variable tasmax=high -o p.csv"
    ).out
    assert "used 58 values, and dropped 2 as invalid" in printed
    assert "1 good, 2 no data, 1 too few" in printed
    assert pd.read_csv("p.csv", dtype=str)["station"][0] == "007"


def test_a_grid_staged_on_disk_gives_the_same_numbers(inputs, run, monkeypatch):
    grid = daily(lat=5, lon=6).astype(np.float32)
    grid["tasmax"][:, 0, 0] += 100
    grid["tasmin"][:9, 1] = -9999
    for year, part in grid.groupby("time.year"):
        part.to_netcdf(f"day_{year}.nc")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 40_000)
    run("fit day_*.nc -o params.nc -o params.tif --workers 2")
    run("score day_*.nc --params params.nc -o scores.nc")
    with xfpl.open_observations("day_*.nc") as data:
        params = data.compute().fpl.fit()
    assert_allclose(xr.load_dataset("params.nc").to_dataarray(), params.to_dataarray())
    with pytest.warns(xfpl.XfplWarning, match="wrong units"):
        assert_allclose(xr.load_dataset("scores.nc")["crps"], grid.fpl.crps(params))
    assert not list(inputs.glob(".*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nothing.nc -o p.nc", "nothing.nc: no such file"),
        ("fit dem.tif -o p.nc", "dem.tif"),
        ("fit stations.nc -o p.txt", "names no format"),
        ("fit stations.nc -o p.tif", "GeoTIFF holds rasters"),
        ("fit stations.nc -o tas.nc", "--overwrite"),
        ("fit stations.nc -o stations.nc --overwrite", "overwrite an input"),
        ("fit stations.nc -o link.nc --overwrite", "overwrite an input"),
        ("fit stations.nc -o dem.tif/p.nc", "cannot write"),
        ("fit stations.nc -o p.nc --seasons winter", "'winter'"),
        ("fit stations.nc -o p.nc --units degF", "--units"),
        ("score stations.nc --params tas.nc -o s.nc", "tas.nc: this Dataset lacks the parameters"),
        ("score stations.nc --params dem.tif -o s.nc", "not NetCDF"),
        ("score stations.nc --params *.nc -o s.csv", "several files; name one with --params"),
        ("predict *.nc --dem dem.tif -o f.csv", "several files; name one model"),
        ("map stations.nc --dem *.nc -o maps", "several files; merge them"),
        ("predict stations.nc --dem dem.tif -o f.nc", "not an xfpl model"),
        ("map stations.nc --dem stations.nc -o maps", "no raster"),
        ("map stations.nc --dem dem.tif -o maps --min-obs 9999", "--min-obs"),
        ("map stations.nc --dem dem.tif -o tas.nc", "is a file"),
        ("demo --seed -1", "seed"),
    ],
)
def test_a_users_error_is_one_line_and_changes_nothing(inputs, run, line, message):
    os.link("stations.nc", "link.nc")
    before = {path: path.stat().st_mtime_ns for path in inputs.iterdir()}
    (error,) = run(line, status=1).err.splitlines()
    assert error.startswith("xfpl: error: ") and message in error
    assert {path: path.stat().st_mtime_ns for path in inputs.iterdir()} == before


@pytest.mark.parametrize(
    "line", ["", "fit", "fit a.nc -o p.nc --workers 0", "fit a.nc -o p.nc --variable low"]
)
def test_a_wrong_flag_is_one_line(run, line):
    (error,) = run(line, status=2).err.splitlines()
    assert error.endswith("--help")


@pytest.mark.parametrize("command", ["", "demo", "fit", "score", "map", "predict"])
def test_help_has_an_example(run, command):
    assert f"example:\n  xfpl {command}" in run(f"{command} --help").out


def test_version(run):
    assert run("--version").out == f"xfpl {xfpl.__version__}\n"


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, number):
    daily(lat=60, lon=60).to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "params.nc").write_text("earlier")
    line = "-m xfpl fit grid.nc -o params.nc --overwrite --method likelihood --workers 1"
    with subprocess.Popen(
        [sys.executable, *line.split()], cwd=tmp_path, stderr=subprocess.PIPE
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".xfpl*/*")):
            time.sleep(0.05)
        process.send_signal(number)
        error = process.communicate()[1].decode()
    assert process.returncode == 128 + number
    assert "interrupted" in error and "Traceback" not in error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.nc", "params.nc"]
    assert (tmp_path / "params.nc").read_text() == "earlier"


@pytest.mark.parametrize("budget", [2**26, 1000], ids=["in memory", "lazy parameters"])
def test_an_annual_cycle_is_fitted_and_scored(tmp_path, run, monkeypatch, budget):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("xfpl.cli.fit_score.CHUNK_BYTES", budget)
    grid = daily(lat=2, lon=2)
    grid.to_netcdf("grid.nc")
    printed = run("fit grid.nc -o cycle.nc --seasons dayofyear --harmonics 2").out
    params = grid.fpl.fit(seasons="dayofyear", harmonics=2)
    assert "used 4,380 values" in printed and "1,460 good" in printed
    assert_allclose(xr.load_dataset("cycle.nc").to_dataarray(), params.to_dataarray())
    assert "mean CRPS (K): DJF" in run("score grid.nc --params cycle.nc -o scores.nc").out
    assert_allclose(xr.load_dataset("scores.nc")["crps"], grid.fpl.crps(params))
