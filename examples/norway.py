"""The paper's tables and figures for southern Norway, with xfpl's spatial model beside them.

    git clone https://github.com/siliusmv/FPLD
    python examples/norway.py FPLD

The observations are the Norwegian Meteorological Institute's (CC BY 3.0).
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pyproj
import rioxarray
import xarray as xr
from matplotlib.figure import Figure

import xfpl

PAPER = ["easting", "northing", "altitude", "distance_to_sea", "tas_mean", "tas_sd"]
PARAMETERS = ["location", "scale", "tail_weight", "left_shape", "right_shape"]
EXAMPLE_STATIONS = "FLESLAND|LUNDANE|LYNG.R|GALLEBERG"


def read(path: Path) -> xr.Dataset:
    """The stations with 180 days in every season."""
    if path.is_file():
        ds = xr.load_dataset(path)
    else:
        ds = xfpl.open_observations(sorted(path.rglob("eklima/*.txt")) or path / "*.txt")
    return ds.isel(station=(ds.fpl.fit()["n_obs"] >= 180).all("season").values)


def distance_from_raster(ds: xr.Dataset, path: Path) -> xr.Variable:
    found = next(path.rglob("distance*sea*.tif"), None)
    if found is None:
        raise SystemExit(f"{path} has no raster of the distance to the sea; pass --dem")
    with rioxarray.open_rasterio(found, masked=True) as raster:
        to_raster = pyproj.Transformer.from_crs(4326, raster.rio.crs, always_xy=True)
        x, y = (xr.Variable("station", v) for v in to_raster.transform(ds["lon"], ds["lat"]))
        values = raster[0].sel(x=x, y=y, method="nearest").fillna(0).values
    return xr.Variable("station", values, {"units": "km"})


def covariates_of(ds: xr.Dataset, options: argparse.Namespace) -> xr.Dataset:
    """The paper's six, and with a DEM the terrain too. Those in a NetCDF file come first."""
    if options.dem:
        found = ds.fpl.covariates(xfpl.raster_covariates(options.dem, terrain=True))
    else:
        places = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform(
            ds["lon"], ds["lat"]
        )
        found = ds["alt"].rename("altitude").to_dataset()
        for name, metres in zip(PAPER, places, strict=False):
            found[name] = "station", metres / 1000, {"units": "km"}
        if "distance_to_sea" not in ds:
            found["distance_to_sea"] = distance_from_raster(ds, options.path)
    if "tas" in ds:
        found = found.assign(ds.fpl.temperature_statistics().data_vars)
    return found.assign({name: ds[name] for name in PAPER if name in ds and name not in found})


def show(title: str, table: xr.DataArray, decimals: int = 3) -> None:
    text = table.to_series().unstack("season", sort=False).round(decimals).to_string()
    print(f"\n{title}\n{text}")


def marginal_tables(ds: xr.Dataset) -> None:
    crps = ds.fpl.compare()["crps"]
    show("Mean CRPS of each station's own fits (K)", crps.mean("station"))
    # As in the paper, the pairs are stations. They share their weather, so the test warns.
    with warnings.catch_warnings(action="ignore", category=xfpl.XfplWarning):
        tests = xfpl.permutation_test(
            crps.drop_sel(model="fpl_quantiles"), crps.sel(model="fpl_quantiles")
        )
    show("p-value of the difference from fpl_quantiles", tests["p_value"], 4)


def regression_tables(ds: xr.Dataset, fits: dict[str, xr.Dataset]) -> None:
    scores = [
        ds.fpl.calibration(p).assign(crps=ds.fpl.crps(p)).mean("station") for p in fits.values()
    ]
    means = xr.concat(scores, "fit").assign_coords(fit=list(fits))
    show("Mean CRPS (K). A held-out station keeps its own tas_mean and tas_sd.", means["crps"])
    show("Mean PIT errors × 100", 100 * means[["e_mu", "e_sigma"]].to_dataarray("error"), 2)
    for name in ("own fits", "linear, held out"):
        spread = (
            fits[name][PARAMETERS]
            .to_dataarray("parameter")
            .quantile([0.025, 0.5, 0.975], "station")
        )
        show(f"Parameters over the stations: {name}", spread.transpose("parameter", ...), 1)


def figures(
    ds: xr.Dataset, covariates: xr.Dataset, fits: dict[str, xr.Dataset]
) -> dict[str, object]:
    own, held_out = fits["own fits"], fits["linear, held out"]
    named = ds["station_name"].str.contains(EXAMPLE_STATIONS, case=False).values
    few, errors = ds.isel(station=named if named.any() else slice(4)), ds.fpl.calibration(held_out)
    return {
        "medians": own.fpl.plot.stations("location"),
        "covariates": ds.fpl.plot.covariates(covariates),
        "own_fits": few.fpl.plot.histogram(models=["fpl_quantiles", "gl", "gamma", "lognormal"]),
        "held_out_fits": few.fpl.plot.histogram(held_out),
        "pit": ds.fpl.plot.pit(held_out, resolution=0.1),
        "qq": ds.fpl.plot.qq(held_out),
        "coefficients_by_level": held_out.fpl.plot.coefficients(),
        "coefficients_across_folds": held_out.sel(quantile=0.5).fpl.plot.coefficients(),
        "e_mu": errors.fpl.plot.stations("e_mu"),
        "e_sigma": errors.fpl.plot.stations("e_sigma"),
    }


def main(options: argparse.Namespace) -> None:
    ds = read(options.path)
    print(f"{ds.sizes['station']} stations, {int(ds.fpl.dtr().count()):,} days")
    if "observed" in ds.coords:
        print(
            f"Of these, {int((ds['observed'] == 0).sum())} are reconstructed from published fits."
        )
    marginal_tables(ds)
    covariates = covariates_of(ds, options)
    paper = covariates[PAPER]
    fits = {
        "own fits": ds.fpl.fit(),
        "linear, in sample": ds.fpl.regress(paper).predict(paper, shapes="exact"),
        "linear, held out": ds.fpl.cross_validate(paper, coefficients=True, shapes="exact"),
        "spatial, held out": ds.fpl.cross_validate(covariates, spatial=True),
    }
    if "distance_to_sea_as_published" in ds:
        published = paper.assign(distance_to_sea=ds["distance_to_sea_as_published"])
        fits["published distances, in sample"] = ds.fpl.regress(published).predict(
            published, shapes="exact"
        )
        fits["published distances, held out"] = ds.fpl.cross_validate(published, shapes="exact")
    regression_tables(ds, fits)
    options.output.mkdir(parents=True, exist_ok=True)
    for name, figure in figures(ds, paper, fits).items():
        assert isinstance(figure, Figure)
        figure.savefig(options.output / f"{name}.png", dpi=130)
        plt.close(figure)
    print(f"\nwrote the figures to {options.output}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "path", type=Path, help="the authors' repository, a folder of eKlima files, or NetCDF"
    )
    parser.add_argument(
        "--dem", help="for distance to the sea and terrain; by default the authors' distances"
    )
    parser.add_argument("--output", type=Path, default=Path("norway"), help="the figures' folder")
    main(parser.parse_args())
