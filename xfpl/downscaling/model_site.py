"""The labels and the position that say which one place a model's series was taken from."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfpl.core import variables
from xfpl.core.errors import InputError, warn
from xfpl.downscaling.model_run import ModelRun

Site = dict[str, str | float]

_SAME_PLACE_DEGREES = 0.01
_POSITION = ("lon", "lat")
_LABELS = "station stationid stationname site location cell point x y rlon rlat".split()


def describe_site(run: ModelRun, places: xr.DataArray, *, scalars_only: bool) -> Site:
    """The run's coordinates of place that have one value. `places` are those of the result."""
    site: Site = {}
    for name, values in run.given.coords.variables.items():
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
    if variables.simplify(name) in _LABELS or values.attrs.get("cf_role") == "timeseries_id":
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
    return abs((one - other + 180) % 360 - 180) <= _SAME_PLACE_DEGREES
