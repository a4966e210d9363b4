"""Minimise Σ|yᵢ − Q(pᵢ)| from one start, by reweighted Gauss-Newton steps.

Weights 1/max(|rᵢ|, ε) turn the absolute residuals into squares. Each step solves the resulting
quadratic programme under the linearised constraints, is repaired to exact feasibility, and is
kept only if the true loss falls. The shapes move within a trust radius, and the floor ε shrinks as
the fit settles.
"""

from typing import NamedTuple, cast

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel, reduction
from xfpl.core.kernels.jit import multiply_add as fma
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, shape_grid
from xfpl.distribution.estimators.constraints import Fit, Limits
from xfpl.distribution.estimators.shape_grid import Points
from xfpl.distribution.formulae import Curve

# numba compiles a function anew for each plain integer that it is called with, but not for these.
SIZE, _NONE = cast(int, np.int64(5)), cast(int, np.int64(0))
_MOST_CHANGES = 4 * SIZE
_SLACK_TOLERANCE = 1e-11
# Keeps the factorisation finite when columns are dependent, as at a tail without weight.
_SMALLEST_PIVOT = 1e-13

# Q is nearly linear in a shape over this distance.
_LONGEST_SHAPE_STEP = 0.3
# ε as a share of the mean residual: its first value, its last, and its change per step.
_FIRST_FLOOR, _LAST_FLOOR, _FLOOR_DECAY = 0.5, 0.03, 0.3
# Reweighted steps fall short, since the squares overstate the curvature of |r|.
# Once gains are slow, steps are stretched; they shrink until one is accepted.
_OVERSHOOT, _SLOW_GAIN, _SHORTEST_REACH = 1.9, 0.05, 1e-3
# A valley does not bend over a change of shape this small.
_STRAIGHT = 3e-3
# Gives a tail without weight, whose shape has no effect, a step of zero.
_RIDGE = 1e-12
_EXACT = 1e-10
# A perfect fit that lies on a bound is approached ever more slowly, and never reached.
_ALL_BUT_EXACT = 1e-5
_MOST_STEPS = 300

Equations = tuple[float, ...]


class Programme(NamedTuple):
    """Minimise ½ dᵀHd − gᵀd over the `step` d, subject to ``rows @ d ≤ slacks``.

    The fields after `step` are scratch space, which spares an allocation per step.
    """

    hessian: Floats
    gradient: Floats
    rows: Floats
    slacks: Floats
    step: Floats
    held: Integers
    whitened: Floats
    gram: Floats
    multipliers: Floats


def new_programme() -> Programme:
    """Room for the constraints, then for the lower bounds on a, b, k, m and the upper on k, m."""
    unit = np.eye(SIZE)
    rows = np.vstack([np.zeros((constraints.COUNT, SIZE)), -unit[1:], unit[3:]])
    hessian, whitened, gram = np.empty((3, SIZE, SIZE))
    gradient, step, multipliers = np.empty((3, SIZE))
    slacks, held = np.empty(len(rows)), np.zeros(SIZE, np.int64)
    return Programme(hessian, gradient, rows, slacks, step, held, whitened, gram, multipliers)


