"""Exact quantile regression for covariates that are constant within each station.

The check loss is Σ φₛ(xₛ·β), where φₛ is convex and piecewise linear with a knot at each distinct
value of station s. Its slope is the number of values below the fitted one, less level × nₛ. Some
minimum lies at a vertex, where as many stations as there are coefficients (the *basis*) sit
exactly on a knot. The simplex method walks from vertex to vertex: it frees the basic station whose
release lowers the loss fastest, and moves past knots until the loss stops falling. Each level
starts from the last one's vertex.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from xfpl.core.errors import XfplError
from xfpl.core.kernels.jit import inlined, kernel
from xfpl.core.types import Floats, Integers

# Rounded data put many stations on knots at once, where the simplex method can cycle. A distinct
# nudge per station, relative to the data's range, parts them; the final solve is without it.
_NUDGE = 1e-9
_FLAT = 1e-7
_MOST_PIVOTS = 100_000


class Knots(NamedTuple):
    """All stations' knots end to end, each run between −∞ and +∞."""

    values: Floats
    at_or_below: Floats
    first: Integers  # each station's −∞
    last: Integers  # each station's +∞

    @classmethod
    def from_samples(cls, samples: Sequence[Floats]) -> Self:
        values, at_or_below = [], []
        for sample in samples:
            distinct, counts = np.unique(sample, return_counts=True)
            values.append(np.r_[-np.inf, distinct, np.inf].astype(float))
            at_or_below.append(np.r_[0.0, np.cumsum(counts), sample.size])
        sizes = np.array([run.size for run in values])
        ends = np.cumsum(sizes)
        return cls(np.concatenate(values), np.concatenate(at_or_below), ends - sizes, ends - 1)

    def of_stations(self, chosen: Integers) -> Self:
        return self._replace(first=self.first[chosen], last=self.last[chosen])


class _Walk(NamedTuple):
    """The state of the simplex method."""

    basis: Integers  # the station in each slot
    inverse: Floats  # of the basic stations' rows of the design
    is_basic: Integers
    knot: Integers  # the knot that a station sits on if basic, else the one below it
    fitted: Floats  # less the nudge
    rate: Floats  # of change in `fitted` along the current edge
    heap_distance: Floats
    heap_station: Integers


def solve(design: Floats, knots: Knots, levels: Floats) -> Floats:
    """Coefficients on (level, column) for a design of full rank, one row per station."""
    stations, columns = design.shape
    basis = qr(design.T, mode="r", pivoting=True)[1][:columns].astype(np.int64)
    extent = knots.values[knots.last - 1].max() - knots.values[knots.first + 1].min()
    nudges = np.random.default_rng(0).random((stations,)) * _NUDGE * (extent or 1.0)
    inverse = np.linalg.inv(design[basis]).astype(float)

    is_basic, knot = np.zeros((2, stations), dtype=np.int64)
    is_basic[basis] = 1
    knot[basis] = (knots.first[basis] + knots.last[basis]) // 2
    fitted = design @ (inverse @ (knots.values[knot[basis]] + nudges[basis])) - nudges
    rate, distances = np.empty((2, stations))
    walk = _Walk(basis, inverse, is_basic, knot, fitted, rate, distances, knot.copy())

    bases, on_knots = np.empty((2, levels.size, columns), dtype=np.int64)
    by_column = np.ascontiguousarray(design.T)
    if not _walk_levels(by_column, knots, levels, walk, bases, on_knots):
        raise XfplError("the quantile regression did not converge; try engine='statsmodels'")
    return np.linalg.solve(design[bases], knots.values[on_knots][..., None])[..., 0].astype(float)


@inlined
def _slope(knots: Knots, station: int, knot: int, level: float) -> float:
    """φ′ just above a knot."""
    return knots.at_or_below[knot] - level * knots.at_or_below[knots.last[station]]


@kernel
def _steepest_edge(
    design: Floats, knots: Knots, level: float, walk: _Walk, pull: Floats
) -> tuple[int, int, float]:
    """The slot to free, its direction (±1) and the loss's slope; slot −1 at the minimum."""
    pull[:] = 0
    for station in range(walk.knot.size):
        if not walk.is_basic[station]:
            slope = _slope(knots, station, walk.knot[station], level)
            for column in range(pull.size):
                pull[column] += slope * design[column, station]
    best_slot, best_direction, steepest = -1, 0, -_FLAT
    for slot in range(pull.size):
        others = 0.0
        for column in range(pull.size):
            others += pull[column] * walk.inverse[column, slot]
        station = walk.basis[slot]
        upward = others + _slope(knots, station, walk.knot[station], level)
        downward = -others - _slope(knots, station, walk.knot[station] - 1, level)
        if min(upward, downward) < steepest:
            best_slot, steepest = slot, min(upward, downward)
            best_direction = 1 if upward < downward else -1
    return best_slot, best_direction, steepest


