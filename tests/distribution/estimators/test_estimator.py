"""The three methods and two solvers, against scipy's global optimiser and each other."""

import numpy as np
import pytest
import xarray as xr
from helpers import LEVELS, PARAMETERS, TRUTH, as_fpl, ranges
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import xfpl
from xfpl import FPL, Status
from xfpl.distribution.estimators import optimisers

METHODS = ["quantiles", "likelihood", "starship"]
truths = st.builds(
    FPL,
    st.floats(12, 20),
    st.floats(1, 5),
    st.floats(-0.9, 0.9),
    st.floats(0.3, 1.2),
    st.floats(-0.2, 1),
)


def objective(method, d, y):
    y, u = np.sort(y), (np.arange(y.size) + 0.5) / y.size
    if method == "quantiles":
        return abs(y - d.quantile(u)).mean()
    with np.errstate(divide="ignore"):
        if method == "likelihood":
            return -d.logpdf(y).mean()
        return -y.size - 2 * np.sum(u * np.log(d.cdf(y)) + (1 - u) * np.log(d.sf(y)))


def assert_feasible(d, y):
    low, high = d.support()
    assert low <= y.min() and y.max() <= high
    assert d.quantile(1e-4) >= 0
    assert 0 < d.left_shape <= 1.5 and -0.5 < d.right_shape <= 1.5


@pytest.mark.parametrize("method", METHODS)
def test_each_method_reaches_the_global_optimum(method):
    y = TRUTH.sample(300, seed=2).round(1)

    def constrained(five):
        d = FPL(*five)
        low, rare, high = d.quantile([0, 1e-4, 1])
        violation = max(low - y.min(), -rare, y.max() - high)
        return 1e3 + violation if violation >= 0 else objective(method, d, y)

    bounds = [(6, 8), (3, 5), (-1, 1), (1e-3, 1), (-0.4, 1)]
    best = optimize.differential_evolution(
        constrained, bounds, popsize=8, tol=1e-4, polish=False, rng=0
    )
    fit = ranges(y).fpl.fit(seasons=None, method=method).isel(station=0)
    assert_allclose(fit["loss"], objective(method, as_fpl(fit), y), rtol=1e-8)
    assert fit["loss"] <= 1.002 * best.fun


@given(truths, st.integers(30, 2000), st.sampled_from([0, 1, 6]), st.sampled_from(METHODS))
def test_fits_meet_the_constraints_on_rounded_data(truth, size, decimals, method):
    y = truth.sample(size, seed=size).round(decimals)
    fit = ranges(y).fpl.fit(seasons=None, method=method).isel(station=0)
    if np.unique(y).size < 5:
        assert fit["status"] in (Status.TOO_FEW_DISTINCT, Status.CONSTANT)
    else:
        assert fit["status"] == Status.GOOD
        assert_feasible(as_fpl(fit), y)


@given(truths)
def test_exact_quantiles_give_their_distribution_back(truth):
    fit = xfpl.fit_quantiles(
        xr.DataArray(truth.quantile(LEVELS), {"quantile": LEVELS}), positive=False
    )
    assert abs(as_fpl(fit).quantile(LEVELS) - truth.quantile(LEVELS)).mean() < 2e-3 * truth.scale


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_solver_agrees(method):
    data = ranges(TRUTH.sample(500, seed=3).round(1))
    native, recipe = (
        data.fpl.fit(seasons=None, method=method, solver=s) for s in ("native", "nlopt")
    )
    assert native["loss"] <= 1.002 * recipe["loss"] <= 1.1 * native["loss"]
    assert_allclose(recipe["location"], native["location"], atol=0.05)


