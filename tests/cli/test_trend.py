"""`xfpl trend`."""

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from timed_series import persistent_ranges


@pytest.fixture
def ranges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = persistent_ranges(2, years=12, slope=4)
    values[1, 1000:] = float("nan")
    values.to_netcdf("ranges.nc")
    return values


def test_it_gives_the_numbers_of_the_api(ranges, run):
    flags = "--levels 0.5,0.9 --seasons none --confidence 0.8"
    printed = run(f"trend ranges.nc -o trends.nc -o trends.csv {flags}").out
    expected = ranges.fpl.trend([0.5, 0.9], seasons=None, confidence=0.8)
    assert_allclose(xr.load_dataset("trends.nc").to_dataarray(), expected.to_dataarray())
    assert_allclose(pd.read_csv("trends.csv")["upper"], expected["upper"].values.ravel())
    assert "2 good, 2 too few" in printed and "2 rise and 0 fall" in printed
    assert f"{float(expected['slope'][0, 0]):+.3f}" in printed


def test_records_that_are_all_too_short_are_an_error(ranges, run):
    assert "24 too few" in run("trend ranges.nc -o trends.csv --min-years 20", status=1).err


@pytest.mark.parametrize("flag", ["--levels 5,95", "--levels a", "--confidence 90"])
def test_a_wrong_flag_is_one_line(run, flag):
    (error,) = run(f"trend ranges.nc -o trends.nc {flag}", status=2).err.splitlines()
    assert "above 0 and below 1" in error
