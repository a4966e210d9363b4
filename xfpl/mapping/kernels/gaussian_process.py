"""A Gaussian process on columns of numbers at stations, such as their quantiles.

With z the standardised terms, of which there are p, and d the distance in km, the covariance is

    constant + linear · z·z′/p + smooth · M(|z − z′| / (√p · smoothness)) + spatial · exp(−d/range)

with M the Matérn function of order 3/2. The linear part shrinks the covariates' effects, and the
smooth part lets them bend and interact. Each station adds a variance of its own (`site`), and a
sampling variance that falls as 1/n. All columns share these hyperparameters, so one factorisation
serves them all. They maximise the marginal likelihood, under a weak log-normal prior.

A prediction costs in proportion to the stations, and its error to their square. So a large network
is cut into *patches*. A patch keeps the stations in and around it, and a few from all over the
network. Its weights reproduce the smooth and the spatial effect of the whole process at those
stations, so it still draws on all the data. Its error is that of its own stations alone, and so a
little too large.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree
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

# The most stations inside a patch; how many it keeps from in and around it; and how many others.
_INSIDE, _NEAR, _FAR = 36, 104, 40
# A network of up to so many stations is one patch.
MOST_IN_ONE_PATCH = 200
# Keeps the interpolation stable where stations coincide, relative to the variance of the effect.
_RIDGE = 1e-8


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
    # Only in a patch (see `Patchwork`) does the spatial effect have other weights than the smooth.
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
    per_contrast = _contrast_factor(stations) / h.smoothness
    smooth = _matern(targets.terms, stations.terms, h.smooth, per_contrast, slope=1.0)
    return [smooth, _matern(targets.places, stations.places, h.spatial, 1 / h.range, slope=0.0)]


def _contrast_factor(sites: Sites) -> float:
    """From a distance between terms to the argument of the Matérn function, at unit smoothness."""
    return math.sqrt(3 / sites.terms.shape[1])


def _matern(points: Floats, others: Floats, variance: float, rate: float, slope: float) -> Floats:
    """variance · (1 + slope · r) · exp(−r) on (point, other), with r the distance times `rate`."""
    out, by_axis = np.empty((len(points), len(others))), np.array(others.T, float, order="C")
    _fill_matern(np.require(points, float, ["C", "W"]), by_axis, float(variance), rate, slope, out)
    return out


@kernel
def _fill_matern(
    points: Floats, others: Floats, variance: float, rate: float, slope: float, out: Floats
) -> None:
    """The others are along the last axis of their array, so that the loops vectorise."""
    for row in range(len(points)):
        out[row] = 0
        for axis in range(len(others)):
            here = points[row, axis]
            for other in range(out.shape[1]):
                step = here - others[axis, other]
                out[row, other] = multiply_add(step, step, out[row, other])
        for other in range(out.shape[1]):
            r = math.sqrt(out[row, other]) * rate
            out[row, other] = variance * (1 + slope * r) * exp_and_expm1(-r)[0]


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


class Patchwork:
    """The patches of a process."""

    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.kept: list[Integers] = []  # by patch
        stations, count = process.stations, len(process.counts)
        if count <= MOST_IN_ONE_PATCH:
            return
        self.patch_of_station, self.tree = np.empty(count, int), KDTree(stations.places)
        # The smooth and the spatial effect, on (effect, station, column).
        self.effects = np.empty((2, *process.weights.shape))
        far = _spread_out(stations)
        for patch, inside in enumerate(_halve(stations.places, np.arange(count))):
            self.patch_of_station[inside] = patch
            distances = KDTree(stations.places[inside]).query(stations.places)[0]
            self.kept.append(np.union1d(np.argsort(distances, kind="stable")[:_NEAR], far))
            pair = effect_covariances(stations.take(inside), stations, process.hyperparameters)
            self.effects[:, inside] = [product(each, process.weights) for each in pair]

    def split(self, places: Floats) -> Iterator[tuple[Integers, GaussianProcess]]:
        """For each patch that holds some of the places: their positions, and its small process."""
        if not self.kept:
            yield np.arange(len(places)), self.process
            return
        patch_of_place = self.patch_of_station[self.tree.query(places)[1]]
        for patch in np.unique(patch_of_place):
            yield np.flatnonzero(patch_of_place == patch), self._restrict(self.kept[patch])

    def _restrict(self, kept: Integers) -> GaussianProcess:
        sites = self.process.stations.take(kept)
        pair = effect_covariances(sites, sites, self.process.hyperparameters)
        smooth, spatial = map(_interpolate, pair, self.effects[:, kept])
        counts, h = self.process.counts[kept], self.process.hyperparameters
        return GaussianProcess(sites, counts, h, weights=smooth, spatial_weights=spatial)


def _interpolate(covariance: Floats, effect: Floats) -> Floats:
    """The weights that give this effect at the stations."""
    steadied = covariance + _RIDGE * covariance.max() * np.eye(len(covariance))
    return linalg.cho_solve(linalg.cho_factor(steadied), effect)


def _halve(places: Floats, chosen: Integers) -> list[Integers]:
    """Cut across the longest side until each group is small enough."""
    if chosen.size <= _INSIDE:
        return [chosen]
    longest = np.ptp(places[chosen], axis=0).argmax()
    ordered = chosen[np.argsort(places[chosen, longest], kind="stable")]
    return [group for half in np.array_split(ordered, 2) for group in _halve(places, half)]


def _spread_out(stations: Sites) -> Integers:
    """Stations that span the terms: each is the one most unlike those before it."""
    chosen, gaps = [0], np.full(len(stations.terms), np.inf)
    while len(chosen) < _FAR:
        gaps = np.minimum(gaps, ((stations.terms - stations.terms[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(gaps.argmax()))
    return np.array(chosen)
