"""Slices of time become whole series by way of the disk: lazily, and leaving nothing behind."""

import gc
import pickle
import shutil
import tracemalloc
from itertools import product
from types import SimpleNamespace

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from helpers import nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from timed_series import rainy_ranges

import xfpl
from xfpl.core import chunks, staging

VALUES = xr.DataArray(np.arange(6 * 20 * 7, dtype=np.float32).reshape(6, 20, 7), dims=list("ytx"))


@pytest.fixture(autouse=True)
def _small_budgets(monkeypatch, tmp_path):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 300)
    monkeypatch.setattr(staging, "_LEAST_SLICE_BYTES", 400)
    with dask.config.set(temporary_directory=str(tmp_path)):
        yield


def is_staged(values):
    return any(name.startswith("tile-") for name in values.data.dask.layers)


def peak_bytes(lazy):
    tracemalloc.start()
    lazy.compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def most_bytes_waiting(work):
    """In arrays, between tasks. Unlike `peak_bytes`, it leaves out a graph of many tiny tasks."""
    totals = []

    def size(held):
        if isinstance(held, tuple | list):
            return sum(map(size, held))
        return held.nbytes if isinstance(held, np.ndarray) else 0

    def add_up(key, result, graph, state, worker):
        if len(state["finished"]) % 20 == 0:
            totals.append(size(list(state["cache"].values())))

    with Callback(posttask=add_up), dask.config.set(scheduler="synchronous"):
        work()
    return max(totals)


@settings(max_examples=12)
@given(y=st.integers(2, 6), t=st.integers(1, 19), x=st.integers(2, 7))
def test_any_chunks_give_the_same_values(y, t, x):
    with nothing_computed():
        joined = chunks.whole_series(VALUES.chunk(y=y, t=t, x=x), "t")
    assert is_staged(joined) and joined.chunksizes["t"] == (20,)
    assert 4 * np.prod(joined.data.chunksize) <= 300
    xr.testing.assert_identical(joined.compute(), VALUES)


def test_nothing_is_left_behind_even_after_an_error(tmp_path):
    def fail(block):
        assert staging._open_files and not list(tmp_path.iterdir())
        raise ZeroDivisionError

    joined = chunks.whole_series(VALUES.chunk(t=5), "t")
    joined.compute()
    assert not staging._open_files
    with pytest.raises(ZeroDivisionError):
        joined.data.map_blocks(fail, meta=joined.data._meta).compute(scheduler="synchronous")
    gc.collect()
    assert not staging._open_files


def test_results_of_tasks_can_go_to_another_process():
    def copying_scheduler(graph, keys, **options):
        def copy(key, result, graph, state, worker):
            state["cache"][key] = pickle.loads(cloudpickle.dumps(result))

        return dask.get(graph, keys, callbacks=[(None, None, None, copy, None)])

    joined = chunks.whole_series(VALUES.chunk(t=5), "t")
    assert_array_equal(joined.compute(scheduler=copying_scheduler), VALUES)
    with dask.config.set(scheduler="processes"):
        assert not is_staged(chunks.whole_series(VALUES.chunk(t=5), "t"))


def test_a_full_or_missing_disk_is_named(monkeypatch, tmp_path):
    joined = chunks.whole_series(VALUES.chunk(t=5), "t")
    with (
        dask.config.set(temporary_directory=str(tmp_path / "absent")),
        pytest.raises(xfpl.InputError, match="absent"),
    ):
        joined.compute()
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=10))
    with pytest.raises(xfpl.InputError, match="scratch space"):
        joined.compute()


@pytest.mark.parametrize("work", ["crps", "crps by day"])
def test_memory_stays_far_below_the_data(monkeypatch, work):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2**22)
    time = xr.date_range("1991", periods=30 * 365)
    # Nearly all is sea, which takes memory and no time.
    land = np.where(np.arange(900) % 300, np.nan, 1)
    values = land * (1 + da.random.default_rng(0).random((time.size, 900), chunks=(365, -1)))
    ranges = xr.DataArray(values, {"time": time}, ("time", "cell"), "dtr", {"units": "K"})
    ranges[:, :1].fpl.crps(ranges[:, :1].fpl.fit()).compute()  # loads the kernels
    result = ranges.fpl.crps(ranges.fpl.fit(), reduce=work == "crps").mean()
    assert peak_bytes(result) < ranges.nbytes / 2


