"""Maximum likelihood and the starship method, by nlopt's SLSQP from the quantile fit.

These objectives are infinite where a value lies outside the support, and SLSQP does try such
points. They are repaired and scored with a penalty. Only repaired curves are ever returned.
"""

from contextlib import suppress

import nlopt
import numpy as np

from xfpl.core.types import Floats
from xfpl.distribution.estimators import constraints
from xfpl.distribution.estimators.constraints import Limits
from xfpl.distribution.estimators.gauss_newton import Fit
from xfpl.distribution.estimators.objectives import Sample
from xfpl.distribution.formulae.quantile import Curve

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


def refine(
    sample: Sample, method: str, start: Curve, limits: Limits, equal_tails: bool = False
) -> Fit:
    """Improve on `start`, for a sample scaled as in `constraints`."""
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
        count = constraints.COUNT - (self.limits.zero == -np.inf)  # positivity is the last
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
        rows, slacks = np.empty((constraints.COUNT, 5)), np.empty(constraints.COUNT)
        constraints.linearise(self._curve(x), self.bounds, rows, slacks)
        result[:] = -slacks[: result.size]
        if gradient.size:
            gradient[:] = rows[: result.size] @ self.embedding
