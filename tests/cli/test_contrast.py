"""`xfpl contrast`."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import daily
from numpy.testing import assert_allclose
from timed_series import faulty_models, halves

DATA = daily(years=12).assign_coords(lon=("station", [8, 9, 10]), lat=("station", [60, 62, 61]))


@pytest.fixture(autouse=True)
def _stations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_netcdf("stations.nc")


def test_two_periods_give_a_table_and_figures(run):
    printed = run("contrast stations.nc --periods 2001-2006 2007-2020 --var tasmax -o out").out
    assert "has only 2007-2012 of 2007-2020" in printed
    late, early = halves(DATA)
    expected = late.fpl.contrast(early, var="tasmax")
    assert_allclose(xr.load_dataset("out/contrast.nc")["p_value"], expected["p_value"].T)
    assert len(pd.read_csv("out/contrast.csv")) == expected["difference"].size
    assert {path.stem for path in Path("out").glob("*.png")} == {
        "contrast_map",
        "contrast_quantiles",
    }
    assert "12 good" in printed and f"{expected['field_p_value'][0].item():.3f}" in printed


def test_models_are_ranked(run):
    models = faulty_models(daily(years=12, seed=1).fpl.dtr()).rename(model="member")[::-1]
    models.assign_coords(member=range(5), lon=DATA["lon"], lat=DATA["lat"]).to_netcdf("models.nc")
    printed = run("contrast models.nc --reference stations.nc --seasons none -o errors.csv").out
    assert printed.split("upper_tail_distance")[1].split()[0] == "4"
    assert Path("errors_ranking.png").exists() and Path("errors_map.png").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("-o a.nc", 1, "--reference or --periods"),
        ("--periods 2001-2007 2007-2012 -o a.nc", 1, "overlap"),
        ("--periods 2001-2002 2007-2012 -o a.nc", 1, "five years"),
        ("--periods 1961-1990 2007-2012 -o a.nc", 1, "no day from 1961"),
        ("--periods 2001 2007 -o a.nc", 2, "such as 1961-1990"),
        ("--reference other.nc -o other.nc --overwrite", 1, "overwrite an input"),
    ],
)
def test_refusals_leave_no_file(run, flags, status, message):
    DATA.to_netcdf("other.nc")
    assert message in run(f"contrast stations.nc {flags}", status=status).err
    assert {path.name for path in Path().iterdir()} == {"stations.nc", "other.nc"}
