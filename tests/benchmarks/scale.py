"""Time and memory on large simulated inputs: python tests/benchmarks/scale.py [PART ...]

The parts are start, threads, grid and dem. The last two need 15 GB in the temporary folder, and
about half an hour. It runs on Linux.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from speed import compiled_seconds

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

READ_ONLY = "import sys, xfpl; xfpl.open_observations(sys.argv[1]).max().compute()"
FIRST_FIT = """
import time, numpy as np, xarray as xr, xfpl
y = xr.DataArray(np.random.default_rng(0).gamma(5, size=99), dims="time", attrs={"units": "K"})
start = time.perf_counter(); y.fpl.fit(seasons=None); print(time.perf_counter() - start)
"""
IMPORT = "import time, xarray; t = time.perf_counter(); import xfpl; print(time.perf_counter() - t)"


def start(folder):
    def printed(code):
        env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
        return float(subprocess.check_output([sys.executable, "-c", code], env=env))

    print(f"import xfpl after xarray: {min(printed(IMPORT) for _ in range(3)):.2f} s")
    print(
        f"first fit: {printed(FIRST_FIT):.1f} s compiling, {printed(FIRST_FIT):.1f} s once cached"
    )


def threads(folder):
    region = xfpl.simulate_region(stations=100, patchiness=0.5)
    raster = xfpl.raster_covariates(region.dem, terrain=True)
    linear, spatial = (region.stations.fpl.regress(raster, spatial=s) for s in (False, True))
    time_axis = xr.date_range("1991-01-01", "2020-12-31")
    values = np.random.default_rng(0).gamma(5, 1.5, (time_axis.size, 64, 128)).astype(np.float32)
    land = xr.DataArray(values, {"time": time_axis}, ("time", "y", "x"), "dtr", {"units": "K"})
    lazy = {
        "fit": land.chunk(y=8).fpl.fit(),
        "fit, all sea": (land * np.nan).assign_attrs(units="K").chunk(y=8).fpl.fit(),
        "predict, linear": linear.predict(raster.chunk(y=25)),
        "predict, spatial": spatial.predict(raster.chunk(y=25)),
    }
    for name, result in lazy.items():
        times = []
        for count in (1, 2):
            with dask.config.set(num_workers=count):
                times.append(compiled_seconds(result.compute, 2))
        print(f"{name}: {times[0]:.2f} s on one thread, {times[0] / times[1]:.2f}× as fast on two")


def write_years(folder, rows, columns):
    generator = np.random.default_rng(0)
    coords = {"lat": np.linspace(40, 60, rows), "lon": np.linspace(0, 30, columns)}
    for year in range(1991, 2021):
        days = {"time": xr.date_range(f"{year}-01-01", f"{year}-12-31")}
        shape = days["time"].size, rows, columns
        low = 278 + 5 * generator.standard_normal(shape, np.float32)
        high = low + 1.5 * generator.standard_gamma(5, shape, np.float32)
        for name, values in (("tasmin", low), ("tasmax", high)):
            array = xr.DataArray(values, days | coords, name=name, attrs={"units": "K"})
            encoding = {name: {"chunksizes": (1, rows, columns)}}
            array.to_netcdf(folder / f"{name}_{year}.nc", encoding=encoding)


def grid(folder):
    for rows, columns in ((80, 120), (240, 400)):
        write_years(folder, rows, columns)
        files, size = (
            folder / "tas*.nc",
            sum(p.stat().st_size for p in folder.glob("tas*.nc")) / 1e9,
        )
        reading = measure("-c", READ_ONLY, files).seconds
        print(f"{rows * columns:,} cells, {size:.1f} GB; reading alone takes {reading:.0f} s")
        params = folder / "params.nc"
        for command in (
            ["fit", "-o", params],
            ["score", "--params", params, "-o", folder / "scores.nc"],
        ):
            took, _, peak, read, _ = measure(
                "-m", "xfpl", *command, files, "--overwrite", "--quiet"
            )
            print(
                f"  xfpl {command[0]}: {took:.0f} s, {reading / took:.0%} of it reading; "
                f"peak {peak:.2f} GB; {read / size:.1f} bytes read for each byte of input"
            )


def dem(folder):
    region = xfpl.simulate_region(patchiness=0.5)
    raster = xfpl.raster_covariates(region.dem, region.temperature, terrain=True)
    region.stations.fpl.regress(raster, spatial=True).save(folder / "model.nc")
    xfpl.write(region.temperature, folder / "tas.nc")
    fine = region.dem.rio.reproject(region.dem.rio.crs, shape=(5000, 5000), resampling=1)
    xfpl.write(fine, folder / "dem.tif")
    inputs = folder / "model.nc", "--dem", folder / "dem.tif", "--temperature", folder / "tas.nc"
    took, _, peak, _, _ = measure(
        "-m", "xfpl", "predict", *inputs, "-o", folder / "fields.nc", "--quiet"
    )
    print(
        f"xfpl predict, {fine.size:,} cells, {int((fine > 0).sum()):,} land: "
        f"{took:.0f} s, peak {peak:.2f} GB"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, threads, grid, dem)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
