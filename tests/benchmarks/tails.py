"""The far tails of both models' maps: python tests/benchmarks/tails.py [DATA_FOLDER [PICTURES]]

With a folder for PICTURES, it also draws the five parameters of each map.
"""

import os
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from tail_checks import covariates_for, exceedances, jump_share, load_network

import xfpl
from xfpl.distribution.options import PARAMETERS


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
        for spatial, name in ((False, "linear"), (True, "spatial")):
            covariates = covariates_for(raster, spatial)
            at_stations = stations.fpl.covariates(covariates)
            print("| Held out | CRPS | Below Q(0.01) | Above Q(0.99) |")
            cycle, widened = {"seasons": "dayofyear"}, {"uncertainty": True}
            for options in [{"shapes": "exact"}, {}, cycle] + spatial * [widened, cycle | widened]:
                held_out_row(f"{name} {options}", stations, at_stations, spatial=spatial, **options)
            print("| Map | Largest Q(0.9999) | Neighbours that jump | Dissimilarity above 1 |")
            model = stations.fpl.regress(at_stations, spatial=spatial)
            fields = model.predict(covariates)
            map_row(f"{name}, steady", fields)
            map_row(f"{name}, exact", model.predict(covariates, shapes="exact"))
            daily = stations.fpl.regress(at_stations, spatial=spatial, **cycle).predict(covariates)
            map_row(f"{name}, four days", daily.sel(dayofyear=[15, 105, 196, 288]).compute())
            for parameter in PARAMETERS if pictures else ():
                figure = fields.fpl.plot.map(parameter)
                figure.savefig(Path(pictures) / f"{network}_{name}_{parameter}.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    folder = sys.argv[1] if sys.argv[1:] else os.environ["XFPL_DATA"]
    main(Path(folder), sys.argv[2] if sys.argv[2:] else None)
