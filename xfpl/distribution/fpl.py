"""The five-parameter lambda distribution on NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.errors import InputError
from xfpl.core.public import public
from xfpl.core.types import Floats, Integers
from xfpl.distribution import formulae
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.formulae import map_tiles
from xfpl.distribution.options import PARAMETERS

Five = tuple[Floats, Floats, Floats, Floats, Floats]

# Invalid parameters and moments that do not exist give NaN or infinity, without a warning.
_quietly = np.errstate(all="ignore")


@public
@dataclass(frozen=True, init=False, eq=False)
class FPL:
    """The five-parameter lambda distribution.

    It is defined by its quantile function

        Q(p) = λ1 + λ2/2 · [(1 − λ3)(p^λ4 − 1)/λ4 − (1 + λ3)((1 − p)^λ5 − 1)/λ5].

    Objects are immutable. Parameters and arguments broadcast like NumPy arrays, and invalid
    parameters give NaN element by element.

    Parameters
    ----------
    location : array_like
        The median.
    scale : array_like
        The interquartile range, above zero.
    tail_weight : array_like
        λ3, in [−1, 1]. A positive value weights the right tail.
    left_shape, right_shape : array_like
        λ4 and λ5, any real numbers. A tail is bounded if its shape is positive, exponential if
        it is zero, and a power law if it is negative.

    References
    ----------
    Vandeskog, Thorarinsdottir, Steinsland and Lindgren, doi:10.1002/env.2719.

    Examples
    --------
    >>> dtr = FPL(location=7, scale=4, tail_weight=0.2, left_shape=0.4, right_shape=0.1)
    >>> dtr.quantile([0.25, 0.5, 0.75]).round(2)
    array([5.2, 7. , 9.2])
    >>> float(dtr.cdf(7.0).round(6))
    0.5
    """

    location: Floats
    scale: Floats
    tail_weight: Floats
    left_shape: Floats
    right_shape: Floats
    _curve: Five = field(repr=False)

    @_quietly
    def __init__(
        self,
        location: ArrayLike,
        scale: ArrayLike,
        tail_weight: ArrayLike,
        left_shape: ArrayLike,
        right_shape: ArrayLike,
    ) -> None:
        values = _broadcast(location, scale, tail_weight, left_shape, right_shape)
        median, iqr = formulae.standard_median_and_iqr(*values[2:])
        lambda2 = values[1] / iqr
        for name, value in zip(PARAMETERS, values, strict=True):
            object.__setattr__(self, name, value[()])
        self._set_curve(values[0] - lambda2 * median, lambda2, *values[2:])

    def _set_curve(self, l1: Floats, l2: Floats, l3: Floats, l4: Floats, l5: Floats) -> None:
        valid = np.isfinite(l1 + l2 + l4 + l5) & (l2 > 0) & (abs(l3) <= 1)
        # A tail without weight has no shape; a harmless one avoids 0 × ∞.
        shapes = np.where(l3 == 1, 1, l4), np.where(l3 == -1, 1, l5)
        parts = (l1, l2 * (1 - l3) / 2, l2 * (1 + l3) / 2, *shapes)
        object.__setattr__(self, "_curve", tuple(np.where(valid, x, np.nan) for x in parts))

    @classmethod
    @_quietly
    def from_lambdas(
        cls, l1: ArrayLike, l2: ArrayLike, l3: ArrayLike, l4: ArrayLike, l5: ArrayLike
    ) -> Self:
        """Build from λ1 … λ5. R's ``gld`` calls this form ``fm5``, as (λ1, 2/λ2, λ4, λ5, λ3).

        Parameters
        ----------
        l1, l2, l3, l4, l5 : array_like
            The parameters of the quantile function. λ2 is above zero, and λ3 lies in [−1, 1].

        Returns
        -------
        FPL

        Examples
        --------
        >>> FPL.from_lambdas(6, 8, 0, 1, 1).quantile([0, 1])
        array([ 2., 10.])
        """
        lambdas = _broadcast(l1, l2, l3, l4, l5)
        median, iqr = formulae.standard_median_and_iqr(*lambdas[2:])
        result = cls(lambdas[0] + lambdas[1] * median, lambdas[1] * iqr, *lambdas[2:])
        result._set_curve(*lambdas)  # as given, so that the ends of the support are not rounded
        return result

    @property
    def lambdas(self) -> Five:
        """λ1 … λ5 of the quantile function."""
        c, a, b, _, _ = self._curve
        return c.copy()[()], a + b, self.tail_weight, self.left_shape, self.right_shape

    @classmethod
    def from_unconstrained(
        cls, u1: ArrayLike, u2: ArrayLike, u3: ArrayLike, u4: ArrayLike, u5: ArrayLike
    ) -> Self:
        """Build from any five real numbers; the inverse of `unconstrained`.

        Parameters
        ----------
        u1, u2, u3, u4, u5 : array_like
            Any real numbers, in the order of the five parameters.

        Returns
        -------
        FPL

        Examples
        --------
        >>> float(FPL.from_unconstrained(7, 0, 0, 0, 0).location)
        7.0
        """
        scale, left, right = (np.logaddexp(0, u) for u in (u2, u4, u5))
        return cls(u1, scale, -np.tanh(np.divide(u3, 2)), left, right - 0.5)

    @property
    @_quietly
    def unconstrained(self) -> Five:
        """The paper's form for optimisers. It is NaN unless λ4 > 0 and λ5 > −0.5."""
        scale, left, right = (
            x + np.log(-np.expm1(-x)) for x in (self.scale, self.left_shape, self.right_shape + 0.5)
        )
        return self.location, scale, -2 * np.arctanh(self.tail_weight), left, right

    @classmethod
    def fit(
        cls,
        y: ArrayLike,
        method: str = "quantiles",
        *,
        solver: str = "native",
        positive: bool = True,
        max_shape: float = 1.5,
    ) -> Self:
        """Fit one sample, ignoring NaN.

        Parameters
        ----------
        y : array_like
            The values, along one axis.
        method, solver, positive, max_shape
            As in ``ds.fpl.fit``.

        Returns
        -------
        FPL

        Raises
        ------
        InputError
            If the sample has no fit, or holds values ≤ 0 while `positive` is true.

        Examples
        --------
        >>> round(float(FPL.fit(np.linspace(2, 10, 101)).location), 1)
        6.0
        """
        return cls(*Estimator(method, solver, positive, max_shape).fit_one(y))

    def quantile(self, p: ArrayLike) -> Floats:
        """The value that is not exceeded with probability `p`.

        Parameters
        ----------
        p : array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            The quantiles; NaN where `p` is not a probability.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.quantile([0.25, 0.5])
        array([4., 6.])
        """
        return map_tiles(formulae.quantiles, p, *self._curve)[()]

    def support(self) -> tuple[Floats, Floats]:
        """The smallest and largest possible values, which may be infinite.

        Returns
        -------
        lowest, highest : numpy.ndarray

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> [float(end) for end in uniform.support()]
        [2.0, 10.0]
        """
        return self.quantile(0.0), self.quantile(1.0)

    @_quietly
    def quantile_density(self, p: ArrayLike) -> Floats:
        """The derivative of the quantile function at `p`.

        Parameters
        ----------
        p : array_like
            Probabilities from 0 to 1.

        Returns
        -------
        numpy.ndarray
            Q′(p), which is one over the density at Q(p).

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.quantile_density([0.3]).round(6)
        array([8.])
        """
        p = np.asarray(p, dtype=float)
        return np.exp(self._log_quantile_density(np.log(p), np.log1p(-p)))

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a value of at most `x`.

        Parameters
        ----------
        x : array_like
            Any values.

        Returns
        -------
        numpy.ndarray
            Probabilities; 0 or 1 outside the support.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.cdf([1, 4, 11]).round(6)
        array([0.  , 0.25, 1.  ])
        """
        return _lower_probability(self._signed_log_tail(x))

    def sf(self, x: ArrayLike) -> Floats:
        """The probability of a value above `x`, accurate where 1 − cdf is not.

        Parameters
        ----------
        x : array_like
            Any values.

        Returns
        -------
        numpy.ndarray
            Probabilities; 1 or 0 outside the support.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.sf([1, 4, 11]).round(6)
        array([1.  , 0.75, 0.  ])
        """
        return _lower_probability(-self._signed_log_tail(x))

    def pdf(self, x: ArrayLike) -> Floats:
        """The density at `x`.

        Parameters
        ----------
        x : array_like
            Any values.

        Returns
        -------
        numpy.ndarray
            Densities; 0 outside the support.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.pdf([1, 4]).round(6)
        array([0.   , 0.125])
        """
        return np.exp(self.logpdf(x))

    @_quietly
    def logpdf(self, x: ArrayLike) -> Floats:
        """The logarithm of the density at `x`; −∞ outside the support.

        Parameters
        ----------
        x : array_like
            Any values.

        Returns
        -------
        numpy.ndarray
            Natural logarithms.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.logpdf([1, 4]).round(3)
        array([  -inf, -2.079])
        """
        slope = self._log_quantile_density(*formulae.log_probabilities(self._signed_log_tail(x)))
        lowest, highest = self.support()
        return np.where(np.less(x, lowest) | np.greater(x, highest), -np.inf, -slope)[()]

    @_quietly
    def crps(
        self, y: ArrayLike, *, above: float | None = None, below: float | None = None
    ) -> Floats:
        """The continuous ranked probability score ∫ (F(x) − 1{y ≤ x})² dx, in closed form.

        Parameters
        ----------
        y : array_like
            The observed values.
        above, below : float, optional
            Integrate only above or only below this threshold, to judge one tail.

        Returns
        -------
        numpy.ndarray
            Scores in the units of `y`. Lower is better.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> uniform.crps([6, 10]).round(3)
        array([0.667, 2.667])
        """
        if (threshold := choose_threshold(above, below)) is None:
            return map_tiles(formulae.crps_scores, y, self._signed_log_tail(y), *self._curve)[()]
        # The lower tail of Y is the upper tail of −Y.
        c, a, b, k, m = self._curve
        sign, curve = (1, self._curve) if below is None else (-1, (-c, b, a, m, k))
        log_tail = sign * self._signed_log_tail(threshold)
        unreached = map_tiles(formulae.squared_tails, sign * threshold, log_tail, *curve)
        is_short = sign * np.subtract(y, threshold) <= 0
        return (np.where(is_short, 0, self.crps(y) - self.crps(threshold)) + unreached)[()]

    def expected_crps(self, truth: FPL) -> Floats:
        """The mean CRPS of this distribution over values drawn from `truth`.

        Parameters
        ----------
        truth : FPL
            The distribution that the values come from.

        Returns
        -------
        numpy.ndarray
            Scores, which are lowest if this distribution is the truth.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> float(uniform.expected_crps(uniform).round(3))
        1.333
        """
        axes = np.broadcast(self.location, truth.location).ndim
        levels = formulae.NODES.reshape(-1, *[1] * axes)
        return np.tensordot(formulae.NODE_WEIGHTS, self.crps(truth.quantile(levels)), axes=1)[()]

    def skill_score(self, truth: FPL) -> Floats:
        """1 − CRPS(G, G) / CRPS(F, G), with G the truth: 0 is perfect, and larger is worse.

        Parameters
        ----------
        truth : FPL
            The distribution that the values come from.

        Returns
        -------
        numpy.ndarray
            Scores from 0 to 1.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> float(FPL(7, 4, 0, 1, 1).skill_score(uniform).round(3))
        0.082
        """
        return 1 - truth.expected_crps(truth) / self.expected_crps(truth)

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Any = None) -> Floats:
        """Random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default that of the parameters.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same values.

        Returns
        -------
        numpy.ndarray
            Independent values.

        Examples
        --------
        >>> skewed = FPL(7, 4, 0.3, 0.45, 0.15)
        >>> skewed.sample(1000, seed=0).shape
        (1000,)
        """
        shape = np.broadcast_shapes(np.shape(self.location), () if size is None else size)
        return self.quantile(np.random.default_rng(seed).random(shape))

    @_quietly
    def mean(self) -> Floats:
        """The mean: infinite if one shape is ≤ −1, NaN if both are.

        Returns
        -------
        numpy.ndarray
            One value for each distribution.

        Examples
        --------
        >>> skewed = FPL(7, 4, 0.3, 0.45, 0.15)
        >>> float(skewed.mean().round(2))
        7.47
        """
        c, a, b, k, m = self._curve
        return c - a / np.maximum(1 + k, 0) + b / np.maximum(1 + m, 0)

    def var(self) -> Floats:
        """The variance: infinite if a shape is ≤ −1/2, NaN if the mean is not finite.

        Returns
        -------
        numpy.ndarray
            One value for each distribution.

        Examples
        --------
        >>> skewed = FPL(7, 4, 0.3, 0.45, 0.15)
        >>> float(skewed.var().round(2))
        8.4
        """
        return self._where_moment_exists(self._central_moment(2), order=2)

    @_quietly
    def skewness(self) -> Floats:
        """The skewness: NaN if a shape is ≤ −1/3.

        Returns
        -------
        numpy.ndarray
            One value for each distribution.

        Examples
        --------
        >>> skewed = FPL(7, 4, 0.3, 0.45, 0.15)
        >>> float(skewed.skewness().round(2))
        0.79
        """
        skewness = self._central_moment(3) / self._central_moment(2) ** 1.5
        return self._where_moment_exists(skewness, order=3)

    @_quietly
    def kurtosis(self) -> Floats:
        """The excess kurtosis: infinite if a shape is ≤ −1/4, NaN if the variance is too.

        Returns
        -------
        numpy.ndarray
            One value for each distribution.

        Examples
        --------
        >>> uniform = FPL(6, 4, 0, 1, 1)  # from 2 to 10
        >>> float(uniform.kurtosis().round(2))
        -1.2
        """
        kurtosis = self._central_moment(4) / self._central_moment(2) ** 2 - 3
        return self._where_moment_exists(kurtosis, order=4)

    def _take(self, positions: Integers) -> Self:
        """The distributions at some positions along the last axis, without computing them again."""
        taken = object.__new__(type(self))
        for name in PARAMETERS:
            object.__setattr__(taken, name, getattr(self, name)[..., positions])
        object.__setattr__(taken, "_curve", tuple(part[..., positions] for part in self._curve))
        return taken

    def _central_moment(self, order: int) -> Floats:
        return map_tiles(formulae.central_moments, order, *self._curve[1:])

    def _where_moment_exists(self, value: Floats, order: int) -> Floats:
        heaviest = np.minimum(*self._curve[3:])
        diverges = (order % 2 == 0) & (heaviest > -2 / order)
        return np.where(heaviest > -1 / order, value, np.where(diverges, np.inf, np.nan))[()]

    def _signed_log_tail(self, x: ArrayLike) -> Floats:
        return map_tiles(formulae.signed_log_tails, x, self.location, self.scale, *self._curve)

    def _log_quantile_density(self, log_p: Floats, log_complement: Floats) -> Floats:
        _, a, b, k, m = self._curve
        left = np.log(a) + np.where(k == 1, 0 * np.exp(log_p), (k - 1) * log_p)
        right = np.log(b) + np.where(m == 1, 0 * np.exp(log_complement), (m - 1) * log_complement)
        return np.logaddexp(left, right)


def choose_threshold(above: object, below: object) -> float | None:
    """The threshold of a weighted CRPS, if there is one."""
    given: list[Any] = [value for value in (above, below) if value is not None]
    if len(given) > 1 or any(
        np.ndim(x) or np.asarray(x).dtype.kind not in "fiu" or not np.isfinite(x) for x in given
    ):
        raise InputError(f"above is {above!r:.40} and below {below!r:.40}; give one, as a number")
    return float(given[0]) if given else None


def _broadcast(*values: ArrayLike) -> list[Floats]:
    """Read-only copies of one shape."""
    arrays = [np.array(value, dtype=float) for value in values]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return [np.broadcast_to(array, shape) for array in arrays]


def _lower_probability(signed_log_tail: Floats) -> Floats:
    return abs((signed_log_tail > 0) - np.exp(-abs(signed_log_tail)))
