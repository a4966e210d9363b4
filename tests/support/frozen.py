"""Twelve invented years, and the calls whose results in xfpl 1.1.0 are frozen.

`released/v2_twelve_years.tar.xz` holds the objects that 1.1.0 trained and saved, and its results.
It was written by running this file with that release. The inputs are made here with NumPy alone,
so nothing in this file may change.
"""

import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal
from scipy.spatial.distance import cdist

import xfpl

ARCHIVE = Path(__file__).parents[1] / "contracts" / "released" / "v2_twelve_years.tar.xz"
LEVELS = [0.01, 0.05, 0.5, 0.95, 0.99]
EXTREMES = ["tasmin", "tasmax"]
# A result keeps at most about so many of its days, spread evenly.
_KEPT_DAYS = 40


def _invent_days(seed, time, lon, lat, altitude, warming=0.0):
    """Days in °C on (place, time), correlated in space and time. `warming` is in K a decade."""
    random = np.random.RandomState(seed)  # whose numbers NumPy promises to keep
    places = np.column_stack([75 * lon, 111 * lat])
    correlation = 0.95 * np.exp(-cdist(places, places) / 300) + 0.05 * np.eye(len(places))
    shocks = np.linalg.cholesky(correlation) @ random.standard_normal((2, len(places), time.size))
    warmth = signal.lfilter([0.7], [1, -0.7], shocks[0])
    width = signal.lfilter([0.9], [1, -0.4], 0.3 * shocks[0] + 0.95 * shocks[1])
    season = -np.cos(2 * np.pi * xr.DataArray(time).dt.dayofyear.to_numpy() / 365)
    decades = (np.asarray(time.year) - 2006) / 10
    height, inland = altitude[:, None] / 1000, lon[:, None] - 10
    own = random.standard_normal((2, len(places), 1))

    midpoints = 11 - 6 * height + 0.4 * own[0] + (8 + inland) * season + warming * decades
    midpoints = midpoints + (3 - 0.7 * season) * (warmth + 0.08 * season * warmth**2)
    usual_range = (8 - 1.5 * height + inland) * np.exp(0.06 * own[1] + 0.03 * warming * decades)
    ranges = usual_range * np.exp(0.25 * season + 0.33 * width - 0.04 * width**2)
    lowest = midpoints - ranges / 2
    mean = lowest + random.uniform(0.35, 0.6, ranges.shape) * ranges
    return {"tasmin": lowest, "tasmax": lowest + ranges, "tas": mean}


def _years(first, count, calendar):
    return xr.date_range(str(first), str(first + count), inclusive="left", calendar=calendar)


def _covariates(lon, lat):
    altitude = 700 + 600 * np.sin(3.1 * lon) * np.cos(4.3 * lat)
    return {
        "altitude": altitude.round().assign_attrs(units="m"),
        "distance_to_sea": (75 * (lon - 9.9) + 9 * (lat - 46)).round(1).assign_attrs(units="km"),
    }


@cache
def observed():
    """Fourteen stations from 2001 to 2012, with gaps. Station S2 has only the last three years."""
    random, time = np.random.RandomState(1), _years(2001, 12, "standard")
    lon, lat = (xr.DataArray(random.uniform(x, x + 1.5, 14), dims="station") for x in (10, 46))
    altitude = _covariates(lon, lat)["altitude"]
    days = _invent_days(2, time, lon.values, lat.values, altitude.values, warming=0.4)
    is_known = random.uniform(size=(14, time.size)) > 0.04
    is_known[2] &= time.year >= 2010
    return xr.Dataset(
        {
            name: (("station", "time"), np.where(is_known, x.round(1), np.nan), {"units": "degC"})
            for name, x in days.items()
        },
        {"station": [f"S{n}" for n in range(14)], "time": time, "lon": lon, "lat": lat},
    ).assign_coords(alt=altitude)


@cache
def raster():
    """Covariates on 6 × 6 cells around the stations. One corner is sea."""
    axes = xr.Dataset(coords={"lat": 46 + 0.3 * np.arange(6), "lon": 10 + 0.3 * np.arange(6)})
    lat, lon = xr.broadcast(axes["lat"], axes["lon"])
    return xr.Dataset(_covariates(lon, lat)).where((lon > 10) | (lat > 46))


def few_cells():
    return raster().isel(lat=[0, 2, 4], lon=[0, 3])


