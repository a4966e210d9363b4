"""Train the paper's linear model or the spatial one, on all stations or on those of a fold.

For a model by day of the year, each station's quantiles are regressed on harmonics of the year. The
model predicts those harmonics' coefficients, in columns that run over (harmonic term, level).

- The spatial model has one Gaussian process for all columns, so the whole year decides how alike
  two stations are.
- The linear model solves the paper's quantile regressions on evenly spread *anchor days*, each with
  the stations' distributions of that day. Harmonics through the anchors give every other day.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from xfpl.core.calendar import YEAR_FRACTIONS, harmonic_basis
from xfpl.core.checks import check_choice, validate_levels
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, is_annual_cycle
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.distribution.options import PERCENTILES
from xfpl.fitting import cycle
from xfpl.mapping import mappers
from xfpl.mapping.kernels import design
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.kernels.gaussian_process import Sites
from xfpl.mapping.mappers import Group, LinearMapper, Mapper, ProcessMapper, Samples
from xfpl.mapping.places import CovariateSpace
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import DailySeries, Observations
from xfpl.parameters.dataset import Quantity
from xfpl.regression.model import CEILING_FACTOR, TrainedModel, lapse_rate_of, terms_by_mapper

_ANCHORS_PER_TERM = 2
# So many evenly spread quantiles stand for a station's days at an anchor.
_ANCHOR_SAMPLE = 200

# The stations' own fits set the prior of the map, so they must be free to leave the default one.
_WIDE_PRIOR = ShapePrior(left_sd=0.4, right_sd=0.34)
_SPATIAL_LEVELS = np.r_[0.001, 0.002, 0.005, PERCENTILES, 0.995, 0.998, 0.999]
# The paper's rule: a station needs so many days in every season.
LONG_RECORD = 180


@dataclass(frozen=True)
class StationCycles:
    """The quantile regressions of each station on the harmonics of the year."""

    harmonics: int
    levels: Floats  # that the model predicts
    fitted_levels: Floats  # those, and enough others to describe the whole distribution
    coefficients: Floats  # on (station, harmonic term, fitted level)
    is_whole: NDArray[np.bool_]  # whether a station's data hold its cycle on every day

    @classmethod
    def from_series(cls, series: DailySeries, harmonics: int, levels: ArrayLike | None) -> Self:
        """Fit the cycles of a series on (station, day)."""
        levels = cycle.LEVELS if levels is None else validate_levels(levels)
        fitted_levels = np.union1d(levels, cycle.LEVELS)
        year = cycle.YearTerms.from_dates(series.screened, series.dim, harmonics)
        rows = series.screened.to_numpy()
        fits = cycle.regress_cycles(rows, year, series.rules, min_obs=1, levels=fitted_levels)
        is_whole = np.isin(fits.status, (Status.GOOD, Status.NOT_CONVERGED)).min(axis=1)
        by_term = fits.coefficients.transpose(0, 2, 1)
        return cls(year.harmonics, levels, fitted_levels, by_term, is_whole)

    def take(self, chosen: Integers) -> Self:
        """The cycles of the stations at these positions."""
        return replace(self, coefficients=self.coefficients[chosen], is_whole=self.is_whole[chosen])

    def as_group(self, chosen: Integers) -> Group:
        """What the spatial model maps. It is judged at its levels, and then at the median."""
        basis = harmonic_basis(YEAR_FRACTIONS, self.harmonics)
        # Each term counts as much as it adds to the quantiles over a year.
        emphasis = np.repeat(np.sqrt((basis**2).mean(axis=0)), self.levels.size)
        levels = np.searchsorted(self.fitted_levels, np.append(self.levels, 0.5))
        judged = self.coefficients[chosen][..., levels]
        columns = judged[..., :-1].reshape(chosen.size, -1)
        return Group(columns, judged.reshape(chosen.size, -1), emphasis)

    def mean_squares(self, errors: Floats) -> Floats:
        """On (day of the year, level), from the stations' errors in what `as_group` judges."""
        basis = harmonic_basis(YEAR_FRACTIONS, self.harmonics)
        by_term = errors.reshape(len(errors), basis.shape[1], -1)
        products = np.einsum("stl,sul->tul", by_term, by_term) / len(errors)
        return np.einsum("dt,tul,du->dl", basis, products, basis)

    def anchor_samples(self) -> list[list[Floats]]:
        """Values that follow each station's distribution, by anchor day and station."""
        wanted = (np.arange(_ANCHOR_SAMPLE) + 0.5) / _ANCHOR_SAMPLE
        quantiles = np.einsum("at,stl->asl", self._anchor_basis, self.coefficients)
        # Straight lines in the normal score also reach beyond the outermost levels.
        known, scores = ndtri(self.fitted_levels), ndtri(wanted)
        above = np.searchsorted(known, scores).clip(1, known.size - 1)
        share = (scores - known[above - 1]) / (known[above] - known[above - 1])
        quantiles.sort()
        samples = (1 - share) * quantiles[..., above - 1] + share * quantiles[..., above]
        return [list(anchor) for anchor in samples]

    def through_anchors(self, by_anchor: Floats) -> Floats:
        """Columns that run over (harmonic term, level), from those over (anchor day, level)."""
        by_anchor = by_anchor.reshape(len(by_anchor), -1, self.levels.size)
        by_term = np.einsum("ta,ial->itl", np.linalg.pinv(self._anchor_basis), by_anchor)
        return by_term.reshape(len(by_term), -1)

    @property
    def _anchor_basis(self) -> Floats:
        count = _ANCHORS_PER_TERM * self.coefficients.shape[1]
        return harmonic_basis((np.arange(count) + 0.5) / count, self.harmonics)


