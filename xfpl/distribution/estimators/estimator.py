"""Fit every row of a block: sort out the rows that cannot be fitted, and solve the others."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.jit import reduction
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import constraints, quantile_matching, steady
from xfpl.distribution.estimators.steady import DEFAULT_PRIOR, ShapePrior
from xfpl.distribution.formulae import Curve, standard_median_and_iqr
from xfpl.distribution.options import METHODS, PARAMETERS, SHAPES

COLUMNS = (*PARAMETERS, "loss", "status")
SCALE = COLUMNS.index("scale")
LOSS = COLUMNS.index("loss")
STATUS = COLUMNS.index("status")

# As many as there are parameters.
FEWEST_DISTINCT = 5
_MAX_SHAPE_RANGE = 0.01, 20.0
# Where most values are equal, the likelihood grows without bound as the fit shrinks onto that
# value. A fit with less than this share of the quantile fit's scale has gone that way.
_COLLAPSE = 0.2


def check_max_shape(max_shape: float) -> None:
    """Refuse a bound on the shapes that the solvers cannot work with."""
    lowest, highest = _MAX_SHAPE_RANGE
    if not (isinstance(max_shape, Real) and lowest <= max_shape <= highest):
        raise InputError(f"max_shape is {max_shape!r}; use a number from {lowest} to {highest}")


def sort_usable(screened: NDArray[Any], positive: bool) -> tuple[Floats, Integers]:
    """Each row's usable values in order, followed by infinities, and how many they are."""
    usable, ordered = screening.usable(screened, positive), screening.as_float(screened).copy()
    ordered[~usable] = np.inf
    ordered.sort(axis=-1)
    counts = screening.count(usable)
    return np.ascontiguousarray(ordered[:, : counts.max(initial=0)], dtype=float), counts


def triage(ordered: Floats, counts: Integers, min_obs: int, noise: float = 0) -> NDArray[np.int8]:
    """The status of each row before any fit. Values within `noise` of each other count as one."""
    status = np.full(counts.size, Status.NO_DATA, dtype=np.int8)
    rows = np.flatnonzero(counts)
    if not rows.size:
        return status
    # Five order statistics that differ settle nearly every row without a look at the rest.
    probes = np.linspace(0, counts[rows] - 1, FEWEST_DISTINCT, axis=-1).astype(int)
    values = ordered[rows[:, None], probes]
    # Rounding error is small in itself, and also beside the values.
    gap = noise * np.minimum(abs(values[:, -1:]), 1)
    status[rows] = np.where(np.ptp(values, axis=1) <= gap[:, 0], Status.CONSTANT, Status.GOOD)
    is_doubtful = (np.diff(values) <= gap).any(axis=1) & (status[rows] == Status.GOOD)
    doubtful, tied = rows[is_doubtful], ordered[rows[is_doubtful]]
    steps = (tied[:, 1:] > tied[:, :-1] + gap[is_doubtful]) & np.isfinite(tied[:, 1:])
    status[doubtful[steps.sum(axis=1) + 1 < FEWEST_DISTINCT]] = Status.TOO_FEW_DISTINCT
    status[(counts > 0) & (counts < min_obs)] = Status.TOO_FEW
    return status


