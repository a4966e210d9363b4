"""A network of stations as plain arrays: their climates, and the dependence of their days."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.climate.joint import WIDEST_SCORE, JointClimate
from xfpl.climate.kernels.harmonics import evaluate_cycle
from xfpl.core.kernels import screening
from xfpl.core.types import Floats, Integers
from xfpl.mapping.kernels.design import one_blas_thread
from xfpl.weather.dependence import generator
from xfpl.weather.dependence.correlation import Correlogram, QuarterCorrelations
from xfpl.weather.dependence.days import MIDPOINT, QUARTERS, RANGE, Days, Scores
from xfpl.weather.dependence.generator import Generator, QuarterGenerator, order_stations
from xfpl.weather.dependence.neighbours import NeighbourModel, Prior, count_terms

_WIDEST_ANOMALY = 5.0
_STATIONS_PER_BATCH = 64
# Each holds matrices of the stations squared, so more threads would take too much memory.
_QUARTERS_AT_ONCE = 2

# The dimensions and the long name of each array in a saved file.
_SAVED = {
    "places": (("station", "axis"), "point in space and altitude, in km"),
    "correlograms": (("quarter", "variable", "constant"), ", ".join(Correlogram._fields)),
    "typical_correlation": (("quarter", "variable"), "mean correlation between stations"),
    "neighbours": (("station", "rank"), "position of the station and of its neighbours"),
    "moments": (("station", "quarter", "term", "other_term"), "second moments of the terms"),
    "day_counts": (("station", "quarter"), "number of days used"),
    "generator_order": (("station",), "positions of the stations in the order of drawing"),
    "spectra": (("quarter", "station", "entry", "kind"), "weights of the basic autocorrelations"),
    "parents": (("quarter", "row", "parent"), "rows on which each row is regressed"),
    "parent_weights": (("quarter", "row", "weight"), "weights of the parents and the own noise"),
    "spell_strength": ((), "how much more often wide ranges come in spells"),
}


class Network:
    """All that a state knows of the stations. One without a climate has no normal scores."""

    def __init__(self, state: xr.Dataset) -> None:
        saved = {name: state[name].transpose(*dims).values for name, (dims, _) in _SAVED.items()}
        size, terms = len(saved["places"]), count_terms(state.sizes["rank"])
        sizes = {"quarter": QUARTERS, "row": 2 * size, "weight": state.sizes["parent"] + 1}
        for dim, expected in (sizes | {"term": terms, "other_term": terms}).items():
            if state.sizes[dim] != expected:
                raise ValueError(f"{dim} has the wrong length")
        self.climate, self.status = JointClimate.of(state), state["status"].to_numpy()
        correlograms = [[Correlogram(*row) for row in rows] for rows in saved["correlograms"]]
        self.prior = Prior(saved["places"], correlograms, saved["typical_correlation"])
        members = check_positions(saved["neighbours"], 0, size)
        self.neighbours = NeighbourModel(members, saved["moments"], saved["day_counts"])
        parents = check_positions(saved["parents"], -1, 2 * size)
        weights = np.ascontiguousarray(saved["parent_weights"], np.float32)
        self.generator = Generator(
            check_positions(saved["generator_order"], 0, size),
            list(map(QuarterGenerator, saved["spectra"], parents, weights)),
            float(saved["spell_strength"]),
        )

    def __len__(self) -> int:
        return len(self.status)


def fit_dependence(
    climate: JointClimate, extremes: NDArray[Any], days: Days, places: Floats
) -> dict[str, xr.Variable]:
    """All of a `Network` but its climate, from minima and maxima in °C on (2, station, day)."""
    scores = to_scores(climate, extremes, days)
    order, quarters = order_stations(scores), dict(days.by_quarter())
    spans = [quarters.get(quarter, np.empty(0, np.int64)) for quarter in range(QUARTERS)]

    def fit_quarter(positions: Integers) -> tuple[Any, ...]:
        own_days = days.select(positions)
        own = _to_anomalies(climate, extremes[..., positions], own_days)
        own[np.isnan(scores[..., positions])] = np.nan
        pairs = QuarterCorrelations.from_scores(own, places)
        summed = sum(pairs.matrix[:, v, :, v] for v in (MIDPOINT, RANGE))
        fitted = QuarterGenerator.fit(own, own_days, pairs.matrix, order)
        return pairs.correlograms, pairs.typical, *fitted, summed

    # Most matrices are small, and on those the threads of BLAS cost more than they give.
    with one_blas_thread(), ThreadPoolExecutor(_QUARTERS_AT_ONCE) as pool:
        by_quarter = zip(*pool.map(fit_quarter, spans), strict=True)
        correlograms, typical, spectra, parents, weights, sums = by_quarter
        closeness = np.mean(sums, axis=0) / 2
        closeness[:, np.isnan(scores[:, RANGE]).all(axis=1)] = -1
        prior = Prior(places, correlograms, np.array(typical))
        neighbours = NeighbourModel.fit(scores, days, closeness, prior)
    longest = order[: generator.MOST_STATIONS]
    strength = generator.fit_strength(scores[longest], days, np.array(spectra)[:, longest])
    arrays = {
        "places": places,
        "correlograms": correlograms,
        "typical_correlation": typical,
        "neighbours": neighbours.members,
        "moments": neighbours.moments,
        "day_counts": neighbours.day_counts,
        "generator_order": order,
        "spectra": spectra,
        "parents": parents,
        "parent_weights": weights,
        "spell_strength": strength,
    }
    return {
        name: xr.Variable(dims, np.asarray(arrays[name]), {"long_name": text})
        for name, (dims, text) in _SAVED.items()
    }


def check_positions(positions: NDArray[Any], least: int, size: int) -> Integers:
    """Check indices that come from a file, since compiled code would not."""
    if not ((positions >= least) & (positions < size)).all():
        raise ValueError("it refers to stations that it does not have")
    return np.ascontiguousarray(positions, np.int64)


def to_scores(climate: JointClimate, extremes: NDArray[Any], days: Days) -> Scores:
    """The normal scores of extremes in °C, on (2, station, day). A day needs both, in order."""
    scores = np.empty((extremes.shape[1], 2, days.size), np.float32)
    for start in range(0, len(scores), _STATIONS_PER_BATCH):
        batch = slice(start, start + _STATIONS_PER_BATCH)
        own, (low, high) = climate.take(batch).on_days(days.of_year), extremes[:, batch]
        scores[batch, MIDPOINT] = own.midpoint.to_scores((low + high) / 2)
        scores[batch, RANGE] = own.range.to_scores(np.where(high > low, high - low, np.nan))
    np.copyto(scores, np.nan, where=np.isnan(scores).any(axis=1, keepdims=True))
    # A day beyond all those of a short record must not count for more.
    return scores.clip(-WIDEST_SCORE, WIDEST_SCORE, out=scores)


def _to_anomalies(climate: JointClimate, extremes: NDArray[Any], days: Days) -> Scores:
    """Like normal scores, but linear in the temperatures.

    Correlations are measured on these. The largest anomalies, such as cold spells, last longest and
    reach furthest. Normal scores damp them, and simulated days would then persist too little.
    """
    low, high = extremes
    midpoints = (low + high) / 2 - evaluate_cycle(climate.midpoint_mean, days.of_year)
    midpoints /= evaluate_cycle(climate.midpoint_log_spread, days.of_year, np.exp)
    ranges = (high - low) / evaluate_cycle(climate.range_log_mean, days.of_year, np.exp) - 1
    anomalies = np.stack([midpoints, ranges], axis=1, dtype=np.float32)
    anomalies /= np.sqrt(np.fmax(screening.known_mean(anomalies**2), 1e-6))[..., None]
    return anomalies.clip(-_WIDEST_ANOMALY, _WIDEST_ANOMALY, out=anomalies)
