"""Which covariates a model takes, and the terms that it makes of them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xfpl.core import units
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats
from xfpl.covariates import provenance
from xfpl.geography import projection

POSITION = ("easting", "northing")
# The attributes that say how a covariate was measured.
_KEPT = {"long_name", "units", "units_metadata", *provenance.ATTRIBUTES}


@dataclass(frozen=True)
class CovariateSchema:
    """The names and attributes of a model's covariates, and which of them vary by season."""

    seasons: Seasons
    attrs: Mapping[str, Mapping[str, Any]]  # by covariate
    seasonal: tuple[bool, ...]

    @classmethod
    def from_dataset(cls, table: xr.Dataset, seasons: Seasons) -> Self:
        """The schema of a Dataset in which each data variable is a covariate."""
        attrs = {
            str(name): {
                key: np.asarray(v).item() for key, v in values.attrs.items() if key in _KEPT
            }
            for name, values in table.items()
        }
        return cls(seasons, attrs, tuple("season" in values.dims for values in table.values()))

    @property
    def names(self) -> list[str]:
        """The covariates, in the order of the last axis of their values."""
        return list(self.attrs)

    @property
    def position(self) -> list[int] | None:
        """Where easting and northing are among the covariates, if both are."""
        return (
            [self.names.index(name) for name in POSITION] if {*POSITION} <= {*self.attrs} else None
        )

    @property
    def plane(self) -> str | None:
        """The projection of easting and northing, if it is known."""
        declared = (self.attrs.get(name, {}).get(projection.ATTRIBUTE) for name in POSITION)
        return next(filter(None, declared), None)

    @property
    def kilometres_per_unit(self) -> list[float]:
        """The length of one unit of easting, and of one unit of northing."""
        return [units.kilometres_per_unit(self.attrs.get(name, {})) for name in POSITION]

    def subset(self, names: list[str]) -> Self:
        """The schema of some of the covariates."""
        seasonal = tuple(self.seasonal[self.names.index(name)] for name in names)
        return replace(self, attrs={name: self.attrs[name] for name in names}, seasonal=seasonal)

    def gather(self, table: xr.Dataset, dim: Hashable) -> Floats:
        """The covariates of a station Dataset, on (station, season, covariate)."""
        sizes = {dim: table.sizes[dim], "season": len(self.seasons)}
        columns = [
            values.set_dims(sizes).to_numpy() for values in table.data_vars.variables.values()
        ]
        return np.stack(columns, axis=-1).astype(float)

    def yearly_terms(self) -> list[tuple[str, int]]:
        """The names of the columns of `across_seasons`, and the covariate that each comes from."""
        terms = []
        for column, name in enumerate(self.names):
            terms.append((name, column))
            if self._has_cycle(column):
                terms += [(f"{name} {label} anomaly", column) for label in self.seasons.labels]
        return terms

    def across_seasons(self, values: Floats) -> Floats:
        """Terms on (place, term), with a seasonal covariate as its yearly mean and anomalies.

        The annual cycle tells how continental a place is, which matters in every season.
        """
        columns = []
        for column in range(values.shape[-1]):
            by_season = list(values[..., column].T)
            if self._has_cycle(column):
                mean = sum(by_season) / len(by_season)
                columns += [mean, *(season - mean for season in by_season)]
            else:
                columns.append(by_season[0])
        return np.column_stack(columns)

    def _has_cycle(self, column: int) -> bool:
        return self.seasonal[column] and len(self.seasons) > 1