@pytest.mark.parametrize("evaluations", [20, 10_000])
def test_the_papers_solver_owns_up_to_broken_constraints(evaluations, monkeypatch):
    # Stopped early, it has not yet found its way inside the constraints.
    monkeypatch.setattr(optimisers, "_MOST_SIMPLEX_EVALUATIONS", evaluations)
    rows = np.random.default_rng(0).gamma(1.3, 2, (8, 120)).round(1) + 0.1
    fits = ranges(rows).fpl.fit(seasons=None, solver="nlopt")
    low, rare, high = fits.fpl.quantile([0, 1e-4, 1]).values
    is_broken = np.max([low - rows.min(axis=1), -rare, rows.max(axis=1) - high], axis=0) > 1e-12
    assert is_broken.any() == (evaluations == 20)
    assert ((fits["status"] == Status.CONSTRAINT_VIOLATED) == is_broken).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "change",
    [
        lambda y: np.r_[55.0, y],
        lambda y: y / 500,
        np.ceil,
        lambda y: np.ceil(y).astype(np.int16),
        lambda y: np.linspace(1, 13, 57),
    ],
    ids=["wild value", "polar", "whole degrees", "integers", "evenly spaced"],
)
def test_awkward_samples_converge(change, method):
    y = change(TRUTH.sample(900, seed=4))
    fit = ranges(y).fpl.fit(seasons=None, method=method).isel(station=0)
    assert fit["status"] == Status.GOOD
    assert_feasible(as_fpl(fit), y)
    assert_allclose(fit["location"], np.median(y), rtol=0.1)


def test_one_sample():
    y = TRUTH.sample(20_000, seed=5)
    assert FPL.fit(np.r_[y, np.nan]).skill_score(TRUTH) < 3e-4
    assert_allclose(FPL.fit(y - 20, positive=False).location, -13, atol=0.1)
    assert FPL.fit(y, max_shape=0.2).left_shape <= 0.2


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([3.0] * 50, {}, "constant"),
        ([-1, 1, 2, 3, 4, 5], {}, "positive=False"),
        ([[1, 2], [3, 4]], {}, "one sample"),
        ([1, 2, 3, 4, 5], {"method": "moments"}, "'moments'"),
        ([1, 2, 3, 4, 5], {"max_shape": 0}, "max_shape"),
    ],
)
def test_one_sample_is_refused_with_the_cause(y, options, message):
    with pytest.raises(xfpl.InputError, match=message):
        FPL.fit(y, **options)


def test_given_quantiles_may_cross_or_be_hopeless():
    good = TRUTH.quantile(LEVELS)
    crossing, gappy = good + 0.2 * (-1) ** np.arange(99), np.where(LEVELS == 0.5, np.nan, good)
    rows = [good, crossing, good - 3, good[::-1], good - 30, 0 * good + 2, gappy]
    q = xr.DataArray(rows, {"quantile": LEVELS}, ("cell", "quantile"))
    fits = xfpl.fit_quantiles(q)
    assert fits["status"].values.tolist() == [0, 0, 0, 5, 5, 3, 1]
    assert (fits.fpl.quantile(1e-4)[:3] >= 0).all()
    assert_allclose(fits["location"][:2], 7, atol=0.2)
    assert fits[PARAMETERS].isel(cell=slice(3, None)).to_dataarray().isnull().all()
    xr.testing.assert_identical(xfpl.fit_quantiles(q[:, ::-1].chunk(2)).compute(), fits)


def test_the_simulation_study_improves_with_size():
    study = xfpl.simulation_study([128, 2048], 25, seed=1).mean("repetition")
    # The skill score of an efficient estimator falls as 1/n.
    assert (
        (study["skill_score"] * study["size"] > 0.3) & (study["skill_score"] * study["size"] < 1.5)
    ).all()
    assert (study["squared_error"] < 0.5).all()


def test_a_likelihood_fit_that_collapses_onto_a_floor_is_not_good():
    rows = np.tile(TRUTH.sample(600, seed=1).round(1), (2, 1))
    rows[0, :450] = rows[1, :180] = 0.1
    fits = ranges(rows).fpl.fit(seasons=None, method="likelihood")
    assert fits["status"].values.tolist() == [Status.NO_VALID_DISTRIBUTION, Status.GOOD]
    assert fits["scale"].isnull().values.tolist() == [True, False]
    with pytest.raises(xfpl.InputError, match='method="quantiles"'):
        FPL.fit(rows[0], "likelihood")
    assert FPL.fit(rows[0], "quantiles").scale > 1


def test_the_simulation_study_takes_a_single_method():
    xr.testing.assert_identical(
        xfpl.simulation_study([64], 2, methods="quantiles"),
        xfpl.simulation_study([64], 2, methods=["quantiles"]),
    )
