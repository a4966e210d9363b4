"""The stations that a map learns from: their samples, their covariates, and their folds.

Short records of a temperature are first brought to the period of the whole network. A station that
was open in a few warm years looks warmer than it is. Its complete neighbours tell by how much:
their quantiles on that station's days differ from their quantiles on all days. That difference is
taken off, for each month and each level.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from xfpl.core import alignment, chunks, metadata
from xfpl.core.checks import check_count, check_positive
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import known_quantiles
from xfpl.core.seasons import Seasons, check_same_months, with_season_dimension
from xfpl.core.types import Floats, Integers, Raster, UserData
from xfpl.covariates import at_stations
from xfpl.geography import grid, projection
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.mapping.places import NOT_COVARIATES, CovariateSpace
from xfpl.observations.settled import DailySeries, Observations

# So many equal ranges come from a broken instrument, not from the weather.
_STUCK_DAYS = 30
# A short record counts with so many days in a season, or for a temperature in each month.
FEWEST_DAYS = 15
_POSITION = "xfpl_position"

# A record is complete if it has this share of the period.
_COMPLETE = 0.8
_NEIGHBOURS = 5
# The normal scores at which the days of a record are corrected.
_SCORES = np.linspace(-3, 3, 31)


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


@dataclass(frozen=True)
class CommonPeriod:
    """For each short record, its neighbours and their weights."""

    months: Integers  # of each day, from 0 to 11
    neighbours: dict[int, tuple[Integers, Floats]]

    @classmethod
    def plan(cls, labels: xr.Dataset, has_value: NDArray[np.bool_], dates: Any) -> Self:
        """From the days with values on (station, day). It warns of stations that it cannot help."""
        located = station_lonlat(labels)
        points = sphere.points(*located) if located and located[0].ndim == 1 else None
        months = np.asarray(dates.month) - 1
        _, month_of_day = np.unique(12 * np.asarray(dates.year) + months, return_inverse=True)
        # Scattered gaps do no harm to a neighbour, so it counts by the months that it has.
        has_month = np.array([np.bincount(month_of_day, row) > 0 for row in has_value])
        is_complete = has_month.sum(axis=1) >= _COMPLETE * has_month.any(axis=0).sum()
        is_short = has_value.sum(axis=1) < _COMPLETE * has_value.any(axis=0).sum()
        is_alone, neighbours = ~is_complete & has_value.any(axis=1), {}
        for station in np.flatnonzero(is_short & has_value.any(axis=1)):
            own = has_month[station]
            can_help = is_complete & (has_month[:, own].mean(axis=1) >= _COMPLETE)
            others = np.flatnonzero(can_help & (np.arange(can_help.size) != station))
            if not others.size:
                continue
            distances = np.zeros(others.size)
            if points is not None and np.isfinite(points[[station, *others]]).all():
                distances = np.linalg.norm(points[others] - points[station], axis=1)
            nearest = np.argsort(distances, kind="stable")[:_NEIGHBOURS]
            neighbours[int(station)] = others[nearest], 1 / (distances[nearest] + 1) ** 2
            is_alone[station] = False
        if is_alone.any():
            names = listing(station_labels(labels, next(iter(labels.dims)))[is_alone])
            warn(
                "no complete record can bring these stations to a common period, so they describe "
                f"only their own years: {names}; select years that most stations have"
            )
        return cls(months, neighbours)

    def offsets(self, rows: NDArray[Any], levels: Floats) -> Floats:
        """How far the stations' quantiles lie above the period's, on (station, month, level).

        `rows` are the daily values on (station, day), with NaN in the gaps.
        """
        result = np.zeros((len(rows), 12, levels.size))
        for month in range(12) if self.neighbours else ():
            days = rows[:, self.months == month]
            on_all_days = known_quantiles(days, levels)
            for station, (others, weights) in self.neighbours.items():
                on_its_days = known_quantiles(days[others][:, ~np.isnan(days[station])], levels)
                changes = on_its_days - on_all_days[others]
                is_known = ~np.isnan(changes[:, 0])
                if is_known.any():
                    result[station, month] = np.average(changes[is_known], 0, weights[is_known])
        return result

    def correct(self, rows: NDArray[Any]) -> Floats:
        """The daily values, each less the offset at its own level within its month."""
        corrected, offsets = rows.astype(float), self.offsets(rows, ndtr(_SCORES))
        for station in self.neighbours:
            for month in range(12):
                days = np.flatnonzero((self.months == month) & ~np.isnan(rows[station]))
                days = days[np.argsort(rows[station, days], kind="stable")]
                scores = ndtri((np.arange(days.size) + 0.5) / days.size)
                corrected[station, days] -= np.interp(scores, _SCORES, offsets[station, month])
        return corrected


def assign_folds(
    data: UserData, stations: Stations, folds: Any, block_size: float | None, seed: Any
) -> NDArray[Any]:
    """The label of each training station's fold."""
    if not (folds is None or isinstance(folds, Integral)):
        if block_size is not None:
            raise InputError("folds names each station's fold already; leave out block_size")
        return _own_folds(data, stations, folds)
    groups = np.arange(len(stations)) if block_size is None else _blocks(stations, block_size)
    count = int(groups.max()) + 1
    if count < 2:
        if len(stations) < 2:
            raise InputError("there is one station, so none is left to train on; add some")
        raise InputError("all stations lie in one block; use a smaller block_size")
    if folds is None:
        return groups
    check_count("folds", folds, least=2, most=count)
    return deal_folds(groups, int(folds), seed)


