"""A Gaussian process on columns of numbers at stations, such as their quantiles.

With z the standardised terms, of which there are p, and d the distance in km, the covariance is

    constant + linear · z·z′/p + smooth · M(|z − z′| / (√p · smoothness)) + spatial · exp(−d/range)

with M the Matérn function of order 3/2. The linear part shrinks the covariates' effects, and the
smooth part lets them bend and interact. Each station adds a variance of its own (`site`), and a
sampling variance that falls as 1/n. All columns share these hyperparameters, so one factorisation
serves them all. They maximise the marginal likelihood, under a weak log-normal prior.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from xfpl.core.kernels.jit import kernel, multiply_add
from xfpl.core.kernels.matrix import product
from xfpl.core.types import Floats, Integers
from xfpl.distribution.fast_math import exp_and_expm1
from xfpl.mapping.kernels.design import combine

# The columns are scaled to unit variance, so this leaves their mean free.
_CONSTANT = 10.0
# Keeps the covariance positive definite for co-located stations with equal covariates.
_JITTER = 1e-6
# Above this many stations the likelihood is summed over groups, as its cost is cubic.
_GROUP = 300
# A quantile function is smooth, so a few principal components carry all of its variation.
_COMPONENTS = 8
# The search stays within so many standard deviations of the prior's centre.
_PRIOR_REACH = 4.0
# So many stations tell the importance of the terms.
_MOST_PROBES = 100


class Hyperparameters(NamedTuple):
    """The variances and lengths in the covariance."""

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
    """Stations or targets, as the process sees them."""

    terms: Floats  # on (site, term); the process takes them standardised
    places: Floats  # on (site, axis), in km

    def take(self, chosen: Integers | slice) -> Self:
        """Some of the sites."""
        return type(self)(self.terms[chosen], self.places[chosen])

    def find_complete(self) -> Integers:
        """The positions of the sites that have all their terms, and a place."""
        return np.flatnonzero(np.isfinite(self.terms).all(1) & np.isfinite(self.places).all(1))


class GaussianProcess(NamedTuple):
    """What the linear part leaves: the smooth and the spatial effect."""

    stations: Sites
    counts: Floats
    hyperparameters: Hyperparameters
    weights: Floats  # on (station, column)
    # Only in a patch (see `patches`) does the spatial effect have other weights than the smooth.
    spatial_weights: Floats | None = None
    importance: Floats | None = None  # of each term; known only after training

    def predict(self, coefficients: Floats, targets: Sites) -> tuple[Floats, Floats]:
        """The columns on (target, column), and the covariances that went into them."""
        smooth, spatial = effect_covariances(targets, self.stations, self.hyperparameters)
        both = smooth + spatial
        if self.spatial_weights is None:
            return combine(np.vstack([coefficients, self.weights]), targets.terms, both), both
        factors = np.vstack([coefficients, self.weights, self.spatial_weights])
        return combine(factors, targets.terms, smooth, spatial), both

    def with_columns(self, change: Callable[[Floats], Floats]) -> Self:
        """The process of other columns, which a linear `change` makes of rows of these."""
        spatial = None if self.spatial_weights is None else change(self.spatial_weights)
        return self._replace(weights=change(self.weights), spatial_weights=spatial)

    def whitener(self) -> Floats:
        """W such that W Wᵀ inverts the stations' covariance."""
        return _whitener(_covariance(self.stations, self.counts, self.hyperparameters))

    def unit_variance(self, targets: Sites, covariances: Floats, whitener: Floats) -> Floats:
        """The variance left at each target, for a column that has a variance of one."""
        h, terms = self.hyperparameters, targets.terms
        linear = h.linear / terms.shape[1]
        whole = covariances + _CONSTANT + product(linear * terms, self.stations.terms.T)
        own = h.site + h.sampling / np.median(self.counts)
        prior = _CONSTANT + linear * (terms**2).sum(axis=1) + h.smooth + h.spatial + own
        # With so many stations, the speed of BLAS is worth its rounding.
        whitened = whole @ whitener if len(whitener) > _GROUP else product(whole, whitener)
        return np.maximum(prior - np.square(whitened, out=whitened).sum(axis=1), 0)


