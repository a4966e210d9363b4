"""`xfpl.Adjustment` beside xsdba and xfpl 1.1: skill, counts, the change kept, speed and memory.

    python tests/benchmarks/adjustment.py skill --before TREE [--splits 20] [--cache FOLDER]
    python tests/benchmarks/adjustment.py training change short places [--before TREE]
    python tests/benchmarks/adjustment.py speed --before TREE [--series 400]
    python tests/benchmarks/adjustment.py memory [--side 120] [--interpolate] [--lazy]

TREE is a checkout of release 1.1.0. The real data are found through --data or XFPL_DATA. At the
Norwegian and Italian stations, the model of the cells near Berlin stands in for one of their own.
A missed target gives the exit status 1.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from scipy import stats

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from processes import measure

EXTREMES = ["tasmin", "tasmax"]
APART, WITH_RANGE, BEFORE = "xsdba, each extreme", "xsdba, maximum and range", "xfpl 1.1"
NETWORKS = {"norway": (1989, 2014), "trentino": (1979, 2007)}
FREEZING = 273.149  # a reading of 0.0 °C is no frost


def open_pair(folder, name):
    """Without 29 February, which xsdba's days of the year cannot take."""
    data = xr.load_dataset(folder / "pairs" / f"{name}.nc").convert_calendar("noleap")
    data = data[[*EXTREMES, "tas"]].stack(station=["lat", "lon"])
    return data.reset_index("station", drop=True).assign_coords(station=np.arange(4))


def open_cases(folder):
    """Observed, historical and future days in K. The stations have nine tenths of their days."""
    cases = {"berlin": [open_pair(folder, name) for name in ("observed", "historical", "future")]}
    for name, period in NETWORKS.items():
        data = xr.load_dataset(folder / name / "stations.nc").convert_calendar("noleap")
        data = years(data[[n for n in (*EXTREMES, "tas") if n in data]], *period)
        data = data.where(data["tasmax"] > data["tasmin"])
        data = data.isel(station=(data["tasmin"].notnull().mean("time") > 0.9).to_numpy())
        data = xr.Dataset(
            {n: (v.astype(float) + 273.15).assign_attrs(units="K") for n, v in data.items()}
        )
        _, past, future = (
            run.isel(station=np.arange(data.sizes["station"]) % 4).assign_coords(
                station=data["station"].values
            )
            for run in cases["berlin"]
        )
        cases[name] = [data, years(past, *period), future]
    return cases


def of_release(options, function):
    """What a function of this file gives with the xfpl in the tree of --before."""
    words = [function.__name__, "--json", "--splits", options.splits, "--series", options.series]
    environment = os.environ | {"PYTHONPATH": str(options.before), "XFPL_DATA": str(options.data)}
    command = [sys.executable, __file__, *map(str, words)]
    return json.loads(subprocess.check_output(command, env=environment))


def years(data, first, last):
    return data.sel(time=slice(str(first), str(last)))


def three(data):
    """Minimum, maximum and range on (quantity, place, day)."""
    low, high = (data[name].transpose(..., "time").to_numpy().astype(float) for name in EXTREMES)
    return np.array([low, high, high - low]).reshape(3, -1, low.shape[-1])


def by_month(function, *datasets):
    """A function of each place's days in each month, on (quantity, place, month, ...)."""
    arrays = [(three(data), data["time.month"].to_numpy()) for data in datasets]

    def at(series, month):
        chosen = (values[series][months == month] for values, months in arrays)
        return function(*(days[np.isfinite(days)] for days in chosen))

    shape = arrays[0][0].shape[:2]
    found = np.array(
        [[at(series, month) for month in range(1, 13)] for series in np.ndindex(shape)]
    )
    return found.reshape(*shape, *found.shape[1:])


def distances(result, truth):
    return by_month(stats.wasserstein_distance, result, truth).mean(axis=(1, 2))


