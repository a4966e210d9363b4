"""The figures of trends, contrasts and effects show the numbers that they are given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from timed_series import (
    cyclic_ranges,
    faulty_models,
    halves,
    persistent_ranges,
    rainy_ranges,
    summer_networks,
)

import xfpl

RANGES = cyclic_ranges(3)
LATE, EARLY = halves(
    summer_networks(1, 4)[0]
    .drop_vars("member")
    .assign_coords(lon=("station", [8, 9, 10, 11]), lat=("station", [60, 62, 61, 60]))
)


@pytest.fixture(scope="module")
def trends():
    ranges = persistent_ranges(4, years=12)
    ranges[0] += np.linspace(0, 9, ranges.sizes["time"])
    return ranges.assign_coords(
        lon=("station", [8, 9, 8, 9]), lat=("station", [60, 60, 61, 61])
    ).fpl.trend()


def test_trends_by_level(trends):
    chosen = trends.sel(station=2, season="JJA")
    axes = chosen.fpl.plot.trend()
    assert_allclose(axes.lines[1].get_ydata(), chosen["slope"])
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    assert_allclose(bars.T, [chosen["lower"], chosen["upper"]])
    assert axes.get_ylabel() == "DTR: change (K per decade)"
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
    ]:
        with pytest.raises(xfpl.InputError, match=message):
            draw()


@pytest.fixture(scope="module")
def change():
    return (
        (LATE + 2 * (LATE["station"] == 2))
        .assign_attrs(units="K")
        .fpl.contrast(EARLY, seasons=None)
    )


def test_the_quantile_functions_and_their_band(change):
    one = change.sel(station=2)
    axes = one.fpl.plot.contrast()
    lines = [line.get_ydata() for line in axes.lines]
    assert_allclose(lines, [one["reference"], one["reference"] + one["difference"]])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(band.max(), (one["reference"] + one["upper"]).max())
    assert axes.get_ylabel() == "DTR (K)"


def test_the_map_marks_by_q_value(change):
    *_, marks = change.fpl.plot.contrast_map().collections
    assert_allclose(marks.get_offsets(), [[10, 61]])
    *_, marks = (
        change.assign(q_value=0 * change["q_value"] + 0.2).fpl.plot.contrast_map().collections
    )
    assert not len(marks.get_offsets())


def test_the_ranking_is_in_the_order_of_the_distances(change):
    errors = faulty_models(LATE).fpl.contrast(EARLY, seasons=None)
    axes, means = errors.fpl.plot.ranking(), errors["distance"].mean("station")
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        *means.sortby(means)["model"].values
    ]
    assert_allclose(axes.collections[0].get_offsets()[:, 0], np.sort(means))
    with pytest.raises(xfpl.InputError, match="no members"):
        change.fpl.plot.ranking()
    with pytest.raises(xfpl.InputError, match="not contrasts"):
        LATE.fpl.plot.contrast()


def test_a_contrast_has_panels_for_members_and_levels():
    errors = faulty_models(LATE).fpl.contrast(EARLY, seasons=None).isel(model=[0, 2])
    figure = errors.fpl.plot.contrast_map(col="quantile", vmax=2)
    axes = figure.axes[5]  # the second row's third
    assert axes.get_title() == f"{errors['model'][1].item()}\nquantile 0.95"
    dots = axes.collections[0]
    assert_allclose(dots.get_array(), errors["difference"].isel(model=1).sel(quantile=0.95))
    assert dots.get_clim() == (-2, 2)
    assert figure.axes[-1].get_ylabel().startswith("DTR: difference")
    curves = errors.sel(station=2).fpl.plot.contrast(col="model").axes[1].lines
    one = errors.sel(station=2).isel(model=1)
    assert_allclose(curves[1].get_ydata(), one["reference"] + one["difference"])
