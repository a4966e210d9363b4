"""The fits that nlopt makes: maximum likelihood, the starship method, and the paper's own solver.

The likelihood and the Anderson-Darling statistic depend on the curve through p = F(y). Their
gradients follow from differentiating Q(p) = y, which gives ∂p/∂θ = −(∂Q/∂θ) / Q′(p).
Samples are scaled as in `constraints`.
"""

import itertools
import math
from contextlib import suppress
from functools import cached_property

import nlopt
import numpy as np
from scipy.special import exprel

from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.distribution import formulae
from xfpl.distribution.estimators import constraints
from xfpl.distribution.estimators.constraints import Fit, Limits
from xfpl.distribution.formulae import LOG_HALF, Curve, box_cox, map_tiles

# Further starts with a spread of about one: a bell, and a curve that is nearly all right tail.
_OTHER_STARTS = Curve(0.0, 0.6, 0.6, 0.25, 0.1), Curve(-0.8, 0.03, 1.5, 0.0, 0.3)
# A fit this lopsided, or with a shape at which a tail ends abruptly, often has a rival.
_LOPSIDED, _ABRUPT = 0.02, 0.9
# Room between the outermost values and the ends of the support, where these objectives have a
# pole. Without it the likelihood grows without bound for shapes above one.
_CLEARANCE, _CLEARANCE_AT_START = 1e-3, 0.02
_MOST_EVALUATIONS, _MOST_RUNS = 150, 10
# A run that gains less than this in n × loss, which is of order one per parameter, is the last.
_NEGLIGIBLE = 1e-2

# From free variables to (c, a, b, k, m). Equal tail weights give the four-parameter FKML family.
_FIVE_FREE = np.eye(5)
_EQUAL_TAILS = np.eye(4)[[0, 1, 1, 2, 3]]

_PAPER_STARTS = tuple(
    itertools.product(
        (-0.5, -0.25, 0.0, 0.25, 0.5),
        (0.1, 0.2, 0.4, 0.8, 1.0, 1.5),
        (-0.4, -0.1, 0.1, 0.2, 0.4, 0.8, 1.0, 1.5),
    )
)
_MOST_SIMPLEX_EVALUATIONS = 10_000
_STEP_TOLERANCE = 1e-5
# Beyond this the transforms have reached their limits to rounding error.
_FAR = 30.0
# Nelder-Mead needs a finite value where an observation lies outside the support.
_OUTSIDE = 1e6


def quantile(curve: Curve, log_p: Floats, log_q: Floats) -> Floats:
    """Q(p), from the logarithms of p and q = 1 − p."""
    c, a, b, k, m = curve
    return c + a * _box_cox(log_p, k) - b * _box_cox(log_q, m)


def _box_cox(log_p: Floats, shape: float) -> Floats:
    return np.expm1(shape * log_p) / shape if shape else log_p


def _box_cox_slope(log_p: Floats, shape: float) -> Floats:
    """∂B/∂shape."""
    if abs(shape) < 1e-6:
        return log_p**2 / 2 * exprel(2 / 3 * shape * log_p)
    return (log_p * np.exp(shape * log_p) - _box_cox(log_p, shape)) / shape


_QUARTILES = np.array([np.log(0.25), LOG_HALF, np.log(0.75)])


class _Located:
    """Where some values lie in a distribution, and how that moves with its curve."""

    def __init__(self, curve: Curve, values: Floats) -> None:
        _, a, b, k, m = self.curve = curve
        low, median, high = quantile(curve, _QUARTILES, _QUARTILES[::-1])
        log_tail = map_tiles(formulae.signed_log_tails, values, median, high - low, *curve)
        self.log_p, self.log_q = formulae.log_probabilities(log_tail)
        self.log_left = np.log(a) + (k - 1) * self.log_p
        self.log_slope = np.logaddexp(self.log_left, np.log(b) + (m - 1) * self.log_q)

    def gradient(self, per_log_p: Floats, per_log_q: Floats) -> Floats:
        """The gradient of a sum with these derivatives by each log p and log(1 − p)."""
        _, a, b, k, m = self.curve
        log_p, log_q = self.log_p, self.log_q
        per_quantile = per_log_q * np.exp(-self.log_slope - log_q)
        per_quantile -= per_log_p * np.exp(-self.log_slope - log_p)
        shifts = (
            np.ones_like(log_p),
            _box_cox(log_p, k),
            -_box_cox(log_q, m),
            a * _box_cox_slope(log_p, k),
            -b * _box_cox_slope(log_q, m),
        )
        return np.array([shift @ per_quantile for shift in shifts])


