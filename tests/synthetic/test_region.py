"""The simulated region has the dependence that it promises."""

import numpy as np
import pytest
from helpers import GEOD
from numpy.testing import assert_allclose
from scipy.special import ndtri

import xfpl


@pytest.mark.parametrize("coherence", [0, 100])
def test_the_weather_persists_and_is_as_coherent_as_asked(coherence):
    ds = xfpl.simulate_region(stations=6, years=15, cells=40, coherence=coherence).stations
    scores = ndtri(ds.fpl.pit(ds.fpl.fit()).clip(1e-3, 1 - 1e-3)).T.to_pandas()
    lon, lat = (np.tile(ds[name], (6, 1)) for name in ("lon", "lat"))
    kilometres = GEOD.inv(lon, lat, lon.T, lat.T)[2] / 1000
    expected = np.exp(-kilometres / coherence) if coherence else np.eye(6)
    assert_allclose(scores.corr(), expected, atol=0.06)
    assert_allclose(scores.corrwith(scores.shift()), 0.4, atol=0.05)


def test_a_negative_coherence_is_refused():
    with pytest.raises(xfpl.InputError, match="coherence"):
        xfpl.simulate_region(coherence=-1)


def test_the_model_covers_the_region_and_warms_most_inland_in_winter(region):
    past, later = region.simulate_model(1991, 2010), region.simulate_model(2091, 2110)
    for name in ("lon", "lat"):
        assert past[name].min() < region.stations[name].min()
        assert past[name].max() > region.stations[name].max()
    assert (later["tasmax"] > later["tasmin"]).all()
    before, after = (run["tasmin"].groupby("time.season").mean() for run in (past, later))
    warming = after - before
    assert float(warming.mean()) == pytest.approx(4, abs=0.2)
    assert (warming.sel(season="DJF") > warming.sel(season="JJA")).all()
    assert (warming.diff("lon") > 0).all()
