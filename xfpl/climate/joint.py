"""The joint climate of the midpoint and the range of a day, through the year.

1. The midpoint is standardised by its mean and spread, and the range is divided by its mean. The
   spread has two harmonics. The means have three, and up to eight where the data show them.
2. The FPL is fitted to each of the two in twelve windows of 61 days.
3. The correlation of their normal scores is smoothed with two harmonics.

Minimum and maximum are the midpoint ∓ half the range, so they cannot cross. Midpoints are in °C and
ranges in K. A climate travels as a Dataset with the variables `OUTPUTS`. A row function reads its
own part of that as a `JointClimate`.

Where nobody measured, four Gaussian processes give the climate from covariates. They map the mean
midpoint, the mean range, the other annual cycles, and the FPL parameters. The cycles are
logarithms, so any mapped value is valid. The standard lapse rate is taken out of the midpoint first
and put back afterwards. The process learns how the region departs from it, and above the altitudes
that the stations inform, the midpoint goes on falling at the standard rate.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.climate.kernels import harmonics, margins
from xfpl.climate.kernels.harmonics import YEAR, evaluate_cycle
from xfpl.climate.kernels.margins import WINDOW_CENTRES, WINDOW_OF_DAY, WINDOWS, Margin, Margins
from xfpl.core import calendar, chunks, runner
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.kernels import screening
from xfpl.core.runner import Output, Outputs
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.distribution.estimators.estimator import STATUS, Estimator
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import grid
from xfpl.mapping import mappers
from xfpl.mapping.mappers import Group, StationMap
from xfpl.mapping.places import LAPSE_RATE, CovariateSpace, Places, Targets, describe_trust
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations

MEAN_HARMONICS, SPREAD_HARMONICS = 8, 2
WINDOW_DAYS = 61
# The fewest days in a window for a fit. One whole year has twice as many.
MIN_OBS = 30
# One day in 2,000 has a wider normal score. In a correlation, no day counts for more.
WIDEST_SCORE = 3.3
# Neither tail of the midpoint is heavier as a rule, and a shape of 0.14 is close to normal.
MIDPOINT_PRIOR = ShapePrior(0.15, 0.17, 0.15, 0.17)

_MEAN = {"mean_term": 2 * MEAN_HARMONICS + 1}
_SPREAD = {"spread_term": 2 * SPREAD_HARMONICS + 1}
_FPL = {"window": WINDOWS, "parameter": len(PARAMETERS)}
# The dimensions that follow those of the places.
DIMENSIONS = (*_MEAN, *_SPREAD, *_FPL)
OUTPUTS = {
    "midpoint_mean": Output(_MEAN, {"long_name": "harmonics of mean midpoint", "units": "degC"}),
    "midpoint_log_spread": Output(_SPREAD, {"long_name": "harmonics of log midpoint spread in K"}),
    "range_log_mean": Output(_MEAN, {"long_name": "harmonics of log mean range in K"}),
    "midpoint_fpl": Output(_FPL, {"long_name": "FPL parameters of the standardised midpoint"}),
    "range_fpl": Output(_FPL, {"long_name": "FPL parameters of the range over its mean"}),
    "correlation_atanh": Output(_SPREAD, {"long_name": "harmonics of atanh of the correlation"}),
    "n_obs": Output({"window": WINDOWS}, {"long_name": "number of days used"}, np.int32),
    "status": Output({}, STATUS_ATTRS, np.int8),
}
# The two normal scores of a day that are independent of each other.
SCORES = ("midpoint_score", "independent_score")

_MIDPOINT_ESTIMATOR = Estimator(shapes="steady", positive=False, prior=MIDPOINT_PRIOR)
_RANGE_ESTIMATOR = Estimator(shapes="steady")
# In a spread, one wild day counts as no more than this many standard deviations.
_WILDEST_ANOMALY = 8.0
_STRONGEST_CORRELATION = 0.95
# A fit makes many arrays of a batch's size, so its batches are smaller than the runner's.
_VALUES_PER_BATCH = 2**18
# The least range, as a share of the mean range. The FPL is only sure to be positive above 10⁻⁴.
_LEAST_SHARE = 1e-3

# The fields of `JointClimate` that each process maps.
_GROUPS = {
    "midpoint": ("midpoint_mean",),
    "range": ("range_log_mean",),
    "cycles": ("midpoint_log_spread", "correlation_atanh"),
    "shapes": ("midpoint_fpl", "range_fpl"),
}
# All but the mean midpoint stay within the stations' values, widened by this share of their range.
_WIDENING = {"midpoint": np.inf, "range": 0.5, "cycles": 0.25}
_FOLDS = 10
_RASTER_CHUNK = 128

_MAPPED = {name: output for name, output in OUTPUTS.items() if name != "n_obs"} | {
    "point_and_altitude": Output({"space_axis": 4}, {"units": "km"}),
    "dissimilarity": describe_trust([], {}, np.float32)["dissimilarity"],
}
# The standard errors of the mean midpoint in K, and of the logarithm of the mean range.
ERRORS = dict.fromkeys(["midpoint_error", "range_error"], Output({"window": WINDOWS}))


class JointClimate(NamedTuple):
    """The climate of some places. The first axis of each array is the place; see `OUTPUTS`.

    A place whose status is not good has NaN in `midpoint_fpl` and `range_fpl` in each window that
    failed, and so no distribution on the days near that window. Its other windows can be used.
    """

    midpoint_mean: Floats
    midpoint_log_spread: Floats
    range_log_mean: Floats
    midpoint_fpl: Floats
    range_fpl: Floats
    correlation_atanh: Floats

    @classmethod
    def of(cls, rows: Mapping[Any, Any]) -> Self:
        """From the arrays that a row function gets, or from a Dataset of one row of places."""
        return cls(*(np.asarray(rows[name]) for name in cls._fields))

    def take(self, places: Any) -> Self:
        """The climate of some of the places."""
        return type(self)(*(part[places] for part in self))

    def on_days(self, days: Integers) -> Margins:
        """The distributions on these days of the year."""
        zero = np.zeros((len(self.range_fpl), 1))
        return Margins(
            Margin(self.midpoint_mean, self.midpoint_log_spread, self.midpoint_fpl, days),
            Margin(zero, self.range_log_mean, self.range_fpl, days, _LEAST_SHARE),
        )

    def correlation(self, days: Integers) -> Floats:
        """The correlation of the normal scores of midpoint and range, on (place, day)."""
        cycle = evaluate_cycle(self.correlation_atanh, days, np.tanh)
        return cycle.clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION)


class JointFit(NamedTuple):
    """A climate, with what its fit found on the way."""

    climate: JointClimate
    n_obs: Integers  # on (place, window)
    status: Floats
    scores: tuple[Floats, Floats]  # the normal scores of midpoint and range, on (place, day)


def remove_correlation(midpoint_scores: Floats, range_scores: Floats, rho: Floats) -> Floats:
    """The part of the range's normal score that is independent of the midpoint's."""
    return (range_scores - rho * midpoint_scores) / np.sqrt(1 - rho * rho)


def add_correlation(midpoint_scores: Floats, independent: Floats, rho: Floats) -> Floats:
    """The range's normal score, with the correlation `rho`. It undoes `remove_correlation`."""
    return rho * midpoint_scores + np.sqrt(1 - rho * rho) * independent


