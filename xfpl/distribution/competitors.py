"""The FPL's competitors: fits of each model to one sample, with their densities and CRPS."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads scipy.stats, a slow import, only when it is used
from scipy import special

from xfpl.core.types import Floats
from xfpl.distribution.estimators.estimator import Estimator
from xfpl.distribution.fpl import FPL

_LAMBDA_MODELS = ("fpl_quantiles", "fpl_likelihood", "fpl_starship", "gl")
POSITIVE_MODELS = (*_LAMBDA_MODELS, "gamma", "lognormal")
SIGNED_MODELS = (*_LAMBDA_MODELS, "normal", "skew_normal")
# Normal scores over which a skew normal distribution is integrated.
_SCORES = np.linspace(-8, 8, 3201)


@dataclass(frozen=True)
class Gamma:
    """The gamma distribution."""

    shape: float
    scale: float

    def pdf(self, x: Floats) -> Floats:
        return scipy.stats.gamma.pdf(x, self.shape, scale=self.scale)

    def crps(self, y: Floats) -> Floats:
        below, mass_below = (special.gammainc(self.shape + i, y / self.scale) for i in (0, 1))
        distance = y * (2 * below - 1) - self.shape * self.scale * (2 * mass_below - 1)
        return distance - self.scale / special.beta(0.5, self.shape)


@dataclass(frozen=True)
class Lognormal:
    """The lognormal distribution."""

    mu: float
    sigma: float

    def pdf(self, x: Floats) -> Floats:
        return scipy.stats.lognorm.pdf(x, self.sigma, scale=np.exp(self.mu))

    def crps(self, y: Floats) -> Floats:
        z = (np.log(y) - self.mu) / self.sigma
        mean = np.exp(self.mu + self.sigma**2 / 2)
        tails = special.ndtr(z - self.sigma) - special.ndtr(-self.sigma / np.sqrt(2))
        return y * (2 * special.ndtr(z) - 1) - 2 * mean * tails


@dataclass(frozen=True)
class SkewNormal:
    """The skew normal distribution, which is the normal one at a slant of zero."""

    slant: float
    centre: float
    scale: float

    def pdf(self, x: Floats) -> Floats:
        return scipy.stats.skewnorm.pdf(x, self.slant, self.centre, self.scale)

    def crps(self, y: Floats) -> Floats:
        z, stretch = (y - self.centre) / self.scale, np.hypot(1, self.slant)
        mean = np.sqrt(2 / np.pi) * self.slant / stretch
        density = scipy.stats.skewnorm.pdf(z, self.slant)
        mass_below = mean * special.ndtr(stretch * z) - density
        distance = z * (2 * self._standard_cdf(z) - 1) + mean - 2 * mass_below
        levels = self._standard_cdf(_SCORES)
        return self.scale * (distance - np.trapezoid(levels * (1 - levels), _SCORES))

    def _standard_cdf(self, z: Floats) -> Floats:
        return special.ndtr(z) - 2 * special.owens_t(z, self.slant)


def fit_model(
    name: str, ordered: Floats, positive: bool = True
) -> FPL | Gamma | Lognormal | SkewNormal:
    """One of the models, fitted to a sorted sample that `triage` has passed.

    All but the FPL itself are fitted by maximum likelihood.
    """
    if name == "normal":
        return SkewNormal(0, ordered.mean(), ordered.std())
    if name == "skew_normal":
        return SkewNormal(*scipy.stats.skewnorm.fit(ordered))
    if name == "gamma":
        shape, _, scale = scipy.stats.gamma.fit(ordered, floc=0)
        return Gamma(shape, scale)
    if name == "lognormal":
        return Lognormal(np.log(ordered).mean(), np.log(ordered).std())
    if name == "gl":
        # As the family is usually fitted: its support holds the data, and may reach below zero.
        estimator = Estimator("likelihood", positive=False, equal_tails=True)
    else:
        estimator = Estimator(name.removeprefix("fpl_"), positive=positive)
    return FPL(*estimator.fit_sorted(ordered[None], np.array([ordered.size]), min_obs=1)[0, :5])
