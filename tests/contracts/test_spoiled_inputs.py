"""Every method that takes observations, on the same spoiled inputs: it is right, or it tells.

A way to spoil gives the spoiled data, and the clean data that hold the same information. A method
must give both the same numbers, or else an error or a warning that the clean data do not get.
"""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl

TEMPERATURES = ["tasmin", "tas", "tasmax"]
REGION = xfpl.simulate_region(seed=2, stations=12, years=6, cells=40, coherence=80)
CLEAN = REGION.stations
SITES = CLEAN.drop_dims("time").isel(station=[0, 1]).rename(station="site")


@cache
def raster():
    return xfpl.raster_covariates(REGION.dem)


@cache
def run():
    return REGION.simulate_model(1991, 1996)


@cache
def weather():
    return CLEAN.sortby("lon").fpl.weather(raster())


def fit_of(data, **options):
    """The parameters of the clean data, at the stations of `data` and with their labels."""
    return like(data, CLEAN).fpl.fit(**options)


def like(data, clean):
    """The clean data at the stations of `data`, which are known by their longitude."""
    (dim,) = data["lon"].dims
    chosen = clean.swap_dims(station="lon").sel(lon=data["lon"].values)
    return chosen.drop_vars("station").swap_dims(lon=dim).assign_coords({dim: data[dim].values})


def at_sites(regression):
    return regression.predict(raster(), sites=SITES)


def weather_of(data):
    """The model of all clean stations, with the labels of `data`. Its order decides the folds."""
    if "station" in data.dims:
        return weather()
    return like(data, CLEAN).sortby("lon").fpl.weather(raster())


def predictor(data):
    return xr.DataArray(np.sin(np.arange(data.sizes["time"])), {"time": data["time"]}, name="index")


METHODS = {
    "dtr": lambda d: d.fpl.dtr(),
    "autocorrelation": lambda d: d.fpl.autocorrelation(3),
    "temperature_statistics": lambda d: d.fpl.temperature_statistics(),
    "fit": lambda d: d.fpl.fit(),
    "fit, a minimum": lambda d: d.fpl.fit("tasmin"),
    "fit, a cycle": lambda d: d.fpl.fit(seasons="dayofyear"),
    "bootstrap": lambda d: d.fpl.bootstrap(replicates=3, seed=0),
    "trend": lambda d: d.fpl.trend([0.5], min_years=5, seed=0),
    "trend, a maximum": lambda d: d.fpl.trend([0.5], var="tasmax", min_years=5, seed=0),
    "condition": lambda d: d.fpl.condition(predictor(d)).effects,
    "crps": lambda d: d.fpl.crps(fit_of(d)),
    "crps, a minimum": lambda d: d.fpl.crps(fit_of(d, var="tasmin"), var="tasmin"),
    "pit": lambda d: d.fpl.pit(fit_of(d), resolution=1e-6, seed=0),
    "calibration": lambda d: d.fpl.calibration(fit_of(d)),
    "compare": lambda d: d.fpl.compare(models=["fpl_quantiles", "gamma"]),
    "contrast": lambda d: d.fpl.contrast(like(d, CLEAN), var="tasmin"),
    "contrast, the reference": lambda d: like(d, CLEAN).fpl.contrast(d),
    "regress": lambda d: d.fpl.regress(raster(), levels=[0.1, 0.3, 0.5, 0.7, 0.9]).coefficients,
    "regress, a minimum": lambda d: at_sites(d.fpl.regress(raster(), var="tasmin", spatial=True)),
    "cross_validate": lambda d: d.fpl.cross_validate(raster(), spatial=True),
    "screen_covariates": lambda d: d.fpl.screen_covariates(raster()),
    "climate": lambda d: d.fpl.climate().indicators(),
    "climate, mapped": lambda d: d.fpl.climate(raster()).indicators(raster(), sites=SITES),
    "Climate.validate": lambda d: d.fpl.climate().validate(d),
    "weather": lambda d: d.fpl.weather().fill(like(d, CLEAN).isel(time=slice(40))),
    "Weather.fill": lambda d: weather_of(d).fill(d.isel(time=slice(400))),
    "Weather.interpolate": lambda d: weather_of(d).interpolate(d, raster(), sites=SITES),
    "Weather.validate": lambda d: weather_of(d).validate(d),
    "Adjustment.train": lambda d: xfpl.Adjustment.train(d, run()).adjust(run()),
    "Adjustment.adjust": lambda d: xfpl.Adjustment.train(*[like(d, CLEAN)] * 2).adjust(d),
    "Adjustment.validate": lambda d: xfpl.Adjustment.train(d, run()).validate(d, run()),
    "Climate.project": lambda d: CLEAN.fpl.climate().project(like(d, CLEAN), d).indicators(),
    "downscale": lambda d: xfpl.downscale(d, fit_of(d)),
    "decompose": lambda d: xfpl.decompose(d),
}


