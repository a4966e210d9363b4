"""`interval` against NumPy's quantiles."""

import numpy as np
import pytest
import xarray as xr
from helpers import PARAMETERS, daily, nothing_computed
from numpy.testing import assert_allclose

import xfpl


@pytest.fixture(scope="module")
def replicates():
    return daily(years=6).fpl.bootstrap(replicates=30, seed=0)


def test_the_interval_of_a_quantile(replicates):
    rare = replicates.fpl.quantile(0.95)
    bounds = rare.fpl.interval(0.8)
    assert_allclose(bounds, np.quantile(rare, [0.1, 0.9], axis=0))
    assert bounds["bound"].values.tolist() == ["lower", "upper"]
    assert bounds["quantile"] == 0.95 and bounds.attrs["units"] == "K"


def test_parameters_lose_their_flags_and_stay_lazy(replicates):
    with nothing_computed():
        lazy = replicates.chunk(replicate=7).fpl.interval()
    assert list(lazy) == [*PARAMETERS, "loss"]
    xr.testing.assert_identical(lazy.compute(), replicates.fpl.interval(0.9))


def test_failed_replicates_are_skipped_unless_they_are_most():
    rows = [[1, 2, 3, np.nan], [1, np.nan, np.nan, np.nan], [np.nan] * 4, [np.inf] * 4]
    bounds = xr.DataArray(rows, dims=("station", "replicate")).fpl.interval(0.5)
    assert_allclose(bounds.T, [[1.5, 2.5], [np.nan] * 2, [np.nan] * 2, [np.inf] * 2])


def test_refusals(replicates):
    with pytest.raises(xfpl.InputError, match="level is 95"):
        replicates.fpl.interval(95)
    with pytest.raises(xfpl.InputError, match="bootstrap"):
        replicates.isel(replicate=0).fpl.interval()


def test_too_few_replicates_for_the_level_give_a_warning(replicates):
    with pytest.warns(xfpl.XfplWarning, match="30 replicates .* at least 200"):
        replicates.fpl.interval(0.99)
