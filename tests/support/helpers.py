"""Plain formulae and small inputs that many tests share."""

import os
import shutil

import dask
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from scipy.special import boxcox

import xfpl

PARAMETERS = ["location", "scale", "tail_weight", "left_shape", "right_shape"]
SEASONS = ["DJF", "MAM", "JJA", "SON"]
LEVELS = np.arange(1, 100) / 100
TRUTH = xfpl.FPL(7, 4, 0.3, 0.45, 0.15)
GEOD = pyproj.Geod(ellps="WGS84")


def quantile(p, l1, l2, l3, l4, l5):
    """The paper's definition."""
    return l1 + l2 / 2 * ((1 - l3) * boxcox(p, l4) - (1 + l3) * boxcox(1 - p, l5))


def as_fpl(params):
    return xfpl.FPL(*(params[name].values for name in PARAMETERS))


def check_loss(residuals, level):
    return np.mean(residuals * (level - (residuals < 0)))


def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("a lazy result was computed")

    return dask.config.set(scheduler=refuse)


def daily(years=3, calendar="standard", seed=0, **sizes):
    """Temperatures in °C whose range follows TRUTH, on (time, *sizes) or three stations."""
    sizes = sizes or {"station": 3}
    time = xr.date_range("2001", f"{2001 + years}", inclusive="left", calendar=calendar)
    generator, shape = np.random.default_rng(seed), (time.size, *sizes.values())
    low, span = generator.normal(5, 4, shape), TRUTH.sample(shape, generator)
    values = {
        "tasmin": low,
        "tas": low + generator.uniform(0.3, 0.7, shape) * span,
        "tasmax": low + span,
    }
    coords = {"time": time} | {dim: 10 + np.arange(size) for dim, size in sizes.items()}
    return xr.Dataset(
        {name: (list(coords), v, {"units": "degC"}) for name, v in values.items()}, coords
    )


def ranges(rows):
    """Rows of daily ranges as a Dataset, for fits without seasons."""
    time = xr.date_range("2001", periods=np.shape(rows)[-1])
    return xr.Dataset(
        {"dtr": (("station", "time"), np.atleast_2d(rows), {"units": "K"})}, {"time": time}
    )


def on_grid(values, crs, west, north, step, name="altitude"):
    rows, columns = np.shape(values)
    coords = {
        "y": north - step * (np.arange(rows) + 0.5),
        "x": west + step * (np.arange(columns) + 0.5),
    }
    return xr.DataArray(values, coords, name=name).rio.write_crs(crs)


def lonlat_of(raster):
    to_lonlat = pyproj.Transformer.from_crs(raster.rio.crs.to_wkt(), 4326, always_xy=True)
    return to_lonlat.transform(*np.meshgrid(raster["x"], raster["y"]))


def coast(rows=40, columns=50):
    """Altitudes that rise from a wavy western shore, with the sea at zero."""
    row, column = np.indices((rows, columns))
    inland = column - 0.35 * columns - 3 * np.sin(row / 6)
    return np.where(inland > 0, 5 + 20 * inland + 3 * row, 0).round()


def program(name):
    """The path of another program. Without it the test is skipped, but it fails in CI."""
    if not shutil.which(name):
        stop = pytest.fail if os.environ.get("XFPL_REQUIRE_PROGRAMS") else pytest.skip
        stop(f"needs {name}")
    return shutil.which(name)
