"""`xr.open_dataset(path, engine="xfpl")`.

xarray imports every backend whenever it opens any file, so this module imports next to nothing.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class XfplBackend(BackendEntrypoint):
    """Reads what `xfpl.open_observations` reads, with its options, but only when it is named."""

    description = "Daily minimum and maximum temperatures from station tables, NetCDF and GRIB"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Never: the files that xfpl reads belong to other engines too."""
        return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """The observations in a file or a glob. `options` are those of `open_observations`."""
        from xfpl.readers.open_observations import open_observations

        read = open_observations(filename_or_obj, **options)
        data = read.drop_vars(drop_variables or [], errors="ignore")
        lazy = {name: _without_dask(x) for name, x in data.variables.items() if x.chunks}
        data = data.assign_coords({name: lazy.pop(name) for name in data.coords if name in lazy})
        data = data.assign(lazy)
        data.set_close(read.close)
        return data


class _ComputedArray(BackendArray):
    """Computes the part of a dask array that is asked for."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._compute)

    def _compute(self, key: tuple[Any, ...]) -> Any:
        # This may run within a task of the user's own scheduler.
        return np.asarray(self.array[key].compute(scheduler="synchronous"))


def _without_dask(variable: xr.Variable) -> xr.Variable:
    """xarray adds dask itself if `chunks=` asks for it, and expects a backend to have none."""
    data = indexing.LazilyIndexedArray(_ComputedArray(variable.data))
    encoding = variable.encoding | {"preferred_chunks": dict(variable.chunksizes)}
    return xr.Variable(variable.dims, data, variable.attrs, encoding)