class Sample:
    """A sorted sample. Tied values are evaluated once, so rounded data are quick."""

    def __init__(self, ordered: Floats) -> None:
        self.ordered = ordered
        self.distinct, self.below, counts = np.unique(ordered, True, return_counts=True)
        self.shares = counts / ordered.size

    @cached_property
    def _log_levels(self) -> Floats:
        return np.log((np.arange(self.ordered.size) + 0.5) / self.ordered.size)

    def objective(self, method: str, curve: Curve, gradient: Floats | None = None) -> float:
        """The loss per value. The smooth methods also fill `gradient` if it is given."""
        if method == "quantiles":
            fitted = quantile(curve, self._log_levels, self._log_levels[::-1])
            return float(abs(self.ordered - fitted).mean())
        measure = self._log_loss if method == "likelihood" else self._anderson_darling
        with np.errstate(all="ignore"):
            located = _Located(curve, self.distinct)
            inside = np.isfinite(located.log_p + located.log_q).all()
            return measure(located, gradient) if inside else np.inf

    def _log_loss(self, at: _Located, gradient: Floats | None) -> float:
        """The mean of −log f(y), which is log Q′(p)."""
        if gradient is not None:
            _, a, b, k, m = at.curve
            left = self.shares * np.exp(at.log_left - at.log_slope)
            right = self.shares - left
            gradient[:] = at.gradient((k - 1) * left, (m - 1) * right)
            gradient[1:] += left.sum() / a, right.sum() / b, left @ at.log_p, right @ at.log_q
        return float(self.shares @ at.log_slope)

    def _anderson_darling(self, at: _Located, gradient: Floats | None) -> float:
        """A²/n = −1 − (2/n) Σ [uᵢ log pᵢ + (1 − uᵢ) log(1 − pᵢ)], with uᵢ = (i − ½)/n."""
        mean_level = self.below / self.ordered.size + self.shares / 2
        per_log_p, per_log_q = -2 * self.shares * mean_level, -2 * self.shares * (1 - mean_level)
        if gradient is not None:
            gradient[:] = at.gradient(per_log_p, per_log_q)
        return float(per_log_p @ at.log_p + per_log_q @ at.log_q - 1)


def refine(sample: Sample, method: str, start: Curve, limits: Limits, equal_tails: bool) -> Fit:
    """Improve on `start` by SLSQP.

    The smooth objectives are infinite where a value lies outside the support, and SLSQP does try
    such points. They are repaired and scored with a penalty. Only repaired curves are returned.
    """
    search = _Search(sample, method, limits, _EQUAL_TAILS if equal_tails else _FIVE_FREE)
    fits = [search.descend(start)]
    _, a, b, k, m = fits[0].curve
    extreme = min(a, b) < _LOPSIDED * (a + b) or max(k, m) > _ABRUPT
    if extreme or equal_tails or not fits[0].converged:
        fits += map(search.descend, _OTHER_STARTS)
    return min(*fits, search.feasible(start, 0), key=lambda fit: fit.loss)


class _Search:
    def __init__(self, sample: Sample, method: str, limits: Limits, embedding: Floats) -> None:
        self.sample, self.method, self.limits, self.embedding = sample, method, limits, embedding
        self.projection = embedding.T / embedding.sum(axis=0)[:, None]
        self.bounds = self._widened(_CLEARANCE)
        self.finite_region = limits._replace(zero=-np.inf)
        self.iterate, self.unit = _OTHER_STARTS[0], 1.0

    def feasible(self, curve: Curve, clearance: float) -> Fit:
        curve = constraints.repair(self._curve(self.projection @ curve), self._widened(clearance))
        return Fit(curve, self.sample.objective(self.method, curve), True)

    def descend(self, start: Curve) -> Fit:
        """Restart SLSQP, whose picture of the curvature goes stale, until it gains nothing."""
        best = self.feasible(start, _CLEARANCE_AT_START)
        for _ in range(_MOST_RUNS):
            fit = self.feasible(self._run(best.curve), _CLEARANCE)
            gain = best.loss - fit.loss
            best = fit if gain > 0 else best
            if not gain * self.sample.ordered.size > _NEGLIGIBLE:
                return best
        return best._replace(converged=False)

    def _widened(self, clearance: float) -> Limits:
        lowest, highest, zero, max_shape = self.limits
        lowest = max(lowest - clearance, (lowest + zero) / 2)
        return Limits(lowest, highest + clearance, zero, max_shape)

    def _run(self, start: Curve) -> Curve:
        weight, top = constraints.SMALLEST_WEIGHT, self.limits.max_shape
        shapes = constraints.SMALLEST_LEFT_SHAPE, constraints.SMALLEST_RIGHT_SHAPE
        free = self.embedding.argmax(axis=0)
        optimiser = nlopt.opt(nlopt.LD_SLSQP, free.size)
        optimiser.set_min_objective(self._objective)
        optimiser.set_lower_bounds(np.array([-np.inf, weight, weight, *shapes])[free])
        optimiser.set_upper_bounds(np.array([np.inf, np.inf, np.inf, top, top])[free])
        count = len(_violations(start, self.bounds)[0])
        optimiser.add_inequality_mconstraint(self._violations, np.full(count, 1e-6))
        # SLSQP's first step is the gradient itself, so the loss is scaled to keep that short.
        slopes = np.zeros(5)
        self.sample.objective(self.method, start, slopes)
        self.iterate, self.unit = start, max(1.0, float(np.linalg.norm(slopes)))
        optimiser.set_ftol_abs(1e-4 * _NEGLIGIBLE / self.sample.ordered.size / self.unit)
        optimiser.set_maxeval(_MOST_EVALUATIONS)
        # However SLSQP ends, `descend` judges the point that it reached.
        with suppress(nlopt.RoundoffLimited, nlopt.runtime_error, nlopt.invalid_argument):
            return self._curve(optimiser.optimize(np.array(start)[free]))
        return self.iterate

    def _curve(self, x: Floats) -> Curve:
        return Curve(*(self.embedding @ x).tolist())

    def _objective(self, x: Floats, gradient: Floats) -> float:
        asked, slopes = self._curve(x), np.zeros(5)
        curve = constraints.repair(asked, self.finite_region)
        loss = self.sample.objective(self.method, curve, slopes if gradient.size else None)
        if gradient.size and np.isfinite(loss + slopes.sum()):
            gradient[:], self.iterate = slopes @ self.embedding / self.unit, curve
        penalised = loss / self.unit + abs(np.subtract(asked, curve)).sum()
        return penalised if penalised < 1e10 else 1e10

    def _violations(self, result: Floats, x: Floats, gradient: Floats) -> None:
        result[:], rows = _violations(self._curve(x), self.bounds)
        if gradient.size:
            gradient[:] = rows @ self.embedding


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