def solve(
    stations: Sites, counts: Floats, h: Hyperparameters, columns: Floats, judged: Floats
) -> tuple[Floats, GaussianProcess, Floats]:
    """The linear coefficients on (1 + term, column), the process, and the errors of `judged`.

    `columns` and `judged` are on (station, column), and `counts` are the stations' numbers of days.
    The errors are those of each station when it is left out, in standard deviations of the process.
    """
    whitener = _whitener(_covariance(stations, counts, h))
    weights, pulls = (whitener @ (whitener.T @ (y - y.mean(axis=0))) for y in (columns, judged))
    intercepts = columns.mean(axis=0) + _CONSTANT * weights.sum(axis=0)
    slopes = h.linear / stations.terms.shape[1] * stations.terms.T @ weights
    errors = pulls / np.sqrt(np.einsum("ij,ij->i", whitener, whitener))[:, None]
    importance = _find_importance(stations, h, weights, whitener)
    process = GaussianProcess(stations, counts, h, weights, importance=importance)
    return np.vstack([intercepts, slopes]), process, errors


def _find_importance(
    stations: Sites, h: Hyperparameters, weights: Floats, whitener: Floats
) -> Floats:
    """How much the mean square error at left-out stations grows if a term is held at its mean."""
    chosen = np.arange(0, len(weights), len(weights) // _MOST_PROBES + 1)
    probes, count = stations.take(chosen), stations.terms.shape[1]
    inverse = whitener[chosen] @ whitener.T
    residuals = weights[chosen] / inverse[np.arange(chosen.size), chosen, None]
    # The first of these copies has all its terms.
    terms = ((1 - np.eye(count + 1, count, k=-1))[:, None] * probes.terms).reshape(-1, count)
    copies = Sites(terms, np.tile(probes.places, (count + 1, 1)))
    smooth, _ = effect_covariances(copies, stations, h)
    covariances = smooth + h.linear / count * terms @ stations.terms.T
    covariances = covariances.reshape(count + 1, *inverse.shape)
    changes = covariances[1:] - covariances[0]
    moves = changes @ weights - (changes * inverse).sum(axis=-1, keepdims=True) * residuals
    return np.maximum(((residuals - moves) ** 2 - residuals**2).mean(axis=(1, 2)), 0)


def _whitener(covariance: Floats) -> Floats:
    """The inverse of the Cholesky factor. It takes the place of `covariance` in memory."""
    factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True)
    return linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T


def _covariance(stations: Sites, counts: Floats, h: Hyperparameters) -> Floats:
    covariance, spatial = effect_covariances(stations, stations, h)
    covariance += spatial
    del spatial  # it is as large as the next term
    covariance += (h.linear / stations.terms.shape[1] * stations.terms) @ stations.terms.T
    covariance += _CONSTANT
    covariance[np.diag_indices(len(counts))] += h.site + h.sampling / counts + _JITTER
    return covariance


def effect_covariances(targets: Sites, stations: Sites, h: Hyperparameters) -> list[Floats]:
    """The covariance of the smooth effect, and that of the spatial one, on (target, station)."""
    smooth, spatial = (np.empty((len(targets.terms), len(stations.terms))) for _ in range(2))
    _fill_covariances(
        np.require(targets.terms, float, ["C", "W"]),
        np.require(targets.places, float, ["C", "W"]),
        np.array(stations.terms.T, float, order="C"),
        np.array(stations.places.T, float, order="C"),
        float(h.smooth),
        _contrast_factor(stations) / h.smoothness,
        float(h.spatial),
        1 / h.range,
        smooth,
        spatial,
    )
    return [smooth, spatial]


def _contrast_factor(sites: Sites) -> float:
    """From a distance between terms to the argument of the Matérn function, at unit smoothness."""
    return math.sqrt(3 / sites.terms.shape[1])


