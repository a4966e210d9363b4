"""Significance among many places, of which some pass a test by chance."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xfpl.core import chunks, metadata
from xfpl.core.types import Floats

_Q_VALUE = "p-value adjusted for the false discovery rate over the places"
FIELD_P_VALUE = {"long_name": "p-value of all places together", "units": "1"}


def q_values(p_values: xr.DataArray, places: Sequence[Hashable]) -> xr.DataArray:
    """By the method of Benjamini and Hochberg, among the places that have a p-value."""
    joined = p_values
    if p_values.chunks:  # one field at a time, so that little waits in memory
        joined = p_values.chunk(dict.fromkeys(p_values.dims, 1) | dict.fromkeys(places, -1))
    axes = tuple(p_values.get_axis_num(dim) for dim in places)
    adjusted = chunks.elementwise(partial(_adjust_fields, axes=axes), joined)
    adjusted = adjusted.chunk(p_values.chunksizes) if p_values.chunks else adjusted
    return metadata.with_attrs(adjusted, "q_value", long_name=_Q_VALUE, units="1")


def _adjust_fields(p_values: Floats, axes: tuple[int, ...]) -> Floats:
    adjusted = np.array(p_values)
    fields = np.moveaxis(adjusted, axes, range(-len(axes), 0))
    for at in np.ndindex(fields.shape[: fields.ndim - len(axes)]):
        field = fields[*at, ...]
        known = field[~np.isnan(field)]
        order = np.argsort(known)[::-1]
        known[order] = np.minimum.accumulate(
            known[order] * known.size / np.arange(known.size, 0, -1)
        )
        field[~np.isnan(field)] = known
    return adjusted
