"""The randomised PIT of rounded values."""

import pytest
from helpers import TRUTH, as_fpl, ranges
from scipy import stats


@pytest.mark.parametrize("resolution", [0.1, 1.0])
def test_the_pit_is_uniform_within_each_values_rounding_interval(resolution):
    values = resolution * (TRUTH.sample(2000, 0) / resolution).round()
    data = ranges(values)
    params = data.fpl.fit(seasons=None)
    levels = data.fpl.pit(params, resolution=resolution, seed=0).to_numpy().ravel()
    low, high = (as_fpl(params).cdf(values + side * resolution / 2).ravel() for side in (-1, 1))
    inside = high > low
    shares = (levels - low)[inside] / (high - low)[inside]
    assert ((shares >= 0) & (shares <= 1)).all()
    assert stats.kstest(shares, "uniform").pvalue > 0.01
