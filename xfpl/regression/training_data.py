"""The stations that a regression learns from, with their samples and covariates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xfpl.core import alignment, metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.seasons import (
    DEFAULT,
    Seasons,
    SeasonSpec,
    check_same_months,
    is_annual_cycle,
    with_season_dimension,
)
from xfpl.core.types import Floats, Integers, Observations
from xfpl.covariates import at_stations
from xfpl.fitting import time_varying
from xfpl.geography import grid
from xfpl.geography.stations import station_labels
from xfpl.observations import daily_series
from xfpl.observations.daily_series import DailySeries
from xfpl.parameters.dataset import Quantity
from xfpl.regression.covariate_schema import CovariateSchema
from xfpl.regression.station_cycles import StationCycles

# So many equal ranges come from a broken instrument, not from the weather.
_STUCK_DAYS = 30


class _Fault(NamedTuple):
    """A reason to leave stations out."""

    reason: str
    stations: Any  # whether each has the fault
    remedy: str


@dataclass(frozen=True)
class TrainingData:
    """The usable stations, with their covariates and their daily values."""

    schema: CovariateSchema
    dim: Hashable
    stations: xr.Dataset  # their coordinates alone
    values: Floats  # of the covariates, on (station, season, covariate)
    samples: list[list[NDArray[Any]]]  # by season and station
    quantity: Quantity
    is_range: bool
    cycles: StationCycles | None = None  # for a model by day of the year

    @classmethod
    def from_observations(
        cls,
        data: Observations,
        covariates: object,
        seasons: Seasons,
        min_obs: int,
        harmonics: int | None = None,
        levels: ArrayLike | None = None,
    ) -> Self:
        """Leave out and name the unusable stations. `harmonics` adds the cycles, at `levels`."""
        check_count("min_obs", min_obs)
        series = daily_series.select_series(data)
        dim = _station_dimension(series)
        screened, table = _pair_with_covariates(data, series, covariates, dim, seasons)
        series = replace(series, screened=screened.compute())
        schema, rows = CovariateSchema.from_dataset(table, seasons), series.screened.to_numpy()
        values = schema.gather(table, dim)
        membership, usable = seasons.membership(screened, series.dim), screening.usable(rows, True)
        samples = [
            [row[days & ok] for row, ok in zip(rows, usable, strict=True)] for days in membership
        ]
        faults = [*_faults_of_records(series, samples, min_obs), _missing_values(schema, values)]
        cycles = None if harmonics is None else StationCycles.from_series(series, harmonics, levels)
        if cycles is not None:
            remedy = "use fewer harmonics, or seasons"
            faults.append(_Fault("having a gap in every year", ~cycles.is_whole, remedy))
        kept = _keep_sound_stations(screened, dim, faults)
        coords = {**table.coords.variables, **screened.coords.variables}
        own = xr.Dataset(coords={name: v for name, v in coords.items() if v.dims == (dim,)})
        return cls(
            schema,
            dim,
            own.isel({dim: kept}).compute(),
            values[kept],
            [[season[station] for station in kept] for season in samples],
            Quantity(series.variable, units=metadata.units_of(series.screened)),
            series.is_range,
            None if cycles is None else cycles.take(kept),
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def counts(self) -> Integers:
        """The numbers of days, on (season, station)."""
        return np.array([[sample.size for sample in season] for season in self.samples])

    def quantiles(self, levels: Floats) -> Floats:
        """The empirical quantiles, on (season, station, level)."""
        return np.array([[np.quantile(y.astype(float), levels) for y in ys] for ys in self.samples])

    def with_covariates(self, names: list[str]) -> Self:
        """The same stations with only these covariates."""
        columns = [self.schema.names.index(name) for name in names]
        return replace(self, schema=self.schema.subset(names), values=self.values[..., columns])


def parse_steps(seasons: SeasonSpec, harmonics: int) -> tuple[Seasons, int | None]:
    """The seasons of the covariates, and the harmonics if `seasons` asks for an annual cycle."""
    if not is_annual_cycle(seasons):
        return Seasons.parse(seasons), None
    time_varying.check_harmonics(harmonics)
    return Seasons.parse(DEFAULT), harmonics


def _pair_with_covariates(
    data: Observations, series: DailySeries, covariates: object, dim: Hashable, seasons: Seasons
) -> tuple[xr.DataArray, xr.Dataset]:
    """The screened values on (station, day) and the covariates, of the stations that have both."""
    everyone = series.screened.drop_vars("season", errors="ignore").transpose(dim, series.dim)
    everyone = everyone if dim in everyone.coords else everyone.assign_coords({dim: everyone[dim]})
    table = _station_covariates(data, covariates, dim, seasons)
    screened, table = alignment.pair(everyone, table, series.dim, "covariates")
    if grid.dimensions(covariates) is None:  # type: ignore[arg-type]
        _leave_out(everyone, dim, ~everyone[dim].isin(screened[dim]).values, "having no covariates")
    return screened, table


def _faults_of_records(
    series: DailySeries, samples: list[list[NDArray[Any]]], min_obs: int
) -> list[_Fault]:
    implausible = screening.implausible(series.screened.to_numpy()) & series.is_range
    is_short = np.any([[y.size < min_obs for y in season] for season in samples], axis=0)
    is_stuck = np.any([[_is_stuck(y) for y in season] for season in samples], axis=0)
    fewer = "or take fewer seasons (--seasons)"
    return [
        _Fault("having implausible or swapped temperatures", implausible, "check their units"),
        _Fault(
            f"having under {min_obs} days in some season",
            is_short,
            f"lower min_obs (--min-obs), {fewer}",
        ),
        _Fault("having a constant range in some season", is_stuck, f"mend them, {fewer}"),
    ]


def _missing_values(schema: CovariateSchema, values: Floats) -> _Fault:
    is_missing = ~np.isfinite(values)
    lacking = listing(np.array(schema.names)[is_missing.any(axis=(0, 1))])
    remedy = "mend or drop those, or take fewer seasons (--seasons)"
    return _Fault(f"having missing covariates ({lacking})", is_missing.any(axis=(1, 2)), remedy)


def _keep_sound_stations(data: xr.DataArray, dim: Hashable, faults: list[_Fault]) -> Integers:
    kept = np.ones(data.sizes[dim], dtype=bool)
    for fault in faults:
        if not (kept & ~fault.stations).any():
            raise InputError(f"every station is left out, {fault.reason}; {fault.remedy}")
        _leave_out(data, dim, kept & fault.stations, fault.reason)
        kept &= ~fault.stations
    return np.flatnonzero(kept)


def _is_stuck(sample: NDArray[Any]) -> bool:
    return sample.size >= _STUCK_DAYS and bool(np.ptp(sample) <= screening.RANGE_NOISE)


def _station_dimension(series: DailySeries) -> Hashable:
    others = [dim for dim in series.screened.dims if dim != series.dim]
    if len(others) != 1:
        raise InputError(
            f"a regression needs observations on (station, time), and these are on "
            f"({listing(series.screened.dims)}); select or stack them to one dimension of stations"
        )
    return others[0]


def _station_covariates(
    data: Observations, covariates: object, dim: Hashable, seasons: Seasons
) -> xr.Dataset:
    if isinstance(covariates, xr.DataArray) and covariates.name is not None:
        covariates = covariates.to_dataset()
    if not isinstance(covariates, xr.Dataset):
        raise InputError("covariates must be a Dataset, such as xfpl.raster_covariates(dem) gives")
    if dim not in covariates.dims:
        if grid.dimensions(covariates) is None:
            raise InputError(
                f"the covariates are on ({listing(covariates.dims)}), which is neither a raster "
                f"nor the stations' dimension; rename theirs to {dim!r}"
            )
        covariates = at_stations.covariates_at_stations(data, covariates)
    table = covariates.set_coords(metadata.grid_mappings(covariates))
    for name, values in table.items():
        if not {dim} <= set(values.dims) <= {dim, "season"} or values.dtype.kind not in "fiub":
            raise InputError(
                f"{name} is not a covariate, being {values.dtype} on ({listing(values.dims)}); "
                f"pass only numbers on ({dim}) or ({dim}, season), as in ds[['altitude']]"
            )
    if not table.data_vars:
        raise InputError("there are no covariates; pass a Dataset with at least one variable")
    table = table[list(table)]  # without the dimensions that no covariate has
    if "season" in table.dims:
        check_same_months(seasons, Seasons.from_dataset(table), "covariates")
        table = with_season_dimension(table).sel(season=seasons.labels)
    return table.compute()


def _leave_out(data: xr.DataArray, dim: Hashable, which: NDArray[np.bool_], reason: str) -> None:
    if which.any():
        names = station_labels(data, dim)[which]
        warn(f"{names.size} of {which.size} stations left out, {reason}: {listing(names, 50)}")
