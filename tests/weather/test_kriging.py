import numpy as np
import pytest

from xfpl.weather.daily_fields import Kriging, Waves
from xfpl.weather.dependence.correlation import Correlogram
from xfpl.weather.dependence.days import Days

PLACES = np.random.default_rng(0).uniform(0, [400, 400, 0, 1], (14, 4))
CORRELOGRAM = Correlogram(480.0, 3.0, 1.2, 0.1)
DAYS = Days(np.arange(300), np.linspace(0.001, 0.8, 300))
STATIONS, TARGETS = PLACES[:10], PLACES[10:]
KRIGING = Kriging(STATIONS, [[CORRELOGRAM] * 2] * 4, np.zeros(4))


@pytest.mark.parametrize("power", [0.3, 1.0, 1.6, 2.0])
def test_waves_have_the_correlogram(power):
    correlogram = CORRELOGRAM._replace(power=power)
    heights = [Waves.from_correlogram(correlogram, [n]).at(PLACES, True) for n in range(100)]
    found = np.mean([each @ each.T for each in heights], axis=0)
    np.testing.assert_allclose(found, correlogram.among(PLACES, 0), atol=0.03)


def test_variance_runs_from_that_of_kriging_to_that_of_the_climate():
    between = CORRELOGRAM.between(TARGETS, STATIONS)
    weights = np.linalg.solve(CORRELOGRAM.among(STATIONS, 0), between.T).T
    unknown = np.zeros((10, 300))
    unknown[:, 1] = 1
    unknown[:5, 2] = 0.3
    variance = KRIGING.variance(unknown, DAYS, TARGETS, 1)
    np.testing.assert_allclose(variance[:, 0], 1 - (weights * between).sum(axis=1), atol=1e-3)
    np.testing.assert_allclose(variance[:, 1], 1)
    assert (variance[:, 2] > variance[:, 0]).all()


def test_conditioned_draws_have_the_kriging_variance():
    errors = []
    for member in range(10):
        loads = KRIGING.solve(KRIGING.draw(DAYS, 1, member), DAYS)
        kriged = KRIGING.spread(loads[:, 1], DAYS, TARGETS, 1)
        errors.append(KRIGING.draw(DAYS, 1, member, TARGETS)[:, 1] - kriged)
    expected = KRIGING.variance(np.zeros((10, 300)), DAYS, TARGETS, 1)[:, 0]
    np.testing.assert_allclose(np.var(errors, axis=(0, 2)), expected, rtol=0.12)
