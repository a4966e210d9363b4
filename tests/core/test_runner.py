"""The runner against plain xarray arithmetic."""

import numpy as np
import pytest
import xarray as xr
from helpers import nothing_computed
from hypothesis import given
from hypothesis import strategies as st

from xfpl.core import runner
from xfpl.core.chunks import STEP
from xfpl.core.runner import Output

RANDOM = np.random.default_rng(0)
VALUES = xr.DataArray(RANDOM.normal(size=(3, 10, 4)), {"x": list("abcd")}, ("y", "time", "x"))
VALUES[1, :, 2] = np.nan
OUTPUTS = {"ends": Output({"end": 2}, {"units": "K"}), "count": Output(dtype=np.int8)}


def describe(rows):
    return {"ends": rows[:, [0, -1]], "count": np.isfinite(rows).sum(axis=1)}


@given(st.permutations(VALUES.dims), st.integers(1, 10), st.integers(1, 4))
def test_named_outputs_take_the_place_of_time_in_any_order_and_chunks(order, days, columns):
    values = VALUES.transpose(*order)
    with nothing_computed():
        found = runner.over_series(describe, values.chunk(time=days, x=columns), "time", OUTPUTS)
    ends = values.isel(time=[0, -1]).rename(time="end").assign_attrs(units="K")
    expected = xr.Dataset({"ends": ends, "count": values.count("time")})
    xr.testing.assert_identical(found.compute(), expected)
    assert found["count"].compute().dtype == np.int8


def test_empty_places_are_not_worked_on():
    seen = []
    runner.over_series(
        lambda rows: seen.append(len(rows)) or describe(rows), VALUES, "time", OUTPUTS
    )
    assert seen == [1, 11]


@pytest.mark.parametrize("chunks", [None, {"time": 3, "y": 2}])
def test_each_day_gets_its_own_step_of_a_dataset(chunks):
    by_step = xr.Dataset({"factor": (("member", STEP, "x"), RANDOM.normal(size=(2, 5, 4)))})
    steps = np.arange(10) % 5

    def scale(rows, given, steps):
        return {"value": rows * given["factor"][:, steps]}

    values = VALUES.chunk(chunks) if chunks else VALUES
    found = runner.over_days(scale, values, "time", steps, by_step)
    expected = VALUES * by_step["factor"].isel({STEP: xr.Variable("time", steps)})
    xr.testing.assert_allclose(found.compute(), expected)


def test_a_coordinate_that_is_called_like_an_output_is_kept():
    found = runner.over_series(describe, VALUES.rename(x="count"), "time", OUTPUTS)
    assert found["count"].dims == ("y", "count_") and list(found["count_"]) == list("abcd")


@given(st.integers(1, 10), st.integers(1, 4), st.integers(1, 40))
def test_sources_are_spread_over_the_wanted_places_in_any_blocks(days, columns, per_batch):
    def combine(sources, places):
        return {"sum": np.tensordot(places["weights"], sources["days"], 1)}

    # The sources' dimension is called like one of the places'.
    sources = xr.DataArray(np.arange(100.0).reshape(10, 5, 2), dims=("time", "x", "member"))
    weights = xr.DataArray(np.sqrt(np.arange(60.0)).reshape(5, 4, 3), dims=("source", "x", "y"))
    wanted = VALUES.variable.notnull().any("time")
    with nothing_computed():
        found = runner.spread(
            combine,
            sources.chunk(time=days, x=2).to_dataset(name="days"),
            ["member", "time"],
            weights.chunk(x=columns).to_dataset(name="weights").assign(wanted=wanted),
            ["sum"],
            float,
            per_batch,
        )
    expected = xr.dot(sources.rename(x="source"), weights, dim="source").where(wanted)
    xr.testing.assert_allclose(found["sum"], expected.transpose("member", "time", "y", "x"))
