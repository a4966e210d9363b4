"""Steady shapes, against the recipe written with SciPy."""

import numpy as np
import pytest
from helpers import LEVELS, TRUTH
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from scipy.special import boxcox

import xfpl
from xfpl import Status
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.estimator import triage_quantiles
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior


def fit(rows, positive=True, max_shape=1.5, prior=DEFAULT_PRIOR):
    rows = np.atleast_2d(rows)
    return estimator.fit_quantile_rows(rows, LEVELS, positive, max_shape, "steady", prior)


def quantiles(fits, levels):
    return xfpl.FPL(*fits.T[:5, :, None]).quantile(levels)


def least_squares(y, k, m, positive):
    """Measured from Q(1e-4), all three coefficients are at least zero."""
    p = np.append(LEVELS, 1e-4)
    terms = np.column_stack([boxcox(p, k), -boxcox(1 - p, m)])
    design = np.column_stack([terms[:-1] - terms[-1], np.ones(LEVELS.size)])
    floor = 0 if positive else y.min() - 100 * np.ptp(y)
    return floor + design @ nnls(design, y - floor)[0]


def recipe(y, positive, prior):
    k, m = np.meshgrid(np.linspace(0.02, 1.4, 16), np.linspace(-0.4, 1, 16))
    k, m = k.ravel(), m.ravel()
    fitted = np.array([least_squares(y, *pair, positive) for pair in zip(k, m, strict=True)])
    errors = ((fitted - y) ** 2).mean(axis=1)
    least = errors.min() / y.var()
    exponents = errors / y.var() / (0.005**2 + 0.25 * least + 100 * least**2)
    exponents += ((k - prior.left_mean) / prior.left_sd) ** 2
    exponents += ((m - prior.right_mean) / prior.right_sd) ** 2
    weights = np.exp((exponents.min() - exponents) / 2)
    shapes = np.average(k, weights=weights), np.average(m, weights=weights)
    return shapes, least_squares(y, *shapes, positive)


@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize("prior", [DEFAULT_PRIOR, ShapePrior(0.6, 0.1, -0.05, 0.09)])
def test_it_follows_the_recipe(positive, prior):
    generator = np.random.default_rng(0)
    samples = [
        TRUTH.sample(400, generator),
        generator.gamma(2, 2, 900),
        generator.exponential(3, 500) ** 1.2,  # the left tail gets no weight
        20 - generator.exponential(2, 500),  # and here the right
        generator.normal(4, 2, 2000),  # held up by zero
    ]
    rows = np.array([np.quantile(sample, LEVELS) for sample in samples])
    fits = fit(rows, positive, prior=prior)
    shapes, expected = zip(*(recipe(y, positive, prior) for y in rows), strict=True)
    assert_allclose(fits[:, 3:5], shapes, atol=2e-3)
    assert_allclose(quantiles(fits, LEVELS), expected, atol=0.02)
    assert_allclose(fits[:, 5], abs(quantiles(fits, LEVELS) - rows).mean(axis=1), atol=1e-5)


def test_a_row_is_fitted_alike_in_any_company():
    rows = np.sort(np.random.default_rng(1).gamma(4, 2, (150, LEVELS.size)))
    assert_array_equal(np.vstack([fit(rows[:1]), fit(rows[1:70]), fit(rows[70:])]), fit(rows))


def test_the_far_tail_changes_little_between_close_quantiles():
    generator = np.random.default_rng(2)
    one, other = np.quantile(generator.weibull(2.2, (2, 300)) * [[7], [9]], LEVELS, axis=1).T
    shares = np.linspace(0, 1, 400)[:, None]
    far = quantiles(fit((1 - shares) * one + shares * other), 0.9999)
    assert abs(np.diff(far, axis=0)).max() < 0.05


