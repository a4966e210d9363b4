"""`FPL` against its definition, in 50-digit arithmetic where doubles would not do."""

import dataclasses
import itertools

import mpmath as mp
import numpy as np
import pytest
from helpers import TRUTH, quantile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from xfpl import FPL

mp.mp.dps = 50
SHAPES = [(0.4, 0.1), (0, 0), (1e-9, -1e-9), (1.5, -0.2), (-0.2, 3), (1, 1), (1e-4, 20)]
CORNERS = [(3.0, 2.0, w, *shapes) for w, shapes in itertools.product((-1, -0.4, 0.7, 1), SHAPES)]
shapes = st.floats(-0.9, 5)
distributions = st.builds(
    FPL, st.floats(-50, 50), st.floats(0.1, 30), st.floats(-1, 1), shapes, shapes
)


def exact_quantile(p, q, lambdas):
    l1, l2, l3, l4, l5 = map(mp.mpf, lambdas)
    left, right = (mp.expm1(k * mp.log(u)) / k if k else mp.log(u) for u, k in ((p, l4), (q, l5)))
    return l1 + l2 / 2 * ((1 - l3) * left - (1 + l3) * right)


def over_levels(function, kink=0.5):
    """∫ function(p, 1 − p) dp, from each end in logarithms, where power tails are tame."""

    def half(is_lower, end):
        def integrand(t):
            near = mp.exp(t)
            return near * function(*((near, 1 - near) if is_lower else (1 - near, near)))

        return mp.quad(integrand, [mp.log(end) - gap for gap in (400, 60, 10, 1, 0)])

    with mp.workdps(20):
        return half(True, mp.mpf(kink)) + half(False, 1 - mp.mpf(kink))