@dataclass(frozen=True)
class Trainer:
    """What is the same in every fold. It depends on each station's own data alone."""

    stations: Stations
    cycles: StationCycles | None  # for a model by day of the year
    levels: Floats
    spatial: bool = False
    engine: str = "native"
    max_shape: float = 1.5

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ("native", "statsmodels"))
        estimator.check_max_shape(self.max_shape)
        if self.spatial and self.engine != "native":
            raise InputError("the spatial model is not a quantile regression; leave out engine=")
        check_enough(self.stations.space, self.spatial, len(self.stations), "there are")
        constant, collinear = redundant_covariates(self.stations.space, self.cycles is not None)
        if self.spatial and constant:
            warn(f"without effect, being the same at all stations: {listing(constant)}")
        if not self.spatial and (constant or collinear):
            faults = [f"{name} is the same at all stations" for name in constant]
            faults += [f"{name} is collinear with {listing(x)}" for name, x in collinear.items()]
            redundant = listing([*constant, *collinear])
            raise InputError(f"{'; '.join(faults)}; drop {redundant} with drop_vars")

    @property
    def points(self) -> Floats:
        """The stations' points, as in `Places`. The linear model needs no axis."""
        return self.stations.points if self.spatial else np.empty((len(self.stations), 0))

    def train(
        self, chosen: Integers | None = None, folds: NDArray[Any] | None = None
    ) -> TrainedModel:
        """The model of the stations at these positions, or of all. `folds` are those of all."""
        chosen = np.arange(len(self.stations)) if chosen is None else chosen
        space, points = self.stations.space.take(chosen), self.points[chosen]
        tables = terms_by_mapper(space, space.station_values, self.spatial, self.cycles is not None)
        train_one = self._train_process if self.spatial else self._train_linear
        trained = [train_one(space, Sites(x, points), s, chosen) for s, x in enumerate(tables)]
        by_step, variances = zip(*trained, strict=True)
        quantity = Quantity.from_series(self.stations.series)
        by_level = np.concatenate(variances)
        return TrainedModel(
            space,
            self.levels,
            self.max_shape,
            by_step,
            points,
            by_level[:, -1],
            self._prior(chosen),
            quantity,
            self.stations.series.is_range,
            None if self.cycles is None else self.cycles.harmonics,
            by_level[:, :-1] if self.spatial else None,
            mappers.weigh_covariates(space, by_step, lapse_rate_of(quantity)),
            None if folds is None else pd.factorize(folds[chosen])[0],
        )

    def _train_process(
        self, space: CovariateSpace, sites: Sites, season: int, chosen: Integers
    ) -> tuple[Mapper, Floats]:
        """With the variances of its errors on (step, level), and that of the median last."""
        counts = self.stations.counts[:, chosen].astype(float)
        if self.cycles is None:
            used, label = np.flatnonzero(counts[season]), space.seasons.labels[season]
            mappers.check_process_size(used.size, f"season {label} has enough days at")
            quantiles, days = self._quantiles[season, chosen[used]], counts[season, used]
            # The outermost of the default levels are too noisy to tell how alike stations are.
            is_default = np.array_equal(self.levels, _SPATIAL_LEVELS)
            emphasis = np.isin(self.levels, PERCENTILES).astype(float) if is_default else None
            group, sites = Group(quantiles[:, :-1], quantiles, emphasis), sites.take(used)
        else:
            group, days = self.cycles.as_group(chosen), counts.sum(axis=0)
        mapper, errors = ProcessMapper.train(sites, space.yearly_scaling(), days, group)
        squares = self.cycles.mean_squares(errors) if self.cycles else (errors**2).mean(0)[None]
        share = mappers.optimism(days.size)
        # Few stations tell their errors badly, and too wide a middle costs more than it gains.
        doubt = share / (1 + share) * np.exp(-(ndtri(self.levels) ** 2) / 2)
        return mapper, squares * np.append(1 - doubt, np.exp(2 * share))

    def _train_linear(
        self, space: CovariateSpace, sites: Sites, season: int, chosen: Integers
    ) -> tuple[Mapper, Floats]:
        samples = [self._samples[season]] if self.cycles is None else self._samples
        scaling = Scaling.of(sites.terms, space.sizes)
        mapper = LinearMapper.train(sites, scaling, samples, chosen, self.levels)
        if self.cycles is not None:
            mapper = LinearMapper(scaling, self.cycles.through_anchors(mapper.coefficients))
        return mapper, np.empty((0, 1))

    def _prior(self, chosen: Integers) -> ShapePrior:
        prior = ShapePrior.from_fits(*self._own_shapes[..., chosen].reshape(2, -1))
        if not self.stations.series.is_range:  # other variables, such as rain, may have heavy tails
            return prior
        return prior._replace(ceiling=CEILING_FACTOR * float(self._widest[chosen].max()))

    @cached_property
    def _widest(self) -> Floats:
        """Each station's largest value."""
        return np.max([[y.max(initial=0) for y in ys] for ys in self.stations.samples], axis=0)

    @cached_property
    def _own_shapes(self) -> Floats:
        """The shapes of each station's own fits, on (side, season, station)."""
        quantiles = self.stations.quantiles(PERCENTILES)
        rows = quantiles.reshape(-1, PERCENTILES.size)
        fits = estimator.fit_quantile_rows(
            rows, PERCENTILES, self.stations.series.positive, self.max_shape, "steady", _WIDE_PRIOR
        )
        shapes = fits[:, [estimator.COLUMNS.index(name) for name in ("left_shape", "right_shape")]]
        return shapes.T.reshape(2, *quantiles.shape[:2])

    @cached_property
    def _samples(self) -> list[Samples]:
        """What the linear model regresses, by season or by anchor day."""
        by_step = self.stations.samples if self.cycles is None else self.cycles.anchor_samples()
        return [Samples(values, self.engine) for values in by_step]

    @cached_property
    def _quantiles(self) -> Floats:
        """On (season, station, level), with the median last."""
        return self.stations.quantiles(np.append(self.levels, 0.5))


