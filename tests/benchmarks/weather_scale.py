"""The time and memory of `xfpl.Weather` on large inputs.

    python tests/benchmarks/weather_scale.py [--stations 1000] [--years 30] [--days 365]

It trains on, fills and simulates a made-up network, and one with a tenth of its stations. With
XFPL_DATA set, it also runs `xfpl grid` on the Norwegian stations and DEM. Each job has a process
of its own, so that its peak memory is its own. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import xarray as xr

import xfpl
from xfpl.cli.main import main as run_command

sys.path.append(str(Path(__file__).parents[1] / "support"))
import processes
from networks import make_network, punch_gaps


def fill(folder):
    data = xr.load_dataset(folder / "stations.nc")
    weather = data.fpl.weather()
    assert weather.fill(data)["tasmin"].notnull().all()
    weather.save(folder / "weather.nc")


def draw(folder):
    data = xr.load_dataset(folder / "stations.nc")
    xfpl.Weather.load(folder / "weather.nc").fill(data, members=1)


def simulate(folder):
    with xr.open_dataset(folder / "stations.nc") as data:
        xfpl.Weather.load(folder / "weather.nc").simulate(data["time"])


def grid(folder, days):
    norway, end = Path(os.environ["XFPL_DATA"]) / "norway", pd.Timestamp("2018-12-31")
    start = end - pd.Timedelta(days=int(days) - 1)
    files = [str(norway / "stations.nc"), "--dem", str(norway / "dem.tif")]
    period = ["--start", f"{start:%Y-%m-%d}", "--output", str(folder / "days.nc")]
    assert not run_command(["grid", *files, *period, "--workers", "2", "--quiet"])


def measure_here(job, folder, *arguments):
    wall, processor = time.perf_counter(), time.process_time()
    globals()[job](Path(folder), *arguments)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - processor]))


def measure(job, *arguments):
    cost = processes.measure(__file__, "--job", job, *arguments)
    wall, processor = json.loads(cost.printed.splitlines()[-1])  # without the imports
    return {"wall s": wall, "processor s": processor, "GB": cost.peak_gb}


def write_network(folder, stations, years):
    network = make_network(int(stations), int(years), side=25 * int(stations) ** 0.5)
    punch_gaps(network).to_netcdf(folder / "stations.nc")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stations", type=int, default=1000, help="or 0 to leave these jobs out")
    parser.add_argument("--years", type=int, default=30)
    parser.add_argument("--days", type=int, default=365, help="to map, or 0 to leave that out")
    parser.add_argument("--job", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        return measure_here(*options.job)
    rows, is_met = {}, True
    with tempfile.TemporaryDirectory() as folder:
        if options.stations:
            measure("write_network", folder, 5, 3)
            measure("fill", folder)  # compiles, if no earlier run has
            for stations in (options.stations // 10, options.stations):
                measure("write_network", folder, stations, options.years)
                for job in ("fill", "draw", "simulate"):
                    rows[f"{job}, {stations} stations"] = measure(job, folder)
            small, large = (rows[f"fill, {n} stations"] for n in (stations // 10, stations))
            ratio = large["processor s"] / small["processor s"]
            print(f"ten times the stations take {ratio:.1f} times the processor time")
            is_met = large["wall s"] < 120 and large["GB"] < 3 and ratio < 13
        if options.days and os.environ.get("XFPL_DATA"):
            row = rows[f"grid, {options.days} days"] = measure("grid", folder, options.days)
            is_met &= row["wall s"] < 120 and row["GB"] < 2
    print(pd.DataFrame(rows).T.round(2).to_string())
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
