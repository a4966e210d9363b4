"""What the fits share: which values can be used, and which days of the year they describe."""

from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.calendar import DAYS_PER_YEAR, YEAR_FRACTIONS, harmonic_basis
from xfpl.core.checks import check_count
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.estimator import STATUS
from xfpl.fitting.kernels.smoothed_regression import cross_products
from xfpl.observations.settled import DailySeries, ScreeningRules
from xfpl.parameters.daily import PLAIN_YEAR

# The levels of the regressions: every 5%, and three more in each tail. Without the outermost, the
# shapes are so loosely fixed that the far tails move by half a kelvin from one day to the next.
LEVELS = np.r_[0.002, 0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99, 0.998]
# The last harmonic then has a period of a month. Shorter waves are weather, not climate.
_MOST_HARMONICS = 12
# A day of the year needs a value within so many days of it.
_REACH = 7
# `min_obs` counts the values within so many days, which make a season around the day.
_HALF_SEASON = 45
# The harmonics must fix a day's mean as well as so many values of that very day would.
_LEAST_EQUIVALENT_VALUES = 5
# Keeps the cross products of a part of the year invertible, and is too small to hide a swing.
_TINY_RIDGE = 1e-6


class ScreenedRows(NamedTuple):
    """The values of a batch of series that a regression may use."""

    usable: NDArray[np.bool_]  # on (row, day)
    status: NDArray[np.int8]  # of each row as a whole


class Coverage(NamedTuple):
    """Counts the days of each season that a record describes, such as the 92 of its summers."""

    day_of_year: Integers  # of each date, by its month and day
    seasons: NDArray[np.bool_]  # on (season, day of the year)

    @classmethod
    def from_series(cls, series: DailySeries, seasons: Seasons) -> Self:
        """Values without dates describe the whole year."""
        days = np.zeros(0, np.int64)
        if calendar.is_dated(series.screened, series.dim):
            keys = calendar.date_keys(series.screened.indexes[series.dim]) % 10_000
            plain = calendar.date_keys(PLAIN_YEAR.indexes["time"]) % 10_000
            days = np.searchsorted(plain, keys, side="right")
        return cls(days, seasons.membership(PLAIN_YEAR, "time"))

    def count_days(self, rows: NDArray[Any]) -> Integers:
        """On (row, season). Days count unless they lie in a gap that an annual cycle would have."""
        counts = np.tile(self.seasons.sum(axis=1), (len(rows), 1))
        for row, known in enumerate(np.isfinite(rows) if self.day_of_year.size else ()):
            if not (by_day := count_by_day(known, self.day_of_year)).all():
                is_in_gap = _count_within(_count_within(by_day, _REACH) == 0, _REACH) > 0
                counts[row] -= (self.seasons & is_in_gap).sum(axis=1)
        return counts


def check_harmonics(harmonics: int) -> None:
    """Refuse a number of harmonics that is not a small whole number."""
    check_count("harmonics", harmonics, least=0, most=_MOST_HARMONICS)


def label_levels(levels: Floats) -> xr.Variable:
    """The coordinate `quantile`."""
    return xr.Variable("quantile", levels, {"long_name": "probability level", "units": "1"})


def screen_rows(
    rows: NDArray[Any], rules: ScreeningRules, min_obs: int, implausible: NDArray[np.bool_]
) -> ScreenedRows:
    """Judge each series by the rules of a seasonal fit."""
    ordered, counts = estimator.sort_usable(rows, rules.positive)
    status = estimator.triage(ordered, counts, min_obs, rules.noise)
    status[implausible] = Status.IMPLAUSIBLE
    return ScreenedRows(screening.usable(rows, rules.positive) & ~implausible[:, None], status)


def count_by_day(chosen: NDArray[np.bool_], day_of_year: Integers) -> Integers:
    """How many of the chosen dates fall on each of the 365 days of the year."""
    return np.bincount(day_of_year[chosen], minlength=DAYS_PER_YEAR + 1)[1:]


def status_by_day(counts: Integers, harmonics: int, min_obs: int) -> NDArray[np.int8]:
    """Which days of the year have enough data around them, given the count of values on each."""
    terms = np.ascontiguousarray(harmonic_basis(YEAR_FRACTIONS, harmonics).T)
    products = cross_products(terms, counts.astype(float)) + _TINY_RIDGE * np.eye(len(terms))
    leverage = (terms * np.linalg.solve(products, terms)).sum(axis=0)
    too_few = _count_within(counts, _HALF_SEASON) < min_obs
    too_few |= leverage > 1 / _LEAST_EQUIVALENT_VALUES
    status = np.where(too_few, Status.TOO_FEW, Status.GOOD).astype(np.int8)
    status[_count_within(counts, _REACH) == 0] = Status.NO_DATA
    return status


def has_fit(status: Any) -> Any:
    """Where a status comes with numbers, for a NumPy array or a DataArray."""
    return (status == Status.GOOD.value) | (status == Status.NOT_CONVERGED.value)


def fit_days(
    quantiles: Floats, status: NDArray[Any], positive: bool, max_shape: float, shapes: str
) -> Floats:
    """Rows of `COLUMNS` for rows of quantiles at `LEVELS`, blank where `status` rules them out."""
    chosen = has_fit(status)
    fits = np.full((len(status), len(estimator.COLUMNS)), np.nan)
    fits[:, STATUS] = Status.GOOD
    if chosen.any():
        # Regressions may cross, and sorting brings them closer to any true quantiles.
        ordered = np.sort(quantiles[chosen], axis=1)
        fits[chosen] = estimator.fit_quantile_rows(ordered, LEVELS, positive, max_shape, shapes)
    fits[:, STATUS] = np.where(fits[:, STATUS] == Status.GOOD, status, fits[:, STATUS])
    return fits


def _count_within(counts: NDArray[Any], days: int) -> Integers:
    around_the_year = np.r_[counts[-days:], counts, counts[:days]]
    totals = np.r_[0, np.cumsum(around_the_year)]
    return totals[2 * days + 1 :] - totals[: counts.size]
