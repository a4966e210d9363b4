"""A Gaussian process on the stations' quantiles.

With z the standardised terms, of which there are p, and d the distance in km, the covariance is

    constant + linear · z·z′/p + smooth · M(|z − z′| / (√p · smoothness)) + spatial · exp(−d/range)

with M the Matérn function of order 3/2. The linear part shrinks the covariates' effects, and the
smooth part lets them bend and interact. Each station adds a variance of its own (`site`), and a
sampling variance that falls as 1/n. All levels share these hyperparameters, so one factorisation
serves them all. They maximise the marginal likelihood, under a weak log-normal prior.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from xfpl.core.types import Floats
from xfpl.regression.kernels.design import add_product

# The quantiles are scaled to unit variance, so this leaves their mean free.
_CONSTANT = 10.0
# Keeps the covariance positive definite for co-located stations with equal covariates.
_JITTER = 1e-6
# Above this many stations the likelihood is summed over groups, as its cost is cubic.
_GROUP = 300
# A quantile function is smooth, so a few principal components carry all of its variation.
_COMPONENTS = 8
_PRIOR_REACH = 4.0


class Hyperparameters(NamedTuple):
    linear: float
    smooth: float
    smoothness: float
    spatial: float
    range: float
    site: float
    sampling: float  # for a station with one day


# Standard deviations of the logarithms. The lengths get less room than the variances.
_PRIOR_SD = np.array(Hyperparameters(1.5, 1.5, 0.7, 1.5, 1.0, 1.5, 1.5))


class Sites(NamedTuple):
    terms: Floats  # on (site, term)
    places: Floats  # on (site, axis), in km


class GaussianProcess(NamedTuple):
    """What the linear part leaves: the smooth and the spatial effect."""

    stations: Sites
    counts: Floats
    hyperparameters: Hyperparameters
    weights: Floats  # on (station, level)
    median_variance: float  # from unit variance to that of the median

    def covariances(self, targets: Sites) -> Floats:
        """Of the smooth and the spatial effect, on (target, station)."""
        return _Pairs.between(targets, self.stations).nonlinear(self.hyperparameters)

    def whitener(self) -> Floats:
        """W such that W Wᵀ inverts the stations' covariance."""
        factor = linalg.cholesky(_covariance(self.stations, self.counts, self.hyperparameters))
        return np.ascontiguousarray(linalg.lapack.dtrtri(factor)[0])

    def standard_error(self, targets: Sites, covariances: Floats, whitener: Floats) -> Floats:
        """Of the median that a record of the usual length would show at each target."""
        h, terms = self.hyperparameters, targets.terms
        linear = h.linear / terms.shape[1]
        whole = covariances + _CONSTANT + _product(linear * terms, self.stations.terms.T)
        own = h.site + h.sampling / np.median(self.counts)
        prior = _CONSTANT + linear * (terms**2).sum(axis=1) + h.smooth + h.spatial + own
        explained = (_product(whole, whitener) ** 2).sum(axis=1)
        return np.sqrt(self.median_variance * np.maximum(prior - explained, 0))


def _product(left: Floats, right: Floats) -> Floats:
    if len(right) > _GROUP:
        return left @ right
    # On small matrices the threads of BLAS only take the cores from dask's.
    result = np.zeros((len(left), right.shape[1]))
    add_product(np.ascontiguousarray(left), np.ascontiguousarray(right), result)
    return result


def train(
    stations: Sites, counts: Floats, quantiles: Floats, medians: Floats
) -> tuple[Floats, GaussianProcess]:
    """The linear coefficients on (1 + term, level), and the process."""
    means = quantiles.mean(axis=0)
    h = _estimate(stations, counts, quantiles - means)
    factor = linalg.cho_factor(_covariance(stations, counts, h))
    weights = linalg.cho_solve(factor, quantiles - means)
    intercepts = means + _CONSTANT * weights.sum(axis=0)
    slopes = h.linear / stations.terms.shape[1] * stations.terms.T @ weights
    variance = _median_variance(linalg.cho_solve(factor, np.eye(medians.size)), medians)
    process = GaussianProcess(stations, counts, h, np.ascontiguousarray(weights), variance)
    return np.vstack([intercepts, slopes]), process


