"""What trends and contrasts share: significance among many places, and their labels."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpl.core import chunks, metadata
from xfpl.core.seasons import Seasons
from xfpl.core.types import Floats
from xfpl.fitting.cycle import label_levels
from xfpl.parameters.dataset import rename_clashes


def add_significance(
    result: xr.Dataset, places: Sequence[Hashable], field: xr.Variable | None = None
) -> xr.Dataset:
    """Add ``q_value``, and the `field`'s p-value. By default that is the least q (Simes's test)."""
    p = joined = result["p_value"]
    if p.chunks:  # one field at a time, so that little waits in memory
        joined = p.chunk(dict.fromkeys(p.dims, 1) | dict.fromkeys(places, -1))
    q = chunks.elementwise(partial(_adjust, axes=p.get_axis_num(places)), joined).variable
    if field is None:
        field = q.fillna(1).min(places).where(q.notnull().any(places))
    text = "p-value adjusted for the false discovery rate over the places"
    return result.assign(
        q_value=p.copy(data=(q.chunk(p.chunksizes) if p.chunks else q).data).assign_attrs(
            long_name=text
        ),
        field_p_value=(
            field.dims,
            field.data,
            {"long_name": "p-value of all places", "units": "1"},
        ),
    )


def label_result(result: xr.Dataset, seasons: Seasons, levels: ArrayLike, title: str) -> xr.Dataset:
    """Finish a result on `season` and `quantile`. A single level gives no dimension."""
    quantile = label_levels(np.sort(np.atleast_1d(np.asarray(levels, float))))
    result = rename_clashes(seasons.label(result).assign_coords(quantile=quantile))
    result = result if np.ndim(levels) else result.squeeze("quantile")
    return result.assign_attrs(metadata.global_attributes(title))


def _adjust(p_values: Floats, axes: tuple[int, ...]) -> Floats:
    from scipy.stats import false_discovery_control  # slow to import

    adjusted = np.array(p_values)
    fields = np.moveaxis(adjusted, axes, range(-len(axes), 0))
    for at in np.ndindex(fields.shape[: fields.ndim - len(axes)]):
        field = fields[*at, ...]
        field[~np.isnan(field)] = false_discovery_control(field[~np.isnan(field)])
    return adjusted