@dataclass(frozen=True)
class Estimator:
    """One way to fit samples. `equal_tails` fixes λ3 at zero, for the native smooth methods."""

    method: str = "quantiles"
    solver: str = "native"
    positive: bool = True
    max_shape: float = 1.5
    equal_tails: bool = False
    shapes: str = "exact"
    prior: ShapePrior = DEFAULT_PRIOR

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("solver", self.solver, ("native", "nlopt"))
        check_max_shape(self.max_shape)
        check_choice("shapes", self.shapes, SHAPES)
        if self.shapes == "steady" and (self.method, self.solver) != ("quantiles", "native"):
            raise InputError(
                'shapes="steady" is a form of the method of quantiles; drop method= and solver='
            )

    def fit_sorted(
        self, ordered: Floats, counts: Integers, min_obs: int, noise: float = 0
    ) -> Floats:
        """Rows of `COLUMNS` for the rows of `sort_usable`."""
        status = triage(ordered, counts, min_obs, noise)
        counts = np.where(status == Status.GOOD, counts, 0)
        if self.shapes == "steady":
            fits = steady.match_samples(ordered, counts, self.positive, self.max_shape, self.prior)
            return _as_parameters(fits, status)
        fits = quantile_matching.match_samples(ordered, counts, self.positive, self.max_shape)
        if (self.method, self.solver) == ("quantiles", "native"):
            return _as_parameters(fits, status)
        matched_scale = _as_parameters(fits.copy(), status)[:, SCALE]
        for row in np.flatnonzero(counts):
            fits[row] = self._optimise(ordered[row, : counts[row]], Curve(*fits[row, :5]))
        fits = _as_parameters(fits, status)
        if self.method == "likelihood":
            _rule_out(
                fits, fits[:, SCALE] < _COLLAPSE * matched_scale, Status.NO_VALID_DISTRIBUTION
            )
        return fits

    def fit_one(self, y: ArrayLike) -> Floats:
        """The five parameters of one sample, or an error that says why there are none."""
        values: Floats = np.ma.filled(np.ma.asarray(y, dtype=float), np.nan)
        if values.ndim != 1:
            raise InputError(
                f"y has shape {values.shape}; pass one sample, or use ds.fpl.fit for many"
            )
        values = values[~np.isnan(values)]
        if not screening.usable(screening.screen_marks(values), self.positive).all():
            raise InputError(
                "y holds infinities, missing-value marks such as -9999, or values ≤ 0; "
                "set them to NaN, or pass positive=False if values ≤ 0 are real"
            )
        fit = self.fit_sorted(*sort_usable(values[None], self.positive), min_obs=1)[0]
        status = Status(int(fit[STATUS]))
        if status == Status.NO_VALID_DISTRIBUTION and self.method == "likelihood":
            raise InputError(
                "most of y is one value, onto which the likelihood collapses; "
                'use method="quantiles"'
            )
        if np.isnan(fit[0]):
            raise InputError(
                f"y has no fit ({status.name.lower()}); it needs {FEWEST_DISTINCT} distinct values"
            )
        if status != Status.GOOD:
            warn(f"the fit ended with status {status.name.lower()}")
        return fit[:5]

    def _optimise(self, y: Floats, start: Curve) -> tuple[float, ...]:
        from xfpl.distribution.estimators import optimisers  # nlopt is slow to import

        centre, spread = y[y.size // 2], (y[3 * y.size // 4] - y[y.size // 4]) or y[-1] - y[0]
        scaled = (y - centre) / spread
        zero = -centre / spread if self.positive else -np.inf
        limits = constraints.limits_of_sample(scaled[0], scaled[-1], zero, float(self.max_shape))
        sample = optimisers.Sample(scaled)
        if self.solver == "nlopt":
            (c, a, b, k, m), loss, status = optimisers.optimise_as_in_paper(
                sample, self.method, limits
            )
        else:
            c, a, b, k, m = start
            start = Curve((c - centre) / spread, a / spread, b / spread, k, m)
            fit = optimisers.refine(sample, self.method, start, limits, self.equal_tails)
            (c, a, b, k, m), loss = fit.curve, fit.loss
            status = Status.GOOD if fit.converged else Status.NOT_CONVERGED
        loss = {
            "quantiles": loss * spread,
            "likelihood": loss + np.log(spread),
            "starship": loss * y.size,
        }[self.method]
        return centre + spread * c, spread * a, spread * b, k, m, loss, status


def fit_quantile_rows(
    values: Floats,
    levels: Floats,
    positive: bool,
    max_shape: float,
    shapes: str = "exact",
    prior: ShapePrior = DEFAULT_PRIOR,
) -> Floats:
    """Rows of `COLUMNS` for rows of quantiles at increasing levels."""
    values = np.require(values, float, ["C", "W"])
    status, rise = triage_quantiles(values, positive)
    good = status == Status.GOOD
    fits = np.full((len(values), len(COLUMNS)), np.nan)
    chosen = values if good.all() else values[good]
    if shapes == "steady":
        fits[good] = steady.match_quantiles(chosen, levels, positive, max_shape, prior)
    else:
        fits[good] = quantile_matching.match_quantiles(chosen, levels, positive, max_shape)
    # A fit that has shrunk to a point follows quantiles that mostly fall.
    _, left_weight, right_weight = fits[:, :3].T
    collapsed = left_weight + right_weight < 1e-4 * rise
    status[collapsed] = Status.NO_VALID_DISTRIBUTION
    return _as_parameters(fits, status)


def blank_impossible_ranges(fits: Floats) -> Floats:
    """Rule out rows of `COLUMNS` that predict a daily range wider than any on earth."""
    median, iqr = fits[:, :2].T
    _rule_out(fits, median + iqr > screening.WIDEST_RANGE, Status.IMPLAUSIBLE)
    return fits


def _rule_out(fits: Floats, rows: NDArray[np.bool_], reason: Status) -> None:
    fits[rows] = np.nan
    fits[rows, STATUS] = reason


def _as_parameters(fits: Floats, status: NDArray[np.int8]) -> Floats:
    """Turn rows of curves into rows of `COLUMNS`, blank where `status` rules a fit out."""
    c, a, b, k, m = fits[:, :5].T
    with np.errstate(all="ignore"):  # a failed fit may hold anything
        tail_weight = (b - a) / (a + b)
        median, iqr = standard_median_and_iqr(tail_weight, k, m)
        fits[:, :3] = np.column_stack([c + (a + b) * median, (a + b) * iqr, tail_weight])
    failed = (status == Status.GOOD) & ~np.isfinite(fits[:, :5]).all(axis=1)
    status = np.where(failed, Status.NO_VALID_DISTRIBUTION, status)
    fits[status != Status.GOOD] = np.nan
    fits[:, STATUS] = np.where(status == Status.GOOD, fits[:, STATUS], status)
    return fits


def triage_quantiles(values: Floats, positive: bool) -> tuple[NDArray[np.int8], Floats]:
    """The status of each contiguous row, and how far its upper half lies above its lower half."""
    half = values.shape[1] // 2
    rise, variation, at_most_zero = summaries = np.empty((3, len(values)))
    _summarise(values, summaries)
    status = np.full(len(values), Status.GOOD, dtype=np.int8)
    # Quantiles may cross, but must rise on the whole, and most must be possible values.
    status[~(rise > 0) | (positive & (at_most_zero > half))] = Status.NO_VALID_DISTRIBUTION
    status[variation == 0] = Status.CONSTANT
    status[~np.isfinite(variation)] = Status.NO_DATA
    return status, rise / half


@reduction
def _summarise(values: Floats, out: Floats) -> None:
    count = values.shape[1]
    half = count // 2
    for row in range(len(values)):
        first = values[row, 0]
        rise = variation = at_most_zero = 0.0
        for i in range(half):
            rise += values[row, np.uint64(count - half + i)] - values[row, i]
        for i in range(count):
            variation += abs(values[row, i] - first)
            at_most_zero += 1.0 if values[row, i] <= 0 else 0.0
        out[0, row], out[1, row], out[2, row] = rise, variation, at_most_zero
