"""Learn the observed climate, the model's historical climate, and where each place lies.

Last come the *corrections* of what the joint climate leaves wrong in the extremes and the mean.
One correlation cannot describe how the range depends on the midpoint: it is often narrowest near
0 °C. So training adjusts the historical run, and compares the result with the observations.

- Each extreme gets Q_observed − Q_adjusted, for all seasons together. It is kept as a function of
  the temperature that a day has *before* the model's change is added. That temperature stands for
  the day's level in every period, so the change is kept, and it needs none of the other days.
- The position of the daily mean within the range gets the difference of each month.
"""

import json
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.graph_manipulation import bind
from numpy.typing import NDArray
from scipy.special import ndtr

from xfpl.climate import joint
from xfpl.climate.joint import MIN_OBS, SCORES, WINDOW_DAYS, MappedClimate, map_climate
from xfpl.climate.kernels.harmonics import sum_by_bin
from xfpl.climate.kernels.margins import WINDOWS
from xfpl.core import calendar, chunks, metadata, runner, units
from xfpl.core.calendar import DAYS_PER_YEAR
from xfpl.core.errors import InputError, XfplWarning, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.kernels.screening import known_mean
from xfpl.core.runner import Output
from xfpl.core.status import Status
from xfpl.core.types import Arrays, Floats, Integers
from xfpl.downscaling.adjusting import adjust_days, along_day, in_whole_series
from xfpl.downscaling.parts import CORRECTIONS, DAY, FIELDS, KNOTS, AdjustmentParts, label_status
from xfpl.geography import grid, pairing, runs, stations
from xfpl.geography.cells import flat_lonlat
from xfpl.geography.pairing import CELL, Interpolation, is_member_name
from xfpl.geography.regridding import CORNERS, CellWeights
from xfpl.geography.runs import LONGEST_SHIFT
from xfpl.mapping.places import at_sites
from xfpl.mapping.stations import CommonPeriod
from xfpl.observations.settled import Observations
from xfpl.writers.trained import describe_state

_TITLE = "Adjustment of daily minimum and maximum temperature"
# So many days of the historical run tell how well neighbouring cells agree.
_SAMPLED_DAYS = 1024
_PLACES_PER_BATCH = 1024
# A network of up to so many values is held in memory, to bring it to a common period.
_LARGEST_NETWORK = 2**25
_REASONS = {
    Status.OUTSIDE_MODEL: "outside the model's grid",
    Status.NO_DATA: "without data",
    Status.IMPLAUSIBLE: "swapped or in wrong units",
    Status.TOO_FEW: f"with too few days (under {MIN_OBS} in some {WINDOW_DAYS} days of the year)",
}

# A month of the year needs so many days for its quantiles.
FEWEST_DAYS = 25

