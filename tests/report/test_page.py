"""The tables of the report."""

import numpy as np
import xarray as xr

from xfpl.report import page


def test_the_worst_stations_of_an_annual_cycle_get_their_seasons_median():
    location = xr.DataArray([np.arange(1.0, 366)], {"station": [1], "dayofyear": np.arange(1, 366)})
    (medians,) = page._seasonal_medians(xr.Dataset({"location": location}))
    assert medians[1:].tolist() == [(60 + 151) / 2, (152 + 243) / 2, (244 + 334) / 2]
