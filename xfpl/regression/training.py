"""Train the paper's linear model or the spatial one, on all stations or on those of a fold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.checks import check_choice, validate_levels
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.seasons import DEFAULT, Seasons, SeasonSpec, is_annual_cycle
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.distribution.options import PERCENTILES
from xfpl.mapping.kernels import design
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.kernels.gaussian_process import Sites
from xfpl.mapping.mappers import (
    LinearMapper,
    Mapper,
    ProcessMapper,
    Samples,
    check_process_size,
    error_variance,
)
from xfpl.mapping.space import CovariateSpace
from xfpl.mapping.station_map import Group
from xfpl.mapping.stations import Stations
from xfpl.observations.settled import Observations
from xfpl.parameters.dataset import Quantity
from xfpl.regression.model import CEILING_FACTOR, TrainedModel, terms_by_mapper
from xfpl.regression.station_cycles import StationCycles

# The stations' own fits set the prior of the map, so they must be free to leave the default one.
_WIDE_PRIOR = ShapePrior(left_sd=0.4, right_sd=0.34)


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
            faults += [
                f"{name} is collinear with {listing(rest)}" for name, rest in collinear.items()
            ]
            raise InputError(
                f"{'; '.join(faults)}; drop {listing([*constant, *collinear])} with drop_vars"
            )

    @property
    def points(self) -> Floats:
        """The stations' points, as in `Places`. The linear model needs no axis."""
        return self.stations.points if self.spatial else np.empty((len(self.stations), 0))

    def train(self, chosen: Integers | None = None) -> TrainedModel:
        """The model of the stations at these positions, or of all."""
        chosen = np.arange(len(self.stations)) if chosen is None else chosen
        space, points, series = (
            self.stations.space.take(chosen),
            self.points[chosen],
            self.stations.series,
        )
        tables = terms_by_mapper(space, space.station_values, self.spatial, self.cycles is not None)
        train_one = self._train_process if self.spatial else self._train_linear
        mappers, variances = zip(
            *(
                train_one(space, Sites(x, points), season, chosen)
                for season, x in enumerate(tables)
            ),
            strict=True,
        )
        return TrainedModel(
            space,
            self.levels,
            self.max_shape,
            mappers,
            points,
            np.concatenate(variances),
            self._prior(chosen),
            Quantity.from_series(series),
            series.is_range,
            None if self.cycles is None else self.cycles.harmonics,
        )

    def _train_process(
        self, space: CovariateSpace, sites: Sites, season: int, chosen: Integers
    ) -> tuple[Mapper, Floats]:
        counts = self.stations.counts[:, chosen].astype(float)
        if self.cycles is None:
            quantiles, days = self._quantiles[season, chosen], counts[season]
            group = Group(quantiles[:, :-1], quantiles[:, -1:])
        else:
            group, days = self.cycles.as_group(chosen), counts.sum(axis=0)
        mapper, errors = ProcessMapper.train(
            sites, space.yearly_scaling(), group.columns, days, group.judged, group.importance
        )
        return mapper, error_variance(errors)

    def _train_linear(
        self, space: CovariateSpace, sites: Sites, season: int, chosen: Integers
    ) -> tuple[Mapper, Floats]:
        samples = [self._samples[season]] if self.cycles is None else self._samples
        scaling = Scaling.of(sites.terms, space.sizes)
        mapper = LinearMapper.train(sites, scaling, samples, chosen, self.levels)
        if self.cycles is not None:
            mapper = mapper.with_columns(self.cycles.through_anchors)
        return mapper, np.empty(0)

    def _prior(self, chosen: Integers) -> ShapePrior:
        prior = ShapePrior.from_fits(*self._own_shapes[..., chosen].reshape(2, -1))
        if not self.stations.series.is_range:  # other variables, such as rain, may have heavy tails
            return prior
        return prior._replace(ceiling=CEILING_FACTOR * float(self._widest[chosen].max()))

    @cached_property
    def _widest(self) -> Floats:
        """Each station's largest value."""
        return np.max([[y.max() for y in season] for season in self.stations.samples], axis=0)

    @cached_property
    def _own_shapes(self) -> Floats:
        """The shapes of each station's own fits, on (side, season, station)."""
        quantiles = self.stations.quantiles(PERCENTILES)
        rows = quantiles.reshape(-1, PERCENTILES.size)
        fits = estimator.fit_quantile_rows(
            rows, PERCENTILES, True, self.max_shape, "steady", _WIDE_PRIOR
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
    seasons: SeasonSpec,
    min_obs: int,
    harmonics: int,
    levels: ArrayLike | None = None,
) -> tuple[Stations, StationCycles | None, Floats]:
    """The first three fields of a `Trainer`, for the options of `regress`."""
    is_cycle = is_annual_cycle(seasons)
    months = Seasons.parse(DEFAULT if is_cycle else seasons)
    stations = Stations.gather(observed, observed.series(), covariates, months, min_obs)
    if not is_cycle:
        return stations, None, validate_levels(PERCENTILES if levels is None else levels)
    cycles = StationCycles.from_series(stations.series, harmonics, levels)
    remedy = "use fewer harmonics, or seasons"
    stations = stations.without(~cycles.is_whole, "having a gap in every year", remedy)
    return stations, cycles.take(np.flatnonzero(cycles.is_whole)), cycles.levels


def check_enough(space: CovariateSpace, spatial: bool, count: int, lead: str) -> None:
    """Refuse `count` stations if they are too few. The message starts with `lead`."""
    if spatial:
        check_process_size(count, lead)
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
