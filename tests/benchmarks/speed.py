"""Processor time on one core: python tests/benchmarks/speed.py [PART ...] [--before CHECKOUT]

release  each method beside the xfpl in CHECKOUT, from its first call on; skipped without --before
peers    beside the paper's optimiser, xsdba, xclim, statsmodels and scipy
growth   the cost of ten times the cells, and of ten times the years

The data are simulated. With XFPL_DATA set, `peers` also runs on the Norway data. Times on the
clock, workers and memory are in scale.py.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import baselines
import dask
import numpy as np
import pandas as pd
import xarray as xr
from adjustment import EXTREMES, qdm
from threadpoolctl import threadpool_limits

import xfpl

LEVELS = np.arange(1, 100) / 100
PAPER_COVARIATES = ["easting", "northing", "distance_to_sea", "altitude", "tas_mean", "tas_sd"]
# The folder of the Norway data, or None.
NORWAY = Path(os.environ["XFPL_DATA"], "norway") if "XFPL_DATA" in os.environ else None
WORK = {
    "`fit`": lambda ds: ds.fpl.fit(),
    '`fit(seasons="dayofyear")`': lambda ds: ds.fpl.fit(seasons="dayofyear"),
    "`trend`": lambda ds: ds.fpl.trend(min_years=4),
    "`Adjustment`, train and adjust": lambda ds: xfpl.Adjustment.train(ds, ds).adjust(ds),
}


def invent(cells, years=30):
    """Extremes with an annual cycle, on (time, cell) as files have them."""
    dates = xr.date_range("1901", str(1901 + years), inclusive="left")
    random, shape = np.random.default_rng(0), (dates.size, cells)
    cycle = np.cos(2 * np.pi * np.arange(dates.size) / 365.25)[:, None]
    low = random.normal(278 - 8 * cycle, 3, shape)
    values = low, low + random.gamma(5, 1.5 - 0.4 * cycle, shape)
    return xr.Dataset(
        {
            name: (("time", "station"), x.astype(np.float32), {"units": "K"})
            for name, x in zip(EXTREMES, values, strict=True)
        },
        {"time": dates, "station": np.arange(cells)},
    )


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compiled_seconds(work, repeats=3):
    work()
    return seconds(work, repeats)


def show(work, against, ours, theirs, count, unit):
    ours_each, theirs_each = (f"{1e6 * total / count:,.2f}" for total in (ours, theirs))
    print(f"| {work} | {against} | {ours_each} | {theirs_each} | {unit} | {theirs / ours:,.0f}× |")


def station_fits(stations):
    ranges = stations.fpl.dtr()
    groups = [group.values for _, group in ranges.groupby("time.season")]
    samples = [y[y > 0].astype(float) for group in groups for y in group if (y > 0).sum() >= 30]
    few = samples[:: len(samples) // 24]
    recipe = seconds(lambda: [baselines.recipe(y) for y in few]) * len(samples) / len(few)
    for method in ("quantiles", "likelihood", "starship"):
        repeats = 20 if method == "quantiles" else 2
        ours = compiled_seconds(lambda method=method: stations.fpl.fit(method=method), repeats)
        show(f"`fit`, {method}", "recipe", ours, recipe, len(samples), "series")


def quantile_fits(rows):
    many = xr.DataArray(
        np.tile(rows, (20_000 // len(rows), 1)), {"quantile": LEVELS}, ("cell", "quantile")
    )
    few = rows[:: len(rows) // 24]
    recipe = seconds(lambda: [baselines.recipe(y, LEVELS) for y in few]) * len(many) / len(few)
    ours = compiled_seconds(lambda: xfpl.fit_quantiles(many))
    show("`fit_quantiles`", "recipe", ours, recipe, len(many), "cell")


def cross_validation(stations, covariates):
    count = stations.sizes["station"] * 4 * LEVELS.size
    ours = compiled_seconds(lambda: stations.fpl.cross_validate(covariates), repeats=1)
    ranges = stations.fpl.dtr().sel(time=stations["time.season"] == "JJA").values[1:]
    terms = covariates.sel(season="JJA").to_dataarray().transpose("station", ...).values[1:]
    terms = np.column_stack([np.ones(len(terms)), (terms - terms.mean(0)) / terms.std(0)])
    y, design = ranges[ranges > 0].astype(float), np.repeat(terms, (ranges > 0).sum(1), axis=0)
    levels = (0.1, 0.3, 0.5, 0.7, 0.9)
    each = seconds(lambda: [baselines.statsmodels_regression(y, design, p) for p in levels]) / 5
    rivals = {"statsmodels `QuantReg`": each}
    rivals |= {
        f"R quantreg `{name}`": s for name, s in baselines.quantreg_seconds(y, design).items()
    }
    for name, each in rivals.items():
        show("`cross_validate`", name, ours, each * count, count, "regression")


def scores():
    time_axis = xr.date_range("1991-01-01", periods=10_000)
    five = {"location": 7, "scale": 4, "tail_weight": 0.3, "left_shape": 0.4, "right_shape": 0.15}
    spread = xr.DataArray(np.linspace(0.8, 1.2, 100), dims="station")
    params = xr.Dataset({name: value * spread for name, value in five.items()})
    days = params.fpl.sample(time_axis, seed=0).transpose("station", ...).assign_attrs(units="K")
    columns = [values.values[:, None] for values in params.values()]
    theirs = seconds(lambda: baselines.cdf_by_root_finding(days.values, *columns))
    for name in ("crps", "pit"):
        ours = compiled_seconds(lambda name=name: getattr(days.fpl, name)(params))
        show(f"`{name}`", "scipy `find_root`", ours, theirs, days.size, "value")


def grid_fit():
    from xclim.indices import stats

    grid = invent(900)
    few = grid.isel(station=slice(90)).fpl.dtr()
    theirs = 10 * seconds(lambda: [stats.fit(x, "gamma") for _, x in few.groupby("time.season")])
    ours = compiled_seconds(grid.fpl.fit)
    show("`fit`, 30 years", "xclim's gamma", ours, theirs, 900, "cell")


def adjustment():
    grid = invent(200).convert_calendar("noleap")  # xsdba's days of the year need that
    few = grid.isel(station=slice(20))
    theirs = 10 * compiled_seconds(lambda: [qdm(*[few[name]] * 3) for name in EXTREMES], 1)
    name = "`Adjustment`, train and adjust"
    show(name, "xsdba", compiled_seconds(lambda: WORK[name](grid), 2), theirs, 200, "cell")


def heading(title):
    print(
        f"\n{title}\n\n| Work | Against | xfpl (µs) | Baseline (µs) | Per | Ratio |\n{'|---' * 6}|"
    )


def peers(options):
    heading("Simulated data")
    region = xfpl.simulate_region(stations=112, years=20, patchiness=0.5)
    covariates = region.stations.fpl.covariates(
        xfpl.raster_covariates(region.dem, region.temperature)
    )
    station_fits(region.stations)
    predicted = region.stations.fpl.regress(covariates).quantiles(covariates)
    quantile_fits(predicted.values.reshape(LEVELS.size, -1).T)
    cross_validation(region.stations, covariates)
    scores()
    grid_fit()
    adjustment()
    if NORWAY:
        heading(
            "Norway: real stations; published quantiles; 112 stations, 80 of them reconstructed"
        )
        station_fits(xr.load_dataset(NORWAY / "stations.nc"))
        quantile_fits(
            pd.read_csv(NORWAY / "published/leave_one_out_quantiles.csv").iloc[:, 2:].to_numpy()
        )
        twin = xr.load_dataset(NORWAY / "twin_112.nc")
        cross_validation(twin[["dtr"]], twin[PAPER_COVARIATES])


def serve(options):
    """Answer each line "CELLS WORK" with its time, so that two releases can take turns."""
    grid = invent(options.cells)
    for line in sys.stdin:
        cells, name = line.strip().split(" ", 1)
        some = grid.isel(station=slice(int(cells)))
        print(seconds(lambda name=name, some=some: WORK[name](some)), flush=True)


def release(options):
    if options.before is None:
        return

    def start(checkout, stack):
        cache = stack.enter_context(tempfile.TemporaryDirectory())
        env = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, __file__, "serve", "--cells", str(options.cells)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return stack.enter_context(subprocess.Popen(command, env=env, **pipes))

    def ask(cells, name):
        for server in servers:
            print(cells, name, file=server.stdin, flush=True)
            yield float(server.stdout.readline())

    print("\nA first call starts from an empty cache. A cell has 30 years.\n")
    print(f"| Work | Now | Before | Ratio |\n{'|---' * 4}|")
    for name in WORK:
        with ExitStack() as stack:
            servers = [start(path, stack) for path in (Path(__file__).parents[2], options.before)]
            now, before = ask(2, name)
            print(f"| {name}, first call | {now:.1f} s | {before:.1f} s | {before / now:.2f}× |")
            rounds = [list(ask(options.cells, name)) for _ in range(options.rounds)]
            now, before = 1000 * np.min(rounds, axis=0) / options.cells
            print(f"| {name}, a cell | {now:.2f} ms | {before:.2f} ms | {before / now:.2f}× |")


def growth(options):
    grids = invent(200, 10), invent(2000, 10), invent(200, 100)
    print(f"\n| Work | Ten times the cells | Ten times the years |\n{'|---' * 3}|")
    for name, work in WORK.items():
        base, cells, years = (compiled_seconds(lambda w=work, g=g: w(g), 1) for g in grids)
        print(f"| {name} | {cells / base:.1f}× | {years / base:.1f}× |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (release, peers, growth)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--before", type=Path, help="a checkout of another release")
    parser.add_argument("--cells", type=int, default=500, help="of the part release")
    parser.add_argument("--rounds", type=int, default=5, help="of the part release")
    options = parser.parse_args()
    if options.before and not (options.before / "xfpl").is_dir():
        parser.error(f"{options.before} is no checkout of xfpl")
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        for name in options.parts:
            (parts | {"serve": serve})[name](options)