@inlined
def _factorise(matrix: Floats, size: int) -> None:
    """Cholesky factor in place, in the lower triangle, with reciprocals on the diagonal."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for inner in range(j):
                rest -= matrix[i, inner] * matrix[j, inner]
            if j < i:
                matrix[i, j] = rest * matrix[j, j]
            else:
                matrix[i, i] = 1 / np.sqrt(max(rest, _SMALLEST_PIVOT * matrix[i, i]))


@inlined
def _forward(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size):
        rest = vector[i]
        for j in range(i):
            rest -= factor[i, j] * vector[j]
        vector[i] = rest * factor[i, i]


@inlined
def _backward(factor: Floats, vector: Floats, size: int) -> None:
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for j in range(i + 1, size):
            rest -= factor[j, i] * vector[j]
        vector[i] = rest * factor[i, i]


@inlined
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(SIZE):
        total += left[i] * right[i]
    return total


@inlined
def _most_violated(qp: Programme) -> int:
    worst, found = _SLACK_TOLERANCE, -1
    for row in range(qp.slacks.size):
        violation = _dot(qp.rows[row], qp.step) - qp.slacks[row]
        if violation > worst:
            worst, found = violation, row
    return found


@inlined
def _solve_with_equalities(qp: Programme, n_held: int) -> None:
    """The step and the multipliers when the held constraints are met exactly."""
    for i in range(n_held):
        qp.multipliers[i] = _dot(qp.whitened[i], qp.gradient) - qp.slacks[qp.held[i]]
        for j in range(i + 1):
            qp.gram[i, j] = _dot(qp.whitened[i], qp.whitened[j])
    _factorise(qp.gram, n_held)
    _forward(qp.gram, qp.multipliers, n_held)
    _backward(qp.gram, qp.multipliers, n_held)
    for j in range(SIZE):
        qp.step[j] = qp.gradient[j]
        for i in range(n_held):
            qp.step[j] -= qp.multipliers[i] * qp.whitened[i, j]
    _backward(qp.hessian, qp.step, SIZE)


@inlined
def _hold(qp: Programme, slot: int, row: int) -> None:
    qp.held[slot] = row
    for j in range(SIZE):
        qp.whitened[slot, j] = qp.rows[row, j]
    _forward(qp.hessian, qp.whitened[slot], SIZE)


@kernel
def _solve(qp: Programme) -> None:
    """Fill `qp.step`. The lower triangle of the Hessian and the gradient are overwritten.

    With H = LLᵀ and z = Lᵀd, the step is the projection of L⁻¹g onto a polyhedron. An active-set
    method finds it: it holds the most violated constraint, and releases any whose multiplier turns
    negative. Few are ever held, so a row is brought into the z coordinates only when it is needed.
    """
    _factorise(qp.hessian, SIZE)
    _forward(qp.hessian, qp.gradient, SIZE)
    n_held = _NONE
    for _ in range(_MOST_CHANGES):
        _solve_with_equalities(qp, n_held)
        release = -1
        for i in range(n_held):
            if qp.multipliers[i] < (0 if release < 0 else qp.multipliers[release]):
                release = i
        if release >= 0:
            n_held -= 1
            slot, row = release, qp.held[n_held]
        else:
            slot, row = n_held, _most_violated(qp)
            if row < 0 or n_held == SIZE:
                return
            n_held += 1
        _hold(qp, slot, row)


@reduction
def normal_equations(curve: Curve, points: Points, floor: float) -> tuple[float, Equations]:
    """The loss, and the rows of [JᵀWJ | JᵀWr] up to the diagonal, in vectorised passes."""
    c, a, b, k, m = curve
    m = 1e-7 if abs(m) < 1e-7 else m  # ∂B/∂m divides by m
    left_scale, right_scale = a / k, -b / m
    loss = cc = ac = aa = bc = ba = bb = kc = ka = kb = kk = mc = ma = mb = mk = mm = 0.0
    cr = ar = br = kr = mr = 0.0
    shape_grid.fill_terms(points, k, m)
    y, log_p, log_complement, left, right = points
    for i in range(y.size):
        da, db = left[i], right[i]
        dk = left_scale * fma(log_p[i], fma(k, da, 1.0), -da)
        dm = right_scale * fma(log_complement[i], fma(-m, db, 1.0), db)
        r = y[i] - fma(a, da, fma(b, db, c))
        loss += abs(r)
        w = 1 / (abs(r) if abs(r) > floor else floor)
        wa, wb, wk, wm = w * da, w * db, w * dk, w * dm
        cc, ac, bc, kc, mc = cc + w, ac + wa, bc + wb, kc + wk, mc + wm
        aa, ba, ka, ma = fma(wa, da, aa), fma(wb, da, ba), fma(wk, da, ka), fma(wm, da, ma)
        bb, kb, mb = fma(wb, db, bb), fma(wk, db, kb), fma(wm, db, mb)
        kk, mk, mm = fma(wk, dk, kk), fma(wm, dk, mk), fma(wm, dm, mm)
        cr, ar, br = fma(w, r, cr), fma(wa, r, ar), fma(wb, r, br)
        kr, mr = fma(wk, r, kr), fma(wm, r, mr)
    rows = (cc, cr, ac, aa, ar, bc, ba, bb, br, kc, ka, kb, kk, kr, mc, ma, mb, mk, mm, mr)
    return loss / y.size, rows


@inlined
def _pose(qp: Programme, equations: Equations, reach: float) -> None:
    entry = 0
    for i in range(SIZE):
        for j in range(i + 1):
            qp.hessian[i, j] = equations[entry + j]
        qp.hessian[i, i] += _RIDGE * equations[0]
        qp.gradient[i] = reach * equations[entry + i + 1]
        entry += i + 2


@inlined
def _bound(qp: Programme, curve: Curve, limits: Limits, radius: float) -> None:
    constraints.linearise(curve, limits, qp.rows, qp.slacks)
    room = (
        curve.a - constraints.SMALLEST_WEIGHT,
        curve.b - constraints.SMALLEST_WEIGHT,
        min(curve.k - constraints.SMALLEST_LEFT_SHAPE, radius),
        min(curve.m - constraints.SMALLEST_RIGHT_SHAPE, radius),
        min(limits.max_shape - curve.k, radius),
        min(limits.max_shape - curve.m, radius),
    )
    for bound in range(len(room)):
        qp.slacks[constraints.COUNT + bound] = room[bound]


@kernel
def _step(
    curve: Curve, equations: Equations, limits: Limits, radius: float, reach: float, qp: Programme
) -> Curve:
    _pose(qp, equations, reach)
    _bound(qp, curve, limits, radius)
    _solve(qp)
    (c, a, b, k, m), step = curve, qp.step
    moved = Curve(c + step[0], a + step[1], b + step[2], k + step[3], m + step[4])
    return constraints.repair(moved, limits)


@kernel
def descend(
    curve: Curve, loss: float, points: Points, limits: Limits, tolerance: float, qp: Programme
) -> Fit:
    """Descend from a curve and a guess of its loss, until steps gain less than `tolerance`."""
    curve = constraints.repair(curve, limits)
    floor, radius, reach = _FIRST_FLOOR, _LONGEST_SHAPE_STEP, 1.0
    loss, equations = normal_equations(curve, points, floor * max(loss, _EXACT))
    for _ in range(_MOST_STEPS):
        settled, floor = floor == _LAST_FLOOR, max(floor * _FLOOR_DECAY, _LAST_FLOOR)
        trial = _step(curve, equations, limits, radius, reach, qp)
        length = max(abs(trial.k - curve.k), abs(trial.m - curve.m))
        trial_loss, trial_equations = normal_equations(trial, points, floor * loss)
        if trial_loss > loss and length > _STRAIGHT:
            # A straight step leaves a curved valley; refitting c, a and b drops back into it.
            trial = _step(trial, trial_equations, limits, 0.1 * length, 1.0, qp)
            trial_loss, trial_equations = normal_equations(trial, points, floor * loss)
        gain = 1 - trial_loss / loss
        if gain > 0:
            curve, loss, equations = trial, trial_loss, trial_equations
            radius = min(2 * radius, _LONGEST_SHAPE_STEP)
            reach = _OVERSHOOT if gain < _SLOW_GAIN else 1.0
        else:
            radius, reach = max(length / 3, _STRAIGHT / 10), reach / 2
            if not settled:
                _, equations = normal_equations(curve, points, floor * loss)
        stalled = settled and abs(gain) < tolerance and length < 10 * _STRAIGHT
        if stalled or loss < _EXACT or reach < _SHORTEST_REACH:
            return Fit(curve, loss, True)
    return Fit(curve, loss, loss < _ALL_BUT_EXACT)
