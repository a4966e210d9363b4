"""Bring short records of a temperature to the period of the whole network.

A station that was open in a few warm years looks warmer than it is. Its complete neighbours tell by
how much: their quantiles on that station's days differ from their quantiles on all days. That
difference is taken off, for each month and each level.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from xfpl.core.errors import listing, warn
from xfpl.core.kernels.screening import known_quantiles
from xfpl.core.types import Floats, Integers
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat

# A record is complete if it has this share of the period.
_COMPLETE = 0.8
_NEIGHBOURS = 5
# The normal scores at which the days of a record are corrected.
_SCORES = np.linspace(-3, 3, 31)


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