def test_adjusting_holds_no_variable_while_another_is_written(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2**20)
    time, rng = xr.date_range("1991", periods=20 * 365), da.random.default_rng(0)
    land = np.where(np.arange(900) % 300, np.nan, 1)
    run = xr.Dataset(coords={"time": time, "cell": np.arange(900)})
    for name, level in {"tasmin": 0, "tas": 2, "tasmax": 4}.items():
        values = land * (level + rng.random((time.size, 900), chunks=(100, -1)))
        run[name] = ("time", "cell"), values, {"units": "degC"}
    early = run.isel(time=slice(730)).compute()
    with pytest.warns(xfpl.XfplWarning, match="without data"):
        adjustment = xfpl.Adjustment.train(early, early)
    lazy = adjustment.adjust(run)["tasmin"].mean()
    assert most_bytes_waiting(lazy.compute) < run["tasmin"].nbytes / 4


@pytest.mark.filterwarnings("ignore:.* places are left as NaN")
@pytest.mark.parametrize("compute", [True, False])
def test_training_holds_no_days_of_the_model_while_small_inputs_are_made(monkeypatch, compute):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2**20)
    coords = {"time": xr.date_range("1991", periods=8 * 365), "y": range(60), "x": range(30)}
    land, rng = np.where(np.arange(1800) % 600, np.nan, 1).reshape(60, 30), da.random.default_rng(0)
    observed, run = xr.Dataset(coords=coords), xr.Dataset(coords=coords)
    for record, (name, level) in product((observed, run), {"tasmin": 0, "tasmax": 4}.items()):
        values = land * (level + rng.random((8 * 365, 60, 30), chunks=(73, -1, -1)))
        record[name] = list(coords), values.astype(np.float32), {"units": "degC"}
    waiting = most_bytes_waiting(
        lambda: xfpl.Adjustment.train(observed, run, compute=compute).compute()
    )
    assert waiting < run.nbytes / 3


def test_interpolating_takes_each_tile_from_the_disk_in_one_piece(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 200_000)
    rng, lat, lon = np.random.default_rng(0), np.arange(4.0), np.arange(37.0)
    coords = {"time": xr.date_range("1991", periods=730), "lat": lat, "lon": lon}
    low = xr.DataArray(rng.normal(size=(730, 4, 37)), coords, attrs={"units": "degC"})
    high = low.copy(data=low + rng.gamma(6, size=low.shape))
    run = xr.Dataset({"tasmin": low, "tasmax": high})
    between = run.isel(lat=slice(-1), lon=slice(-1))
    between = between.assign_coords(lat=lat[:-1] + 0.4, lon=lon[:-1] + 0.4)
    adjustment = xfpl.Adjustment.train(between, run)
    lazy = adjustment.adjust(run.chunk(time=100))
    xr.testing.assert_identical(lazy.compute(), adjustment.adjust(run))

    # A block from the disk waits in memory until the last of the tiles that need it is adjusted.
    graph = dict(lazy["tasmin"].data.dask)
    needs = {key: dask.core.get_dependencies(graph, key) for key in graph}

    def blocks_read_for(key):
        if key[0].startswith("tile-"):
            return {key[-1]}
        return set().union(*map(blocks_read_for, needs[key]))

    counts = [len(blocks_read_for(key)) for key in graph if key[0].startswith("spread-")]
    assert len(counts) > 4 and min(counts) >= 1 and max(counts) <= 2


@pytest.mark.filterwarnings("ignore:some series have under 5 years")
def test_parameters_and_predictors_on_disk_give_the_eager_numbers(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 12_000)
    data = rainy_ranges(2, 5)
    lazy = data.chunk(time=200)

    def results(data):
        given = data.fpl.condition(data[["rain"]]).predict(data)
        replicates = data.fpl.bootstrap(replicates=2, seed=0)
        return data.fpl.crps(given), data.fpl.pit(replicates), data.fpl.crps(replicates)

    for found, expected in zip(results(lazy), results(data), strict=True):
        assert is_staged(found)
        xr.testing.assert_identical(found.compute(), expected)


def test_yearly_files_give_the_eager_fit_and_lose_their_caches(monkeypatch, tmp_path):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 50_000)
    emptied, empty = set(), staging._empty_caches
    monkeypatch.setattr(staging, "_empty_caches", lambda f: (emptied.add(f.filepath()), empty(f)))
    data = rainy_ranges(8, 5)[["dtr"]]
    for year, part in data.groupby("time.year"):
        part.to_netcdf(tmp_path / f"{year}.nc", encoding={"dtr": {"zlib": True}})
    with xr.open_mfdataset(str(tmp_path / "*.nc")) as files:
        xfpl.write(files.fpl.fit(), tmp_path / "params.out.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "params.out.nc"), data.fpl.fit())
    assert len(emptied) >= 4