def _median_variance(precision: Floats, medians: Floats) -> float:
    """The factor that gives the stations' leave-one-out errors unit variance.

    Those errors flatter the model, whose hyperparameters saw every station. Akaike's correction
    for k fitted parameters, exp(2k/n), makes up for that.
    """
    squares = (precision @ (medians - medians.mean())) ** 2 / precision.diagonal()
    return float(squares.mean() * math.exp(2 * len(Hyperparameters._fields) / medians.size))


class _Pairs(NamedTuple):
    """How far apart sites are, in their terms and on the ground."""

    contrast: Floats
    distance: Floats

    @classmethod
    def between(cls, one: Sites, other: Sites) -> "_Pairs":
        contrast = cdist(one.terms, other.terms) * math.sqrt(3 / one.terms.shape[1])
        return cls(contrast, cdist(one.places, other.places))

    def nonlinear(self, h: Hyperparameters) -> Floats:
        r = self.contrast / h.smoothness
        return h.smooth * (1 + r) * np.exp(-r) + h.spatial * np.exp(self.distance / -h.range)


def _covariance(stations: Sites, counts: Floats, h: Hyperparameters) -> Floats:
    products = stations.terms @ stations.terms.T / stations.terms.shape[1]
    own = np.diag(h.site + h.sampling / counts + _JITTER)
    return _CONSTANT + h.linear * products + _Pairs.between(stations, stations).nonlinear(h) + own


class _Group:
    """Some stations, with all that their likelihood needs besides the hyperparameters."""

    def __init__(self, stations: Sites, counts: Floats, scores: Floats) -> None:
        self.products = stations.terms @ stations.terms.T / stations.terms.shape[1]
        self.pairs, self.counts, self.scores = _Pairs.between(stations, stations), counts, scores

    def deviance(self, h: Hyperparameters) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient by the logarithms of the hyperparameters."""
        r, reach = self.pairs.contrast / h.smoothness, self.pairs.distance / h.range
        decay, spatial = h.smooth * np.exp(-r), h.spatial * np.exp(-reach)
        linear, smooth, sampling = (
            h.linear * self.products,
            (1 + r) * decay,
            h.sampling / self.counts,
        )
        covariance = _CONSTANT + linear + smooth + spatial + np.diag(h.site + sampling + _JITTER)
        factor = linalg.cho_factor(covariance, check_finite=False)
        inverse = linalg.cho_solve(factor, np.eye(len(covariance)), check_finite=False)
        weights = inverse @ self.scores
        pull = (inverse - weights @ weights.T) / 2
        slopes = [
            np.vdot(pull, part)
            for part in (linear, smooth, r * r * decay, spatial, reach * spatial)
        ]
        slopes += [h.site * pull.trace(), pull.diagonal() @ sampling]
        return np.vdot(weights, self.scores) / 2 + np.log(factor[0].diagonal()).sum(), np.array(
            slopes
        )


def _estimate(stations: Sites, counts: Floats, anomalies: Floats) -> Hyperparameters:
    vectors, values, _ = linalg.svd(anomalies, full_matrices=False)
    scores = (vectors * values)[:, :_COMPONENTS]
    # The levels move together, so all of them count as one observation of each station.
    scores /= math.sqrt((scores**2).sum() / len(scores)) or 1
    count = math.ceil(len(scores) / _GROUP)
    groups = [
        _Group(
            Sites(stations.terms[i::count], stations.places[i::count]),
            counts[i::count],
            scores[i::count],
        )
        for i in range(count)
    ]
    # A priori the covariates explain most of the variance, and the range is that of the network.
    extent = groups[0].pairs.distance.mean() or 1.0
    centre = np.log(Hyperparameters(0.5, 0.2, 1.5, 0.2, extent / 2, 0.05, 0.02 * np.median(counts)))

    def objective(standardised: Floats) -> tuple[float, Floats]:
        h = Hyperparameters(*np.exp(centre + _PRIOR_SD * standardised))
        deviances, slopes = zip(*(group.deviance(h) for group in groups), strict=True)
        penalty = float(standardised @ standardised) / 2
        return sum(deviances) + penalty, _PRIOR_SD * sum(slopes) + standardised

    bounds = [(-_PRIOR_REACH, _PRIOR_REACH)] * centre.size
    best = optimize.minimize(objective, np.zeros(centre.size), jac=True, bounds=bounds, tol=1e-7)
    return Hyperparameters(*np.exp(centre + _PRIOR_SD * best.x))
