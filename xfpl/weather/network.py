"""A network of stations as plain arrays: their climates, and the dependence of their days."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.types import Floats, Integers
from xfpl.mapping.kernels.design import one_blas_thread
from xfpl.weather.climate import Climate
from xfpl.weather.dependence.correlation import Correlogram, QuarterCorrelations
from xfpl.weather.dependence.days import MIDPOINT, QUARTERS, RANGE, Days, Scores
from xfpl.weather.dependence.generator import Generator, QuarterGenerator, order_stations
from xfpl.weather.dependence.neighbours import NeighbourModel, Prior, count_terms
from xfpl.weather.kernels.harmonics import evaluate_cycle

# One day in 2,000 has a wider score. A day beyond a short record's range must not count for more.
_WIDEST_SCORE = 3.3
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
    "spell_strength": ((), "how strongly wide ranges are drawn together into spells"),
}


@dataclass(frozen=True)
class Network:
    """All that is known of the stations. One without a climate has NaN for its scores."""

    climate: Climate
    prior: Prior
    neighbours: NeighbourModel
    generator: Generator

    def __len__(self) -> int:
        return len(self.prior.places)

    @classmethod
    def fit(cls, climate: Climate, extremes: NDArray[Any], days: Days, places: Floats) -> Self:
        """Fit the dependence of minima and maxima in °C, on (2, station, day)."""
        scores = to_scores(climate, extremes, days)
        order, quarters = order_stations(scores), dict(days.by_quarter())
        spans = [quarters.get(quarter, np.empty(0, np.int64)) for quarter in range(QUARTERS)]

        def fit_quarter(positions: Integers) -> tuple[Any, ...]:
            own_days = days.select(positions)
            own = _to_anomalies(climate, extremes[..., positions], own_days)
            own[np.isnan(scores[..., positions])] = np.nan
            pairs = QuarterCorrelations.from_scores(own, places)
            summed = sum(pairs.matrix[:, v, :, v] for v in (MIDPOINT, RANGE))
            generator = QuarterGenerator.fit(own, own_days, pairs.matrix, order)
            return pairs.correlograms, pairs.typical, generator, summed

        # Most matrices are small, and on those the threads of BLAS cost more than they give.
        with one_blas_thread(), ThreadPoolExecutor(_QUARTERS_AT_ONCE) as pool:
            correlograms, typical, generators, sums = zip(
                *pool.map(fit_quarter, spans), strict=True
            )
        closeness = np.mean(sums, axis=0) / 2
        closeness[:, np.isnan(scores[:, RANGE]).all(axis=1)] = -1
        prior = Prior(places, correlograms, np.array(typical))
        with one_blas_thread():
            neighbours = NeighbourModel.fit(scores, days, closeness, prior)
        generator = Generator.from_quarters(scores, days, order, generators)
        return cls(climate, prior, neighbours, generator)

    def to_state(self) -> xr.Dataset:
        """All but the climate, as a Dataset."""
        by_quarter = map(np.array, zip(*self.generator.quarters, strict=True))
        arrays = (*map(np.array, self.prior), *self.neighbours, self.generator.order, *by_quarter)
        arrays += (np.array(self.generator.spell_strength),)
        return xr.Dataset(
            {
                name: (dims, array, {"long_name": text})
                for (name, (dims, text)), array in zip(_SAVED.items(), arrays, strict=True)
            }
        )

    @classmethod
    def from_state(cls, state: xr.Dataset, climate: Climate) -> Self:
        """Undo `to_state`."""
        saved = {name: state[name].transpose(*dims).values for name, (dims, _) in _SAVED.items()}
        size = len(saved["places"])
        correlograms = [[Correlogram(*row) for row in rows] for rows in saved["correlograms"]]
        parents = check_positions(saved["parents"], -1, 2 * size)
        weights = np.ascontiguousarray(saved["parent_weights"], np.float32)
        terms = count_terms(state.sizes["rank"])
        sizes = {"quarter": QUARTERS, "row": 2 * size, "weight": state.sizes["parent"] + 1}
        for dim, expected in (sizes | {"term": terms, "other_term": terms}).items():
            if state.sizes[dim] != expected:
                raise ValueError(f"{dim} has the wrong length")
        return cls(
            climate,
            Prior(saved["places"], correlograms, saved["typical_correlation"]),
            NeighbourModel(
                check_positions(saved["neighbours"], 0, size),
                saved["moments"],
                saved["day_counts"],
            ),
            Generator(
                check_positions(saved["generator_order"], 0, size),
                list(map(QuarterGenerator, saved["spectra"], parents, weights)),
                float(saved["spell_strength"]),
            ),
        )


def check_positions(positions: NDArray[Any], least: int, size: int) -> Integers:
    """Check indices that come from a file, since compiled code would not."""
    if not ((positions >= least) & (positions < size)).all():
        raise ValueError("it refers to stations that it does not have")
    return np.ascontiguousarray(positions, np.int64)


def select_places(climate: Climate, places: slice | Integers) -> Climate:
    """The climate of some of the places."""
    return Climate(*(part[places] for part in climate))


def to_scores(climate: Climate, extremes: NDArray[Any], days: Days) -> Scores:
    """The scores of minima and maxima in °C, on (2, station, day). A day needs both, in order."""
    scores = np.empty((extremes.shape[1], 2, days.size), np.float32)
    for start in range(0, len(scores), _STATIONS_PER_BATCH):
        batch = slice(start, start + _STATIONS_PER_BATCH)
        own, (low, high) = select_places(climate, batch), extremes[:, batch]
        scores[batch, MIDPOINT] = own.midpoint.to_scores((low + high) / 2, days.of_year)
        ranges = np.where(high > low, high - low, np.nan)
        scores[batch, RANGE] = own.range.to_scores(ranges, days.of_year)
    np.copyto(scores, np.nan, where=np.isnan(scores).any(axis=1, keepdims=True))
    return scores.clip(-_WIDEST_SCORE, _WIDEST_SCORE, out=scores)


def _to_anomalies(climate: Climate, extremes: NDArray[Any], days: Days) -> Scores:
    """Like scores, but linear in the temperatures.

    Correlations are measured on these. The largest anomalies, such as cold spells, last longest and
    reach furthest. They count for less as scores, and simulated days would then persist too little.
    """
    low, high = extremes
    mean, log_spread, log_range = (
        evaluate_cycle(cycle, days.of_year)
        for cycle in (climate.midpoint_mean, climate.midpoint_log_spread, climate.range_log_mean)
    )
    midpoints = ((low + high) / 2 - mean) / np.exp(log_spread)
    ranges = (high - low) / np.exp(log_range) - 1
    anomalies = np.stack([midpoints, ranges], axis=1, dtype=np.float32)
    squares, counts = np.nansum(anomalies**2, axis=-1), np.isfinite(anomalies).sum(axis=-1)
    anomalies /= np.sqrt(np.maximum(squares / np.maximum(counts, 1), 1e-6))[..., None]
    return anomalies.clip(-_WIDEST_ANOMALY, _WIDEST_ANOMALY, out=anomalies)


class Margins:
    """The distributions of some places on some days, which turn scores into temperatures."""

    def __init__(self, climate: Climate, days: Days) -> None:
        self.midpoint = climate.midpoint.on_days(days.of_year)
        self.range = climate.range.on_days(days.of_year)

    def to_extremes(self, midpoint_scores: Any, range_scores: Any) -> Floats:
        """The minimum and the maximum in °C, on (2, place, day)."""
        midpoints = self.midpoint.from_scores(midpoint_scores)
        halves = self.range.from_scores(range_scores) / 2
        return np.array([midpoints - halves, midpoints + halves])
