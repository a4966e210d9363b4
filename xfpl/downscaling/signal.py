"""Split a model's days into weather and change, and join those with an observed climate.

The *signal* of a day holds nothing of the model's own bias:

- the weather, as the normal score z of the midpoint and the independent part of the range's score;
- the change since the historical run, Q_simulation(z) − Q_historical(z), of each of the two;
- the change in their correlation.

The adjusted midpoint and range are each Q_observed(z) plus the change. A change is kept as
``shift + slope * z``, so it still suits a score that was interpolated between cells, or that was
given another correlation. Arrays are on (place, day), in °C and K.
"""

from typing import NamedTuple

import numpy as np

from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.chunks import as_slice
from xfpl.core.kernels import screening
from xfpl.core.types import Floats, Integers
from xfpl.downscaling.moving_windows import YearWindow
from xfpl.weather import copula
from xfpl.weather.climate import Climate, fit_climate_and_scores
from xfpl.weather.copula import WINDOW_CENTRES, WINDOW_OF_DAY, WINDOWS, Margin
from xfpl.weather.kernels.harmonics import YEAR, evaluate_on_days, sum_by_bin

# Fewer years than this have no climate of their own, or no trend that stands out from weather.
_YEARS_FOR_A_CLIMATE, _YEARS_FOR_A_TREND = 2.9, 9.9


class Signal(NamedTuple):
    """The weather and the change of each day. Every field may be interpolated between cells."""

    midpoint_score: Floats
    independent_score: Floats
    midpoint_shift: Floats
    midpoint_slope: Floats
    range_shift: Floats
    range_slope: Floats
    correlation_change: Floats  # tanh of the change in atanh ρ
    position: Floats  # of the daily mean within the range


class Timeline(NamedTuple):
    """The dates of a simulation, in the forms that the adjustment needs."""

    days: Integers  # of the year
    years: Floats
    windows: list[YearWindow]


class _Scores(NamedTuple):
    """What the climate of one window says of each of its days."""

    midpoint: Floats
    range: Floats
    correlation: Floats
    midpoint_slope: Floats
    range_slope: Floats


def extract_signal(
    midpoints: Floats, ranges: Floats, positions: Floats, historical: Climate, timeline: Timeline
) -> Signal:
    """The signal of a simulation, against the historical climate of the same cells."""
    # A day on which the model's own extremes meet or cross is a day with a very narrow range.
    midpoints, ranges = (
        midpoints.astype(float),
        np.maximum(ranges, screening.RANGE_NOISE, dtype=float),
    )
    days = timeline.days
    scores = _Scores(*np.zeros((len(_Scores._fields), *midpoints.shape)))
    for window in timeline.windows:
        fitted, used = as_slice(window.fitted), as_slice(window.used)
        own = _score_window(
            midpoints[:, fitted],
            ranges[:, fitted],
            days[fitted],
            timeline.years[fitted],
            historical,
        )
        within = as_slice(np.searchsorted(window.fitted, window.used))
        for total, part in zip(scores, own, strict=True):
            total[:, used] += window.weights * part[:, within]

    midpoint_change = midpoints - historical.midpoint.from_scores(scores.midpoint, days)
    range_change = ranges - historical.range.from_scores(scores.range, days)
    return Signal(
        midpoint_score=scores.midpoint,
        independent_score=copula.remove_correlation(
            scores.midpoint, scores.range, scores.correlation
        ),
        midpoint_shift=midpoint_change - scores.midpoint_slope * scores.midpoint,
        midpoint_slope=scores.midpoint_slope,
        range_shift=range_change - scores.range_slope * scores.range,
        range_slope=scores.range_slope,
        correlation_change=_add_correlations(scores.correlation, -historical.correlation(days)),
        position=positions,
    )


def apply_signal(
    signal: Signal, observed: Climate, days: Integers
) -> tuple[Floats, Floats, Floats]:
    """The minimum, the maximum and the mean that the signal gives in the observed climate."""
    midpoint_score = signal.midpoint_score
    correlation = _add_correlations(observed.correlation(days), signal.correlation_change)
    range_score = copula.add_correlation(midpoint_score, signal.independent_score, correlation)
    midpoints = observed.midpoint.from_scores(midpoint_score, days)
    midpoints += signal.midpoint_shift + signal.midpoint_slope * midpoint_score
    ranges = _change_range(
        observed.range.from_scores(range_score, days),
        signal.range_shift + signal.range_slope * range_score,
    )
    lowest = midpoints - ranges / 2
    return lowest, lowest + ranges, lowest + signal.position * ranges


