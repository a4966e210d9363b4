"""Short names for the types that many modules share."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Raster = xr.Dataset | xr.DataArray

# Whatever `ds.fpl` is called on.
UserData = xr.Dataset | xr.DataArray

Data = TypeVar("Data", xr.Dataset, xr.DataArray, xr.Dataset | xr.DataArray)

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Arrays = dict[str, NDArray[Any]]