def test_the_ceiling_shortens_only_the_tails_that_reach_it():
    rows = np.linspace(2, 5, 200)[:, None] * (0.3 - np.log1p(-LEVELS))
    free, capped = (fit(rows, prior=ShapePrior(ceiling=top)) for top in (np.inf, 33.0))
    is_high = quantiles(free, 0.9999)[:, 0] > 33
    assert 50 < is_high.sum() < 150
    assert_array_equal(capped[~is_high], free[~is_high])
    assert_allclose(quantiles(capped[is_high], 0.9999), 32.98, atol=0.02)
    assert_allclose(capped[:, 0], free[:, 0], rtol=0.06)


def test_a_ceiling_below_the_quantiles_leaves_them_in_place():
    row = TRUTH.quantile(LEVELS)
    assert_allclose(quantiles(fit(row, prior=ShapePrior(ceiling=5)), LEVELS)[0], row, rtol=0.15)


@given(st.integers(0, 10**6), st.floats(0.05, 3), st.floats(1e-3, 1e3))
def test_any_quantiles_give_a_valid_distribution_in_single_precision(seed, max_shape, unit):
    generator = np.random.default_rng(seed)
    rows = np.cumsum(generator.normal(0.1, 0.15, (20, LEVELS.size)), axis=1) * unit
    fits = fit(rows, max_shape=max_shape)
    good = fits[fits[:, -1] == Status.GOOD].astype(np.float32)
    assert len(good) > 15 and (good[:, 3:5] <= np.float32(max_shape)).all()
    assert (quantiles(good, 1e-4) >= 0).all()


@given(st.integers(0, 10**6), st.integers(8, 600), st.sampled_from([0.01, 0.1, 1]), st.booleans())
def test_the_support_holds_every_observation(seed, size, step, positive):
    generator = np.random.default_rng(seed)
    rows = np.array(
        [
            generator.gamma(3, 2, size),
            generator.uniform(5, 12, size),
            generator.beta(0.5, 0.5, size) * 20,
            np.r_[generator.uniform(8, 14, size - 2), 0.1, 45],
            25 - generator.exponential(2, size),
        ]
    )
    rows = np.maximum((rows / step).round(), 1) * step - (0 if positive else 10)
    steady = estimator.Estimator(positive=positive, shapes="steady")
    fits = steady.fit_sorted(*estimator.sort_usable(rows, positive), min_obs=1)
    good = fits[:, -1] == Status.GOOD
    assert (good | (fits[:, -1] == Status.TOO_FEW_DISTINCT)).all()
    fitted, rows = xfpl.FPL(*fits[good].T[:5]), rows[good]
    lowest, highest = fitted.support()
    assert (lowest <= rows.min(axis=1)).all() and (rows.max(axis=1) <= highest).all()
    assert not positive or (fitted.quantile(1e-4) >= 0).all()
    ranks = (np.arange(size) + 0.5) / size
    losses = abs(quantiles(fits[good], ranks) - np.sort(rows)).mean(axis=1)
    assert_allclose(fits[good, 5], losses, rtol=1e-6)
    assert (losses < 0.5 * rows.std(axis=1)).all()


def test_the_prior_is_centred_on_the_fits():
    left, right = np.array([0.5, 0.6, 0.7, np.nan]), np.array([-0.4, 0.0, 0.9, np.nan])
    assert ShapePrior.from_fits(left, right)[:4] == pytest.approx((0.6, 0.15, 0.0, 0.1275))
    assert ShapePrior.from_fits(left[3:], right[3:]) == DEFAULT_PRIOR


def test_triage_of_quantiles():
    rising = np.arange(1.0, 8)
    rows = [rising, rising[::-1], rising - 5, 0 * rising + 2, rising * np.inf, rising * np.nan]
    status, rise = triage_quantiles(np.array(rows), positive=True)
    assert status.tolist() == [0, 5, 5, 3, 1, 1] and rise[0] == 4
    assert triage_quantiles(np.array(rows), positive=False)[0][2] == Status.GOOD
