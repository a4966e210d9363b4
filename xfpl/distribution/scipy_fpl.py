"""The FPL distribution behind scipy's interface."""

from typing import Any

import numpy as np
from scipy import stats

from xfpl.core.types import Floats
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.fpl import FPL


class _ScipyFPL(stats.rv_continuous):
    """The five-parameter lambda distribution as a ``scipy.stats.rv_continuous``.

    Its shapes are ``tail_weight``, ``left_shape`` and ``right_shape``; ``loc`` is the median and
    ``scale`` the interquartile range. ``fit`` is xfpl's maximum likelihood, without the positivity
    constraint. It gives NaN for a sample without a fit, so that one cell does not stop a grid.

    Examples
    --------
    >>> float(scipy_fpl.median(0.2, 0.4, 0.1, loc=7, scale=4).round(6))
    7.0
    """

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        fixed = {key for key in kwds if key.startswith("f") or key == "optimizer"}
        if fixed or kwds.get("method", "mle").lower() != "mle":
            return super().fit(data, *args, **kwds)
        if not np.isfinite(data).all():
            raise ValueError("The data contains non-finite values; drop them")
        return _estimate(data, "likelihood")

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        return _estimate(data, "quantiles")

    def _argcheck(self, weight: Floats, left: Floats, right: Floats) -> Any:
        return (np.abs(weight) <= 1) & np.isfinite(left) & np.isfinite(right)

    def _get_support(self, *shapes: Floats) -> tuple[Floats, Floats]:
        return FPL(0, 1, *shapes).support()

    def _pdf(self, x: Floats, *shapes: Floats) -> Floats:
        return FPL(0, 1, *shapes).pdf(x)

    def _logpdf(self, x: Floats, *shapes: Floats) -> Floats:
        return FPL(0, 1, *shapes).logpdf(x)

    def _cdf(self, x: Floats, *shapes: Floats) -> Floats:
        return FPL(0, 1, *shapes).cdf(x)

    def _sf(self, x: Floats, *shapes: Floats) -> Floats:
        return FPL(0, 1, *shapes).sf(x)

    def _ppf(self, p: Floats, *shapes: Floats) -> Floats:
        return FPL(0, 1, *shapes).quantile(p)

    def _isf(self, p: Floats, weight: Floats, left: Floats, right: Floats) -> Floats:
        return -FPL(0, 1, -weight, right, left).quantile(p)

    def _stats(self, *shapes: Floats) -> tuple[Floats, ...]:
        standard = FPL(0, 1, *shapes)
        return standard.mean(), standard.var(), standard.skewness(), standard.kurtosis()


def _estimate(data: Any, method: str) -> tuple[float, ...]:
    sample = estimator.sort_usable(np.asarray(data, dtype=float).reshape(1, -1), positive=False)
    location, scale, *shapes = Estimator(method, positive=False).fit_sorted(*sample, 1)[0, :5]
    return *shapes, location, scale


scipy_fpl = _ScipyFPL(name="fpl", shapes="tail_weight, left_shape, right_shape")