def network():
    """A weather model's file grows with the cube of a few stations, so these are eight."""
    return observed()[EXTREMES].isel(station=slice(8))


def few_stations():
    return observed().isel(station=slice(4))


@cache
def grid_run(first, years):
    """A model on 3 × 3 cells, in K and without leap days. It is too cold, and its range narrow."""
    time, axes = (
        _years(first, years, "noleap"),
        {"lat": [45.8, 46.8, 47.8], "lon": [9.8, 10.8, 11.8]},
    )
    lon, lat = (axis.ravel() for axis in np.meshgrid(axes["lon"], axes["lat"]))
    days = _invent_days(first, time, lon, lat, np.full(9, 1300.0), warming=0.6)
    return xr.Dataset(
        {
            name: (("time", *axes), (x + 273).round(2).T.reshape(-1, 3, 3), {"units": "K"})
            for name, x in days.items()
        },
        {"time": time, **axes},
    ).astype(np.float32)


@cache
def station_run(first, years):
    """A model at the first four stations, in °C and with years of 360 days."""
    time, stations = _years(first, years, "360_day"), few_stations()["station"]
    lon, lat = stations["lon"].values, stations["lat"].values
    days = _invent_days(first + 1, time, lon + 0.8, lat, np.full(4, 200.0), warming=0.6)
    return xr.Dataset(
        {name: (("station", "time"), x.round(2), {"units": "degC"}) for name, x in days.items()},
        {"time": time, **stations.coords},
    )


def _train_adjustment(stations, run, covariates=None, names=EXTREMES):
    return xfpl.Adjustment.train(stations[names], run(2001, 12)[names], covariates)


def _regress(**options):
    return observed()[EXTREMES].fpl.regress(raster(), **options)


# As docs/upgrading.md says.
SPATIAL_OF_1_1 = {"spatial": True, "levels": np.arange(1, 100) / 100, "min_obs": 180}

# For each object: its class, and how it is trained.
OBJECTS = {
    "adjustment_plain": ("Adjustment", lambda: _train_adjustment(few_stations(), station_run)),
    "adjustment_with_tas": (
        "Adjustment",
        lambda: _train_adjustment(few_stations(), station_run, names=[*EXTREMES, "tas"]),
    ),
    "adjustment_interpolated": ("Adjustment", lambda: _train_adjustment(few_stations(), grid_run)),
    "adjustment_mapped": ("Adjustment", lambda: _train_adjustment(observed(), grid_run, raster())),
    "weather": ("Weather", lambda: network().fpl.weather(raster())),
    "linear_seasons": ("Regression", _regress),
    "linear_cycle": ("Regression", lambda: _regress(seasons="dayofyear")),
    "spatial_seasons": ("Regression", lambda: _regress(**SPATIAL_OF_1_1)),
    "spatial_cycle": ("Regression", lambda: _regress(seasons="dayofyear", spatial=True)),
    "conditional": ("Conditional", lambda: few_stations().fpl.condition(few_stations()[["tas"]])),
}


def _adjust(run, years, names=EXTREMES, **options):
    return lambda adjustment: adjustment.adjust(run(2061, years)[names], **options)


def _last_year_of_the_gap():
    return network().sel(time=slice("2009-03", "2010-02"))


def _describe(params):
    """Quantiles in place of the parameters, which can differ much for the same distribution."""
    others = [name for name in ("status", "dissimilarity", "location_se") if name in params]
    params = params.isel(dayofyear=slice(10, None, 61), missing_dims="ignore")
    return params[others].assign(quantiles=params.fpl.quantile(LEVELS))


def _predict(uncertainty):
    return lambda model: _describe(model.predict(few_cells(), uncertainty=uncertainty))


