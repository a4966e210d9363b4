"""What a user asks of the weather model, and the labelled Datasets that answer it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from xfpl.core import chunks, metadata, units, variables
from xfpl.core.checks import check_count
from xfpl.core.errors import InputError, listing
from xfpl.core.status import STATUS_ATTRS
from xfpl.core.types import Floats

MOST_MEMBERS = 100_000
# A result with more values than this stays lazy, even if its inputs are in memory.
_MOST_EAGER_VALUES = 2**27
# The second axis of a block: the minimum, the maximum, and then any quantiles of the range.
LAYER = "weather_layer"


@dataclass(frozen=True)
class Request:
    """A best estimate with the range's quantiles at `levels`, or else so many `members`."""

    levels: Floats
    members: int | None = None
    key: int = 0

    @classmethod
    def for_quantiles(cls, quantiles: ArrayLike | None) -> Self:
        if quantiles is None:
            return cls(np.empty(0))
        try:
            levels = np.atleast_1d(np.asarray(quantiles, dtype=float))
        except (TypeError, ValueError):
            levels = np.empty(0)
        is_valid = levels.ndim == 1 and levels.size and ((levels > 0) & (levels < 1)).all()
        if not is_valid or np.unique(levels).size < levels.size:
            raise InputError(
                f"quantiles is {quantiles!r}; use distinct levels between 0 and 1, such as "
                "[0.05, 0.95]"
            )
        return cls(levels)

    @classmethod
    def for_members(cls, members: Any, seed: Any, purpose: str) -> Self:
        check_count("members", members, most=MOST_MEMBERS)
        return cls(np.empty(0), int(members), chunks.random_key(seed, purpose))

    @property
    def layers(self) -> int:
        return 2 + self.levels.size

    @property
    def normal_scores(self) -> Floats:
        """Those of the levels."""
        return special.ndtri(self.levels)


def label_layers(
    layers: Any, like: xr.DataArray, request: Request, spellings: Sequence[str], title: str
) -> xr.Dataset:
    """Name an array in °C on (member, layer, *like.dims), and give it the user's units."""
    if taken := {"member", "quantile"} & set(like.dims):
        raise InputError(f"the data already have the dimension {listing(taken)}; rename it")
    coords = like.drop_vars(["member", "quantile", "status", "filled"], errors="ignore").coords
    stacked = xr.DataArray(layers, coords, ("member", LAYER, *like.dims))
    if request.members is None:
        stacked = stacked.isel(member=0)
    else:
        attrs = {"standard_name": "realization", "long_name": "ensemble member"}
        stacked = stacked.assign_coords(member=("member", np.arange(request.members), attrs))
    scales = [units.parse_temperature(spelling) or units.CELSIUS for spelling in spellings]
    parts = {}
    for layer, role in enumerate(variables.EXTREMES):
        values = units.CELSIUS.convert(stacked.isel({LAYER: layer}), scales[layer])
        attrs = variables.temperature_attrs(role, spellings[layer])
        parts[role] = metadata.with_attrs(
            values, role, **attrs, units_metadata="temperature: on_scale"
        )
    if request.levels.size:
        parts["dtr_quantiles"] = _label_quantiles(stacked.isel({LAYER: slice(2, None)}), scales[1])
    result = metadata.build_dataset(title, parts)
    if request.levels.size:
        result.coords["quantile"] = "quantile", request.levels, {"long_name": "quantile level"}
    return result


def _label_quantiles(kelvins: xr.DataArray, scale: units.TemperatureUnit) -> xr.DataArray:
    values = kelvins.rename({LAYER: "quantile"})
    attrs = {"long_name": "quantile of the diurnal temperature range", **units.DIFFERENCE}
    if scale.kelvins != 1:
        values, attrs = values / scale.kelvins, attrs | {"units": scale.name}
    return metadata.with_attrs(values, "dtr_quantiles", **attrs)


def label_status(status: Any, result: xr.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
    """The ``status`` variable of a result whose places lie along `dims`."""
    link = {k: v for k, v in result["tasmin"].attrs.items() if k == "grid_mapping"}
    return xr.Variable(dims, status.astype(np.int8), STATUS_ATTRS | link)


def compute_if_small(result: xr.Dataset) -> xr.Dataset:
    """For a result whose inputs are in memory."""
    size = sum(values.size for values in result.values())
    return result.compute() if size <= _MOST_EAGER_VALUES else result
