"""`xfpl.Adjustment` beside xsdba: skill, the change kept, speed, memory, and new places.

    python tests/benchmarks/adjustment.py skill|change|places [--data FOLDER] [--cache FOLDER]
    python tests/benchmarks/adjustment.py speed [--series 200]
    python tests/benchmarks/adjustment.py memory [--side 120] [--interpolate]

The real data are found through --data or XFPL_DATA. A missed target gives the exit status 1.
"""

import argparse
import os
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
SPLITS = {
    "18 years, forward": ((1979, 1996), (1997, 2014)),
    "18 years, backward": ((1997, 2014), (1979, 1996)),
    "5 years": ((1992, 1996), (1997, 2014)),
}
APART, WITH_RANGE = "xsdba, each extreme", "xsdba, maximum and range"


def open_pair(folder, name):
    """Without 29 February, which xsdba's days of the year cannot take."""
    data = xr.load_dataset(folder / "pairs" / f"{name}.nc")[EXTREMES].convert_calendar("noleap")
    return data.stack(station=["lat", "lon"]).reset_index("station", drop=True)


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


def run_xsdba(runs, cache):
    if cache and cache.exists():
        found = xr.load_dataset(cache)
    else:
        found = xr.Dataset({name: qdm(*(run[name] for run in runs)) for name in EXTREMES})
        ranges = (
            (run["tasmax"] - run["tasmin"]).clip(0.01).assign_attrs(units="K") for run in runs
        )
        found["dtr"] = qdm(*ranges, kind="*")
        if cache:
            found.drop_attrs().to_netcdf(cache)
    return {APART: found, WITH_RANGE: found.assign(tasmin=found["tasmax"] - found["dtr"])}


def month_steps(adjusted, raw):
    """The correction's mean jump onto the first of a month, over its jump onto other days."""
    jumps = abs(np.diff(three(adjusted) - three(raw)))[:2]
    is_first = raw["time.day"].to_numpy()[1:] == 1
    return jumps[..., is_first].mean() / jumps[..., ~is_first].mean()


def skill(options):
    observed, model = (open_pair(options.data, name) for name in ("observed", "historical"))
    is_met = True
    for label, (seen, unseen) in SPLITS.items():
        runs = years(observed, *seen), years(model, *seen), years(model, *unseen)
        truth = years(observed, *unseen)
        cache = options.cache and options.cache / f"xsdba-{seen[0]}-{seen[1]}.nc"
        results = {"raw model": runs[2], **run_xsdba(runs, cache)}
        results["xfpl"] = xfpl.Adjustment.train(*runs[:2]).adjust(runs[2])
        print(
            f"\n{label}: distance | 1% and 99% quantiles | frost days a month | crossed in 10,000"
        )
        found = {}
        for name, result in results.items():
            found[name] = distances(result, truth)
            tails = by_month(
                lambda *x: abs(np.subtract(*(np.quantile(v, [0.01, 0.99]) for v in x))),
                result,
                truth,
            )
            frost = by_month(
                lambda *x: abs(np.subtract(*(np.mean(v < 273.15) for v in x))), result, truth
            )
            crossed = 1e4 * np.mean(three(result)[2] < 0)
            show(name, found[name], tails.mean(axis=(1, 2, 3)), frost[0].mean() * 365 / 12, crossed)
        ratios = found["xfpl"] / np.minimum(found[APART], found[WITH_RANGE])
        steps = month_steps(results["xfpl"], runs[2])
        show("ratio to the better xsdba; jumps at the start of a month", ratios, steps)
        is_met &= (ratios <= 1.03).all() and three(results["xfpl"])[2].min() >= 0 and steps < 1.1
    return is_met


def change(options):
    observed, past, future = (
        open_pair(options.data, n) for n in ("observed", "historical", "future")
    )
    print("error of the change in: monthly means | monthly 5 to 95% quantiles")
    levels, errors = [0.05, 0.25, 0.5, 0.75, 0.95], []
    for seen in ((1979, 2014), (1979, 1996), (1992, 1996)):
        before = years(past, *seen)
        adjustment = xfpl.Adjustment.train(years(observed, *seen), before)
        runs = adjustment.adjust(future), adjustment.adjust(before), future, before
        summaries = [by_month(lambda x: [x.mean(), *np.quantile(x, levels)], run) for run in runs]
        error = abs(summaries[0] - summaries[1] - summaries[2] + summaries[3])
        errors.append((error[..., 0].mean(axis=(1, 2)), error[..., 1:].mean(axis=(1, 2, 3))))
        show(f"trained on {seen[0]}–{seen[1]}", *errors[-1])
    return (errors[0][0] <= 0.05).all() and (errors[0][1] <= 0.15).all()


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


