"""A trained regression: its numbers, and the terms that it makes of covariates.

A model predicts in *steps*, which are its seasons or the 365 days of the year.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xfpl.core.calendar import DAY_OF_YEAR, DAYS_PER_YEAR
from xfpl.core.types import Floats
from xfpl.distribution.estimators.steady import ShapePrior
from xfpl.fitting.cycle import DAY_LABELS
from xfpl.fitting.time_basis import YEAR_FRACTIONS, harmonic_basis
from xfpl.geography import projection
from xfpl.geography.kernels import sphere
from xfpl.parameters.dataset import Quantity
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.covariate_space import CovariateSpace, hold_near_stations
from xfpl.regression.kernels.gaussian_process import GaussianProcess
from xfpl.regression.kernels.patches import Patchwork

# Q(0.9999) of a steady prediction stays under this factor times the stations' widest day.
CEILING_FACTOR = 1.3

_Data = TypeVar("_Data", xr.Dataset, xr.DataArray)


class Part(NamedTuple):
    """The regression of one season, or of the whole annual cycle.

    Its columns are the levels. For an annual cycle they run over (harmonic term, level).
    """

    centre: Floats  # of each term over the stations
    spread: Floats
    coefficients: Floats  # on (1 + term, column)
    process: GaussianProcess | None  # if the model is spatial

    def standardise(self, raw: Floats) -> Floats:
        """Terms on (place, term), from a table of `raw_terms`."""
        terms = (raw - self.centre) / self.spread
        if self.process is None:
            return terms
        return hold_near_stations(terms, self.process.stations.terms)


@dataclass(frozen=True)
class TrainedModel:
    """All that a prediction needs."""

    space: CovariateSpace
    levels: Floats
    max_shape: float
    parts: Sequence[Part]  # one for each season, or one for the annual cycle
    prior: ShapePrior | None  # None in a file of xfpl 1.0
    quantity: Quantity
    is_range: bool
    harmonics: int | None  # None if the steps are seasons

    @property
    def schema(self) -> CovariateSchema:
        """The covariates that the model takes."""
        return self.space.schema

    @property
    def is_spatial(self) -> bool:
        """Whether this is the Gaussian process, and not the paper's linear model."""
        return self.parts[0].process is not None

    @property
    def is_cycle(self) -> bool:
        """Whether the steps are the days of the year."""
        return self.harmonics is not None

    @property
    def needs_all_seasons(self) -> bool:
        """Whether each step draws on the covariates of every season."""
        return self.is_spatial or self.is_cycle

    @property
    def kind(self) -> str:
        """The name of the model in files and messages."""
        return "spatial" if self.is_spatial else "linear"

    @property
    def terms(self) -> list[str]:
        """The names of the terms that have a linear effect."""
        if self.is_spatial:
            return [name for name, _ in self.schema.yearly_terms()]
        return self.schema.names

    @property
    def step_dim(self) -> str:
        """The dimension of the steps in results."""
        return DAY_OF_YEAR if self.is_cycle else "season"

    @property
    def step_count(self) -> int:
        """The number of seasons or days."""
        return DAYS_PER_YEAR if self.is_cycle else len(self.parts)

    @cached_property
    def patchworks(self) -> list[Patchwork]:
        """The patches of each part of a spatial model."""
        return [Patchwork(part.process) for part in self.parts if part.process is not None]

    def label_steps(self, data: _Data) -> _Data:
        """Finish a result that is on all steps."""
        if self.is_cycle:
            return data.assign_coords({DAY_OF_YEAR: DAY_LABELS})
        return self.schema.seasons.label(data)

    def on_steps(self, columns: Floats, steps: Sequence[int]) -> Floats:
        """A part's numbers on (row, column), with columns that run over (its step, level)."""
        if self.harmonics is None:
            return columns
        basis = harmonic_basis(YEAR_FRACTIONS, self.harmonics)[steps]
        by_term = columns.reshape(len(columns), -1, self.levels.size)
        # Term by term, so that a day is rounded alike whichever days are asked for with it.
        by_day = sum(wave[:, None] * by_term[:, [term]] for term, wave in enumerate(basis.T))
        return np.reshape(by_day, (len(columns), -1))


def raw_terms(
    schema: CovariateSchema, values: Floats, is_spatial: bool, is_cycle: bool
) -> list[Floats]:
    """For each part of a model, its terms on (place, term) before they are standardised."""
    if is_spatial:
        return [schema.across_seasons(values)] * (1 if is_cycle else len(schema.seasons))
    return [values.mean(axis=1)] if is_cycle else list(values.transpose(1, 0, 2))


def positions(schema: CovariateSchema, values: Floats, lonlat: Sequence[Floats] = ()) -> Floats:
    """Points in km on (place, 3): from easting and northing if they are covariates."""
    if schema.position is None:
        lon, lat = lonlat
        return sphere.points(lon, lat)
    easting, northing = (values[:, 0, schema.position] * schema.kilometres_per_unit).T
    if schema.plane is None:
        return np.column_stack([easting, northing, np.zeros_like(easting)])
    return sphere.points(*projection.kilometres_to_lonlat(schema.plane, easting, northing))
