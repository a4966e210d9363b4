"""Curves of parameters, histograms, PIT histograms, QQ plots and the annual cycle."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import as_fpl, daily, nothing_computed
from numpy.testing import assert_allclose
from scipy import stats
from timed_series import cyclic_ranges

import xfpl

RANGES = cyclic_ranges(3)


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


def test_the_fan_lies_over_the_observed_days():
    params = RANGES.fpl.fit(seasons="dayofyear").isel(station=1)
    axes = RANGES.fpl.plot.cycle().axes[1]
    median, days = axes.lines
    assert_allclose(median.get_ydata(), params["location"])
    assert_allclose(days.get_ydata(), RANGES[1])
    assert_allclose(days.get_xdata()[:365], np.arange(1, 366))
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, params.fpl.quantile(0.99).max())


def test_too_many_cycles_are_refused_before_they_are_fitted():
    with nothing_computed(), pytest.raises(xfpl.InputError, match="60 panels"):
        cyclic_ranges(1, 60).fpl.plot.cycle()


@pytest.mark.parametrize(("kind", "method"), [("pdf", "pdf"), ("quantile", "ppf"), ("sf", "sf")])
def test_curves_of_parameters_made_by_hand(kind, method):
    logistic = dict(tail_weight=0, left_shape=0, right_shape=0)
    params = xr.Dataset(dict(location=[5, 8], scale=[2, 3, 4], **logistic))
    figure = params.fpl.plot.distribution(kind, col="location")
    assert [ax.get_title() for ax in figure.axes] == ["location = 5", "location = 8"]
    assert [text.get_text() for text in figure.legends[0].texts][2] == "scale = 4"
    x, y = figure.axes[1].lines[2].get_data()
    assert_allclose(y, getattr(stats.logistic(8, 4 / np.log(9)), method)(x), rtol=1e-6)


def test_curves_of_several_calls_share_axes_and_legend(params):
    ax = params.sel(station=1, season="JJA").fpl.plot.distribution(label="here")
    params.sel(station=2, season=["DJF", "JJA"]).fpl.plot.distribution(label="there", ax=ax)
    assert [text.get_text() for text in ax.get_legend().texts] == ["here", "there DJF", "there JJA"]
    assert len({line.get_color() for line in ax.lines}) == 3
    assert ax.get_xlabel() == "DTR (K)"
    with pytest.raises(xfpl.InputError, match="hue is 'member'"):
        params.fpl.plot.distribution(hue="member")


def test_a_temperature_keeps_its_sign_and_loses_its_marks():
    days = daily(station=1).squeeze("station")
    days["tasmin"][:3] = -9999
    lowest = days["tasmin"][3:].to_numpy()
    ax = days.fpl.plot.histogram(var="tasmin", seasons=None, models=["normal"])
    x, density = ax.lines[0].get_data()
    assert lowest.min() - 1 < x[0] < lowest.min() < 0
    assert_allclose(density, stats.norm(lowest.mean(), lowest.std()).pdf(x), rtol=1e-5)
    assert ax.get_xlabel() == "tasmin (°C)"
    fit = days.fpl.fit("tasmin", seasons=None)
    observed = days.fpl.plot.qq(fit).lines[0].get_ydata()
    assert_allclose(observed[[0, 49]], np.quantile(lowest, [0.01, 0.5]), rtol=1e-5)
    ax = days.fpl.plot.cycle(var="tasmin")
    assert (np.nanmin(ax.lines[1].get_ydata()), ax.get_ylabel()) == (lowest.min(), "tasmin (°C)")


def test_var_chooses_what_is_scored():
    days = daily()
    fit = days.fpl.fit("tasmax", seasons=None)
    ax = days.fpl.plot.pit(fit, var="tasmin", bins=2)
    assert ax.patches[0].get_data().values[0] > 1.7
    assert ax.get_xlabel() == "tasmin: PIT"
    assert days.fpl.plot.qq(fit, var="tasmin").get_ylabel().startswith("tasmin: observed")


@pytest.mark.parametrize(("dim", "in_both"), [("member", False), ("fit", False), ("model", True)])
def test_members_are_not_pooled(dim, in_both):
    days = daily()
    fit = days.fpl.fit(seasons=None)
    members = xr.concat([fit.assign(location=fit["location"] + d) for d in (-1, 1)], dim)
    days = days.expand_dims({dim: 2}) if in_both else days
    low, high = (ax.patches[0].get_data().values for ax in days.fpl.plot.pit(members, bins=2).axes)
    assert low[1] > 1.15 and high[0] > 1.15
    errors = [np.diff(ax.lines[0].get_xydata())[49] for ax in days.fpl.plot.qq(members).axes]
    assert_allclose(np.ravel(errors), [1, -1], atol=0.15)
    assert len(days.isel(station=0).fpl.plot.histogram(members).axes) == 2


def test_a_row_of_diagnostics_for_each_station(region, params):
    few, summer = region.stations.sel(station=[4, 7]), params.sel(season="JJA")
    rows = plt.subplots(3, 2)[1]
    few.fpl.plot.histogram(summer, ax=rows[0])
    few.fpl.plot.pit(summer, col="station", ax=rows[1])
    few.fpl.plot.qq(summer, col="station", ax=rows[2])
    assert len({ax.get_title() for ax in rows[:, 1]}) == 1
    alone = few.sel(station=7).fpl.plot.pit(summer).patches[0].get_data().values
    assert_allclose(rows[1, 1].patches[0].get_data().values, alone)
    assert_allclose(rows[2, 1].lines[0].get_xdata()[49], summer["location"].sel(station=7))
