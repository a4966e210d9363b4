import re

import numpy as np
import pytest
import xarray as xr
from networks import make_network, punch_gaps

import xfpl


def numbers(pattern, text):
    return [float(number) for number in re.search(pattern, text).groups()]


def test_fill_reports_its_skill_and_lists_a_typing_error(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = make_network(8, years=5, side=60)
    data = punch_gaps(whole)
    data.tasmin[3, 900], data.tasmax[3, 900] = whole.tasmin[3, 900], whole.tasmax[3, 900] + 20
    xfpl.write(data.drop_isel(time=[50, 51]), "stations.nc")
    printed = run("fill stations.nc -o filled.nc -o filled.csv --quantiles 0.05,0.95").out
    filled = xr.load_dataset("filled.nc")
    assert filled.sizes["time"] == whole.sizes["time"]
    assert (filled.tasmax > filled.tasmin).all()
    assert filled.tasmax[3, 900] == data.tasmax[3, 900]
    assert np.argwhere(filled.unlikely.values).tolist() == [[3, 900]]
    assert re.search(r"S3 +2003-06-20 +tasmax", printed)
    actual = abs(filled.tasmin.values - whole.tasmin.values)[filled.filled.values].mean()
    assert numbers(r"minimum ([\d.]+) K", printed)[0] == pytest.approx(actual, rel=0.25)
    assert 85 < numbers(r"interval: ([\d.]+)%", printed)[0] < 95


def test_fill_goes_on_without_years_to_hide(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xfpl.write(punch_gaps(make_network(3, years=2, calendar="360_day"), years=0), "stations.nc")
    printed = run("fill stations.nc -o drawn.nc --members 2 --start 2002-02 --end 2002-02-30").out
    assert "no cross-validation" in printed
    assert xr.load_dataset("drawn.nc").tasmin.shape == (2, 3, 30)


def test_fill_measures_gaps_in_the_whole_record_and_writes_what_it_keeps(
    run, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    data = make_network(3, years=2).assign(
        RR=lambda data: (data.tasmin.dims, data.tasmin.values**2)
    )
    data.tasmin[0, 360:367] = data.tasmin[1, 365:370] = np.nan
    xfpl.write(data, "stations.nc")
    printed = run(
        "fill stations.nc -o a.nc --max-gap-days 5 --start 2002 --keep RR --levels 0.5"
    ).out
    filled = xr.load_dataset("a.nc")
    assert filled.tasmin.isnull().sum("time").values.tolist() == [2, 0, 0]
    assert "2 stay missing" in printed and filled["quantile"] == 0.5
    np.testing.assert_array_equal(filled.RR, data.RR[:, 365:])


def test_grid_maps_a_period_and_holds_stations_out(run, inputs, region):
    xfpl.write(region.stations.isel(station=slice(8), time=slice(1100)), "few.nc")
    printed = run("grid few.nc --dem dem.tif --start 1992-06-29 --end 1992-07 -o days.nc").out
    fields = xr.load_dataset("days.nc")
    assert fields.tasmin.shape == (33, 60, 60)
    assert (fields.tasmax > fields.tasmin).all("time").sum() == (region.dem > 0).sum()
    # These stations' days are independent, so only a leak could make the error small.
    assert numbers(r"minimum ([\d.]+) K", printed)[0] > 2.5
    assert 82 < numbers(r"interval: ([\d.]+)%", printed)[0] < 97


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fill stations.nc -o stations.nc --overwrite", 1, "overwrite an input"),
        ("fill stations.nc -o out.nc --start 2050", 1, "cover 1991-01-01 to 1996-12-31"),
        ("fill stations.nc -o out.nc --start July", 2, "not a date"),
        ("fill stations.nc -o out.nc --quantiles 5,95", 2, "above 0 and below 1"),
        ("fill stations.nc -o out.nc --seed -1", 1, "seed"),
        ("fill stations.nc -o out.nc --members 999999", 1, "--members is 999999"),
    ],
)
def test_bad_flags_are_refused(run, inputs, line, status, message):
    assert message in run(line, status).err
