"""The processor time and memory of maps.

    python tests/benchmarks/maps.py norway [EARLIER]   xfpl map; EARLIER is another xfpl's checkout
    python tests/benchmarks/maps.py dem [MILLIONS]     xfpl predict on so many cells (default 25)
    python tests/benchmarks/maps.py stations [N ...]   the spatial model's cost by network size

The first two find the Norway data through XFPL_DATA. Each run follows a small one that compiles.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import rasterio
from rasterio.enums import Resampling

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure


def run(arguments, folder, checkout=None):
    """Processor seconds and peak megabytes of one command."""
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    cost = measure("-m", "xfpl", *arguments, "--overwrite", "--quiet", cwd=folder, env=environment)
    return cost.processor_seconds, 1e3 * cost.peak_gb


def resample_dem(target, cells):
    """The Norway DEM with about so many cells, interpolated from the real one."""
    with rasterio.open(norway() / "dem.tif") as source:
        factor = (cells / (source.height * source.width)) ** 0.5
        rows, columns = round(source.height * factor), round(source.width * factor)
        values = source.read(1, out_shape=(rows, columns), resampling=Resampling.bilinear)
        scale = source.transform.scale(source.width / columns, source.height / rows)
        size = {"height": rows, "width": columns, "transform": source.transform * scale}
        profile = source.profile | size | {"tiled": True, "blockxsize": 256, "blockysize": 256}
    with rasterio.open(target, "w", **profile) as file:
        file.write(values, 1)


def norway():
    return Path(os.environ["XFPL_DATA"]).resolve() / "norway"


def map_norway(dem, folder, checkout=None):
    return run(["map", norway() / "stations.nc", "--dem", dem, "-o", "maps"], folder, checkout)


def side_by_side(folder, earlier=None):
    resample_dem(folder / "small.tif", 20_000)
    for checkout in [None, *([Path(earlier).resolve()] if earlier else [])]:
        map_norway("small.tif", folder, checkout)
        seconds, memory = map_norway(norway() / "dem.tif", folder, checkout)
        size = (folder / "maps/fields.nc").stat().st_size / 1e6
        print(f"{checkout or 'this'}: {seconds:.1f} s, {memory:.0f} MB, fields.nc {size:.1f} MB")


def large_dem(folder, millions=25):
    resample_dem(folder / "small.tif", 100_000)
    map_norway("small.tif", folder)
    resample_dem(folder / "large.tif", float(millions) * 1e6)
    seconds, memory = run(["predict", "maps/model.nc", "--dem", "large.tif", "-o", "f.nc"], folder)
    size = (folder / "f.nc").stat().st_size / 1e6
    print(f"{millions} million cells: {seconds / 60:.2f} min, {memory:.0f} MB, file {size:.0f} MB")


def network_sizes(_, *sizes):
    print("| Stations | µs a cell-season | Peak MB |")
    for size in map(int, sizes or (100, 300, 1000, 3000)):
        region = xfpl.simulate_region(seed=3, stations=size, years=3, cells=400, patchiness=0.8)
        raster = xfpl.raster_covariates(region.dem)
        model = region.stations.fpl.regress(raster, spatial=True)
        model.predict(raster.thin(x=40, y=40))
        start = time.process_time()
        count = int(model.predict(raster)["location"].count())
        seconds = time.process_time() - start
        tracemalloc.start()
        model.predict(raster.thin(x=6, y=6))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {size:,} | {seconds / count * 1e6:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    benchmarks = {"norway": side_by_side, "dem": large_dem, "stations": network_sizes}
    if not sys.argv[1:] or sys.argv[1] not in benchmarks:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[sys.argv[1]](Path(scratch), *sys.argv[2:])
