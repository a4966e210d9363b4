"""A trained regression, which turns rows of covariates into quantiles and parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xfpl.core import units
from xfpl.core.status import Status
from xfpl.core.types import Floats, Integers
from xfpl.distribution.estimators import estimator
from xfpl.geography import projection
from xfpl.geography.kernels import sphere
from xfpl.regression.covariate_schema import POSITION, CovariateSchema
from xfpl.regression.kernels import design
from xfpl.regression.kernels.gaussian_process import GaussianProcess, Sites

# Quantiles and covariances exist for only so many values at a time.
_VALUES_PER_BATCH, _FEWEST_ROWS = 2**16, 256
# A change of units or of projection may move a covariate by this share of its range.
_ROUNDING = 1e-6
# The spatial model follows a term this far beyond the stations, as a share of their range, and
# then holds it. A term that hardly varies among them would otherwise run away.
_LONGEST_EXTRAPOLATION = 0.5


@dataclass(frozen=True)
class TrainedModel:
    """Its methods take covariates on (place, season, covariate), and `positions` if spatial."""

    schema: CovariateSchema
    levels: Floats
    max_shape: float
    station_values: Floats
    centre: Floats  # on (season, term)
    spread: Floats
    coefficients: Floats  # on (season, 1 + term, level)
    processes: Sequence[GaussianProcess] = ()  # by season, if the model is spatial

    @property
    def is_spatial(self) -> bool:
        return bool(self.processes)

    @property
    def terms(self) -> list[str]:
        return (
            [name for name, _ in self.schema.yearly_terms()]
            if self.is_spatial
            else self.schema.names
        )

    @property
    def outputs(self) -> tuple[str, ...]:
        return *estimator.COLUMNS, "extrapolated", *(["location_se"] if self.is_spatial else [])

    def quantiles(self, values: Floats, places: Floats, seasons: Sequence[int]) -> Floats:
        """On (place, season, level), for the seasons at these positions."""
        result = np.full((len(values), len(seasons), self.levels.size), np.nan)
        for slot, season in enumerate(seasons):
            for rows, sites in self._batches(values, places, season):
                result[rows, slot] = self._quantiles(sites, season)[0]
        return result

    def parameters(self, values: Floats, places: Floats, seasons: Sequence[int]) -> Floats:
        """On (place, season, output). The quantiles of all places are never held at once."""
        result = np.full((len(values), len(seasons), len(self.outputs)), np.nan)
        fitted, flag = len(estimator.COLUMNS), self.outputs.index("extrapolated")
        result[..., estimator.STATUS], result[..., flag] = Status.NO_DATA, False
        for slot, season in enumerate(seasons):
            for rows, sites in self._batches(values, places, season):
                quantiles, covariances = self._quantiles(sites, season)
                fits = estimator.fit_quantile_rows(quantiles, self.levels, True, self.max_shape)
                result[rows, slot, :fitted] = estimator.blank_impossible_ranges(fits)
                result[rows, slot, flag] = self._is_beyond_stations(values[rows, season], season)
                if self.is_spatial:
                    error = self.processes[season].standard_error(
                        sites, covariances, self._whiteners[season]
                    )
                    # BLAS rounds differently in blocks of other sizes; float32 hides that.
                    result[rows, slot, -1] = np.where(
                        np.isnan(fits[:, 0]), np.nan, np.float32(error)
                    )
        return result

    @cached_property
    def _whiteners(self) -> list[Floats]:
        return [process.whitener() for process in self.processes]

    def __getstate__(self) -> dict[str, object]:
        # They grow with the square of the stations, so workers make their own.
        return {name: value for name, value in vars(self).items() if name != "_whiteners"}

    def _batches(
        self, values: Floats, places: Floats, season: int
    ) -> Iterator[tuple[Integers, Sites]]:
        """The places that have all their covariates, with their standardised terms."""
        needed = values if self.is_spatial else values[:, [season]]
        complete = np.flatnonzero(
            np.isfinite(needed).all(axis=(1, 2)) & np.isfinite(places).all(axis=1)
        )
        width = max(self.levels.size, len(self.station_values) if self.is_spatial else 0)
        step = max(_VALUES_PER_BATCH // width, _FEWEST_ROWS)
        for start in range(0, complete.size, step):
            rows = complete[start : start + step]
            yield rows, Sites(self._standardised(values[rows], season), places[rows])

    def _standardised(self, values: Floats, season: int) -> Floats:
        raw = self.schema.across_seasons(values) if self.is_spatial else values[:, season]
        terms = (raw - self.centre[season]) / self.spread[season]
        if not self.is_spatial:
            return terms
        seen = self.processes[season].stations.terms
        margin = _LONGEST_EXTRAPOLATION * np.ptp(seen, axis=0)
        return terms.clip(seen.min(axis=0) - margin, seen.max(axis=0) + margin)

    def _quantiles(self, sites: Sites, season: int) -> tuple[Floats, Floats]:
        """The quantiles, and the covariances with the stations that went into them."""
        coefficients = np.ascontiguousarray(self.coefficients[season])
        quantiles = np.tile(coefficients[0], (len(sites.terms), 1))
        design.add_product(np.ascontiguousarray(sites.terms), coefficients[1:], quantiles)
        if not self.is_spatial:
            return quantiles, np.empty(0)
        covariances = self.processes[season].covariances(sites)
        design.add_product(covariances, self.processes[season].weights, quantiles)
        return quantiles, covariances

    def _is_beyond_stations(self, values: Floats, season: int) -> Floats:
        seen = self.station_values[:, season]
        margin = _ROUNDING * np.ptp(seen, axis=0)
        return ((values < seen.min(axis=0) - margin) | (values > seen.max(axis=0) + margin)).any(
            axis=1
        )


def kilometres_per_unit(schema: CovariateSchema) -> list[float]:
    """Of easting and northing."""
    return [units.kilometres_per_unit(schema.attrs.get(name, {})) for name in POSITION]


def positions(schema: CovariateSchema, values: Floats, lonlat: Sequence[Floats] = ()) -> Floats:
    """Points in km on (place, 3): from easting and northing if they are covariates."""
    if schema.position is None:
        return sphere.points(*lonlat)
    easting, northing = (values[:, 0, schema.position] * kilometres_per_unit(schema)).T
    if schema.plane is None:
        return np.column_stack([easting, northing, np.zeros_like(easting)])
    return sphere.points(*projection.kilometres_to_lonlat(schema.plane, easting, northing))
