"""The figures of the annual cycle, of trends and of effects show the numbers they are given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from timed_series import cyclic_ranges, persistent_ranges, rainy_ranges

import xfpl

RANGES = cyclic_ranges(3)


@pytest.fixture(scope="module")
def trends():
    ranges = persistent_ranges(4, years=12)
    ranges[0] += np.linspace(0, 9, ranges.sizes["time"])
    return ranges.assign_coords(
        lon=("station", [8, 9, 8, 9]), lat=("station", [60, 60, 61, 61])
    ).fpl.trend()


def test_the_fan_lies_over_the_observed_days():
    params = RANGES.fpl.fit(seasons="dayofyear").isel(station=1)
    axes = RANGES.fpl.plot.cycle().axes[1]
    median, days = axes.lines
    assert_allclose(median.get_ydata(), params["location"])
    assert_allclose(days.get_ydata(), RANGES[1])
    assert_allclose(days.get_xdata()[:365], np.arange(1, 366))
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, params.fpl.quantile(0.99).max())


def test_trends_by_level(trends):
    chosen = trends.sel(station=2, season="JJA")
    axes = chosen.fpl.plot.trend()
    assert_allclose(axes.lines[1].get_ydata(), chosen["slope"])
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    assert_allclose(bars.T, [chosen["lower"], chosen["upper"]])
    assert axes.get_ylabel() == "change (K per decade)"
    assert len(trends.fpl.plot.trend().axes) == 16


def test_the_map_of_trends(trends):
    chosen = trends.sel(season="JJA")
    axes = chosen.fpl.plot.trend_map(0.95)
    assert_allclose(axes.collections[0].get_array(), chosen["slope"].sel(quantile=0.95))
    assert chosen["slope"].attrs["units"] == "K dayr-1"


def test_effects_through_the_year():
    data = rainy_ranges(3, 1)
    effects = data.fpl.condition(data[["rain"]]).effects
    axes = effects.fpl.plot.effects()
    assert_allclose(axes.lines[3].get_ydata(), effects.sel(quantile=0.9).squeeze())
    assert "rain (mm)" in axes.get_title()
    assert len(effects.sel(predictor="rain", quantile=0.25).fpl.plot.effects().lines) == 2


def test_refusals(trends):
    for draw, message in [
        (RANGES.fpl.plot.trend, "not trends"),
        (RANGES.fpl.plot.effects, "not the effects"),
        (lambda: trends.fpl.plot.trend_map(0.3), "choose from 0.05, 0.5, 0.95"),
        (cyclic_ranges(1, 60).fpl.plot.cycle, "60 panels"),
    ]:
        with pytest.raises(xfpl.InputError, match=message):
            draw()
