"""Replace a smooth but slow function of y and x, such as a map projection, by a polynomial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from xfpl.core.types import Floats

# From an axis of y and one of x, to values on (component, y, x).
Surface = Callable[[Floats, Floats], Floats]

# The first suits a country, and the second a continent.
_DEGREES = (8, 18)
_CHECKS_PER_AXIS = 40


def approximate(exact: Surface, y: Floats, x: Floats, tolerance: float) -> Surface:
    """A polynomial within `tolerance` of `exact` over these axes, or else `exact` itself."""
    if min(y.size, x.size) < 2:
        return exact
    ends = (y[0], y[-1]), (x[0], x[-1])
    checked_at = [np.linspace(*pair, _CHECKS_PER_AXIS) for pair in ends]
    expected = exact(*checked_at)
    for degree in _DEGREES:
        nodes = chebyshev.chebpts1(degree + 1)
        values = exact(*(np.interp(nodes, (-1, 1), pair) for pair in ends))
        solve = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        polynomial = _Polynomial(np.einsum("ia,jb,kab->ijk", solve, solve, values), ends)
        if (abs(polynomial(*checked_at) - expected) <= tolerance).all():
            return polynomial
    return exact


@dataclass(frozen=True)
class _Polynomial:
    coefficients: Floats  # of Chebyshev polynomials, on (degree in y, degree in x, component)
    ends: tuple[tuple[float, float], tuple[float, float]]

    def __call__(self, y: Floats, x: Floats) -> Floats:
        down, across = (
            2 * (axis - first) / (last - first) - 1
            for axis, (first, last) in zip((y, x), self.ends, strict=True)
        )
        # Unlike a matrix product, this gives a cell the same digits in any block.
        return np.asarray(chebyshev.chebgrid2d(down, across, self.coefficients), dtype=float)
