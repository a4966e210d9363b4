"""Files of release 1.2 open, and give what that release gave.

They were trained on simulated data, and are applied to the run and the sites below.
v3_adjusted.nc holds every 20th adjusted day of three places, and v3_expected.nc all other results.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl

RELEASED = Path(__file__).parent / "released"
KINDS = ["matched", "interpolated", "mapped"]
SITES = xr.Dataset(
    {
        "altitude": ("site", [40.0, 700.0], {"units": "m"}),
        "distance_to_sea": ("site", [3.0, 60.0], {"units": "km"}),
    },
    {"lon": ("site", [-27.3, -26.4]), "lat": ("site", [51.2, 51.8])},
)
USES = {
    "range_model": lambda model: model.predict(SITES).fpl.quantile([0.01, 0.5, 0.99]),
    "minimum_model": lambda model: model.predict(SITES).fpl.exceedance_days(0, below=True),
    "maximum_cycle_model": lambda model: model.predict(SITES)["location"][..., ::40],
    "climate": lambda climate: climate.indicators().to_dataarray(),
    "mapped_climate": lambda climate: climate.indicators(SITES, confidence=0.9).to_dataarray(),
    "future_climate": lambda climate: climate.indicators(SITES).to_dataarray(),
    "summer_parameters": lambda params: params.fpl.exceedance_days(5, below=True),
}


def model_run(first, **places):
    """Four years of days that need no random numbers."""
    time = xr.date_range(str(first), periods=4 * 365, calendar="noleap")
    shape = [*map(len, places.values()), time.size]
    count = np.arange(np.prod(shape)).reshape(shape) + first
    low = 2 - 8 * np.cos(2 * np.pi * np.arange(time.size) / 365) + 3 * np.sin(count * 2.4)
    low = low + 3 * np.sin(count * 0.37) + (first - 1991) / 30
    span = 7 + 2 * np.sin(count * 1.1) + 2 * np.sin(count * 0.73)
    days = {"tasmin": low, "tasmax": low + span, "tas": low + 0.6 * span}
    variables = {name: ((*places, "time"), x, {"units": "degC"}) for name, x in days.items()}
    return xr.Dataset(variables, {"time": time, **places})


def places_of(kind):
    return {"station": [1, 2, 3]} if kind == "matched" else {"lat": [48, 56], "lon": [-32, -20]}


def results_of(kind):
    adjustment = xfpl.load(RELEASED / f"v3_{kind}_adjustment.nc")
    adjusted = adjustment.adjust(model_run(2071, **places_of(kind)))
    chosen = adjusted.isel(time=slice(None, None, 20), station=slice(3))
    return np.array(
        [chosen[name].transpose("station", "time") for name in ("tasmin", "tasmax", "tas")]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_adjustment_gives_the_released_days(kind):
    expected = xr.load_dataset(RELEASED / "v3_adjusted.nc")[kind]
    assert expected.notnull().all()
    assert_allclose(results_of(kind), expected, atol=2e-3)


def use(name):
    load = xr.load_dataset if name.endswith("parameters") else xfpl.load
    return USES[name](load(RELEASED / f"v3_{name}.nc")).to_numpy().ravel()


@pytest.mark.parametrize("name", USES)
def test_a_released_file_gives_the_released_numbers(name):
    expected = xr.load_dataset(RELEASED / "v3_expected.nc")[name]
    assert expected.notnull().all()
    assert_allclose(use(name), expected, rtol=1e-4, atol=2e-3)