def deal_folds(groups: NDArray[Any], folds: int, seed: Any) -> NDArray[Any]:
    """The largest groups of stations are dealt first, each to the smallest fold so far."""
    sizes, totals = np.bincount(groups), np.zeros(folds)
    fold_of_group = np.empty(sizes.size, int)
    shuffled = np.random.default_rng(chunks.random_key(seed, "folds")).permutation(sizes.size)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of_group[group] = totals.argmin()
        totals[totals.argmin()] += sizes[group]
    return fold_of_group[groups]


def _blocks(stations: Stations, size: float) -> NDArray[np.intp]:
    check_positive("block_size", size)
    space, located = stations.space, station_lonlat(stations.labels)
    if located is not None and np.isfinite(located).all():
        plane = projection.local(*sphere.centre(sphere.points(*located))).to_wkt()
        places = np.column_stack(projection.kilometres_from_lonlat(plane, *located))
    elif space.position is not None:
        places = space.station_values[:, 0, space.position] * space.kilometres_per_unit
    else:
        raise InputError("spatial blocks need every station's place; assign lon and lat")
    return np.unique((places - places.min(axis=0)) // size, axis=0, return_inverse=True)[1].ravel()


def _own_folds(data: UserData, stations: Stations, folds: Any) -> NDArray[Any]:
    dim, count = stations.dim, data.sizes[stations.dim]
    known = data.variables if isinstance(data, xr.Dataset) else data.coords
    if isinstance(folds, str) and folds in known:
        folds = data[folds]
    elif isinstance(folds, pd.Series):
        folds = xr.DataArray(folds.to_numpy(), {dim: folds.index.to_numpy()}, [dim])
    elif not isinstance(folds, xr.DataArray) and np.array(folds, object).shape == (count,):
        folds = xr.DataArray(np.asarray(folds), dims=[dim])
    if not isinstance(folds, xr.DataArray) or folds.dims != (dim,):
        raise InputError(
            f"folds must be None, a number, the name of a coordinate, or a label for each of the "
            f"{count} stations; for spatial blocks, pass block_size in km"
        )
    if dim not in folds.coords and folds.size == count:
        folds = folds.assign_coords({dim: data[dim].variable})
    labels = alignment.pair(stations.labels[dim], folds, what="folds")[1].to_numpy()
    if labels.size < len(stations) or pd.isna(labels).any() or np.unique(labels).size < 2:
        raise InputError("folds must give every station a fold, and have at least two of them")
    return labels
