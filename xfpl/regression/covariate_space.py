"""The covariates of the training stations, against which all other places are measured."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Floats
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.kernels import design

# The spatial model follows a term this far beyond the stations, as a share of their range, and
# then holds it. A term that hardly varies among them would otherwise run away.
_LONGEST_EXTRAPOLATION = 0.5


@dataclass(frozen=True)
class CovariateSpace:
    """What any model of values at stations remembers of its covariates."""

    schema: CovariateSchema
    station_values: Floats  # on (station, season, covariate)

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """Read the variables that `to_dataset` gives."""
        described = zip(data["input"].values, data["input_attributes"].values, strict=True)
        attrs = {str(name): dict(json.loads(text)) for name, text in described}
        seasonal = tuple(map(bool, data["input_is_seasonal"].values))
        values = with_season_dimension(data["station_inputs"]).transpose(
            "station", "season", "input"
        )
        schema = CovariateSchema(Seasons.from_dataset(data), attrs, seasonal)
        return cls(schema, np.ascontiguousarray(values, dtype=float))

    def to_dataset(self) -> xr.Dataset:
        """The variables of a model file that describe the covariates."""
        values = xr.Variable(
            ("season", "station", "input"),
            self.station_values.transpose(1, 0, 2),
            {"long_name": "covariates of the stations"},
        )
        coords = {
            "input": self.schema.names,
            "input_is_seasonal": ("input", np.array(self.schema.seasonal)),
            "input_attributes": ("input", [json.dumps(a) for a in self.schema.attrs.values()]),
        }
        return self.schema.seasons.label(xr.Dataset({"station_inputs": values}, coords))

    def term_sizes(self, is_spatial: bool) -> Floats:
        """The largest value that goes into each term, which sets its rounding error."""
        sizes = abs(self.station_values).max(axis=(0, 1))
        return sizes[[column for _, column in self.schema.yearly_terms()]] if is_spatial else sizes

    def terms(self, values: Floats) -> Floats:
        """The standardised terms of a spatial model, for values on (place, season, covariate)."""
        seen = self.schema.across_seasons(self.station_values)
        centre, spread = design.centre_and_spread(seen, self.term_sizes(is_spatial=True))
        terms = (self.schema.across_seasons(values) - centre) / spread
        return hold_near_stations(terms, (seen - centre) / spread)


def hold_near_stations(terms: Floats, seen: Floats) -> Floats:
    """Clip terms on (place, term) a little beyond the range that the stations have `seen`."""
    margin = _LONGEST_EXTRAPOLATION * np.ptp(seen, axis=0)
    return terms.clip(seen.min(axis=0) - margin, seen.max(axis=0) + margin)
