"""Held-out scores of both models in Norway: python tests/benchmarks/skill.py [NORWAY_FOLDER]"""

import sys
import warnings
from pathlib import Path

import xarray as xr
from speed import NORWAY, PAPER_COVARIATES

import xfpl


def row(label, data, covariates, **options):
    held_out = data.fpl.cross_validate(covariates, **options)
    crps = data.fpl.crps(held_out).mean("station", skipna=False).values
    covered = ""
    if "location_se" in held_out:
        errors = abs(data.fpl.dtr().groupby("time.season").median() - held_out["location"])
        covered = f"{float((errors < 1.645 * held_out['location_se']).mean()):.0%}"
    print(f"| {label} | {' | '.join(f'{score:.3f}' for score in crps)} | {covered} |")


def main(norway):
    print("| Model | DJF | MAM | JJA | SON | Medians in the 90% interval |")
    raster = xfpl.raster_covariates(norway / "dem.tif", terrain=True)
    real = xr.load_dataset(norway / "stations.nc")
    for folds, size in (("leave-one-out", None), ("30 km blocks", 30), ("100 km blocks", 100)):
        row(f"32 real, {folds}, linear", real, raster[PAPER_COVARIATES[:4]], block_size=size)
        row(f"32 real, {folds}, spatial", real, raster, block_size=size, spatial=True)
    twin = xr.load_dataset(norway / "twin_112.nc")
    covariates = twin.fpl.covariates(raster).assign(twin[["tas_mean", "tas_sd"]].data_vars)
    row("112, 80 reconstructed, linear", twin, covariates[PAPER_COVARIATES])
    row("112, 80 reconstructed, spatial", twin, covariates, spatial=True)
    row("112, 80 reconstructed, spatial without tas", twin, raster, spatial=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xfpl.XfplWarning)
    if not (sys.argv[1:] or NORWAY):
        sys.exit("name the folder of the Norway data, or set XFPL_DATA")
    main(Path(sys.argv[1]) if sys.argv[1:] else NORWAY)
