"""The nearest shore, against scipy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, spatial

from xfpl.covariates import coast
from xfpl.covariates.coast import distance_to_nearest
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