def show(name, *columns):
    cells = (" / ".join(f"{value:.3f}" for value in np.atleast_1d(column)) for column in columns)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def qdm(observed, historical, simulation, kind="+"):
    import xsdba

    with warnings.catch_warnings(action="ignore"):
        group = xsdba.Grouper("time.dayofyear", window=31)
        trained = xsdba.QuantileDeltaMapping.train(
            observed, historical, nquantiles=50, group=group, kind=kind
        )
        return trained.adjust(simulation).load()


def run_xsdba(*runs):
    found = xr.Dataset({name: qdm(*(run[name] for run in runs)) for name in EXTREMES})
    ranges = ((run["tasmax"] - run["tasmin"]).clip(0.01).assign_attrs(units="K") for run in runs)
    lowest = found["tasmax"] - qdm(*ranges, kind="*")
    return {APART: found, WITH_RANGE: found.assign(tasmin=lowest)}


def run_xfpl(*runs):
    return {"xfpl": xfpl.Adjustment.train(*runs[:2]).adjust(runs[2])}


def frost_days(data):
    return 365 * (data["tasmin"] < FREEZING).where(data["tasmin"].notnull()).mean("time").values


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def take_years(data, chosen):
    """These years, dated as if they followed each other."""
    days = (365 * np.sort(chosen)[:, None] + np.arange(365)).ravel()
    return data[EXTREMES].isel(time=days).assign_coords(time=data["time"].values[: days.size])


