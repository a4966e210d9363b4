"""Train the weather model. Its state holds the stations' labels, climates and dependence."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpl.climate import joint
from xfpl.climate.joint import MIN_OBS, JointClimate, MappedClimate, map_climate
from xfpl.core import units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.status import Status
from xfpl.core.types import Floats
from xfpl.geography.kernels import sphere
from xfpl.geography.stations import station_labels, station_lonlat
from xfpl.mapping.mappers import with_prefix
from xfpl.mapping.places import possible_kilometres
from xfpl.weather.dependence.days import Days
from xfpl.weather.network import fit_dependence
from xfpl.weather.station_days import StationDays
from xfpl.writers.trained import describe_state

# Training holds all days in memory, at about 60 bytes each, and one matrix of the stations squared.
MOST_STATIONS, MOST_STATION_DAYS = 5000, 100_000_000
# In a window of the year, the network counts for as much as this many days of a station's own.
_BORROWED_DAYS = 300
# Points in a plane of the user's own lie thousands of km from those on the globe.
_SAME_SPACE_KM = 100.0
_LABEL = "label_"
# The attribute of a label that gives its position among the levels of stacked stations.
_LEVEL = "xfpl_level"


def train_state(data: object, covariates: object = None) -> xr.Dataset:
    """Learn from the user's observations. It reads them all."""
    given = StationDays.settle(data)
    check_size(*given.extremes["tasmin"].shape)
    extremes, is_implausible = given.load_plausible()
    state = fit_climates(extremes, given.dates)
    state["status"][is_implausible] = Status.IMPLAUSIBLE
    _report_faulty_records(given, state)
    mapped = None if covariates is None else map_climate(given.observed, state, covariates)
    state = state.merge(with_prefix(mapped.state)) if mapped else state
    stations, days = given.stations.compute(), Days.from_index(given.dates)
    places = _locate_stations(stations, is_implausible.size, mapped)
    state = state.assign(fit_dependence(JointClimate.of(state), extremes, days, places))
    return state.assign(_store_labels(stations, given.dim)).assign_attrs(
        describe_state("weather", "Daily weather of a network of stations", given.dates, version=2),
        station_dimension=str(given.dim),
        tasmin_units=given.spellings[0],
        tasmax_units=given.spellings[1],
    )


def check_size(stations: int, days: int) -> None:
    """Refuse a network that is too large to train on."""
    if stations > MOST_STATIONS or stations * days > MOST_STATION_DAYS:
        raise InputError(
            f"there are {stations:,} stations and {days:,} days, and the weather model takes "
            f"{MOST_STATIONS:,} stations and {MOST_STATION_DAYS:,} station-days; split the region, "
            "or train on fewer years"
        )


def fit_climates(extremes: Floats, dates: Any) -> xr.Dataset:
    """The joint climate along ``station``, from extremes in °C on (2, station, day)."""
    low, high = xr.DataArray(extremes, {"time": dates.rename("time")}, ("side", "station", "time"))
    days = xr.Dataset({"midpoint": (low + high) / 2, "range": high - low})
    climate = joint.fit_series(days, "time")
    for name in ("midpoint_fpl", "range_fpl"):
        climate[name].values = _borrow_seasonal_shape(climate[name].values, climate["n_obs"].values)
    return climate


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


def _report_faulty_records(given: StationDays, climate: xr.Dataset) -> None:
    labels, status = station_labels(given.extremes, given.dim), climate["status"].to_numpy()
    if (is_implausible := status == Status.IMPLAUSIBLE).any():
        warn(
            f"{is_implausible.sum()} of {labels.size} stations seem to have wrong units or swapped "
            f"extremes, and get no estimates: {listing(labels[is_implausible])}"
        )
    if climate["range_fpl"].isnull().all():
        raise InputError(
            f"no station has {MIN_OBS} days with a minimum and a higher maximum at any time of "
            "year, or all are constant; train on longer records, best of three years or more"
        )
    if (is_short := (status != Status.GOOD) & ~is_implausible).any():
        names = labels[is_short]
        warn(
            f"{names.size} of {is_short.size} stations have too few days, or constant ones, for a "
            f"climate in all or part of the year, and get no estimates there: {listing(names)}"
        )


def _locate_stations(stations: xr.Dataset, count: int, mapped: MappedClimate | None) -> Floats:
    """On (station, 4): a point in space and the altitude, in km. An unknown point is NaN."""
    points, altitudes = np.full((count, 3), np.nan), np.full(count, np.nan)
    if located := station_lonlat(stations):
        lon, lat = located
        is_known = (abs(lon) <= 360) & (abs(lat) <= 90)  # anything else is a missing-value mark
        points[:] = sphere.points(lon.where(is_known), lat.where(is_known))
    if (name := variables.find(stations, "alt")) is not None:
        altitudes[:] = possible_kilometres(units.to_metres(stations[name]).to_numpy())
    if mapped is not None:
        # Kriging must measure distances between stations as it does to the new places. A station
        # that the map lacks keeps its own coordinates, as far as they are of the same kind.
        used, their_points = mapped.positions, mapped.stations.points
        their_altitudes = mapped.space.station_altitudes
        if not (np.linalg.norm(points[used] - their_points, axis=1) < _SAME_SPACE_KM).any():
            points[:] = np.nan
        if not their_altitudes.any():
            altitudes[:] = 0
        points[used], altitudes[used] = their_points, their_altitudes
    is_possible = ~np.isnan(altitudes)
    altitudes[~is_possible] = np.median(altitudes[is_possible]) if is_possible.any() else 0
    return np.column_stack([points, altitudes])


def _store_labels(stations: xr.Dataset, dim: Hashable) -> dict[str, xr.Variable]:
    """The stations' coordinates as a file can hold them: a stacked index by its levels."""
    index, stored = stations.indexes.get(dim), {}
    levels = list(index.names) if isinstance(index, pd.MultiIndex) else []
    for name, values in stations.coords.items():
        if levels and name == dim:
            continue
        labels = values.to_numpy()
        labels = labels.astype(str) if labels.dtype == object else labels
        level = {_LEVEL: levels.index(name)} if name in levels else {}
        stored[f"{_LABEL}{name}"] = xr.Variable("station", labels, values.attrs | level)
    return stored


def read_stations(state: xr.Dataset) -> xr.DataArray:
    """The stations' status, with the user's dimension and the coordinates of `_store_labels`."""
    dim, levels = state.attrs["station_dimension"], {}
    stations = xr.DataArray(state["status"].to_numpy(), dims=dim)
    for key, values in state.variables.items():
        if str(key).startswith(_LABEL):
            name, attrs = str(key).removeprefix(_LABEL), dict(values.attrs)
            if _LEVEL in attrs:
                levels[attrs.pop(_LEVEL)] = name
            stations = stations.assign_coords({name: (dim, values.to_numpy(), attrs)})
    stacked: Any = {dim: [levels[n] for n in sorted(levels)]}
    return stations.set_index(stacked) if levels else stations