@inlined
def _distance_to_knot(knots: Knots, walk: _Walk, station: int) -> float:
    rate = walk.rate[station]
    if walk.is_basic[station] or abs(rate) < 1e-11:
        return np.inf
    return (knots.values[walk.knot[station] + (rate > 0)] - walk.fitted[station]) / rate


@inlined
def _sift_down(distances: Floats, stations: Integers, node: int) -> None:
    distance, station = distances[node], stations[node]
    while 2 * node + 1 < distances.size:
        child = 2 * node + 1
        if child + 1 < distances.size and distances[child + 1] < distances[child]:
            child += 1
        if distances[child] >= distance:
            break
        distances[node], stations[node] = distances[child], stations[child]
        node = child
    distances[node], stations[node] = distance, station


@kernel
def _follow_edge(knots: Knots, walk: _Walk, slope: float) -> int:
    """Move past knots, nearest first, and return the station at whose knot the loss turns up."""
    distances, stations = walk.heap_distance, walk.heap_station
    for station in range(stations.size):
        distances[station], stations[station] = _distance_to_knot(knots, walk, station), station
    for node in range(stations.size // 2, -1, -1):
        _sift_down(distances, stations, node)
    while distances[0] < np.inf:
        station = stations[0]
        rate = walk.rate[station]
        knot = walk.knot[station] + (rate > 0)
        slope += abs(rate) * (knots.at_or_below[knot] - knots.at_or_below[knot - 1])
        if slope >= -_FLAT / 2:
            walk.knot[station] = knot
            for other in range(stations.size):
                walk.fitted[other] += distances[0] * walk.rate[other]
            return station
        walk.knot[station] += 1 if rate > 0 else -1
        distances[0] = _distance_to_knot(knots, walk, station)
        _sift_down(distances, stations, 0)
    return -1


@kernel
def _exchange(design: Floats, walk: _Walk, slot: int, station: int, row: Floats) -> None:
    """Put a station into a slot of the basis, with a rank-one update of the inverse."""
    inverse, size = walk.inverse, row.size
    for j in range(size):
        row[j] = 0
        for i in range(size):
            row[j] += design[i, station] * inverse[i, j]
    for i in range(size):
        scaled = inverse[i, slot] / row[slot]
        for j in range(size):
            inverse[i, j] -= scaled * row[j]
        inverse[i, slot] = scaled
    walk.basis[slot], walk.is_basic[station] = station, 1


@kernel
def _walk_to_minimum(design: Floats, knots: Knots, level: float, walk: _Walk) -> bool:
    scratch = np.empty(walk.basis.size)
    for _ in range(_MOST_PIVOTS):
        slot, direction, slope = _steepest_edge(design, knots, level, walk, scratch)
        if slot < 0:
            return True
        freed = walk.basis[slot]
        walk.is_basic[freed] = 0
        walk.knot[freed] -= direction < 0
        walk.rate[:] = 0
        for column in range(scratch.size):
            change = direction * walk.inverse[column, slot]
            for station in range(walk.rate.size):
                walk.rate[station] += change * design[column, station]
        stopped = _follow_edge(knots, walk, slope)
        if stopped < 0:
            break
        _exchange(design, walk, slot, stopped, scratch)
    return False


@kernel
def _walk_levels(
    design: Floats, knots: Knots, levels: Floats, walk: _Walk, bases: Integers, on_knots: Integers
) -> bool:
    for station in range(walk.knot.size):
        if not walk.is_basic[station]:
            walk.knot[station] = knots.first[station]
            while knots.values[walk.knot[station] + 1] < walk.fitted[station]:
                walk.knot[station] += 1
    for i in range(levels.size):
        if not _walk_to_minimum(design, knots, levels[i], walk):
            return False
        for slot in range(walk.basis.size):
            bases[i, slot], on_knots[i, slot] = walk.basis[slot], walk.knot[walk.basis[slot]]
    return True
