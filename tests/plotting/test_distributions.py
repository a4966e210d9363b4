"""Histograms, PIT histograms and QQ plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import as_fpl, daily
from numpy.testing import assert_allclose


@pytest.fixture(scope="module")
def params(region):
    return region.stations.fpl.fit()


def test_a_histogram_shows_the_fitted_density(region, params):
    one, ax = params.sel(station=3, season="JJA"), plt.subplots()[1]
    assert region.stations.sel(station=3).fpl.plot.histogram(one, models=["gamma"], ax=ax) is ax
    x, density = ax.lines[0].get_data()
    assert_allclose(density, as_fpl(one).pdf(x))
    assert_allclose(sum(bar.get_height() * bar.get_width() for bar in ax.patches), 1)
    assert [text.get_text() for text in ax.get_legend().texts] == ["FPL", "gamma"]
    assert ax.get_xlabel() == "DTR (K)"


def test_pit_and_qq_show_a_good_fit_and_a_bad_one(region, params):
    figure = region.stations.fpl.plot.pit(params, resolution=0.1)
    assert_allclose([ax.patches[0].get_data().values for ax in figure.axes], 1, atol=0.15)
    low = params.assign(location=params["location"] - 2).sel(season="JJA")
    ax = region.stations.sel(station=1).fpl.plot.qq(low)
    predicted, observed = ax.lines[0].get_data()
    assert_allclose(np.median(observed - predicted), 2, atol=0.1)
    assert ax.get_aspect() == 1


def test_diagnostics_of_a_large_lazy_grid():
    grid = daily(years=1, y=50, x=50).chunk(y=20)
    params = grid.fpl.fit(seasons=None).compute()
    assert 500 < len(grid.fpl.plot.qq(params).lines) <= 2001
    assert_allclose(grid.fpl.plot.pit(params).patches[0].get_data().values, 1, atol=0.15)
