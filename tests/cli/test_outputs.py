"""Every command delivers the files of one run, all or none, and refuses before the work."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpl
from xfpl.cli.console import Console

ADJUST = "adjust few.nc --observed few.nc --historical few.nc"
# Each command, and a function that it calls after it has begun to write.
LATE_STEPS = {
    "fit few.nc -o out/a.csv -o out/a.zarr": "fit_score._describe_fits",
    "score few.nc -o out/a.nc -o out/a.csv": "fit_score._describe_scores",
    "trend stations.nc --min-years 5 -o out/a.csv -o out/a.nc": "fit_score._describe_trends",
    "fill few.nc -o out/a.nc -o out/a.csv": "fill_grid._describe_filled",
    "map few.nc --dem dem.tif --model linear -o out": "map_predict._describe_fields",
    "demo -o out": "map_predict.make_map",
    f"{ADJUST} -o out": "adjust._judge",
    f"{ADJUST} -o out/a.nc": "adjust._judge",
}
EARLIER = "a.nc a.csv a.html fields.nc model.nc adjusted.nc report.html simulated_dem.tif".split()


@pytest.fixture
def few(inputs, region):
    data = region.stations.isel(station=slice(10), time=slice(1100))
    xfpl.write(data, "few.nc")
    Path("out").mkdir()
    for name in EARLIER:
        Path("out", name).write_text("earlier")
    return data


def unchanged():
    found = {path.name: path.is_file() and path.read_bytes() for path in Path("out").iterdir()}
    return found == dict.fromkeys(EARLIER, b"earlier")


@pytest.mark.parametrize("line", LATE_STEPS)
def test_a_late_failure_keeps_all_the_earlier_files(few, run, monkeypatch, line):
    def fail(*arguments):
        assert [path for path in Path("out").glob(".xfpl-*/*") if path.is_file()]
        raise OSError("the disk is full")

    monkeypatch.setattr(f"xfpl.cli.{LATE_STEPS[line]}", fail)
    printed = run(f"{line} --overwrite --workers 1", status=1)
    assert "disk is full" in printed.err and "wrote" not in printed.out
    assert unchanged()


@pytest.mark.parametrize(
    "line",
    [
        "fit few.nc --min-obs 5000 -o out/a.nc",
        "trend few.nc -o out/a.csv",
        "score few.nc --params empty.nc -o out/a.nc",
    ],
)
def test_a_run_without_a_single_value_fails(few, run, line):
    xfpl.write(few.fpl.fit(min_obs=5000), "empty.nc")
    assert "no place" in run(f"{line} --overwrite", status=1).err
    assert unchanged()


def test_a_file_that_appears_during_a_run_is_not_overwritten(few, run, monkeypatch):
    monkeypatch.setattr(Console, "say", lambda *lines: Path("b.csv").write_text("another run's"))
    assert "b.csv exists" in run("fit few.nc -o b.nc -o b.csv", status=1).err
    assert Path("b.csv").read_text() == "another run's" and not Path("b.nc").exists()


@pytest.mark.parametrize(("output", "page"), [("out", "report.html"), ("out/a.nc", "a.html")])
def test_an_earlier_report_goes_with_its_result(few, run, output, page):
    run(f"{ADJUST} -o {output} --overwrite --no-report")
    assert set(EARLIER) - {path.name for path in Path("out").iterdir()} == {page}


def test_a_page_without_its_result_stays_and_is_named(few, run):
    assert "note: out/a.html" in run(f"{ADJUST} -o out/a.zarr --overwrite --no-report").out
    assert Path("out/a.html").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trend few.nc -o out/a.csv -o out/a.tif", "GeoTIFF holds rasters"),
        ("fill few.nc -o out/a.tif", "GeoTIFF holds rasters"),
        (f"{ADJUST} -o out/a.tif", "GeoTIFF holds rasters"),
        (f"{ADJUST} -o dem.tif/out", "cannot write"),
        ("fill few.nc -o dem.tif/a.nc", "cannot write"),
        ("fill few.nc --members 2000 -o out/a.csv", "limit for CSV"),
        ("grid few.nc --dem dem.tif --members 6 -o out/a.csv", "limit for CSV"),
        ("grid few.nc --dem dem.tif --members 60 -o out/a.tif", "bands"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(few, run, monkeypatch, line, message):
    monkeypatch.setattr("xfpl.core.runner.over_places", None)
    monkeypatch.setattr("xfpl.core.runner.over_series", None)
    assert message in run(f"{line} --overwrite", status=1).err
    assert unchanged()


def test_each_result_names_its_command_once(few, run):
    line = "fill few.nc -o b.zarr -o ./b.nc -o b.nc"
    assert "wrote b.zarr, b.nc\n" in run(line).out
    first, second = xr.load_dataset("b.zarr"), xr.load_dataset("b.nc")
    assert first.history.endswith(f"\nxfpl {line}") and first.history.count("xfpl fill") == 1
    np.testing.assert_array_equal(first["tasmin"], second["tasmin"])
