"""Learn the observed climate and the model's historical climate, and where each place lies.

The state of an adjustment is one Dataset. It has the ``status`` of the places, and parts whose
variables start with ``observed_``, ``historical_`` and so on. Climates are in single precision.
"""

import itertools
import json
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.climate import joint
from xfpl.climate.joint import MIN_OBS, SCORES, WINDOW_DAYS, JointClimate
from xfpl.climate.mapped import MappedClimate, map_climate
from xfpl.core import calendar, metadata
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.status import STATUS_ATTRS, Status
from xfpl.geography import grid, pairing, runs, stations
from xfpl.geography.pairing import CELL, Interpolation, is_member_name
from xfpl.geography.regridding import CORNERS
from xfpl.observations.settled import Observations
from xfpl.writers.trained import describe_state

_TITLE = "Adjustment of daily minimum and maximum temperature"
_FIELDS = list(JointClimate._fields)
# So many days of the historical run tell how well neighbouring cells agree.
_SAMPLED_DAYS = 1024
_PAIRS_PER_BATCH = 4096
_RASTER_CHUNK = 128
_REASONS = {
    Status.OUTSIDE_MODEL: "outside the model's grid",
    Status.NO_DATA: "without data",
    Status.TOO_FEW: f"with too few days (under {MIN_OBS} in some {WINDOW_DAYS} days of the year)",
}


class AdjustmentParts:
    """The parts of a state. Those that grow with the places stay lazy if they are."""

    def __init__(self, state: xr.Dataset) -> None:
        self.state = state = metadata.with_places_as_coordinates(state)
        self.status = _read_status(state)
        self.covered = state["covered"]  # the windows of the year for which both records have days
        self.site = dict(json.loads(state.attrs.get("historical_site", "{}")))
        # On its members, and on the places or on `CELL`.
        self.historical = _take_part(state, "historical_")[_FIELDS].reset_coords(drop=True)
        self.identity = self.historical.attrs
        own = {*self.status.dims, CELL, *joint.DIMENSIONS}
        self.member_dims = [dim for dim in self.historical.dims if dim not in own]
        self.mapped = MappedClimate.find_in(state)
        self.covariates = _take_part(state, "covariate_")
        self._observed = None if self.mapped else _take_part(state, "observed_")[_FIELDS]
        self.interpolation = None  # if the model has the places itself
        if table := _take_part(state, "interpolation_"):
            cells = table["cells"]
            if not (cells.chunks or 0 <= cells.min() <= cells.max() < table.sizes[CELL]):
                raise IndexError("the interpolation names a cell that the file lacks")
            self.interpolation = Interpolation(table)

    def observed(self, tile: dict[Hashable, int] | None = None) -> xr.Dataset:
        """The climate of the places. A mapped one is lazy, in chunks of the size `tile`."""
        return self._observed or _predict(self.mapped, self.covariates, tile)[_FIELDS]


def settle_observed(data: object) -> Observations:
    """The observations, with only those coordinates that may pass to a result."""
    observed = runs.settle_run(data, "observed")
    given, dims = observed.data, observed.template.dims
    # A file of one site may keep its lon and lat on a dimension that the temperatures lack.
    spare = [dim for dim, size in given.sizes.items() if size == 1 and dim not in dims]
    # One member of a model may stand in for observations.
    labels = [n for n, v in given.squeeze(spare).coords.items() if is_member_name(n) and not v.ndim]
    return observed.apply(lambda data: data.squeeze(spare).drop_vars(labels))


