"""xfpl goes on if a new release of numba or xarray moves the private names that it uses."""

import subprocess
import sys

import pytest
import xarray as xr
from helpers import daily

import xfpl
from xfpl.readers.netcdf import files

CHANGES_OF_NUMBA = {
    "the module moves": "del numba.core.caching; sys.modules['numba.core.caching'] = None",
    "a class is renamed": "del caching.CompileResultCacheImpl",
    "a class takes more arguments": "caching.FunctionCache.__init__ = lambda self, a, b: None",
    "the attribute is closed": """
def set_cache(self, cache):
    if not isinstance(cache, caching.NullCache):
        raise AttributeError("_cache")
numba.core.dispatcher.Dispatcher._cache = property(lambda self: caching.NullCache(), set_cache)
""",
}


@pytest.mark.parametrize("change", CHANGES_OF_NUMBA.values(), ids=CHANGES_OF_NUMBA)
def test_kernels_compile_without_numbas_cache(change):
    lines = [
        "import sys, numba",
        "from numba.core import caching",
        "numba.njit(lambda x: x)(1)  # numba imports the rest of itself",
        change,
        "import xfpl",
        "print(xfpl.FPL(7, 4, 0, 1, 1).quantile(0.75))",
    ]
    command = [sys.executable, "-W", "error", "-c", "\n".join(lines)]
    assert float(subprocess.check_output(command)) == 9


# Others see a copy of each module without the name, while xarray's own functions keep it.
WITHOUT_XARRAYS_NAMES = """
import sys, types, xarray
for name, private in (("netCDF4_", "NETCDF4_PYTHON_LOCK"), ("file_manager", "FILE_CACHE")):
    old = getattr(xarray.backends, name)
    new = sys.modules[old.__name__] = types.ModuleType(old.__name__)
    vars(new).update({key: value for key, value in vars(old).items() if key != private})
    setattr(xarray.backends, name, new)

import xfpl
from xfpl.core import chunks
chunks.CHUNK_BYTES = 10_000  # so that the series are joined on the disk
lazy = xfpl.open_observations("days_*.nc").chunk(time=365).fpl.fit()
assert any(name.startswith("tile-") for name in lazy["location"].data.dask.layers)
xfpl.write(lazy, "params.nc")
"""


def test_files_are_read_without_xarrays_lock_and_list_of_files(tmp_path):
    for year, part in daily(lat=2, lon=3).groupby("time.year"):
        part.to_netcdf(tmp_path / f"days_{year}.nc")
    subprocess.run([sys.executable, "-c", WITHOUT_XARRAYS_NAMES], cwd=tmp_path, check=True)
    expected = xfpl.open_observations(tmp_path / "days_*.nc").load().fpl.fit()
    found = xr.load_dataset(tmp_path / "params.nc")
    xr.testing.assert_equal(found["location"].variable, expected["location"].variable)


def test_files_are_opened_under_the_lock_that_xarray_reads_with():
    # If this fails, xfpl still works, but threads that open files could disturb those that read.
    assert files.library_lock() is xr.backends.netCDF4_.NETCDF4_PYTHON_LOCK