_LEVELS = ndtr(np.linspace(-2.5, 2.5, 41))
# Days are counted between these temperatures in °C. A reading of 0.0 lies above an edge.
_STEP = 0.04
_EDGES = _STEP * np.arange(-2000, 1501) - screening.RANGE_NOISE
_SUMMARY = {
    "quantiles": Output({"extreme": 2, "level": _LEVELS.size}),
    "below_zero": Output({"extreme": 2}),
    "day_count": Output(),
    "position": Output({"window": WINDOWS}),
}
# The count of days below 0 °C is mended within this many K of it, unless its share is this close.
_REACH_OF_FREEZING, _NEGLIGIBLE = 2.0, 0.25 / 365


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
    observed: Observations, run: Observations, covariates: Any, pool_members: bool, compute: bool
) -> xr.Dataset:
    """See `Adjustment.train`."""
    if isinstance(covariates, xr.DataArray):
        covariates = covariates.to_dataset(name=covariates.name or "altitude")
    if isinstance(covariates, xr.Dataset):
        pairing.check_size(covariates)
    days, model, selected = pair_days(observed, run)
    if covariates is None:
        parts = learn(days, model, pool_members, compute)
    else:
        _, mapped = learn_map(observed, days, model, covariates)
        covariates = metadata.with_places_as_coordinates(covariates)
        status = mapped.predict_lazily(covariates)["status"].compute()
        parts = AdjustmentParts(status, _find_covered_windows(days, model), covariates, mapped)
        parts, _ = _learn_model(parts, model)
        parts = _pool(parts) if pool_members else parts

    # Places along a dimension are paired anew in each run, unless one series serves them all.
    model_dims = pairing.model_dimensions(model, parts.status.dims)
    serves_all = CELL in parts.historical.dims and all(model.sizes[d] == 1 for d in model_dims)
    site = runs.describe_site(run.stamped.isel(selected), parts.status, scalars_only=not serves_all)
    state = parts.to_dataset()
    state.attrs |= describe_state("adjustment", _TITLE, days.indexes[DAY], version=3)
    state.attrs |= {f"historical_{role}": name for role, name in runs.identify(run).items()}
    state.attrs |= {"historical_site": json.dumps(site), "observations": _name(observed, days)}
    if compute or not (chunks.is_lazy(days) or chunks.is_lazy(model)):
        # A raster stays lazy, and with it the adjusted days.
        learnt = state[[name for name in state if not str(name).startswith("covariate_")]]
        state = state.assign(learnt.compute().data_vars.variables)
        _warn_of_failures(state["status"], state.get("observed_status", state["status"]))
    return state


def pair_days(observed: Observations, run: Observations) -> tuple[xr.Dataset, xr.Dataset, Any]:
    """The observed days as whole series, the model's days, and what was selected of the model."""
    form = {"keep_crossed": True, "with_position": _has_mean(observed) and _has_mean(run)}
    # Impossible ranges stay, since they tell of a series in the wrong units.
    days = observed.days(**form).assign(range=observed.ranges_of_extremes().screened.variable)
    days = in_whole_series(along_day(days, observed.dim))
    model = along_day(runs.watch_days(run).days(**form), run.dim)
    places, dates = days["range"].isel({DAY: 0}, drop=True), days.indexes[DAY]
    selected = {} if pairing.are_located(places, model) else pairing.find_selected(places, model)
    runs.check_years((dates.min().year, dates.max().year), run)
    is_network = places.ndim == 1 and days["range"].size <= _LARGEST_NETWORK
    labels = places.coords.to_dataset().compute() if is_network else None
    dims, names = [*places.dims, DAY] if is_network else [DAY], ["midpoint", "range"]
    corrected = xr.apply_ufunc(
        partial(_in_common_period, labels=labels, dates=dates, historical=model.indexes[DAY].year),
        *(chunks.in_one_chunk(days[name], *dims).variable for name in names),
        input_core_dims=[dims] * 2,
        output_core_dims=[dims] * 2,
        dask="parallelized",
        output_dtypes=[days[name].dtype for name in names],
    )
    days = days.assign(dict(zip(names, corrected, strict=True))).unify_chunks()
    return days, model.isel(selected), selected


def _has_mean(record: Observations) -> bool:
    if "tas" not in record.names:
        return False
    mean = record.data[record.names["tas"]]
    has_unit = units.parse_temperature(mean.attrs.get("units")) is not None
    return has_unit and set(mean.dims) == set(record.template.dims)


