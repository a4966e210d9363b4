"""Gaussian windows, against plain sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from xfpl.covariates.terrain import gaussian_means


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
