"""The stations that a map learns from, with their samples and covariates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import alignment, metadata
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import known_quantiles
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Floats, Integers, Raster
from xfpl.covariates import at_stations
from xfpl.geography import grid
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.mapping.common_period import CommonPeriod
from xfpl.mapping.places import NOT_COVARIATES
from xfpl.mapping.space import CovariateSpace
from xfpl.observations.settled import DailySeries, Observations

# So many equal ranges come from a broken instrument, not from the weather.
_STUCK_DAYS = 30
# A short record counts with so many days in a season, or for a temperature in each month.
FEWEST_DAYS = 15
_POSITION = "xfpl_position"


@dataclass(frozen=True)
class Stations:
    """The usable stations, with their covariates and their daily values."""

    space: CovariateSpace
    dim: Hashable
    labels: xr.Dataset  # their coordinates alone
    series: DailySeries  # in memory, on (station, day)
    positions: Integers  # among the stations of the observations
    paired_count: int  # of the stations that had covariates, before any was left out
    fewest_days: int = 1  # with fewer in a season, a station does not count in that season

    @classmethod
    def gather(
        cls,
        observed: Observations,
        series: DailySeries,
        covariates: Any,
        seasons: Seasons | None,
        min_obs: int | None,
    ) -> Self:
        """Pair the series with a raster or with station covariates, and name those left out.

        A station needs `min_obs` days in every season. Without that limit, short records count.
        Without `seasons`, they are those of the covariates.
        """
        if seasons is None:
            is_labelled = isinstance(covariates, Raster)
            seasons = Seasons.from_dataset(covariates) if is_labelled else Seasons.parse(None)
        if min_obs is not None:
            check_count("min_obs", min_obs)
        if len(dims := series.screened.dims) != 2:
            raise InputError(
                "a regression needs observations on (station, time), and these are on "
                f"({listing(dims)}); select or stack them to one dimension of stations"
            )
        (dim,) = set(dims) - {series.dim}
        everyone = series.screened.drop_vars("season", errors="ignore").transpose(dim, series.dim)
        if dim not in everyone.coords:
            everyone = everyone.assign_coords({dim: everyone[dim]})
        everyone = everyone.assign_coords({_POSITION: (dim, np.arange(everyone.sizes[dim]))})
        table = _station_covariates(observed, covariates, dim, seasons)
        screened, table = alignment.pair(everyone, table, series.dim, "covariates")
        positions, screened = screened[_POSITION].to_numpy(), screened.drop_vars(_POSITION)
        if grid.dimensions(covariates) is None:
            is_unpaired = ~np.isin(everyone[_POSITION], positions)
            names = station_labels(everyone, dim)
            _warn_of(names[is_unpaired], names.size, "having no covariates")
        coords = {**table.coords.variables, **screened.coords.variables}
        labels = xr.Dataset(coords={name: v for name, v in coords.items() if v.dims == (dim,)})
        space = CovariateSpace.from_table(table, dim, seasons)
        series = replace(series, screened=screened.compute())
        paired = cls(space, dim, labels.compute(), series, positions, positions.size)
        return paired._without_faults(min_obs)

    def __len__(self) -> int:
        return self.positions.size

    @cached_property
    def samples(self) -> list[list[NDArray[Any]]]:
        """The usable values, by season and station."""
        rows = self.series.screened.to_numpy()
        usable = screening.usable(rows, self.series.positive)
        by_season = (
            [row[days & is_usable] for row, is_usable in zip(rows, usable, strict=True)]
            for days in self.space.seasons.membership(self.series.screened, self.series.dim)
        )
        return [[y if y.size >= self.fewest_days else y[:0] for y in ys] for ys in by_season]

    @cached_property
    def counts(self) -> Integers:
        """The numbers of days, on (season, station)."""
        return np.array([[sample.size for sample in season] for season in self.samples])

    @cached_property
    def points(self) -> Floats:
        """Where the stations lie, in km on (station, axis)."""
        lonlat = [values.to_numpy() for values in station_lonlat(self.labels) or ()]
        if self.space.position is None and not (lonlat and np.isfinite(lonlat).all()):
            raise InputError(
                "the spatial model needs every station's place; give the coordinates lon and lat, "
                "or the covariates easting and northing"
            )
        return self.space.points(self.space.station_values, lonlat)

    def quantiles(self, levels: Floats) -> Floats:
        """The empirical quantiles, on (season, station, level); NaN without days."""
        return np.array([[known_quantiles(y[None], levels)[0] for y in ys] for ys in self.samples])

    def with_covariates(self, names: list[str]) -> Self:
        """The same stations with only these covariates."""
        return replace(self, space=self.space.with_covariates(names))

    def take(self, chosen: Integers) -> Self:
        """Only the stations at these positions."""
        return replace(
            self,
            space=self.space.take(chosen),
            labels=self.labels.isel({self.dim: chosen}),
            series=replace(self.series, screened=self.series.screened[chosen]),
            positions=self.positions[chosen],
        )

    def without(self, is_faulty: Any, reason: str, remedy: str) -> Self:
        """Leave out some stations, with a warning that names them. Some must remain."""
        if np.all(is_faulty):
            raise InputError(f"every station is left out, {reason}; {remedy}")
        _warn_of(station_labels(self.labels, self.dim)[is_faulty], self.paired_count, reason)
        return self.take(np.flatnonzero(~is_faulty)) if np.any(is_faulty) else self

    def with_possible_altitudes(self) -> Self:
        """Without the stations whose altitude is a missing-value mark."""
        is_marked = np.isnan(self.space.station_altitudes)
        return self.without(is_marked, "having an impossible altitude", "check its units")

    def at_sea_level(self, lapse_rate: float) -> Self:
        """With their temperatures in the common period, and the lapse rate taken out."""
        kept = self.with_possible_altitudes()
        screened, dates = kept.series.screened, kept.series.dates("a map of a temperature")
        rows = screening.blank_unusable(screened.to_numpy(), positive=False)
        rows = CommonPeriod.plan(kept.labels, ~np.isnan(rows), dates).correct(rows)
        rows += lapse_rate * kept.space.station_altitudes[:, None]
        return replace(kept, series=replace(kept.series, screened=screened.copy(data=rows)))

    def _with_short_records(self) -> Self:
        """A temperature differs between the months of a season, so it needs them all."""
        kept, series = replace(self, fewest_days=FEWEST_DAYS), self.series
        if not series.is_temperature:
            reason = f"having under {FEWEST_DAYS} days in every season"
            return kept.without(~kept.counts.any(axis=0), reason, "add some days")
        months = np.asarray(series.dates("a map of a temperature").month)
        needed = np.unique(np.concatenate(list(self.space.seasons.months.values())))
        is_in_month = (months[:, None] == needed).astype(np.float32)
        counts = np.isfinite(series.screened.to_numpy()) @ is_in_month
        reason = f"having under {FEWEST_DAYS} days in some month of the year"
        return kept.without((counts < FEWEST_DAYS).any(axis=1), reason, "add a whole year")

    def _without_faults(self, min_obs: int | None) -> Self:
        fewer = "or take fewer seasons (--seasons)"
        is_wrong = self.series.rules.find_implausible(self.series.screened.to_numpy())
        reason = "having implausible or swapped temperatures"
        kept = self.without(is_wrong, reason, "check their units")
        kept = kept.without(~kept.counts.any(axis=0), "having no usable day", "check the data")
        if min_obs is None:
            kept = kept._with_short_records()
        else:
            is_short = (kept.counts < min_obs).any(axis=0)
            reason = f"having under {min_obs} days in some season"
            kept = kept.without(is_short, reason, f"lower min_obs (--min-obs), {fewer}")
        is_stuck = np.any([[_is_stuck(y) for y in season] for season in kept.samples], axis=0)
        reason = f"having a constant {'range' if self.series.is_range else 'value'} in some season"
        kept = kept.without(is_stuck, reason, f"mend them, {fewer}")
        is_missing = ~np.isfinite(kept.space.station_values)
        lacking = listing(np.array(kept.space.names)[is_missing.any(axis=(0, 1))])
        reason, remedy = f"having missing covariates ({lacking})", f"mend or drop those, {fewer}"
        return kept.without(is_missing.any(axis=(1, 2)), reason, remedy)


def _warn_of(names: NDArray[np.str_], total: int, reason: str) -> None:
    if names.size:
        warn(f"{names.size} of {total} stations left out, {reason}: {listing(names, 50)}")


def _is_stuck(sample: NDArray[Any]) -> bool:
    return sample.size >= _STUCK_DAYS and bool(np.ptp(sample) <= screening.RANGE_NOISE)


def _station_covariates(
    observed: Observations, covariates: object, dim: Hashable, seasons: Seasons
) -> xr.Dataset:
    if isinstance(covariates, xr.DataArray) and covariates.name is not None:
        covariates = covariates.to_dataset()
    if not isinstance(covariates, xr.Dataset):
        raise InputError(NOT_COVARIATES)
    if dim not in covariates.dims:
        if grid.dimensions(covariates) is None:
            raise InputError(
                f"the covariates are on ({listing(covariates.dims)}), which is neither a raster "
                f"nor the stations' dimension; rename theirs to {dim!r}"
            )
        covariates = at_stations.covariates_at_stations(observed.given, covariates)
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
