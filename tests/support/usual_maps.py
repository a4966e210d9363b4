"""How climate maps are usually made: an indicator at each station, and then a spline.

All functions take `tasmin` and `tasmax` in °C on (station, time), with `lon`, `lat` and `alt`.
"""

import numpy as np
import xarray as xr
from scipy.linalg import eigh, null_space
from scipy.spatial.distance import cdist

MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
COUNTS = ["frost_days", "ice_days", "summer_days", "tropical_nights", "freeze_thaw_days"]


def count_indicators(ds):
    """Means, and days or degree days a year. Months are averaged first, because of gaps."""
    low, high = (ds[name].astype(float).round(3) for name in ("tasmin", "tasmax"))
    daily = {
        "tasmin_mean": low / MONTH_DAYS.sum(),
        "tasmax_mean": high / MONTH_DAYS.sum(),
        "dtr_mean": (high - low) / MONTH_DAYS.sum(),
        "frost_days": low < 0,
        "ice_days": high < 0,
        "summer_days": high > 25,
        "tropical_nights": low > 20,
        "freeze_thaw_days": (low < 0) & (high > 0),
        "growing_degree_days": ((low + high) / 2 - 5).clip(0),
        "heating_degree_days": (17 - (low + high) / 2).clip(0),
        "cooling_degree_days": ((low + high) / 2 - 18).clip(0),
    }
    monthly = xr.Dataset(daily).where(high > low).groupby("time.month").mean()
    return (monthly * xr.Variable("month", MONTH_DAYS)).sum("month", skipna=False)


def places(ds):
    """East, north and up in km, on an azimuthal equidistant projection."""
    lon, lat = np.radians(ds.lon.values - ds.lon.values.mean()), np.radians(ds.lat.values)
    sin, cos = np.sin(lat.mean()), np.cos(lat.mean())
    scale = 6371 / np.sinc(np.arccos(sin * np.sin(lat) + cos * np.cos(lat) * np.cos(lon)) / np.pi)
    east, north = np.cos(lat) * np.sin(lon), cos * np.sin(lat) - sin * np.cos(lat) * np.cos(lon)
    return np.column_stack([scale * east, scale * north, ds.alt.values / 1000])


def predict_one(values, kernel, drift, held):
    """Row `held` of values on (station, column) from the others, each column smoothed by GCV."""
    rest = np.arange(len(values)) != held
    free, inner = null_space(drift[rest].T), kernel[np.ix_(rest, rest)]
    roots, vectors = eigh(free.T @ inner @ free)
    basis = free @ vectors
    z, trend = basis.T @ values[rest], drift[held] @ np.linalg.pinv(drift[rest])
    shrink = 1 / (roots.clip(0) + roots.mean() * np.logspace(-4, 2, 25)[:, None])
    scores = shrink**2 @ z**2 / shrink.sum(axis=1, keepdims=True) ** 2
    reach = (kernel[held, rest] - trend @ inner) @ basis
    predictions = trend @ values[rest] + (shrink * reach) @ z
    return np.take_along_axis(predictions, scores.argmin(axis=0)[None], 0)[0]


def spline_left_out(ds):
    """Each station's indicators from the others, by a spline with the height times 100."""
    observed, xyz = count_indicators(ds).to_dataarray("quantity").T, places(ds)
    drift = np.column_stack([np.ones(len(xyz)), (xyz - xyz.mean(axis=0)) / xyz.std(axis=0)])
    kernel = -cdist(xyz * [1, 1, 100], xyz * [1, 1, 100])
    rows = [predict_one(observed.values, kernel, drift, held) for held in range(len(xyz))]
    result = observed.copy(data=rows).to_dataset("quantity")
    return result.assign({name: result[name].clip(0) for name in result if "mean" not in name})
