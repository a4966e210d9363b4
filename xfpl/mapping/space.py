"""The covariates of the training stations, against which all other places are measured."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xfpl.core import units, variables
from xfpl.core.seasons import Seasons, with_season_dimension
from xfpl.core.types import Floats, Integers
from xfpl.covariates import provenance
from xfpl.geography import projection
from xfpl.geography.kernels import sphere
from xfpl.mapping.kernels.design import Scaling
from xfpl.mapping.kernels.gaussian_process import Sites

POSITION = ("easting", "northing")
# In K per km, as in the standard atmosphere. A map of a temperature learns the departures from it.
LAPSE_RATE = 6.5
_LEAST_METRES, _LEAST_LAND_FRACTION = 100, 0.1
# The attributes that say how a covariate was measured.
_KEPT = {"long_name", "units", "units_metadata", *provenance.ATTRIBUTES}


class Places(NamedTuple):
    """Some places, as a row function gets them."""

    values: Floats  # of the covariates, on (place, season, covariate)
    points: Floats  # in km, on (place, axis); without an axis where none is needed
    lonlat: tuple[Floats, ...] = ()  # if they were asked for

    def take(self, chosen: Any) -> Self:
        """Some of the places."""
        lonlat = tuple(values[chosen] for values in self.lonlat)
        return type(self)(self.values[chosen], self.points[chosen], lonlat)


@dataclass(frozen=True)
class CovariateSpace:
    """Which covariates a model takes, and the values that they have at its stations."""

    seasons: Seasons
    attrs: Mapping[str, Mapping[str, Any]]  # by covariate
    seasonal: tuple[bool, ...]  # whether each covariate varies by season
    station_values: Floats  # on (station, season, covariate)

    @classmethod
    def from_table(cls, table: xr.Dataset, dim: Hashable, seasons: Seasons) -> Self:
        """From a Dataset of stations in which each data variable is a covariate."""
        attrs = {
            str(name): {key: np.asarray(v).item() for key, v in x.attrs.items() if key in _KEPT}
            for name, x in table.items()
        }
        sizes = {dim: table.sizes[dim], "season": len(seasons)}
        columns = [x.set_dims(sizes).to_numpy() for x in table.data_vars.variables.values()]
        seasonal = tuple("season" in values.dims for values in table.values())
        return cls(seasons, attrs, seasonal, np.stack(columns, axis=-1).astype(float))

    @classmethod
    def from_dataset(cls, state: xr.Dataset) -> Self:
        """Read the variables that `to_dataset` gives."""
        described = zip(state["input"].values, state["input_attributes"].values, strict=True)
        values = with_season_dimension(state["station_inputs"])
        return cls(
            Seasons.from_dataset(state),
            {str(name): dict(json.loads(text)) for name, text in described},
            tuple(map(bool, state["input_is_seasonal"].values)),
            np.ascontiguousarray(values.transpose("station", "season", "input"), dtype=float),
        )

    def to_dataset(self) -> xr.Dataset:
        """The variables of a model file that describe the covariates."""
        dims, attrs = ("season", "station", "input"), {"long_name": "covariates of the stations"}
        values = xr.Variable(dims, self.station_values.transpose(1, 0, 2), attrs)
        coords = {
            "input": self.names,
            "input_is_seasonal": ("input", np.array(self.seasonal)),
            "input_attributes": ("input", [json.dumps(attrs) for attrs in self.attrs.values()]),
        }
        return self.seasons.label(xr.Dataset({"station_inputs": values}, coords))

    @property
    def names(self) -> list[str]:
        """The covariates, in the order of the last axis of their values."""
        return list(self.attrs)

    @property
    def position(self) -> list[int] | None:
        """Where easting and northing are among the covariates, if both are."""
        columns = [self.names.index(name) for name in POSITION if name in self.attrs]
        return columns if len(columns) == len(POSITION) else None

    @property
    def plane(self) -> str | None:
        """The projection of easting and northing, if it is known."""
        declared = (self.attrs.get(name, {}).get(projection.ATTRIBUTE) for name in POSITION)
        return next(filter(None, declared), None)

    @property
    def kilometres_per_unit(self) -> list[float]:
        """The length of one unit of easting, and of one unit of northing."""
        return [units.kilometres_per_unit(self.attrs.get(name, {})) for name in POSITION]

    @property
    def sizes(self) -> Floats:
        """The largest value of each covariate, which sets its rounding error."""
        return abs(self.station_values).max(axis=(0, 1))

    def with_covariates(self, names: list[str]) -> Self:
        """The space of only these covariates."""
        columns = [self.names.index(name) for name in names]
        seasonal = tuple(self.seasonal[column] for column in columns)
        attrs = {name: self.attrs[name] for name in names}
        return type(self)(self.seasons, attrs, seasonal, self.station_values[..., columns])

    def take(self, chosen: Integers) -> Self:
        """The space of only these stations."""
        return replace(self, station_values=self.station_values[chosen])

    @property
    def altitude_column(self) -> int | None:
        """Where the altitude is among the covariates, if it is."""
        roles = [variables.role_by_name(name) for name in self.names]
        return roles.index("alt") if "alt" in roles else None

    @property
    def station_altitudes(self) -> Floats:
        """The `altitudes` of the stations."""
        return self.altitudes(self.station_values)

    def altitudes(self, values: Floats) -> Floats:
        """Of each place in km, or zero if no covariate is the altitude. A mark gives NaN."""
        if (column := self.altitude_column) is None:
            return np.zeros(len(values))
        return possible_kilometres(values[:, 0, column] * self._metres_per_unit(column))

    def points(self, values: Floats, lonlat: Sequence[Floats] = ()) -> Floats:
        """In km on (place, 3): from easting and northing if they are covariates."""
        if self.position is None:
            lon, lat = lonlat
            return sphere.points(lon, lat)
        easting, northing = (values[:, 0, self.position] * self.kilometres_per_unit).T
        if self.plane is None:
            return np.column_stack([easting, northing, np.zeros_like(easting)])
        return sphere.points(*projection.kilometres_to_lonlat(self.plane, easting, northing))

    def name_yearly_terms(self) -> dict[str, int]:
        """The name of each of the `yearly_terms`, and the covariate that it comes from."""
        terms = {}
        for column, name in enumerate(self.names):
            terms[name] = column
            if self._has_cycle(column):
                terms |= {f"{name} {label} anomaly": column for label in self.seasons.labels}
        return terms

    def yearly_scaling(self, floored: bool = False) -> Scaling:
        """How the `yearly_terms` are standardised.

        If `floored`, a few metres between the stations of a plain do not pass for mountains.
        """
        columns = list(self.name_yearly_terms().values())
        centre, spread = Scaling.of(self.yearly_terms(self.station_values), self.sizes[columns])
        least = np.array([_LEAST_LAND_FRACTION * n.startswith("land_fraction") for n in self.names])
        if (column := self.altitude_column) is not None:
            least[column] = _LEAST_METRES / self._metres_per_unit(column)
        return Scaling(centre, np.hypot(spread, least[columns]) if floored else spread)

    def _metres_per_unit(self, column: int) -> float:
        return units.parse_length(self.attrs[self.names[column]].get("units") or "m") or 1

    def yearly_terms(self, values: Floats) -> Floats:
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

    def sites(self, places: Places) -> Sites:
        """The places as a Gaussian process sees them."""
        return Sites(self.yearly_terms(places.values), places.points)

    def _has_cycle(self, column: int) -> bool:
        return self.seasonal[column] and len(self.seasons) > 1


def possible_kilometres(metres: Floats) -> Floats:
    """Altitudes in km. One that no land has is a missing-value mark, and gives NaN."""
    lowest, highest = variables.POSSIBLE_ALTITUDES
    return np.where((metres > lowest) & (metres < highest), metres / 1000, np.nan)
