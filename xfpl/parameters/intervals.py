"""Intervals from bootstrap replicates."""

from functools import partial

import numpy as np
import xarray as xr

from xfpl.core import metadata, runner
from xfpl.core.checks import check_confidence
from xfpl.core.errors import InputError, listing, warn
from xfpl.core.kernels import screening
from xfpl.core.types import Arrays, Data, Floats

_BOUNDS = ("lower", "upper")
# With fewer of the replicates than this, those that have a fit are not a fair sample.
_LEAST_SHARE = 0.5


def interval(replicates: Data, level: float) -> Data:
    """The bounds that hold the central share `level` of the replicates, along `bound`."""
    check_confidence("level", level)
    if "replicate" not in replicates.dims:
        raise InputError(
            f"this is on ({listing(replicates.dims)}), without replicate; "
            "start from the result of ds.fpl.bootstrap()"
        )
    if (count := replicates.sizes["replicate"]) < (needed := round(2 / (1 - level))):
        warn(f"{count} replicates give too narrow an interval at {level:g}; draw at least {needed}")
    if isinstance(replicates, xr.DataArray):
        return _bounds(replicates, level)
    variables = {
        str(name): _bounds(values, level)
        for name, values in metadata.with_places_as_coordinates(replicates).items()
        if "replicate" in values.dims and values.dtype.kind == "f"
    }
    if not variables:
        raise InputError("no variable along replicate holds real numbers; select one that does")
    return xr.Dataset(variables, attrs=metadata.global_attributes("Bootstrap intervals"))


def _bounds(values: xr.DataArray, level: float) -> xr.DataArray:
    function = partial(_quantiles_of_rows, levels=np.array([1 - level, 1 + level]) / 2)
    outputs = {"bounds": runner.Output({"bound": len(_BOUNDS)})}
    bounds = runner.over_series(function, values, "replicate", outputs)["bounds"]
    attrs = {"long_name": "bound of the interval", "confidence": float(level)}
    labelled = bounds.assign_coords(bound=("bound", list(_BOUNDS), attrs)).transpose("bound", ...)
    return metadata.with_attrs(labelled, values.name, **values.attrs)


def _quantiles_of_rows(rows: Floats, levels: Floats) -> Arrays:
    is_fair = screening.count(~np.isnan(rows)) >= _LEAST_SHARE * rows.shape[1]
    return {"bounds": np.where(is_fair[:, None], screening.known_quantiles(rows, levels), np.nan)}
