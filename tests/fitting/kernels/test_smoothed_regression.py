"""The regression kernel against an exact solver, and the steps of rounded data."""

import numpy as np
import pytest
from helpers import check_loss
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from xfpl.fitting.kernels.smoothed_regression import regress_quantiles
from xfpl.fitting.kernels.sorted_samples import find_rounding_step, quantiles_of_sorted

LEVELS = np.array([0.05, 0.5, 0.9])


def sample(seed, size=1500):
    """Its skew changes with the second term, so the kernel's start is not the answer."""
    generator = np.random.default_rng(seed)
    terms = np.vstack([np.ones(size), generator.uniform(-1.7, 1.7, (2, size))])
    return terms[2] + generator.gamma(2 + terms[1]), terms


def least_loss(y, terms, level):
    """The dual of the linear programme."""
    return -linprog(-y, A_eq=terms, b_eq=np.zeros(3), bounds=(level - 1, level)).fun / y.size


@pytest.mark.parametrize(("smoothing", "excess"), [(1, 2e-3), (0.03, 1e-4)])
def test_the_loss_is_near_the_exact_minimum(smoothing, excess):
    y, terms = sample(0)
    fit = regress_quantiles(y, terms, LEVELS, pull=0, smoothing=smoothing)
    assert fit.converged
    for level, coefficients in zip(LEVELS, fit.coefficients, strict=True):
        ratio = check_loss(y - coefficients @ terms, level) / least_loss(y, terms, level)
        assert 1 - 1e-9 < ratio < 1 + excess


@given(st.integers(0, 99), st.floats(-6, 6), st.floats(-1e3, 1e3))
def test_units_change_nothing(seed, log_factor, shift):
    y, terms = sample(seed, 400)
    factor = 10**log_factor
    moved = regress_quantiles(factor * (y + shift), terms, LEVELS).coefficients / factor
    moved[:, 0] -= shift
    assert_allclose(moved, regress_quantiles(y, terms, LEVELS).coefficients, atol=0.01)


def test_one_wild_value_hardly_matters():
    y, terms = sample(1)
    usual = regress_quantiles(y, terms, LEVELS).coefficients
    y[y.argmax()] = 1e15
    assert_allclose(regress_quantiles(y, terms, LEVELS).coefficients, usual, atol=0.02)


def test_repeated_terms_share_their_effect():
    y, terms = sample(2)
    fit = regress_quantiles(y, terms[[0, 1, 2, 2]], LEVELS)
    assert fit.converged
    assert_allclose(fit.coefficients[:, 2:], 0.5, atol=0.08)


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=30))
def test_quantiles_of_sorted_values(values):
    levels = np.linspace(0, 1, 21)
    expected = np.quantile(values, levels, method="hazen")
    assert_allclose(quantiles_of_sorted(np.sort(values), levels), expected, atol=1e-9)


def test_rounding_steps():
    y = np.random.default_rng(0).normal(10, 3, 5000)
    mostly_whole = np.where(np.arange(y.size) % 20, y.round(), y.round(1))
    steps = [find_rounding_step(np.sort(v)) for v in (y, y.round(1), y.round(), mostly_whole)]
    assert steps[0] < 0.01
    assert_allclose(steps[1:3], [0.1, 1], rtol=0.05)
    assert 0.6 < steps[3] < 1
    assert find_rounding_step(np.sort(np.maximum(y, 11))) < 0.01  # a point mass is no rounding


def test_days_with_equal_terms_may_be_given_as_groups():
    generator = np.random.default_rng(3)
    _, terms = sample(3, 900)  # more groups than one block holds
    y = terms[2] + generator.gamma(2 + terms[1], size=(4, 900))
    y[generator.random(y.shape) < 0.3] = np.nan
    days, groups = np.nonzero(~np.isnan(y))
    one_by_one = regress_quantiles(y[days, groups], terms[:, groups], LEVELS).coefficients
    assert_allclose(regress_quantiles(y, terms, LEVELS).coefficients, one_by_one, atol=1e-4)
