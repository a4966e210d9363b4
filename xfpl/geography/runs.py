"""Checks of a climate model's runs.

A correction that was learnt from one run is wrong for a run of another model, place or member, and
the result does not show it. So all methods that take a run look for such mix-ups here.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xfpl.core import calendar, chunks, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.geography import grid
from xfpl.geography.cells import flat_lonlat
from xfpl.geography.kernels import sphere
from xfpl.geography.pairing import PLACE_NAMES
from xfpl.geography.stations import station_lonlat
from xfpl.observations.settled import Observations, check_same_axes, screen_temperature

# The labels and the position that say which one place a model's series was taken from.
Site = dict[str, str | float]

# Where CMIP6, CMIP5 and CORDEX name a model, and the global one that drives a regional model.
_IDENTITY = {
    "model": ("source_id", "model_id"),
    "driving_model": ("driving_source_id", "driving_model_id"),
}
# No place lies farther than this many km from the centre of its cell, in the coarsest global model.
_FARTHEST = 400.0
SAME_PLACE_DEGREES = 0.01
# In so many years, today's climate warms by about 0.2 K.
LONGEST_SHIFT = 7
_POSITION = ("lon", "lat")


def settle_run(data: object, what: str) -> Observations:
    """A model's run, or any other record that is to be paired with one."""
    run = Observations.settle(data, what=what).apply(grid.join_at_seam)
    if not run.template.sizes[run.dim]:
        raise InputError(f"{what} has no days; check the period that you selected")
    return run


def watch_days(run: Observations) -> Observations:
    """The same run, with a warning of crossed or impossible days; if lazy, when it is computed."""
    low, high = (run.data[run.names[role]] for role in variables.EXTREMES)
    check_same_axes(low, high)
    scales = units.temperature_unit(low), units.temperature_unit(high)
    options = {"scales": scales, "what": run.what, "is_part": bool(low.chunks or high.chunks)}
    screened = map(screen_temperature, (low, high))
    watched = chunks.elementwise(_warn_of_days, high, *screened, dtype=high.dtype, **options)
    watched.attrs, watched.encoding = high.attrs, high.encoding
    return replace(run, data=run.data.assign({high.name: watched.variable}))


def _warn_of_days(
    given: Any, low: Any, high: Any, scales: Any, what: str, is_part: bool
) -> NDArray[Any]:
    is_impossible = np.isinf(low) | np.isinf(high)
    is_crossed = scales[0].convert(low, scales[1]) > high + screening.RANGE_NOISE
    faults = {
        "a minimum above the maximum": is_crossed & ~is_impossible,
        "an impossible temperature or a missing-value mark, and count as missing": is_impossible,
    }
    for fault, is_faulty in faults.items():
        if count := np.count_nonzero(is_faulty):
            # Without a count, all blocks of a lazy run say the same, and that is shown once.
            warn(f"{'some' if is_part else f'{count:,}'} days of {what} have {fault}; check it")
    return np.broadcast_to(given, is_impossible.shape)


def identify(run: Observations) -> dict[str, str]:
    """The ``model`` and the ``driving_model``, as far as the run names them."""
    # A coordinate of the same name tells which models of an ensemble were selected.
    known, found = run.data.attrs | dict(run.data.coords.variables), {}
    for role, names in _IDENTITY.items():
        labels = next((np.ravel(known[name]) for name in names if name in known), ())
        found[role] = ", ".join(map(_as_text, labels))
    return {role: name for role, name in found.items() if name}


def check_same_model(historical: dict[str, str], simulation: dict[str, str]) -> None:
    """Warn if two runs, as `identify` gives them, name different models."""
    for role in sorted(historical.keys() & simulation.keys()):
        names = historical[role], simulation[role]
        known, given = ({*map(variables.simplify, name.split(","))} for name in names)
        if not given <= known:
            warn(
                f"the {role.replace('_', ' ')} of the simulation is {names[1]}, and that of the "
                f"historical run {names[0]}, so their difference counts as climate change; "
                "use this model's own historical run"
            )


def check_years(observed: tuple[int, int], run: Observations, most_apart: float = np.inf) -> None:
    """Warn if a historical run lacks all observed years, or their middles lie too far apart."""
    years, (first, last) = np.asarray(calendar.dates(run.data, run.dim).year), observed
    if not ((first <= years) & (years <= last)).any():
        warn(
            f"the historical run ({years.min()}–{years.max()}) shares no year with the observed "
            f"ones ({first}–{last}), so the change between them counts as bias; pass the same years"
        )
    elif abs(years.mean() - (first + last) / 2) > most_apart:
        warn(
            f"the model's change is from {years.min()}–{years.max()}, and is added to the climate "
            f"of {first}–{last}, so the warming between those is lost or doubled; select the same "
            "years of both"
        )


