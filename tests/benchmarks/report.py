"""The time, memory and size of the map to explore, for a simulated map of any size on disk.

python tests/benchmarks/report.py --cells 5000
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

SIMULATED_CELLS = 200
CHUNK = 256


def write_fields(path, cells):
    """A simulated map, with each of its cells repeated to fill a grid of this many a side."""
    truth = xfpl.simulate_region(stations=1, years=1, cells=SIMULATED_CELLS).truth
    truth = truth.map(lambda v: v.astype("f4") if v.dtype == float else v, keep_attrs=True)
    repeated = np.arange(cells) * SIMULATED_CELLS // cells
    axes = {d: np.linspace(*truth[d].values[[0, -1]], cells) for d in "yx"}
    fields = truth.chunk(y=10, x=10).isel(y=repeated, x=repeated).assign_coords(axes)
    xfpl.write(fields.chunk(y=CHUNK, x=CHUNK), path)


def explore(path):
    start = time.process_time()
    page = path.with_suffix(".html")
    with xr.open_dataset(path, chunks={}) as fields:
        fields.fpl.explore(page)
    print(
        f"{fields['y'].size * fields['x'].size:,} cells: {time.process_time() - start:.1f} "
        f"processor s, a page of {page.stat().st_size / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=5000, help="along each side")
    parser.add_argument("--explore", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.explore:
        explore(options.explore)
    else:
        with tempfile.TemporaryDirectory() as folder:
            write_fields(Path(folder, "fields.nc"), options.cells)
            cost = measure(__file__, "--explore", Path(folder, "fields.nc"))
        print(f"{cost.printed}, {1e3 * cost.peak_gb:.0f} MB of memory")
