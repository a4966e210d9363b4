import numpy as np
import pytest
import xarray as xr
from helpers import GEOD, PARAMETERS
from numpy.testing import assert_allclose

from xfpl import InputError


@pytest.fixture(scope="module")
def network(region, raster):
    stations = region.stations.isel(station=slice(14))
    return stations, stations.fpl.covariates(raster)


@pytest.mark.parametrize("spatial", [False, True])
def test_a_held_out_stations_range_never_reaches_its_prediction(network, spatial):
    stations, covariates = network
    changed = stations.copy(deep=True)
    changed["tasmax"][4] += 6
    changed["tasmax"][4, :300] = np.nan
    before, after = (
        data.fpl.cross_validate(covariates, spatial=spatial) for data in (stations, changed)
    )
    xr.testing.assert_identical(after.isel(station=4), before.isel(station=4))
    assert (after["location"] != before["location"]).any("season").sum() == 13


@pytest.mark.parametrize("spatial", [False, True])
def test_a_fold_is_a_regression_on_the_other_stations(network, spatial):
    stations, covariates = network
    folds = np.resize(["a", "b", "c"], 14)
    found = stations.fpl.cross_validate(covariates, folds=folds, spatial=spatial, coefficients=True)
    model = stations.isel(station=folds != "b").fpl.regress(covariates, spatial=spatial)
    expected = model.predict(covariates.isel(station=folds == "b"))
    assert_allclose(
        found[PARAMETERS].isel(station=folds == "b").to_dataarray(),
        expected[PARAMETERS].to_dataarray(),
    )
    assert_allclose(found["coefficients"].sel(fold="b"), model.coefficients)


def test_random_folds_are_even_and_seeded(network):
    stations, covariates = network
    one, same, other = (
        stations.fpl.cross_validate(covariates, folds=4, seed=s)["station_fold"] for s in (0, 0, 1)
    )
    assert sorted(np.bincount(one)) == [3, 3, 4, 4]
    assert one.equals(same) and not one.equals(other)


def test_blocks_hold_neighbours_together(region, raster):
    found = region.stations.fpl.cross_validate(raster, block_size=60)
    assert 4 < np.unique(found["station_fold"]).size < 17
    for _, block in found.groupby("station_fold"):
        ends = np.broadcast_arrays(
            block["lon"], block["lat"], *(block[n].values[:, None] for n in ("lon", "lat"))
        )
        assert GEOD.inv(*ends)[2].max() < 60_000 * 2**0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2 to 14"),
        ({"folds": 2, "block_size": 5000}, "one block"),
        ({"folds": [range(6), range(6, 14)]}, "each of the 14"),
        ({"folds": [1, 2]}, "each of the 14"),
        ({"folds": [0] * 12 + [1] * 2}, "a fold is left with 2"),
        ({"spatial": True, "engine": "statsmodels"}, "engine"),
    ],
)
def test_bad_folds_are_refused(network, options, message):
    with pytest.raises(InputError, match=message):
        network[0].fpl.cross_validate(network[1], **options)