def _in_common_period(
    midpoints: Floats, ranges: Floats, labels: xr.Dataset | None, dates: Any, historical: Integers
) -> tuple[Floats, Floats]:
    """Correct the short records of a network with `labels`. Warn of what that cannot mend."""
    has_value: Any = screening.usable(ranges, positive=True)
    months, month_of_day = np.unique(12 * dates.year + dates.month - 1, return_inverse=True)
    counts = np.apply_along_axis(partial(np.bincount, month_of_day), -1, has_value)
    # Scattered gaps bias nothing, so a station lacks only the months in which it has no day.
    period = (
        None if labels is None else CommonPeriod.plan(labels, (counts > 0)[:, month_of_day], dates)
    )
    if period and period.neighbours:
        halves = np.where(has_value, ranges / 2, np.nan)
        # Readings move by whole tenths, so that as many of them as before are exactly 0.0.
        extremes = midpoints - halves, midpoints + halves
        low, high = (x + (period.correct(x) - x).round(1) for x in extremes)
        midpoints = np.where(has_value, (low + high) / 2, midpoints).astype(midpoints.dtype)
        ranges = np.where(has_value, np.maximum(high - low, halves), ranges).astype(ranges.dtype)
    counts, years = counts if labels is None else counts.max(axis=0), np.asarray(months) // 12
    shifts = counts @ (years - np.mean(historical)) / counts.sum(axis=-1).clip(DAYS_PER_YEAR)
    if (abs(shifts) > LONGEST_SHIFT).any():
        warn(
            f"the observed days of some places lie on average over {LONGEST_SHIFT} years from the "
            f"historical run's ({min(historical)}–{max(historical)}), so the warming in between "
            "counts as bias; select the same years of both"
        )
    return midpoints, ranges


def learn(
    days: xr.Dataset, model: xr.Dataset, pool: bool, compute: bool = False
) -> AdjustmentParts:
    """At the observed places, from the records of `pair_days`. It is lazy if they are."""
    own = days["range"].isel({DAY: 0})
    if own.size > pairing.MOST_PLACES and not pairing.Match.find(own, model):
        pairing.check_size(own)
    covered, months = _find_covered_windows(days, model), _find_months(days, model)
    climate, summary = _fit(days, covered), _summarise_observed(days, months)
    if compute:  # The model's cells at sea are then known to be needless.
        climate, summary = dask.compute(climate, summary)
    parts = AdjustmentParts(climate["status"], covered, climate)
    parts, scores = _learn_model(parts, model, (climate, summary) if climate.chunks else None)
    found = _learn_corrections(in_whole_series(adjust_days(parts, scores)), summary, months)
    parts = replace(parts, historical=parts.historical.assign(found.data_vars.variables))
    return _pool(parts) if pool else parts


def learn_map(
    observed: Observations, days: xr.Dataset, model: xr.Dataset, covariates: Any
) -> tuple[xr.Dataset, MappedClimate]:
    """The stations' climates with their corrections, and the map of those."""
    if days["range"].ndim != 2:
        raise InputError(
            f"observed is on {listing(observed.template.dims)}, and covariates= needs stations "
            "along one dimension; leave covariates= out to adjust to a grid of observations"
        )
    days = days.compute()
    climate = _fit(days, _find_covered_windows(days, model))
    # The model may cover the covariates and none of the stations, which then correct nothing.
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=XfplWarning):
        found = learn(days, model, pool=True).historical[list(CORRECTIONS)].compute()
        # A station without a daily mean gets the correction of the others.
        shifts = found["position_correction"].where(found["position_correction"] != 0)
        found["position_correction"] = shifts.fillna(shifts.mean(shifts.dims[:1])).fillna(0)
        climate = climate.assign(found.data_vars.variables)
    return climate, map_climate(observed, climate, covariates, CORRECTIONS)


