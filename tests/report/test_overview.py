"""What a page holds of a map."""

import dask.array as da
import numpy as np
import xarray as xr
from helpers import PARAMETERS, on_grid

from xfpl.report.overview import Overview


def test_of_a_lazy_annual_cycle_few_days_are_computed():
    computed = []

    def compute_day(block, block_id=None):
        computed.append(block_id[0])
        return block

    like = on_grid(np.ones((300, 400)), "EPSG:4326", 5, 60, 0.01)
    like = like.expand_dims(dayofyear=np.arange(1, 366))
    ones = da.ones(like.shape, chunks=(1, -1, -1))
    values = like.copy(data=ones.map_blocks(compute_day, meta=np.empty((0, 0, 0))))
    held = Overview.from_parameters(xr.Dataset(dict.fromkeys(PARAMETERS, values)))
    assert sorted(computed) == list(held.fields["dayofyear"] - 1)
    assert held.fields["location"].shape == (24, 150, 200)
