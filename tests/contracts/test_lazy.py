"""Chunked data give the eager numbers, lazily, from few tasks; and every result can be saved."""

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import daily, nothing_computed
from hypothesis import given, settings
from hypothesis import strategies as st

import xfpl
from xfpl.core import chunks

pytestmark = pytest.mark.filterwarnings("ignore:some series have under 5 years")

GRID = daily(years=2, y=3, x=4).astype(np.float32)
GRID["tasmin"][:, 0, :2] = np.nan
GRID["tasmax"][5:400:3, 1] = np.nan
ON_OBSERVATIONS = {
    "dtr": lambda ds, p: ds.fpl.dtr(),
    "fit": lambda ds, p: ds.fpl.fit(),
    "bootstrap": lambda ds, p: ds.fpl.bootstrap(replicates=3, seed=0),
    "crps": lambda ds, p: ds.fpl.crps(p),
    "crps by day": lambda ds, p: ds.fpl.crps(p, reduce=False),
    "pit": lambda ds, p: ds.fpl.pit(p, resolution=0.1, seed=0),
    "calibration": lambda ds, p: ds.fpl.calibration(p),
    "compare": lambda ds, p: ds.fpl.compare(models=["fpl_quantiles", "gamma"]),
    "autocorrelation": lambda ds, p: ds.fpl.autocorrelation(3),
    "statistics": lambda ds, p: ds.fpl.temperature_statistics(),
    "decompose": lambda ds, p: xfpl.recompose(xfpl.decompose(ds)),
}
ON_PARAMETERS = {
    "quantile": lambda ds, p: p.fpl.quantile([0.1, 0.9]),
    "cdf": lambda ds, p: p.fpl.cdf(6),
    "moments": lambda ds, p: p.fpl.moments(),
    "sample": lambda ds, p: p.fpl.sample(ds["time"], seed=0),
}
METHODS = ON_OBSERVATIONS | ON_PARAMETERS


@pytest.fixture(scope="module")
def params():
    return GRID.fpl.fit()


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=4)
@given(time=st.sampled_from([-1, 365, 100]), y=st.integers(1, 3), x=st.integers(2, 4))
def test_chunks_change_nothing(params, name, time, y, x):
    with nothing_computed():
        lazy = METHODS[name](GRID.chunk(time=time, y=y, x=x), params.chunk(y=x - 1, season=y))
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_identical(lazy.compute(), METHODS[name](GRID, params))


@pytest.mark.parametrize("name", METHODS)
def test_every_result_describes_itself_and_saves(params, name, tmp_path):
    result = METHODS[name](GRID, params)
    result.to_netcdf(tmp_path / "result.nc")
    for values in xr.load_dataset(tmp_path / "result.nc").values():
        assert "long_name" in values.attrs
        assert {"units", "flag_values"} & values.attrs.keys()


def test_tasks_grow_with_chunks_not_with_days_or_seasons():
    def tasks(data, **options):
        return len(data.fpl.crps(data.fpl.fit(**options)).data.dask)

    base = tasks(GRID.chunk(y=1))
    assert tasks(daily(years=20, y=3, x=4).astype(np.float32).chunk(y=1), seasons="month") == base
    assert tasks(GRID.chunk(y=1, x=1)) <= 4 * base


def test_yearly_chunks_are_joined_within_a_budget():
    time = xr.date_range("1991", periods=10_950)
    values = dask.array.empty((time.size, 600, 900), chunks=(365, -1, -1), dtype=np.float32)
    with nothing_computed():
        params = xr.DataArray(
            values, {"time": time}, ("time", "y", "x"), "dtr", {"units": "K"}
        ).fpl.fit()
    cells = max(params.chunksizes["y"]) * max(params.chunksizes["x"])
    assert chunks.CHUNK_BYTES / 4 < 4 * cells * time.size <= chunks.CHUNK_BYTES
