import csv
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from helpers import PARAMETERS, coast, on_grid
from numpy.testing import assert_allclose, assert_array_equal

import xfpl

SUFFIXES = [".nc", ".zarr", ".tif", ".csv"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("chunks", [None, {"y": (7, 30, 23)}])
def test_default_options_open_it_as_it_was(region, tmp_path, suffix, chunks):
    xfpl.write(region.truth.chunk(chunks) if chunks else region.truth, tmp_path / f"fields{suffix}")
    back = xr.load_dataset(tmp_path / f"fields{suffix}")
    xr.testing.assert_equal(back, region.truth)
    assert (back.rio.crs, back.rio.transform()) == (region.dem.rio.crs, region.dem.rio.transform())
    xr.testing.assert_equal(back.fpl.quantile(0.9), region.truth.fpl.quantile(0.9))


@pytest.mark.parametrize("address", ["{}.tif", "netcdf:{}.nc:location"])
@pytest.mark.parametrize("rising", [False, True])
def test_gdal_places_it(region, tmp_path, address, rising):
    fields = region.truth.isel(x=slice(20, None, 2), y=slice(5, 50))
    for suffix in (".tif", ".nc"):
        xfpl.write(fields.sortby("y", rising).chunk(x=9), tmp_path / f"fields{suffix}")
    cell = fields["location"].isel(y=3, x=11)
    with rasterio.open(address.format(tmp_path / "fields")) as file:
        assert file.crs.to_epsg() == 32626
        assert_allclose(file.read()[:4, *file.index(cell["x"].item(), cell["y"].item())], cell)


def test_geotiff_bands_are_named(region, tmp_path):
    xfpl.write(region.truth[PARAMETERS[:2]], tmp_path / "fields.tif")
    with rasterio.open(tmp_path / "fields.tif") as file:
        assert file.descriptions[3:5] == ("location SON", "scale DJF")
        assert_array_equal(file.read(5), region.truth["scale"][0])


def test_names_stay_text_in_csv(region, tmp_path):
    names = ["=1+1", "-2+3", "@x", 'a,"b"']
    params = (
        region.stations.isel(station=slice(4))
        .assign_coords(station_name=("station", names))
        .fpl.fit()
    )
    xfpl.write(params.sel(season="JJA"), tmp_path / "params.csv")
    with (tmp_path / "params.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["station_name"] for row in rows] == ["'=1+1", "'-2+3", "'@x", 'a,"b"']
    assert_allclose([float(row["location"]) for row in rows], params["location"].sel(season="JJA"))
    assert rows[0]["status_meaning"] == "good"


def test_attributes_that_netcdf_cannot_hold(tmp_path):
    xfpl.write(
        xr.Dataset({"a": 1}, attrs={"none": None, "flag": True, "map": {1: 2}}), tmp_path / "a.nc"
    )
    assert xr.load_dataset(tmp_path / "a.nc").attrs == {"flag": "True", "map": "{1: 2}"}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interruption_leaves_the_earlier_file(region, tmp_path, suffix):
    def interrupt(block, block_id=None):
        if block_id == (0, 2, 0):
            raise KeyboardInterrupt
        return block

    path, values = tmp_path / f"fields{suffix}", region.truth["location"]
    xfpl.write(values, path)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        xfpl.write(
            values.copy(data=da.map_blocks(interrupt, values.chunk(y=20).data, dtype=float)), path
        )
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_earlier_file(region, tmp_path):
    for suffix in SUFFIXES:
        xfpl.write(region.truth, tmp_path / f"fields{suffix}")
    before = contents(tmp_path)
    code = f"""
import resource, xarray as xr, xfpl
fields, write = xr.load_dataset("fields.nc"), xfpl.write
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for suffix in {SUFFIXES}:
    try:
        write(fields, "fields" + suffix)
    except OSError:
        print("refused")
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.split() == ["refused"] * 4, run.stderr
    assert contents(tmp_path) == before


def test_refusals(region, tmp_path):
    with pytest.raises(xfpl.InputError, match=r"\.nc, "):
        xfpl.write(region.truth, tmp_path / "fields.grib")
    with pytest.raises(xfpl.InputError, match="GeoTIFF holds rasters"):
        xfpl.write(region.stations, tmp_path / "stations.tif")
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +lon_0=18 +datum=WGS84"
    with pytest.raises(xfpl.InputError, match="rotated pole"):
        xfpl.write(on_grid(coast(), rotated, 0, 0, 0.1), tmp_path / "rotated.tif")
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr/notes.txt").touch()
    with pytest.raises(xfpl.InputError, match="is a folder"):
        xfpl.write(region.truth, tmp_path / "mine.zarr")
    assert [path.name for path in tmp_path.rglob("*")] == ["mine.zarr", "notes.txt"]


def test_a_missing_extra_gives_its_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(xfpl.MissingDependencyError, match="pip install zarr"):
        xfpl.write(xr.Dataset({"a": ("x", np.ones(2))}), tmp_path / "a.zarr")


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".tif"])
@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_block_that_is_ready_after_a_failure_is_not_written(tmp_path, suffix, scheduler):
    running, cleaned_up = threading.Event(), threading.Event()

    def late_or_failing(block, block_id=None):
        if block_id == (0, 0):
            running.wait()
            raise KeyboardInterrupt
        running.set()
        cleaned_up.wait()
        return block

    values = on_grid(coast(512, 16), "EPSG:32633", 0, 0, 1000).chunk(y=256)
    values.data = values.data.map_blocks(late_or_failing, meta=np.empty((0, 0)), name="late")
    with ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=scheduler, pool=pool):
        try:
            with pytest.raises(KeyboardInterrupt):
                xfpl.write(values, tmp_path / f"fields{suffix}")
        finally:
            cleaned_up.set()
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_nothing_of_a_zarr_store_with_many_chunks(tmp_path):
    code = """
import resource, time, numpy as np, xarray as xr, xfpl, zarr
values, write = xr.DataArray(np.random.default_rng(0).random((40, 300, 300))), xfpl.write
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    write(values, "values.zarr")
except OSError:
    print("refused")
time.sleep(0.5)  # for any chunks that are still on their way
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.split() == ["refused"], run.stderr
    assert not list(tmp_path.iterdir())
