"""Predict from a large Gaussian process at the cost of a small one.

A prediction costs in proportion to the stations, and its error to their square. So a large network
is cut into *patches*. A patch keeps the stations in and around it, and a few from all over the
network. Its weights reproduce the effect of the whole process at those stations, so it still draws
on all the data. Its error is that of its own stations alone, and so a little too large.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from xfpl.core.kernels.matrix import product
from xfpl.core.types import Floats, Integers
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Sites

# The most stations inside a patch; how many it keeps from in and around it; and how many others.
_INSIDE, _NEAR, _FAR = 48, 128, 48
# A network of up to so many stations is one patch.
MOST_STATIONS = 200
# Keeps the interpolation stable where stations coincide, relative to the variance of the effect.
_RIDGE = 1e-8


def split(process: GaussianProcess, places: Floats) -> Iterator[tuple[Integers, GaussianProcess]]:
    """For each patch that holds some of the places: their positions, and its small process."""
    stations = process.stations
    if len(stations.places) <= MOST_STATIONS:
        yield np.arange(len(places)), process
        return
    patches = _halve(stations.places, np.arange(len(stations.places)))
    patch_of_station = np.empty(len(stations.places), int)
    for patch, inside in enumerate(patches):
        patch_of_station[inside] = patch
    patch_of_place = patch_of_station[KDTree(stations.places).query(places)[1]]
    far = _spread_out(stations)
    for patch in np.unique(patch_of_place):
        distances = KDTree(stations.places[patches[patch]]).query(stations.places)[0]
        near = np.argsort(distances, kind="stable")[:_NEAR]
        yield np.flatnonzero(patch_of_place == patch), _restrict(process, np.union1d(near, far))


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


def _restrict(process: GaussianProcess, kept: Integers) -> GaussianProcess:
    sites = process.stations.take(kept)
    with_all = process.covariances(sites)
    among_kept = with_all[:, kept] + _RIDGE * with_all.max() * np.eye(kept.size)
    weights = linalg.cho_solve(linalg.cho_factor(among_kept), product(with_all, process.weights))
    return process._replace(stations=sites, counts=process.counts[kept], weights=weights)