def gather_stations(
    observed: Observations,
    covariates: object,
    var: Hashable,
    seasons: SeasonSpec,
    min_obs: int | None,
    harmonics: int,
    levels: ArrayLike | None,
    spatial: bool,
) -> tuple[Stations, StationCycles | None, Floats]:
    """The first three fields of a `Trainer`, for the options of `regress`."""
    is_cycle, series = is_annual_cycle(seasons), observed.series(var)
    months = Seasons.parse(DEFAULT if is_cycle else seasons)
    min_obs = LONG_RECORD if min_obs is None and not spatial else min_obs
    stations = Stations.gather(observed, series, covariates, months, min_obs)
    if series.is_temperature:
        stations = stations.at_sea_level(lapse_rate_of(Quantity.from_series(series)))
    if not is_cycle:
        levels = default_levels(spatial) if levels is None else validate_levels(levels)
        return stations, None, levels
    cycles = StationCycles.from_series(stations.series, harmonics, levels)
    remedy = "use fewer harmonics, or seasons"
    stations = stations.without(~cycles.is_whole, "having a gap in every year", remedy)
    return stations, cycles.take(np.flatnonzero(cycles.is_whole)), cycles.levels


def default_levels(spatial: bool) -> Floats:
    """Those of a model by season."""
    return _SPATIAL_LEVELS if spatial else PERCENTILES


def check_enough(space: CovariateSpace, spatial: bool, count: int, lead: str) -> None:
    """Refuse `count` stations if they are too few. The message starts with `lead`."""
    if spatial:
        mappers.check_process_size(count, lead)
    elif count <= len(space.names):
        raise InputError(
            f"{lead} {count} stations for {len(space.names) + 1} coefficients (intercept, "
            f"{listing(space.names, 20)}); use fewer covariates, more stations or spatial=True"
        )


def redundant_covariates(
    space: CovariateSpace, is_cycle: bool
) -> tuple[list[str], dict[str, list[str]]]:
    """The covariates that are constant in some season, and the collinear with their partners."""
    names = np.array(space.names)
    constant: dict[str, None] = {}
    collinear: dict[str, list[str]] = {}
    for table in terms_by_mapper(space, space.station_values, False, is_cycle):
        scaling = Scaling.of(table, space.sizes)
        terms = scaling.standardise(table)
        constant |= dict.fromkeys(names[np.isinf(scaling.spread)].tolist())
        for column in np.flatnonzero(~design.independent(terms) & np.isfinite(scaling.spread)):
            collinear[str(names[column])] = names[design.partners(terms, int(column))].tolist()
    return list(constant), collinear
