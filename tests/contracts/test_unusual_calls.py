"""Names, selections and values at the edge of what users bring."""

import numpy as np
import pytest
import xarray as xr
from helpers import LEVELS, PARAMETERS, daily
from numpy.testing import assert_allclose, assert_array_equal

import xfpl
from xfpl import InputError, Status, XfplWarning

DATA = daily().assign_coords(lon=("station", [5.0, 6, 7]), lat=("station", [60.0, 61, 62]))


@pytest.fixture(scope="module")
def params():
    return DATA.fpl.fit()


def test_coordinates_named_like_parameters(params):
    data = DATA.rename(station="location").assign_coords(status=("location", list("abc")))
    found = data.fpl.fit()
    xr.testing.assert_equal(found.drop_vars("status_"), params)
    assert_array_equal(data.fpl.crps(found), DATA.fpl.crps(params))


def test_identifiers_match_as_text_and_places_are_checked(params):
    assert_array_equal(
        DATA.assign_coords(station=["10", "11", "12"]).fpl.crps(params), DATA.fpl.crps(params)
    )
    with pytest.warns(XfplWarning, match="same station in different places"):
        DATA.assign_coords(lat=-DATA["lat"]).fpl.crps(params)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_constant_range_with_rounding_error(dtype):
    low = (DATA["tasmin"].round(1) + 273.15).assign_attrs(units="K")
    data = xr.Dataset({"tasmin": low, "tasmax": low.copy(data=low + 5.3)}).astype(dtype)
    assert (data.fpl.fit()["status"] == Status.CONSTANT).all()


def test_a_range_is_screened_even_without_the_positivity_constraint():
    data = DATA.copy(deep=True)
    data["tasmax"][:4, 0] = data["tasmin"][:4, 0] - 1
    assert data.fpl.fit(positive=False)["n_dropped"].sum() == 4


@pytest.mark.parametrize("chunks", [None, {"station": 1}])
def test_a_mean_temperature_in_tenths_is_blanked(chunks):
    data = DATA.copy(deep=True)
    data["tas"][:, 1] *= 10
    with pytest.warns(XfplWarning, match="tenths"):
        found = (data.chunk(chunks) if chunks else data).fpl.temperature_statistics().compute()
    assert_array_equal(found["tas_mean"].isnull().all("season"), [False, True, False])


def test_parameters_of_a_temperature_score_that_temperature():
    own = DATA.fpl.fit("tasmax", positive=False, seasons=None)
    q = DATA["tasmax"].quantile(LEVELS, "time", keep_attrs=True)
    assert_allclose(
        DATA.fpl.crps(xfpl.fit_quantiles(q, positive=False)), DATA.fpl.crps(own), rtol=1e-3
    )
    assert_array_equal(DATA["tasmax"].fpl.crps(own[PARAMETERS].drop_attrs()), DATA.fpl.crps(own))


def test_a_few_days_and_none(params):
    picked = [10, 100, 200, 300]
    xr.testing.assert_equal(DATA.isel(time=picked).fpl.pit(params), DATA.fpl.pit(params)[picked])
    xr.testing.assert_equal(DATA.isel(time=3).fpl.dtr(), DATA.fpl.dtr()[3])
    none = DATA.chunk().isel(time=slice(0))
    assert (none.fpl.fit()["status"] == Status.NO_DATA).all()
    assert none.fpl.pit(params).shape == (0, 3)
    assert DATA.isel(station=[]).fpl.temperature_statistics().sizes["station"] == 0
    with pytest.raises(InputError, match="no season"):
        DATA.fpl.crps(params.isel(season=[]))


def test_the_transform_speaks_up_about_swapped_extremes():
    with pytest.warns(XfplWarning, match="swapped"):
        xfpl.decompose(DATA.rename(tasmin="tasmax", tasmax="tasmin"))


def test_downscaling_with_uneven_chunks_and_a_short_reference(params):
    uneven = DATA.assign(
        tasmin=DATA["tasmin"].chunk(time=100), tasmax=DATA["tasmax"].chunk(time=70)
    )
    uneven["stray"] = DATA["time.day"].chunk(time=9)
    xr.testing.assert_equal(xfpl.downscale(uneven, params), xfpl.downscale(DATA, params))
    with pytest.warns(XfplWarning, match="reference has under 30 days in JJA, SON"):
        xfpl.downscale(DATA, params, reference=DATA.isel(time=slice(150)))
