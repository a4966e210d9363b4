"""Short names for the types that many modules share."""

from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Raster = xr.Dataset | xr.DataArray

Observations = xr.Dataset | xr.DataArray

Data = TypeVar("Data", xr.Dataset, xr.DataArray, xr.Dataset | xr.DataArray)

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
