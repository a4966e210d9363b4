"""Split a model's days into weather and change, and join those with an observed climate.

The *signal* of a day holds nothing of the model's own bias:

- the weather, as the normal score z of the midpoint and the independent part of the range's;
- the change since the historical run, Q_simulation(z) − Q_historical(z), of each of the two;
- the change in their correlation;
- the position of the daily mean within the range, if the model has a daily mean.

The adjusted midpoint and range are each Q_observed(z) plus the change. A change is kept as
``shift + slope * z``, so it still suits a normal score that was interpolated between cells, or that
was given another correlation. Arrays are on (place, day), in °C and K.

The simulation's own climate is fitted in windows of years that move along the run. So that climate
may change, and there is no seam.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from xfpl.climate import joint
from xfpl.climate.joint import SCORES, JointClimate, add_correlation, remove_correlation
from xfpl.climate.kernels.harmonics import YEAR, evaluate_cycle, sum_by_bin
from xfpl.climate.kernels.margins import WINDOW_OF_DAY, WINDOWS, between_knots, between_windows
from xfpl.core import calendar
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.chunks import as_slice
from xfpl.core.kernels import screening
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.downscaling.parts import KNOTS

WINDOW_YEARS = 30
# A shorter window of years would take the swings from year to year for climate change.
SHORTEST_WINDOW = 10
# The fields of the signal, beside any position. Each may be interpolated between cells.
SIGNAL = (
    *SCORES,
    *("midpoint_shift", "midpoint_slope", "range_shift", "range_slope"),
    "correlation_change",  # tanh of the change in atanh ρ
)

# A new window of years starts after at most this share of a window's length.
_STRIDE = 1 / 3
# Years without a day that separate two time slices, such as 1981–2010 and 2071–2100.
_LONGEST_GAP = 5
# Fewer years than this have no climate of their own, or no trend that stands out from weather.
_YEARS_FOR_A_CLIMATE, _YEARS_FOR_A_TREND = 2.9, 9.9


class YearWindow(NamedTuple):
    """The days that one climate is fitted to, and the days that it is used for."""

    fitted: Integers  # positions along time
    used: Integers  # some of those
    weights: Floats  # of the days that it is used for; a day's weights add up to one


class Timeline(NamedTuple):
    """The days of a simulation that are read, in the forms that the adjustment needs."""

    days: Integers  # of the year
    years: Floats  # with their fractions
    windows: list[YearWindow]
    wanted: Integers  # the positions of the days that get a result

    @classmethod
    def plan(cls, dates: Any, length: int, wanted: Integers) -> tuple[Self, Integers]:
        """For the `wanted` positions among the dates. It also gives those that must be read."""
        years = np.asarray(dates.year) + calendar.fraction_of_year(dates)
        needed = [w for w in plan_windows(years, length) if np.isin(w.used, wanted).any()]
        read = np.unique(np.concatenate([window.fitted for window in needed]))
        windows = [
            YearWindow(np.searchsorted(read, fitted), np.searchsorted(read, used), weights)
            for fitted, used, weights in needed
        ]
        days = calendar.day_of_year(dates)[read]
        return cls(days, years[read], windows, np.searchsorted(read, wanted)), read

    @property
    def wanted_days(self) -> Integers:
        """The day of the year of each wanted day."""
        return self.days[self.wanted]


class _DayScores(NamedTuple):
    """The normal scores of each day in the climate of its years, and how that climate differs."""

    midpoint: Floats
    range: Floats
    correlation: Floats
    midpoint_slope: Floats
    range_slope: Floats


def plan_windows(years: Floats, length: int) -> list[YearWindow]:
    """Windows of `length` years. A day between the centres of two windows blends them linearly."""
    whole = np.unique(np.floor(years))
    windows = []
    for stretch in np.split(whole, np.flatnonzero(np.diff(whole) > _LONGEST_GAP) + 1):
        days = np.flatnonzero((years >= stretch[0]) & (years < stretch[-1] + 1))
        times = years[days]
        # A few months more than the length are not worth a second window.
        spare = np.ptp(times) - length if np.ptp(times) > length + 0.5 else 0
        count = math.ceil(spare / (length * _STRIDE)) + 1
        centres = times.min() + length / 2 + np.linspace(0, spare, count)
        for centre, is_this in zip(centres, np.eye(count), strict=True):
            weights = np.interp(times, centres, is_this)
            is_used = weights > 0
            fitted = days[is_used | (abs(times - centre) <= length / 2)]
            windows.append(YearWindow(fitted, days[is_used], weights[is_used]))
    return [window for window in windows if window.used.size]


def extract_signal(simulated: Arrays, before: Arrays, timeline: Timeline) -> Arrays:
    """The signal of the wanted days, from `Observations.days` and the historical climate."""
    historical, midpoints = JointClimate.of(before), simulated["midpoint"].astype(float)
    ranges = _replace_crossed(simulated["range"].astype(float))
    totals = np.zeros((len(_DayScores._fields), *midpoints.shape))
    for window in timeline.windows:
        fitted, used = as_slice(window.fitted), as_slice(window.used)
        days, years = timeline.days[fitted], timeline.years[fitted]
        own = _score_years(midpoints[:, fitted], ranges[:, fitted], days, years, historical)
        within = as_slice(np.searchsorted(window.fitted, window.used))
        for total, part in zip(totals, own, strict=True):
            total[:, used] += window.weights * part[:, within]

    wanted, days = as_slice(timeline.wanted), timeline.wanted_days
    scores, margins = _DayScores(*totals[..., wanted]), historical.on_days(days)
    midpoint_change = midpoints[:, wanted] - margins.midpoint.from_scores(scores.midpoint)
    range_change = ranges[:, wanted] - margins.range.from_scores(scores.range)
    signal = {
        "midpoint_score": scores.midpoint,
        "independent_score": remove_correlation(scores.midpoint, scores.range, scores.correlation),
        "midpoint_shift": midpoint_change - scores.midpoint_slope * scores.midpoint,
        "midpoint_slope": scores.midpoint_slope,
        "range_shift": range_change - scores.range_slope * scores.range,
        "range_slope": scores.range_slope,
        "correlation_change": _add_correlations(scores.correlation, -historical.correlation(days)),
    }
    if "position" in simulated:
        signal["position"] = simulated["position"][:, wanted]
    return signal


def apply_signal(signal: Arrays, places: Arrays, days: Integers) -> Arrays:
    """The days that the signal gives at places with a climate, and maybe with corrections.

    They come as ``tasmin``, ``tasmax`` and ``tas``, and in the form of `Observations.days`. A
    signal of `SCORES` alone has no change.
    """
    observed, signal = JointClimate.of(places), dict.fromkeys(SIGNAL, np.zeros(1)) | signal
    margins, midpoint_score = observed.on_days(days), signal["midpoint_score"]
    correlation = _add_correlations(observed.correlation(days), signal["correlation_change"])
    range_score = add_correlation(midpoint_score, signal["independent_score"], correlation)
    midpoints = margins.midpoint.from_scores(midpoint_score)
    ranges = margins.range.from_scores(range_score)
    warming = signal["midpoint_shift"] + signal["midpoint_slope"] * midpoint_score
    widening = signal["range_shift"] + signal["range_slope"] * range_score
    if "extreme_correction" in places:
        tables = places["extreme_correction"].reshape(len(ranges), 2, -1)
        low = between_knots(tables[:, 0], KNOTS, midpoints - ranges / 2)
        high = between_knots(tables[:, 1], KNOTS, midpoints + ranges / 2)
        warming += (low + high) / 2
        widening += high - low
    midpoints, ranges = midpoints + warming, _change_range(ranges, widening)
    lowest = midpoints - ranges / 2
    result = {"midpoint": midpoints, "range": ranges, "tasmin": lowest, "tasmax": lowest + ranges}
    if "position" in signal:
        shifts = places.get("position_correction", np.zeros((len(ranges), WINDOWS)))
        positions = signal["position"] + between_windows(shifts.reshape(-1, WINDOWS), days)
        result["position"] = positions.clip(0, 1)
        result["tas"] = lowest + result["position"] * ranges
    return result


def _replace_crossed(ranges: Floats) -> Floats:
    """A day whose extremes meet or cross has no range, and takes that of the last day with one."""
    if not (is_crossed := ranges <= 0).any():
        return ranges
    last = np.maximum.accumulate(np.where(ranges > 0, np.arange(ranges.shape[1]), 0), axis=1)
    donors = np.take_along_axis(ranges, np.maximum(last, (ranges > 0).argmax(axis=1)[:, None]), 1)
    return np.where(is_crossed, screening.blank_unusable(donors, positive=True), ranges)


def _score_years(
    midpoints: Floats, ranges: Floats, days: Integers, years: Floats, historical: JointClimate
) -> _DayScores:
    if np.ptp(years) < _YEARS_FOR_A_CLIMATE:
        return _score_in_moved_climate(midpoints, ranges, days, historical)
    if np.ptp(years) >= _YEARS_FOR_A_TREND:
        # A trend is change, and not weather whose spread is to be corrected.
        anomalies = midpoints - evaluate_cycle(historical.midpoint_mean, days)
        midpoints = midpoints - _fit_trend(anomalies, years)
    fit = joint.fit_climate(midpoints, ranges, days)
    margins = zip(fit.climate.on_days(YEAR), historical.on_days(YEAR), strict=True)
    slopes = (now.slope(0, step=1) - before.slope(0, step=1) for now, before in margins)
    scores = _DayScores(
        _centre_each_month(fit.scores[0], days),
        _centre_each_month(fit.scores[1], days),
        fit.climate.correlation(days),
        *(slope.take(days - 1, axis=1) for slope in slopes),
    )
    failed = (np.isnan(fit.scores[0]) & ~np.isnan(midpoints)).any(axis=1)
    if failed.any():
        before = historical.take(failed)
        moved = _score_in_moved_climate(midpoints[failed], ranges[failed], days, before)
        for part, replacement in zip(scores, moved, strict=True):
            part[failed] = replacement
    return scores


def _score_in_moved_climate(
    midpoints: Floats, ranges: Floats, days: Integers, historical: JointClimate
) -> _DayScores:
    """For days too few to fit: their climate is the historical one, moved to their own mean."""
    warming = _row_means(midpoints - evaluate_cycle(historical.midpoint_mean, days))
    widening = _row_means(ranges / evaluate_cycle(historical.range_log_mean, days, np.exp))
    margins, no_slope = historical.on_days(days), np.zeros(midpoints.shape)
    return _DayScores(
        margins.midpoint.to_scores(midpoints - warming),
        margins.range.to_scores(ranges / widening),
        historical.correlation(days),
        no_slope,
        no_slope,
    )


def _fit_trend(anomalies: Floats, years: Floats) -> Floats:
    times = np.where(np.isnan(anomalies), np.nan, years)
    times -= _row_means(times)
    variance = np.maximum(_row_means(times * times), 1 / DAYS_PER_YEAR)
    return times * (_row_means(times * anomalies) / variance)


def _centre_each_month(scores: Floats, days: Integers) -> Floats:
    """Take the monthly means, joined by straight lines, out of the normal scores.

    Each month then gets the same mean correction in every period, which keeps the model's change.
    """
    sums, counts = sum_by_bin(scores, WINDOW_OF_DAY[days - 1], WINDOWS)
    return scores - between_windows(sums / np.maximum(counts, 1), days)


def _change_range(ranges: Floats, change: Floats) -> Floats:
    """Add the change. One that would take over half of a range bends smoothly towards zero."""
    changed = ranges + change
    is_steep = change < -ranges / 2
    changed[is_steep] = ranges[is_steep] ** 2 / (-4 * change[is_steep])
    return np.minimum(changed, screening.WIDEST_RANGE)


def _add_correlations(one: Floats, other: Floats) -> Floats:
    """tanh(atanh one + atanh other)."""
    return (one + other) / (1 + one * other)


def _row_means(values: Floats) -> Floats:
    return screening.known_mean(values)[:, None]
