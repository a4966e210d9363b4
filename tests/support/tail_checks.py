"""Measures of a map's far tails, for the tests on real data and for the benchmark."""

import warnings

import xarray as xr

import xfpl

LINEAR_COVARIATES = ["easting", "northing", "altitude", "distance_to_sea"]


def load_network(folder):
    """The stations with enough days, without `tas`, and the covariates of their DEM."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xfpl.XfplWarning)  # stations left out, or no sea
        raster = xfpl.raster_covariates(folder / "dem.tif", terrain=True)
        stations = xr.load_dataset(folder / "stations.nc")[["tasmin", "tasmax"]]
        kept = stations.fpl.regress(raster[["altitude"]], levels=[0.5]).stations.values
    stations = stations.sel(station=kept)
    varies = stations.fpl.covariates(raster).std("station") > 1e-6
    return stations, raster[[name for name in raster if varies[name]]]


def covariates_for(raster, spatial):
    """Those that `xfpl map` gives each model."""
    return raster if spatial else raster[[name for name in LINEAR_COVARIATES if name in raster]]


def jump_share(far):
    """The share of neighbours whose Q(0.9999) differ by 3 K more than twice their Q(0.99)."""
    steps = [abs(far.diff(dim)) for dim in far.dims[-2:]]
    jumps = sum(int((step[1] > 2 * step[0] + 3).sum()) for step in steps)
    return jumps / sum(int(step[0].count()) for step in steps)


def exceedances(stations, params):
    """The shares of days below Q(0.01) and above Q(0.99)."""
    pit = stations.fpl.pit(params)
    return float((pit < 0.01).sum() / pit.count()), float((pit > 0.99).sum() / pit.count())
