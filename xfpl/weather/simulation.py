"""Simulate days at the stations."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpl.core import calendar
from xfpl.core.errors import InputError
from xfpl.core.types import Integers
from xfpl.geography.cells import share_constant
from xfpl.weather import results
from xfpl.weather.dependence.days import MIDPOINT, RANGE, Days
from xfpl.weather.network import Margins, Network
from xfpl.weather.results import Request
from xfpl.weather.station_days import Blocks


def simulate(
    network: Network,
    stations: xr.DataArray,
    time: Any,
    request: Request,
    spellings: Sequence[str],
) -> xr.Dataset:
    """The lazy result of `Weather.simulate`."""
    index = _as_dates(time)
    blocks = Blocks.plan(Days.from_index(index), len(network), request.members)
    layers = blocks.map(
        partial(_simulate_block, key=request.key), (2, len(network)), share_constant(network)
    )
    like = xr.DataArray(da.empty(layers.shape[2:]), stations.coords, (*stations.dims, "time"))
    like = like.assign_coords(time=index)
    result = results.label_layers(layers, like, request, spellings, "Simulated daily temperatures")
    result["status"] = results.label_status(network.climate.status, result, stations.dims)
    return result.assign_attrs(comment="Simulated by xfpl. These are not observations.")


def _as_dates(time: Any) -> Any:
    example = 'xr.date_range("2001-01-01", "2030-12-31")'
    if isinstance(time, pd.DatetimeIndex | xr.CFTimeIndex):
        index = time
    else:
        stamps = np.atleast_1d(np.asarray(time))
        index = xr.Dataset(coords={"time": stamps.ravel()}).indexes["time"]
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) or not len(index):
        raise InputError(f"time holds no dates; pass the days to simulate, as in {example}")
    index = calendar.dates(xr.Dataset(coords={"time": index.rename("time")}), "time")
    calendar.check_daily(index)
    if (np.diff(calendar.day_numbers(index)) < 1).any():
        raise InputError(f"time repeats a day or is not in order; pass days such as {example}")
    return index


def _simulate_block(network: Network, days: Days, members: Integers, key: int) -> NDArray[Any]:
    margins = Margins(network.climate, days)
    block = np.empty((members.size, 2, len(network), days.size), np.float32)
    for layers, member in zip(block, members, strict=True):
        scores = network.generator.simulate(days, key, member)
        layers[:] = margins.to_extremes(scores[:, MIDPOINT], scores[:, RANGE])
    return block
