"""As much of a map as a page can hold, read once."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpl.core.errors import InputError, listing
from xfpl.core.status import Status
from xfpl.distribution.options import PARAMETERS
from xfpl.geography import grid
from xfpl.parameters.dataset import validate_parameters
from xfpl.plotting import basemap
from xfpl.plotting.basemap import Frame
from xfpl.report.steps import Steps

# A cell counts once for each season or day. A browser draws so many without a long wait.
_MOST_CELLS, _MOST_CELLS_A_SIDE = 2_000_000, 4096
_ALSO_READ = ("status", "dissimilarity", "land", "location_se")


@dataclass(frozen=True)
class Overview:
    """Parameters in memory, for some steps and for one cell in each square of `stride` a side."""

    fields: xr.Dataset
    steps: Steps
    stride: int

    @classmethod
    def from_dataset(cls, fields: Any) -> Self:
        five = validate_parameters(fields)
        if grid.dimensions(five) is None:
            raise InputError(
                f"these parameters are on ({listing(five.dims)}), and a map to explore needs a "
                "raster; use model.predict(raster), or draw stations with .fpl.plot.stations()"
            )
        others = {name: fields[name].variable for name in _ALSO_READ if name in fields}
        fields = basemap.prepare_raster(five.assign(others))
        dims = grid.dimensions(fields) or ()
        shape = [fields.sizes[dim] for dim in dims]
        # Only half of the room, so that further days do not make the page too large.
        steps = Steps.from_dataset(fields, _MOST_CELLS // 2 // math.prod(shape))
        fields = _without_other_dimensions(steps.select(fields), [steps.dim, *dims])
        by_area = math.sqrt(math.prod(shape) * len(steps) / _MOST_CELLS)
        stride = math.ceil(max(by_area, max(shape) / _MOST_CELLS_A_SIDE))
        fields = basemap.thin(fields, stride).compute()
        return cls(fields.transpose(..., *dims), steps, stride)

    def thin(self, stride: int) -> Self:
        """A coarser overview."""
        return replace(self, fields=basemap.thin(self.fields, stride), stride=self.stride * stride)

    @cached_property
    def frame(self) -> Frame:
        return Frame.from_dataset(self.fields)

    @cached_property
    def land(self) -> NDArray[np.bool_]:
        return basemap.find_land(self.fields, self.fields["location"]).to_numpy()

    def layers(self, name: str, otherwise: float = np.nan) -> NDArray[Any]:
        """A variable on (step, y, x), or a constant if the fields lack it."""
        shape = len(self.steps), *self.land.shape
        return np.broadcast_to(self.fields.get(name, otherwise), shape)

    @cached_property
    def has_distribution(self) -> NDArray[np.bool_]:
        return np.all([np.isfinite(self.layers(name)) for name in PARAMETERS], axis=0)

    @cached_property
    def status(self) -> NDArray[np.int8]:
        status = self.layers("status", Status.GOOD)
        is_known = np.isin(status, range(max(Status) + 1))
        is_missing = ~is_known | ((status == Status.GOOD) & ~self.has_distribution)
        return np.where(is_missing, Status.NO_DATA, status).astype(np.int8)

    @property
    def is_dissimilar(self) -> NDArray[np.bool_]:
        return self.layers("dissimilarity") > basemap.MOST_DISSIMILARITY


def _without_other_dimensions(fields: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    others = [dim for dim in fields["location"].dims if dim not in dims]
    if too_long := [dim for dim in others if fields.sizes[dim] != 1]:
        raise InputError(f"the parameters are also on {listing(too_long)}; select one with .sel")
    return fields.squeeze(others, drop=True)
