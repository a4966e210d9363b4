"""Both models' tails and skill: python tests/benchmarks/tails.py [DATA_FOLDER [PICTURES]]

With a folder for PICTURES, it also draws the five parameters of each map.
"""

import os
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np
import xarray as xr
from tail_checks import covariates_for, exceedances, jump_share, load_network

import xfpl
from xfpl.distribution.options import PARAMETERS

MONTHLY = {"seasons": "month", "min_obs": 30}
DRAWS = 20


def mean_and_error(values):
    return f"{np.mean(values):+.4f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.4f} K"


def few_stations(stations, covariates):
    """What widening adds to the CRPS at the other stations, when only a few train the model."""
    for count in (6, 12):
        changes = []
        for draw in range(DRAWS):
            order = np.random.default_rng(draw).permutation(stations.sizes["station"])
            model = stations.isel(station=order[:count]).fpl.regress(covariates, spatial=True)
            judged = stations.isel(station=order[count:])
            plain, wide = (model.predict(covariates, uncertainty=flag) for flag in (False, None))
            changes.append(float(judged.fpl.crps(wide).mean() - judged.fpl.crps(plain).mean()))
        print(f"{count} stations: widening changes the CRPS by {mean_and_error(changes)}")


def short_records(stations, covariates, var):
    """A fifth of the stations is judged. Two thirds of the others keep one of their years."""
    years, changes = stations["time.year"], []
    by_year = (stations["tasmax"] > stations["tasmin"]).groupby(years).sum()
    for draw in range(DRAWS):
        random = np.random.default_rng(draw)
        order = random.permutation(stations.sizes["station"])
        judged, rest = np.split(order, [order.size // 5])
        kept = [random.choice(row["year"][row >= 0.95 * row.max()]) for row in by_year[rest]]
        is_whole = xr.DataArray(np.arange(rest.size) % 3 == 0, dims="station")
        cut = stations.isel(station=rest).where(
            is_whole | (years == xr.DataArray(kept, dims="station"))
        )
        scores = []
        for training in (cut, cut.isel(station=is_whole)):
            params = training.fpl.regress(covariates, var=var, spatial=True).predict(covariates)
            scores.append(float(stations.isel(station=judged).fpl.crps(params).mean()))
        changes.append(scores[0] - scores[1])
    print(f"{var}: using the one-year records changes the CRPS by {mean_and_error(changes)}")


def highest_left_out(stations, covariates, var):
    """The highest sixth is one fold, and the others are dealt into eight."""
    is_high = covariates["altitude"] >= covariates["altitude"].quantile(5 / 6)
    folds = np.where(is_high, -1, np.arange(is_high.size) % 8)
    held_out = stations.fpl.cross_validate(covariates, var=var, spatial=True, folds=folds)
    errors = abs(held_out["location"] - stations.fpl.fit(var)["location"]).mean("season")
    is_unlike = held_out["dissimilarity"].mean("season") > 1
    _, above = exceedances(stations.isel(station=is_high.values), held_out)
    print(
        f"{var}: the median is off by {float(errors[is_unlike].mean()):.2f} K at "
        f"{int(is_unlike.sum())} flagged stations, and by {float(errors[~is_unlike].mean()):.2f} K "
        f"at the others; {above:.1%} of the highest stations' days pass Q(0.99)"
    )


def held_out_row(label, stations, covariates, **options):
    held_out = stations.fpl.cross_validate(covariates, **options)
    crps = float(stations.fpl.crps(held_out).mean())
    below, above = exceedances(stations, held_out)
    print(f"| {label} | {crps:.4f} | {below:.2%} | {above:.2%} |", flush=True)


def map_row(label, fields):
    far = fields.fpl.quantile([0.99, 0.9999]).compute()
    unlike = float((fields["dissimilarity"] > 1).sum() / fields["dissimilarity"].count())
    print(
        f"| {label} | {float(far.max()):.1f} | {jump_share(far):.2%} | {unlike:.0%} |", flush=True
    )


def main(data, pictures):
    for network in ("norway", "trentino"):
        stations, raster = load_network(data / network)
        print(f"{network}: the widest day is {float(stations.fpl.dtr().max()):.1f} K")
        at_stations = stations.fpl.covariates(raster)
        few_stations(stations, at_stations)
        for var in ("dtr", "tasmin"):
            short_records(stations, at_stations, var)
            highest_left_out(stations, at_stations, var)
        for spatial, name in ((False, "linear"), (True, "spatial")):
            covariates = covariates_for(raster, spatial)
            at_stations = stations.fpl.covariates(covariates)
            print("| Held out | CRPS | Below Q(0.01) | Above Q(0.99) |")
            cycle, own = {"seasons": "dayofyear"}, {"uncertainty": False}
            for options in [
                {},
                cycle,
                {"var": "tasmin"} | MONTHLY,
                {"var": "tasmax"} | MONTHLY,
            ] + spatial * [own]:
                held_out_row(f"{name} {options}", stations, at_stations, spatial=spatial, **options)
            print("| Map | Largest Q(0.9999) | Neighbours that jump | Dissimilarity above 1 |")
            model = stations.fpl.regress(at_stations, spatial=spatial)
            fields = model.predict(covariates)
            map_row(f"{name}, steady", fields)
            daily = stations.fpl.regress(at_stations, spatial=spatial, **cycle).predict(covariates)
            map_row(f"{name}, four days", daily.sel(dayofyear=[15, 105, 196, 288]).compute())
            for parameter in PARAMETERS if pictures else ():
                figure = fields.fpl.plot.map(parameter)
                figure.savefig(Path(pictures) / f"{network}_{name}_{parameter}.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    folder = sys.argv[1] if sys.argv[1:] else os.environ["XFPL_DATA"]
    main(Path(folder), sys.argv[2] if sys.argv[2:] else None)
