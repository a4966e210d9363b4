"""Processor time and memory of covariates: python tests/benchmarks/covariates.py [--side N]

The DEM is simulated, with N × N cells, unless --dem names a file. Each step runs in a new
process, and its time leaves out the imports. It runs on Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

MEASURE = """
import time, dask, xfpl
from xfpl import raster_covariates, write
dask.compute(dask.delayed(0))
start = time.process_time()
raster = raster_covariates({dem!r}, terrain=True, chunks=256, {options})
{action}
print(time.process_time() - start)
"""
# Every block is computed, and none is kept.
COMPUTE = "dask.compute([values.data.max() for values in raster.values()])"
STEPS = {
    "terrain": ("", COMPUTE),
    "written": ("", "write(raster, 'covariates.nc')"),
    "temperature": ("temperature='tas.nc'", COMPUTE),
    "layer": ("layers={'own': 'layer.tif'}", COMPUTE),
}


def simulate(folder, side):
    region = xfpl.simulate_region(stations=1, years=1)
    dem = region.dem.rio.reproject(region.dem.rio.crs, shape=(side, side), resampling=1)
    xfpl.write(dem, folder / "dem.tif")
    xfpl.write(region.temperature, folder / "tas.nc")
    xfpl.write(region.dem.rio.reproject(4326, shape=(side, side)), folder / "layer.tif")
    print(f"{dem.size:,} cells, {int((dem > 0).sum()):,} of them land")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=5000)
    parser.add_argument("--dem", type=Path)
    parser.add_argument("--steps", nargs="+", choices=STEPS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.dem is None:
            simulate(Path(folder), options.side)
        dem = str(options.dem.resolve()) if options.dem else "dem.tif"
        for name in options.steps or (["terrain", "written"] if options.dem else STEPS):
            code = MEASURE.format(dem=dem, options=STEPS[name][0], action=STEPS[name][1])
            cost = measure("-c", code, cwd=folder)
            print(f"{name}: {float(cost.printed):.1f} s, peak {cost.peak_gb:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
