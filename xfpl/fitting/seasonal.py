"""Fit the distribution to each series and season."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, runner
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.checks import check_count
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Integers
from xfpl.distribution.estimators.estimator import COLUMNS, STATUS, Estimator, sort_usable
from xfpl.observations.settled import DailySeries
from xfpl.parameters import dataset
from xfpl.parameters.daily import PLAIN_YEAR
from xfpl.parameters.dataset import Quantity

SAMPLE_OUTPUTS = (*COLUMNS, "n_obs", "n_dropped")
# A day of the year needs a value within so many days of it.
REACH = 7
# However short its record, a series has 9,000 quantiles in an annual cycle.
_CYCLES_PER_BATCH = 32


def fit_seasons(
    series: DailySeries, seasons: Seasons, estimator: Estimator, min_obs: int
) -> xr.Dataset:
    """Parameters on `season`, unless the seasons are pooled."""
    fit, sizes = SeasonalFit(series, seasons, estimator, min_obs), {"season": len(seasons)}
    return seasons.label(run_fits(fit.fit_rows, series, sizes, estimator, min_obs))


class SeasonalFit:
    """What the fits of all series share. It holds their dates, and none of their values."""

    def __init__(
        self, series: DailySeries, seasons: Seasons, estimator: Estimator, min_obs: int
    ) -> None:
        self.estimator, self.min_obs, self.rules = estimator, min_obs, series.rules
        self.membership = seasons.membership(series.screened, series.dim)
        self.days_of_seasons = seasons.membership(PLAIN_YEAR, "time")
        self.day_of_year = np.zeros(0, np.int64)  # of each date, by its month and day
        if calendar.is_dated(series.screened, series.dim):
            keys = calendar.date_keys(series.screened.indexes[series.dim]) % 10_000
            plain = calendar.date_keys(PLAIN_YEAR.indexes["time"]) % 10_000
            self.day_of_year = np.searchsorted(plain, keys, side="right")

    def fit_rows(self, rows: NDArray[Any]) -> Arrays:
        """The `SAMPLE_OUTPUTS` and ``n_days`` on (row, season), for rows of screened values."""
        # One row for each series and season, so that the solver is called once.
        (seasons, dates), count = np.nonzero(self.membership), len(self.membership)
        positions = np.append(dates, -1)[group_positions(seasons, count)]
        values = np.hstack([rows, np.full((len(rows), 1), np.nan, rows.dtype)])  # for the padding
        values = values.take(positions, axis=1).reshape(len(rows) * count, -1)
        implausible = np.repeat(self.rules.find_implausible(rows), count)
        ordered, counts = sort_usable(values, self.rules.positive)
        counts[implausible] = 0
        dropped = values.shape[1] - screening.count(np.isnan(values)) - counts
        fits = self.estimator.fit_sorted(ordered, counts, self.min_obs, self.rules.noise)
        fits[implausible, STATUS] = Status.IMPLAUSIBLE
        found = runner.name_columns(COLUMNS, fits) | {"n_obs": counts, "n_dropped": dropped}
        found["n_days"] = self._count_days(rows)
        return {name: column.reshape(len(rows), -1) for name, column in found.items()}

    def _count_days(self, rows: NDArray[Any]) -> Integers:
        """The days of each season that a record describes, such as the 92 of its summers.

        Days count unless they lie in a gap that an annual cycle would have. Values without dates
        describe the whole year.
        """
        is_in_gap = np.zeros((len(rows), DAYS_PER_YEAR), bool)
        if self.day_of_year.size:
            by_day = count_by_day(np.isfinite(rows), self.day_of_year)
            is_in_gap = count_within(count_within(by_day, REACH) == 0, REACH) > 0
        return screening.count(self.days_of_seasons & ~is_in_gap[:, None])


def run_fits(
    function: runner.RowFunction,
    series: DailySeries,
    sizes: Mapping[str, int],
    estimator: Estimator,
    min_obs: int,
) -> xr.Dataset:
    """The parameter Dataset of a row function that gives the `SAMPLE_OUTPUTS`, each of `sizes`."""
    check_count("min_obs", min_obs)
    quantity = Quantity.from_series(series)
    names = (*SAMPLE_OUTPUTS, "n_days") if "season" in sizes else SAMPLE_OUTPUTS
    outputs = dataset.parameter_outputs(names, sizes, quantity, estimator.method)
    rows = 0 if "season" in sizes else _CYCLES_PER_BATCH
    return dataset.describe_parameters(
        runner.over_series(function, series.screened, series.dim, outputs, rows_per_batch=rows),
        estimator.method,
        solver=estimator.solver,
        max_shape=float(estimator.max_shape),
        shapes=estimator.shapes,
        min_obs=int(min_obs),
    )


def count_by_day(chosen: NDArray[np.bool_], day_of_year: Integers) -> Integers:
    """On (row, day of the year): how many of each row's chosen dates fall on that day."""
    rows, dates = np.divmod(np.flatnonzero(~chosen), max(day_of_year.size, 1))  # usually few
    slots = DAYS_PER_YEAR * rows + day_of_year[dates] - 1
    others = np.bincount(slots, minlength=DAYS_PER_YEAR * len(chosen)).reshape(-1, DAYS_PER_YEAR)
    return np.bincount(day_of_year - 1, minlength=DAYS_PER_YEAR) - others


def count_within(counts: NDArray[Any], days: int) -> Integers:
    """The sum of the counts on (row, day of the year) within so many days of each day."""
    totals = np.hstack([counts[:, -days - 1 :], counts, counts[:, :days]]).cumsum(axis=1)
    return totals[:, 2 * days + 1 :] - totals[:, :DAYS_PER_YEAR]


def group_positions(groups: Integers, least: int = 0) -> Integers:
    """The positions that have each number, on (number, position), and padded with −1."""
    counts = np.bincount(groups, minlength=least)
    padded = np.full((counts.size, counts.max(initial=0)), -1)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = np.argsort(groups, kind="stable")
    return padded
