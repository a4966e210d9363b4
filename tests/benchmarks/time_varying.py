"""The annual cycle, trends and predictors: python tests/benchmarks/time_varying.py [PART ...]

speed     processor time on one core, against seasonal fits and statsmodels
coverage  how often 90% trend intervals hold the true slope of simulated series
skill     scores on unseen years at real stations; needs XFPL_DATA
scale     time and peak memory of `open_mfdataset` on yearly files, at --cells and ten times as many

The last runs on Linux, and needs 2 GB in the temporary folder for each 1,000 of --cells.
"""

import argparse
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
import xarray as xr
from threadpoolctl import threadpool_limits

import xfpl  # noqa: F401
from xfpl.core.calendar import harmonic_basis

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure
from timed_series import day_numbers, persistent_ranges, rainy_ranges

ON_YEARLY_FILES = """
import sys, time, dask, xarray as xr, xfpl
dask.config.set(num_workers=int(sys.argv[4]))
ds = xr.open_mfdataset(sys.argv[1] + "/tas*.nc", chunks={"time": int(sys.argv[2])})
work = lambda ds: xfpl.write(eval(sys.argv[3]), sys.argv[1] + "/result.nc")
work(ds.isel(lat=[0], lon=[0], time=slice(120)).compute())  # loads the kernels
start = time.process_time()
work(ds)
print(f"{time.process_time() - start:.1f} s of processor time")
"""
WORK = {
    "seasons": "ds.fpl.fit()",
    "crps": "ds.fpl.crps(ds.fpl.fit())",
    "cycle": "ds.fpl.fit(seasons='dayofyear')",
    "trend": "ds.fpl.trend()",
}


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed(options):
    count = options.series
    ranges, rainy = persistent_ranges(count).round(1), rainy_ranges(30, count)
    ranges.attrs["units"] = "K"
    seasons = seconds(ranges.fpl.fit) / count
    cycle = seconds(lambda: ranges.fpl.fit(seasons="dayofyear")) / count
    print(f"cycle: {1e3 * cycle:.1f} ms a series, {cycle / seasons:.1f} seasonal fits")
    print(f"trend: {count / seconds(ranges.fpl.trend):.0f} series a second, 12 slopes each")

    ours = seconds(lambda: rainy.fpl.condition(rainy[["rain"]])) / count
    one = rainy.isel(station=0)
    model = one.fpl.condition(one[["rain"]])
    waves = harmonic_basis((day_numbers(one.indexes["time"]) - 0.5) / 365.25, 3)
    design = np.column_stack([waves, one["rain"].values[:, None] * waves[:, :3]])
    rival, levels = sm.QuantReg(one["dtr"].values, design), model.effects["quantile"].values
    theirs = seconds(lambda: [rival.fit(level) for level in levels], 1)
    print(
        f"condition: {1e3 * ours:.1f} ms a series; QuantReg at the same {levels.size} levels "
        f"{theirs:.1f} s, {theirs / ours:.0f} times as long"
    )
    print(f"predict: {1e6 * seconds(lambda: model.predict(one)) / len(design):.1f} µs a day")


def coverage(options):
    cases = {
        "independent days": {"daily": 0, "swing": 0},
        "days persist": {"swing": 0},
        "years persist by 0.5": {},
        "years persist by 0.7": {"yearly": 0.7, "swing": 0.4},
        "15 years": {"years": 15},
        "10 years": {"years": 10},
    }
    for name, settings in cases.items():
        trends = persistent_ranges(5 * options.series, **settings).fpl.trend()
        covered = ((trends["lower"] < 0.3) & (trends["upper"] > 0.3)).where(trends["status"] == 0)
        print(f"{name}: {(100 * covered.mean(('station', 'season'))).values.round(1)}%")


def skill(options):
    for network in ("norway", "trentino"):
        stations = xr.load_dataset(Path(os.environ["XFPL_DATA"], network, "stations.nc"))
        is_even = stations["time.year"] % 2 == 0
        seen, unseen = stations.sel(time=is_even), stations.sel(time=~is_even)
        models = {
            "seasons": seen.fpl.fit(),
            "months": seen.fpl.fit(seasons="month"),
            "cycle": seen.fpl.fit(seasons="dayofyear"),
        }
        rare = models["cycle"].fpl.quantile(0.999)
        jump = abs(rare - rare.roll(dayofyear=1)).max()
        print(f"{network}: Q(0.999) moves by at most {jump:.2f} K a day")
        compare(unseen, models)
        if "pr" in stations:
            rain = stations["pr"]
            logged = xr.Dataset({"log": np.log1p(rain), "wet": np.sign(rain)})
            given = {
                name: seen.fpl.condition(predictors).predict(predictors.sel(time=~is_even))
                for name, predictors in {"rain in mm": rain, "log and wet day": logged}.items()
            }
            print(f"{network}, on the days whose rain is known:")
            compare(unseen, {"cycle": models["cycle"], **given})


def compare(unseen, models):
    scores = {name: unseen.fpl.crps(params, reduce=False) for name, params in models.items()}
    shared = sum(scores.values()).notnull()
    for name, params in models.items():
        levels = unseen.fpl.pit(params).where(shared)
        tails = levels < 0.01, levels > 0.99, (levels == 0) | (levels == 1)
        low, high, outside = (100 * float(days.sum() / levels.count()) for days in tails)
        print(
            f"  {name}: CRPS {scores[name].where(shared).mean():.3f} K; {low:.2f}% below Q(0.01), "
            f"{high:.2f}% above Q(0.99), {outside:.2f}% outside the support"
        )


def scale(options):
    from scale import write_years

    for cells in (options.cells, 10 * options.cells):
        with tempfile.TemporaryDirectory() as folder:
            write_years(Path(folder), cells // 100, 100)
            days = int(np.clip(2**21 // cells, 1, 366))  # chunks of at most 8 MB
            for name in options.work:
                words = folder, str(days), WORK[name], str(options.threads)
                cost = measure("-c", ON_YEARLY_FILES, *words)
                print(
                    f"{cells:,} cells, {name}: {cost.printed}, peak {cost.peak_gb:.2f} GB",
                    flush=True,
                )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, coverage, skill, scale)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["speed", "coverage"], metavar="PART")
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--cells", type=int, default=3000)
    parser.add_argument("--threads", type=int, default=1, help="for scale, at both sizes")
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sm.tools.sm_exceptions.IterationLimitWarning)
    with threadpool_limits(1):
        for name in arguments.parts:
            parts[name](arguments)
