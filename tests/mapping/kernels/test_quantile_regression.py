"""The simplex method against an exact linear programme."""

import numpy as np
from helpers import check_loss
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from xfpl.mapping.kernels.quantile_regression import Knots, solve


@given(
    st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 12), st.integers(0, 2), st.booleans()
)
def test_it_reaches_the_minimum_despite_ties(seed, columns, spare, decimals, twins):
    generator = np.random.default_rng(seed)
    design = generator.normal(size=(columns + spare, columns))
    design[:, 0] = 1
    design = np.repeat(design, 1 + twins, axis=0)
    samples = [generator.gamma(3, 2, generator.integers(1, 40)).round(decimals) for _ in design]
    y, x = np.concatenate(samples), np.repeat(design, [s.size for s in samples], axis=0)
    levels = np.array([0.01, 0.25, 0.5, 0.93])
    for level, beta in zip(levels, solve(design, Knots.from_samples(samples), levels), strict=True):
        dual = linprog(-y, A_eq=x.T, b_eq=np.zeros(columns), bounds=(level - 1, level))
        assert_allclose(check_loss(y - x @ beta, level), -dual.fun / y.size, rtol=1e-7, atol=1e-9)
