"""The process against the textbook formulae, and its patches against the whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from xfpl.core.kernels.matrix import product
from xfpl.mapping.kernels import gaussian_process
from xfpl.mapping.kernels.gaussian_process import Sites
from xfpl.mapping.mappers import error_variance


def random_sites(count, seed):
    generator = np.random.default_rng(seed)
    return Sites(
        generator.normal(size=(count, 3)), generator.uniform(0, 300, (count, 3)) * [1, 1, 0]
    )


def trained(count):
    sites = random_sites(count, 0)
    signal = np.sin(sites.places[:, 0] / 25) * np.cos(sites.places[:, 1] / 40) + sites.terms[:, 0]
    columns = signal[:, None] + np.tanh(sites.terms[:, 1:])
    columns += np.random.default_rng(1).normal(0, 0.2, columns.shape)
    counts = np.full(count, 900.0)
    h = gaussian_process.estimate(sites, counts, columns)
    coefficients, process, errors = gaussian_process.solve(
        sites, counts, h, columns, columns[:, :1]
    )
    return columns, coefficients, process, error_variance(errors)


def standard_errors(process, targets, covariances, variance):
    return np.sqrt(variance * process.unit_variance(targets, covariances, process.whitener()))


def covariance(one, other, h):
    r = cdist(one.terms, other.terms) / h.smoothness  # √3 and √p cancel for three terms
    spatial = h.spatial * np.exp(-cdist(one.places, other.places) / h.range)
    return 10 + h.linear * one.terms @ other.terms.T / 3 + h.smooth * (1 + r) * np.exp(-r) + spatial


def test_predictions_and_errors_are_those_of_the_textbook():
    (columns, coefficients, process, found_factor), targets = trained(30), random_sites(9, 2)
    h, stations = process.hyperparameters, process.stations
    own = h.site + h.sampling / 900
    inverse = np.linalg.inv(covariance(stations, stations, h) + (own + 1e-6) * np.eye(30))
    across, anomalies = covariance(targets, stations, h), columns - columns.mean(axis=0)
    found, covariances = process.predict(coefficients, targets)
    assert_allclose(found, columns.mean(axis=0) + across @ inverse @ anomalies, atol=1e-9)
    variance = np.diag(covariance(targets, targets, h) - across @ inverse @ across.T) + own
    factor = np.mean((inverse @ anomalies[:, 0]) ** 2 / np.diag(inverse)) * np.exp(14 / 30)
    errors = standard_errors(process, targets, covariances, found_factor)
    assert_allclose(errors, np.sqrt(factor * variance))


def test_patches_are_small_and_close_to_the_whole():
    (_, coefficients, whole, factor), targets = trained(900), random_sites(1500, 3)
    expected, covariances = whole.predict(coefficients, targets)
    errors = standard_errors(whole, targets, covariances, factor)
    found, found_errors = np.full(expected.shape, np.nan), np.full(errors.shape, np.nan)
    for rows, process in gaussian_process.Patchwork(whole).split(targets.places):
        assert len(process.weights) <= gaussian_process.MOST_IN_ONE_PATCH
        some = targets.take(rows)
        found[rows], covariances = process.predict(coefficients, some)
        found_errors[rows] = standard_errors(process, some, covariances, factor)
    misses = abs(found - expected) / errors[:, None]
    assert misses.mean() < 0.06 and np.quantile(misses, 0.99) < 0.3
    assert (found_errors >= errors * (1 - 1e-6)).all() and (found_errors / errors).mean() < 1.12


@pytest.mark.parametrize("inner", [1, 4, 7])
def test_a_product_rounds_a_row_alike_in_any_block(inner):
    generator = np.random.default_rng(inner)
    left, right = generator.normal(size=(9, inner)), generator.normal(size=(inner, 37))
    assert_allclose(product(left, right), left @ right, atol=1e-14)
    assert_array_equal(product(left[3:4], right[:, 30:]), product(left, right)[3:4, 30:])
