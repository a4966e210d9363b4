"""A small dense quadratic programme: minimise ½ dᵀHd − gᵀd subject to A d ≤ s.

With H = LLᵀ and z = Lᵀd it is the projection of L⁻¹g onto a polyhedron. An active-set method finds
it, holding the most violated constraint and releasing any whose multiplier turns negative. Few
constraints are ever active, so rows are brought into the z coordinates only when they are needed.
"""

from typing import NamedTuple, cast

import numpy as np

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats, Integers

# numba compiles a function anew for each plain integer that it is called with, but not for these.
SIZE, _NONE = cast(int, np.int64(5)), cast(int, np.int64(0))
_MOST_CHANGES = 4 * SIZE
_SLACK_TOLERANCE = 1e-11
# Keeps the factorisation finite when columns are dependent, as at a tail without weight.
_SMALLEST_PIVOT = 1e-13


class Programme(NamedTuple):
    """The inputs, the solution `step`, and scratch space that spares an allocation per step."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    slacks: Floats
    step: Floats
    held: Integers
    whitened: Floats
    gram: Floats
    multipliers: Floats


@kernel
def new_programme(constraints: int) -> Programme:
    """Room for a programme with so many constraints."""
    return Programme(
        np.empty((SIZE, SIZE)),
        np.empty(SIZE),
        np.zeros((constraints, SIZE)),
        np.empty(constraints),
        np.empty(SIZE),
        np.zeros(SIZE, dtype=np.int64),
        np.empty((SIZE, SIZE)),
        np.empty((SIZE, SIZE)),
        np.empty(SIZE),
    )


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
def solve(qp: Programme) -> None:
    """Fill `qp.step`. The lower triangle of the Hessian and the gradient are overwritten."""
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