def fit_series(days: xr.Dataset, dim: Hashable, with_scores: bool = False) -> xr.Dataset:
    """The climate of each series of `Observations.days`. It is lazy if they are.

    `with_scores` adds the `SCORES` of each day, along ``scored_day``.
    """
    of_year, outputs = calendar.day_of_year(calendar.dates(days, dim)), OUTPUTS
    if with_scores:
        outputs = outputs | dict.fromkeys(SCORES, Output({"scored_day": of_year.size}, dtype="f4"))
    days = days.drop_vars([name for name, values in days.coords.items() if dim in values.dims])
    midpoints, ranges = days["midpoint"], days["range"].rename({dim: chunks.STEP})
    function = partial(_fit_rows, days=of_year, with_scores=with_scores)
    rows = max(_VALUES_PER_BATCH // of_year.size, 1)
    climate = runner.over_series(function, midpoints, dim, outputs, ranges, rows_per_batch=rows)
    return climate.transpose(..., *DIMENSIONS).assign_coords(
        window=("window", WINDOW_CENTRES, {"long_name": "day of the year at the window's centre"}),
        parameter=list(PARAMETERS),
    )


def _fit_rows(midpoints: Floats, ranges: Floats, days: Integers, with_scores: bool) -> Arrays:
    is_implausible = screening.implausible(ranges)
    midpoints[is_implausible] = np.nan
    fit = fit_climate(midpoints, ranges, days)
    status = np.where(is_implausible, Status.IMPLAUSIBLE, fit.status)
    rows = fit.climate._asdict() | {"n_obs": fit.n_obs, "status": status}
    if with_scores:
        independent = remove_correlation(*fit.scores, fit.climate.correlation(days))
        rows |= zip(SCORES, (fit.scores[0], independent), strict=True)
    return rows


def fit_climate(midpoints: Floats, ranges: Floats, days: Integers) -> JointFit:
    """Fit rows on (place, day) with NaN in the gaps. `days` are from `calendar.day_of_year`.

    A day counts only if it has a midpoint and a range above zero.
    """
    is_usable = np.isfinite(midpoints) & screening.usable(ranges, positive=True)
    midpoints, ranges = (np.where(is_usable, x, np.float64(np.nan)) for x in (midpoints, ranges))
    members = days_in_windows(days)

    mean = harmonics.fit_cycle(midpoints, days, MEAN_HARMONICS)
    anomalies = midpoints - evaluate_cycle(mean, days)
    log_spread = _fit_log_spread(anomalies, days)
    log_mean_range = harmonics.fit_cycle(ranges, days, MEAN_HARMONICS, is_log=True)
    standard_midpoints = anomalies / evaluate_cycle(log_spread, days, np.exp)
    standard_ranges = ranges / evaluate_cycle(log_mean_range, days, np.exp)
    # A series that never varies would be all rounding error, or all cycle, once standardised.
    is_level, is_steady = _is_constant(midpoints), _is_constant(ranges)
    standard_midpoints[is_level] = np.where(is_usable[is_level], 0, np.nan)
    standard_ranges[is_steady] = np.where(is_usable[is_steady], 1, np.nan)

    midpoint_fits, counts = _fit_windows(standard_midpoints, members, _MIDPOINT_ESTIMATOR)
    range_fits, _ = _fit_windows(standard_ranges, members, _RANGE_ESTIMATOR)
    window_status = np.maximum(midpoint_fits[..., STATUS], range_fits[..., STATUS])
    for fits in (midpoint_fits, range_fits):
        fits[window_status != Status.GOOD] = np.nan
    status = window_status.max(axis=1)
    status[(status == Status.NO_DATA) & counts.any(axis=1)] = Status.TOO_FEW

    midpoint_fpl, range_fpl = (fits[..., : len(PARAMETERS)] for fits in (midpoint_fits, range_fits))
    correlation = np.empty_like(log_spread)
    climate = JointClimate(mean, log_spread, log_mean_range, midpoint_fpl, range_fpl, correlation)
    of_midpoint, of_range = climate.on_days(days)
    scores = of_midpoint.to_scores(midpoints), of_range.to_scores(ranges)
    correlation[:] = _fit_correlation(scores, days)
    for cycle in (mean, log_spread, log_mean_range, correlation):
        cycle[(window_status != Status.GOOD).all(axis=1)] = np.nan
    return JointFit(climate, counts, status, scores)


def _is_constant(values: Floats) -> NDArray[np.bool_]:
    lowest = np.fmin.reduce(values, axis=1, initial=np.nan)
    return np.fmax.reduce(values, axis=1, initial=np.nan) - lowest <= screening.RANGE_NOISE


def _fit_log_spread(anomalies: Floats, days: Integers) -> Floats:
    squares = anomalies * anomalies
    sums, counts = harmonics.sum_by_bin(squares, days - 1, DAYS_PER_YEAR)
    variance = sums.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    np.minimum(squares, _WILDEST_ANOMALY**2 * variance[:, None], out=squares)
    return harmonics.fit_cycle(squares, days, SPREAD_HARMONICS, is_log=True) / 2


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
    values: Floats, members: Integers, estimator: Estimator
) -> tuple[Floats, Integers]:
    """The estimator's columns on (place, window, column), and the number of days in each window."""
    # Single precision is ample for standardised values, and sorts twice as fast.
    padded = np.full((len(values), values.shape[1] + 1), np.inf, np.float32)
    np.fmin(values, np.inf, out=padded[:, :-1])  # gaps come last
    ordered = padded.take(members, axis=1).reshape(-1, members.shape[1])
    ordered.sort()
    counts = screening.count(ordered < np.inf)
    fits = estimator.fit_sorted(ordered.astype(float), counts, MIN_OBS)
    return fits.reshape(-1, WINDOWS, fits.shape[1]), counts.reshape(-1, WINDOWS)


