"""The skill of `xfpl.Weather` on real stations, beside simple baselines.

    python tests/benchmarks/weather.py [gaps] [places] [simulation] [--folds N] [--data FOLDER]

Each network is a folder with `stations.nc` and `dem.tif`, under `--data` or XFPL_DATA. The exit
status is 1 if a target is missed.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats
from scipy.spatial.distance import cdist

import xfpl
from xfpl.geography.kernels import sphere

# The midpoints of twenty equal slices, and so a quadrature rule for the CRPS. They are joined by
# the ends of the 90% interval.
LEVELS = (np.arange(20) + 0.5) / 20
QUANTILES = [*LEVELS, 0.05, 0.95]
missed = []


def check(text, is_met):
    print(f"  {'met   ' if is_met else 'MISSED'} {text}")
    if not is_met:
        missed.append(text)


def load(folder):
    """The stations with 180 sound days in every season."""
    data = xr.load_dataset(folder / "stations.nc")[["tasmin", "tasmax"]]
    is_sound = data.tasmax > data.tasmin
    is_long = is_sound.groupby("time.season").sum().min("season") >= 180
    return data.where(is_sound).isel(station=is_long.values).transpose("station", "time")


def cycles(values, time):
    """The annual cycle of each row, by three harmonics."""
    angles = 2 * np.pi * np.outer(time.dt.dayofyear / 365.25, [1, 2, 3])
    basis = np.column_stack([np.ones(time.size), np.cos(angles), np.sin(angles)])
    seen = np.isfinite(values)
    fits = [np.linalg.lstsq(basis[ok], row[ok])[0] for row, ok in zip(values, seen, strict=True)]
    return np.array(fits) @ basis.T


def score_range(quantiles, observed):
    """The CRPS, and the shares of days within, below and above the 90% interval."""
    errors = observed - quantiles[:-2]
    crps = 2 * np.mean(errors * (LEVELS[:, None] - (errors < 0)))
    below, above = np.mean(observed < quantiles[-2]), np.mean(observed > quantiles[-1])
    return {"CRPS": crps, "covered": 1 - below - above, "below": below, "above": above}


def normal_quantiles(mean, spread):
    return mean + spread * stats.norm.ppf(QUANTILES)[:, None]


def score_extremes(low, high, truth):
    errors = low - truth[0], high - truth[1], high - low - (truth[1] - truth[0])
    names = "MAE min", "MAE max", "MAE range"
    scores = {name: np.mean(abs(error)) for name, error in zip(names, errors, strict=True)}
    return scores | {"crossed": np.sum(low > high)}


def show(rows):
    print(pd.DataFrame(rows).T.round(3).to_string(na_rep="–"))


def regress_on_neighbours(data, hidden):
    """Each extreme on its eight best neighbours that report in the gap, by season.

    It returns both extremes, and the standard deviation of their difference's error in training.
    """
    values = data.to_dataarray().values.astype(float)
    usual = np.array([cycles(rows, data.time) for rows in values])
    anomalies, present = values - usual, np.isfinite(values[0])
    correlations = [pd.DataFrame(rows.T).corr(min_periods=365).values for rows in anomalies]
    years, seasons = data.time.dt.year.values, data.time.dt.season.values
    estimates, spreads = np.full_like(values, np.nan), np.full(hidden.shape, np.nan)
    for station, gaps in enumerate(hidden):
        for year in np.unique(years[gaps]):
            gap, residuals = gaps & (years == year), []
            for extreme, rows in enumerate(anomalies):
                chosen, common = [], present[station]
                for other in np.argsort(-np.nan_to_num(correlations[extreme][station], nan=-1)):
                    reports = present[other, gap].mean() > 0.9
                    if len(chosen) < 8 and reports and np.sum(common & present[other]) >= 365:
                        chosen, common = [*chosen, other], common & present[other]
                terms = np.column_stack([np.ones(years.size), np.nan_to_num(rows[chosen].T)])
                fitted = np.empty(years.size)
                for season in np.unique(seasons):
                    x, y = (part[common & (seasons == season)] for part in (terms, rows[station]))
                    slopes = np.linalg.solve(x.T @ x + 5 * np.eye(x.shape[1]), x.T @ y)
                    fitted[seasons == season] = terms[seasons == season] @ slopes
                estimates[extreme, station, gap] = (usual[extreme, station] + fitted)[gap]
                residuals.append(np.where(common, rows[station] - fitted, np.nan))
            errors = pd.Series(residuals[1] - residuals[0])
            by_season = errors.groupby(seasons).transform("std").fillna(errors.std())
            spreads[station, gap] = by_season[gap]
    return estimates, spreads


def benchmark_gaps(data, folder, options):
    """One in eight of each station's years is hidden from training, and then filled."""
    generator, years = np.random.default_rng(options.seed), data.time.dt.year
    present = data.tasmin.notnull()
    hidden = present.values.copy()
    for row, counts in zip(hidden, present.groupby(years).sum(), strict=True):
        whole = counts.year.values[counts > 300]
        count = max(whole.size // 8, 1) if whole.size >= 3 else 0
        row &= np.isin(years, generator.choice(whole, count, replace=False))
    shown, truth = data.where(~hidden), data.to_dataarray().values[:, hidden]
    filled = shown.fpl.weather().fill(shown, quantiles=QUANTILES)
    ours = score_extremes(filled.tasmin.values[hidden], filled.tasmax.values[hidden], truth)
    ours |= score_range(filled.dtr_quantiles.values[:, hidden], truth[1] - truth[0])
    estimates, spreads = regress_on_neighbours(shown, hidden)
    low, high = estimates[:, hidden]
    theirs = score_extremes(low, high, truth)
    theirs |= score_range(normal_quantiles(high - low, spreads[hidden]), truth[1] - truth[0])
    print(f"{hidden.sum():,} hidden days")
    show({"regression on eight neighbours": theirs, "xfpl": ours})
    check("the range's MAE is 2% lower", ours["MAE range"] <= 0.98 * theirs["MAE range"])
    check("no extreme is worse", all(ours[k] <= theirs[k] for k in ("MAE min", "MAE max")))
    check("90% intervals cover 86 to 94%", 0.86 <= ours["covered"] <= 0.94)
    check("no day is crossed", not (filled.tasmin > filled.tasmax).any())


def krige_anomalies(known, table, sites):
    """The range at `sites`: a mapped monthly mean, and simply kriged anomalies."""
    ranges = (known.tasmax - known.tasmin).values.astype(float)
    anomalies, seasons = ranges - cycles(ranges, known.time), known.time.dt.season.values
    model = known.fpl.regress(table, spatial=True, seasons="month", min_obs=20)
    normals = model.quantiles(sites).mean("quantile").transpose("station", "season").values
    normals = cycles(normals[:, known.time.dt.month.values - 1], known.time)
    here, there = (sphere.points(part.lon, part.lat) for part in (known, sites))
    among, between = cdist(here, here), cdist(here, there)

    def correlogram(distance, sill, length):
        return sill * np.exp(-distance / length)

    for season in np.unique(seasons):
        days = np.flatnonzero(seasons == season)
        observed = pd.DataFrame(anomalies[:, days].T).corr(min_periods=90).values
        pairs = np.triu(np.isfinite(observed), 1)
        bounds = [0, 1], [0.999, 1e5]
        fit = optimize.curve_fit(
            correlogram, among[pairs], observed[pairs], (0.8, 200), bounds=bounds
        )
        matrix = correlogram(among, *fit[0])
        np.fill_diagonal(matrix, 1)
        patterns, which = np.unique(np.isfinite(anomalies[:, days]), axis=1, return_inverse=True)
        for number, seen in enumerate(patterns.T):
            weights = np.linalg.solve(matrix[seen][:, seen], correlogram(between[seen], *fit[0]))
            chosen = days[which.ravel() == number]
            normals[:, chosen] += weights.T @ anomalies[np.ix_(seen, chosen)]
    return normals


def benchmark_places(data, folder, options):
    """Each fold of stations is left out of all training, and estimated from the others."""
    size, truth = data.sizes["station"], data.to_dataarray().values
    order = np.random.default_rng(options.seed).permutation(size)
    seen, ranges = np.isfinite(truth[0]), truth[1] - truth[0]
    raster = xfpl.raster_covariates(folder / "dem.tif", terrain=True).compute()
    terrain = data.fpl.covariates(raster)
    plain = terrain[
        [n for n in terrain if n in ("easting", "northing", "altitude", "distance_to_sea")]
    ]
    for name, table in {"plain": plain, "terrain": terrain}.items():
        estimates = np.empty((2 + len(QUANTILES), *seen.shape), np.float32)
        kriged = np.empty(seen.shape)
        for fold in np.array_split(order, min(options.folds or size, size)):
            known, sites = data.drop_isel(station=fold), table.isel(station=fold)
            result = known.fpl.weather(table).interpolate(known, sites, quantiles=QUANTILES)
            estimates[:, fold] = [result.tasmin, result.tasmax, *result.dtr_quantiles.values]
            kriged[fold] = krige_anomalies(known, table, sites)
        ours = score_extremes(*estimates[:2, seen], truth[:, seen])
        ours |= score_range(estimates[2:, seen], ranges[seen])
        # The baseline gets the spread of these very errors in each month, which flatters it.
        months = np.broadcast_to(data.time.dt.month, seen.shape)[seen]
        errors = pd.Series((kriged - ranges)[seen])
        spreads = np.sqrt((errors**2).groupby(months).transform("mean").to_numpy())
        theirs = score_range(normal_quantiles(kriged[seen], spreads), ranges[seen])
        theirs |= {"MAE range": errors.abs().mean(), "crossed": np.sum(kriged[seen] < 0)}
        print(f"{name} covariates")
        show({"xfpl": ours, "kriged anomalies": theirs})
        check("the CRPS is within 1.01 times the baseline's", ours["CRPS"] <= 1.01 * theirs["CRPS"])
        check("90% intervals cover 86 to 94%", 0.86 <= ours["covered"] <= 0.94)
        check("no day is crossed", np.all(estimates[0] <= estimates[1]))
        if (folder.name, name) == ("norway", "terrain"):
            check("the CRPS is at most 0.99 K", ours["CRPS"] <= 0.99)


def describe(values, time):
    """The statistics that a simulation should share with the observations."""
    frame = pd.DataFrame((values - cycles(values, time)).T, time.to_index())
    means = {}
    for name, rule, least in (("monthly", "MS", 25), ("seasonal", "QS-DEC", 80)):
        groups = frame.resample(rule)
        means[name] = groups.mean().where(groups.count() >= least).std().to_numpy()
    by_month = frame.groupby(frame.index.month)
    is_high = (frame > by_month.transform("quantile", 0.9)).to_numpy()
    in_spell = np.lib.stride_tricks.sliding_window_view(is_high, 5, axis=0).all(axis=-1)
    return means | {
        "lags": np.array([frame.corrwith(frame.shift(lag)) for lag in range(1, 11)]),
        "pairs": frame.corr(min_periods=365).to_numpy()[np.triu_indices(len(values), 1)],
        "spells": np.sum(in_spell[1:] & ~in_spell[:-1]),
        "tail": np.nanquantile(values, 0.99, axis=1),
    }


def compare_statistics(runs, observed, time):
    seen, described = describe(observed, time), [describe(run, time) for run in runs]
    mean = {key: np.mean([each[key] for each in described], axis=0) for key in seen}
    return {
        "lags 1-10, rms": np.sqrt(np.nanmean((mean["lags"] - seen["lags"]) ** 2)),
        "stations, rms": np.sqrt(np.nanmean((mean["pairs"] - seen["pairs"]) ** 2)),
        "monthly sd": np.nanmean(mean["monthly"]) / np.nanmean(seen["monthly"]),
        "seasonal sd": np.nanmean(mean["seasonal"]) / np.nanmean(seen["seasonal"]),
        "spells": mean["spells"] / seen["spells"],
        "99%, MAE": np.mean(abs(mean["tail"] - seen["tail"])),
    }


def benchmark_simulation(data, folder, options):
    """Ten runs get the gaps of the observations, so that both are described alike."""
    simulated = data.fpl.weather().simulate(data.time, members=10, seed=options.seed)
    simulated = simulated[["tasmin", "tasmax"]].where(data.tasmin.notnull())
    runs, data = (part.assign(dtr=part.tasmax - part.tasmin) for part in (simulated, data))
    rows = {
        name: compare_statistics(runs[name].values, data[name].values, data.time)
        for name in ("dtr", "tasmin", "tasmax")
    }
    generator = np.random.default_rng(options.seed)
    months, shuffled = data.time.dt.month.values, data.dtr.values.copy()
    for row in shuffled:
        for month in range(1, 13):
            days = np.isfinite(row) & (months == month)
            row[days] = generator.permutation(row[days])
    baseline = compare_statistics([shuffled], data.dtr.values, data.time)
    show(rows | {"dtr, independent days": baseline})
    for name, row in rows.items():
        worst = max(row["lags 1-10, rms"], row["stations, rms"])
        check(f"{name}: correlations are within 0.04", worst <= 0.04)
        worst = max(abs(row["monthly sd"] - 1), abs(row["seasonal sd"] - 1))
        check(f"{name}: the spread of means is within 12%", worst <= 0.12)


def main():
    parts = {"gaps": benchmark_gaps, "places": benchmark_places, "simulation": benchmark_simulation}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--data", type=Path, default=os.environ.get("XFPL_DATA"))
    parser.add_argument("--networks", nargs="+", default=["norway", "trentino"])
    parser.add_argument("--folds", type=int, help="of stations (default: one for each)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.data is None or not set(options.parts) <= set(parts):
        parser.error(f"give --data or set XFPL_DATA, and choose parts among {', '.join(parts)}")
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    for network in options.networks:
        data = load(options.data / network)
        for part in options.parts or parts:
            print(f"\n{network}, {data.sizes['station']} stations: {part}")
            parts[part](data, options.data / network, options)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