def at_station(rng):
    return CLEAN["station"] == rng.choice(CLEAN["station"])


def marks(rng):
    mark = float(rng.choice([-99, -99.9, -999, -9999, 999.9, 9999, 1e20, np.inf]))
    name = str(rng.choice(["tasmin", "tasmax"]))
    is_kept = rng.random(CLEAN[name].shape) > 0.03
    return (CLEAN.assign({name: CLEAN[name].where(is_kept, other)}) for other in (mark, np.nan))


def swapped_extremes(rng):
    is_spoiled = at_station(rng)
    swapped = CLEAN.rename(tasmin="tasmax", tasmax="tasmin")
    return CLEAN.where(~is_spoiled, swapped), CLEAN.where(~is_spoiled).assign(tas=CLEAN["tas"])


def wrong_units(rng):
    """Kelvins or tenths at one station, among degrees Celsius."""
    is_spoiled, (factor, offset) = at_station(rng), rng.choice([(1, 273.15), (10, 0)]).tolist()
    return CLEAN.where(~is_spoiled, factor * CLEAN + offset), CLEAN.where(~is_spoiled)


def empty_place(rng):
    is_empty = at_station(rng)
    return CLEAN.where(~is_empty), CLEAN.isel(station=~is_empty)


def other_labels(rng):
    names = [("tn", "tg", "tx"), ("TMIN", "TAVG", "TMAX")][rng.integers(2)]
    spoiled = CLEAN.isel(station=rng.permutation(CLEAN.sizes["station"])).transpose("time", ...)
    spoiled = spoiled.assign_coords(station=[f"no. {n}" for n in spoiled["station"].values])
    return spoiled.rename(dict(zip(TEMPERATURES, names, strict=True))).rename(
        station="place"
    ), CLEAN


SPOILS = [marks, swapped_extremes, wrong_units, empty_place, other_labels]


def outcome(method, data):
    """The result and the warnings."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", xfpl.XfplWarning)
        result = METHODS[method](data).compute()
    result = result if isinstance(result, xr.Dataset) else result.to_dataset(name="value")
    return result, {str(warning.message) for warning in told}


def by_longitude(result):
    """With the stations known by their position, and not by their labels."""
    dims = {"station", "place"} & set(result.dims)
    return result.swap_dims({dims.pop(): "lon"}) if dims else result


@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_the_clean_result_or_tells(method, spoil):
    spoiled, clean = spoil(np.random.default_rng(list(method.encode())))
    expected, usual_warnings = outcome(method, clean)
    may_tell = spoil is not other_labels
    try:
        found, told = outcome(method, spoiled)
    except xfpl.InputError:
        assert may_tell
        return
    if may_tell and spoil is not empty_place and told - usual_warnings:
        return
    found, expected = by_longitude(found), by_longitude(expected)
    if "lon" in expected.dims:
        found = found.sel(lon=expected["lon"])
    numbers = [name for name, values in expected.data_vars.items() if values.dtype.kind == "f"]
    assert any(expected[name].notnull().any() for name in numbers)
    for name in numbers:
        values = found[name].transpose(*expected[name].dims)
        assert_allclose(values, expected[name], rtol=1e-3, atol=1e-3, err_msg=name)


def test_every_method_of_observations_is_tried():
    of_parameters = {"cdf", "exceedance_days", "explore", "interval", "moments", "pdf", "quantile"}
    others = of_parameters | {"sample", "sf", "plot", "covariates", "daily"}
    assert {name for name in dir(CLEAN.fpl) if name[0] != "_"} - others <= METHODS.keys()