def speed(options):
    runs = [invent(seed, 15, station=options.series).compute() for seed in range(3)]
    methods = {
        "xfpl": lambda *runs: xfpl.Adjustment.train(*runs[:2]).adjust(runs[2]),
        "xsdba": lambda *runs: [qdm(*(run[name] for run in runs)) for name in EXTREMES],
    }
    seconds = {}
    for name, method in methods.items():
        method(*(run.isel(station=slice(2)) for run in runs))  # compiles the kernels
        start = time.process_time()
        method(*runs)
        seconds[name] = time.process_time() - start
        print(f"{name}: {1000 * seconds[name] / options.series:.1f} ms a series", flush=True)
    print(f"xfpl takes 1/{seconds['xsdba'] / seconds['xfpl']:.0f} of the processor time")
    return seconds["xfpl"] <= seconds["xsdba"] / 8


def write_grids(folder, options):
    """Returns the bytes of all three files."""
    for seed, name in enumerate(("observed", "historical", "future")):
        data = invent(seed, 30, lat=options.side, lon=options.side)
        if options.interpolate and name == "observed":
            data = data.assign_coords({n: data[n] * 0.995 + 0.1 for n in ("lat", "lon")})
        encoding = {v: {"chunksizes": (30, options.side, options.side)} for v in EXTREMES}
        data.to_netcdf(Path(folder, f"{name}.nc"), encoding=encoding)
    return 3 * data.nbytes


def memory(options):
    with tempfile.TemporaryDirectory() as folder:
        size = write_grids(folder, options)
        words = "adjust future.nc --observed observed.nc --historical historical.nc -o result.nc"
        _, seconds, peak, _, _ = measure("-m", "xfpl", *words.split(), "--workers", 2, cwd=folder)
    print(f"{size / 1e9:.1f} GB of input: {peak:.2f} GB at most, {seconds:.0f} s of CPU")
    return peak < 2


def places(options):
    """Each station is left out in turn. The mean of the other stations stands in for a model."""
    network = xr.load_dataset(options.data / "norway" / "stations.nc")[EXTREMES]
    counts = (network["tasmax"] > network["tasmin"]).groupby("time.season").sum()
    network = network.isel(station=(counts >= 180).all("season").to_numpy())
    network = network.where(network["tasmax"] > network["tasmin"])
    raster = xfpl.raster_covariates(options.data / "norway" / "dem.tif", terrain=True)
    sites = network.fpl.covariates(raster).compute()
    lon, lat = (np.radians(network[name].to_numpy()) for name in ("lon", "lat"))
    found = {"nearest station and 6.5 K/km": [], "covariates=": []}
    for left_out in range(network.sizes["station"]):
        truth, others = network.isel(station=left_out), network.drop_isel(station=left_out)
        model = others.mean("station", keep_attrs=True)
        adjusted = xfpl.Adjustment.train(others, model, sites).adjust(model)
        found["covariates="].append(distances(adjusted.sel(station=truth["station"]), truth))
        apart = np.hypot((lon - lon[left_out]) * np.cos(lat[left_out]), lat - lat[left_out])
        nearest = others.isel(station=np.delete(apart, left_out).argmin())
        lapse = 0.0065 * float(nearest["alt"] - truth["alt"])
        found["nearest station and 6.5 K/km"].append(distances(nearest + lapse, truth))
    print(f"distance at {network.sizes['station']} stations, each left out")
    for name, values in found.items():
        show(name, np.mean(values, axis=0))
    baseline, ours = (np.mean(values, axis=0) for values in found.values())
    return (ours < baseline).all()


def main():
    parts = {part.__name__: part for part in (skill, change, speed, memory, places)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("XFPL_DATA"))
    parser.add_argument("--cache", type=Path, help="a folder that keeps xsdba's results")
    parser.add_argument("--series", type=int, default=200, help="for speed")
    parser.add_argument("--side", type=int, default=120, help="cells along the grid, for memory")
    parser.add_argument("--interpolate", action="store_true", help="observe on another grid")
    options = parser.parse_args()
    if not options.data and {"skill", "change", "places"} & set(options.parts):
        parser.error("name the folder of real data with --data or XFPL_DATA")
    missed = [name for name in options.parts if not parts[name](options)]
    print(f"missed: {', '.join(missed)}" if missed else "all targets are met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