# Each use of an object, as (object, use).
USES = {
    ("adjustment_plain", "twelve_years"): _adjust(station_run, 12),
    ("adjustment_plain", "two_years"): _adjust(station_run, 2),
    ("adjustment_plain", "moving_windows"): _adjust(station_run, 21, window=10),
    ("adjustment_with_tas", "twelve_years"): _adjust(station_run, 12, [*EXTREMES, "tas"]),
    ("adjustment_interpolated", "twelve_years"): _adjust(grid_run, 12, [*EXTREMES, "tas"]),
    ("adjustment_interpolated", "moving_windows"): _adjust(
        grid_run, 21, window=10, period=slice("2066", "2073")
    ),
    ("adjustment_mapped", "twelve_years"): _adjust(grid_run, 12),
    ("weather", "fill"): lambda weather: weather.fill(
        _last_year_of_the_gap(), quantiles=[0.05, 0.95]
    ),
    ("weather", "fill_members"): lambda weather: weather.fill(
        _last_year_of_the_gap(), members=2, seed=3
    ),
    ("weather", "interpolate"): lambda weather: weather.interpolate(
        _last_year_of_the_gap(), few_cells(), quantiles=[0.05, 0.95]
    ),
    ("weather", "interpolate_members"): lambda weather: weather.interpolate(
        _last_year_of_the_gap(), few_cells(), members=2, seed=3
    ),
    ("weather", "simulate"): lambda weather: weather.simulate(_years(2101, 2, "noleap"), seed=3),
    ("linear_seasons", "predict"): _predict(False),
    ("linear_cycle", "predict"): _predict(False),
    ("spatial_seasons", "predict"): _predict(False),
    ("spatial_cycle", "predict"): _predict(False),
    ("spatial_seasons", "uncertainty"): _predict(True),
    ("spatial_cycle", "uncertainty"): _predict(True),
    ("conditional", "predict"): lambda model: _describe(
        model.predict(few_stations()[["tas"]].sel(time="2011"))
    ),
}


def _cross_validate(uncertainty=False, **options):
    return lambda: _describe(
        observed()[EXTREMES].fpl.cross_validate(
            raster(), folds=np.arange(14) % 3, uncertainty=uncertainty, **options
        )
    )


def _downscale(run):
    return lambda: xfpl.downscale(run(2061, 12), few_stations().fpl.fit(), reference=run(2001, 12))


# Calls that leave no object to save.
CALLS = {
    "downscale_stations": _downscale(station_run),
    "downscale_grid": _downscale(grid_run),
    "cross_validate_linear_seasons": _cross_validate(),
    "cross_validate_linear_cycle": _cross_validate(seasons="dayofyear"),
    "cross_validate_spatial_seasons": _cross_validate(**SPATIAL_OF_1_1),
    "cross_validate_spatial_cycle": _cross_validate(spatial=True, seasons="dayofyear"),
    "cross_validate_uncertainty": _cross_validate(spatial=True, uncertainty=True),
    "trend": lambda: few_stations().fpl.trend(),
}


@cache
def trained_anew(name):
    return OBJECTS[name][1]()


def saved(name, folder):
    """The object as 1.1.0 saved it."""
    with tarfile.open(ARCHIVE) as archive:
        (folder / "saved.nc").write_bytes(archive.extractfile(f"{name}.nc").read())
    return getattr(xfpl, OBJECTS[name][0]).load(folder / "saved.nc")


def _thin(result):
    """The arrays of a result on some of its days, each named with its dimensions."""
    step = max(result.sizes.get("time", 0) // _KEPT_DAYS, 1)
    result = result.isel(time=slice(None, None, step), missing_dims="ignore").compute()
    return {f"{name}{x.dims}": x.to_numpy().astype(np.float32) for name, x in result.items()}


@cache
def _results():
    with tarfile.open(ARCHIVE) as archive, np.load(archive.extractfile("results.npz")) as arrays:
        return dict(arrays)


def assert_as_frozen(result, *case, tolerance, but=()):
    """The result has all that 1.1.0 gave for this case, and may have more."""
    found, prefix = _thin(result), f"{' '.join(case)}: "
    expected = {k.removeprefix(prefix): x for k, x in _results().items() if k.startswith(prefix)}
    assert expected
    for name, values in expected.items():
        assert np.isfinite(values).any()
        if not name.startswith(but):
            assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name, strict=True)


def _freeze(folder):
    for name in OBJECTS:
        trained_anew(name).save(folder / f"{name}.nc")
    results = {" ".join(case): use(trained_anew(case[0])) for case, use in USES.items()}
    results |= {case: call() for case, call in CALLS.items()}
    arrays = {f"{case}: {k}": x for case, ds in results.items() for k, x in _thin(ds).items()}
    np.savez(folder / "results.npz", **arrays)
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name)


if __name__ == "__main__":
    if xfpl.__version__ != "1.1.0" or ARCHIVE.exists():
        sys.exit("the numbers are frozen once, by xfpl 1.1.0")
    with tempfile.TemporaryDirectory() as scratch:
        _freeze(Path(scratch))
