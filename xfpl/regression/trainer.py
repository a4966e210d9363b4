"""Train the paper's linear model or the spatial one, on all stations or on those of a fold."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xfpl.core.checks import check_choice
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.distribution.options import PERCENTILES
from xfpl.fitting.from_quantiles import validate_levels
from xfpl.geography import stations
from xfpl.regression.covariate_space import CovariateSpace
from xfpl.regression.kernels import design, gaussian_process, quantile_regression
from xfpl.regression.kernels.design import one_blas_thread
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Sites
from xfpl.regression.kernels.quantile_regression import Knots
from xfpl.regression.model import CEILING_FACTOR, Part, TrainedModel, positions, raw_terms
from xfpl.regression.training_data import TrainingData

# A spatial model holds matrices of this many stations squared.
MOST_SPATIAL_STATIONS = 5000
_FEWEST_SPATIAL_STATIONS = 4
# The stations' own fits set the prior of the map, so they must be free to leave the default one.
_WIDE_PRIOR = ShapePrior(left_sd=0.4, right_sd=0.34)


@dataclass(frozen=True)
class Trainer:
    """What is the same in every fold. It depends on each station's own data alone."""

    training: TrainingData
    levels: Floats
    spatial: bool
    engine: str
    max_shape: float

    @classmethod
    def from_options(
        cls,
        training: TrainingData,
        levels: ArrayLike | None = None,
        spatial: bool = False,
        engine: str = "native",
        max_shape: float = 1.5,
    ) -> Self:
        """The trainer for the options of `regress`. Annual cycles bring their own levels."""
        if training.cycles is not None:
            levels = training.cycles.levels
        levels = PERCENTILES if levels is None else levels
        return cls(training, validate_levels(levels), bool(spatial), engine, max_shape)

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ("native", "statsmodels"))
        estimator.check_max_shape(self.max_shape)
        if self.spatial and self.engine != "native":
            raise InputError("the spatial model is not a quantile regression; leave out engine=")
        if self.spatial and len(self.training) > MOST_SPATIAL_STATIONS:
            raise InputError(
                f"there are {len(self.training):,} stations, and the spatial model takes "
                f"{MOST_SPATIAL_STATIONS:,}; split the region, or use the linear model"
            )
        check_enough(self.training, self.spatial, len(self.training), "there are")
        constant, collinear = redundant_covariates(self.training)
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

    @cached_property
    def places(self) -> Floats:
        """The stations' points in km, on (station, axis). The linear model needs no axis."""
        training = self.training
        if not self.spatial:
            return np.empty((len(training), 0))
        lonlat = [values.to_numpy() for values in stations.station_lonlat(training.stations) or ()]
        if training.schema.position is None and not (lonlat and np.isfinite(lonlat).all()):
            raise InputError(
                "the spatial model needs every station's place; give the coordinates lon and lat, "
                "or the covariates easting and northing"
            )
        return positions(training.schema, training.values, lonlat)

    def train(self, chosen: Integers | None = None) -> TrainedModel:
        """The model of the stations at these positions, or of all."""
        training = self.training
        chosen = np.arange(len(training)) if chosen is None else chosen
        values, cycles = training.values[chosen], training.cycles
        tables = raw_terms(training.schema, values, self.spatial, cycles is not None)
        space = CovariateSpace(training.schema, values)
        sizes = space.term_sizes(self.spatial)
        parts = []
        # On matrices this small, threads cost more than they give.
        with one_blas_thread():
            for position, table in enumerate(tables):
                centre, spread = design.centre_and_spread(table, sizes)
                solution = self._solve((table - centre) / spread, position, chosen)
                parts.append(Part(centre, spread, *solution))
        return TrainedModel(
            space,
            self.levels,
            self.max_shape,
            parts,
            self._prior(chosen),
            training.quantity,
            training.is_range,
            None if cycles is None else cycles.harmonics,
        )

    def _prior(self, chosen: Integers) -> ShapePrior:
        prior = ShapePrior.from_fits(*self._own_shapes[..., chosen].reshape(2, -1))
        if not self.training.is_range:  # other variables, such as rain, may have heavy tails
            return prior
        return prior._replace(ceiling=CEILING_FACTOR * float(self._widest[chosen].max()))

    @cached_property
    def _widest(self) -> Floats:
        """Each station's largest value."""
        return np.max([[y.max() for y in season] for season in self.training.samples], axis=0)

    @cached_property
    def _own_shapes(self) -> Floats:
        """The shapes of each station's own fits, on (side, season, station)."""
        quantiles = self.training.quantiles(PERCENTILES)
        rows = quantiles.reshape(-1, PERCENTILES.size)
        fits = estimator.fit_quantile_rows(
            rows, PERCENTILES, True, self.max_shape, "steady", _WIDE_PRIOR
        )
        shapes = fits[:, [estimator.COLUMNS.index(name) for name in ("left_shape", "right_shape")]]
        return shapes.T.reshape(2, *quantiles.shape[:2])

    @cached_property
    def _samples(self) -> list[list[Floats]]:
        """What the linear model regresses, by season or anchor day, and by station."""
        cycles = self.training.cycles
        return self.training.samples if cycles is None else cycles.anchor_samples()

    @cached_property
    def _knots(self) -> list[Knots]:
        return [Knots.from_samples(samples) for samples in self._samples]

    @cached_property
    def _quantiles(self) -> Floats:
        """On (season, station, level), with the median last."""
        return self.training.quantiles(np.append(self.levels, 0.5))

    @cached_property
    def _counts(self) -> Floats:
        return self.training.counts.astype(float)

    def _solve(
        self, terms: Floats, season: int, chosen: Integers
    ) -> tuple[Floats, GaussianProcess | None]:
        """The coefficients and the process of one part of the model."""
        cycles, sites = self.training.cycles, Sites(terms, self.places[chosen])
        if self.spatial and cycles is not None:
            return cycles.take(chosen).krige(sites, self._counts[:, chosen].sum(axis=0))
        if self.spatial:
            quantiles, counts = self._quantiles[season, chosen], self._counts[season, chosen]
            return gaussian_process.train(sites, counts, quantiles[:, :-1], quantiles[:, -1])
        if cycles is not None:
            by_anchor = [self._regress(terms, day, chosen) for day in range(len(self._samples))]
            return cycles.through_anchors(np.array(by_anchor)), None
        return self._regress(terms, season, chosen), None

    def _regress(self, terms: Floats, step: int, chosen: Integers) -> Floats:
        # A fold may lack the one station that sets a covariate apart, which then has no effect.
        used = np.append(True, design.independent(terms))
        rows = np.column_stack([np.ones(len(terms)), terms])[:, used]
        coefficients = np.zeros((used.size, self.levels.size))
        if self.engine == "native":
            knots = self._knots[step].of_stations(chosen)
            coefficients[used] = quantile_regression.solve(rows, knots, self.levels).T
        else:
            samples = [self._samples[step][station] for station in chosen]
            coefficients[used] = _by_statsmodels(rows, samples, self.levels).T
        return coefficients


