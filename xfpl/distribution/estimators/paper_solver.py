"""The paper's own optimiser, as a reference for the native solvers.

It starts from the sample's median and interquartile range and the best of 240 grid points, and
runs an augmented Lagrangian over Nelder-Mead in the unconstrained parametrisation. Nothing is
repaired, so the result may break a constraint.
"""

import itertools
import math
from contextlib import suppress

import nlopt
import numpy as np

from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints
from xfpl.distribution.estimators.constraints import Limits
from xfpl.distribution.estimators.objectives import Sample
from xfpl.distribution.formulae.quantile import LOG_HALF, Curve, box_cox, lower_quantile

_GRID = tuple(
    itertools.product(
        (-0.5, -0.25, 0.0, 0.25, 0.5),
        (0.1, 0.2, 0.4, 0.8, 1.0, 1.5),
        (-0.4, -0.1, 0.1, 0.2, 0.4, 0.8, 1.0, 1.5),
    )
)
_MOST_EVALUATIONS = 10_000
_STEP_TOLERANCE = 1e-5
# Beyond this the transforms have reached their limits to rounding error.
_FAR = 30.0
# Nelder-Mead needs a finite value where an observation lies outside the support.
_OUTSIDE = 1e6


def _softplus(x: float) -> float:
    return max(x, 0) + math.log1p(math.exp(-abs(x)))


def _inverse_softplus(x: float) -> float:
    return x + math.log(-math.expm1(-x))


def _curve(free: Floats) -> Curve:
    weight, k, m = -math.tanh(free[2] / 2), _softplus(free[3]), _softplus(free[4]) - 0.5
    a, b = (1 - weight) / 2, (1 + weight) / 2
    low, high = math.log(0.25), math.log(0.75)
    iqr = a * (box_cox(high, k) - box_cox(low, k)) + b * (box_cox(high, m) - box_cox(low, m))
    a, b = a * _softplus(free[1]) / iqr, b * _softplus(free[1]) / iqr
    return Curve(float(free[0]) - a * box_cox(LOG_HALF, k) + b * box_cox(LOG_HALF, m), a, b, k, m)


def _violations(curve: Curve, limits: Limits) -> list[float]:
    """Containment at each end and, if asked for, positivity. Each is met at or below zero."""
    c, a, b, k, m = curve
    values = [k * (c - limits.lowest) - a, m * (limits.highest - c) - b]
    if limits.zero > -math.inf:
        values.append(limits.zero - lower_quantile(curve, constraints.LOG_LEVEL))
    return values


def optimise(sample: Sample, method: str, limits: Limits) -> tuple[Curve, float, Status]:
    """Fit a sample scaled as in `constraints`."""

    def objective(free: Floats, _gradient: Floats | None = None) -> float:
        return min(sample.objective(method, _curve(free)), _OUTSIDE)

    def violations(result: Floats, free: Floats, _gradient: Floats) -> None:
        result[:] = _violations(_curve(free), limits)

    top = [_inverse_softplus(limits.max_shape + shift) for shift in (0, 0.5)]
    upper = np.array([np.inf, np.inf, _FAR, *top])
    low, median, high = np.quantile(sample.ordered, [0.25, 0.5, 0.75])
    centre = median, _inverse_softplus(high - low or 1.0)
    grid = [
        np.minimum([*centre, -2 * math.atanh(w), *map(_inverse_softplus, (k, m + 0.5))], upper)
        for w, k, m in _GRID
    ]
    best = min(grid, key=objective)

    simplex = nlopt.opt(nlopt.LN_NELDERMEAD, 5)
    simplex.set_xtol_abs(_STEP_TOLERANCE)
    simplex.set_ftol_rel(1e-9)
    lagrangian = nlopt.opt(nlopt.AUGLAG, 5)
    lagrangian.set_local_optimizer(simplex)
    lagrangian.set_min_objective(objective)
    tolerances = np.full(len(_violations(_curve(best), limits)), 1e-10)
    lagrangian.add_inequality_mconstraint(violations, tolerances)
    lagrangian.set_lower_bounds([-np.inf, -_FAR, -_FAR, -_FAR, -_FAR])
    lagrangian.set_upper_bounds(upper)
    lagrangian.set_initial_step(0.3)
    lagrangian.set_xtol_abs(_STEP_TOLERANCE)
    lagrangian.set_maxeval(_MOST_EVALUATIONS)
    status = Status.NOT_CONVERGED
    with suppress(nlopt.RoundoffLimited):
        best = lagrangian.optimize(best)
        if lagrangian.last_optimize_result() != nlopt.MAXEVAL_REACHED:
            status = Status.GOOD
    exact = limits._replace(lowest=sample.ordered[0], highest=sample.ordered[-1])
    if max(_violations(_curve(best), exact)) > 0:
        status = Status.CONSTRAINT_VIOLATED
    return _curve(best), sample.objective(method, _curve(best)), status
