"""Adjustments of format version 3 open, and give what the version that wrote them gave.

They were trained on simulated data, and are applied to the run below. v3_adjusted.nc holds the
results: every 20th day of three places.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpl

RELEASED = Path(__file__).parent / "released"
KINDS = ["matched", "interpolated", "mapped"]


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
