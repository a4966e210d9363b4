"""From a Dataset in memory to screened daily values."""

import numpy as np
import pytest
import xarray as xr
from array_files import GRID, grid, with_bounds
from helpers import nothing_computed

from xfpl.core.errors import XfplWarning
from xfpl.observations.settled import Observations


def minima(data):
    return Observations.settle(data).series("tasmin", positive=False).valid


def test_repeated_days_count_once_for_a_temperature_too():
    xr.testing.assert_equal(minima(xr.concat([GRID, GRID], "time")), GRID["tasmin"])
    warmer = GRID.isel(time=[3]) + 1
    with pytest.warns(XfplWarning, match="conflicting.*2019-12-23"):
        found = minima(xr.concat([GRID, warmer], "time"))
    assert np.flatnonzero(found.isnull().any(["lat", "lon"])).tolist() == [3]


@pytest.mark.parametrize("freq", ["h", "MS"])
def test_a_variable_that_is_fitted_as_it_is_may_have_any_step(freq):
    data = grid(freq=freq)
    xr.testing.assert_equal(minima(xr.concat([data, data], "time")), data["tasmin"])


def test_lazy_bounds_of_days_that_are_stamped_at_noon_are_not_read():
    with nothing_computed():
        assert with_bounds(GRID, 0, 24, 12).chunk().fpl.dtr().chunks
    at_the_end = with_bounds(GRID, 0, 24, 24).chunk().fpl.dtr()
    assert at_the_end.indexes["time"].equals(GRID.indexes["time"])


def test_a_wrong_extreme_is_blanked_alone_and_a_crossed_day_whole():
    low, high = [1.0, -9999, 9, 4, np.nan], np.float32([275, 280, 275, 277.15, 280])
    data = xr.Dataset(
        {"tn": ("time", low, {"units": "degC"}), "tx": ("time", high, {"units": "K"})},
        {"time": xr.date_range("2001", periods=5)},
    )
    with pytest.warns(XfplWarning, match="blanked"):
        found = Observations.settle(data).extremes("blanked")
    np.testing.assert_array_equal(found["tasmin"], [1, np.nan, np.nan, 4, np.nan])
    np.testing.assert_array_equal(
        found["tasmax"], np.where([1, 1, 0, 1, 1], high, np.nan), strict=True
    )
    assert found["tasmax"].attrs == {"units": "K"}