def _learn_model(
    parts: AdjustmentParts, model: xr.Dataset, after: Any = None
) -> tuple[AdjustmentParts, xr.Dataset]:
    """Pair the places with the model, and fit its climate there. It also gives its days' scores."""
    status = parts.status
    wanted = status != Status.NO_DATA
    wanted = wanted.copy(data=np.ones(wanted.shape, bool)) if wanted.chunks else wanted
    runs.check_nearby(wanted, model)
    model_dims = pairing.model_dimensions(model, status.dims)
    # New sites that share a label with one of the model's places need not lie there.
    by_position = parts.mapped and (stations.station_lonlat(model) or not model_dims)
    paired = Interpolation.plan(wanted, model) if by_position else pairing.pair(wanted, model)
    series = in_whole_series(paired.select(model), after=after)
    members = list(set(model.dims) - {DAY, *model_dims})
    historical = _fit(series, parts.covered, with_scores=True)
    scores = series.drop_vars(["midpoint", "range"])
    scores = scores.assign(historical[list(SCORES)].rename(scored_day=DAY).data_vars.variables)
    if isinstance(paired, Interpolation):
        sample = {DAY: slice(None, None, max(model.sizes[DAY] // _SAMPLED_DAYS, 1))}
        gains = _estimate_gains(paired.table, scores.isel(dict.fromkeys(members, 0) | sample))
        paired = Interpolation(paired.table.assign(gains=gains))
        # The gains need all cells. Their scores are made again, or all would wait in memory.
        scores = bind(scores, gains) if scores.chunks else scores
    of_model = paired.largest(historical["status"].variable.min(members))
    of_model = of_model.where(paired.is_inside, np.int8(Status.OUTSIDE_MODEL))
    is_outside = ~paired.is_inside & (status.variable != Status.NO_DATA)
    status = status.where((status != Status.GOOD) & ~is_outside, of_model)
    historical = historical[list(joint.OUTPUTS)].reset_coords(drop=True)
    if isinstance(paired, pairing.Match):
        for name in FIELDS:
            # In the field's own shape and chunks, the mask needs no task that the scores wait for.
            field = historical[name]
            inside = xr.DataArray(paired.is_inside.set_dims(dict(field.sizes)))
            historical[name] = field.where(chunks.like(inside, field.variable.chunksizes))
    return replace(parts, status=label_status(status), historical=historical, paired=paired), scores


def move_to_sites(parts: AdjustmentParts, sites: Any) -> AdjustmentParts:
    """The sites get their own mapped climate, and the weather of the nearest trained place."""
    if parts.mapped is None or not isinstance(parts.paired, Interpolation):
        raise InputError(
            "sites= needs an adjustment that was trained with covariates=, and a model "
            "that has lon and lat or is a single series"
        )
    has_covariates = isinstance(sites, xr.Dataset) and set(parts.mapped.space.names) <= set(sites)
    covariates = sites if has_covariates else at_sites(parts.places, sites)
    covariates = metadata.with_places_as_coordinates(covariates)
    status = parts.mapped.predict_lazily(covariates)["status"].compute()
    trained = parts.status.compute()
    cells = pairing.ModelCells(trained == Status.GOOD).weigh(*flat_lonlat(status, status.dims))
    indices = np.unravel_index(cells.cells[:, 0].reshape(status.shape), trained.shape)
    nearest = {dim: xr.Variable(status.dims, indices[at]) for at, dim in enumerate(trained.dims)}
    is_near = cells.weights.any(axis=1).reshape(status.shape)
    of_nearest = trained.variable[nearest].where(is_near, Status.OUTSIDE_MODEL)
    status = label_status(status.where(status != Status.GOOD, of_nearest))
    table = pairing.without_labels(parts.paired.table, trained.dims).isel(nearest)
    _warn_of_failures(status, status)
    return replace(parts, status=status, places=covariates, paired=Interpolation(table))


def _find_covered_windows(*records: xr.Dataset) -> xr.Variable:
    dates = [days.indexes[DAY] for days in records]
    is_inside = (joint.days_in_windows(calendar.day_of_year(each)) < len(each) for each in dates)
    covered = np.min([days.sum(axis=1) for days in is_inside], axis=0) >= MIN_OBS
    if not (covered & np.roll(covered, 1)).any():
        raise InputError(
            f"observed ({len(dates[0])} days) and historical ({len(dates[1])} days) share too "
            "little of the year to learn from; give each at least one year, and better twenty"
        )
    return xr.Variable("window", covered.astype(np.int8))


def _fit(days: xr.Dataset, covered: xr.Variable, with_scores: bool = False) -> xr.Dataset:
    """A climate is good if it has all the `covered` windows of the year. Any other is blanked."""
    climate = joint.fit_series(days, DAY, with_scores)
    is_missing = climate["midpoint_fpl"].variable.isnull() & (covered == 1)
    is_whole = ~is_missing.any(["window", "parameter"])
    fields = {name: climate.variables[name].astype(np.float32).where(is_whole) for name in FIELDS}
    status = climate.variables["status"].where(~is_whole, np.int8(Status.GOOD))
    return climate.assign(fields).assign(status=status)


def _pool(parts: AdjustmentParts) -> AdjustmentParts:
    """With the mean climate of those members that have one."""
    climate, members = parts.historical, parts.member_dims
    status = climate["status"].min(members, keep_attrs=True)
    n_obs = climate["n_obs"].sum(members, dtype=np.int32, keep_attrs=True)
    pooled = climate.mean(members, keep_attrs=True).assign(n_obs=n_obs, status=status)
    return replace(parts, historical=pooled)


def _estimate_gains(table: xr.Dataset, sample: xr.Dataset) -> xr.DataArray:
    """For each place, the factors that give the interpolated `SCORES` their full spread again.

    A weighted mean of normal scores varies less than each of them, the more so the less they agree.
    """
    scores = sample[list(SCORES)].to_dataarray("score").variable.transpose(CELL, "score", DAY)
    inputs, shared = [table["weights"], table["cells"]], {"scores": scores.astype(np.float16)}
    outputs = {"gains": Output({"score": len(SCORES)}, dtype=np.float32)}
    return runner.over_places(
        _find_gains, inputs, ["corner"], outputs, shared=shared, rows_per_batch=_PLACES_PER_BATCH
    )["gains"]


def _find_gains(weights: Floats, cells: Integers, scores: NDArray[Any]) -> Arrays:
    # The runner's empty place has NaN for its cells.
    used, local = np.unique(np.nan_to_num(cells).astype(int), return_inverse=True)
    own = np.nan_to_num(scores[used].astype(np.float32))
    own /= np.linalg.norm(own, axis=-1, keepdims=True).clip(1e-6)
    mixed = CellWeights(local, weights).apply(own)
    return {"gains": 1 / np.fmax(np.linalg.norm(mixed, axis=-1), 1 / CORNERS)}


def _name(observed: Observations, days: xr.Dataset) -> str:
    """What the observations say of themselves, and how many places they have."""
    attrs, path = observed.data.attrs, observed.data.encoding.get("source", "")
    names = [attrs.get(key, "") for key in ("title", "source_id", "source", "history")]
    lines = (str(name).partition("\n")[0] for name in (*names, Path(path).name) if str(name))
    return "; ".join([*lines, f"{days['range'].size // days.sizes[DAY]:,} series"])


def _warn_of_failures(status: xr.DataArray, own: xr.DataArray) -> None:
    """One warning for all places without a result. The sea of a raster is not among them."""
    counted = (own != Status.NO_DATA).to_numpy() | (not grid.dimensions(status))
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


def _find_months(*records: xr.Dataset) -> Integers:
    """The months of the year that all records have."""
    counts = [np.bincount(days.indexes[DAY].month, minlength=13) for days in records]
    return np.flatnonzero(np.min(counts, axis=0) >= FEWEST_DAYS)


def _summarise_observed(days: xr.Dataset, wanted: Integers) -> xr.Dataset:
    """What `_learn_corrections` needs of the observed whole series in the `wanted` months."""
    function = partial(_summarise, months=np.asarray(days.indexes[DAY].month), wanted=wanted)
    return runner.over_places(function, [days], [DAY], _SUMMARY)


def _learn_corrections(adjusted: xr.Dataset, summary: xr.Dataset, wanted: Integers) -> xr.Dataset:
    """The `CORRECTIONS`, from whole series of the adjusted historical run and that summary."""
    function = partial(_compare, months=np.asarray(adjusted.indexes[DAY].month), wanted=wanted)
    core = [DAY, "extreme", "level", "window"]
    return runner.over_places(function, [adjusted, summary], core, CORRECTIONS)


def _summarise(days: Arrays, months: Integers, wanted: Integers) -> Arrays:
    """The `_SUMMARY`, and the ``shares`` below `_EDGES`. Each month counts alike, whatever gaps."""
    ranges = screening.blank_unusable(days["range"], positive=True)
    _, counts = sum_by_bin(ranges + days["midpoint"], months - 1, WINDOWS)
    by_month = np.isin(np.arange(1, 13), wanted) / np.maximum(counts, 1) / max(wanted.size, 1)
    shares = np.full((len(ranges), 2, _EDGES.size), np.nan)
    for place in np.flatnonzero((counts[:, wanted - 1] >= FEWEST_DAYS).all(axis=1)):
        extremes = days["midpoint"][place] + np.outer([-0.5, 0.5], ranges[place])
        weights = by_month[place].take(months - 1) * ~np.isnan(extremes[0])
        bins = np.fmax((extremes - _EDGES[0]) / _STEP + 1, 0).astype(np.intp)
        shares[place] = [np.bincount(b, weights, _EDGES.size)[: _EDGES.size].cumsum() for b in bins]
    position = np.full(counts.shape, np.nan)
    if "position" in days:  # A day counts by its range, so that the mean temperature comes right.
        parts = days["position"] * ranges, np.where(np.isnan(days["position"]), np.nan, ranges)
        below, whole = (sum_by_bin(part, months - 1, WINDOWS)[0] for part in parts)
        position = below / np.where(whole > 0, whole, np.nan)
    return {
        "quantiles": np.apply_along_axis(partial(np.interp, _LEVELS, fp=_EDGES), -1, shares),
        "below_zero": shares[..., _EDGES.searchsorted(-_STEP / 2)],
        "day_count": counts.sum(axis=1),
        "position": position,
        "shares": shares,
    }


def _compare(days: Arrays, observed: Arrays, months: Integers, wanted: Integers) -> Arrays:
    adjusted = _summarise(days, months, wanted)
    quantiles = adjusted["quantiles"]
    counts = np.minimum(observed["day_count"], adjusted["day_count"])
    offsets = _without_noise(observed["quantiles"] - quantiles, quantiles, counts)
    tables = np.zeros((len(offsets), 2, KNOTS.size))
    for row in zip(*np.nonzero(~np.isnan(offsets[..., 0])), strict=True):
        tables[row] = np.interp(KNOTS, quantiles[row], offsets[row])
        share = observed["below_zero"][row]
        is_wrong = abs(share - adjusted["below_zero"][row]) > _NEGLIGIBLE
        if is_wrong and _LEVELS[0] < share < _LEVELS[-1]:
            _pin_freezing(tables[row], np.interp(share, adjusted["shares"][row], _EDGES))
    positions = observed["position"] - adjusted["position"]
    positions = np.where(np.isnan(positions), known_mean(positions)[:, None], positions)
    return {"extreme_correction": tables, "position_correction": np.nan_to_num(positions)}


def _without_noise(offsets: Floats, quantiles: Floats, counts: Floats) -> Floats:
    """An offset within its standard error goes, and a far larger one stays nearly whole."""
    slopes = np.gradient(quantiles, _LEVELS, axis=-1)
    variance = _LEVELS * (1 - _LEVELS) * slopes**2 / np.maximum(counts, 1)[:, None, None]
    return offsets * np.maximum(1 - variance / (offsets**2 + 1e-12), 0)


def _pin_freezing(table: Floats, edge: float) -> None:
    """Bend the table so that it takes `edge` to 0 °C. The count of frost days is then exact."""
    tent = np.maximum(1 - abs(KNOTS - edge) / _REACH_OF_FREEZING, 0)
    table -= tent * (edge + np.interp(edge, KNOTS, table)) / np.interp(edge, KNOTS, tent)
