"""Adjusted days have the observed spread and the model's change, in midpoint and in range."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal

import xfpl

QUANTITIES = {
    "midpoint": lambda days: (days["tasmin"] + days["tasmax"]) / 2,
    "range": lambda days: days["tasmax"] - days["tasmin"],
}


def invent(seed, years, spread=1.0, persistence=0.0, **axes):
    """Days without seasons, whose weather is independent between places."""
    time = xr.date_range("2001", str(2001 + years), inclusive="left", calendar="noleap")
    shocks = np.random.default_rng(seed).standard_normal((2, *map(len, axes.values()), time.size))
    warmth, width = spread * signal.lfilter(
        [np.sqrt(1 - persistence**2)], [1, -persistence], shocks
    )
    midpoints, ranges = 10 + 3 * warmth, 12 + 2 * width
    extremes = {"tasmin": midpoints - ranges / 2, "tasmax": midpoints + ranges / 2}
    return xr.Dataset(
        {name: ((*axes, "time"), x, {"units": "degC"}) for name, x in extremes.items()},
        {"time": time, **axes},
    )


@pytest.mark.parametrize("quantity", QUANTITIES.values(), ids=QUANTITIES)
def test_a_place_between_cells_gets_the_whole_observed_spread(quantity):
    # The plain mean of four independent cells would have half of it.
    model = invent(0, 10, lat=[46.0, 47.0], lon=[10.0, 11.0])
    places = {"lon": ("station", [10.5, 10.1]), "lat": ("station", [46.5, 46.5])}
    observed = invent(1, 10, station=["centre", "edge"]).assign_coords(places)
    adjusted = xfpl.Adjustment.train(observed, model).adjust(model)
    assert_allclose(quantity(adjusted).std("time"), quantity(observed).std("time"), rtol=0.05)


@pytest.mark.parametrize("quantity", QUANTITIES.values(), ids=QUANTITIES)
def test_each_month_keeps_the_models_change(quantity):
    # Widening the model's weather threefold must not widen the chance changes of its months.
    stations = list(range(10))
    observed = invent(0, 10, station=stations)
    before, after = (invent(seed, 5, 1 / 3, 0.7, station=stations) for seed in (1, 2))
    adjustment = xfpl.Adjustment.train(observed, before)

    def monthly_change(early, late):
        return (quantity(late) - quantity(early)).groupby("time.month").mean()

    change = monthly_change(before, after)
    error = monthly_change(adjustment.adjust(before), adjustment.adjust(after)) - change
    assert np.sqrt((error**2).mean() / (change**2).mean()) < 0.8
