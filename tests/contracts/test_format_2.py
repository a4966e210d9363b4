"""Files of format version 2 open, and give what the version that wrote them gave.

They were made from simulated data. v2_inputs.nc holds what they are applied to, and v2_expected.nc
the results. The seasonal model is still of version 1, with the attributes that xfpl 1.1 added.
"""

from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl

RELEASED = Path(__file__).parent / "released"
LEVELS = [0.05, 0.5, 0.95]


def use_parameters(path, days, sites):
    return {"quantiles": xr.load_dataset(path).fpl.quantile(LEVELS)}


def use_trend(path, days, sites):
    change = xr.load_dataset(path)
    change.isel(station=0).fpl.plot.trend()
    return {"slope": change["slope"]}


def use_regression(path, days, sites):
    fields = xfpl.Regression.load(path).predict(sites, uncertainty=True)
    fields = fields.isel(dayofyear=[10, 200], missing_dims="ignore")
    return {"quantiles": fields.fpl.quantile(LEVELS), "dissimilarity": fields["dissimilarity"]}


def use_conditional(path, days, sites):
    return {"quantiles": xfpl.Conditional.load(path).predict(days[["tas"]]).fpl.quantile(LEVELS)}


def use_adjustment(path, days, sites):
    adjusted = xfpl.Adjustment.load(path).adjust(days)
    return {name: adjusted[name] for name in ("tasmin", "tasmax")}


def use_weather(path, days, sites):
    weather = xfpl.Weather.load(path)
    return {
        "filled": weather.fill(days)["tasmax"],
        "interpolated": weather.interpolate(days, sites)["tasmax"],
        "simulated": weather.simulate(days["time"], seed=0)["tasmax"],
    }


USES = {
    "cycle": use_parameters,
    "dated_parameters": use_parameters,
    "trend": use_trend,
    "seasonal_model": use_regression,
    "cycle_model": use_regression,
    "conditional": use_conditional,
    "adjustment": use_adjustment,
    "mapped_adjustment": use_adjustment,
    "weather": use_weather,
}


def results_of(kind):
    inputs = xr.load_dataset(RELEASED / "v2_inputs.nc")
    days, sites = inputs[["tasmin", "tasmax", "tas"]], inputs[["altitude", "distance_to_sea"]]
    found = USES[kind](RELEASED / f"v2_{kind}.nc", days, sites)
    return {f"{kind}_{name}": values.values.ravel() for name, values in found.items()}


@pytest.mark.parametrize("kind", USES)
def test_a_released_file_gives_the_released_results(kind):
    expected = xr.load_dataset(RELEASED / "v2_expected.nc")
    for name, values in results_of(kind).items():
        assert expected[name].notnull().any()
        assert_allclose(values, expected[name], atol=2e-3, err_msg=name)
