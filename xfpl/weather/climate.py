"""The joint climate of the midpoint and the range of a day, through the year.

1. The midpoint is standardised by its mean and spread, and the range is divided by its mean. The
   spread has two harmonics. The means have three, and up to eight where the data show them.
2. The FPL is fitted to each of the two in twelve windows of 61 days.
3. The correlation of their normal scores is smoothed with two harmonics.

Minimum and maximum are the midpoint ∓ half the range, so they cannot cross. Midpoints are in °C and
ranges in K. `Climate` holds NumPy rows; `climate_dataset` holds the same with labels.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.kernels import screening
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators.estimator import STATUS, Estimator, sort_usable
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.distribution.options import PARAMETERS
from xfpl.weather.copula import WINDOW_CENTRES, WINDOW_OF_DAY, WINDOWS, Margin
from xfpl.weather.kernels import harmonics
from xfpl.weather.kernels.harmonics import YEAR, evaluate_on_days

MEAN_HARMONICS, SPREAD_HARMONICS = 8, 2
WINDOW_DAYS = 61
# The fewest days in a window for a fit. One whole year has twice as many.
MIN_OBS = 30
# Neither tail of the midpoint is heavier as a rule, and a shape of 0.14 is close to normal.
MIDPOINT_PRIOR = ShapePrior(0.15, 0.17, 0.15, 0.17)

# The shape of each field of `Climate` at one place.
SHAPES = {
    "midpoint_mean": (2 * MEAN_HARMONICS + 1,),
    "midpoint_log_spread": (2 * SPREAD_HARMONICS + 1,),
    "range_log_mean": (2 * MEAN_HARMONICS + 1,),
    "midpoint_fpl": (WINDOWS, len(PARAMETERS)),
    "range_fpl": (WINDOWS, len(PARAMETERS)),
    "correlation_atanh": (2 * SPREAD_HARMONICS + 1,),
    "n_obs": (WINDOWS,),
    "status": (),
}
COLUMN_COUNT = sum(map(math.prod, SHAPES.values()))

_MIDPOINT_ESTIMATOR = Estimator(shapes="steady", positive=False, prior=MIDPOINT_PRIOR)
_RANGE_ESTIMATOR = Estimator(shapes="steady")
# One wild day counts as no more than this many standard deviations in a spread or a correlation.
_WILDEST_ANOMALY, _WILDEST_SCORE = 8.0, 3.3
_STRONGEST_CORRELATION = 0.95


class Climate(NamedTuple):
    """The climate of some places. The first axis of each array is the place; see `SHAPES`.

    A place whose status is not good has NaN in `midpoint_fpl` and `range_fpl` in each window that
    failed, and so no distribution on the days near that window. Its other windows can be used.
    """

    midpoint_mean: Floats
    midpoint_log_spread: Floats
    range_log_mean: Floats
    midpoint_fpl: Floats
    range_fpl: Floats
    correlation_atanh: Floats
    n_obs: Floats
    status: Floats

    @property
    def midpoint(self) -> Margin:
        """The distribution of the midpoint."""
        return Margin(self.midpoint_mean, self.midpoint_log_spread, self.midpoint_fpl, False)

    @property
    def range(self) -> Margin:
        """The distribution of the range."""
        return Margin(np.zeros((len(self.status), 1)), self.range_log_mean, self.range_fpl, True)

    def correlation(self, days: Integers) -> Floats:
        """The correlation of the normal scores of midpoint and range, on (place, day)."""
        distinct, slot_of_day = np.unique(days, return_inverse=True)
        cycle = np.tanh(harmonics.evaluate_cycle(self.correlation_atanh, distinct))
        return cycle.clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION).take(slot_of_day, axis=1)

    def to_columns(self) -> Floats:
        """One array on (place, `COLUMN_COUNT`), which is easy to index, and to pass to dask."""
        sizes = map(math.prod, SHAPES.values())
        return np.hstack([part.reshape(-1, size) for part, size in zip(self, sizes, strict=True)])

    @classmethod
    def from_columns(cls, columns: Floats) -> Self:
        """Undo `to_columns`. All axes but the last are joined into one axis of places."""
        ends = np.cumsum([math.prod(shape) for shape in SHAPES.values()])
        parts = np.split(np.asarray(columns, float).reshape(-1, COLUMN_COUNT), ends[:-1], axis=1)
        shapes = SHAPES.values()
        return cls(*(part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)))


def fit_climate(
    midpoints: Floats, ranges: Floats, days: Integers, min_obs: int = MIN_OBS
) -> Climate:
    """Fit rows on (place, day) with NaN in the gaps. `days` are from `calendar.day_of_year`.

    A day counts only if it has a midpoint and a range above zero.
    """
    return fit_climate_and_scores(midpoints, ranges, days, min_obs)[0]


def fit_climate_and_scores(
    midpoints: Floats, ranges: Floats, days: Integers, min_obs: int = MIN_OBS
) -> tuple[Climate, Floats, Floats]:
    """As `fit_climate`, with the normal scores of the midpoints and of the ranges."""
    is_usable = np.isfinite(midpoints) & screening.usable(ranges, positive=True)
    midpoints, ranges = (np.where(is_usable, x, np.float64(np.nan)) for x in (midpoints, ranges))
    members = days_in_windows(days)

    mean = harmonics.fit_cycle(midpoints, days, MEAN_HARMONICS)
    anomalies = midpoints - evaluate_on_days(mean, days)
    log_spread = _fit_log_spread(anomalies, days)
    log_mean_range = harmonics.fit_log_cycle(ranges, days, MEAN_HARMONICS)
    standard_midpoints = anomalies / evaluate_on_days(log_spread, days, is_log=True)
    standard_ranges = ranges / evaluate_on_days(log_mean_range, days, is_log=True)
    # A series that never varies would be all rounding error, or all cycle, once standardised.
    standard_midpoints[_is_constant(midpoints)] *= 0
    standard_ranges[_is_constant(ranges)] **= 0
    standard_ranges[~is_usable] = np.nan

    midpoint_fits, counts = _fit_windows(standard_midpoints, members, _MIDPOINT_ESTIMATOR, min_obs)
    range_fits, _ = _fit_windows(standard_ranges, members, _RANGE_ESTIMATOR, min_obs)
    window_status = np.maximum(midpoint_fits[..., STATUS], range_fits[..., STATUS])
    for fits in (midpoint_fits, range_fits):
        fits[window_status != Status.GOOD] = np.nan
    status = window_status.max(axis=1)
    status[(status == Status.NO_DATA) & counts.any(axis=1)] = Status.TOO_FEW

    midpoint_fpl, range_fpl = (fits[..., : len(PARAMETERS)] for fits in (midpoint_fits, range_fits))
    correlation = np.empty_like(log_spread)
    climate = Climate(
        mean, log_spread, log_mean_range, midpoint_fpl, range_fpl, correlation, counts, status
    )
    midpoint_scores = climate.midpoint.to_scores(midpoints, days)
    range_scores = climate.range.to_scores(ranges, days)
    correlation[:] = _fit_correlation(midpoint_scores, range_scores, days)
    for cycle in (mean, log_spread, log_mean_range, correlation):
        cycle[(window_status != Status.GOOD).all(axis=1)] = np.nan
    return climate, midpoint_scores, range_scores


def _is_constant(values: Floats) -> NDArray[np.bool_]:
    lowest = np.fmin.reduce(values, axis=1, initial=np.nan)
    return np.fmax.reduce(values, axis=1, initial=np.nan) - lowest <= screening.RANGE_NOISE


def _fit_log_spread(anomalies: Floats, days: Integers) -> Floats:
    squares = anomalies * anomalies
    sums, counts = harmonics.sum_by_bin(squares, days - 1, DAYS_PER_YEAR)
    variance = sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    np.minimum(squares, _WILDEST_ANOMALY**2 * variance[:, None], out=squares)
    return harmonics.fit_log_cycle(squares, days, SPREAD_HARMONICS) / 2


def days_in_windows(days: Integers) -> Integers:
    """The positions of each window's days, filled up with the position after the last day."""
    half_year = DAYS_PER_YEAR / 2
    distance = abs((YEAR - WINDOW_CENTRES[:, None] + half_year) % DAYS_PER_YEAR - half_year)
    inside = [np.flatnonzero(near[days - 1]) for near in distance <= WINDOW_DAYS / 2]
    members = np.full((WINDOWS, max(1, *map(len, inside))), days.size)
    for row, positions in zip(members, inside, strict=True):
        row[: positions.size] = positions
    return members