def _violations(curve: Curve, limits: Limits) -> tuple[Floats, Floats]:
    """Containment at each end and, if asked for, positivity, with their gradients.

    Each is met at or below zero.
    """
    rows, slacks = np.empty((constraints.COUNT, 5)), np.empty(constraints.COUNT)
    constraints.linearise(curve, limits, rows, slacks)
    count = constraints.COUNT - (limits.zero == -np.inf)
    return -slacks[:count], rows[:count]


def optimise_as_in_paper(
    sample: Sample, method: str, limits: Limits
) -> tuple[Curve, float, Status]:
    """The paper's own optimiser, as a reference for the native solvers.

    It starts from the sample's median and interquartile range and the best of 240 grid points, and
    runs an augmented Lagrangian over Nelder-Mead in the unconstrained parametrisation. Nothing is
    repaired, so the result may break a constraint.
    """

    def objective(free: Floats, _gradient: Floats | None = None) -> float:
        return min(sample.objective(method, _curve(free)), _OUTSIDE)

    def violations(result: Floats, free: Floats, _gradient: Floats) -> None:
        result[:] = _violations(_curve(free), limits)[0]

    top = [_inverse_softplus(limits.max_shape + shift) for shift in (0, 0.5)]
    upper = np.array([np.inf, np.inf, _FAR, *top])
    low, median, high = np.quantile(sample.ordered, [0.25, 0.5, 0.75])
    centre = median, _inverse_softplus(high - low or 1.0)
    grid = [
        np.minimum([*centre, -2 * math.atanh(w), *map(_inverse_softplus, (k, m + 0.5))], upper)
        for w, k, m in _PAPER_STARTS
    ]
    best = min(grid, key=objective)

    simplex = nlopt.opt(nlopt.LN_NELDERMEAD, 5)
    simplex.set_xtol_abs(_STEP_TOLERANCE)
    simplex.set_ftol_rel(1e-9)
    lagrangian = nlopt.opt(nlopt.AUGLAG, 5)
    lagrangian.set_local_optimizer(simplex)
    lagrangian.set_min_objective(objective)
    tolerances = np.full(len(_violations(_curve(best), limits)[0]), 1e-10)
    lagrangian.add_inequality_mconstraint(violations, tolerances)
    lagrangian.set_lower_bounds([-np.inf, -_FAR, -_FAR, -_FAR, -_FAR])
    lagrangian.set_upper_bounds(upper)
    lagrangian.set_initial_step(0.3)
    lagrangian.set_xtol_abs(_STEP_TOLERANCE)
    lagrangian.set_maxeval(_MOST_SIMPLEX_EVALUATIONS)
    status = Status.NOT_CONVERGED
    with suppress(nlopt.RoundoffLimited):
        best = lagrangian.optimize(best)
        if lagrangian.last_optimize_result() != nlopt.MAXEVAL_REACHED:
            status = Status.GOOD
    exact = limits._replace(lowest=sample.ordered[0], highest=sample.ordered[-1])
    if max(_violations(_curve(best), exact)[0]) > 0:
        status = Status.CONSTRAINT_VIOLATED
    return _curve(best), sample.objective(method, _curve(best)), status