def historical_scores(
    midpoints: Floats, ranges: Floats, climate: Climate, days: Integers
) -> tuple[Floats, Floats]:
    """The first two fields of the signal, for days of the run that `climate` describes."""
    first, second = (
        climate.midpoint.to_scores(midpoints, days),
        climate.range.to_scores(ranges, days),
    )
    return first, copula.remove_correlation(first, second, climate.correlation(days))


def _score_window(
    midpoints: Floats, ranges: Floats, days: Integers, years: Floats, historical: Climate
) -> _Scores:
    if np.ptp(years) < _YEARS_FOR_A_CLIMATE:
        return _score_in_moved_climate(midpoints, ranges, days, historical)
    if np.ptp(years) >= _YEARS_FOR_A_TREND:
        # A trend is change, and not weather whose spread is to be corrected.
        anomalies = midpoints - evaluate_on_days(historical.midpoint_mean, days)
        midpoints = midpoints - _fit_trend(anomalies, years)
    climate, midpoint_scores, range_scores = fit_climate_and_scores(midpoints, ranges, days)
    scores = _Scores(
        _centre_each_month(midpoint_scores, days),
        _centre_each_month(range_scores, days),
        climate.correlation(days),
        (_slope(climate.midpoint) - _slope(historical.midpoint)).take(days - 1, axis=1),
        (_slope(climate.range) - _slope(historical.range)).take(days - 1, axis=1),
    )
    failed = (np.isnan(midpoint_scores) & ~np.isnan(midpoints)).any(axis=1)
    if failed.any():
        before = Climate(*(part[failed] for part in historical))
        moved = _score_in_moved_climate(midpoints[failed], ranges[failed], days, before)
        for part, replacement in zip(scores, moved, strict=True):
            part[failed] = replacement
    return scores


def _score_in_moved_climate(
    midpoints: Floats, ranges: Floats, days: Integers, historical: Climate
) -> _Scores:
    """For days too few to fit: their climate is the historical one, moved to their own mean."""
    midpoint, span = historical.midpoint.on_days(days), historical.range.on_days(days)
    no_slope = np.zeros(midpoints.shape)
    return _Scores(
        midpoint.to_scores(midpoints - _mean(midpoints - midpoint.centre)),
        span.to_scores(ranges / _mean(ranges / span.scale)),
        historical.correlation(days),
        no_slope,
        no_slope,
    )


def _fit_trend(anomalies: Floats, years: Floats) -> Floats:
    times = np.where(np.isnan(anomalies), np.nan, years)
    times -= _mean(times)
    return times * _mean(times * anomalies) / np.maximum(_mean(times * times), 1 / DAYS_PER_YEAR)


def _centre_each_month(scores: Floats, days: Integers) -> Floats:
    """Take the monthly means, joined by straight lines, out of the scores.

    Each month then gets the same mean correction in every period, which keeps the model's change.
    """
    sums, counts = sum_by_bin(scores, WINDOW_OF_DAY[days - 1], WINDOWS)
    means = sums / np.maximum(counts, 1)
    year = np.array([np.interp(YEAR, WINDOW_CENTRES, row, period=DAYS_PER_YEAR) for row in means])
    return scores - year.take(days - 1, axis=1)


def _slope(margin: Margin) -> Floats:
    """On each day of the year, how much the quantile rises for each unit of the score."""
    year = margin.on_days(YEAR)
    return (year.from_scores(1.0) - year.from_scores(-1.0)) / 2


def _change_range(ranges: Floats, change: Floats) -> Floats:
    """Add the change. One that would take over half of a range bends smoothly towards zero."""
    changed = ranges + change
    is_steep = change < -ranges / 2
    changed[is_steep] = ranges[is_steep] ** 2 / (-4 * change[is_steep])
    return np.minimum(changed, screening.WIDEST_RANGE)


def _add_correlations(one: Floats, other: Floats) -> Floats:
    """tanh(atanh one + atanh other)."""
    return (one + other) / (1 + one * other)


def _mean(values: Floats) -> Floats:
    """Of each row, as a column. It is NaN for a row without values."""
    sums, counts = sum_by_bin(values, np.zeros(values.shape[1], np.int64), 1)
    return sums / np.where(counts > 0, counts, np.nan)