def _fit_windows(
    values: Floats, members: Integers, estimator: Estimator, min_obs: int
) -> tuple[Floats, Floats]:
    """The estimator's columns on (place, window, column), and the number of days in each window."""
    # Single precision is ample for standardised values, and sorts twice as fast.
    padded = np.full((len(values), values.shape[1] + 1), np.nan, np.float32)
    padded[:, :-1] = values
    samples = padded.take(members, axis=1).reshape(-1, members.shape[1])
    ordered, counts = sort_usable(samples, estimator.positive)
    fits = estimator.fit_sorted(ordered, counts, min_obs)
    return fits.reshape(-1, WINDOWS, fits.shape[1]), counts.reshape(-1, WINDOWS).astype(float)


def _fit_correlation(midpoint_scores: Floats, range_scores: Floats, days: Integers) -> Floats:
    """The cycle of Fisher's transform, fitted to the correlations of twelve parts of the year."""
    x, y = (z.clip(-_WILDEST_SCORE, _WILDEST_SCORE) for z in (midpoint_scores, range_scores))
    parts = WINDOW_OF_DAY[days - 1]
    xy, counts = harmonics.sum_by_bin(x * y, parts, WINDOWS)
    xx, yy = (harmonics.sum_by_bin(z * z, parts, WINDOWS)[0] for z in (x, y))
    correlation = xy / np.maximum(np.sqrt(xx * yy), np.finfo(float).tiny)
    fisher = np.arctanh(correlation.clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION))
    weights = (counts / np.bincount(WINDOW_OF_DAY))[:, WINDOW_OF_DAY]
    return harmonics.fit_cycle_to_sums(
        fisher[:, WINDOW_OF_DAY] * weights, weights, SPREAD_HARMONICS
    )