def train_state(
    observed: Observations, run: Observations, covariates: Any, pool_members: bool
) -> xr.Dataset:
    """See `Adjustment.train`."""
    model, days = runs.watch_days(run).days(keep_crossed=True), observed.days()
    dates = days.indexes[observed.dim]
    covered = _find_covered_windows(dates, model.indexes[run.dim])
    runs.check_years((min(dates.year), max(dates.year)), run)
    own = days["range"].isel({observed.dim: 0})
    if isinstance(covariates, xr.Dataset | xr.DataArray):
        pairing.check_size(covariates)
    elif own.size > pairing.MOST_PLACES and not pairing.Match.find(own, model):
        pairing.check_size(own)
    climate = joint.fit_series(days, observed.dim)
    if covariates is None:
        climate = _judge(climate, covered).compute()
        parts, status = [_name_part(climate, "observed_")], climate["status"]
    else:
        parts, status = _map_climate(observed, climate.compute(), covariates)
    places = status != Status.NO_DATA

    selected = {} if pairing.are_located(places, model) else pairing.find_selected(places, model)
    model = model.isel(selected)
    runs.check_nearby(places, model)
    model_dims = pairing.model_dimensions(model, places.dims)
    # New sites that share a label with one of the model's places need not lie there.
    by_position = covariates is not None and (stations.station_lonlat(model) or not model_dims)
    paired = Interpolation.plan(places, model) if by_position else pairing.pair(places, model)
    series, members = paired.select(model), list(set(model.dims) - {run.dim, *model_dims})
    if isinstance(paired, Interpolation):
        scored = slice(None, None, max(model.sizes[run.dim] // _SAMPLED_DAYS, 1))
        historical = _judge(joint.fit_series(series, run.dim, scored), covered).compute()
        gains = _estimate_gains(paired.table, historical.isel(dict.fromkeys(members, 0)))
        parts.append(_name_part(paired.table.assign(gains=gains), "interpolation_"))
        of_model = historical["status"].min(members)[paired.table["cells"]].max("corner")
    else:
        historical = _judge(joint.fit_series(series, run.dim), covered).compute()
        historical = _keep_where(paired.is_inside, historical)
        of_model = historical["status"].min(members)
    historical = historical[list(joint.OUTPUTS)].reset_coords(drop=True)
    historical = _pool(historical, members) if pool_members else historical
    parts.append(_name_part(historical, "historical_"))

    status = status.where(status != Status.GOOD, of_model.variable)
    status = status.where(paired.is_inside | ~places.variable, Status.OUTSIDE_MODEL)
    _warn_of_failures(status, places.to_numpy())
    # Places along a dimension are paired anew in each run, unless one series serves them all.
    serves_all = CELL in series.dims and all(model.sizes[dim] == 1 for dim in model_dims)
    site = runs.describe_site(run.stamped.isel(selected), status, scalars_only=not serves_all)
    state = _join_parts(status, parts).assign(covered=("window", covered.astype(np.int8)))
    state.attrs |= describe_state("adjustment", _TITLE, dates, version=2)
    state.attrs |= {f"historical_{role}": name for role, name in runs.identify(run).items()}
    return state.assign_attrs(historical_site=json.dumps(site)) if site else state


def _find_covered_windows(*records: Any) -> NDArray[np.bool_]:
    is_inside = (joint.days_in_windows(calendar.day_of_year(r)) < len(r) for r in records)
    covered = np.min([days.sum(axis=1) for days in is_inside], axis=0) >= MIN_OBS
    if not (covered & np.roll(covered, 1)).any():
        raise InputError(
            f"observed ({len(records[0])} days) and historical ({len(records[1])} days) share too "
            "little of the year to learn from; give each at least one year, and better twenty"
        )
    return covered


def _judge(climate: xr.Dataset, covered: NDArray[np.bool_]) -> xr.Dataset:
    """A climate is good if it has all the `covered` windows of the year. Any other is blanked."""
    is_whole = climate["midpoint_fpl"].isel(window=covered).notnull().all(["window", "parameter"])
    status = climate["status"].where(~is_whole, np.int8(Status.GOOD)).variable
    return _keep_where(is_whole.variable, climate).assign(status=status)


def _keep_where(is_kept: xr.Variable, climate: xr.Dataset) -> xr.Dataset:
    fields = {name: climate.variables[name].astype(np.float32) for name in _FIELDS}
    return climate.assign({name: values.where(is_kept) for name, values in fields.items()})


def _pool(climate: xr.Dataset, members: list[Hashable]) -> xr.Dataset:
    """The mean climate of those members that have one."""
    status = climate["status"].min(members, keep_attrs=True)
    n_obs = climate["n_obs"].sum(members, dtype=np.int32, keep_attrs=True)
    return climate[_FIELDS].mean(members, keep_attrs=True).assign(n_obs=n_obs, status=status)


def _map_climate(
    observed: Observations, climate: xr.Dataset, covariates: Any
) -> tuple[list[xr.Dataset], xr.DataArray]:
    """The parts of the state that give the places their climate, and the places' status."""
    if climate["status"].ndim != 1:
        raise InputError(
            f"observed is on {listing(climate['status'].dims)}, and covariates= needs stations "
            "along one dimension; leave covariates= out to adjust to a grid of observations"
        )
    if isinstance(covariates, xr.DataArray):
        covariates = covariates.to_dataset(name=covariates.name or "altitude")
    state = map_climate(observed, climate, covariates)
    covariates = metadata.with_places_as_coordinates(covariates)
    status = _predict(MappedClimate.find_in(state), covariates)["status"].compute()
    return [_name_part(covariates, "covariate_"), state], status


def _predict(mapped: Any, covariates: xr.Dataset, tile: Any = None) -> xr.Dataset:
    sizes = tile or dict.fromkeys(grid.dimensions(covariates) or (), _RASTER_CHUNK)
    return mapped.predict(covariates.chunk(sizes))


def _estimate_gains(table: xr.Dataset, historical: xr.Dataset) -> xr.Variable:
    """For each place, the factors that give the interpolated `SCORES` their full spread again.

    A weighted mean of normal scores varies less than each of them, the more so the less they agree.
    """
    scores = np.stack([historical[name].transpose(CELL, ...) for name in SCORES], axis=1)
    cells, weights = (table[name].to_numpy().reshape(-1, CORNERS) for name in ("cells", "weights"))
    variance = np.repeat((weights * weights).sum(axis=1, keepdims=True), len(SCORES), axis=1)
    for one, other in itertools.combinations(range(CORNERS), 2):
        # Many places share a pair of cells, so each pair gets a number and is correlated once.
        numbers = cells[:, one].astype(np.int64) * len(scores) + cells[:, other]
        pairs, pair_of_place = np.unique(numbers, return_inverse=True)
        correlations = [
            _correlate(scores[batch // len(scores)], scores[batch % len(scores)])
            for batch in np.split(pairs, range(_PAIRS_PER_BATCH, pairs.size, _PAIRS_PER_BATCH))
        ]
        products = weights[:, one] * weights[:, other]
        variance += 2 * products[:, None] * np.concatenate(correlations)[pair_of_place]
    gains = 1 / np.sqrt(np.where(variance > 0, variance, 1))
    places = table["cells"].isel(corner=0)
    return xr.Variable((*places.dims, "score"), gains.reshape(*places.shape, -1))


def _correlate(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.float32]:
    one, other = (np.nan_to_num(scores.astype(np.float32)) for scores in (one, other))
    spread = np.sqrt(np.vecdot(one, one) * np.vecdot(other, other))
    return (np.vecdot(one, other) / np.where(spread > 0, spread, 1)).clip(0, 1)


def _warn_of_failures(status: xr.DataArray, has_own_data: NDArray[np.bool_]) -> None:
    """One warning for all places without a result. The sea of a raster is not among them."""
    counted = has_own_data if grid.dimensions(status) else np.ones(status.shape, bool)
    found = np.where(counted, status, Status.GOOD)
    parts = []
    for code in map(Status, np.unique(found[found != Status.GOOD])):
        part = f"{np.sum(found == code):,} {_REASONS.get(code, 'with too few distinct values')}"
        if status.ndim == 1:
            labels = stations.station_labels(status, status.dims[0])
            part += f": {listing(labels[found == code], 4)}"
        parts.append(part)
    if parts:
        warn(
            f"{np.count_nonzero(found):,} of {np.sum(counted):,} places are left as NaN "
            f"({'; '.join(parts)}); see the variable status"
        )


def _name_part(part: xr.Dataset, prefix: str) -> xr.Dataset:
    named = part.rename({name: f"{prefix}{name}" for name in part}).drop_attrs(deep=False)
    return named.assign_attrs({f"{prefix}{key}": value for key, value in part.attrs.items()})


def _take_part(state: xr.Dataset, prefix: str) -> xr.Dataset:
    """Undo `_name_part`."""

    def own(names: Collection[Any]) -> dict[str, str]:
        return {name: name.removeprefix(prefix) for name in names if name.startswith(prefix)}

    part = state[list(own(state))].rename(own(state)).drop_attrs(deep=False)
    return part.assign_attrs({new: state.attrs[old] for old, new in own(state.attrs).items()})


def _join_parts(status: xr.DataArray, parts: list[xr.Dataset]) -> xr.Dataset:
    flags = STATUS_ATTRS | {"long_name": "status of the adjustment"}
    status = metadata.with_attrs(status.astype(np.int8), "status", **flags)
    state = xr.merge([status, *parts], compat="override", join="exact")
    # Writing adds coordinates and attributes for other programs, which results must not gain.
    own = {str(name): list(values.attrs) for name, values in status.coords.items()}
    state.attrs = {key: value for part in parts for key, value in part.attrs.items()}
    return state.assign_attrs(place_coordinates=json.dumps(own))


def _read_status(state: xr.Dataset) -> xr.DataArray:
    """The status with the coordinates that it had in training."""
    own = json.loads(state.attrs["place_coordinates"])
    status = state["status"].drop_vars(state["status"].coords.keys() - own).copy()
    for name, values in status.coords.variables.items():
        values.encoding = metadata.only_kept_bounds(values)
        values.attrs = {key: value for key, value in values.attrs.items() if key in own[name]}
    flags = {key: value for key, value in status.attrs.items() if key != "grid_mapping"}
    return metadata.with_attrs(status, "status", **flags)
