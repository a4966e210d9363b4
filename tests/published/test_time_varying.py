"""The annual cycle and rain, trained on even years and scored on odd ones at real stations."""

import numpy as np
import pytest
import xarray as xr


def split(path):
    stations = xr.load_dataset(path)
    is_even = stations["time.year"] % 2 == 0
    return stations.sel(time=is_even), stations.sel(time=~is_even)


def mean_scores(unseen, *models):
    """On the days that all models score."""
    scores = [unseen.fpl.crps(params, reduce=False) for params in models]
    return [float(score.where(sum(scores).notnull()).mean()) for score in scores]


@pytest.mark.parametrize("network", ["norway", "trentino"])
def test_the_cycle_beats_seasons_and_months(data, network):
    seen, unseen = split(data / network / "stations.nc")
    cycle = seen.fpl.fit(seasons="dayofyear")
    ours, seasons, months = mean_scores(
        unseen, cycle, seen.fpl.fit(), seen.fpl.fit(seasons="month")
    )
    assert ours <= 0.985 * seasons and ours <= months
    rare = cycle.fpl.quantile(0.999)
    assert abs(rare - rare.roll(dayofyear=1)).max() < 0.6
    levels = unseen.fpl.pit(cycle)
    for beyond in (levels < 0.01, levels > 0.99):
        assert 0.007 < beyond.sum() / levels.count() < 0.014


def test_rain_gains_five_per_cent_more(data):
    seen, unseen = split(data / "trentino" / "stations.nc")
    model = seen.fpl.condition(np.log1p(seen["pr"]))
    unseen = unseen.isel(time=slice(None, None, 4))
    given = model.predict(np.log1p(unseen["pr"]))
    ours, cycle = mean_scores(unseen, given, seen.fpl.fit(seasons="dayofyear"))
    assert ours <= 0.95 * cycle
