"""Predict from a large Gaussian process at the cost of a small one.

A prediction costs in proportion to the stations, and its error to their square. So a large network
is cut into *patches*. A patch keeps the stations in and around it, and a few from all over the
network. Its weights reproduce the smooth and the spatial effect of the whole process at those
stations, so it still draws on all the data. Its error is that of its own stations alone, and so a
little too large.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from xfpl.core.kernels.matrix import product
from xfpl.core.types import Floats, Integers
from xfpl.mapping.kernels.gaussian_process import GaussianProcess, Sites, effect_covariances

# The most stations inside a patch; how many it keeps from in and around it; and how many others.
_INSIDE, _NEAR, _FAR = 36, 104, 40
# A network of up to so many stations is one patch.
MOST_STATIONS = 200
# Keeps the interpolation stable where stations coincide, relative to the variance of the effect.
_RIDGE = 1e-8


class Patchwork:
    """The patches of a process."""

    def __init__(self, process: GaussianProcess) -> None:
        self.process = process
        self.kept: list[Integers] = []  # by patch
        stations, count = process.stations, len(process.counts)
        if count <= MOST_STATIONS:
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
