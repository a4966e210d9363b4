"""Minimum, mean and maximum as mean, range and position, in which their order cannot break."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar, chunks, metadata, units, variables
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.public import public
from xfpl.core.types import Floats
from xfpl.observations import settled


@public
def decompose(data: xr.Dataset) -> xr.Dataset:
    """Turn daily minimum, maximum and mean into mean, range and position.

    Parameters
    ----------
    data : xarray.Dataset
        ``tasmin``, ``tasmax`` and optionally ``tas``, with units. Without ``tas``, the mean is
        the midpoint.

    Returns
    -------
    xarray.Dataset
        ``tas``, in its own units or those of ``tasmin``; ``dtr`` in K; and ``position``, which is
        (mean − minimum) / range. A negative range becomes zero, and the position is kept within
        [0, 1]. Impossible temperatures give NaN.

    Examples
    --------
    >>> day = {"tasmin": 2.0, "tas": 4.0, "tasmax": 10.0}
    >>> ds = xr.Dataset({name: ((), value, {"units": "degC"}) for name, value in day.items()})
    >>> {name: float(values) for name, values in decompose(ds).items()}
    {'tas': 4.0, 'dtr': 8.0, 'position': 0.25}
    """
    data = metadata.with_places_as_coordinates(_dataset(data))
    names = {role: variables.find(data, role) for role in variables.TEMPERATURES}
    if missing := [role for role in variables.EXTREMES if names[role] is None]:
        raise InputError(f"found no {' or '.join(missing)} among {listing(data)}; add or rename it")
    for name in filter(None, names.values()):
        settled.check_same_axes(data[names["tasmin"]], data[name])
    unit = units.temperature_unit(data[names["tas"] or names["tasmin"]])
    low, high = (_in_unit(data[names[role]], unit) for role in variables.EXTREMES)
    mean = (
        _in_unit(data[names["tas"]], unit)
        if names["tas"]
        else chunks.elementwise(_midpoint, low, high)
    )
    span = chunks.elementwise(np.subtract, high, low)
    for dim in calendar.dated_dimensions(span):
        span = settled.watched(span, dim, settled.describe_implausible, refuse=False)
    span = chunks.elementwise(_range, span, kelvins=unit.kelvins)
    position = chunks.elementwise(_position, low, mean, high)
    text = "position of the daily mean within the daily range"
    return metadata.build_dataset(
        "Daily mean, range and position",
        {
            "tas": _temperature(mean, "tas", unit),
            "dtr": metadata.with_attrs(span, "dtr", **settled.DTR_ATTRS),
            "position": metadata.with_attrs(position, "position", long_name=text, units="1"),
        },
    )


@public
def recompose(data: xr.Dataset) -> xr.Dataset:
    """Turn mean, range and position back into daily minimum, mean and maximum.

    Parameters
    ----------
    data : xarray.Dataset
        ``tas``, ``dtr`` and ``position``, as from `decompose`. A negative range is taken as zero,
        and the position is kept within [0, 1], so that minimum ≤ mean ≤ maximum always holds.

    Returns
    -------
    xarray.Dataset
        ``tasmin``, ``tas`` and ``tasmax``, in the units of ``tas``.

    Examples
    --------
    >>> parts = {"tas": ((), 4.0, {"units": "degC"}), "dtr": ((), 8.0, {"units": "K"})}
    >>> ds = recompose(xr.Dataset(parts | {"position": 0.25}))
    >>> {name: float(values) for name, values in ds.items()}
    {'tasmin': 2.0, 'tas': 4.0, 'tasmax': 10.0}
    """
    data = metadata.with_places_as_coordinates(_dataset(data))
    if missing := [name for name in ("tas", "dtr", "position") if name not in data]:
        raise InputError(f"found no {listing(missing)}; pass a Dataset like that of xfpl.decompose")
    unit = units.temperature_unit(data["tas"])
    factor = units.temperature_unit(data["dtr"]).kelvins / unit.kelvins
    parts = data["tas"], data["dtr"], data["position"]
    low, high = (chunks.elementwise(_extreme, *parts, end=end, factor=factor) for end in (0, 1))
    found = {"tasmin": low, "tas": data["tas"], "tasmax": high}
    return metadata.build_dataset(
        "Daily temperatures",
        {role: _temperature(values, role, unit) for role, values in found.items()},
    )


def _dataset(data: object) -> xr.Dataset:
    if not isinstance(data, xr.Dataset):
        raise InputError(f"got a {type(data).__name__}; pass a Dataset of daily temperatures")
    return data


def _temperature(values: xr.DataArray, role: str, unit: units.TemperatureUnit) -> xr.DataArray:
    return metadata.with_attrs(
        values,
        role,
        **variables.temperature_attrs(role, unit.name),
        units_metadata="temperature: on_scale",
    )


def _in_unit(values: xr.DataArray, unit: units.TemperatureUnit) -> xr.DataArray:
    screened = settled.screen_temperature(values)
    return chunks.elementwise(_convert, screened, old=units.temperature_unit(values), new=unit)


def _convert(
    screened: NDArray[Any], old: units.TemperatureUnit, new: units.TemperatureUnit
) -> Floats:
    return np.where(np.isfinite(screened), old.convert(screened.astype(float), new), np.nan)


def _midpoint(low: Floats, high: Floats) -> Floats:
    return (low + high) / 2


def _range(difference: Floats, kelvins: float) -> Floats:
    if np.sum(difference < 0) > np.maximum(np.sum(difference >= 0), 2):
        warn(settled.SWAPPED)
    return np.maximum(difference, 0) * kelvins


@np.errstate(divide="ignore", invalid="ignore")
def _position(low: Floats, mean: Floats, high: Floats) -> Floats:
    return np.where(high <= low, 0.5, np.clip((mean - low) / (high - low), 0, 1))


def _extreme(mean: Floats, span: Floats, position: Floats, end: int, factor: float) -> Floats:
    return mean.astype(float) + (end - np.clip(position, 0, 1)) * np.maximum(span, 0) * factor