def check_enough(training: TrainingData, spatial: bool, count: int, lead: str) -> None:
    """Refuse `count` stations if they are too few. The message starts with `lead`."""
    names = training.schema.names
    if spatial and count < _FEWEST_SPATIAL_STATIONS:
        raise InputError(
            f"{lead} {count} stations, and the spatial model needs "
            f"{_FEWEST_SPATIAL_STATIONS}; add some"
        )
    if not spatial and count <= len(names):
        raise InputError(
            f"{lead} {count} stations for {len(names) + 1} coefficients (intercept, "
            f"{listing(names, 20)}); use fewer covariates, more stations or spatial=True"
        )


def redundant_covariates(training: TrainingData) -> tuple[list[str], dict[str, list[str]]]:
    """The covariates that are constant in some season, and the collinear with their partners."""
    names, sizes = np.array(training.schema.names), abs(training.values).max(axis=(0, 1))
    constant: dict[str, None] = {}
    collinear: dict[str, list[str]] = {}
    for table in raw_terms(training.schema, training.values, False, training.cycles is not None):
        centre, spread = design.centre_and_spread(table, sizes)
        terms = (table - centre) / spread
        constant |= dict.fromkeys(names[np.isinf(spread)].tolist())
        for column in np.flatnonzero(~design.independent(terms) & np.isfinite(spread)):
            collinear[str(names[column])] = names[design.partners(terms, int(column))].tolist()
    return list(constant), collinear


def _by_statsmodels(rows: Floats, samples: list[Floats], levels: Floats) -> Floats:
    from statsmodels.regression.quantile_regression import QuantReg  # slow to import
    from statsmodels.tools.sm_exceptions import ModelWarning

    days = np.repeat(rows, [sample.size for sample in samples], axis=0)
    regression = QuantReg(np.concatenate(samples).astype(float), days)
    # On tied data its iteration circles the minimum, and its standard errors divide by zero.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ModelWarning)
        return np.array([regression.fit(level, vcov="iid").params for level in levels])
