"""`xr.open_dataset(path, engine="xfpl")`."""

import subprocess
import sys

import made_up
import pytest
import xarray as xr
from array_files import assert_range, grid

from xfpl.readers.netcdf.backend import XfplBackend
from xfpl.readers.open_observations import open_observations


def test_a_table_with_options(tmp_path):
    path = made_up.write(tmp_path, "daily.csv", made_up.long_table(made_up.observations()))
    found = xr.open_dataset(path, engine=XfplBackend, units="degC", drop_variables="tasmax")
    xr.testing.assert_identical(found, open_observations(path, units="degC").drop_vars("tasmax"))


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_grid_has_dask_only_if_it_is_asked_for(tmp_path, chunks):
    grid().to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", engine=XfplBackend, chunks=chunks) as found:
        assert bool(found.chunks) == (chunks is not None)
        assert found["tasmin"][[3, 1], 1, -1].values.tolist() == [
            grid()["tasmin"][day, 1, -1] for day in (3, 1)
        ]
        assert_range(found.load())


def test_it_claims_no_file_and_imports_nothing_heavy():
    assert not XfplBackend().guess_can_open("daily.csv")
    code = (
        "import sys, xarray; before = set(sys.modules); import xfpl.readers.netcdf.backend; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert set(loaded.stdout.split()) - sys.stdlib_module_names <= {"xfpl", "lazy_loader"}
