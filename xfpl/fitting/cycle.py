"""Fit a distribution to each day of the year.

The quantiles are regressed on harmonics of the year, and the FPL is fitted to each day's quantiles.
"""

from collections.abc import Hashable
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
from xfpl.core.kernels import screening
from xfpl.core.kernels.matrix import product
from xfpl.core.seasons import SeasonSpec, is_annual_cycle
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.estimators.estimator import (
    COLUMNS,
    STATUS,
    Estimator,
    fit_quantile_rows,
    sort_usable,
    triage,
)
from xfpl.fitting.kernels.smoothed_regression import regress_quantiles
from xfpl.fitting.seasonal import REACH, count_by_day, count_within, group_positions, run_fits
from xfpl.observations.settled import DailySeries, ScreeningRules

# The levels of the regressions: every 5%, and three more in each tail. Without the outermost, the
# shapes are so loosely fixed that the far tails move by half a kelvin from one day to the next.
LEVELS = np.r_[0.002, 0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99, 0.998]
# The last harmonic then has a period of a month. Shorter waves are weather, not climate.
_MOST_HARMONICS = 12
# `min_obs` counts the values within so many days, which make a season around the day.
_HALF_SEASON = 45
# The harmonics must fix a day's mean as well as so many values of that very day would.
_LEAST_EQUIVALENT_VALUES = 5
# Keeps the cross products of a part of the year invertible, and is too small to hide a swing.
_TINY_RIDGE = 1e-6


class YearTerms(NamedTuple):
    """Where in the year each date of a series lies."""

    harmonics: int
    terms: Floats  # on (term, date), in the order of `harmonic_basis`
    day_of_year: Integers
    group: Integers  # dates with the same number have the same terms

    @classmethod
    def from_dates(cls, values: xr.DataArray, dim: Hashable, harmonics: int) -> Self:
        """The terms for the dates along `dim`, which must be daily."""
        check_count("harmonics", harmonics, least=0, most=_MOST_HARMONICS)
        dates = calendar.dates(values, dim)
        fractions, group = np.unique(calendar.fraction_of_year(dates), return_inverse=True)
        terms = harmonic_basis(fractions, harmonics).T.take(group, axis=1)
        return cls(int(harmonics), terms, calendar.day_of_year(dates), group)

    def take(self, positions: Integers) -> Self:
        """The terms of the dates at these positions."""
        terms = self.terms.take(positions, axis=1)
        return type(self)(self.harmonics, terms, self.day_of_year[positions], self.group[positions])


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
    year = YearTerms.from_dates(series.screened, series.dim, harmonics)
    function = partial(fit_rows, year, estimator, min_obs, series.rules)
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
    usable = screening.usable(rows, rules.positive) & ~implausible[:, None]
    ordered, counts = sort_usable(rows, rules.positive)
    verdicts = triage(ordered, counts, min_obs, rules.noise)
    verdicts[implausible] = Status.IMPLAUSIBLE
    n_obs = count_by_day(usable, year.day_of_year)
    n_dropped = count_by_day(~np.isnan(rows), year.day_of_year) - n_obs
    status = status_by_day(verdicts, n_obs, year.harmonics, min_obs)
    coefficients = np.full((len(rows), levels.size, len(year.terms)), np.nan)
    dates = group_positions(year.group).T
    for row in np.flatnonzero(has_fit(status).any(axis=1)):
        y = np.append(np.where(usable[row], rows[row], np.nan), np.nan).take(dates)
        terms, in_order = year.terms.take(dates[0], axis=1), ordered[row, : counts[row]]
        coefficients[row], converged, _ = regress_quantiles(y, terms, levels, ordered=in_order)
        if not converged:
            status[row, has_fit(status[row])] = Status.NOT_CONVERGED
    return Cycles(coefficients, status, n_obs, n_dropped)


def fit_rows(
    year: YearTerms, estimator: Estimator, min_obs: int, rules: ScreeningRules, rows: NDArray[Any]
) -> Arrays:
    """The `SAMPLE_OUTPUTS` on (row, day of the year), for rows of screened values."""
    cycles = regress_cycles(rows, year, rules, min_obs)
    basis = harmonic_basis(YEAR_FRACTIONS, year.harmonics)
    quantiles = np.concatenate([product(basis, each.T) for each in cycles.coefficients])
    options = rules.positive, estimator.max_shape, estimator.shapes
    fits = fit_days(quantiles, cycles.status.ravel(), *options).reshape(*cycles.status.shape, -1)
    counts = {"n_obs": cycles.n_obs, "n_dropped": cycles.n_dropped}
    return runner.name_columns(COLUMNS, fits) | counts


def status_by_day(
    verdicts: NDArray[Any], counts: Integers, harmonics: int, min_obs: int
) -> NDArray[np.int8]:
    """Which days of the year have enough data around them, given the count of values on each.

    Both are on (row, day of the year). A row whose verdict is not good has it on all days.
    """
    terms = harmonic_basis(YEAR_FRACTIONS, harmonics).T
    products = product(counts, (terms * terms[:, None]).reshape(-1, DAYS_PER_YEAR).T)
    products = products.reshape(-1, len(terms), len(terms)) + _TINY_RIDGE * np.eye(len(terms))
    leverage = (terms * np.linalg.solve(products, terms)).sum(axis=1)
    too_few = count_within(counts, _HALF_SEASON) < min_obs
    too_few |= leverage > 1 / _LEAST_EQUIVALENT_VALUES
    status = np.where(too_few, Status.TOO_FEW, Status.GOOD)
    status[count_within(counts, REACH) == 0] = Status.NO_DATA
    return np.where(verdicts[:, None] == Status.GOOD, status, verdicts[:, None]).astype(np.int8)


def has_fit(status: Any) -> Any:
    """Where a status comes with numbers, for a NumPy array or a DataArray."""
    return (status == Status.GOOD.value) | (status == Status.NOT_CONVERGED.value)


def fit_days(
    quantiles: Floats, status: NDArray[Any], positive: bool, max_shape: float, shapes: str
) -> Floats:
    """Rows of `COLUMNS` for rows of quantiles at `LEVELS`, blank where `status` rules them out."""
    chosen = has_fit(status)
    fits = np.full((len(status), len(COLUMNS)), np.nan)
    fits[:, STATUS] = Status.GOOD
    if chosen.any():
        # Regressions may cross, and sorting brings them closer to any true quantiles.
        ordered = np.sort(quantiles[chosen], axis=1)
        fits[chosen] = fit_quantile_rows(ordered, LEVELS, positive, max_shape, shapes)
    fits[:, STATUS] = np.where(fits[:, STATUS] == Status.GOOD, status, fits[:, STATUS])
    return fits


def label_levels(levels: Floats) -> xr.Variable:
    """The coordinate `quantile`."""
    return xr.Variable("quantile", levels, {"long_name": "probability level", "units": "1"})
