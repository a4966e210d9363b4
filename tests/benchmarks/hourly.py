"""Peak memory of `xfpl fit` on a simulated hourly grid: python tests/benchmarks/hourly.py

The grid has one file a year, stored hour by hour. Memory is flat if the peak stays much the same
as the years grow. The default size needs 10 GB in the temporary folder. It runs on Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

FIRST_YEAR = 2001


def write_year(folder, year, side):
    """A daily wave with a random height, which peaks in the local afternoon."""
    generator = np.random.default_rng(year)
    days, lon = len(xr.date_range(f"{year}-01-01", f"{year}-12-31")), np.linspace(-30, 60, side)
    wave = np.cos((np.arange(24)[:, None, None] + lon / 15 - 15) * np.pi / 12).astype(np.float32)
    with netCDF4.Dataset(folder / f"t2m_{year}.nc", "w") as file:
        axes = {"time": np.arange(24 * days), "lat": np.linspace(35, 70, side), "lon": lon}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, values.dtype, name)[:] = values
        file["time"].units = f"hours since {year}-01-01"
        readings = file.createVariable("t2m", "f4", tuple(axes), chunksizes=(1, side, side))
        readings.units = "K"
        for day in range(days):
            half_range = 0.75 * generator.standard_gamma(5, (side, side), np.float32)
            readings[24 * day : 24 * (day + 1)] = 280 + half_range * wave


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=160, help="cells along each side of the grid")
    parser.add_argument("--years", type=int, nargs="+", default=[2, 5, 10])
    parser.add_argument("--day-starts", default="solar")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, peaks = Path(scratch), []
        for years in sorted(options.years):
            for year in range(FIRST_YEAR + len(list(folder.glob("t2m_*"))), FIRST_YEAR + years):
                write_year(folder, year, options.side)
            size = sum(path.stat().st_size for path in folder.glob("t2m_*")) / 1e9
            command = "fit", folder / "t2m_*", "--day-starts", options.day_starts, "--overwrite"
            cost = measure("-m", "xfpl", *command, "-o", folder / "params.nc", "--quiet")
            peaks.append(peak := cost.peak_gb)
            print(
                f"{years} years, {size:.1f} GB: peak {peak:.2f} GB, {peak / peaks[0]:.2f} times "
                f"the first; {cost.processor_seconds:.0f} s of processor time; "
                f"{cost.read_gb / size:.1f} bytes read for each byte of input"
            )


if __name__ == "__main__":
    main()
