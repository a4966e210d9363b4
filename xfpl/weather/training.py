"""Train the weather model, and turn it into a plain Dataset and back."""

from dataclasses import dataclass
from typing import Any, Self

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import metadata, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.geography.stations import station_labels
from xfpl.weather.climate import MIN_OBS, Climate, fit_climate
from xfpl.weather.climate_dataset import COLUMN, climate_from_columns, load_climate
from xfpl.weather.dependence.days import Days
from xfpl.weather.mapped_climate import MappedClimate
from xfpl.weather.network import Network, check_positions
from xfpl.weather.places import locate_stations
from xfpl.weather.station_days import StationDays

CONTENT = "weather"
# Training holds all days in memory, at about 60 bytes each, and one matrix of the stations squared.
MOST_STATIONS, MOST_STATION_DAYS = 5000, 100_000_000
_STATIONS_PER_BATCH = 32
# In a window, the network counts for as much as this many days of a station's own.
_BORROWED_DAYS = 300
_LABEL = "label_"
# The attribute of a label that gives its position among the levels of stacked stations.
_LEVEL = "xfpl_level"


@dataclass(frozen=True)
class TrainedWeather:
    """A network with the labels of its stations, and its mapped climate if it has covariates."""

    network: Network
    mapped: MappedClimate | None
    stations: xr.DataArray  # whose dimension and coordinates are the user's
    spellings: list[str]  # the units of the minimum and the maximum

    @classmethod
    def train(cls, data: object, covariates: object = None) -> Self:
        """Learn from the user's observations. It reads them all."""
        given = StationDays.from_dataset(data)
        check_size(*given.extremes["tasmin"].shape)
        given.check_unique()
        extremes, is_implausible = _load_plausible(given)
        days = given.days
        climate = _fit_climates(extremes, days)
        climate.status[is_implausible] = Status.IMPLAUSIBLE
        _report_faulty_records(given, climate)
        labels, mapped = given.stations.compute(), None
        if covariates is not None:
            mapped = MappedClimate.train(data, climate, covariates)  # type: ignore[arg-type]
        places = locate_stations(labels, len(climate.status), mapped)
        network = Network.fit(climate, extremes, days, places)
        stations = xr.DataArray(np.arange(len(network)), labels.coords, (given.dim,))
        return cls(network, mapped, stations, given.spellings)

    def to_state(self) -> xr.Dataset:
        """The Dataset that is saved."""
        columns = xr.DataArray(self.network.climate.to_columns(), dims=("station", COLUMN))
        state = climate_from_columns(columns).merge(self.network.to_state())
        state = state.assign(_store_labels(self.stations))
        if self.mapped is not None:
            state = state.merge(self.mapped.to_state())
        state.attrs = metadata.global_attributes("Daily weather of a network of stations")
        return state.assign_attrs(
            metadata.version_attributes(CONTENT),
            station_dimension=str(self.stations.dims[0]),
            tasmin_units=self.spellings[0],
            tasmax_units=self.spellings[1],
        )

    @classmethod
    def from_state(cls, state: xr.Dataset) -> Self:
        """Undo `to_state`."""
        network, dim = (
            Network.from_state(state, load_climate(state)),
            state.attrs["station_dimension"],
        )
        mapped = MappedClimate.from_state(state) if MappedClimate.is_in(state) else None
        if mapped is not None:
            check_positions(mapped.station_positions, 0, len(network))
        return cls(
            network,
            mapped,
            _load_labels(state, xr.DataArray(np.arange(len(network)), dims=dim)),
            [state.attrs[f"{name}_units"] for name in variables.EXTREMES],
        )


def check_size(stations: int, days: int) -> None:
    """Refuse a network that is too large to train on."""
    if stations > MOST_STATIONS or stations * days > MOST_STATION_DAYS:
        raise InputError(
            f"there are {stations:,} stations and {days:,} days, and the weather model takes "
            f"{MOST_STATIONS:,} stations and {MOST_STATION_DAYS:,} station-days; split the region, "
            "or train on fewer years"
        )


