"""The figures of a contrast draw its numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from timed_series import faulty_models, halves, summer_networks

import xfpl

LATE, EARLY = halves(
    summer_networks(1, 4)[0]
    .drop_vars("member")
    .assign_coords(lon=("station", [8, 9, 10, 11]), lat=("station", [60, 62, 61, 60]))
)


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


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
