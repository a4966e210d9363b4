"""Time on the clock, workers and memory: python tests/benchmarks/scale.py [PART ...]

start    the import, a first fit, `xfpl compile`, and workers that share an empty cache
workers  the gain from a second thread
grid     `xfpl fit` on 30 yearly files, beside reading them; by default 0.8 and 8.4 GB
dem      `xfpl predict` on 25 million cells

The inputs are simulated. The last two parts need 15 GB in the temporary folder. It runs on Linux,
and needs an idle machine. With --before CHECKOUT, `start` and `grid` also run the xfpl there.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from speed import invent

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

READ_ONLY = "import sys, xfpl; xfpl.open_observations(sys.argv[1]).max().compute()"
FIRST_FIT = """
import time, numpy as np, xarray as xr, xfpl
days = xr.date_range("1991", "2001")
y = xr.DataArray(np.random.default_rng(0).gamma(5, size=days.size), {"time": days}, name="dtr")
y.attrs["units"] = "K"
start = time.perf_counter(); params = y.fpl.fit(); print(time.perf_counter() - start)
"""
FIRST_JOB = FIRST_FIT + 'y.fpl.crps(params), y.fpl.trend(), y.fpl.fit(seasons="dayofyear")'
IMPORT = "import time, xarray; t = time.perf_counter(); import xfpl; print(time.perf_counter() - t)"


def releases(folder, options):
    """The name of each xfpl to measure, and how to start it with a cache of its own."""
    for name, checkout in {"now": Path(__file__).parents[2], "before": options.before}.items():
        if checkout:
            paths = {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": str(folder / name)}
            yield name, {"env": os.environ | paths, "cwd": folder}


def start(folder, options):
    for name, how in releases(folder, options):
        seconds = min(float(measure("-c", IMPORT, **how).printed) for _ in range(3))
        first, later = (float(measure("-c", FIRST_FIT, **how).printed) for _ in range(2))
        print(f"{name}: import {seconds:.2f} s; first fit {first:.1f} s, {later:.1f} s once cached")
        how["env"]["NUMBA_CACHE_DIR"] += "-shared"
        with ThreadPoolExecutor(3) as threads:
            costs = [threads.submit(measure, "-c", FIRST_JOB, **how) for _ in range(3)]
        total = sum(cost.result().processor_seconds for cost in costs)
        cached = 3 * measure("-c", FIRST_JOB, **how).processor_seconds
        print(f"  three workers: {total:.0f} processor s with an empty cache, {cached:.0f} s later")
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "all")}
    cost = measure("-m", "xfpl", "compile", env=env)
    print(f"xfpl compile: {cost.seconds:.0f} s, {cost.processor_seconds:.0f} processor s")


def workers(folder, options):
    region = xfpl.simulate_region(stations=100, patchiness=0.5)
    raster = xfpl.raster_covariates(region.dem, terrain=True)
    linear, spatial = (region.stations.fpl.regress(raster, spatial=s) for s in (False, True))
    land = invent(4096).chunk(station=512)
    lazy = {
        "fit": land.fpl.fit(),
        "fit, day of the year": land.fpl.fit(seasons="dayofyear"),
        "trend": land.fpl.trend(),
        "predict, linear": linear.predict(raster.chunk(y=25)),
        "predict, spatial": spatial.predict(raster.chunk(y=25)),
    }
    for name, result in lazy.items():
        times = {1: [], 2: []}
        for count in (2, 1, 2, 1, 2):  # the first round may compile
            with dask.config.set(num_workers=count):
                begun = time.perf_counter()
                result.compute()
                times[count].append(time.perf_counter() - begun)
        one, two = map(min, times.values())
        print(f"{name}: {one:.2f} s on one thread, {one / two:.2f}× as fast on two")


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


def grid(folder, options):
    files, params = folder / "tas*.nc", folder / "params.nc"
    commands = [["fit", "-o", params], ["score", "--params", params, "-o", folder / "scores.nc"]]
    for cells in options.cells:
        rows = round((0.6 * cells) ** 0.5)
        write_years(folder, rows, cells // rows)
        size = sum(path.stat().st_size for path in folder.glob("tas*.nc")) / 1e9
        print(f"{rows * (cells // rows):,} cells, {size:.1f} GB")
        for name, how in releases(folder, options):
            measure("-c", FIRST_FIT + "y.fpl.crps(params)", **how)  # fills the cache
            reading = measure("-c", READ_ONLY, files, **how)
            print(f"  {name}: reading {reading.seconds:.0f} s")
            for command in commands[: 1 + options.score]:
                cost = measure("-m", "xfpl", *command, files, "--overwrite", "--quiet", **how)
                clock, processor = np.divide(cost[:2], reading[:2])
                print(
                    f"    xfpl {command[0]}: {cost.seconds:.0f} s, {clock:.1f} times the reading "
                    f"({processor:.1f} in processor time); peak {cost.peak_gb:.2f} GB; "
                    f"{cost.read_gb / size:.1f} bytes read for each byte of input"
                )


def dem(folder, options):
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
    parts = {part.__name__: part for part in (start, workers, grid, dem)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--before", type=Path, help="a checkout of another release")
    parser.add_argument("--cells", type=int, nargs="+", default=[9600, 96_000], help="of grid")
    parser.add_argument("--score", action="store_true", help="grid runs xfpl score too")
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), options)
