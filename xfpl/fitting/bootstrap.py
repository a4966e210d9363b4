"""Fit to resampled years, which shows how uncertain a fit is."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import chunks, runner
from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.checks import check_count
from xfpl.core.errors import warn
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons, SeasonSpec, is_annual_cycle
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.estimators.estimator import COLUMNS, STATUS, Estimator
from xfpl.fitting import cycle
from xfpl.fitting.seasonal import SeasonalFit, run_fits
from xfpl.observations.settled import DailySeries, ScreeningRules

_MOST_REPLICATES = 100_000
# With fewer years, a 90% interval holds the truth in under 85% of series. One year gets a status.
_FEWEST_YEARS = 5
# A year is drawn more often than this once in a hundred million times.
_MOST_COPIES = 10


def bootstrap(
    series: DailySeries,
    seasons: SeasonSpec,
    harmonics: int,
    estimator: Estimator,
    min_obs: int,
    replicates: int,
    seed: Any,
) -> xr.Dataset:
    """Parameters on `replicate`, and on `season` or `dayofyear`."""
    check_count("replicates", replicates, most=_MOST_REPLICATES)
    values, dim, dates = series.screened, series.dim, series.dates("drawing whole years")
    plan = _Plan(chunks.random_key(seed, "bootstrap"), replicates, estimator, min_obs, series.rules)
    if is_annual_cycle(seasons):
        year = cycle.YearTerms.from_dates(values, dim, harmonics)
        function = partial(plan.refit_cycles, year=year, years=np.asarray(dates.year))
        sizes = {DAY_OF_YEAR: DAYS_PER_YEAR, "replicate": replicates}
        params = cycle.label_cycle(run_fits(function, series, sizes, estimator, min_obs), harmonics)
    else:
        parsed = Seasons.parse(seasons)
        fit = SeasonalFit(series, parsed, estimator, min_obs)
        function = partial(plan.refit_seasons, fit=fit, years=parsed.years(values, dim))
        sizes = {"season": len(parsed), "replicate": replicates}
        params = parsed.label(run_fits(function, series, sizes, estimator, min_obs))
    return params.assign_coords(replicate=np.arange(replicates)).transpose("replicate", ...)


class _Plan(NamedTuple):
    """How to draw and to fit. A series without a fit keeps that verdict in every replicate."""

    key: int
    replicates: int
    estimator: Estimator
    min_obs: int
    rules: ScreeningRules

    def refit_seasons(self, rows: NDArray[Any], fit: SeasonalFit, years: Integers) -> Arrays:
        own = fit.fit_rows(rows)
        result, usable = self._repeat(own), screening.usable(rows, self.rules.positive)
        for row, season in np.argwhere(np.isfinite(own["location"])):
            days = usable[row] & fit.membership[season]
            copies = self._draw(years[season, days])
            ordered, counts = _repeat_sorted(rows[row, days], *copies)
            fits = self.estimator.fit_sorted(ordered, counts, 1, self.rules.noise)
            fits[counts == 0, STATUS] = Status.TOO_FEW
            for name, values in (runner.name_columns(COLUMNS, fits) | {"n_obs": counts}).items():
                result[name][row, season] = values
        return result

    def refit_cycles(
        self, rows: NDArray[Any], year: cycle.YearTerms, years: NDArray[Any]
    ) -> Arrays:
        own = cycle.fit_rows(year, self.estimator, self.min_obs, self.rules, rows)
        result, fitted = self._repeat(own), np.isfinite(own["location"])
        for row in np.flatnonzero(fitted.any(axis=1)):
            days = np.flatnonzero(screening.usable(rows[row], self.rules.positive))
            times_drawn, year_of_day = self._draw(years[days])
            for replicate, copies in enumerate(times_drawn):
                drawn = np.repeat(days, copies[year_of_day])
                values = rows[row, drawn][None]
                fits = cycle.fit_rows(year.take(drawn), self.estimator, 1, self.rules, values)
                fits["status"][fits["status"] == Status.NO_DATA] = Status.TOO_FEW
                for name in (*COLUMNS, "n_obs"):
                    result[name][row, fitted[row], replicate] = fits[name][0, fitted[row]]
        return result

    def _draw(self, years: Integers) -> tuple[Integers, Integers]:
        times_drawn, year_of_day = count_copies(years, self.replicates, self.key)
        if 1 < times_drawn.shape[1] < _FEWEST_YEARS:
            warn(
                f"some series have under {_FEWEST_YEARS} years, so their bootstrap intervals are "
                "too narrow; use a longer record"
            )
        return times_drawn, year_of_day

    def _repeat(self, own: Arrays) -> Arrays:
        return {name: np.repeat(x[..., None], self.replicates, axis=-1) for name, x in own.items()}


def count_copies(years: NDArray[Any], replicates: int, key: int) -> tuple[Integers, Integers]:
    """How often each replicate draws each distinct year, and which of those each day lies in.

    Of n years, n − 3 are drawn, which gives the replicates the variance of Student's t. Each year
    has its own random arrivals, and the first of all arrivals are drawn. So series draw the years
    that they share alike, which keeps the dependence between places, and other years independently.
    """
    distinct, year_of_day = np.unique(years, return_inverse=True)
    positions = np.arange(replicates)[:, None, None] << 32, _MOST_COPIES * distinct[:, None]
    arrivals = -np.log(chunks.uniform_at(*positions, np.arange(_MOST_COPIES), key=key)).cumsum(
        axis=-1
    )
    count = max(distinct.size - 3, 1) if distinct.size > 1 else 0
    too_late = np.sort(arrivals.reshape(replicates, -1))[:, count, None, None]
    return (arrivals < too_late).sum(axis=-1), year_of_day


def _repeat_sorted(
    values: NDArray[Any], times_drawn: Integers, year_of_day: Integers
) -> tuple[Floats, Integers]:
    """Sorted replicates, padded with infinities, and their lengths."""
    order, replicates = np.argsort(values, kind="stable"), len(times_drawn)
    copies = times_drawn[:, year_of_day[order]]
    counts = copies.sum(axis=1)
    ordered = np.full((replicates, counts.max()), np.inf)
    filled = np.arange(ordered.shape[1]) < counts[:, None]
    ordered[filled] = np.repeat(np.tile(values[order], replicates), copies.ravel())
    return ordered, counts
