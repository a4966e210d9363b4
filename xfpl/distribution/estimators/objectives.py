"""What each method minimises, as a function of a curve.

The likelihood and the Anderson-Darling statistic depend on the curve through p = F(y). Their
gradients follow from differentiating Q(p) = y, which gives ∂p/∂θ = −(∂Q/∂θ) / Q′(p).
"""

from functools import cached_property

import numpy as np
from scipy.special import exprel

from xfpl.core.kernels.tiles import map_tiles
from xfpl.core.types import Floats
from xfpl.distribution.formulae import cdf
from xfpl.distribution.formulae.quantile import LOG_HALF, Curve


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
        log_tail = map_tiles(cdf.signed_log_tails, values, median, high - low, *curve)
        near = -abs(log_tail)
        far = np.log1p(-np.exp(near))
        self.log_p, self.log_q = np.where(log_tail > 0, (far, near), (near, far))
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
