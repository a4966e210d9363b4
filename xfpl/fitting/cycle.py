"""Fit a distribution to each day of the year.

The quantiles are regressed on harmonics of the year, and the FPL is fitted to each day's quantiles.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, runner
from xfpl.core.calendar import (
    DAY_LABELS,
    DAY_OF_YEAR,
    DAYS_PER_YEAR,
    YEAR_FRACTIONS,
    harmonic_basis,
)
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError
from xfpl.core.seasons import SeasonSpec, is_annual_cycle
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.estimators.estimator import COLUMNS, Estimator
from xfpl.fitting import time_varying
from xfpl.fitting.kernels.smoothed_regression import regress_quantiles
from xfpl.fitting.seasonal import run_fits
from xfpl.fitting.time_varying import LEVELS
from xfpl.observations.settled import DailySeries, ScreeningRules


@dataclass(frozen=True)
class YearTerms:
    """Where in the year each date of a series lies."""

    harmonics: int
    terms: Floats  # on (term, date), in the order of `harmonic_basis`
    day_of_year: Integers

    @classmethod
    def from_dates(cls, values: xr.DataArray, dim: Hashable, harmonics: int) -> Self:
        """The terms for the dates along `dim`, which must be daily."""
        time_varying.check_harmonics(harmonics)
        dates = calendar.dates(values, dim)
        terms = harmonic_basis(calendar.fraction_of_year(dates), harmonics).T
        return cls(int(harmonics), np.ascontiguousarray(terms), calendar.day_of_year(dates))

    def take(self, positions: Integers) -> Self:
        """The terms of the dates at these positions."""
        terms = self.terms.take(positions, axis=1)
        return replace(self, terms=terms, day_of_year=self.day_of_year[positions])


class Cycles(NamedTuple):
    """The quantile regressions of a batch of series on the harmonics of the year."""

    coefficients: Floats  # on (row, level, term), and NaN for a series without any good day
    status: NDArray[np.int8]  # on (row, day of the year), like the two counts
    n_obs: Integers
    n_dropped: Integers


def choose_estimator(
    seasons: SeasonSpec,
    method: str,
    solver: str,
    positive: bool,
    max_shape: float,
    shapes: str | None,
) -> Estimator:
    """The estimator for these options. Shapes are steady in a cycle by default, and else exact."""
    is_cycle = is_annual_cycle(seasons)
    if is_cycle and (method, solver) != ("quantiles", "native"):
        raise InputError(
            f"an annual cycle is fitted by quantile regression, so method={method!r} with "
            f'solver={solver!r} is not possible; leave both out, or use seasons="month"'
        )
    if shapes is None:
        shapes = "steady" if is_cycle else "exact"
    return Estimator(method, solver, positive, max_shape, shapes=shapes)


def fit_cycle(
    series: DailySeries, harmonics: int, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """Parameters on `dayofyear`."""
    check_count("min_obs", min_obs)
    function = partial(
        fit_rows,
        year=YearTerms.from_dates(series.screened, series.dim, harmonics),
        estimator=estimator,
        min_obs=min_obs,
        rules=series.rules,
    )
    params = run_fits(function, series, {DAY_OF_YEAR: DAYS_PER_YEAR}, estimator, min_obs)
    return label_cycle(params, harmonics)


def label_cycle(params: xr.Dataset, harmonics: int) -> xr.Dataset:
    """Finish the parameter Dataset of `fit_rows`."""
    params = params.assign_coords({DAY_OF_YEAR: DAY_LABELS})
    params["loss"].attrs["long_name"] = "mean absolute distance to the day's regressed quantiles"
    params["n_obs"].attrs["long_name"] = "number of values used that fall on this day of the year"
    return params.assign_attrs(harmonics=int(harmonics))


def regress_cycles(
    rows: NDArray[Any],
    year: YearTerms,
    rules: ScreeningRules,
    min_obs: int,
    levels: Floats = LEVELS,
) -> Cycles:
    """Regress each row of screened values on the harmonics, at each level."""
    implausible = rules.find_implausible(rows)
    screened = time_varying.screen_rows(rows, rules, min_obs, implausible)
    cycles = Cycles(
        np.full((len(rows), levels.size, len(year.terms)), np.nan),
        np.repeat(screened.status[:, None], DAYS_PER_YEAR, axis=1),
        *np.zeros((2, len(rows), DAYS_PER_YEAR), np.int64),
    )
    for row, used in enumerate(screened.usable):
        cycles.n_obs[row] = time_varying.count_by_day(used, year.day_of_year)
        dropped = ~used & ~np.isnan(rows[row])
        cycles.n_dropped[row] = time_varying.count_by_day(dropped, year.day_of_year)
        if screened.status[row] != Status.GOOD:
            continue
        cycles.status[row] = time_varying.status_by_day(cycles.n_obs[row], year.harmonics, min_obs)
        good_days = cycles.status[row] == Status.GOOD
        if good_days.any():
            fit = regress_quantiles(rows[row, used], year.terms.compress(used, axis=1), levels)
            cycles.coefficients[row] = fit.coefficients
            cycles.status[row, good_days] = Status.GOOD if fit.converged else Status.NOT_CONVERGED
    return cycles


def fit_rows(
    rows: NDArray[Any], year: YearTerms, estimator: Estimator, min_obs: int, rules: ScreeningRules
) -> Arrays:
    """The `SAMPLE_OUTPUTS` on (row, day of the year), for rows of screened values."""
    cycles = regress_cycles(rows, year, rules, min_obs)
    basis = harmonic_basis(YEAR_FRACTIONS, year.harmonics)
    options = rules.positive, estimator.max_shape, estimator.shapes
    fits = [
        time_varying.fit_days(np.einsum("dt,lt->dl", basis, coefficients), status, *options)
        for coefficients, status in zip(cycles.coefficients, cycles.status, strict=True)
    ]
    counts = {"n_obs": cycles.n_obs, "n_dropped": cycles.n_dropped}
    return runner.name_columns(COLUMNS, np.array(fits)) | counts
