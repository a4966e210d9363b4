"""Judge the indicators of a climate at stations, or in years, that it has not seen."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.linalg import eigh, null_space
from scipy.spatial.distance import cdist

from xfpl.climate import tables
from xfpl.climate.indicators import BOUNDS, Survey
from xfpl.climate.tables import OWN_SCORES, TableMap, Tables
from xfpl.core import alignment, metadata, runner
from xfpl.core.errors import InputError
from xfpl.core.types import Arrays, Floats
from xfpl.mapping.mappers import check_process_size
from xfpl.mapping.stations import deal_folds
from xfpl.observations.settled import Observations

_MOST_SINGLY, _FOLDS = 60, 10
# The usual spline of climate maps counts a metre of height as a hundred along the ground.
_HEIGHT_FACTOR = 100
_SMOOTHINGS = np.logspace(-4, 2, 25)[:, None]


def leave_out_years(observed: Observations, survey: Survey) -> xr.Dataset:
    """Every second year is judged from the others."""
    days, dim = tables.daily_extremes(observed), observed.dim
    survey = replace(survey, confidence=None)
    _, year = np.unique(days.indexes[dim].year, return_inverse=True)
    if not year.any():
        raise InputError("the data have only one year, so none can be left out; pass more")
    seen, unseen = (days.isel({dim: np.flatnonzero(year % 2 == rest)}) for rest in (0, 1))
    own = tables.tabulate(seen, dim, OWN_SCORES)[["quantiles", "coherence"]]
    function = partial(_evaluate_rows, survey)
    estimate = runner.over_places(function, [own], tables.DIMENSIONS, survey.outputs({}))
    return _compare(_count(unseen, dim, survey), estimate, _count(seen, dim, survey), "years")


def leave_out_stations(
    observed: Observations, survey: Survey, table_map: TableMap, places: xr.DataArray
) -> xr.Dataset:
    """Each station of the map is judged from those in the other folds."""
    dim, used = places.dims[0], places[table_map.positions]
    counted = _count(tables.daily_extremes(observed), observed.dim, survey).compute()
    positions = alignment.find_positions(used, counted, dim, "data")
    truth = counted.isel({dim: positions}).where(xr.Variable(dim, positions >= 0))
    truth = truth.drop_vars(truth.coords).assign_coords(used.coords)
    folds = deal_folds(np.arange(used.size), used.size if used.size <= _MOST_SINGLY else _FOLDS, 0)
    check_process_size(used.size - np.bincount(folds).max(), "a fold is left with")
    sites = _flatten(table_map.stations.points, table_map.space.station_altitudes)
    values = truth.to_dataarray().to_numpy().T
    found = {name: np.empty(used.size) for name in (*survey.outputs({}), "dissimilarity")}
    by_spline = np.empty(values.shape)
    for is_out in (folds == fold for fold in np.unique(folds)):
        others, here = table_map.only_from(np.flatnonzero(~is_out)), table_map.stations.take(is_out)
        predicted = survey.evaluate(others.predict(here, True).changed(None), others.errors)
        predicted |= others.assess(here)
        for name, column in found.items():
            column[is_out] = predicted[name].ravel()
        is_known = ~is_out & np.isfinite(values).all(axis=1)
        by_spline[is_out] = _spline(sites[is_known], values[is_known], sites[is_out])
    least = [0 if indicator.relation else -np.inf for indicator in survey.indicators.values()]
    baseline = truth.copy(data=dict(zip(truth, by_spline.clip(least).T, strict=True)))
    estimate = truth.copy(data={name: found[name] for name in survey.indicators})
    result = _compare(truth, estimate, baseline, "stations")
    for bound in BOUNDS:
        rows = [found[f"{name}_{bound}"] for name in survey.indicators]
        result[bound] = ("quantity", dim), rows, {"long_name": f"{bound} bound of xfpl's estimate"}
    result["dissimilarity"] = dim, found["dissimilarity"]
    return result.assign_attrs(confidence=survey.confidence)


def _count(days: xr.Dataset, dim: Hashable, survey: Survey) -> xr.Dataset:
    outputs = replace(survey, confidence=None).outputs({})
    return tables.over_days(partial(_count_rows, survey), days, dim, outputs)


def _count_rows(survey: Survey, days: Arrays, months: Floats, scales: tables.Scales) -> Arrays:
    counted = survey.count(tables.usable_pairs(days, scales), months)
    return {name: values[:, 0] for name, values in counted.items()}


def _evaluate_rows(survey: Survey, own: Arrays) -> Arrays:
    return {name: x[:, 0] for name, x in survey.evaluate(Tables.of(own)).items()}


def _compare(
    truth: xr.Dataset, estimate: xr.Dataset, baseline: xr.Dataset, left_out: str
) -> xr.Dataset:
    stacked = (x.drop_attrs().to_dataarray("quantity") for x in (truth, estimate, baseline))
    observed, ours, theirs = stacked
    both = xr.Dataset({"xfpl": ours, "baseline": theirs}).to_dataarray("approach")
    result, bias = xr.Dataset(), both - observed
    result["observed"] = observed.assign_attrs(long_name="counted from the days that were left out")
    result["estimate"] = both.assign_attrs(long_name="estimated without those days")
    result["bias"] = bias.assign_attrs(long_name="the estimate less the observed value")
    result["error"] = abs(bias).assign_attrs(long_name="absolute error")
    result.coords["units"] = "quantity", [values.attrs["units"] for values in truth.values()]
    title = f"Errors of climate indicators on {left_out} that were left out"
    return result.assign_attrs(metadata.global_attributes(title), left_out=left_out)


def _flatten(points: Floats, altitudes: Floats) -> Floats:
    """Two axes in the plane of the stations, and the stretched altitude, in km."""
    centred = points - points.mean(axis=0)
    plane = np.linalg.svd(centred, full_matrices=False)[2][:2]
    return np.column_stack([centred @ plane.T, _HEIGHT_FACTOR * (altitudes - altitudes.mean())])


def _spline(sites: Floats, values: Floats, targets: Floats) -> Floats:
    """A thin plate spline of each column, as smooth as generalised cross-validation says."""
    drift, new_drift = (np.column_stack([np.ones(len(x)), x]) for x in (sites, targets))
    trend, free = new_drift @ np.linalg.pinv(drift), null_space(drift.T)
    if not free.size:
        return trend @ values
    kernel = -cdist(sites, sites)
    roots, vectors = eigh(free.T @ kernel @ free)
    basis = free @ vectors
    components = basis.T @ values
    shrinkage = 1 / (roots.clip(0) + (roots.mean() or 1) * _SMOOTHINGS)
    best = (shrinkage**2 @ components**2 / shrinkage.sum(axis=1, keepdims=True) ** 2).argmin(axis=0)
    reach = (-cdist(targets, sites) - trend @ kernel) @ basis
    return trend @ values + reach @ (shrinkage[best].T * components)
