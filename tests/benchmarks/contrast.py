"""`contrast` and the tests of fields: python tests/benchmarks/contrast.py [PART ...]

errors    false alarms, coverage and power in simulated networks, also of `trend`
shuffled  the same with the shuffled years of Trentino; needs XFPL_DATA
faults    how often the distances find planted faults, and their agreement with scipy
speed     processor time for a season of 60 years
memory    peak memory on a lazy grid, at --cells and ten times as many; runs on Linux
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import xfpl  # noqa: F401

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure
from timed_series import faulty_models, halves, persistent_ranges, summer_networks

ON_A_LAZY_GRID = """
import sys, dask, dask.array as da, xarray as xr, xfpl
dask.config.set(num_workers=1)
time = xr.date_range("1961", "2020-12-31")
values = 1 + 9 * da.random.default_rng(0).random((int(sys.argv[1]), time.size), chunks=(100, -1))
ranges = xr.DataArray(values, {"time": time}, ("cell", "time"), "dtr", {"units": "K"})
late, early = ranges.sel(time=slice("1991", None)), ranges.sel(time=slice("1990"))
late.fpl.contrast(early).compute()
"""


def percent(is_true, known):
    return f"{100 * float(is_true.where(known.notnull()).mean()):.1f}%"


def describe(name, found, truth=0):
    local, field = (percent(found[p] <= 0.05, found[p]) for p in ("p_value", "field_p_value"))
    holds = (found["lower"] <= truth) & (truth <= found["upper"])
    covered = (
        percent(*(x.sel(quantile=p) for x in (holds, found["lower"]))) for p in holds["quantile"]
    )
    print(f"{name}: rejects {local} locally and {field} as a field; covers {' '.join(covered)}")


def errors(options):
    def in_batches(work, **settings):
        seeds = range(options.networks // 100)
        return xr.concat([work(summer_networks(100, seed=s, **settings), s) for s in seeds], "run")

    def contrast(change=lambda late: late):
        def work(ranges, seed):
            late, early = halves(ranges)
            return (
                change(late).assign_attrs(units="K").fpl.contrast(early, seasons=["JJA"], seed=seed)
            )

        return work

    def trend(ranges, seed):
        return ranges.fpl.trend(seasons=["JJA"])

    for years in (60, 20, 10):
        describe(f"{years // 2} + {years // 2} years", in_batches(contrast(), years=years))
    for years in (60, 40, 20):
        found = in_batches(contrast(), years=years, between_years=0.3)
        describe(f"{years // 2} + {years // 2} years that correlate by 0.3", found)
    describe("a shift of 0.5 K", in_batches(contrast(lambda late: late + 0.5)), truth=0.5)
    describe("trend of 30 years", in_batches(trend, years=30))
    describe(
        "trend of 30 years that correlate by 0.3", in_batches(trend, years=30, between_years=0.3)
    )


def shuffled(options):
    stations = xr.load_dataset(Path(os.environ["XFPL_DATA"], "trentino", "stations.nc"))
    stations = stations[["tasmin", "tasmax"]].convert_calendar("noleap")
    # Years run from March, so that each winter stays whole.
    stations = stations.isel(time=slice(59, 59 - 365))
    generator, found = np.random.default_rng(0), {}
    for seed in range(options.shuffles):
        years = generator.permutation(stations.sizes["time"] // 365)
        days = (365 * years[:, None] + np.arange(365)).ravel()
        mixed = stations.isel(time=days).assign_coords(time=stations["time"])
        late, early = mixed.isel(time=slice(24 * 365, None)), mixed.isel(time=slice(24 * 365))
        warmer = late.assign(tasmax=late["tasmax"].copy(data=late["tasmax"].values + 0.5))
        results = {
            "range": late.fpl.contrast(early, seed=seed),
            "maximum": late.fpl.contrast(early, var="tasmax", seed=seed),
            "maximum + 0.5 K": warmer.fpl.contrast(early, var="tasmax", seed=seed),
            "trend of the range": mixed.fpl.trend(),
        }
        for name, result in results.items():
            found.setdefault(name, []).append(result)
    for name, results in found.items():
        describe(name, xr.concat(results, "run"), truth=0.5 * ("+" in name))


def faults(options):
    runs, worst = [], 0
    for seed in range(options.networks // 10):
        observed, other = summer_networks(2, years=30, seed=seed).drop_vars("member")
        models = faulty_models(other)
        runs.append(models.fpl.contrast(observed, seasons=None))
        exact = [stats.wasserstein_distance(y, observed[0]) for y in models[:, 0]]
        worst = max(worst, abs(runs[-1]["distance"].sel(station=0) - exact).max().item())
    means = xr.concat(runs, "run").mean("station")
    for name in ("distance", "lower_tail_distance", "upper_tail_distance"):
        print(name)
        for model in means["model"].values:
            least = 100 * (means[name].idxmin("model") == model).mean()
            most = 100 * (means[name].idxmax("model") == model).mean()
            mean = means[name].sel(model=model).mean()
            print(f"  {model}: {mean:.2f} K; least in {least:.0f}%, greatest in {most:.0f}%")
    print(f"at most {worst:.1g} K from scipy's Wasserstein distance")


def speed(options):
    late, early = halves(persistent_ranges(100, years=60).round(1).assign_attrs(units="K"))
    seconds = []
    for _ in range(4):
        start = time.process_time()
        result = late.fpl.contrast(early)
        seconds.append(time.process_time() - start)
    print(f"{1e3 * min(seconds) / result['p_value'].size:.2f} ms for a season of 60 years")


def memory(options):
    for cells in (options.cells, 10 * options.cells):
        print(f"{cells:,} cells: peak {measure('-c', ON_A_LAZY_GRID, str(cells)).peak_gb:.2f} GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (errors, shuffled, faults, speed, memory)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=["errors", "faults", "speed"], metavar="PART")
    parser.add_argument("--networks", type=int, default=1000)
    parser.add_argument("--shuffles", type=int, default=200)
    parser.add_argument("--cells", type=int, default=1000)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)