def _fit_correlation(scores: tuple[Floats, Floats], days: Integers) -> Floats:
    """The cycle of Fisher's transform, fitted to the correlations of twelve parts of the year."""
    xy, xx, yy, counts = margins.sum_products(*scores, WINDOW_OF_DAY[days - 1], WIDEST_SCORE)
    correlation = xy / np.maximum(np.sqrt(xx * yy), np.finfo(float).tiny)
    fisher = np.arctanh(correlation.clip(-_STRONGEST_CORRELATION, _STRONGEST_CORRELATION))
    weights = (counts / np.bincount(WINDOW_OF_DAY))[:, WINDOW_OF_DAY]
    sums = fisher[:, WINDOW_OF_DAY] * weights
    return harmonics.fit_cycle_to_sums(sums, weights, SPREAD_HARMONICS)


class MappedClimate(StationMap):
    """Gives the joint climate on the cells of a raster, or at sites, from their covariates.

    It also gives those of the `extras` that its state has.
    """

    def __init__(self, state: xr.Dataset, extras: Outputs | None = None) -> None:
        self._extras = {name: x for name, x in (extras or {}).items() if f"{name}_limits" in state}
        self._groups = _GROUPS | {name: (name,) for name in self._extras}
        super().__init__(state, self._groups, state.get("covariate_weights", 1.0))
        self._limits = {name: state[f"{name}_limits"].to_numpy() for name in self._groups}
        self._variances = {name: state[f"{name}_variance"].to_numpy() for name in self._groups}
        self.outputs = _MAPPED | self._extras

    def leave_out(self, climate: Any, dim: Hashable) -> Iterator[tuple[Integers, xr.Dataset]]:
        """A tenth of the `positions` at a time, with what the other stations predict for them.

        `climate` is that of `map_climate`. The prediction is along `dim`.
        """
        order = np.random.default_rng(0).permutation(self.positions.size)
        for fold in np.array_split(order, min(order.size, _FOLDS)):
            rest = np.setdiff1d(order, fold)
            others = self.state[["points", "n_obs", "position"]].isel(station=rest)
            without = _train_processes(self.space.take(rest), others, climate, self._extras)
            rows = without.predict_rows(self.stations.take(fold), True)
            outputs = (self.outputs | ERRORS).items()
            found = {name: ((dim, *o.sizes), rows[name], o.attrs) for name, o in outputs}
            yield self.positions[fold], xr.Dataset(found)

    def predict(self, covariates: object, with_errors: bool = False) -> xr.Dataset:
        """The `outputs`, and maybe the `ERRORS`. It is lazy if the covariates are."""
        targets = Targets(covariates, self.space, self.state)
        function = partial(self.predict_rows, with_errors=with_errors)
        return targets.apply(function, self.outputs | ERRORS if with_errors else self.outputs)

    def predict_lazily(self, covariates: xr.Dataset, tile: Any = None) -> xr.Dataset:
        """The `outputs` in chunks, which have the sizes of a `tile` if one is given."""
        sizes = tile or dict.fromkeys(grid.dimensions(covariates) or (), _RASTER_CHUNK)
        return self.predict(covariates.chunk(sizes))

    def predict_rows(self, places: Places, with_errors: bool) -> Arrays:
        """The row function of `predict`. The sea has no data."""
        altitudes = self.space.altitudes(places.values)
        points = np.where(np.isnan(altitudes)[:, None], np.nan, places.points)
        rows = {
            name: np.full((len(points), *output.sizes.values()), np.nan)
            for name, output in (self.outputs | ERRORS).items()
        }
        on_land = Places(places.values, points)
        for group, found in self.predict_groups(on_land, with_errors, in_patches=False):
            columns = found.columns.clip(*self._limits[group])
            for name in self._groups[group]:
                shape = rows[name].shape[1:]
                own, columns = np.hsplit(columns, [math.prod(shape)])
                rows[name][found.rows] = own.reshape(-1, *shape)
            if found.variance is not None and (name := f"{group}_error") in ERRORS:
                rows[name][found.rows] = np.sqrt(np.outer(found.variance, self._variances[group]))
        rows["midpoint_mean"][:, 0] -= LAPSE_RATE * altitudes
        rows["dissimilarity"] = self.assess(places)["dissimilarity"]
        status = np.where(np.isnan(rows["range_log_mean"][:, 0]), Status.NO_DATA, Status.GOOD)
        return rows | {"status": status, "point_and_altitude": np.column_stack([points, altitudes])}


