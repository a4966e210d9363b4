"""The continuous ranked probability score in closed form.

With F = F(y) and J(F; k) = ∫_F¹ B(p; k) dp, integrating the quantile score over all levels gives

    CRPS = (y − c)(2F − 1) + a·[2J(F; k) + 1/(k + 2)] + b·[2J(1 − F; m) + 1/(m + 2)].

It is finite when both shapes exceed −2.
"""

import math

from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats
from xfpl.distribution.formulae.fast_math import exp_and_expm1, log_complement, power_and_box_cox

_SMALLEST_LOG = -700.0


@inlined
def _tail_term(p: float, log_p: float, shape: float) -> float:
    """2J(p; shape) + 1/(shape + 2). J has two forms, which are singular at −1 and at 0."""
    heavy = shape < -0.5
    _, box_cox = power_and_box_cox(log_p, shape + 1 if heavy else shape)
    integral = -((1 - p) + (box_cox if heavy else p * box_cox)) / (shape if heavy else shape + 1)
    return math.inf if shape <= -2 else 2 * integral + 1 / (shape + 2)


@kernel
def scores(
    y: Floats, log_tail: Floats, c: Floats, a: Floats, b: Floats, k: Floats, m: Floats, out: Floats
) -> None:
    """Fill `out` with the CRPS of each value, given its signed log tail."""
    for i in range(y.size):
        log_near = -abs(log_tail[i])
        log_near = _SMALLEST_LOG if log_near < _SMALLEST_LOG else log_near
        near, _ = exp_and_expm1(log_near)
        far, log_far = 1 - near, log_complement(near)
        upper = log_tail[i] > 0
        below, log_below = (far, log_far) if upper else (near, log_near)
        above, log_above = (near, log_near) if upper else (far, log_far)
        out[i] = (
            (y[i] - c[i]) * (below - above)
            + a[i] * _tail_term(below, log_below, k[i])
            + b[i] * _tail_term(above, log_above, m[i])
        )
