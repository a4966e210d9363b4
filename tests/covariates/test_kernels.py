"""The nearest shore and the moving windows, against scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, spatial, stats

from xfpl.covariates import coast
from xfpl.covariates.coast import distance_to_nearest
from xfpl.covariates.terrain import gaussian_means
from xfpl.geography.kernels import sphere


@given(st.integers(0, 1000), st.floats(0.01, 3), st.sampled_from([np.inf, 4.0]))
def test_the_nearest_point_is_the_one_that_a_tree_finds(seed, spread, limit):
    random = np.random.default_rng(seed)
    cells = sphere.points(np.linspace(9, 10, 70), np.linspace(60, 61, 45)[:, None], axis=0)
    points = sphere.points(*random.normal([[9], [60]], spread, (2, 900)), axis=0)
    wanted = random.random(cells.shape[1:]) < 0.8
    expected = np.where(wanted, spatial.KDTree(points.T).query(cells.T)[0].T, np.inf)
    found = distance_to_nearest(cells, wanted, points, limit)
    assert_allclose(np.minimum(found, limit), np.minimum(expected, limit), atol=1e-8)


def test_a_border_is_what_erosion_removes():
    region = np.random.default_rng(0).random((30, 40)) < 0.9
    inner = ndimage.binary_erosion(region, np.ones((3, 3)), border_value=1)
    assert_array_equal(coast.border(region), region & ~inner)


@pytest.mark.parametrize("sigma", [0.2, 3, 100])
def test_window_means_are_plain_weighted_sums(sigma):
    def weights(size, spacing):
        apart = spacing * np.subtract.outer(np.arange(size), np.arange(size))
        mass = stats.truncnorm(-3, 3, scale=sigma).cdf
        inside = mass(apart + spacing / 2) - mass(apart - spacing / 2)
        return inside / inside.sum(axis=1, keepdims=True)

    field, widths = np.random.default_rng(0).random((20, 31)), np.linspace(0.5, 1.5, 20)
    down = weights(20, 0.8) @ field
    expected = np.array([weights(31, w) @ row for w, row in zip(widths, down, strict=True)])
    (found,) = gaussian_means([field], sigma, 0.8, widths, slice(4, 19))
    assert_allclose(found, expected[4:19], atol=1e-6)