def map_climate(
    observed: Observations, climate: xr.Dataset, covariates: object, extras: Outputs | None = None
) -> MappedClimate:
    """From observations at stations and their climate.

    `covariates` are a raster or a station Dataset, as for `regress`. A station without them, or
    without a climate for the whole year, is left out with a warning. Those `extras` that `climate`
    has are mapped too, each by a process of its own.
    """
    stations = Stations.gather(observed, observed.ranges_of_extremes(), covariates, None, MIN_OBS)
    is_partial = climate["status"].to_numpy()[stations.positions] != Status.GOOD
    stations = stations.without(is_partial, "lacking days in part of the year", "add some years")
    stations = stations.with_possible_altitudes()
    mappers.check_process_size(len(stations), "a climate for the whole year is known at")
    days = climate["n_obs"].to_numpy().sum(axis=1) / 2  # each day is in two windows
    kept = mappers.describe_stations(stations, days[stations.positions])
    return _train_processes(stations.space, kept, climate, extras or {})


def _train_processes(
    space: CovariateSpace, stations: xr.Dataset, climate: Mapping[Any, Any], extras: Outputs
) -> MappedClimate:
    """Each process learns from the climate of the `stations`, with the midpoint at sea level."""
    positions, groups = stations["position"].to_numpy(), {}
    for group, names in (_GROUPS | {name: (name,) for name in extras if name in climate}).items():
        fields = [np.asarray(climate[name], float)[positions] for name in names]
        columns = np.hstack([values.reshape(positions.size, -1) for values in fields])
        if group == "midpoint":
            columns[:, 0] += LAPSE_RATE * space.station_altitudes
        if f"{group}_error" in ERRORS:
            judged = evaluate_cycle(columns, WINDOW_CENTRES.round().astype(int))
            # A wave adds half of its squared amplitude to a day's variance, and the mean all of it.
            emphasis = np.r_[1, np.full(columns.shape[1] - 1, np.sqrt(0.5))]
            groups[group] = Group(columns, judged, emphasis)
        else:
            groups[group] = Group(columns, np.zeros((positions.size, WINDOWS)))
    state, by_group, errors = mappers.train_groups(space, stations, groups)
    weights = mappers.weigh_covariates(space, [by_group["midpoint"]], LAPSE_RATE)
    state["covariate_weights"] = "input", weights
    for name, (columns, _, _) in groups.items():
        widening = _WIDENING.get(name, 0) * np.ptp(columns, axis=0).clip(1e-9)
        limits = [columns.min(axis=0) - widening, columns.max(axis=0) + widening]
        state[f"{name}_limits"] = ("bound", f"{name}_column"), np.array(limits)
        state[f"{name}_variance"] = "window", mappers.error_variance(errors[name])
    return MappedClimate(state, extras)