@pytest.mark.parametrize("lambdas", CORNERS)
def test_quantiles_follow_the_definition(lambdas):
    levels = [1e-200, 1e-12, 1e-4, 0.3, 0.5, 0.9, 1 - 1e-12]
    exact = [float(exact_quantile(mp.mpf(p), 1 - mp.mpf(p), lambdas)) for p in levels]
    assert_allclose(FPL.from_lambdas(*lambdas).quantile(levels), exact, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("lambdas", [*CORNERS, (0, 1, 0.2, -0.7, -1.4), (0, 1, 0, -1, -0.5)])
def test_crps_matches_quadrature(lambdas):
    distribution = FPL.from_lambdas(*lambdas)
    for level in (0.02, 0.8):
        y = float(distribution.quantile(level))

        def score(p, q, y=y):
            error = exact_quantile(p, q, lambdas) - y
            return 2 * error * (q if error > 0 else -p)

        assert_allclose(distribution.crps(y), float(over_levels(score, level)), rtol=1e-8)


@pytest.mark.parametrize("lambdas", CORNERS)
def test_moments_match_quadrature(lambdas):
    mean = over_levels(lambda p, q: exact_quantile(p, q, lambdas))
    var, third, fourth = (
        over_levels(lambda p, q, n=n: (exact_quantile(p, q, lambdas) - mean) ** n)
        for n in (2, 3, 4)
    )
    d = FPL.from_lambdas(*lambdas)
    exact = [float(value) for value in (mean, var, third / var**1.5, fourth / var**2 - 3)]
    assert_allclose([d.mean(), d.var(), d.skewness(), d.kurtosis()], exact, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("right_shape", "expected"),
    [(-0.3, "fffi"), (-0.4, "ffni"), (-0.6, "finn"), (-1.2, "innn")],
)
def test_moments_that_do_not_exist(right_shape, expected):
    d = FPL(0, 1, 0.2, 0.3, right_shape)
    moments = d.mean(), d.var(), d.skewness(), d.kurtosis()
    assert "".join("n" if np.isnan(m) else "i" if np.isinf(m) else "f" for m in moments) == expected


@pytest.mark.parametrize(
    ("lambdas", "known"),
    [
        ((1, 4, 0, 0, 0), stats.logistic(1, 2)),
        ((0, 2, 1, 0.3, 0), stats.expon(0, 2)),
        ((0, 2, 1, -5, -0.2), stats.genpareto(0.2, 0, 2)),
        ((0, 2, 0, 1, 1), stats.uniform(-1, 2)),
    ],
)
def test_special_cases_agree_with_scipy_far_into_the_tails(lambdas, known):
    d, x = FPL.from_lambdas(*lambdas), np.array([-900, -30, -0.5, 1e-30, 0.7, 8, 60, 1200])
    for method in ("cdf", "sf", "pdf", "logpdf"):
        assert_allclose(
            getattr(d, method)(x), getattr(known, method)(x), rtol=1e-11, err_msg=method
        )
    assert_allclose(d.support(), known.support(), atol=1e-15)


@given(distributions, st.floats(1e-6, 1 - 1e-6))
def test_cdf_inverts_quantile(d, p):
    x = d.quantile(p)
    assert_allclose(d.quantile(d.cdf(x)), x, rtol=1e-9, atol=1e-9 * d.scale)
    assert_allclose(d.cdf(x) + d.sf(x), 1, rtol=1e-15)


@given(distributions)
def test_location_and_scale_are_the_median_and_interquartile_range(d):
    low, median, high = quantile(np.array([0.25, 0.5, 0.75]), *d.lambdas)
    assert_allclose([median, high - low], [d.location, d.scale], atol=1e-10)


@given(distributions, st.floats(0.1, 0.9))
def test_densities_are_derivatives(d, p):
    slope = (d.quantile(p + 1e-6) - d.quantile(p - 1e-6)) / 2e-6
    assert_allclose([d.quantile_density(p), 1 / d.pdf(d.quantile(p))], slope, rtol=1e-4)


@given(st.lists(st.floats(-8, 8), min_size=5, max_size=5))
def test_the_unconstrained_form_goes_both_ways(free):
    assert_allclose(FPL.from_unconstrained(*free).unconstrained, free, atol=1e-8)


def test_outside_the_support():
    low, high = TRUTH.support()
    outside = [low - 3, high + 5]
    assert_array_equal([TRUTH.cdf(outside), TRUTH.pdf(outside)], [[0, 1], [0, 0]])
    assert_allclose(TRUTH.crps(outside), TRUTH.crps([low, high]) + np.array([3, 5]))
    assert_array_equal(TRUTH.cdf([-np.inf, np.inf, np.nan]), [0, 1, np.nan])


def test_invalid_parameters_give_nan_one_by_one():
    d = FPL(5, [2, 0, -1, 2, np.nan], [0, 0, 0, 1.1, 0], 0.3, 0.2)
    for values in (d.quantile(0.3), d.cdf(5), d.pdf(5), d.crps(5), d.mean(), d.kurtosis()):
        assert_array_equal(np.isnan(values), [False, True, True, True, True])


def test_it_broadcasts_and_is_immutable():
    location = np.array([[5], [6]])
    d = FPL(location, [1, 2, 3], 0, 0.2, 0.2)
    location += 1
    assert d.crps(np.ones((4, 1, 1), dtype=int)).shape == (4, 2, 3)
    assert d.location[0, 0] == 5
    with pytest.raises(dataclasses.FrozenInstanceError):
        d.scale = 1
    with pytest.raises(ValueError, match="read-only"):
        d.scale[0] = 1


def test_samples_are_seeded_and_follow_the_distribution():
    y = TRUTH.sample(20_000, seed=1)
    assert_array_equal(y, TRUTH.sample(20_000, seed=1))
    assert stats.kstest(y, TRUTH.cdf).pvalue > 0.01


def test_expected_crps_and_skill_score():
    other = FPL(8, 3, 0, 0.2, 0.3)
    expected = integrate.quad(lambda p: other.crps(TRUTH.quantile(p)), 0, 1, epsabs=1e-11)[0]
    floor = integrate.quad(lambda x: TRUTH.cdf(x) * TRUTH.sf(x), *TRUTH.support())[0]
    assert_allclose(other.expected_crps(TRUTH), expected, rtol=1e-6)
    assert_allclose(other.skill_score(TRUTH), 1 - floor / expected, rtol=1e-4)
    assert TRUTH.skill_score(TRUTH) == 0


@pytest.mark.parametrize("shape", [-0.2, -1, -5, 0, 1e-3])
def test_both_tails_invert_down_to_the_smallest_probabilities(shape):
    d, p = FPL(0, 4, 0, shape, shape), 10.0 ** -np.arange(5, 250 if shape > -2 else 55, 7)
    assert_allclose([d.cdf(d.quantile(p)), d.sf(-d.quantile(p))], [p, p], rtol=1e-10)


def test_each_distribution_draws_its_own_values_and_keeps_its_lambdas():
    d = FPL([1.0, 1.0, 1.0], 1, 0, 0, 0)
    assert np.unique(d.sample((2, 1), seed=0)).size == 6
    d.lambdas[0][:] = 10
    assert_allclose(d.quantile(0.5), 1)


@pytest.mark.parametrize("value", [8, np.int16(8), np.float32(8)])
def test_a_single_value_of_any_type_gives_the_same_probability(value):
    assert FPL(6, 4, 0, 1, 1).cdf(value) == pytest.approx(0.75)
