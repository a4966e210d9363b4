"""Properties of the compiled code itself."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from xfpl.core.kernels import jit
from xfpl.distribution import fast_math, formulae
from xfpl.distribution.estimators import gauss_newton, shape_grid
from xfpl.fitting.kernels import smoothed_regression

ARRAY, NUMBER = numba.float64[::1], numba.float64
CURVE = numba.typeof(gauss_newton.Curve(*[1.0] * 5))
POINTS = numba.typeof(gauss_newton.Points(*np.ones((5, 2))))
TABLE, ROW = np.ones((2, 2), np.float32), np.ones(2, np.float32)
PROBLEM = numba.typeof(smoothed_regression._Problem(TABLE, TABLE, ROW, ROW, np.ones(2), 1.0, TABLE))
EXPONENTIAL = r"shl (\w+ )*<\d+ x i64>"  # its last step


def test_the_inlined_functions_keep_full_precision():
    x = np.r_[np.linspace(-700, 700, 999), 1e-300, -1e-17, 1e-9]
    assert_allclose(
        [fast_math.exp_and_expm1(v) for v in x], np.c_[np.exp(x), np.expm1(x)], rtol=1e-15
    )
    assert_allclose([fast_math.rough_expm1(v) for v in x], np.expm1(x), rtol=1e-10)
    p = np.r_[np.linspace(0, 0.5, 99), 1e-300]
    assert_allclose([fast_math.log_complement(v) for v in p], np.log1p(-p), rtol=1e-15)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other processors may choose otherwise")
@pytest.mark.parametrize(
    ("kernel", "signature", "instruction"),
    [
        (shape_grid.fill_terms, (POINTS, NUMBER, NUMBER), EXPONENTIAL),
        (gauss_newton.normal_equations, (CURVE, POINTS, NUMBER), r"fdiv (\w+ )*<\d+ x double>"),
        (smoothed_regression._gradient, (PROBLEM, ARRAY, ARRAY), r"fsub (\w+ )*<\d+ x float>"),
        (formulae.signed_log_tails, (ARRAY,) * 9, EXPONENTIAL),
        (formulae.crps_scores, (ARRAY,) * 8, EXPONENTIAL),
    ],
    ids=["terms", "descent", "regression", "cdf", "crps"],
)
def test_the_hot_loops_vectorise(kernel, signature, instruction):
    # Cached code cannot be inspected, so it is compiled afresh.
    fresh = numba.jit(signature, **kernel.targetoptions)(kernel.py_func)
    assert re.search(instruction, fresh.inspect_llvm(signature))


def test_it_runs_where_no_cache_can_be_written():
    # With only IPython's locator left, numba finds no folder, as on a read-only install.
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes = caching.CacheImpl._locator_classes[-2:-1]
import xfpl
from xfpl.distribution.formulae import quantiles
print(xfpl.FPL(7, 4, 0, 1, 1).quantile(0.75), type(quantiles._cache).__name__)
"""
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split() == [
        "9.0",
        "NullCache",
    ]


@jit.inlined
def round_to_whole(x):
    return (x + 1.5 * 2.0**52) - 1.5 * 2.0**52


@jit.reduction
def sum_of_rounded(values):
    total = 0.0
    for value in values:
        total += round_to_whole(value)
    return total


def test_a_helper_keeps_its_arithmetic_when_a_reduction_compiles_it():
    assert sum_of_rounded(np.array([0.25, 1.25])) == 1
    assert round_to_whole(0.25) == 0