def judge_splits(options, method=run_xfpl):
    """For each case, approach and random half of the years: the columns that `skill` shows."""
    found = {}
    for case, (observed, model, _) in open_cases(options.data).items():
        generator, rows = np.random.default_rng(0), found.setdefault(case, {})
        for _ in range(options.splits):
            seen, unseen = np.array_split(generator.permutation(model.sizes["time"] // 365), 2)
            runs = take_years(observed, seen), take_years(model, seen), take_years(model, unseen)
            truth = take_years(observed, unseen)
            for name, result in method(*runs).items():
                tails = by_month(
                    lambda *x: abs(np.subtract(*(np.quantile(v, [0.01, 0.99]) for v in x))),
                    result,
                    truth,
                )
                frost = abs(frost_days(result) - frost_days(truth)).mean()
                crossed = 1e4 * np.mean(three(result)[2] < 0)
                row = [*distances(result, truth), *tails.mean(axis=(1, 2, 3)), frost, crossed]
                rows.setdefault(name, []).append(list(map(float, row)))
    return found


def skill(options):
    cache = options.cache and options.cache / f"peers-{options.splits}.json"
    if cache and cache.exists():
        peers, before = json.loads(cache.read_text())
    else:
        peers = judge_splits(options, lambda *runs: {"raw model": runs[2], **run_xsdba(*runs)})
        before = of_release(options, judge_splits)
        if cache:
            cache.write_text(json.dumps([peers, before]))
    is_met = True
    for case, found in judge_splits(options).items():
        rows = peers[case] | {BEFORE: before[case]["xfpl"]} | found
        rows, ours = {name: np.array(row) for name, row in rows.items()}, np.array(found["xfpl"])
        print(f"\n{case}: distance | 1% and 99% quantiles | frost days a year | crossed in 10,000")
        for name, row in rows.items():
            show(name, *np.split(row.mean(axis=0), [3, 6, 7]))
        print("xfpl over each: the ratio of the means, and its standard deviation between splits")
        for name in (APART, WITH_RANGE, BEFORE):
            own, other = ours[:, :7], rows[name][:, :7]
            show(name, *np.split(own.mean(axis=0) / other.mean(axis=0), [3, 6]))
            show("  ±", *np.split(((own - other) / other.mean(axis=0)).std(axis=0), [3, 6]))
        ratios = ours.mean(axis=0)[:3] / rows[BEFORE].mean(axis=0)[:3]
        is_met &= (ratios <= 1.01).all() and not ours[:, -1].any()
    return is_met


def training_errors(options):
    """Root mean squares over the places: of frost days a year, and of the mean of `tas`."""
    found = {}
    for case, (observed, model, _) in open_cases(options.data).items():
        adjusted = xfpl.Adjustment.train(observed, model).adjust(model)
        # Both on the observed days' share of each month, which gaps would otherwise change.
        means = [
            d.assign(frost=(d["tasmin"] < FREEZING).where(d["tasmin"].notnull()))
            for d in (adjusted, observed)
        ]
        error = np.subtract(*(d.groupby("time.month").mean() for d in means)).mean("month")
        found[case] = [rms(365 * error["frost"]), rms(error.get("tas", 0.0))]
    return {case: list(map(float, row)) for case, row in found.items()}


def change_errors(options):
    """Of the monthly means and the monthly 5 to 95% quantiles, up to 2065–2100."""
    levels, found = [0.05, 0.25, 0.5, 0.75, 0.95], {}
    for case, (observed, past, future) in open_cases(options.data).items():
        adjustment = xfpl.Adjustment.train(observed, past)
        runs = adjustment.adjust(future), adjustment.adjust(past), future, past
        summaries = [by_month(lambda x: [x.mean(), *np.quantile(x, levels)], run) for run in runs]
        error = abs(summaries[0] - summaries[1] - summaries[2] + summaries[3])
        found[case] = [*error[..., 0].mean(axis=(1, 2)), *error[..., 1:].mean(axis=(1, 2, 3))]
    return found


def short_errors(options):
    """The mean and the rms change in frost days a year, when a third of the stations are cut."""
    found = {}
    for case in NETWORKS:
        observed, model, _ = open_cases(options.data)[case]
        year, third = observed["time.year"], np.arange(observed.sizes["station"]) % 3
        whole = frost_days(xfpl.Adjustment.train(observed, model).adjust(model))
        for label, is_kept in {"first": year < year[0] + 8, "last": year > year[-1] - 8}.items():
            errors = []
            for turn in range(3):
                cut = observed.where(is_kept | xr.DataArray(third != turn, dims="station"))
                counts = frost_days(xfpl.Adjustment.train(cut, model).adjust(model))
                errors += list((counts - whole)[third == turn])
            found[f"{case}, {label} eight years"] = [float(np.mean(errors)), float(rms(errors))]
    return found


def beside_release(options, function):
    found = function(options)
    before = of_release(options, function) if options.before else {}
    print(function.__doc__, "Now, and in 1.1:")
    for case, row in found.items():
        show(case, row, before.get(case, []))
    return np.array(list(found.values()))


def training(options):
    return (beside_release(options, training_errors) <= [1.5, 0.05]).all()


def change(options):
    return (beside_release(options, change_errors)[0, :3] <= 0.02).all()


def short(options):
    return (abs(beside_release(options, short_errors)[:, 0]) < 3).all()


def invent(seed, year_count, **sizes):
    """Lazy noise around an annual cycle, in chunks of a year."""
    dates = xr.date_range("1981", periods=365 * year_count, calendar="noleap")
    shape, rng = (len(dates), *sizes.values()), da.random.default_rng(seed)
    cycle = np.cos(2 * np.pi * np.arange(len(dates)) / 365).reshape(-1, *[1] * len(sizes))
    low = 276 + seed - 8 * cycle + 3 * rng.standard_normal(shape, chunks=(365, *shape[1:]))
    high = low + rng.gamma(6, 1.3, shape, chunks=(365, *shape[1:]))
    pairs = zip(EXTREMES, (low, high), strict=True)
    coords = {"time": dates} | {name: np.arange(size) / 4 for name, size in sizes.items()}
    return xr.Dataset(
        {n: (("time", *sizes), v.astype("f4"), {"units": "K"}) for n, v in pairs}, coords
    )


def time_a_series(options, method=run_xfpl, series=None):
    """The processor time in ms, to train on 30 years and to adjust 30."""
    runs = [invent(seed, 30, station=series or options.series).compute() for seed in range(3)]
    method(*(run.isel(station=slice(2)) for run in runs))  # compiles the kernels
    start = time.process_time()
    method(*runs)
    return 1000 * (time.process_time() - start) / runs[0].sizes["station"]


def speed(options):
    rounds = [(time_a_series(options), of_release(options, time_a_series)) for _ in range(5)]
    ours, before = np.min(rounds, axis=0)
    peer = time_a_series(options, lambda *runs: [qdm(*(r[n] for r in runs)) for n in EXTREMES], 40)
    print(f"ms a series: xfpl {ours:.1f}, {BEFORE} {before:.1f}, xsdba {peer:.0f}")
    print(f"xfpl is {before / ours:.2f} times as fast as 1.1, and {peer / ours:.0f} times as xsdba")
    return before / ours >= 1.5


def write_grids(folder, options):
    """Returns the bytes of all three files."""
    for seed, name in enumerate(("observed", "historical", "future")):
        data = invent(seed, 30, lat=options.side, lon=options.side)
        if options.interpolate and name == "observed":
            data = data.assign_coords({n: data[n] * 0.995 + 0.1 for n in ("lat", "lon")})
        encoding = {v: {"chunksizes": (30, options.side, options.side)} for v in EXTREMES}
        data.to_netcdf(Path(folder, f"{name}.nc"), encoding=encoding)
    return 3 * data.nbytes


LAZY_TRAINING = """
import dask, xfpl
dask.config.set(num_workers=2)
runs = (xfpl.open_observations(f"{name}.nc") for name in ("observed", "historical"))
xfpl.Adjustment.train(*runs, compute=False).save("adjustment.nc")
"""


def memory(options):
    """Of the whole command with its report or, with --lazy, of saving a lazy training."""
    with tempfile.TemporaryDirectory() as folder:
        size = write_grids(folder, options)
        words = "-m xfpl adjust future.nc --observed observed.nc --historical historical.nc"
        words = ["-c", LAZY_TRAINING] if options.lazy else f"{words} -o out --workers 2".split()
        _, seconds, peak, _, _ = measure(*words, cwd=folder)
    print(f"{size / 1e9:.1f} GB of input: {peak:.2f} GB at most, {seconds:.0f} s of CPU")
    return peak < 1.5


def places(options):
    """`validate` with covariates, which leaves a tenth of the stations out at a time."""
    is_met = True
    for name, period in NETWORKS.items():
        network = years(xr.load_dataset(options.data / name / "stations.nc")[EXTREMES], *period)
        raster = xfpl.raster_covariates(options.data / name / "dem.tif", terrain=True)
        model = years(open_pair(options.data, "historical"), *period).isel(station=0, drop=True)
        with warnings.catch_warnings(action="ignore", category=xfpl.XfplWarning):
            errors = xfpl.Adjustment.train(network, model, raster).validate(network, model)
        frost = errors["days_bias"].sel(indicator="frost_days").sum("month", min_count=12)
        found = errors["error"].mean(["month", "station"])
        print(f"{name}, {(errors['status'] == 0).sum().item()} stations: distance | frost days")
        for approach in errors["approach"].values:
            show(approach, found.sel(approach=approach), abs(frost.sel(approach=approach)).mean())
        is_met &= bool((found.sel(approach="xfpl") < found.sel(approach="baseline")).all())
    return is_met


def main():
    parts = {
        part.__name__: part for part in (skill, training, change, short, places, speed, memory)
    }
    measures = (judge_splits, training_errors, change_errors, short_errors, time_a_series)
    parts |= {part.__name__: part for part in measures}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("XFPL_DATA"))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results")
    parser.add_argument("--before", type=Path, help="a checkout of release 1.1.0")
    parser.add_argument("--splits", type=int, default=20, help="for skill")
    parser.add_argument("--lazy", action="store_true", help="for memory")
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--series", type=int, default=400, help="for speed")
    parser.add_argument("--side", type=int, default=120, help="cells along the grid, for memory")
    parser.add_argument("--interpolate", action="store_true", help="observe on another grid")
    options = parser.parse_args()
    if options.json:
        return print(json.dumps(parts[options.parts[0]](options)))
    if not options.before and {"skill", "speed"} & set(options.parts):
        parser.error("name a checkout of release 1.1.0 with --before")
    if not options.data and set(options.parts) - {"speed", "memory"}:
        parser.error("name the folder of real data with --data or XFPL_DATA")
    missed = [name for name in options.parts if not parts[name](options)]
    print(f"missed: {', '.join(missed)}" if missed else "all targets are met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