@kernel
def _fill_covariances(
    terms: Floats,
    places: Floats,
    station_terms: Floats,
    station_places: Floats,
    smooth: float,
    per_contrast: float,
    spatial: float,
    per_kilometre: float,
    of_smooth: Floats,
    of_spatial: Floats,
) -> None:
    """The stations are along the last axis of their arrays, so that the loops vectorise."""
    _fill_distances(terms, station_terms, of_smooth)
    _fill_distances(places, station_places, of_spatial)
    for row in range(len(terms)):
        for station in range(of_smooth.shape[1]):
            r = of_smooth[row, station] * per_contrast
            of_smooth[row, station] = smooth * (1 + r) * exp_and_expm1(-r)[0]
        for station in range(of_spatial.shape[1]):
            reach = of_spatial[row, station] * per_kilometre
            of_spatial[row, station] = spatial * exp_and_expm1(-reach)[0]


@kernel
def _fill_distances(points: Floats, others: Floats, out: Floats) -> None:
    for row in range(len(points)):
        for other in range(out.shape[1]):
            out[row, other] = 0
        for axis in range(len(others)):
            here = points[row, axis]
            for other in range(out.shape[1]):
                step = here - others[axis, other]
                out[row, other] = multiply_add(step, step, out[row, other])
        for other in range(out.shape[1]):
            out[row, other] = math.sqrt(out[row, other])


class _Subnetwork:
    """Some stations, with all that their likelihood needs besides the hyperparameters."""

    def __init__(self, stations: Sites, counts: Floats, scores: Floats) -> None:
        self.products = stations.terms @ stations.terms.T / stations.terms.shape[1]
        self.contrasts = cdist(stations.terms, stations.terms) * _contrast_factor(stations)
        self.distances = cdist(stations.places, stations.places)
        self.counts = counts
        self.scores = scores

    def deviance(self, h: Hyperparameters) -> tuple[float, Floats]:
        """Minus the log-likelihood, and its gradient by the logarithms of the hyperparameters."""
        r, reach = self.contrasts / h.smoothness, self.distances / h.range
        decay, spatial = h.smooth * np.exp(-r), h.spatial * np.exp(-reach)
        linear, smooth = h.linear * self.products, (1 + r) * decay
        sampling = h.sampling / self.counts
        covariance = _CONSTANT + linear + smooth + spatial + np.diag(h.site + sampling + _JITTER)
        factor = linalg.cho_factor(covariance, check_finite=False)
        inverse = linalg.cho_solve(factor, np.eye(len(covariance)), check_finite=False)
        weights = inverse @ self.scores
        pull = (inverse - weights @ weights.T) / 2
        parts = linear, smooth, r * r * decay, spatial, reach * spatial
        slopes = [np.vdot(pull, part) for part in parts]
        slopes += [h.site * pull.trace(), pull.diagonal() @ sampling]
        deviance = np.vdot(weights, self.scores) / 2 + np.log(factor[0].diagonal()).sum()
        return deviance, np.array(slopes)


def estimate(stations: Sites, counts: Floats, columns: Floats) -> Hyperparameters:
    """The hyperparameters that suit these columns best."""
    vectors, values, _ = linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    scores = (vectors * values)[:, :_COMPONENTS]
    # The columns move together, so all of them count as one observation of each station.
    scores /= math.sqrt((scores**2).sum() / len(scores)) or 1
    count = math.ceil(len(scores) / _GROUP)
    groups = [
        _Subnetwork(stations.take(np.s_[i::count]), counts[i::count], scores[i::count])
        for i in range(count)
    ]
    # A priori the covariates explain most of the variance, and the range is that of the network.
    extent = groups[0].distances.mean() or 1.0
    centre = np.log(Hyperparameters(0.5, 0.2, 1.5, 0.2, extent / 2, 0.05, 0.02 * np.median(counts)))

    def objective(standardised: Floats) -> tuple[float, Floats]:
        h = Hyperparameters(*np.exp(centre + _PRIOR_SD * standardised))
        deviances, slopes = zip(*(group.deviance(h) for group in groups), strict=True)
        penalty = float(standardised @ standardised) / 2
        return sum(deviances) + penalty, _PRIOR_SD * sum(slopes) + standardised

    bounds = [(-_PRIOR_REACH, _PRIOR_REACH)] * centre.size
    best = optimize.minimize(objective, np.zeros(centre.size), jac=True, bounds=bounds, tol=1e-7)
    return Hyperparameters(*np.exp(centre + _PRIOR_SD * best.x))