def check_nearby(places: xr.DataArray, model: xr.Dataset) -> None:
    """Warn if a single series or a model's stations lie far from places that they are to serve."""
    located = station_lonlat(model)
    if located is None or (grid.dimensions(model) and located[0].size * located[1].size > 1):
        return  # a grid gives no value to a place outside it
    with suppress(InputError):  # the places may have no positions
        own = sphere.points(*xr.broadcast(*located)).reshape(-1, 3)
        wanted = sphere.points(*flat_lonlat(places, places.dims)[:, places.to_numpy().ravel()])
        own, wanted = (points[np.isfinite(points).all(axis=1)] for points in (own, wanted))
        distances = sphere.arc(KDTree(own).query(wanted)[0])
        if len(own) and (count := np.count_nonzero(distances > _FARTHEST)):
            warn(
                f"{count:,} of {distances.size:,} places lie up to {distances.max():,.0f} km from "
                "the model's nearest series; check its lon and lat, which may run from 0 to 360"
            )


def of_members(
    trained: xr.Dataset, member_dims: Sequence[Hashable], model: xr.Dataset
) -> xr.Dataset:
    """Each member's own part of what was `trained`, or else, with a warning, the mean of all parts.

    Members pair by their labels, whatever their type or case, and without labels by their order.
    """
    for dim in member_dims:
        own = mean = trained.mean([dim])
        unknown = ["the simulation"]
        if dim in trained.indexes and dim in model.coords:
            labels = np.ravel(trained[dim]), np.ravel(model[dim])
            known, wanted = ([_as_text(label).casefold() for label in each] for each in labels)
            if known != wanted and len(set(known)) < len(known):
                raise InputError(f"{dim} repeats a label in the historical run; give each its own")
            own = trained.assign_coords({dim: known}).reindex({dim: wanted}).fillna(mean)
            own = own.assign_coords({dim: labels[1]})
            own = own if dim in model.dims else own.squeeze(dim, drop=True)
            unknown = [f"{dim} {label}" for label in wanted if label not in known]
        elif model.sizes.get(dim) == trained.sizes[dim]:
            continue
        if unknown and trained.sizes[dim] > 1:
            warn(
                f"no {dim} of the historical run is known to belong to {listing(unknown)}, so the "
                f"mean of all {trained.sizes[dim]} stands in; label the members alike in both runs"
            )
        trained = own
    return trained


def describe_site(model: xr.Dataset, places: xr.DataArray, *, scalars_only: bool) -> Site:
    """The model's coordinates of place that have one value. `places` are those of the result."""
    site: Site = {}
    for name, values in model.coords.variables.items():
        if values.size != 1 or (scalars_only and values.ndim) or values.dtype.kind in "Mm":
            continue
        role = variables.role_by_attributes(values) or variables.role_by_name(name)
        value = values.to_numpy().item()
        if role in _POSITION and values.dtype.kind in "fiu":
            site |= {role: float(value)} if np.isfinite(value) else {}
        elif _is_label(name, values, places):
            site[str(name)] = _as_text(value)
    return site


def check_site(historical: Site, simulation: Site) -> None:
    """Refuse a simulation that says it is of another place than the historical run."""
    shared = [name for name in historical if name in simulation]
    differing = [name for name in shared if not _agree(historical[name], simulation[name])]
    if not differing:
        return
    found, expected = (
        ", ".join(f"{name} {site[name]}" for name in differing) for site in (simulation, historical)
    )
    if set(_POSITION) <= set(shared) - set(differing):
        warn(f"the simulation has {found} and the historical run {expected}, at the same position")
        return
    raise InputError(
        f"the simulation ({found}) is of another place than the historical run ({expected}); "
        "select the same place in both, or drop these coordinates if you mean to do this"
    )


def _is_label(name: Hashable, values: xr.Variable, places: xr.DataArray) -> bool:
    if variables.simplify(name) in PLACE_NAMES or values.attrs.get("cf_role") == "timeseries_id":
        return True
    # Any other name counts if the observations use it too. Measurements and the CRS do not.
    is_crs = "grid_mapping_name" in values.attrs or "crs_wkt" in values.attrs
    return name in places.coords and values.dtype.kind != "f" and not is_crs


def _as_text(label: object) -> str:
    """The same text for 7, 7.0 and "7", and for a number that went through float32."""
    if isinstance(label, float):
        return str(int(label)) if label.is_integer() else f"{label:.6g}"
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()


def _agree(one: str | float, other: str | float) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return abs((one - other + 180) % 360 - 180) <= SAME_PLACE_DEGREES
