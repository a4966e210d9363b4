"""Pairing a model with places, against scipy's interpolation and xarray's selection."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from xfpl.geography import pairing

AXES = {"lat": [62.0, 61, 60, 59], "lon": [8.0, 9, 10, 11, 12]}
MODEL = xr.Dataset(
    {"x": (("member", "time", *AXES), np.random.default_rng(0).normal(size=(2, 6, 4, 5)))},
    {"time": xr.date_range("2001", periods=6), **AXES},
)


def sites(lon, lat):
    return xr.DataArray([True] * len(lon), {"lon": ("site", lon), "lat": ("site", lat)}, "site")


@pytest.mark.parametrize("is_grid", [True, False])
def test_each_place_gets_the_nearest_series_and_a_far_one_none(is_grid):
    places = sites([8.4, 10.7, 30.0], [61.6, 59.2, 60.0])
    model = MODEL if is_grid else MODEL.stack(point=list(AXES)).reset_index("point")
    found = pairing.series_at(places, model)["x"].transpose("member", "time", "site")
    nearest = MODEL["x"].sel(lon=places["lon"], lat=places["lat"], method="nearest")
    assert_array_equal(found, nearest.where(places["lon"] < 20))


def test_the_same_grid_is_matched_and_needs_no_table():
    places = xr.DataArray(np.ones((2, 3), bool), {"lat": [59.0, 60], "lon": [11.0, 12, 13]})
    assert isinstance(pairing.pair(places, MODEL), pairing.Match)
    xr.testing.assert_equal(pairing.series_at(places, MODEL), MODEL.reindex_like(places))


def test_only_the_needed_cells_are_selected():
    paired = pairing.pair(sites([8.5, 11.0], [61.5, 59.0]), MODEL)
    assert paired.select(MODEL).sizes[pairing.CELL] == 4 + 1


def test_small_tables_are_interpolated_later_to_any_places():
    tables = MODEL["x"].mean("time").transpose(*AXES, "member")
    cells = pairing.ModelCells(tables.notnull().any("member"))
    lon, lat = np.random.default_rng(1).uniform([8, 59], [12, 62], (50, 2)).T
    found = cells.weigh(np.append(lon, 13), np.append(lat, 60)).apply(tables.data.reshape(-1, 2))
    expected = RegularGridInterpolator(list(AXES.values()), tables.data)((lat, lon))
    assert_allclose(found[:-1], expected, atol=1e-3)
    assert np.isnan(found[-1]).all()


def test_a_cell_without_data_gives_way_to_the_nearest_that_has():
    table = MODEL["x"][0, 0].where((MODEL["lat"] != 60) | (MODEL["lon"] != 8))
    weights = pairing.ModelCells(table.notnull()).weigh(np.array([8.0]), np.array([60.0]))
    assert weights.apply(table.data.ravel()) == table.sel(lat=60, lon=9).item()
