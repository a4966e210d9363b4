"""xfpl against its baselines, on one core: python tests/benchmarks/speed.py [NORWAY_FOLDER]

It runs on simulated data, and on the Norway data if their folder is given or under XFPL_DATA.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import baselines
import dask
import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits
from xclim.indices import stats as xclim_stats

import xfpl

LEVELS = np.arange(1, 100) / 100
PAPER_COVARIATES = ["easting", "northing", "distance_to_sea", "altitude", "tas_mean", "tas_sd"]
# The folder of the Norway data, or None.
NORWAY = Path(os.environ["XFPL_DATA"], "norway") if "XFPL_DATA" in os.environ else None


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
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
    time_axis = xr.date_range("1991-01-01", "2020-12-31")
    values = np.random.default_rng(0).gamma(5, 1.5, (time_axis.size, 30, 30)).astype(np.float32)
    grid = xr.DataArray(values, {"time": time_axis}, ("time", "y", "x"), "dtr", {"units": "K"})
    theirs = seconds(
        lambda: [xclim_stats.fit(g, "gamma") for _, g in grid[:, :3].groupby("time.season")]
    )
    show(
        "`fit`, 30-year grid",
        "xclim's gamma",
        compiled_seconds(grid.fpl.fit),
        10 * theirs,
        3600,
        "series",
    )


def heading(title):
    print(
        f"\n{title}\n\n| Work | Against | xfpl (µs) | Baseline (µs) | Per | Ratio |\n{'|---' * 6}|"
    )


def main(norway):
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
    if norway:
        heading(
            "Norway: real stations; published quantiles; 112 stations, 80 of them reconstructed"
        )
        station_fits(xr.load_dataset(norway / "stations.nc"))
        quantile_fits(
            pd.read_csv(norway / "published/leave_one_out_quantiles.csv").iloc[:, 2:].to_numpy()
        )
        twin = xr.load_dataset(norway / "twin_112.nc")
        cross_validation(twin[["dtr"]], twin[PAPER_COVARIATES])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    os.environ["OMP_NUM_THREADS"] = "1"
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        main(Path(sys.argv[1]) if sys.argv[1:] else NORWAY)
