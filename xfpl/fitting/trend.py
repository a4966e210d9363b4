"""The change of quantiles over the years, by quantile regression on the year."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from xfpl.core import metadata, runner
from xfpl.core.checks import check_confidence, check_count, validate_levels
from xfpl.core.seasons import Seasons
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.fitting import time_varying
from xfpl.fitting.kernels import smoothed_regression, yearly_errors
from xfpl.fitting.kernels.sorted_samples import quantiles_of_sorted
from xfpl.observations.settled import DailySeries, ScreeningRules
from xfpl.parameters import dataset

# What follows the units of a slope. UDUNITS has no decade, and CF no factor, so it is a deca-year.
PER_DECADE = " dayr-1"

_YEARS_PER_DECADE = 10
_MONTHS = 12
# A line and the persistence of its errors cannot be told from fewer years.
_LEAST_MIN_YEARS = 4
# The windows of the regression shrink to this share, so that the slopes are those of plain quantile
# regression. They still span the step to which the values were rounded.
_SMOOTHING = 0.03
# A change of this share of the narrowest window is the solver's rounding error. It would be highly
# significant in a series that repeats itself each year.
_NEGLIGIBLE = 1e-3
# A level needs so many values on its far side.
_FEWEST_BEYOND = 5
# A year counts toward `min_years` if it has this share of the days of the fullest year.
_LEAST_SHARE_OF_DAYS = 0.25
# Gaps alone may move the share of days below a quartile by so much over the whole record. If they
# would move it more, the years are left out in which they move it by over the second figure.
_MOST_DRIFT_BY_GAPS, _MOST_SHIFT_BY_GAPS = 0.02, 0.04


@dataclass(frozen=True)
class _SeasonDays:
    """The days of one season."""

    positions: Integers
    years: Integers  # counted from the first year of the data
    months: Integers  # counted from zero


class _Slopes(NamedTuple):
    """The regressions of a batch of series in one season."""

    slope: Floats  # per year, on (row, level) like the next two
    status: NDArray[np.int8]
    n_years: Integers
    errors: Floats  # summed over each year; on (year, row, level), like `counts`
    counts: Floats


def fit_trends(
    series: DailySeries, levels: ArrayLike, seasons: Seasons, confidence: float, min_years: int
) -> xr.Dataset:
    """Slopes per decade with their intervals, on `season` and `quantile`."""
    chosen = validate_levels(np.atleast_1d(levels))
    check_confidence("confidence", confidence)
    check_count("min_years", min_years, least=_LEAST_MIN_YEARS)
    dates = series.dates("a trend")
    values, dim = series.screened, series.dim
    months, years = np.asarray(dates.month, np.int64) - 1, seasons.years(values, dim)
    years = years - (years.min() if years.size else 0)
    function = partial(
        _trend_rows,
        seasons=[
            _SeasonDays(np.flatnonzero(days), year[days], months[days])
            for days, year in zip(seasons.membership(values, dim), years, strict=True)
        ],
        levels=chosen,
        confidence=confidence,
        min_years=min_years,
        rules=series.rules,
    )
    outputs = _describe_outputs(series, {"season": len(seasons), "quantile": chosen.size})
    trends = seasons.label(runner.over_series(function, values, dim, outputs))
    trends = dataset.rename_clashes(
        trends.assign_coords(quantile=time_varying.label_levels(chosen))
    )
    return (trends if np.ndim(levels) else trends.squeeze("quantile")).assign_attrs(
        metadata.global_attributes("Trends of quantiles") | metadata.version_attributes("trend"),
        confidence=float(confidence),
        min_years=int(min_years),
    )


def _describe_outputs(series: DailySeries, sizes: dict[str, int]) -> runner.Outputs:
    rate = metadata.difference_units(metadata.units_of(series.screened))
    if "units" in rate:
        rate["units"] += PER_DECADE
    attributes: dict[str, dict[str, Any]] = {
        "slope": {"long_name": "change per decade", **rate, "fitted_variable": series.variable},
        "lower": {"long_name": "lower bound of the change per decade", **rate},
        "upper": {"long_name": "upper bound of the change per decade", **rate},
        "p_value": {"long_name": "two-sided p-value against no change", "units": "1"},
        "status": STATUS_ATTRS,
        "n_years": {"long_name": "number of years used", "units": "1"},
    }
    dtypes = {"status": np.int8, "n_years": np.int32}
    return {
        name: runner.Output(sizes, attrs, dtypes.get(name, float))
        for name, attrs in attributes.items()
    }


def _trend_rows(
    rows: NDArray[Any],
    seasons: list[_SeasonDays],
    levels: Floats,
    confidence: float,
    min_years: int,
    rules: ScreeningRules,
) -> Arrays:
    implausible, by_season = rules.find_implausible(rows), []
    for days in seasons:
        values = rows.take(days.positions, axis=1)
        screened = time_varying.screen_rows(values, rules, 1, implausible)
        by_season.append(
            _add_intervals(_regress_season(values, screened, days, levels, min_years), confidence)
        )
    return {name: np.stack([found[name] for found in by_season], axis=1) for name in by_season[0]}


def _regress_season(
    values: NDArray[Any],
    screened: time_varying.ScreenedRows,
    days: _SeasonDays,
    levels: Floats,
    min_years: int,
) -> _Slopes:
    shape, span = (len(values), levels.size), days.years.max(initial=0) + 1
    slopes = _Slopes(
        np.full(shape, np.nan),
        np.repeat(screened.status[:, None], levels.size, axis=1),
        np.zeros(shape, np.int64),
        *np.zeros((2, span, *shape)),
    )
    for row in np.flatnonzero(screened.status == Status.GOOD):
        used = screened.usable[row]
        y, years = values[row, used].astype(float), days.years[used]
        kept = _find_comparable_years(y, years, days.months[used], span)[years]
        y, years = y[kept], years[kept]
        counts = np.bincount(years, minlength=span)
        slopes.n_years[row] = np.sum(counts >= _LEAST_SHARE_OF_DAYS * counts.max())
        enough = y.size * np.minimum(levels, 1 - levels) >= _FEWEST_BEYOND
        enough &= (slopes.n_years[row] >= min_years) & (y.min() < y.max())
        slopes.status[row] = Status.TOO_FEW
        if enough.any():
            found = _regress_on_year(y, years, levels[enough], span)
            slopes.slope[row, enough], slopes.errors[:, row, enough], status = found
            slopes.status[row, enough], slopes.counts[:, row] = status, counts[:, None]
    return slopes


def _regress_on_year(
    y: Floats, years: Integers, levels: Floats, span: int
) -> tuple[Floats, Floats, Status]:
    """The slopes per year, the summed errors on (year, level), and the status."""
    spread = years.std()
    terms = np.array([np.ones(y.size), (years - years.mean()) / spread])
    fit = smoothed_regression.regress_quantiles(y, terms, levels, pull=0, smoothing=_SMOOTHING)
    windows = smoothed_regression.choose_windows(levels, y.size)
    errors = np.zeros((levels.size, span))
    for index, (intercept, slope) in enumerate(fit.coefficients):
        residuals = y - intercept - slope * terms[1]
        low, _, high = quantiles_of_sorted(np.sort(residuals), windows[index])
        level, width = levels[index], max(high - low, fit.step)
        yearly_errors.sum_errors_by_year(residuals, years, level, width, fit.step, errors[index])
    status = Status.GOOD if fit.converged else Status.NOT_CONVERGED
    slopes = fit.coefficients[:, 1]
    return np.where(abs(slopes) < _NEGLIGIBLE * fit.step, 0, slopes) / spread, errors.T, status


def _find_comparable_years(
    y: Floats, years: Integers, months: Integers, span: int
) -> NDArray[np.bool_]:
    """All years, or if their gaps would feign a trend, those that are like the fullest one.

    A station that first reported only in summer would otherwise show its annual cycle as a trend.
    """
    days = np.bincount(_MONTHS * years + months, minlength=_MONTHS * span).reshape(span, _MONTHS)
    quartiles = quantiles_of_sorted(np.sort(y), np.array([0.25, 0.5, 0.75]))
    below = np.array([np.bincount(months, y <= quartile, _MONTHS) for quartile in quartiles])
    usual_shares = below / days.sum(axis=0).clip(1)
    totals = days.sum(axis=1)
    expected = (days[:, None] * usual_shares).sum(axis=-1) / totals.clip(1)[:, None]
    centred = np.arange(span) - years.mean()
    drift = np.ptp(years) * ((totals * centred)[:, None] * expected).sum(axis=0)
    if (abs(drift) <= _MOST_DRIFT_BY_GAPS * (totals * centred**2).sum()).all():
        return np.ones(span, dtype=bool)
    return (abs(expected - expected[totals.argmax()]) <= _MOST_SHIFT_BY_GAPS).all(axis=1)


def _add_intervals(slopes: _Slopes, confidence: float) -> Arrays:
    """The outputs of one season, with slopes per decade."""
    found = np.isfinite(slopes.slope)
    error, freedom = np.full((2, *found.shape), np.nan)
    by_year = slopes.errors[:, found], slopes.counts[:, found]
    error[found], freedom[found] = yearly_errors.standard_errors(*by_year)
    slope, error = _YEARS_PER_DECADE * slopes.slope, _YEARS_PER_DECADE * error
    reach = error * special.stdtrit(freedom, (1 + confidence) / 2)
    return {
        "slope": slope,
        "lower": slope - reach,
        "upper": slope + reach,
        "p_value": 2 * special.stdtr(freedom, -abs(slope) / error),
        "status": slopes.status,
        "n_years": slopes.n_years,
    }
