"""The stations that a regression learns from, with their samples and covariates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Floats, Integers, Observations
from xfpl.covariates import at_stations
from xfpl.geography import grid
from xfpl.geography.stations import station_labels
from xfpl.observations import daily_series
from xfpl.observations.daily_series import DailySeries
from xfpl.regression.covariate_schema import CovariateSchema

# So many equal ranges come from a broken instrument, not from the weather.
_STUCK_DAYS = 30


@dataclass(frozen=True)
class TrainingData:
    schema: CovariateSchema
    dim: Hashable
    stations: xr.Dataset  # their coordinates alone
    values: Floats  # of the covariates, on (station, season, covariate)
    samples: list[list[NDArray[Any]]]  # by season and station

    @classmethod
    def from_observations(
        cls, data: Observations, covariates: object, seasons: Seasons, min_obs: int
    ) -> Self:
        check_count("min_obs", min_obs)
        series = daily_series.select_series(data)
        dim = _station_dimension(series)
        screened = series.screened.drop_vars("season", errors="ignore").transpose(dim, series.dim)
        screened = (
            screened if dim in screened.coords else screened.assign_coords({dim: screened[dim]})
        )
        table = _station_covariates(data, covariates, dim, seasons)
        everyone = screened
        screened, table = alignment.pair(screened, table, series.dim, "covariates")
        if grid.dimensions(covariates) is None:  # type: ignore[arg-type]
            _leave_out(
                everyone, dim, ~everyone[dim].isin(screened[dim]).values, "having no covariates"
            )

        schema, rows = CovariateSchema.from_dataset(table, seasons), screened.to_numpy()
        values = schema.gather(table, dim)
        membership, usable = seasons.membership(screened, series.dim), screening.usable(rows, True)
        samples = [
            [row[days & ok] for row, ok in zip(rows, usable, strict=True)] for days in membership
        ]
        is_short = [[y.size < min_obs for y in season] for season in samples]
        is_stuck = [[_is_stuck(y) for y in season] for season in samples]
        is_missing = ~np.isfinite(values)
        lacking = np.array(schema.names)[is_missing.any(axis=(0, 1))]
        faults = {
            "having implausible or swapped temperatures": screening.implausible(rows),
            f"having under {min_obs} days in some season": np.any(is_short, axis=0),
            "having a constant range in some season": np.any(is_stuck, axis=0),
            f"having missing covariates ({listing(lacking)})": is_missing.any(axis=(1, 2)),
        }
        kept = np.ones(len(rows), dtype=bool)
        for reason, is_faulty in faults.items():
            if not (kept & ~is_faulty).any():
                remedy = "lower min_obs (--min-obs)" if "days" in reason else "mend them"
                remedy += ", or take fewer seasons (--seasons)"
                raise InputError(f"every station is left out, {reason}; {remedy}")
            _leave_out(screened, dim, kept & is_faulty, reason)
            kept &= ~is_faulty
        samples = [[season[i] for i in np.flatnonzero(kept)] for season in samples]
        coords = {**table.coords.variables, **screened.coords.variables}
        own = xr.Dataset(coords={name: v for name, v in coords.items() if v.dims == (dim,)})
        return cls(schema, dim, own.isel({dim: kept}).compute(), values[kept], samples)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def counts(self) -> Integers:
        """On (season, station)."""
        return np.array([[sample.size for sample in season] for season in self.samples])

    def quantiles(self, levels: Floats) -> Floats:
        """The empirical ones, on (season, station, level)."""
        return np.array([[np.quantile(y.astype(float), levels) for y in ys] for ys in self.samples])

    def with_covariates(self, names: list[str]) -> Self:
        columns = [self.schema.names.index(name) for name in names]
        return replace(self, schema=self.schema.subset(names), values=self.values[..., columns])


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