def _store_labels(stations: xr.DataArray) -> dict[str, xr.Variable]:
    """The stations' coordinates as a file can hold them: a stacked index by its levels."""
    dim, stored = stations.dims[0], {}
    index = stations.indexes.get(dim)
    levels = list(index.names) if isinstance(index, pd.MultiIndex) else []
    for name, values in stations.coords.items():
        if levels and name == dim:
            continue
        labels = values.to_numpy()
        labels = labels.astype(str) if labels.dtype == object else labels
        level = {_LEVEL: levels.index(name)} if name in levels else {}
        stored[f"{_LABEL}{name}"] = xr.Variable("station", labels, values.attrs | level)
    return stored


def _load_labels(state: xr.Dataset, stations: xr.DataArray) -> xr.DataArray:
    """The stations with the coordinates that `_store_labels` stored."""
    dim, levels = stations.dims[0], {}
    for key, values in state.variables.items():
        if str(key).startswith(_LABEL):
            name, attrs = str(key).removeprefix(_LABEL), dict(values.attrs)
            if _LEVEL in attrs:
                levels[attrs.pop(_LEVEL)] = name
            stations = stations.assign_coords({name: (dim, values.to_numpy(), attrs)})
    stacked: dict[Any, Any] = {dim: [levels[n] for n in sorted(levels)]}
    return stations.set_index(stacked) if levels else stations


def _load_plausible(given: StationDays) -> tuple[Floats, NDArray[np.bool_]]:
    """The extremes in °C to learn from, and which stations seem swapped or in wrong units."""
    extremes, ranges = dask.compute(given.to_celsius(), given.screened_ranges.data)
    is_implausible = screening.implausible(ranges)
    # The few days of such a station that look possible are as wrong as its others.
    extremes[:, is_implausible] = np.nan
    extremes[:, extremes[1] - extremes[0] > screening.WIDEST_RANGE] = np.nan
    return extremes, is_implausible


def _fit_climates(extremes: Floats, days: Days) -> Climate:
    batches = np.array_split(extremes, -(-extremes.shape[1] // _STATIONS_PER_BATCH), axis=1)
    parts = [fit_climate((low + high) / 2, high - low, days.of_year) for low, high in batches]
    climate = Climate(*map(np.concatenate, zip(*parts, strict=True)))
    return climate._replace(
        midpoint_fpl=_borrow_seasonal_shape(climate.midpoint_fpl, climate.n_obs),
        range_fpl=_borrow_seasonal_shape(climate.range_fpl, climate.n_obs),
    )


def _borrow_seasonal_shape(parameters: Floats, counts: Floats) -> Floats:
    """Draw the seasonal changes of parameters on (station, window, 5) toward the network's.

    In a short record they are mostly the weather of those few years, which would distort the
    station's scores against its neighbours'. Each station keeps its mean over the year.
    """
    weights = np.where(np.isnan(parameters), 0, counts[..., None])

    def average(values: Floats, axis: int) -> Floats:
        total = np.nansum(weights * values, axis, keepdims=True)
        return total / np.maximum(weights.sum(axis, keepdims=True), 1)

    usual = average(parameters, axis=1)
    expected = usual + average(parameters - usual, axis=0)
    trust = weights / (weights + _BORROWED_DAYS)
    # The network's changes could take a station's parameter out of its valid range.
    limits = (extreme.reduce(parameters, (0, 1)) for extreme in (np.fmin, np.fmax))
    return (expected + trust * (parameters - expected)).clip(*limits)


def _report_faulty_records(given: StationDays, climate: Climate) -> None:
    labels = station_labels(given.extremes, given.dim)
    if (is_implausible := climate.status == Status.IMPLAUSIBLE).any():
        warn(
            f"{is_implausible.sum()} of {labels.size} stations seem to have wrong units or swapped "
            f"extremes, and get no estimates: {listing(labels[is_implausible])}"
        )
    if np.isnan(climate.range_fpl).all():
        raise InputError(
            f"no station has {MIN_OBS} days with a minimum and a higher maximum at any time of "
            "year, or all are constant; train on longer records, best of three years or more"
        )
    if (is_short := (climate.status != Status.GOOD) & ~is_implausible).any():
        names = labels[is_short]
        warn(
            f"{names.size} of {is_short.size} stations have too few days, or constant ones, for a "
            f"climate in all or part of the year, and get no estimates there: {listing(names)}"
        )
